"""A row is an event: which system, when, and what happened."""

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxrel.base.errors import InputError, counted, option
from jaxrel.tables.assembly import FOUND, INSTALL, RETIRE, SEEN, Rows, assemble
from jaxrel.tables.columns import as_text
from jaxrel.tables.doubts import check_polarity, order_in_time
from jaxrel.tables.kinds import flag_words, labels
from jaxrel.tables.log import PM_TYPE, Kind, Log
from jaxrel.tables.roles import ALL_FAILURES, Reading
from jaxrel.tables.table import Table
from jaxrel.tables.times import Times, holds_dates, read_times, with_date
from jaxrel.tables.vocabulary import GAP_HEADERS, letters, word


def read(reading: Reading) -> Log:
    """The log of a table with one event a row."""
    table = reading.table
    options = reading.options
    time = reading.need("time")
    if not reading.named("time"):
        del reading.used[time]
        reading.roles["time"] = with_date(table, time, list(reading.roles.values()))
        time = reading.need("time")
    _note_duplicates(table)
    gaps = word(time) in GAP_HEADERS if options.gaps is None else options.gaps
    if gaps:
        accumulate(reading, time)
    _drop_unreadable_skipped_rows(reading, time)
    event = reading.roles.get("event", time)
    table.refuse(reading.kinds == FOUND, event, "{} needs a table of lifetimes.")
    _keep_pm_types(reading)
    install = read_install(reading)
    if install is None:
        _check_open_ends(reading, time)
    times = read_times(table, time, options, blanks=install is not None)
    kinds = _with_splits(reading)
    times, kinds = without_placeholders(reading, times, kinds)
    entry = _read_entry(reading, times)
    retired = None
    if "system" in reading.roles and times.unit_seconds:
        retired = read_retirement(reading)
    rows = reading.rows(times, kinds)
    if "system" not in reading.roles and len(reading.used) < table.frame.width:
        table.notes.append(
            "No column is plainly the system, so the log was read as one system. "
            f"Otherwise pass {option('system')}."
        )
    size = len(kinds)
    for kind, markers in ((INSTALL, install), (Kind.START, entry), (RETIRE, retired)):
        if markers is not None:
            rows.add_markers(kind, np.append(markers, np.full(len(rows.kind) - size, np.nan)))
    _drop_undated(rows)
    return assemble(rows, times.unit_seconds, gaps, options.merge_within)


def _check_open_ends(reading: Reading, time: str) -> None:
    """Refuse blank dates beside a full column of dates: they are most likely units running."""
    full = [column for column in reading.frame if column.name != time and not column.null_count()]
    starts = [column.name for column in full if holds_dates(column)]
    if starts and holds_dates(reading.frame[time]) and "event" not in reading.roles:
        reason = (
            f"the time is missing. If it still runs, and `{starts[0]}` is its start, "
            f"pass {option('install', starts[0])} too."
        )
        reading.table.refuse(reading.frame[time].is_null(), time, reason)


def read_install(reading: Reading) -> Float[np.ndarray, " rows"] | None:
    """The date of installation on each row, if the log is in dates and has a column of them."""
    if "install" not in reading.roles or INSTALL in reading.kinds:
        return None
    time = reading.roles["time"]
    times = read_times(reading.table.scratch(), time, reading.options, blanks=True)
    if times.unit_seconds is None:
        if reading.named("install"):
            raise InputError(f"{option('install')} needs dates, but column `{time}` holds ages.")
        return None
    name = reading.need("install")
    dates = _read_beside_time(reading, name)
    if dates.unit_seconds is None:
        raise InputError(
            f"Column `{name}` must hold dates. "
            f"If it is no date of installation, pass {option('ignore', name)}."
        )
    installed = np.where(dates.placeholders, np.nan, dates.values)
    if dates.placeholders.any():
        reading.table.notes.append(
            f"A date of 1900 or before in column `{name}` means that the install date is unknown."
        )
    if "system" in reading.roles:
        systems = reading.systems
        latest = np.full(systems.max() + 1, -np.inf)
        np.fmax.at(latest, systems, installed)
        reason = "{} differs from the system's other install dates."
        reading.table.refuse(installed < latest[systems], name, reason)
    return installed


def read_retirement(reading: Reading) -> Float[np.ndarray, " rows"] | None:
    """The date on which each row's unit left service, if the log has a column of them."""
    if "retire" not in reading.roles or not holds_dates(reading.frame[reading.roles["retire"]]):
        return None
    dates = _read_beside_time(reading, reading.need("retire", "retirement"))
    return np.where(dates.open_ended | dates.placeholders, np.nan, dates.values)


def _read_beside_time(reading: Reading, name: str) -> Times:
    """Another column of dates. The times may settle the order of day and month for it."""
    scratch = reading.table.scratch()
    columns = [reading.frame[name], reading.frame[reading.roles["time"]]]
    if all(column.dtype == pl.String for column in columns):
        scratch.frame = pl.concat(columns).to_frame()
        scratch.lines = np.tile(scratch.lines, 2)
    dates = read_times(scratch, name, reading.options, blanks=True)
    return dates._replace(values=dates.values[: reading.frame.height])


