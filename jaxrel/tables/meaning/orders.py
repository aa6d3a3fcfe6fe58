"""Whether several rows are the lines of one work order."""

import numpy as np

from jaxrel.tables.content import Column
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, choice, ignoring, listed, proof
from jaxrel.tables.patterns import Groups

_FEWEST_FAILURES = 5
_FEWEST_FOR_PROOF = 5  # rows that repeat an order
_LEAST_MERGED = 0.15  # of the failures
_SAME_ORDER = 0.1  # of the time between a unit's orders: how far apart the lines of one may lie
_MOST_KINDS_OF_LINE = 12  # such as labour and parts
_APART = "Each row is a failure of its own"


def order_lines(survey: Survey) -> Doubt | None:
    """Failures at one time, or under one number, may be a single one."""
    is_settled = {"order", "count"} & set(survey.roles) or survey.options.merge_within is not None
    failures = np.flatnonzero(survey.failed)
    if survey.layout != "events" or is_settled or len(failures) < _FEWEST_FAILURES:
        return None
    columns = [c for c in survey.spare if c.is_label and 1 < c.distinct < survey.size]
    if not columns:
        return None
    units = Groups(survey.units.codes[failures])
    earlier, later = (failures[rows] for rows in units.neighbours_by(survey.times[failures]))
    lags = survey.times[later] - survey.times[earlier]
    enough = max(2, _LEAST_MERGED * len(failures))
    tied = lags == 0
    differing = [c for c in columns if _differs(c, earlier[tied], later[tied])]
    for column in columns:
        if hints.describes(column) or column.distinct <= 2:
            continue
        same = (column.codes[later] == column.codes[earlier]) & column.filled[later]
        if not enough <= same.sum() < len(same):
            continue
        are_together = same.sum() == len(failures) - units.split_by(column.codes[failures]).count
        if not are_together or np.median(lags[same]) > _SAME_ORDER * np.median(lags[~same]):
            continue
        merged = choice(f"Rows with the same {column} are one failure.", order=column.name)
        if tied[same].all() and same.sum() >= _FEWEST_FOR_PROOF and not survey.is_guided:
            return proof(merged)
        text = f"Column {column} may number work orders of several lines."
        return Doubt(text, [merged], ignoring(_APART, [column, *differing]))
    kinds_of_line = [column for column in differing if column.distinct <= _MOST_KINDS_OF_LINE]
    if tied.sum() < enough or not kinds_of_line:
        return None
    return Doubt(
        f"Many failures of a unit share their time, and differ in {listed(kinds_of_line)}.",
        [choice("Rows at the same time are one failure.", merge_within=0)],
        ignoring(_APART, kinds_of_line),
    )


def _differs(column: Column, first: np.ndarray, second: np.ndarray) -> bool:
    return not column.cells.gather(first).equals(column.cells.gather(second))
