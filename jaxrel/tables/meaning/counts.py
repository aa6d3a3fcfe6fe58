"""Spare columns of whole numbers, which may say how many units or failures a row stands for."""

import numpy as np
from jaxtyping import Bool

from jaxrel.base.errors import Choice
from jaxrel.tables.content import Column
from jaxrel.tables.layouts.counts import evenly_spaced
from jaxrel.tables.log import Kind
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, choice, ignoring, weight_if
from jaxrel.tables.rows import FOUND
from jaxrel.tables.vocabulary import unit_in

# Survivors are counted in lots and failures one by one, so a column this many times larger on
# survivors is a count.
_LOT_RATIO = 3.0
_FEW = 3  # a count of failures comes down to this on some row,
_MANY = 100  # or stays below this
_FEWEST_PERIODS = 5


def passed_over_count(survey: Survey) -> Doubt | None:
    if survey.log is not None and "count" in survey.log.source.roles.values():
        return None
    failed = np.isin(survey.kinds, [Kind.FAILURE, FOUND])
    if survey.layout not in ("events", "lifetimes") or not failed.any():
        return None
    columns = [column for column in survey.spare if _may_count(survey, column, failed)]
    if not columns:
        return None
    columns.sort(
        key=lambda column: (hints.is_count(column), _in_lots(column, failed)), reverse=True
    )
    return Doubt(
        f"Column {columns[0]} looks like a count.",
        [rival for column in columns for rival in _counting(survey, column)],
        ignoring("Each row stands for one", columns),
        weight_if(_is_plain_count(survey, columns[0], failed)),
    )


def _may_count(survey: Survey, column: Column, failed: Bool[np.ndarray, " rows"]) -> bool:
    is_other = hints.describes(column) or hints.is_place(column) or unit_in(column.name)
    if is_other and not hints.is_count(column):
        return False
    if not column.is_whole or column.is_serial or column.filled[failed].mean() < 0.5:
        return False
    if hints.is_count(column):
        return True
    if survey.has_histories and survey.units.share_one(column.times):
        return False
    least = np.nanmin(column.times[failed], initial=np.inf)
    is_small = np.nanmax(column.times[failed], initial=0.0) < _MANY
    if "event" not in survey.roles:
        return least <= _FEW or (is_small and column.distinct < survey.size) or _by_period(survey)
    if survey.layout == "lifetimes":
        return least > 0 and (least <= _FEW or _in_lots(column, failed))
    return 0 < least <= _FEW and is_small and not (column.times[~failed] > 1).any()


def _in_lots(column: Column, failed: Bool[np.ndarray, " rows"]) -> bool:
    counts = np.nan_to_num(column.times)
    return bool(not failed.all() and counts[~failed].mean() > _LOT_RATIO * counts[failed].mean())


def _by_period(survey: Survey) -> bool:
    has_periods = "event" not in survey.roles and survey.size >= _FEWEST_PERIODS
    return has_periods and evenly_spaced(survey.reading)


def _is_plain_count(survey: Survey, column: Column, failed: Bool[np.ndarray, " rows"]) -> bool:
    if hints.is_variable(column):
        return False
    if survey.layout != "lifetimes":
        return hints.counts_failures(column) or _by_period(survey)
    fail_singly = 1 in column.times[failed] and column.distinct < survey.size
    return not failed.all() and (
        hints.is_count(column) or (fail_singly and _in_lots(column, failed))
    )


def _counting(survey: Survey, column: Column) -> list[Choice]:
    """What the column may count, the likeliest first."""

    def counting(what: str, **layout: str) -> Choice:
        return choice(f"{column} is the number of {what}.", **layout, count=column.name)

    as_lives = survey.layout == "lifetimes"
    like_units = counting("like units on each row", **({} if as_lives else {"layout": "lifetimes"}))
    at_once = counting("failures at once", layout="events")
    in_period = counting("failures in each period", layout="counts")
    in_all = counting("failures up to that age, for a unit a row", layout="totals")
    if "event" in survey.roles or "upper" in survey.roles:
        return [like_units if as_lives else at_once]
    if survey.has_histories or "stop" in survey.roles:
        return [in_period, at_once]
    if "system" in survey.roles:
        return [in_all, like_units]
    if _by_period(survey):
        return [in_period, at_once, in_all, like_units]
    return [in_all, like_units, in_period, at_once]
