"""A row is a system and its failure times; or a column is."""

import dataclasses

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.columns import as_text
from jaxrel.tables.layouts import events
from jaxrel.tables.log import Log
from jaxrel.tables.numbers import as_numbers, without_blanks
from jaxrel.tables.roles import Reading
from jaxrel.tables.times import holds_dates
from jaxrel.tables.vocabulary import GAP_HEADERS, HEADERS, any_header, stem, unit_in, word

_END_HEADERS = (
    *HEADERS["stop"][0],
    *("censored", "censoring", "endofobservation", "observed", "total", "totalhours"),
)
# The event that a column holds, by its header, where that is no failure.
_MARKERS = {
    **dict.fromkeys(_END_HEADERS, "end"),
    **dict.fromkeys(any_header("start"), "start"),
    **dict.fromkeys(any_header("install"), "install"),
}
# The stems of headers that number a system's failures, as `t1` and `Failure 2` do.
_NUMBERED_FAILURES = (
    *("", "t", "time", "times", "event", "tbf"),
    *("f", "fail", "failure", "failuretime", "failuretimes"),
)


def _mostly_numbers(column: pl.Series) -> bool:
    """Whether half the cells look like numbers, so that a flawed one cannot hide a column."""
    cells = without_blanks(column.cast(pl.String)).drop_nulls()
    return 2 * cells.str.contains(r"^\s*\d[\d\s.,'’]*\w{0,6}$").sum() >= len(cells) > 0


def _is_noun(header: str) -> bool:
    return stem(header) not in _NUMBERED_FAILURES and word(header) not in any_header("time")


def _holds_times(column: pl.Series) -> bool:
    return as_numbers(column) is not None or holds_dates(column) or _mostly_numbers(column)


def _time_columns(reading: Reading) -> list[str]:
    """The columns of failure times: those of numbers or dates, besides names and markers."""
    columns = [column for column in reading.frame if column.name not in reading.ignored]
    timed = [column.name for column in columns if _holds_times(column)]
    names = reading.frame.columns[0] if _first_holds_names(reading, timed[1:]) else None
    return [name for name in timed if word(name) not in _MARKERS and name != names]


def _first_holds_names(reading: Reading, later: list[str]) -> bool:
    """Whether the first column names the systems, even if it holds numbers."""
    first = reading.frame.columns[0]
    if reading.roles.get("system") == first and word(first) not in map(stem, later):
        return True
    # With no header, beside others that have one, it is the index that a data frame writes.
    if not stem(first) and first.startswith("(") and any(map(stem, reading.frame.columns)):
        return True
    # Or it has a header such as `Pump`, before columns that all number the failures alike.
    stems = [stem(name) for name in later if word(name) not in _MARKERS]
    numbered = len(stems) > 1 and len(set(stems)) == 1 and stems[0] in _NUMBERED_FAILURES
    return numbered and _is_noun(first)


def suits(reading: Reading) -> bool:
    if "event" in reading.roles or reading.options.named_columns:
        return False
    series = _time_columns(reading)
    if reading.roles.get("system") not in (None, *series) and not reading.one_row_each:
        return False
    stems = {stem(name) for name in series} - {""}
    if len(series) < 2 or len(stems) > 1:
        return False
    values = [as_numbers(reading.frame[name]) for name in series]
    if any(column is None for column in values):
        return True
    steps = np.diff(np.array(values), axis=1 if _by_columns(reading, series) else 0)
    if not (steps < 0).any() or stems & set(GAP_HEADERS) or reading.options.gaps:
        return True
    if len(series) > 2 and stems <= set(_NUMBERED_FAILURES) and not reading.options.ignore:
        wide = option("layout", "wide")
        raise InputError(
            f"Columns {listing(series)} look like each system's failure times, "
            f"but do not always rise. If they are ages, pass {wide}. "
            f"If each counts from the one before, pass {wide} {option('gaps', True)}. "
            f"Otherwise name the column of times with {option('time')}."
        )
    return False


def _by_columns(reading: Reading, series: list[str]) -> bool:
    """Whether each column is a system, and not each row."""
    if len(series) < reading.frame.width:
        return False
    stems = {stem(name) for name in series}
    return stems == {""} or not stems <= set(_NUMBERED_FAILURES)


def read(reading: Reading) -> Log:
    """The log of a table with a system's failure times along a row, or down a column."""
    table = reading.table
    series = _time_columns(reading)
    if not series:
        raise InputError(f"No column holds failure times among {listing(table.frame.columns, 30)}.")
    # Of two columns for one kind of marker, the first is used.
    marked = [name for name in table.frame.columns if word(name) in _MARKERS]
    by_event = {_MARKERS[word(name)]: name for name in reversed(marked)}
    markers = {name: event for event, name in by_event.items()}
    by_columns = _by_columns(reading, series)
    others = [name for name in table.frame.columns if name not in [*series, *markers]]
    key = reading.roles.get("system")
    if key not in others:
        key = next(iter(others), None)
    if key is None:
        names = pl.Series(np.arange(1, table.frame.height + 1)).cast(pl.String)
    else:
        names = table.frame[key]
        table.refuse(names.is_null(), key, "the system is missing.")
    spare = [name for name in others if name != key and name not in ("system", "time", "event")]
    parts = []
    lines = []
    for name in [*series, *markers]:
        cells = table.frame[name].cast(pl.String)
        filled = without_blanks(cells).is_not_null()
        part = table.frame.select(
            *spare,
            system=pl.lit(name) if by_columns else pl.lit(as_text(names)),
            time=pl.lit(cells),
            event=pl.lit(markers.get(name, "failure")),
        )
        parts.append(part.filter(filled))
        lines.append(table.lines[filled.to_numpy()])
    long = dataclasses.replace(
        table, frame=pl.concat(parts), lines=np.concatenate(lines), unit=unit_in(series[0])
    )
    if not long.frame.height:
        raise InputError("The table holds no failure times.")
    n_systems = len(series) if by_columns else names.n_unique()
    if empty := n_systems - long.frame["system"].n_unique():
        table.notes.append(f"Left out {counted(empty, 'system')} with no time at all.")
    reading.used |= dict.fromkeys(series, "failure times") | markers
    if key:
        reading.used[key] = "system"
    options = reading.options
    if options.gaps is None and stem(series[0]) in GAP_HEADERS:
        options = dataclasses.replace(options, gaps=True)
    roles = {role: role for role in ("system", "time", "event")}
    return events.read(Reading(long, options, [], roles))
