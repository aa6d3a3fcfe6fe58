"""Spare columns that may tell planned work from breakdowns."""

import numpy as np

from jaxrel.base.errors import Choice, listing
from jaxrel.tables.content import Column
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, Weight, ignoring, listed

_MOST_ORIGINS = 4
_FEWEST_REPAIRS = 5
_OUTCOMES = {
    "skip": "no failures, and left the unit as it was",
    "planned": "preventive maintenance, which undoes wear",
}


def planned_work(survey: Survey) -> Doubt | None:
    if survey.layout not in ("events", "intervals") or survey.failed.sum() < _FEWEST_REPAIRS:
        return None
    event = survey.column("event")
    if event is None and not survey.has_histories and not survey.is_dated:
        return None  # a flag there is asked about as one of survivors
    is_plain = event is not None and all(map(hints.says_failure, _on_failures(survey, event)))
    signed: dict[Column, list[list[str]]] = {}
    unsigned: dict[Column, list[list[str]]] = {}
    for column in survey.labels(_MOST_ORIGINS + 1):
        values = _on_failures(survey, column)
        if column not in survey.spare or not 1 < len(values) <= _MOST_ORIGINS:
            continue
        if survey.units.share_one(np.where(survey.failed, column.codes, np.nan)):
            continue
        planned = [value for value in values if _looks_planned(survey, column, value)]
        if 0 < len(planned) < len(values):
            signed[column] = [planned]
        elif not is_plain and _may_be_origin(column, values):
            unsigned[column] = [[value] for value in values]
    markings = signed | unsigned
    if not markings:
        return None
    rivals = [
        _marking(column, values, keyword)
        for keyword in _OUTCOMES
        for column, sets in markings.items()
        for values in sets
    ]
    text = f"{listed(list(markings))} may say that some of the repairs were planned."
    keep = ignoring("They are all failures", list(markings))
    return Doubt(text, rivals, keep, Weight.POSSIBLE if signed else Weight.REMOTE)


def _on_failures(survey: Survey, column: Column) -> list[str]:
    present = np.bincount(column.codes[survey.failed], minlength=len(column.values))
    return [column.values[code] for code in np.flatnonzero(present)]


def _looks_planned(survey: Survey, column: Column, value: str) -> bool:
    rows = column.rows_with(value) & survey.failed
    if hints.leaning(value) == "pm":
        return True
    return not hints.describes(column) and survey.is_scheduled(survey.units, rows)


def _may_be_origin(column: Column, values: list[str]) -> bool:
    are_faults = all(hints.leaning(value) == "failure" for value in values)
    is_count = column.is_numeric and len(values) > 2
    return not (are_faults or is_count or hints.describes(column) or hints.is_place(column))


def _marking(column: Column, values: list[str], keyword: str) -> Choice:
    meaning = f"Rows with {listing(values)} in {column} are {_OUTCOMES[keyword]}."
    return Choice(meaning, {keyword: {column.name: values}})
