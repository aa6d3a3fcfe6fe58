"""Which column says what happened."""

import numpy as np

from jaxrel.base.errors import Choice, listing, option, quoted
from jaxrel.tables.content import Column
from jaxrel.tables.kinds import MEANINGS, kinds_by_mode
from jaxrel.tables.log import Kind
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import LEAD, Doubt, Survey, Weight, choice, ignoring, proof
from jaxrel.tables.meaning.units import MOST_EVENT_VALUES, closing_value
from jaxrel.tables.meaning.values import naming
from jaxrel.tables.patterns import PROOF
from jaxrel.tables.rows import SEEN
from jaxrel.tables.vocabulary import letters


def event_column(survey: Survey) -> Doubt | None:
    """Find the column of events by its words, or by a value that ends every history."""
    if claimed := survey.reading.claims.get("event"):
        return _among(survey, claimed)
    event = survey.column("event")
    if event is not None and _holds_events(survey, event):
        return None
    columns = survey.labels(MOST_EVENT_VALUES)
    for column in columns:
        if _is_worded(column):
            return proof(_saying(column.name))
    is_counted = {"count", "total"} & set(survey.roles)
    if event is None and not is_counted and survey.has_histories and survey.units.count > 1:
        return _closing_column(survey, columns)
    return None


def _saying(name: str) -> Choice:
    return choice(f"{quoted(name)} says what happened.", event=name)


def _among(survey: Survey, names: list[str]) -> Doubt:
    """Of columns that are headed alike, one whose values are all known stands out."""
    rivals = list(map(_saying, names))
    scores = [LEAD * (SEEN not in survey.given(rival.options).value_kinds) for rival in rivals]
    text = f"Columns {listing(names)} could each be the event. "
    text += f"Pass {option('event')} with the right one."
    return Doubt(text, rivals, weight=Weight.PROVEN, scores=scores, is_basic=True)


def _holds_events(survey: Survey, column: Column) -> bool:
    if survey.reading.named("event") or survey.options.names_events:
        return True
    return (survey.value_kinds != SEEN).any() or any(map(hints.plain_meaning, column.values))


def _is_worded(column: Column) -> bool:
    """Whether its words are all known and one is a failure; or one is a failure and one an end."""
    meanings = {hints.plain_meaning(v) or MEANINGS.get(letters(v)) for v in column.values}
    has_failure = bool(meanings & {"failure", Kind.FAILURE})
    return has_failure and (None not in meanings or "end" in meanings)


def _closing_column(survey: Survey, columns: list[Column]) -> Doubt | None:
    units = survey.units
    closing: dict[Column, str] = {}
    for column in columns:
        if hints.describes(column) or (column.is_numeric and column.distinct > 2):
            continue
        evidence, value = closing_value(survey, units, column)
        ends = column.rows_with(value)
        is_flag = column.distinct == 2 and survey.clock is not None
        closes_all = ends.sum() == units.count and units.close_with(ends, survey.times)
        if evidence >= PROOF or (evidence and is_flag and closes_all):
            closing[column] = value
    if not closing:
        return None
    # Columns that describe a repair are blank where a history ends, too.
    column = min(closing, key=lambda column: (closing[column] == "", column.distinct))
    last = closing[column]
    if column.distinct > 2 or survey.is_scheduled(units, ~column.rows_with(last)):
        return proof(_saying(column.name))
    return proof(naming(column, {v: "end" if v == last else "failure" for v in column.values}))


def blank_modes(survey: Survey) -> Doubt | None:
    """A blank failure mode may be a unit that still runs, if nothing else marks those."""
    column = survey.column("mode")
    if column is None or "event" in survey.roles or survey.options.named("end"):
        return None
    if survey.options.layout == "events" or not 0 < column.cells.null_count() < survey.size:
        return None
    are_separate = survey.reading.one_row_each
    if "system" not in survey.roles:
        are_separate = bool((np.diff(survey.times) < 0).any())
    if not are_separate or kinds_by_mode(column.cells, survey.options) is not None:
        return None
    return Doubt(
        f"Column {column} has blanks, which may not be failures.",
        [choice("A blank is a unit that still ran.", end="")],
        ignoring("Every row is a failure", [column]),
        Weight.PRESSING,
    )
