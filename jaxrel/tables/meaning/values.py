"""What each value of the event column means."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from jaxrel.base.errors import Choice, listing
from jaxrel.tables.content import Column
from jaxrel.tables.kinds import MEANINGS, flag_words, unknown_event
from jaxrel.tables.log import Kind
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, Weight, choice, proof
from jaxrel.tables.meaning.units import MOST_EVENT_VALUES, likely_units
from jaxrel.tables.patterns import NEARLY_ALL, PROOF, closing_evidence, mostly_rise
from jaxrel.tables.rows import SEEN
from jaxrel.tables.vocabulary import letters

Meanings: TypeAlias = dict[str, str]  # for each value, one of the keys below
# By the option that names it. A row to `skip` only shows that its unit was there.
_IN_WORDS = {
    "failure": "a failure",
    "end": "a unit that still ran",
    "pm": "preventive maintenance",
    "replace": "a replacement by a new unit",
    "installation": "the installation",
    "skip": "no failure",
}
_CLOSE_BEHIND = 0.2  # of the usual time between a unit's failures
_FEWEST_PAIRS = 4
_VALUES_SHOWN = 4


def naming(column: Column, meanings: Meanings) -> Choice:
    """The choice in which these values have these meanings."""
    values = defaultdict(list)
    for value, meaning in meanings.items():
        values[meaning].append(value)
    used = [meaning for meaning in _IN_WORDS if meaning in values]
    clauses = [f"{_any_of(values[each])} is {_IN_WORDS[each]}" for each in used]
    named = {meaning: values[meaning] for meaning in used if meaning != "skip"}
    return choice(f"In {column}, {'; '.join(clauses)}.", event=column.name, **named)


def _any_of(values: list[str]) -> str:
    return listing(values) if len(values) == 1 else f"each of {listing(values, _VALUES_SHOWN)}"


def event_values(survey: Survey) -> Doubt | None:
    """Find what the values mean by their wording and their places in the histories, or ask."""
    column = survey.column("event")
    if column is None or survey.options.named("failure"):
        return None
    failures = list(itertools.compress(column.values, survey.value_kinds == Kind.FAILURE))
    unknown = list(itertools.compress(column.values, survey.value_kinds == SEEN))
    usual = dict.fromkeys(failures, "failure")
    shown = _by_position(survey, column, unknown) | _by_wording(survey, column, unknown)
    shown |= _in_service(survey, column) | _failure_and_repair(survey, column, failures + unknown)
    if not unknown and not shown:
        return None
    meanings = usual | shown
    rest = [value for value in unknown if value not in meanings]
    if (
        "failure" not in meanings.values()
        and len(rest) == 1
        and _could_fail(survey, column, rest[0])
    ):
        meanings[rest.pop()] = "failure"
    if "failure" in meanings.values() and not rest:
        return proof(naming(column, meanings), is_basic=bool(unknown))
    if len(column.values) == 1 and not survey.reading.named("event") and not shown:
        return proof(choice("Every row is a failure.", ignore=column.name), is_basic=True)
    if not unknown:
        return None
    if not rest:
        meanings, rest = usual, unknown
    text = unknown_event(survey.reading.table, column, np.isin(column.values, rest))
    return Doubt(text, value_choices(survey, column, meanings, rest), weight=Weight.PRESSING)


def _in_service(survey: Survey, column: Column) -> Meanings:
    """With one row a unit, `In service` is no installation."""
    if survey.has_histories:
        return {}
    values = [value for value in column.values if letters(value) == "inservice"]
    if not survey.reading.one_row_each:
        values = [value for value in values if column.rows_with(value).sum() > 1]
    return dict.fromkeys(values, "end")


def _by_wording(survey: Survey, column: Column, unknown: list[str]) -> Meanings:
    meanings = {value: meaning for value in unknown if (meaning := hints.plain_meaning(value))}
    if not meanings or not survey.has_histories:
        return meanings
    worded = np.array([meanings.get(value) == "failure" for value in column.values])
    fail_once = survey.units.close_with(survey.failed | worded[column.codes], survey.times)
    for value in [value for value, meaning in meanings.items() if meaning == "end"]:
        if not fail_once and not survey.units.close_with(column.rows_with(value), survey.places):
            closes = survey.units.close_with(column.rows_with(value), survey.times)
            meanings[value] = "end" if closes else "skip"  # or else the unit was only found well
    return meanings


def _by_position(survey: Survey, column: Column, unknown: list[str]) -> Meanings:
    units = survey.units
    if units.are_single_rows or not 0 < len(unknown) <= MOST_EVENT_VALUES:
        return {}
    steps = units.steps(survey.times)
    may_restart = mostly_rise(steps) and (steps < 0).any()
    order = survey.places if may_restart else survey.times
    has_failures = Kind.FAILURE in survey.value_kinds
    meanings: Meanings = {}
    for value in unknown:
        rows = column.rows_with(value)
        in_each_unit = rows.sum() == units.count
        is_last = closing_evidence(units, rows, order) >= PROOF
        if is_last and survey.is_scheduled(units, ~rows) and not has_failures:
            if column.distinct == 2:  # stock-takes, until a failure
                return {each: "failure" if each == value else "end" for each in column.values}
        elif is_last and (in_each_unit or has_failures):
            meanings[value] = "end"
        elif in_each_unit and closing_evidence(units, rows, -order) >= PROOF:
            meanings[value] = "installation"
        elif may_restart and survey.has_histories and _fall_after(rows[units.neighbours[0]], steps):
            meanings[value] = "replace"
    return meanings


def _fall_after(marked: np.ndarray, steps: np.ndarray) -> bool:
    """Whether the times fall after most marked rows, more than once, and nowhere else."""
    falls = steps < 0
    return bool(falls.sum() > 1 and marked[falls].all() and falls[marked].mean() > 0.5)


def _failure_and_repair(survey: Survey, column: Column, values: list[str]) -> Meanings:
    """Two values of which the second always follows the first closely, as a repair does."""
    if not 1 < len(values) <= MOST_EVENT_VALUES:
        return {}
    earlier, later = likely_units(survey).neighbours_by(survey.times)
    lags = survey.times[later] - survey.times[earlier]
    for first, second in itertools.permutations(values, 2):
        opens = column.rows_with(first)
        closes = column.rows_with(second)
        pairs = opens[earlier] & closes[later]
        between = closes[earlier] & opens[later]
        enough = max(_FEWEST_PAIRS, NEARLY_ALL * max(opens.sum(), closes.sum()))
        if pairs.sum() < enough or not between.any():
            continue
        if np.median(lags[pairs]) < _CLOSE_BEHIND * np.median(lags[between]):
            return {first: "failure", second: "skip"}
    return {}


def _could_fail(survey: Survey, column: Column, value: str) -> bool:
    if len(column.values) == 1 or hints.leaning(value) not in (None, "failure"):
        return False
    return not survey.is_scheduled(survey.units, column.rows_with(value))


def value_choices(survey: Survey, column: Column, known: Meanings, rest: list[str]) -> list[Choice]:
    """The likeliest meanings of the `rest` of a column's values."""
    sizes = dict(zip(column.values, np.bincount(column.codes), strict=True))
    rest = sorted(rest, key=lambda value: -sizes[value])
    guesses = [known | guess for guess in _guesses(survey, column, known, rest)]
    return [_as_choice(survey, column, each) for each in guesses if "failure" in each.values()]


