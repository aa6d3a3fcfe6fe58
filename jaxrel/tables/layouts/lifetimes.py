"""A row is a unit, or several like units, that failed or still runs."""

import dataclasses

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxrel.base.errors import InputError, counted, option, places
from jaxrel.tables.assembly import assemble_lifetimes
from jaxrel.tables.content import are_counts, numbers_rows
from jaxrel.tables.kinds import flag_words, kinds_by_mode
from jaxrel.tables.layouts.service import (
    read_exit,
    read_install,
    read_retirement,
    without_placeholders,
)
from jaxrel.tables.log import Calendar, Kind, Log
from jaxrel.tables.numbers import read_counts
from jaxrel.tables.patterns import one_group
from jaxrel.tables.roles import ALL_FAILURES, Reading
from jaxrel.tables.rows import FOUND, RETIRE, SEEN
from jaxrel.tables.times import Times, read_times
from jaxrel.tables.vocabulary import FAILURE_COUNTS, INFINITIES, LIFE_HEADERS, word
from jaxrel.tables.window import Window

_FEWEST_UNITS = 3  # with one row each, for a table to pass for lifetimes


def suits(reading: Reading) -> bool:
    roles = reading.roles
    if _limits(reading):
        return True
    if not {"time", "stop"} & set(roles) or ("system" in roles and not reading.one_row_each):
        return False
    return _suits_with_events(reading) if "event" in roles else _suits_without_events(reading)


def _suits_without_events(reading: Reading) -> bool:
    roles = reading.roles
    installs_differ = "install" in roles and reading.frame[roles["install"]].n_unique() > 1
    separate_units = (
        "system" in roles
        or installs_differ
        or _mode_marks_survivors(reading)
        or _lists_lives(reading)
        or ("exit" in roles and reading.column(roles["exit"]).distinct > 1)
    )
    if _counts_failures(reading) or not separate_units or _outlast_failures(reading):
        return False
    return "time" in roles and reading.frame.height >= _FEWEST_UNITS and _ages_known(reading)


def _outlast_failures(reading: Reading) -> bool:
    """Whether a unit was still watched after it had failed, as a repaired one is."""
    if not {"time", "exit"} <= set(reading.roles):
        return False
    failed, left = (reading.column(reading.roles[role]).times for role in ("time", "exit"))
    return bool((failed < left).any())


def _suits_with_events(reading: Reading) -> bool:
    roles = reading.roles
    ends = np.isin(reading.kinds, [Kind.END, RETIRE, SEEN])
    if not (ends | np.isin(reading.kinds, [Kind.FAILURE, FOUND])).all():
        return False
    if "system" in roles:
        return reading.frame.height >= _FEWEST_UNITS and _ages_known(reading)
    if FOUND in reading.kinds or "install" in roles or _counts_units(reading):
        return True
    starts = reading.numbers("start")
    stops = reading.numbers("stop" if "stop" in roles else "time")
    if starts is not None and stops is not None and len(np.unique(starts)) > 1:
        # One system's stretches would not overlap.
        return bool((np.sort(starts)[1:] < np.sort(stops)[:-1]).any())
    ends &= reading.kinds != SEEN
    times = reading.order_in_time
    ended_early = not one_group(len(ends)).close_with(ends, times)
    if ends.sum() == 2 and "end" in _event_values(reading) and np.ptp(times[ends]) == 0:
        return False  # one system's end row, entered twice
    return ended_early and _ages_known(reading) and (ends.sum() > 1 or _is_flag(reading))


def _event_values(reading: Reading) -> tuple[str, ...]:
    return reading.column(reading.roles["event"]).values


def _is_flag(reading: Reading) -> bool:
    return all(len(value) == 1 or flag_words([value]) for value in _event_values(reading))


def _ages_known(reading: Reading) -> bool:
    time = reading.roles.get("time") or reading.roles["stop"]
    return not reading.column(time).is_dated or bool({"install", "start"} & set(reading.roles))


def _counts_units(reading: Reading) -> bool:
    counts = reading.numbers("count")
    if counts is None or not are_counts(counts):
        return reading.named("count")
    is_mass = word(reading.roles["count"]) == "weight" and counts.min() > 1
    is_row_number = numbers_rows(counts) and counts.max() == len(counts)
    return reading.named("count") or not (is_mass or is_row_number)


def _mode_marks_survivors(reading: Reading) -> bool:
    if "mode" not in reading.roles:
        return False
    return kinds_by_mode(reading.frame[reading.roles["mode"]], reading.options) is not None


def _counts_failures(reading: Reading) -> bool:
    counts = reading.numbers("count")
    if not are_counts(counts):
        return False
    return word(reading.roles["count"]) in FAILURE_COUNTS and not np.all(counts == 1)


def _lists_lives(reading: Reading) -> bool:
    """Whether a header such as `Time to failure` stands over ages that are no system's history."""
    header = word(reading.roles.get("time", ""))
    if header not in LIFE_HEADERS or reading.options.gaps:
        return False
    return bool((np.diff(reading.order_in_time) < 0).any()) or header.startswith("life")


