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
    r"(observed|watched)until|endof(observation|test)|observationend|(censoring|suspension)(time|age)"
    r"|current(age|hours|mileage|cycles)"
)
_AT_FAILURE = re.compile(r"(age|hours|mileage|cycles|time)atfailure|failure(time|age|hours)|time|age|hours")


def end_column(table: Table, options: Options) -> Reshaped | None:
    system = column_among(table, any_header("system"))
    time, end = ([name for name in table.frame.columns if kind.fullmatch(word(name))] for kind in (_AT_FAILURE, _END))
    if system is None or len(time) != 1 or len(end) != 1 or column_among(table, any_header("event", "count", "start")):
        return None
    if any(as_numbers(table.frame[name]) is None for name in time + end) or options.gaps:
        return None
    rest = table.frame.drop(*time, *end)
    frames = [
        rest.with_columns(time=table.frame[name].cast(pl.String), event=pl.lit(event))
        for name, event in ((time[0], "failure"), (end[0], "end"))
    ]
    events = stacked(table, frames, f"Read column `{end[0]}` as the end of each system's watch.")
    repeated = ~events.frame.select(pl.struct(system, "time", "event").is_first_distinct()).to_series().to_numpy()
    is_end = np.repeat([False, True], table.frame.height)
    events.keep(events.frame["time"].is_not_null().to_numpy() & ~(repeated & is_end))
    events.unit = unit_in(time[0])
    return Reshaped(events)
