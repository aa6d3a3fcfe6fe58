"""Columns of a few values, which may say that some rows are no failures."""

import numpy as np

from jaxrel.base.errors import Choice, option, quoted
from jaxrel.tables.content import Column
from jaxrel.tables.kinds import flag_words, is_censoring
from jaxrel.tables.log import Kind
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, Weight, choice, ignoring, proof, weight_if
from jaxrel.tables.meaning.units import MOST_EVENT_VALUES
from jaxrel.tables.meaning.values import naming, value_choices
from jaxrel.tables.patterns import HINT, closing_evidence
from jaxrel.tables.rows import SEEN
from jaxrel.tables.vocabulary import letters, word

_FLAG_CODES = ({"1", "2"}, {"-1", "1"}, {"-1", "0"})  # besides the words for yes and no
_EITHER_WAY_HEADERS = ("cens", "censor", "censoring")
_MOST_CODES = 4
_FEWEST_LIVES = 3


def polarity(survey: Survey) -> Doubt | None:
    """A flag that programs set either way: by its header, or as each history ends in a failure."""
    column = survey.column("event")
    if column is None or survey.options.names_events:
        return None
    if len(column.values) != 2 or not flag_words(column.values):
        return None
    units = survey.units
    failed = survey.failed
    if survey.layout == "lifetimes":
        is_disputed = word(column.name) in _EITHER_WAY_HEADERS and column.values == ("0", "1")
    elif survey.layout == "events" and survey.has_histories:
        ends_each = failed.sum() == units.count and units.close_with(failed, survey.times)
        is_shown = hints.marks_failures(column) or survey.is_scheduled(units, ~failed)
        is_disputed = ends_each and not is_shown
    else:
        return None
    no, yes = column.values
    rivals = [naming(column, {a: "failure", b: "end"}) for a, b in ((yes, no), (no, yes))]
    text = f"Column {column} reads either way."
    return Doubt(text, rivals, weight=Weight.PRESSING) if is_disputed else None


def snapshots(survey: Survey) -> Doubt | None:
    """Units that are seen well time and again, and never after a failure, fail only once."""
    if survey.options.layout or not survey.has_histories or survey.layout != "events":
        return None
    units = survey.units
    failed = survey.failed
    well = np.isin(survey.kinds, [Kind.END, SEEN])
    if not (failed | well).all() or failed.sum() < _FEWEST_LIVES:
        return None
    if closing_evidence(units, failed, survey.times) < HINT:
        return None
    is_seen_again = units.tally(survey.ended).max() > 1 or survey.is_scheduled(units, well)
    if not is_seen_again or (survey.is_dated and "install" not in survey.roles):
        return None
    # A history keeps a covariate that changes, which a life cannot.
    changes = any(c.is_numeric and not units.share_one(c.times) for c in survey.spare)
    if changes and survey.is_guided and survey.log is not None:
        return None
    meaning = "Each unit has a row at every stock-take, until it fails."
    return proof(choice(meaning, layout="snapshots"))


def passed_over_flag(survey: Survey) -> Doubt | None:
    """With nothing to mark the survivors, a spare column of a few values may do so."""
    if {"event", "upper", "exit"} & set(survey.roles) or survey.layout in ("counts", "totals"):
        return None
    if survey.clock is None or not survey.clock.filled.all() or not survey.failed.all():
        return None
    columns = [c for c in survey.labels(MOST_EVENT_VALUES) if _may_mark_survivors(survey, c)]
    if not columns:
        return None
    columns.sort(key=lambda column: (not any(map(hints.leaning, column.values)), column.distinct))
    rivals: list[Choice] = []
    for column in columns:
        guesses = value_choices(survey, column, {}, list(column.values))
        marking = [guess for guess in guesses if "end" in guess.options]
        rivals += marking if len(columns) == 1 else marking[:2]
    if not rivals:
        return None
    return Doubt(
        f"Column {columns[0]} may say which rows are failures.",
        rivals,
        ignoring("Every row is a failure", columns),
        _weight(survey, columns[0]),
    )


def _may_mark_survivors(survey: Survey, column: Column) -> bool:
    is_worded = "end" in map(hints.leaning, column.values)
    if (hints.describes(column) or hints.is_place(column)) and not is_worded:
        return False
    if column.distinct == survey.size > 2 or (column.is_numeric and column.distinct > _MOST_CODES):
        return False
    if not survey.has_histories:
        return True
    if "stop" in survey.roles:
        return not survey.units.share_one(column.codes)
    markings = [rows for rows in map(column.rows_with, column.values) if rows.sum() > 1]
    return any(survey.units.close_with(rows, survey.times) for rows in markings)


def _weight(survey: Survey, column: Column) -> Weight:
    if column.distinct > 2 and not any(map(hints.leaning, column.values)):
        return Weight.REMOTE
    if column.distinct > 2 or survey.has_histories:
        return Weight.POSSIBLE
    is_coded = flag_words(column.values) is not None or set(column.values) in _FLAG_CODES
    is_all_there_is = survey.reading.one_row_each and survey.reading.frame.width == 3
    is_covariate = hints.is_variable(column) or hints.is_place(column) or hints.describes(column)
    return weight_if((is_coded or is_all_there_is) and not is_covariate)


def closing_zeros(survey: Survey) -> Doubt | None:
    """Some programs end each watch with a row whose cost is 0."""
    if "event" in survey.roles or not survey.has_histories or survey.layout != "events":
        return None
    units = survey.units
    for column in survey.spare:
        zero = column.times == 0
        if zero.sum() == units.count > 1 and units.close_with(zero, survey.times):
            rivals = [choice(f"A 0 in {column} ends a system's watch.", event=column.name, end="0")]
            if column.is_whole and not hints.is_money(column):
                meaning = f"{column} counts the failures on each row."
                rivals.append(choice(meaning, layout="events", count=column.name))
            text = f"Column {column} is 0 on each system's last row alone."
            return Doubt(
                text, rivals, ignoring("Every row is a failure", [column]), Weight.PRESSING
            )
    return None


def second_flag(survey: Survey) -> Doubt | None:
    """A column of censoring beside the events, which contradicts them."""
    event = survey.column("event")
    if event is None:
        return None
    for column in survey.spare:
        if not column.is_plain or not is_censoring(column.name) or word(column.name) == "c":
            continue
        marks = [value for value in column.values if letters(value) in ("1", "true", "yes")]
        if marks and (rows := column.rows_with(marks[0]) & survey.failed).any():
            place = survey.reading.table.place(int(rows.argmax()), column.name)
            text = f"{place}: {quoted(marks[0])} marks a failure as censored. "
            text += f"Pass {option('ignore')} with this column or the other."
            rivals = [choice(f"{column} is right.", event=column.name)]
            return Doubt(text, rivals, ignoring(f"{event} is right", [column]), Weight.PRESSING)
    return None
