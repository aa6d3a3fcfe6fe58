"""Columns of ages and of dates."""

import dataclasses
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxrel.base.errors import Choice, InputError, listing, option
from jaxrel.tables.columns import as_text
from jaxrel.tables.dates import COMPACT, are_months, looks_like_dates, read_dates
from jaxrel.tables.numbers import read_numbers, without_blanks
from jaxrel.tables.options import Moment, Options
from jaxrel.tables.table import Table, from_frame
from jaxrel.tables.vocabulary import (
    DATE_HEADERS,
    HEADERS,
    SECONDS,
    UNIT_WORDS,
    folded,
    unit_in,
    word,
)

_CLOCK = r"^([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?$"
_TIME_OF_DAY = r"^([01]?[0-9]|2[0-3]):[0-5][0-9]"
_WITH_UNIT = r"^([0-9][0-9.,' ]*?)\s*([A-Za-z]+)\.?$"
_SPREADSHEET_DATES = (15_000, 80_000)
CALENDAR_YEARS = (1900, 2100)
_FEWEST_COMPACT = 3  # different numbers that all spell a date, for that to be no accident
_DAY = SECONDS["day"]
# Exports write such dates for "still running" and for "unknown".
_FAR_FUTURE = np.datetime64("2099-12-31", "s").astype(float)
_FAR_PAST = np.datetime64("1900-01-03", "s").astype(float)


class Times(NamedTuple):
    values: Float[np.ndarray, " rows"]  # ages; or dates, as seconds since 1970. NaN for a blank.
    unit: str | None
    unit_seconds: float | None = None  # in one unit of age, if these are dates

    @property
    def open_ended(self) -> Bool[np.ndarray, " rows"]:
        """Which dates stand for "still running"."""
        return (self.values >= _FAR_FUTURE) & (self.unit_seconds is not None)

    @property
    def placeholders(self) -> Bool[np.ndarray, " rows"]:
        """Which dates stand for "unknown"."""
        return (self.values < _FAR_PAST) & (self.unit_seconds is not None)


def is_date_header(name: str) -> bool:
    header = word(name)
    return header in DATE_HEADERS or header.endswith("date") or header in HEADERS["install"][0]


def holds_dates(column: pl.Series) -> bool:
    if column.dtype == pl.String:
        return looks_like_dates(column)
    return column.dtype in (pl.Date, pl.Datetime)


def is_compact(column: pl.Series) -> bool:
    """Whether the cells are dates with year, month and day run together, as in 20190314."""
    if not (column.dtype == pl.String or column.dtype.is_numeric()):
        return False
    sample = as_text(column.drop_nulls().head(1000))
    if is_date_header(column.name):
        return len(sample) > 0 and bool(sample.str.contains(COMPACT).all())
    enough = sample.n_unique() >= _FEWEST_COMPACT and unit_in(column.name) in (None, "days")
    return enough and bool(sample.str.contains(COMPACT).all())


def with_date(table: Table, time: str, taken: Collection[str]) -> str:
    """The column of times, once a time of day has been joined to the date beside it."""
    free = [name for name in table.frame.columns if name not in [time, *taken]]
    dates = [name for name in free if word(name) in DATE_HEADERS]
    typed = table.frame[time].dtype in (pl.Date, pl.Datetime, pl.Duration)
    if not dates or word(time) in DATE_HEADERS or typed:
        return time
    date = dates[0]
    clock = as_text(table.frame[time])
    if clock.str.contains(_TIME_OF_DAY).all():
        day = as_text(table.frame[date]).str.replace(r"[ T]00:00:00(\.0+)?$", "")
        joined = pl.select(pl.concat_str(day, clock, separator=" ", ignore_nulls=True)).to_series()
        table.frame = table.frame.with_columns(joined.alias(date)).drop(time)
        table.notes.append(f"Joined the time of day in column `{time}` to the date in `{date}`.")
        return date
    if clock.str.contains(r"^0[0-9][0-5][0-9]$").any():
        raise InputError(
            f"Column `{time}` looks like a time of day. "
            f"Pass {option('time', date)}, or {option('time', time)}.",
            [
                Choice(f"The dates in `{date}` tell the time.", {"time": date}),
                Choice(f"`{time}` holds ages.", {"time": time, "ignore": date}),
            ],
        )
    table.notes.append(
        f"Took the ages from column `{time}`, not from `{date}`. "
        f"Otherwise pass {option('time', date)}."
    )
    return time


def read_times(table: Table, name: str, options: Options, *, blanks: bool = False) -> Times:
    """A column of ages or of dates. A blank is an error, unless `blanks` allows it."""
    missing = without_blanks(table.frame[name]).is_null().to_numpy()
    if not missing.any():
        return _read_filled(table, name, options)
    if not blanks:
        table.refuse(missing, name, "the time is missing.")
    values = np.full(len(missing), np.nan)
    if missing.all():
        return Times(values, options.unit)
    filled = dataclasses.replace(table)
    filled.keep(~missing)
    times = _read_filled(filled, name, options)
    values[~missing] = times.values
    return times._replace(values=values)


