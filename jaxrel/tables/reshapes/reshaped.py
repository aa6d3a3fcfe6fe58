"""What the reshapes share."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import word


class Reshaped(NamedTuple):
    table: Table
    layout: str | None = None  # where the reshape settles it


def column_among(table: Table, headers: Collection[str]) -> str | None:
    return next((name for name in table.frame.columns if word(name) in headers), None)


def stacked(table: Table, frames: Sequence[pl.DataFrame], note: str) -> Table:
    """Frames that each hold one row for every row of the table, one below another."""
    table.notes.append(note)
    frame = pl.concat(frames, how="vertical_relaxed")
    return dataclasses.replace(table, frame=frame, lines=np.tile(table.lines, len(frames)))
