"""Tables of measurements, in which no row is a failure."""

import numpy as np

from jaxrel.tables.content import Column
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, Weight, ignoring, weight_if
from jaxrel.tables.meaning.units import candidates
from jaxrel.tables.patterns import PROOF, Groups, are_regular, trend_evidence

_MOST_COUNTED = 100  # whole numbers that rise from 1 to no more than this are a running count


def shares_failed(survey: Survey) -> Doubt | None:
    for column in survey.free:
        if hints.is_share_failed(column) and "event" not in survey.roles:
            text = f"Column {column} may give the share that had failed. "
            text += "If so, give the numbers of units instead."
            return Doubt(text, [], ignoring("Each row is one failure", [column]), Weight.PRESSING)
    return None


def readings_of_wear(survey: Survey) -> Doubt | None:
    """A quantity that drifts from visit to visit is a measurement, and the visits no failures."""
    if {"event", "count", "total", "upper", "stop"} & set(survey.roles):
        return None
    # In one series with no clock, ranks that rise with the lives would pass for readings.
    groupings = [survey.units] if survey.clock or "system" in survey.roles else []
    if "system" not in survey.roles:
        groupings += [Groups(column.codes) for column in candidates(survey)]
    for units in groupings:
        for clock in survey.clocks:
            column = _drifting(survey, units, clock)
            if column is None:
                continue
            is_scheduled = are_regular(units, clock.times, clock.filled)
            is_second_clock = column.is_whole or hints.is_time(column) or survey.clock is None
            if is_scheduled or not is_second_clock:
                text = f"Column {column} looks like readings of wear, at the times in {clock}. "
                text += "If so, no row is a failure: use `jaxrel wear`, or `read_readings`."
                keep = ignoring("Each row is a failure", [column])
                return Doubt(text, [], keep, weight_if(is_scheduled))
    return None


def _drifting(survey: Survey, units: Groups, clock: Column) -> Column | None:
    others = [c for c in survey.free if c is not clock and not hints.is_money(c) and c.is_numeric]
    columns = [c for c in others if not (c.is_serial or hints.is_reference(c) or _is_tally(c))]
    if not columns:
        return None
    earlier, later = units.neighbours_by(clock.times)
    for column in columns:
        drifts = trend_evidence(column.times[later] - column.times[earlier]) >= PROOF
        is_schedule = column.is_whole and are_regular(units, column.times, column.filled)
        if drifts and not is_schedule:
            return column
    return None


def _is_tally(column: Column) -> bool:
    is_small = column.is_whole and np.all(column.known < _MOST_COUNTED)
    return bool(is_small and column.known.min() <= 1 and not hints.is_wear(column))
