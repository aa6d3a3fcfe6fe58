"""Logs of failures that give the end of each system's watch in a column of its own."""

import re

import numpy as np
import polars as pl

from jaxrel.tables.numbers import as_numbers
from jaxrel.tables.options import Options
from jaxrel.tables.reshapes.reshaped import Reshaped, column_among, stacked
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import any_header, unit_in, word

_END = re.compile(
    r"(observed|watched)until|endof(observation|test)|observationend"
    r"|(censoring|suspension)(time|age)|current(age|hours|mileage|cycles)"
)
_AT_FAILURE = re.compile(
    r"(age|hours|mileage|cycles|time)atfailure|failure(time|age|hours)|time|age|hours"
)


def _only_column(table: Table, header: re.Pattern[str]) -> str | None:
    found = [name for name in table.frame.columns if header.fullmatch(word(name))]
    return found[0] if len(found) == 1 else None


def end_column(table: Table, options: Options) -> Reshaped | None:
    system = column_among(table, any_header("system"))
    time = _only_column(table, _AT_FAILURE)
    end = _only_column(table, _END)
    if system is None or time is None or end is None:
        return None
    if options.gaps or column_among(table, any_header("event", "count", "start")):
        return None
    if any(as_numbers(table.frame[name]) is None for name in (time, end)):
        return None
    rest = table.frame.drop(time, end)
    frames = [
        rest.with_columns(time=table.frame[name].cast(pl.String), event=pl.lit(event))
        for name, event in ((time, "failure"), (end, "end"))
    ]
    events = stacked(table, frames, f"Read column `{end}` as the end of each system's watch.")
    is_first = pl.struct(system, "time", "event").is_first_distinct()
    repeated = ~events.frame.select(is_first).to_series().to_numpy()
    is_end = np.repeat([False, True], table.frame.height)
    events.keep(events.frame["time"].is_not_null().to_numpy() & ~(repeated & is_end))
    events.unit = unit_in(time)
    return Reshaped(events)
