"""A row is a stretch from start to stop, and whether it ended in a failure."""

import dataclasses

import numpy as np

from jaxrel.base.errors import InputError, option
from jaxrel.tables.assembly import assemble_stretches
from jaxrel.tables.layouts.service import read_install
from jaxrel.tables.log import Calendar, Kind, Log
from jaxrel.tables.roles import Reading
from jaxrel.tables.rows import FOUND, INSTALL, SEEN, Rows
from jaxrel.tables.times import read_times
from jaxrel.tables.vocabulary import PERIOD_HEADERS, word

# Headers of times that give way to a start and a stop.
_WEAK_TIMES = ("age", "t", "duration", *PERIOD_HEADERS)


def has_stretches(reading: Reading) -> bool:
    """Whether a start and a stop give the times, and not some other column."""
    roles = reading.roles
    if not {"start", "stop"} <= set(roles) or reading.named("time"):
        return False
    if "time" not in roles or word(roles["time"]) in _WEAK_TIMES:
        return True
    times, starts, stops = map(reading.numbers, ("time", "start", "stop"))
    if times is None or starts is None or stops is None:
        return False
    return bool(np.allclose(times, stops - starts) or np.allclose(times, stops))


def suits(reading: Reading) -> bool:
    if "event" not in reading.roles:
        return False
    if has_stretches(reading):
        return True
    starts, stops = reading.numbers("start"), reading.numbers("time")
    if starts is None or stops is None or len(starts) < 2:
        return False
    takes_up_from_last = starts[1:] == stops[:-1]
    return bool(np.mean(takes_up_from_last) > 0.25)


def read_stretches(reading: Reading, kinds: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Rows at the ages of the stops, and the ages of the starts."""
    table = reading.table
    options = reading.options
    if options.gaps or options.merge_within is not None:
        raise InputError(
            f"{option('gaps')} and {option('merge_within')} need failure times, "
            "not stretches or counts."
        )
    stop_role = "stop" if "stop" in reading.roles and not reading.named("time") else "time"
    stop = read_times(table, reading.need(stop_role, "stop"), options)
    start = read_times(table, reading.need("start"), options)
    if (start.unit_seconds is None) != (stop.unit_seconds is None):
        raise InputError("The start and the stop must both be ages, or both dates.")
    install = None
    if reading.named("install"):
        reading.roles["time"] = reading.roles[stop_role]
        install = read_install(reading)
    rows = reading.rows(stop, kinds)
    return rows, as_ages(rows, start.values, stop.unit_seconds, install)


def as_ages(
    rows: Rows, start: np.ndarray, unit_seconds: float | None, install: np.ndarray | None = None
) -> np.ndarray:
    """Count dated rows, and their starts, from each system's `install` or else its first start."""
    if unit_seconds is None:
        return start
    births = np.full(rows.system.max() + 1, np.inf)
    np.minimum.at(births, rows.system, start)
    if install is None:
        rows.notes.append("Age zero is the start of each system's first row.")
    else:
        rows.refuse(start < install, "{} has a stretch before its installation.")
        np.fmin.at(births, rows.system, install)
    rows.source = dataclasses.replace(rows.source, calendar=Calendar(births, unit_seconds))
    rows.time = (rows.time - births[rows.system]) / unit_seconds
    return (start - births[rows.system]) / unit_seconds


def read(reading: Reading) -> Log:
    kinds = np.where(np.isin(reading.kinds, [SEEN, Kind.SPLIT]), Kind.END, reading.kinds)
    foreign = np.isin(kinds, [INSTALL, Kind.START, FOUND])
    reading.table.refuse(foreign, reading.roles.get("event", ""), "{} cannot end a stretch.")
    return assemble_stretches(*read_stretches(reading, kinds))
