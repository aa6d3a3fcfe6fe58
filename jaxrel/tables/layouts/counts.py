"""A row is a period and its number of failures."""

import numpy as np
import polars as pl

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import Choice, InputError
from jaxrel.tables.assembly import assemble_stretches
from jaxrel.tables.content import are_counts, numbers_rows
from jaxrel.tables.dates import are_months
from jaxrel.tables.layouts.events import accumulate
from jaxrel.tables.layouts.intervals import as_ages, has_stretches, read_stretches
from jaxrel.tables.log import Kind, Log
from jaxrel.tables.numbers import read_counts
from jaxrel.tables.roles import Reading
from jaxrel.tables.rows import Rows
from jaxrel.tables.times import read_times
from jaxrel.tables.vocabulary import FAILURE_COUNTS, HEADERS, PERIOD_HEADERS, word

_UNEVEN_MONTHS = 0.1  # by so much may a month differ from the mean


def suits(reading: Reading) -> bool:
    roles = reading.roles
    role = "count" if "count" in roles else "total"
    if role not in roles or "event" in roles:
        return False
    if has_stretches(reading):
        return True
    counts = reading.numbers(role)
    if "time" not in roles or counts is None or not are_counts(counts):
        return False
    if numbers_rows(counts) and not (reading.one_row_each and counts.max() > 1):
        return False
    of_failures = role == "total" or word(roles[role]) in FAILURE_COUNTS
    plain_count = word(roles[role]) in HEADERS["count"][0] or reading.named("count")
    several_rows = "system" in roles and not reading.one_row_each
    if of_failures:
        return True
    return plain_count and (several_rows or counts.min() == 0 or evenly_spaced(reading))


def evenly_spaced(reading: Reading) -> bool:
    column = reading.column(reading.roles["time"]) if "time" in reading.roles else None
    if column is None or not column.is_measured:
        return False
    if column.is_dated and column.cells.dtype == pl.String and are_months(column.cells):
        return True
    steps = np.diff(np.unique(column.times[~np.isnan(column.times)]))
    slack = _UNEVEN_MONTHS if column.is_dated else 1e-5
    return bool(len(steps) > 1 and np.allclose(steps, steps.mean(), rtol=slack, atol=0))


def read_totals(reading: Reading) -> Log:
    """The log of a table whose rows each give a unit's age, and its failures since new."""
    name = reading.need("time")
    times = read_times(reading.table, name, reading.options)
    if times.unit_seconds:
        raise InputError(f"Column `{name}` holds dates, but a unit's total needs its age.")
    counts = read_counts(reading.table, reading.need("count"), reading.options.decimal)
    rows = reading.rows(times, np.full(len(counts), Kind.COUNT), each_its_own=True)
    return assemble_stretches(rows, np.zeros(len(counts)), counts)


def read(reading: Reading) -> Log:
    """The log of a table whose rows each count the failures in a period."""
    table = reading.table
    if "time" in reading.roles and not has_stretches(reading):
        _settle_lengths(reading)
    running = "count" not in reading.roles and "total" in reading.roles
    total = reading.take("total", "running total")
    name = total if running and total else reading.need("count")
    counts = read_counts(table, name, reading.options.decimal)
    kinds = np.full(len(counts), Kind.COUNT)
    read_rows = read_stretches if has_stretches(reading) else _read_periods
    rows, start = read_rows(reading, kinds)
    if running:
        order = np.lexsort((rows.time, rows.system))
        same = rows.system[order] == shifted(rows.system[order], -1)
        counts = counts.copy()
        counts[order] -= np.where(same, shifted(counts[order], 0.0), 0.0)
        table.refuse(counts < 0, str(total), "{} is below the total before it.")
    return assemble_stretches(rows, start, counts)


def _settle_lengths(reading: Reading) -> None:
    """Add up the lengths of periods, such as hours run a month; or stop if the times may be so."""
    name = reading.roles["time"]
    values = reading.numbers("time")
    if reading.options.gaps:
        if "count" in reading.roles:
            idle = (values == 0) & (reading.numbers("count") == 0)
            reading.table.keep(~np.broadcast_to(idle, reading.frame.height))
        accumulate(reading, name)
        return
    if values is None or reading.options.gaps is not None or word(name) in PERIOD_HEADERS:
        return
    if reading.systems.are_in_order(values, strictly=True):
        return
    choices = [
        Choice(
            "Each value is the length of a period, such as the hours run in it.", {"gaps": True}
        ),
        Choice("Each value is the age at which a period ended.", {"gaps": False}),
    ]
    if "system" not in reading.roles:
        meaning = "Each row is a unit, with its age and all its failures up to then."
        choices.insert(0, Choice(meaning, {"layout": "totals"}))
    raise InputError(f"Column `{name}` does not keep rising from row to row.", choices)


def _read_periods(reading: Reading, kinds: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Rows at the ends of the periods, and their starts, from one time for each period.

    An age is a period's end. A date is its start, and so is an age if the first is 0.
    """
    name = reading.need("time", "period")
    times = read_times(reading.table, name, reading.options)
    rows = reading.rows(times, kinds)
    order = np.lexsort((rows.time, rows.system))
    marks = rows.time[order]
    same = rows.system[order] == shifted(rows.system[order], -1)
    start = np.empty(len(marks))
    if times.unit_seconds is None and marks.min() > 0:
        rows.notes.append(
            f"Each value in column `{name}` ends a period that began at the one before."
        )
        start[order] = np.where(same, shifted(marks, 0.0), 0.0)
        return rows, start
    if not same.any():
        raise InputError(
            "One date cannot show how long a period is. Give columns `start` and `stop`."
        )
    rows.notes.append(
        f"Each value in column `{name}` starts a period. The last is as long as the others."
    )
    last_ends = marks + np.median(np.diff(marks)[same[1:]])
    months = marks.astype("M8[s]").astype("M8[M]")
    if times.unit_seconds and (months == marks.astype("M8[s]")).all():
        step = np.median(np.diff(months.astype(int))[same[1:]]).astype("m8[M]")
        last_ends = (months + step).astype("M8[s]").astype(float)
    start[order] = marks
    rows.time[order] = np.where(np.append(same[1:], False), np.append(marks[1:], 0.0), last_ends)
    return rows, as_ages(rows, start, times.unit_seconds)
