"""A row is a period and its number of failures."""

import numpy as np

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError, option
from jaxrel.tables.assembly import Rows, assemble_stretches
from jaxrel.tables.doubts import are_counts, evenly_spaced, numbers_rows
from jaxrel.tables.layouts.events import accumulate
from jaxrel.tables.layouts.intervals import as_ages, has_stretches, read_stretches
from jaxrel.tables.log import Kind, Log
from jaxrel.tables.numbers import as_numbers, read_counts
from jaxrel.tables.roles import Reading
from jaxrel.tables.times import read_times
from jaxrel.tables.vocabulary import FAILURE_COUNTS, HEADERS, PERIOD_HEADERS, word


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
    if reading.in_order(values, strictly=True):
        return
    message = f"Column `{name}` does not keep rising from row to row. "
    names = [column for column in reading.spare() if reading.frame[column].is_unique().all()]
    if names and "system" not in reading.roles and as_numbers(reading.frame[names[0]]) is None:
        message += f"If each row is a system, pass {option('system', names[0])}. "
    message += f"If each value is the length of a period, pass {option('gaps', True)}. "
    raise InputError(message + "If each is an age, sort the rows by it.")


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
