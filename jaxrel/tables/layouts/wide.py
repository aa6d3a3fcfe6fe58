"""A row is a system and its failure times; or a column is."""

import dataclasses

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, listing
from jaxrel.tables.columns import as_text
from jaxrel.tables.content import Column, Profile
from jaxrel.tables.layouts import events
from jaxrel.tables.log import Log
from jaxrel.tables.numbers import without_blanks
from jaxrel.tables.roles import Reading
from jaxrel.tables.times import holds_dates
from jaxrel.tables.vocabulary import GAP_HEADERS, HEADERS, any_header, stem, unit_in, word

_END_HEADERS = (
    *HEADERS["stop"][0],
    *("censored", "censoring", "endofobservation", "observed", "total", "totalhours"),
)
# The event that a column holds, by its header, where that is no failure.
_MARKERS = {
    **dict.fromkeys((*_END_HEADERS, *any_header("exit")), "end"),
    **dict.fromkeys(any_header("start"), "start"),
    **dict.fromkeys(any_header("install"), "install"),
}
_NAMED_MARKERS = {"exit": "end", "start": "start", "install": "install"}  # by role
_FEWEST_IN_SERIES = 3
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


def _holds_times(column: Column) -> bool:
    return column.numbers is not None or holds_dates(column.cells) or _mostly_numbers(column.cells)


def markers_of(reading: Reading) -> dict[str, str]:
    """The columns that hold an event other than a failure, and that event."""
    names = [name for name in reading.frame.columns if name not in reading.ignored]
    stems = [stem(name) for name in names]
    # `Time 2` is one of a series, unless it stands alone or with `Time 1`.
    marked = [n for n in names if word(n) in _MARKERS and stems.count(stem(n)) < _FEWEST_IN_SERIES]
    marked = [name for name in marked if not _follows_plain_time(name, names)]
    # Of two columns for one kind of marker, the first is used.
    by_event = {_MARKERS[word(name)]: name for name in reversed(marked)}
    named = {event: role for role, event in _NAMED_MARKERS.items() if reading.named(role)}
    by_event |= {event: reading.roles[role] for event, role in named.items()}
    return {name: event for event, name in by_event.items()}


def _follows_plain_time(name: str, names: list[str]) -> bool:
    return word(name) == "time2" and "time" in map(word, names)


def time_columns(reading: Reading) -> list[str]:
    """The columns of failure times: those of numbers or dates, besides names and markers."""
    if named := [name for name, role in reading.parts.items() if role == "time"]:
        return named
    markers = markers_of(reading)
    heeded = [name for name in reading.frame.columns if name not in reading.ignored]
    timed = [name for name in heeded if _holds_times(reading.column(name))]
    later = [name for name in timed[1:] if name not in markers]
    names = [reading.frame.columns[0]] if _first_holds_names(reading, later) else []
    if reading.named("system"):
        names = [reading.roles["system"], *reading.parts]
    return [name for name in timed if name not in [*markers, *names]]


def _first_holds_names(reading: Reading, later: list[str]) -> bool:
    """Whether the first column names the systems, even if it holds numbers."""
    first = reading.frame.columns[0]
    if reading.roles.get("system") == first and word(first) not in map(stem, later):
        return True
    # With no header, beside others that have one, it is the index that a data frame writes.
    if not stem(first) and first.startswith("(") and any(map(stem, reading.frame.columns)):
        return True
    # Or it has a header such as `Pump`, before columns that all number the failures alike.
    stems = [stem(name) for name in later]
    numbered = len(stems) > 1 and len(set(stems)) == 1 and stems[0] in _NUMBERED_FAILURES
    return numbered and _is_noun(first)


def is_one_series(reading: Reading, series: list[str]) -> bool:
    """Whether the headers differ only by a number or a letter, in a table of no other layout."""
    if "event" in reading.roles or reading.options.named_columns:
        return False
    if reading.roles.get("system") not in (None, *series) and not reading.one_row_each:
        return False
    return len(series) >= 2 and len({stem(name) for name in series} - {""}) <= 1


def numbers_failures(series: list[str]) -> bool:
    """Whether the headers say that they are a system's first failure, its second, and so on."""
    stems = {stem(name) for name in series} - {""}
    return bool(stems) and stems <= {*_NUMBERED_FAILURES, *GAP_HEADERS}


def suits(reading: Reading) -> bool:
    if "event" in reading.roles or reading.options.named_columns:
        return False
    series = time_columns(reading)
    if not is_one_series(reading, series):
        return False
    if stem(series[0]) in GAP_HEADERS or reading.options.gaps:
        return True
    values = [reading.column(name).times for name in series]
    steps = np.diff(np.array(values), axis=1 if by_columns(reading, series) else 0)
    return not (steps < 0).any()


def by_columns(reading: Reading, series: list[str]) -> bool:
    """Whether each column is a system, and not each row."""
    if len(series) < reading.frame.width or reading.parts:
        return False
    stems = {stem(name) for name in series}
    return stems == {""} or not stems <= set(_NUMBERED_FAILURES)


def read(reading: Reading) -> Log:
    """The log of a table with a system's failure times along a row, or down a column."""
    table = reading.table
    series = time_columns(reading)
    if not series:
        raise InputError(f"No column holds failure times among {listing(table.frame.columns, 30)}.")
    markers = {name: event for name, event in markers_of(reading).items() if name not in series}
    a_column_each = by_columns(reading, series)
    others = [name for name in table.frame.columns if name not in [*series, *markers]]
    key = reading.roles.get("system")
    if key not in others:
        keys = [name for name in others if name not in reading.ignored]
        distinct = (name for name in keys if reading.column(name).distinct == table.frame.height)
        key = next(distinct, next(iter(keys), None))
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
            system=pl.lit(name) if a_column_each else pl.lit(as_text(names)),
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
    n_systems = len(series) if a_column_each else names.n_unique()
    if empty := n_systems - long.frame["system"].n_unique():
        table.notes.append(f"Left out {counted(empty, 'system')} with no time at all.")
    reading.used |= dict.fromkeys(series, "failure times") | markers
    if key:
        reading.used[key] = "system"
    options = reading.options
    if options.gaps is None and stem(series[0]) in GAP_HEADERS:
        options = dataclasses.replace(options, gaps=True)
    roles = {role: role for role in ("system", "time", "event")}
    options = dataclasses.replace(options, count=None, entry=None, start=None, exit=None)
    return events.read(Reading(long, options, Profile(long.frame), [], roles))
