"""Dates in their usual spellings."""

import numpy as np
import polars as pl

from jaxrel.base.errors import option
from jaxrel.tables.table import Table

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
MONTH_NUMBERS = {name[:n]: str(index + 1) for index, name in enumerate(_MONTHS) for n in (3, 4, len(name))}
_PART = r"[0-9]{1,4}|[a-z]{3,9}"
_BETWEEN = r"(?:st|nd|rd|th)?\s*[-/.,\s년年월月]\s*"
_PATTERN = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?P<a>{_PART}){_BETWEEN}(?P<b>{_PART}){_BETWEEN}(?P<c>[0-9]{{1,4}})[.일日]?"
    r"(?:(?:t|,?\s+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?\s*(?P<half>am|pm)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?)?$"
)
COMPACT = r"^((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])$"


_YEAR_MONTH = r"^((?:19|20)[0-9]{2})[-/](0?[1-9]|1[0-2])$"
_MONTH_YEAR = r"^(0?[1-9]|1[0-2]|[a-z]{3,9})[-/ ]((?:19|20)[0-9]{2})$"


def _with_day(text: pl.Series) -> pl.Series:
    """A bare month as its first day."""
    return text.str.replace(_YEAR_MONTH, "$1-$2-01").str.replace(_MONTH_YEAR, "$2-$1-01")


def are_months(text: pl.Series) -> bool:
    sample = text.drop_nulls().head(1000).str.to_lowercase()
    return bool((_with_day(sample) != sample).all())


def looks_like_dates(text: pl.Series) -> bool:
    sample = _with_day(text.drop_nulls().head(1000).str.to_lowercase())
    # 1.234.567 and 1 234 567 are numbers.
    dates = sample.str.contains(_PATTERN) & ~sample.str.contains(
        r"^[0-9]{1,3}([., ][0-9]{3}[., ][0-9]+|,[0-9]{2},[0-9]{3})$"
    )
    return 2 * int(dates.sum()) >= max(len(sample), 1)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970; NaN for a date that does not exist."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    first, following = (m.astype("M8[D]").astype(float) for m in (months, months + np.timedelta64(1, "M")))
    return np.where(valid & (day <= following - first), first + day - 1, np.nan)


def read_dates(table: Table, name: str, day_first: bool | None) -> np.ndarray:
    """A column of text as seconds since 1970."""
    column = table.frame[name].cast(pl.String)
    distinct = column.unique().sort()
    rows = (column.rank("dense") - 1).to_numpy()
    spelled = _with_day(distinct.str.to_lowercase()).str.replace(COMPACT, "$1-$2-$3")
    parts = spelled.str.extract_groups(_PATTERN).struct.unnest()

    def numbers(part: str) -> np.ndarray:
        return parts[part].replace(MONTH_NUMBERS).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()

    def matches(part: str, pattern: str) -> np.ndarray:
        return parts[part].str.contains(pattern).fill_null(False).to_numpy()

    a, b, c = map(numbers, "abc")
    year_first, short = matches("a", "^[0-9]{4}$"), matches("c", "^[0-9]{2}$")
    year = np.where(year_first, a, np.where(short, c + np.where(c < 70, 2000, 1900), c))
    by_day = _days(year, b, np.where(year_first, c, a))
    by_month = np.where(year_first | matches("b", "[a-z]"), by_day, _days(year, a, b))
    by_day = np.where(matches("a", "[a-z]"), by_month, by_day)

    hour, minute, second, zone, zone_minute = (
        np.nan_to_num(numbers(part)) for part in ("hour", "minute", "second", "zone", "zone_minute")
    )
    twelve = matches("half", "m")
    bad_clock = (hour > np.where(twelve, 12, 24)) | (minute > 59) | (second >= 61)
    hour = np.where(twelve, hour % 12 + 12 * matches("half", "pm"), hour)
    offset = np.where(matches("sign", "-"), -1, 1) * (3600 * zone + 60 * zone_minute)
    table.refuse(((np.isnan(by_day) & np.isnan(by_month)) | bad_clock)[rows], name, "{} is not a date.")

    if day_first is None and (by_day != by_month).any():
        day_only, month_only = np.isnan(by_month)[rows], np.isnan(by_day)[rows]
        if not (day_only.any() or month_only.any()):
            advice = "the dates read either way, {} among them. "
            advice += f"Pass {option('day_first', True)} or {option('day_first', False)}."
            table.refuse(np.arange(len(rows)) == (by_day != by_month)[rows].argmax(), name, advice)
        day_first = bool(day_only.sum() >= month_only.sum())
        table.notes.append(f"Read the dates {'day' if day_first else 'month'} first, as some of them require.")
    days = by_day if day_first else by_month
    table.refuse(np.isnan(days)[rows], name, f"{{}} is not a date with the {'day' if day_first else 'month'} first.")
    if (short & ~year_first).any():
        table.notes.append("Read the last two digits of each date as its year, from 1970 to 2069.")
    return (86400 * days + 3600 * hour + 60 * minute + second - offset)[rows]