def _limits(reading: Reading) -> tuple[str, str] | None:
    """The roles of the two ages between which each failure lies, if the table has them."""
    roles = set(reading.roles)
    if {"lower", "upper"} <= roles and ("time" not in roles or reading.named("lower")):
        return "lower", "upper"
    last_seen = "lower" in roles and word(reading.roles["lower"]).startswith("last")
    if last_seen and reading.column(reading.roles["lower"]).is_dated:
        last_seen = "install" in roles and ("system" not in roles or reading.one_row_each)
    last_seen |= reading.named("lower")
    if last_seen and "time" in roles and "upper" not in roles:
        return "lower", "time"
    if {"start", "stop"} <= roles and not {"event", "time", "system"} & roles:
        stops = reading.numbers("stop")
        open_ended = stops is not None and not np.isfinite(stops).all()
        if reading.options.layout == "lifetimes" or open_ended:
            return "start", "stop"
    return None


def read(reading: Reading) -> Log:
    """The log of a table with one life a row."""
    if reading.options.gaps or reading.options.merge_within is not None:
        raise InputError(
            f"{option('gaps')} and {option('merge_within')} need histories, "
            "but each row is a lifetime."
        )
    if reading.options.restart:
        raise InputError(f"{option('restart')} needs histories, but each row is a lifetime.")
    count = _read_count(reading)
    lower = None
    if limits := _limits(reading):
        times, kinds, lower, calendar = _read_between(reading, *limits)
    else:
        times, kinds, calendar = _read_ends(reading)
    entry = np.zeros(len(kinds))
    if "start" in reading.roles and reading.roles["start"] not in reading.used:
        entry = _read_entry(reading, calendar)
    times, kinds, entry = _within_window(reading, times, kinds, entry, calendar)
    rows = reading.rows(times, kinds, each_its_own=True)
    rows.source = dataclasses.replace(rows.source, calendar=calendar)
    rows.notes.append("Each row is one life: a unit that fails is out of service, not repaired.")
    return assemble_lifetimes(rows, entry, count, lower)


def _read_count(reading: Reading) -> Float[np.ndarray, " rows"] | None:
    if not _counts_units(reading):
        return None
    count = read_counts(reading.table, reading.need("count"), reading.options.decimal)
    if not count.any():
        raise InputError(f"Column `{reading.roles['count']}` counts no unit at all.")
    if "event" in reading.roles:
        reading.kinds = reading.kinds[count > 0]
    reading.table.keep(count > 0)
    return count[count > 0]


def _read_ends(reading: Reading) -> tuple[Times, np.ndarray, Calendar | None]:
    """The age at which each life ends and how it does; and the calendar, if the log is dated."""
    roles = reading.roles
    if "stop" in roles and not reading.named("time") and ("time" not in roles or "start" in roles):
        roles["time"] = roles.pop("stop")
    time = reading.need("time")
    kinds = np.where(reading.kinds == SEEN, Kind.END, reading.kinds)
    foreign = ~np.isin(kinds, [Kind.FAILURE, Kind.END, RETIRE, FOUND])
    reason = "{} is neither a failure nor a unit still running."
    reading.table.refuse(foreign, roles.get("event", time), reason)
    if "install" not in roles and "start" in roles and reading.column(time).is_dated:
        roles["install"] = roles.pop("start")
    install = read_install(reading)
    exits = read_exit(reading)
    may_be_blank = install is not None or exits is not None
    times = read_times(reading.table, time, reading.options, blanks=may_be_blank)
    if exits is not None:
        running = np.isnan(times.values)
        times = times._replace(values=np.where(running, exits, times.values))
        kinds = np.where(running, Kind.END, kinds)
        reading.table.refuse(
            np.isnan(times.values) & (install is None), time, "the time is missing."
        )
        reading.table.notes[:] = [note for note in reading.table.notes if note != ALL_FAILURES]
    unit_seconds = times.unit_seconds
    if unit_seconds is None:
        return times, kinds, None
    install = _known_installs(reading, time, install)
    retired = read_retirement(reading)
    if retired is not None:
        scrapped = np.isnan(times.values) & ~np.isnan(retired)
        times = times._replace(values=np.where(scrapped, retired, times.values))
        kinds = np.where(scrapped, RETIRE, kinds)
    until = Window.of(reading.options, dated=True).until
    times, kinds = without_placeholders(reading, times, kinds, until)
    ages = (times.values - install) / unit_seconds
    reading.table.refuse(~(ages >= 0), time, "{} comes before the installation.")
    return Times(ages, times.unit), kinds, Calendar(install, unit_seconds)


