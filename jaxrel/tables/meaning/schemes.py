"""The ways in which a table's numbers and dates could tell the time, ranked by their signs."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.base.errors import Choice, quoted
from jaxrel.tables.content import Column
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import LEAD, Survey, choice
from jaxrel.tables.meaning.units import MOST_EVENT_VALUES, likely_units
from jaxrel.tables.patterns import (
    HINT,
    NEARLY_ALL,
    PROOF,
    Groups,
    are_brief,
    below_evidence,
    closing_evidence,
    grows_with,
    mostly_rise,
    trend_evidence,
)
from jaxrel.tables.rows import INSTALL

# What a sign adds to the score of a reading.
_SLIGHT = LEAD / 2
_PLAIN = LEAD
_STRONG = 1.5 * LEAD
_DECISIVE = 2 * LEAD
_SMALL_NUMBER = 30  # whole numbers up to this are likelier counts than ages
_ALL_NINES = re.compile(r"9{3,}(\.9*)?")
# A marker is so many times the next largest bound: if it is all nines, and if it is not.
_APART = 2.0
_FAR_APART = 10.0


class Scheme(NamedTuple):
    score: float
    reading: Choice


def schemes(survey: Survey) -> list[Scheme]:
    """Every way to tell the time that the content allows, the likeliest first."""
    units = likely_units(survey)
    columns = [column for column in survey.measured if column.name != survey.roles.get("exit")]
    scores = {column: _score(survey, units, column) for column in columns}
    found = list(_Search(survey, units, scores, installed="install" in survey.roles).among(columns))
    after_install = _Search(survey, units, scores, installed=True)
    for install in filter(lambda column: _could_be_install(survey, column), columns):
        later = [c for c in columns if c is not install and c.is_dated and install.precedes(c)]
        found += [_with_install(scheme, install) for scheme in after_install.among(later)]
    possible = [scheme for scheme in found if np.isfinite(scheme.score)]
    return sorted(possible, key=lambda scheme: -scheme.score)


def _could_be_install(survey: Survey, column: Column) -> bool:
    if "install" in survey.roles or INSTALL in survey.kinds or not column.may_be_install:
        return False
    is_own = not survey.has_histories or survey.units.share_one(column.times)
    return is_own and column.filled.mean() > 0.5


def _with_install(scheme: Scheme, install: Column) -> Scheme:
    meaning = f"{install} is when each unit was new. {scheme.reading.meaning}"
    reading = Choice(meaning, {"install": install.name, **scheme.reading.options})
    return Scheme(scheme.score + _STRONG + _PLAIN * hints.is_install(install), reading)


def _score(survey: Survey, units: Groups, column: Column) -> float:
    """The signs that a column holds the times of the events. It is -inf if it cannot."""
    score = _header_score(survey, column) + _STRONG * _peaks_at_ends(survey, units, column)
    if column.is_serial:
        score -= _STRONG
    elif column.is_whole and (column.distinct <= 2 or column.known.max() <= _SMALL_NUMBER):
        score -= _PLAIN
    if units.count == 1 or units.are_single_rows:
        return score + _SLIGHT * column.is_dated
    if units.share_one(column.times):
        return -np.inf
    steps = units.steps(column.times)
    if trend_evidence(steps) >= PROOF and not column.is_serial:
        score += _PLAIN
    outlasts_ends = survey.has_histories and not units.close_with(survey.ended, column.times)
    if outlasts_ends and not mostly_rise(steps):  # which a meter that restarts would
        score -= _STRONG
    calendars = [c for c in survey.measured if c.is_dated and not units.share_one(c.times)]
    if calendars:
        # An age grows as the dates pass, and is then as good a clock as they are.
        is_clock = column.is_dated or grows_with(units, column.times, calendars[0].times)
        score += _PLAIN if is_clock else -_STRONG
    return score


def _header_score(survey: Survey, column: Column) -> float:
    if column.name in (*survey.reading.claims.get("time", ()), survey.roles.get("time")):
        return _STRONG
    if hints.describes(column) or hints.is_reference(column):
        return -_STRONG
    return _PLAIN * hints.is_time(column)


def _peaks_at_ends(survey: Survey, units: Groups, column: Column) -> bool:
    """Whether the column is greatest on the rows that end a history, or on those of one event."""
    event = survey.column("event")
    endings = [survey.ended]
    if not survey.ended.any() and event is not None and event.distinct <= MOST_EVENT_VALUES:
        endings = list(map(event.rows_with, event.values))
    return any(closing_evidence(units, rows, column.times) >= HINT for rows in endings)


def open_marker(low: Column, high: Column) -> str | None:
    """The one value that stands among upper bounds for "it has not failed"."""
    upper = high.times
    odd = high.filled & ~(upper >= low.times) & ~(np.isnan(low.times) & (upper > 0))
    if high.is_numeric:
        odd |= upper <= 0
    if not odd.any() and high.is_numeric and high.distinct > 2:
        odd = _far_beyond(upper)
    markers = [high.values[code] for code in np.unique(high.codes[odd])]
    if len(markers) != 1:
        return None
    value = upper[odd.argmax()]
    # A bound that is merely too low is a slip, and so is text with a digit, or a sheet's error.
    if np.isnan(value):
        return None if re.search(r"[#\d]", markers[0]) else markers[0]
    return None if value > 0 and (upper < low.times).any() else markers[0]


def stands_apart(values: Float[np.ndarray, " rows"], ratio: float = _APART) -> bool:
    """Whether the greatest value is so many times the next."""
    greatest = np.nanmax(values)
    return bool(greatest > ratio * np.nanmax(values[values < greatest], initial=0.0))


def _far_beyond(values: Float[np.ndarray, " rows"]) -> np.ndarray:
    """The rows of the greatest value, if that is all nines or out of all proportion."""
    rows = values == np.nanmax(values)
    is_repeated = rows.sum() > 1
    if _ALL_NINES.fullmatch(f"{np.nanmax(values):.12g}"):
        return rows & (is_repeated or stands_apart(values))
    return rows & (is_repeated and stands_apart(values, _FAR_APART))


@dataclasses.dataclass
class _Search:
    survey: Survey
    units: Groups
    scores: dict[Column, float]
    installed: bool  # whether a column of install dates is at hand

    def among(self, columns: list[Column]) -> Iterator[Scheme]:
        for column in columns:
            yield from self._alone(column)
        for low, high in itertools.permutations(columns, 2):
            if low.is_dated == high.is_dated and not (low.times < 0).any():
                base = self._pair_score(low, high)
                yield from (Scheme(base + s.score, s.reading) for s in self._together(low, high))

    def _alone(self, column: Column) -> Iterator[Scheme]:
        """A few flawed cells do not rule a column out: they are refused when it is read."""
        has_open_ends = "exit" in self.survey.roles or (self.installed and column.is_dated)
        sound = column.times >= 0 if column.is_numeric else column.filled
        if has_open_ends or sound.mean() >= NEARLY_ALL:
            meaning = f"{column} says when each event came."
            if has_open_ends and not column.filled.all():
                meaning += " A blank is a unit that still runs."
            yield Scheme(self.scores[column], choice(meaning, time=column.name))

    def _pair_score(self, low: Column, high: Column) -> float:
        """A column that is unlike a time spoils a pair. One that a unit's rows share does not."""
        scores = [self.scores[low], self.scores[high]]
        flaws = [score for score in scores if -np.inf < score < 0]
        score = max(scores) + 2 * min(flaws, default=0.0)
        # With one row a unit, the earlier of two dates may as well be the start of its life.
        may_be_install = low.is_dated and low.filled.all() and not self.survey.has_histories
        is_guessed = self.installed and "install" not in self.survey.roles
        return score - _STRONG * (may_be_install and is_guessed)

    def _together(self, low: Column, high: Column) -> Iterator[Scheme]:
        """The readings in which one column never passes the other."""
        survey = self.survey
        marker = open_marker(low, high)
        first = low.times
        second = high.times
        if marker is not None:
            second = np.where(high.rows_with(marker), np.nan, second)
        both = ~np.isnan(first + second)
        meaning = f"{low} is when a unit failed, if it did; and {high} when its watch ended."
        with_exit = choice(meaning, time=low.name, exit=high.name)
        if not both.any() and (low.filled | high.filled).all() and marker is None:
            yield Scheme(_STRONG, with_exit)
        if not both.any() or (first > second).any():
            return
        paired = _STRONG * (low.is_dated or below_evidence(first, second) >= HINT)
        is_open = bool(np.isnan(second).any())
        is_full = not is_open and low.filled.all()
        if is_full and are_brief(self.units, first, second):
            yield Scheme(paired + _PLAIN, outage(low, high))
        if not is_open and self._is_own(second):
            # Those that never failed were watched as long as the others took to fail.
            ends = second[~low.filled]
            outlived = len(ends) > 0 and np.median(ends) >= np.median(first[both])
            yield Scheme(
                _DECISIVE if survey.has_histories or outlived else paired - _PLAIN, with_exit
            )
        if is_full and low.is_numeric and self._is_own(first):
            meaning = f"Each unit was watched from the age in {low}. {high} holds the events' ages."
            yield Scheme(paired, choice(meaning, entry=low.name, time=high.name))
        has_ages = low.is_numeric or self.installed
        are_bounds = (first < second).any() and np.ptp(second[both]) > 0
        if has_ages and are_bounds and not survey.has_histories:
            yield Scheme(_DECISIVE if is_open else paired, bounds(low, high, marker))

    def _is_own(self, values: Float[np.ndarray, " rows"]) -> bool:
        return not self.survey.has_histories or self.units.share_one(values)


def outage(start: Column, stop: Column) -> Choice:
    meaning = f"Each row is a stop that began at {start} and was over at {stop}."
    return choice(meaning, time=start.name, ignore=stop.name)


def bounds(low: Column, high: Column, marker: str | None = None, **options: object) -> Choice:
    meaning = f"Each unit was sound at {low} and had failed by {high}."
    if marker is not None or not high.filled.all():
        meaning += f" Where that is {quoted(marker or '')}, it still ran."
    ends = [] if marker is None else [marker]
    return choice(meaning, lower=low.name, upper=high.name, end=ends, **options)
