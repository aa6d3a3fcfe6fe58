"""Columns that say when a unit came into service, and when it left service or sight."""

import numpy as np
from jaxtyping import Float

from jaxrel.base.errors import InputError, counted, option
from jaxrel.tables.log import Kind
from jaxrel.tables.roles import ALL_FAILURES, Reading
from jaxrel.tables.rows import INSTALL, SEEN
from jaxrel.tables.times import Times, read_times
from jaxrel.tables.vocabulary import SECONDS


def _clock(reading: Reading) -> tuple[str, Times]:
    """The column that the others are set against, and its times."""
    name = reading.roles["lower" if "lower" in reading.used.values() else "time"]
    return name, read_times(reading.table.copy(), name, reading.options, blanks=True)


def read_install(reading: Reading) -> Float[np.ndarray, " rows"] | None:
    """The date of installation on each row, if the log is in dates and has a column of them."""
    if "install" not in reading.roles or INSTALL in reading.kinds:
        return None
    time, times = _clock(reading)
    if times.unit_seconds is None:
        if reading.named("install"):
            raise InputError(f"{option('install')} needs dates, but column `{time}` holds ages.")
        return None
    name = reading.need("install")
    if reading.column(name).holds_years and reading.column(time).is_dated:
        installed = _within_years(reading, name, times)
    else:
        installed = _install_dates(reading, name)
    _require_one_a_system(reading, name, installed, "the system's other install dates")
    return installed


def _require_one_a_system(
    reading: Reading, name: str, moments: Float[np.ndarray, " rows"], others: str
) -> None:
    if "system" in reading.roles:
        differs = moments < reading.systems.greatest(moments)
        reading.table.refuse(differs, name, f"{{}} differs from {others}.")


def _install_dates(reading: Reading, name: str) -> Float[np.ndarray, " rows"]:
    dates = read_times(reading.table, name, reading.options, blanks=True)
    if dates.unit_seconds is None:
        raise InputError(
            f"Column `{name}` must hold dates. "
            f"If it is no date of installation, pass {option('ignore', name)}."
        )
    if dates.placeholders.any():
        reading.table.notes.append(
            f"A date of 1900 or before in column `{name}` means that the install date is unknown."
        )
    return np.where(dates.placeholders, np.nan, dates.values)


def _within_years(reading: Reading, name: str, times: Times) -> Float[np.ndarray, " rows"]:
    """The middle of each year; or of the part of it before the system's first row."""
    years = reading.column(name).times
    opening = (np.nan_to_num(years) - 1970).astype("M8[Y]").astype("M8[s]").astype(float)
    opening[np.isnan(years)] = np.nan
    first_row = times.values
    if "system" in reading.roles:
        first_row = -reading.systems.greatest(-times.values)
    span = np.clip(np.fmin(first_row - opening, SECONDS["year"]), 0.0, None)
    reading.table.notes.append(
        f"Column `{name}` gives only the year, so each unit was taken as new in the middle of it."
    )
    return opening + SECONDS["day"] * np.floor(span / 2 / SECONDS["day"])


def read_retirement(reading: Reading) -> Float[np.ndarray, " rows"] | None:
    """The date on which each row's unit left service, if the log has a column of them."""
    if "retire" not in reading.roles:
        return None
    if not reading.named("retire") and not reading.column(reading.roles["retire"]).is_dated:
        return None
    return _beside_times(reading, reading.need("retire", "retirement"))


def read_exit(reading: Reading) -> Float[np.ndarray, " rows"] | None:
    """When each row's unit was last watched, if a column and not the events say so."""
    if "exit" not in reading.roles:
        return None
    name = reading.roles["exit"]
    alike = reading.column(name).is_dated == reading.column(reading.roles["time"]).is_dated
    if not reading.named("exit") and (Kind.END in reading.kinds or not alike):
        return None
    exits = _beside_times(reading, reading.need("exit"))
    _require_one_a_system(reading, name, exits, "the end of watch on the system's other rows")
    return exits


def _beside_times(reading: Reading, name: str) -> Float[np.ndarray, " rows"]:
    """A column on the same clock as the times, with NaN where it has no real value."""
    moments = read_times(reading.table, name, reading.options, blanks=True)
    time, times = _clock(reading)
    both_filled = not (np.isnan(moments.values).all() or np.isnan(times.values).all())
    if both_filled and (moments.unit_seconds is None) != (times.unit_seconds is None):
        raise InputError(f"Columns `{name}` and `{time}` must both hold ages, or both dates.")
    return np.where(moments.open_ended | moments.placeholders, np.nan, moments.values)


def without_placeholders(
    reading: Reading, times: Times, kinds: np.ndarray, until: float | None
) -> tuple[Times, np.ndarray]:
    """Give "still running" the date `until`, or the log's last real one; and make "unknown" NaN."""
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
    if running.any() and until is None:
        table.notes.append(
            f"{counted(int(running.sum()), 'row')} with no real end date: "
            "each was watched to the log's last date."
        )
    if times.placeholders.any():
        table.notes.append(
            f"The install date is unknown for {counted(int(times.placeholders.sum()), 'system')}: "
            "a date of 1900 or before stands for it."
        )
    last = times.values[real].max() if until is None else until
    values = np.where(real, times.values, np.where(running, last, np.nan))
    return times._replace(values=values), kinds
