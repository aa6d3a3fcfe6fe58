"""Arrangements of counts by period."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxrel.base.errors import listing
from jaxrel.tables.columns import as_text
from jaxrel.tables.content import are_counts
from jaxrel.tables.dates import MONTH_NUMBERS, are_months, looks_like_dates
from jaxrel.tables.numbers import as_numbers, without_blanks
from jaxrel.tables.options import Options
from jaxrel.tables.reshapes.reshaped import Reshaped, column_among, stacked
from jaxrel.tables.table import Table
from jaxrel.tables.tidying import is_total, skip_totals
from jaxrel.tables.times import holds_dates
from jaxrel.tables.vocabulary import (
    COVARIATE_HEADERS,
    HEADERS,
    PERIOD_HEADERS,
    any_header,
    folded,
    stem,
    word,
)

_YEAR = r"^(19|20)[0-9]{2}$"
_NUMBERED_PERIOD = re.compile(r"(day|week|wk|month|quarter|q|year|period)\W*([0-9]+)")
_UNITS = {name: f"{name}s" for name in ("day", "week", "month", "quarter", "year", "period")}
_UNITS |= {"wk": "weeks", "q": "quarters"}
_FEWEST_PERIODS = 3
_BLANKS_NOTE = " A blank is no failure."


def split_dates(table: Table, options: Options) -> Reshaped | None:
    """A date kept as a year, a month and perhaps a day."""
    year, month, day = (column_among(table, (name,)) for name in ("year", "month", "day"))
    other_times = set(any_header("time")) - set(PERIOD_HEADERS)
    if year is None or month is None or column_among(table, other_times):
        return None
    years = as_text(table.frame[year])
    months = as_text(table.frame[month]).str.to_lowercase().replace(MONTH_NUMBERS)
    if not (years.str.contains(_YEAR).all() and months.str.contains("^(0?[1-9]|1[0-2])$").all()):
        return None
    names = [year, month]
    parts = [years, months]
    if day is not None:
        names.append(day)
        parts.append(as_text(table.frame[day]))
    dates = pl.select(date=pl.concat_str(parts, separator="-"))
    table.notes.append(f"Joined {listing(names)} into one date.")
    return Reshaped(dataclasses.replace(table, frame=dates.hstack(table.frame.drop(names))))


def periods_across(table: Table, options: Options) -> Reshaped | None:
    """A row is a system, with a column of failures for each period."""
    system, *names = [name for name in table.frame.columns if not is_total(name)] or [""]
    if len(names) < _FEWEST_PERIODS or holds_dates(table.frame[system]):
        return None
    if not _hold_counts(table, names):
        return None
    periods, unit = _periods(names)
    if periods is None:
        return None
    skip_totals(table, system)
    frames = [
        _long(table, pl.col(system), pl.lit(period), name)
        for name, period in zip(names, periods, strict=True)
    ]
    note = f"Read columns `{names[0]}` to `{names[-1]}` as the failures in each period."
    note += _BLANKS_NOTE
    return Reshaped(dataclasses.replace(stacked(table, frames, note), unit=unit), "counts")


def systems_across(table: Table, options: Options) -> Reshaped | None:
    """A row is a period, with a column of failures for each system."""
    period, *names = [name for name in table.frame.columns if not is_total(name)] or [""]
    stems = {stem(name) for name in names}
    if len(names) < 2 or len(stems) > 1 or looks_like_dates(pl.Series(names)):
        return None
    other_roles = set(any_header(*HEADERS)) - set(any_header("system"))
    if stems & other_roles:
        return None
    labels = table.frame[period]
    is_period = word(period) in PERIOD_HEADERS or (labels.dtype == pl.String and are_months(labels))
    if not is_period or COVARIATE_HEADERS.fullmatch(word(names[0])):
        return None
    if not _hold_counts(table, names) or not labels.is_unique().all():
        return None
    skip_totals(table, period)
    cells = as_text(table.frame[period]).fill_null("")
    periods, unit = _periods(cells.to_list())
    marks = pl.lit(cells if periods is None else pl.Series(periods))
    frames = [_long(table, pl.lit(name), marks, name) for name in names]
    note = f"Read {listing(names)} as systems, with their failures in each period.{_BLANKS_NOTE}"
    unit = unit or _UNITS.get(word(period))
    return Reshaped(dataclasses.replace(stacked(table, frames, note), unit=unit), "counts")


def _long(table: Table, system: pl.Expr, period: pl.Expr, name: str) -> pl.DataFrame:
    """One column of counts as rows of system, period and failures."""
    failures = without_blanks(table.frame[name].cast(pl.String)).fill_null("0")
    frame = table.frame.with_columns(system=system, period=period, failures=failures)
    return frame["system", "period", "failures"]


def _hold_counts(table: Table, names: Sequence[str]) -> bool:
    columns = (as_numbers(table.frame[name]) for name in names)
    return all(values is not None and are_counts(np.nan_to_num(values)) for values in columns)


def _periods(labels: Sequence[str]) -> tuple[list[str] | None, str | None]:
    """The labels of periods as dates or as numbers, and the unit of the numbers."""
    plain = [folded(label) for label in labels]
    if all(re.match(_YEAR, label) for label in plain):
        return plain, "years"
    if all(looks_like_dates(pl.Series([label])) for label in plain):
        return list(labels), None
    if all(label in MONTH_NUMBERS for label in plain):
        steps = np.diff([int(MONTH_NUMBERS[label]) for label in plain]) % 12
        return [str(number) for number in np.cumsum([1, *steps])], "months"
    numbered = [_NUMBERED_PERIOD.fullmatch(label) for label in plain]
    if all(numbered) and (matches := list(filter(None, numbered))):
        return [match[2] for match in matches], _UNITS[matches[0][1]]
    return None, None
