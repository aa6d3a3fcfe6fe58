"""A row is a unit, or several like units, that failed or still runs."""

import dataclasses

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxrel.base.errors import InputError, option
from jaxrel.tables.assembly import FOUND, RETIRE, SEEN, assemble_lifetimes
from jaxrel.tables.doubts import (
    are_counts,
    check_censoring_code,
    closes_each,
    numbers_rows,
    order_in_time,
    times_fall,
)
from jaxrel.tables.kinds import flag_words, kinds_by_mode, labels
from jaxrel.tables.layouts.events import read_install, read_retirement, without_placeholders
from jaxrel.tables.log import Calendar, Kind, Log
from jaxrel.tables.numbers import read_counts
from jaxrel.tables.roles import Reading
from jaxrel.tables.times import Times, holds_dates, read_times
from jaxrel.tables.vocabulary import FAILURE_COUNTS, LIFE_HEADERS, word

_FEWEST_UNITS = 3  # with one row each, for a table to pass for lifetimes
_INFINITIES = ["inf", "+inf", "infinity", "∞"]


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
    )
    if _counts_failures(reading) or not separate_units:
        return False
    return "time" in roles and reading.frame.height >= _FEWEST_UNITS and _ages_known(reading)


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
    times = order_in_time(reading)
    ended_early = not closes_each(np.zeros(len(ends)), times, ends)
    if ends.sum() == 2 and "end" in _event_values(reading) and np.ptp(times[ends]) == 0:
        return False  # one system's end row, entered twice
    return ended_early and _ages_known(reading) and (ends.sum() > 1 or _is_flag(reading))


def _event_values(reading: Reading) -> tuple[str, ...]:
    return labels(reading.frame[reading.roles["event"]])[1]


def _is_flag(reading: Reading) -> bool:
    return all(len(value) == 1 or flag_words([value]) for value in _event_values(reading))


def _ages_known(reading: Reading) -> bool:
    time = reading.roles.get("time") or reading.roles["stop"]
    return not holds_dates(reading.frame[time]) or bool({"install", "start"} & set(reading.roles))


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
    return times_fall(reading) or header.startswith("life")


def _limits(reading: Reading) -> tuple[str, str] | None:
    """The roles of the two ages between which each failure lies, if the table has them."""
    roles = set(reading.roles)
    if {"lower", "upper"} <= roles and "time" not in roles:
        return "lower", "upper"
    last_seen = "lower" in roles and word(reading.roles["lower"]).startswith("last")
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
    check_censoring_code(reading)
    count = _read_count(reading)
    lower = None
    calendar = None
    if limits := _limits(reading):
        times, kinds, lower = _read_between(reading, *limits)
    else:
        times, kinds, calendar = _read_ends(reading)
    entry = np.zeros(len(kinds))
    if "start" in reading.roles and reading.roles["start"] not in reading.used:
        entry = _read_entry(reading, calendar)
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
    if "install" not in roles and "start" in roles and holds_dates(reading.frame[time]):
        roles["install"] = roles.pop("start")
    install = read_install(reading)
    times = read_times(reading.table, time, reading.options, blanks=install is not None)
    unit_seconds = times.unit_seconds
    if unit_seconds is None:
        return times, kinds, None
    if install is None:
        raise InputError(
            f"Column `{time}` holds dates, so a life needs its start too. Pass {option('install')}."
        )
    reason = "the install date is unknown, and so is the unit's age."
    reading.table.refuse(np.isnan(install), roles["install"], reason)
    retired = read_retirement(reading)
    if retired is not None:
        scrapped = np.isnan(times.values) & ~np.isnan(retired)
        times = times._replace(values=np.where(scrapped, retired, times.values))
        kinds = np.where(scrapped, RETIRE, kinds)
    times, kinds = without_placeholders(reading, times, kinds)
    ages = (times.values - install) / unit_seconds
    reading.table.refuse(~(ages >= 0), time, "{} comes before the installation.")
    return Times(ages, times.unit), kinds, Calendar(install, unit_seconds)


def _read_between(reading: Reading, low: str, high: str) -> tuple[Times, np.ndarray, np.ndarray]:
    """The upper limits of interval-censored lives, their kinds, and their lower limits."""
    table = reading.table
    name = reading.need(high, "upper")
    column = table.frame[name]
    endless = column.cast(pl.String).str.to_lowercase().is_in(_INFINITIES).fill_null(False)
    finite = pl.when(~pl.lit(endless)).then(pl.lit(column))
    table.frame = table.frame.with_columns(finite.alias(name))
    upper = read_times(table, name, reading.options, blanks=True)
    lower_name = reading.need(low, "lower")
    lower = np.nan_to_num(read_times(table, lower_name, reading.options, blanks=True).values)
    if upper.unit_seconds is not None:
        raise InputError(f"Column `{name}` holds dates. The limits of a failure must be ages.")
    table.refuse(upper.values < lower, name, "{} is below the lower limit.")
    ends = np.where(np.isnan(upper.values), lower, upper.values)
    running = np.isnan(upper.values)
    if "event" in reading.roles:
        running |= ~np.isin(reading.kinds, [Kind.FAILURE, FOUND])
        left_censored = (reading.kinds == FOUND) & (lower == ends)  # given as one age
        lower = np.where(left_censored, 0.0, lower)
    kinds = np.where(running, Kind.END, np.where(ends == lower, Kind.FAILURE, FOUND))
    return upper._replace(values=ends), kinds, lower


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