def _guesses(
    survey: Survey, column: Column, known: Meanings, rest: list[str]
) -> Iterator[Meanings]:
    def guess(chosen: Meanings, otherwise: str) -> Meanings:
        return {value: chosen.get(value, otherwise) for value in rest}

    no_failure = "skip" if survey.has_histories else "end"
    leanings = {value: meaning for value in rest if (meaning := hints.leaning(value))}
    if leanings:
        yield guess(leanings, no_failure if "failure" in (known | leanings).values() else "failure")
    if "failure" in known.values():
        for meaning in (no_failure, "failure", "skip", "end", "pm", "replace"):
            yield guess({}, meaning)
        return
    no, _ = flag_words(rest) or ("0", "1")
    endings = [value for value in rest if _could_end(survey, column, value)]
    for value in sorted(endings, key=lambda value: letters(value) != no)[:2]:
        yield guess({value: "end"}, "failure")
    for value in rest[:2]:
        yield guess({value: "failure"}, no_failure)
    yield guess({}, "failure")
    for value in endings[2:_VALUES_SHOWN]:
        yield guess({value: "end"}, "failure")
    for first, second in itertools.permutations(rest[:2], 2):
        for meaning in ("pm", "replace"):
            yield guess({first: "failure", second: meaning}, no_failure)
    for value in rest[2:_VALUES_SHOWN]:
        yield guess({value: "failure"}, no_failure)


def _could_end(survey: Survey, column: Column, value: str) -> bool:
    """Whether these rows could be the last of each history, or else all but the last."""
    rows = column.rows_with(value)
    closes = (survey.units.close_with(marked, survey.times) for marked in (rows, ~rows))
    return not survey.has_histories or any(closes)


def _as_choice(survey: Survey, column: Column, meanings: Meanings) -> Choice:
    """Several unusual values that are all failures are their modes."""
    failures = [value for value, meaning in meanings.items() if meaning == "failure"]
    ends = [value for value, meaning in meanings.items() if meaning == "end"]
    are_modes = len(failures) > 1 and len(failures) + len(ends) == len(column.values)
    is_free = "mode" not in survey.roles and not survey.reading.named("event")
    if not (are_modes and is_free) or any(letters(value) in MEANINGS for value in column.values):
        return naming(column, meanings)
    if not ends:
        return choice(f"Every row is a failure, whatever {column} may say.", ignore=column.name)
    meaning = f"In {column}, {listing(ends)} is a unit that still ran, and the rest are failures."
    return choice(meaning, mode=column.name, end=ends)