def without_placeholders(
    reading: Reading, times: Times, kinds: np.ndarray
) -> tuple[Times, np.ndarray]:
    """Give "still running" the log's last real date, and make "unknown" NaN."""
    table = reading.table
    name = reading.roles["time"]
    blank = np.isnan(times.values)
    running = times.open_ended | blank
    if "event" not in reading.roles and running.any():
        kinds = np.where(running, Kind.END, kinds)
        table.notes[:] = [note for note in table.notes if note != ALL_FAILURES]
    table.refuse(blank & (kinds != Kind.END), name, "the time is missing.")
    not_real = "{} is not a real date."
    table.refuse(running & (kinds != Kind.END) & (kinds != SEEN), name, not_real)
    table.refuse(times.placeholders & (kinds != INSTALL) & (kinds != SEEN), name, not_real)
    real = ~running & ~times.placeholders
    if not real.any():
        table.refuse(~real, name, not_real)
    if running.any():
        table.notes.append(
            f"{counted(int(running.sum()), 'row')} with no real end date: "
            "each was watched to the log's last date."
        )
    if times.placeholders.any():
        table.notes.append(
            f"The install date is unknown for {counted(int(times.placeholders.sum()), 'system')}: "
            "a date of 1900 or before stands for it."
        )
    values = np.where(real, times.values, np.where(running, times.values[real].max(), np.nan))
    return times._replace(values=values), kinds


def _drop_undated(rows: Rows) -> None:
    dated = ~np.isnan(rows.time)
    if not dated.all():
        never_dated = np.bincount(rows.system, dated) == 0
        rows.refuse(~dated & never_dated[rows.system], "{} has no real date.")
        rows.select(dated)


def _read_entry(reading: Reading, times: Times) -> Float[np.ndarray, " rows"] | None:
    """When each system came under observation, from a column that holds one time for each."""
    if "start" not in reading.roles or Kind.START in reading.kinds:
        return None
    name = reading.roles["start"]
    keys = [reading.roles["system"]] if "system" in reading.roles else []
    systems = reading.frame[keys[0]].n_unique() if keys else 1
    constant = reading.frame.select(*keys, name).drop_nulls().n_unique() <= systems
    if not reading.named("start"):
        plainly_entry = constant and reading.numbers("start") is not None and not times.unit_seconds
        if not plainly_entry:
            return None
    if not constant:
        raise InputError(
            f"Column `{name}` changes within a system. "
            f"For stretches pass {option('layout', 'intervals')}."
        )
    entry = read_times(reading.table, reading.need("start", "entry"), reading.options, blanks=True)
    if (entry.unit_seconds is None) != (times.unit_seconds is None):
        time = reading.roles["time"]
        raise InputError(f"Columns `{name}` and `{time}` must both hold ages, or both dates.")
    return np.where(entry.values == 0, np.nan, entry.values)


def _with_splits(reading: Reading) -> np.ndarray:
    """The rows' kinds. Under a flag, a non-failure ends the watch only on its system's last row."""
    kinds = reading.kinds
    if "system" not in reading.roles or "event" not in reading.roles:
        return kinds
    values = labels(reading.frame[reading.roles["event"]])[1]
    if not flag_words(values) and "running" not in map(letters, values):
        return kinds
    systems = reading.systems
    times = order_in_time(reading)
    latest = np.full(systems.max() + 1, -np.inf)
    np.maximum.at(latest, systems, times)
    early = (kinds == Kind.END) & (times < latest[systems])
    if early.any():
        check_polarity(reading, systems)
        if reading.options.gaps is None and not reading.in_order(times):
            raise InputError(
                f"The times in column `{reading.roles['time']}` rise and fall within a system. "
                f"If each counts from the row before, pass {option('gaps', True)}. "
                "If each is an age, sort the rows by it."
            )
        splits = counted(int(early.sum()), "row")
        reading.table.notes.append(f"{splits} with no failure only split a history.")
    return np.where(early, Kind.SPLIT, kinds)


def _keep(reading: Reading, rows: np.ndarray) -> None:
    reading.kinds = reading.kinds[rows]
    reading.table.keep(rows)


def _drop_unreadable_skipped_rows(reading: Reading, time: str) -> None:
    """Drop skipped rows with no system or no time; and all of them, if any time is unreadable."""
    skipped = reading.kinds == SEEN
    if not skipped.any():
        return
    system = reading.roles.get("system", time)
    blank = reading.frame[time].is_null() | reading.frame[system].is_null()
    _keep(reading, ~(skipped & blank.to_numpy()))
    try:
        read_times(reading.table.scratch(), time, reading.options)
    except InputError:
        _keep(reading, reading.kinds != SEEN)


def _keep_pm_types(reading: Reading) -> None:
    """Without a column of PM types, the event values named as PM serve."""
    if reading.options.named("pm") and PM_TYPE not in reading.roles:
        event = reading.roles["event"]
        types = as_text(reading.frame[event]).set(pl.Series(reading.kinds != Kind.PM), None)
        reading.roles[PM_TYPE] = PM_TYPE if event != PM_TYPE else "pm type"
        reading.table.frame = reading.frame.with_columns(types.alias(reading.roles[PM_TYPE]))


def accumulate(reading: Reading, time: str) -> None:
    """Turn gaps into ages."""
    table = reading.table
    gaps = read_times(table, time, reading.options)
    if gaps.unit_seconds:
        raise InputError(f"Column `{time}` holds dates, which cannot be gaps between failures.")
    ages = pl.col(time).cum_sum()
    if "system" in reading.roles:
        ages = ages.over(reading.roles["system"])
    table.frame = table.frame.with_columns(pl.Series(time, gaps.values)).with_columns(ages)
    table.unit = gaps.unit
    table.notes.append(f"Read column `{time}` as the time since the system's previous row.")


def _note_duplicates(table: Table) -> None:
    if duplicates := int((~table.first_copies()).sum()):
        rows = counted(duplicates, "exact duplicate row")
        remedy = f"If they are double entries, pass {option('drop_duplicates', True)}."
        table.notes.append(f"Kept {rows}. {remedy}")
