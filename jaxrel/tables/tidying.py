"""Rows that record nothing, and cells that a spreadsheet left to be understood."""

import re

import numpy as np
import polars as pl

from jaxrel.base.errors import counted, option
from jaxrel.tables.options import Options
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import folded, word

_CANCELLED = ["cancelled", "canceled", "can", "void", "voided", "storniert", "annulé", "cancelado"]
_IS_CANCELLED = f"(?i)^({'|'.join(_CANCELLED)})$"


def skip_cancelled(table: Table, options: Options) -> None:
    """A cancelled work order is no event, unless the user has named its column or that value."""
    spoken_for = {
        folded(value) for kind in ("ignore", "failure", "pm", "replace", "end") for value in options.named(kind)
    }
    if spoken_for & set(_CANCELLED):
        return
    for name in filter(_is_status, table.frame.select(pl.col(pl.String)).columns):
        column = table.frame[name]
        cancelled = column.str.contains(_IS_CANCELLED).fill_null(False).to_numpy()
        if cancelled.any() and folded(name) not in spoken_for:
            rows, marked = counted(int(cancelled.sum()), "row"), column[int(cancelled.argmax())]
            table.notes.append(
                f"Skipped {rows} marked `{marked}` in column `{name}`. To keep them pass {option('ignore', name)}."
            )
            table.keep(~cancelled)


def _is_status(header: str) -> bool:
    return (
        re.fullmatch("(wo|work|order|workorder|job|user|system)?(status|state|statut|estado)", word(header)) is not None
    )


def is_total(label: object) -> bool:
    return word(str(label)) in ("total", "totals", "grandtotal", "sum")


def skip_totals(table: Table, system: str) -> None:
    if table.frame.height > 1 and is_total(table.frame[system][-1]):
        table.notes.append("Skipped 1 row of totals at the end.")
        table.keep(np.arange(table.frame.height) < table.frame.height - 1)


def fill_merged_cells(table: Table, system: str) -> None:
    """Where each of several names stands once, above its blanks, it holds for them."""
    names = table.frame[system]
    if names.null_count() and names[0] is not None and names.count() > 1 and names.drop_nulls().is_unique().all():
        table.notes.append(f"A blank in column `{system}` was given the name above it.")
        table.frame = table.frame.with_columns(names.forward_fill())
