"""Dates in their usual spellings."""

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxrel.base.errors import option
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
_YEAR_MONTH = r"^((?:19|20)[0-9]{2})[-/](0?[1-9]|1[0-2])$"
_MONTH_YEAR = r"^(0?[1-9]|1[0-2]|[a-z]{3,9})[-/ ]((?:19|20)[0-9]{2})$"
# Such as 1.234.567 and 1 234 567, which `_PATTERN` matches too.
_GROUPED_NUMBER = r"^[0-9]{1,3}([., ][0-9]{3}[., ][0-9]+|,[0-9]{2},[0-9]{3})$"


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


def _infer_day_first(table: Table, name: str, by_day: np.ndarray, by_month: np.ndarray) -> bool:
    """Whether the day comes first, by the dates that exist in only one of the two readings."""
    day_only = np.isnan(by_month)
    month_only = np.isnan(by_day)
    if not (day_only.any() or month_only.any()):
        advice = "the dates read either way, {} among them. "
        advice += f"Pass {option('day_first', True)} or {option('day_first', False)}."
        table.refuse(np.arange(len(by_day)) == (by_day != by_month).argmax(), name, advice)
    day_first = bool(day_only.sum() >= month_only.sum())
    first = "day" if day_first else "month"
    table.notes.append(f"Read the dates {first} first, as some of them require.")
    return day_first


def read_dates(table: Table, name: str, day_first: bool | None) -> Float[np.ndarray, " rows"]:
    """A column of text as seconds since 1970."""
    column = table.frame[name].cast(pl.String)
    distinct = column.unique().sort()
    rows = (column.rank("dense") - 1).to_numpy()  # each row's place among the distinct dates
    spelled = _with_day(distinct.str.to_lowercase()).str.replace(COMPACT, "$1-$2-$3")
    parts = spelled.str.extract_groups(_PATTERN).struct.unnest()
    by_day, by_month, short_year = _read_days(parts)
    clock = _read_clock(parts)
    invalid = (np.isnan(by_day) & np.isnan(by_month)) | clock.invalid
    table.refuse(invalid[rows], name, "{} is not a date.")

    if day_first is None and (by_day != by_month).any():
        day_first = _infer_day_first(table, name, by_day[rows], by_month[rows])
    days = by_day if day_first else by_month
    first = "day" if day_first else "month"
    table.refuse(np.isnan(days)[rows], name, f"{{}} is not a date with the {first} first.")
    if short_year.any():
        table.notes.append("Read the last two digits of each date as its year, from 1970 to 2069.")
    seconds = 86400 * days + 3600 * clock.hour + 60 * clock.minute + clock.second - clock.offset
    return seconds[rows]