def read_moment(name: str, given: Moment, options: Options, *, dated: bool) -> float:
    """The date or the age that an option gives, on the clock of a log that is `dated` or not."""
    text = str(given)
    if dated and re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text):
        # A year or a month begins on its first day, and ends on its last.
        period = np.datetime64(text)
        following = period + np.timedelta64(1, "M" if "-" in text else "Y")
        last_day = following - np.timedelta64(1, "D")
        text = str(last_day if name == "until" else period.astype("M8[D]"))
    table = from_frame({"date" if dated else "age": [text]})
    plain = Options(day_first=options.day_first, decimal=options.decimal)
    wanted = "a date such as 2019-01-31" if dated else "an age, as the log's times are"
    try:
        moment = read_times(table, table.frame.columns[0], plain)
    except InputError:
        moment = None
    if moment is None or (moment.unit_seconds is not None) != dated:
        raise InputError(f"{option(name)} must be {wanted}, not {listing([given])}.")
    return float(moment.values[0])


def _read_filled(table: Table, name: str, options: Options) -> Times:
    column = table.frame[name]
    if column.dtype == pl.Boolean:
        raise InputError(f"Column `{name}` holds true and false, not times.")
    if column.dtype == pl.String and column.str.contains(_CLOCK).all():
        unit = options.unit or "hours"
        table.notes.append(f"Read column `{name}` as hours and minutes of age, in {unit}.")
        parts = column.str.extract_groups(_CLOCK).struct.unnest()
        seconds = parts.cast(pl.Float64).fill_null(0.0).to_numpy() @ [3600, 60, 1]
        return Times(seconds / _seconds(unit), unit)
    if column.dtype == pl.Duration:
        unit = options.unit or "days"
        return Times(column.dt.total_microseconds().to_numpy() / 1e6 / _seconds(unit), unit)
    if column.dtype in (pl.Date, pl.Datetime):
        return _dates(column.dt.epoch("us").to_numpy() / 1e6, options.unit or "days")
    if holds_dates(column) or (is_compact(column) and _may_be_dates(options)):
        if are_months(as_text(column)):
            table.notes.append(
                f"Column `{name}` gives only the month, so each date was taken as its first day."
            )
        return _dates(read_dates(table, name, options.day_first), options.unit or "days")
    return _read_numeric(table, name, options)


def _may_be_dates(options: Options) -> bool:
    is_time = folded(options.unit or "days").removesuffix("s") in SECONDS
    return is_time and options.dates is not False


def _read_numeric(table: Table, name: str, options: Options) -> Times:
    table, written = _without_unit(table, name)
    values = read_numbers(table, name, options.decimal)
    table.refuse(values < 0, name, "{} is negative, and a time cannot be.")
    dated = is_date_header(name) if options.dates is None else options.dates
    if dated and _lie_within(values, _SPREADSHEET_DATES):
        table.notes.append(f"Read the numbers in column `{name}` as spreadsheet dates.")
        return _dates((values - table.epoch) * _DAY, options.unit or "days")
    unit = written or table.unit or unit_in(name)
    in_years = dated or UNIT_WORDS.get(folded(unit or options.unit or "")) == "years"
    if _lie_within(values, CALENDAR_YEARS) and in_years and options.dates is not False:
        table.notes.append(f"Read the numbers in column `{name}` as calendar years.")
        return _dates((values - 1970) * SECONDS["year"], options.unit or "years")
    if dated:
        table.notes.append(f"Column `{name}` holds numbers, not dates, so they were read as ages.")
    return Times(values, options.unit or unit)


def _without_unit(table: Table, name: str) -> tuple[Table, str | None]:
    """The table with the unit taken off each cell of a column, as in `210 h`; and that unit."""
    column = table.frame[name]
    if column.dtype != pl.String or not column.str.contains(_WITH_UNIT).all():
        return table, None
    written = column.str.extract(_WITH_UNIT, 2).str.to_lowercase()
    units = written.replace_strict(UNIT_WORDS, default=None)
    if units.null_count():
        return table, None
    unit = units[0]
    table.refuse(units != unit, name, f"{{}} is not in {unit}, as the first row is. Use one unit.")
    frame = table.frame.with_columns(column.str.extract(_WITH_UNIT, 1))
    return dataclasses.replace(table, frame=frame), unit


def _lie_within(values: np.ndarray, limits: tuple[int, int]) -> bool:
    low, high = limits
    return bool(len(values) and values.min() >= low and values.max() < high)


def _dates(seconds: np.ndarray, unit: str) -> Times:
    return Times(seconds, unit, _seconds(unit))


def _seconds(unit: str) -> float:
    if (singular := folded(unit).removesuffix("s")) not in SECONDS:
        known = listing(f"{name}s" for name in SECONDS)
        raise InputError(f"With dates, {option('unit')} must be one of {known}, not `{unit}`.")
    return SECONDS[singular]
