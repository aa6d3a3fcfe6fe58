"""Dates in their usual spellings."""

import itertools
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxrel.base.errors import Choice, option
from jaxrel.tables.columns import as_text, encode
from jaxrel.tables.numbers import matches
from jaxrel.tables.table import Table

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
MONTH_NUMBERS = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTHS, 1)
    for length in (3, 4, len(name))
}
_PART = r"[0-9]{1,4}|[a-z]{3,9}"
_BETWEEN = r"(?:st|nd|rd|th)?\s*[-/.,\s년年월月]\s*"
# The groups a, b and c are the day, the month and the year, in an order yet to be settled.
_PATTERN = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?P<a>{_PART}){_BETWEEN}(?P<b>{_PART}){_BETWEEN}(?P<c>[0-9]{{1,4}})[.일日]?"
    r"(?:(?:t|,?\s+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?\s*(?P<half>am|pm)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?)?$"
)
COMPACT = r"^((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])$"
_ISO = r"^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}$"  # the usual spelling, which is read much sooner
_YEAR_MONTH = r"^((?:19|20)[0-9]{2})[-/](0?[1-9]|1[0-2])$"
_MONTH_YEAR = r"^(0?[1-9]|1[0-2]|[a-z]{3,9})[-/ ]((?:19|20)[0-9]{2})$"
# Such as 1.234.567 and 1 234 567, which `_PATTERN` matches too.
_GROUPED_NUMBER = r"^[0-9]{1,3}([., ][0-9]{3}[., ][0-9]+|,[0-9]{2},[0-9]{3})$"


_ORDERS = (
    Choice("The day comes first: 01/02 is 1 February.", {"day_first": True}),
    Choice("The month comes first: 01/02 is 2 January.", {"day_first": False}),
)


def _with_day(text: pl.Series) -> pl.Series:
    """A bare month as its first day."""
    return text.str.replace(_YEAR_MONTH, "$1-$2-01").str.replace(_MONTH_YEAR, "$2-$1-01")


def are_months(text: pl.Series) -> bool:
    sample = text.drop_nulls().head(1000).str.to_lowercase()
    return bool((_with_day(sample) != sample).all())


def looks_like_dates(text: pl.Series) -> bool:
    sample = _with_day(text.drop_nulls().head(1000).str.to_lowercase())
    dates = sample.str.contains(_PATTERN) & ~sample.str.contains(_GROUPED_NUMBER)
    return 2 * int(dates.sum()) >= max(len(sample), 1)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970; NaN for a date that does not exist."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    first = months.astype("M8[D]").astype(float)
    following = (months + np.timedelta64(1, "M")).astype("M8[D]").astype(float)
    return np.where(valid & (day <= following - first), first + day - 1, np.nan)


def _numbers(part: pl.Series) -> np.ndarray:
    plain = part.cast(pl.Float64, strict=False)
    if plain.count() == part.count() and plain.is_finite().all():
        return plain.to_numpy()
    digits = part.replace(MONTH_NUMBERS).str.replace(",", ".")
    return digits.cast(pl.Float64, strict=False).to_numpy()


class _Days(NamedTuple):
    """Days since 1970, with the day read first and with the month read first."""

    by_day: Float[np.ndarray, " dates"]
    by_month: Float[np.ndarray, " dates"]
    short_year: Bool[np.ndarray, " dates"]  # whether the year has only two digits


class _Clock(NamedTuple):
    hour: Float[np.ndarray, " dates"]
    minute: Float[np.ndarray, " dates"]
    second: Float[np.ndarray, " dates"]
    offset: Float[np.ndarray, " dates"]  # seconds ahead of UTC
    invalid: Bool[np.ndarray, " dates"]


def _read_days(parts: pl.DataFrame) -> _Days:
    a, b, c = (_numbers(parts[group]) for group in "abc")
    year_first = matches(parts["a"], "^[0-9]{4}$")
    short = matches(parts["c"], "^[0-9]{2}$")
    century = np.where(c < 70, 2000, 1900)
    year = np.where(year_first, a, np.where(short, c + century, c))
    by_day = _days(year, b, np.where(year_first, c, a))
    # A leading year, or a month's name, leaves only one reading.
    by_month = np.where(year_first | matches(parts["b"], "[a-z]"), by_day, _days(year, a, b))
    by_day = np.where(matches(parts["a"], "[a-z]"), by_month, by_day)
    return _Days(by_day, by_month, short & ~year_first)