def _read_between(
    reading: Reading, low: str, high: str
) -> tuple[Times, np.ndarray, np.ndarray, Calendar | None]:
    """The upper limits of interval-censored lives, their kinds, lower limits, and any calendar."""
    table = reading.table
    name = reading.need(high, "upper")
    column = table.frame[name]
    endless = column.cast(pl.String).str.to_lowercase().is_in(INFINITIES).fill_null(False)
    finite = pl.when(~pl.lit(endless)).then(pl.lit(column))
    table.frame = table.frame.with_columns(finite.alias(name))
    upper = read_times(table, name, reading.options, blanks=True)
    lower_name = reading.need(low, "lower")
    lower = read_times(table, lower_name, reading.options, blanks=True).values
    calendar = None
    if upper.unit_seconds is not None:
        reading.roles["lower"] = lower_name
        install = _known_installs(reading, name, read_install(reading))
        calendar = Calendar(install, upper.unit_seconds)
        lower = (lower - install) / upper.unit_seconds
        table.refuse(lower < 0, lower_name, "{} comes before the installation.")
        dates = np.where(upper.open_ended, np.nan, upper.values)
        upper = Times((dates - install) / upper.unit_seconds, upper.unit)
    lower = np.nan_to_num(lower)
    table.refuse(upper.values < lower, name, "{} is below the lower limit.")
    ends = np.where(np.isnan(upper.values), lower, upper.values)
    running = np.isnan(upper.values)
    if "event" in reading.roles:
        running |= ~np.isin(reading.kinds, [Kind.FAILURE, FOUND])
        left_censored = (reading.kinds == FOUND) & (lower == ends)  # given as one age
        lower = np.where(left_censored, 0.0, lower)
    kinds = np.where(running, Kind.END, np.where(ends == lower, Kind.FAILURE, FOUND))
    table.notes[:] = [note for note in table.notes if note != ALL_FAILURES]
    return upper._replace(values=ends), kinds, lower, calendar


def _known_installs(reading: Reading, time: str, install: np.ndarray | None) -> np.ndarray:
    if install is None:
        raise InputError(
            f"Column `{time}` holds dates, so a life needs its start too. Pass {option('install')}."
        )
    reason = "the install date is unknown, and so is the unit's age."
    reading.table.refuse(np.isnan(install), reading.roles["install"], reason)
    return install


def _within_window(
    reading: Reading, times: Times, kinds: np.ndarray, entry: np.ndarray, calendar: Calendar | None
) -> tuple[Times, np.ndarray, np.ndarray]:
    """The lives as far as the records cover them. One that lies outside adds nothing."""
    window = Window.of(reading.options, dated=calendar is not None)
    births, unit = (calendar.births, calendar.unit_seconds) if calendar else (0.0, 1.0)
    ages = times.values
    outside = window.are_late(births + ages * unit)
    if window.until is not None:
        ages = np.where(outside, np.clip((window.until - births) / unit, entry, ages), ages)
    if window.since is not None:
        opening = (window.since - births) / unit
        outside |= ages < opening
        entry = np.clip(opening, entry, ages)
    if (skipped := outside & np.isin(kinds, [Kind.FAILURE, FOUND])).any():
        lines = places(reading.table.line_word, reading.table.lines[skipped])
        failures = counted(int(skipped.sum()), "failure")
        reading.table.notes.append(f"Skipped {failures} outside the records: {lines}.")
    gone = np.where(ages < times.values, Kind.END, RETIRE)
    return times._replace(values=ages), np.where(skipped, gone, kinds), entry


def read_snapshots(reading: Reading) -> Log:
    """The log of a table with a row for each unit at each stock-take, until it fails."""
    reading.need("system")
    time = reading.need("time")
    times = read_times(reading.table.copy(), time, reading.options).values
    units = reading.systems
    failed = reading.kinds == Kind.FAILURE
    first_failure = -units.greatest(np.where(failed, -times, np.nan))
    reason = "the unit has failed before {}, and so is out of service."
    reading.table.refuse(~failed & (times > first_failure), time, reason)
    decisive = np.where(np.isinf(first_failure), times == units.greatest(times), failed)
    by_time = np.flatnonzero(decisive)[np.argsort(times[decisive], kind="stable")]
    chosen = by_time[np.unique(units.codes[by_time], return_index=True)[1]]
    reading.keep(np.isin(np.arange(len(times)), chosen))
    reading.table.notes.append(
        "A unit's life ends at its first failed row, or else at its last row."
    )
    return read(reading)


def _read_entry(reading: Reading, calendar: Calendar | None) -> Float[np.ndarray, " rows"]:
    if not reading.named("start") and calendar is None and reading.numbers("start") is None:
        return np.zeros(reading.frame.height)
    name = reading.need("start", "entry")
    entry = read_times(reading.table, name, reading.options, blanks=True)
    if entry.unit_seconds is None:
        return np.nan_to_num(entry.values)
    if calendar is None:
        raise InputError(f"Column `{name}` holds dates, but the lives are given as ages.")
    return np.maximum(np.nan_to_num((entry.values - calendar.births) / calendar.unit_seconds), 0.0)