def _read_clock(parts: pl.DataFrame) -> _Clock:
    groups = ("hour", "minute", "second", "zone", "zone_minute")
    hour, minute, second, zone, zone_minute = (np.nan_to_num(_numbers(parts[g])) for g in groups)
    twelve_hour = matches(parts["half"], "m")
    invalid = (hour > np.where(twelve_hour, 12, 24)) | (minute > 59) | (second >= 61)
    afternoon = np.where(matches(parts["half"], "pm"), 12, 0)
    hour = np.where(twelve_hour, hour % 12 + afternoon, hour)
    offset = np.where(matches(parts["sign"], "-"), -1, 1) * (3600 * zone + 60 * zone_minute)
    return _Clock(hour, minute, second, offset, invalid)


class _Dates(NamedTuple):
    """Seconds since 1970 by each order of day and month; NaN for a date that does not exist."""

    by_day: Float[np.ndarray, " rows"]
    by_month: Float[np.ndarray, " rows"]
    has_short_years: bool

    @property
    def day_first(self) -> bool | None:
        """The order that the dates require, by those that exist in only one of the two."""
        day_only = np.sum(np.isnan(self.by_month) & ~np.isnan(self.by_day))
        month_only = np.sum(np.isnan(self.by_day) & ~np.isnan(self.by_month))
        return bool(day_only >= month_only) if day_only or month_only else None


def _parse(column: pl.Series) -> _Dates:
    if column.dtype == pl.String and column.str.contains(_ISO).all():
        days = column.str.to_date("%Y-%m-%d", strict=False, cache=False).cast(pl.Float64).to_numpy()
        return _Dates(86400 * days, 86400 * days, has_short_years=False)
    rows, distinct = encode(as_text(column).fill_null(""), sort=False)
    spelled = _with_day(pl.Series(distinct, dtype=pl.String).str.to_lowercase())
    parts = spelled.str.replace(COMPACT, "$1-$2-$3").str.extract_groups(_PATTERN).struct.unnest()
    by_day, by_month, short_year = _read_days(parts)
    clock = _read_clock(parts)
    of_day = 3600 * clock.hour + 60 * clock.minute + clock.second - clock.offset
    of_day = np.where(clock.invalid, np.nan, of_day)
    seconds = [(86400 * days + of_day)[rows.astype(int)] for days in (by_day, by_month)]
    return _Dates(seconds[0], seconds[1], bool(short_year.any()))


def as_dates(column: pl.Series) -> Float[np.ndarray, " rows"]:
    """A quick reading, to tell what a column is: seconds since 1970, and NaN for any other cell."""
    if column.dtype in (pl.Date, pl.Datetime):
        return column.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6
    dates = _parse(column)
    return dates.by_month if dates.day_first is False else dates.by_day


def _infer_day_first(table: Table, name: str, dates: _Dates) -> bool:
    """Whether the day comes first, by these dates or else by the table's others."""
    others = (cells for cells in table.frame.select(pl.col(pl.String)) if looks_like_dates(cells))
    verdicts = (each.day_first for each in itertools.chain([dates], map(_parse, others)))
    day_first = table.inferred.get("day_first") if dates.day_first is None else dates.day_first
    if day_first is None:
        day_first = next((verdict for verdict in verdicts if verdict is not None), None)
    if day_first is None:
        advice = "the dates read either way, {} among them. "
        advice += f"Pass {option('day_first', True)} or {option('day_first', False)}."
        first = np.arange(len(dates.by_day)) == (dates.by_day != dates.by_month).argmax()
        table.refuse(first, name, advice, _ORDERS)
    table.inferred["day_first"] = day_first
    table.notes.append(
        f"Read the dates {'day' if day_first else 'month'} first, as some of them require."
    )
    return bool(day_first)


def read_dates(table: Table, name: str, day_first: bool | None) -> Float[np.ndarray, " rows"]:
    """A column of text as seconds since 1970."""
    dates = _parse(table.frame[name])
    table.refuse(np.isnan(dates.by_day) & np.isnan(dates.by_month), name, "{} is not a date.")
    if day_first is None and (dates.by_day != dates.by_month).any():
        day_first = _infer_day_first(table, name, dates)
    seconds = dates.by_day if day_first else dates.by_month
    first = "day" if day_first else "month"
    table.refuse(np.isnan(seconds), name, f"{{}} is not a date with the {first} first.")
    if dates.has_short_years:
        table.notes.append("Read the last two digits of each date as its year, from 1970 to 2069.")
    return seconds
