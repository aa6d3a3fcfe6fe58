"""Spare times, which may say when a unit was new, or when its watch began or ended."""

import numpy as np

from jaxrel.tables.content import Column
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.schemes import bounds
from jaxrel.tables.meaning.survey import Doubt, Survey, choice, ignoring, proof, weight_if
from jaxrel.tables.patterns import HINT, below_evidence
from jaxrel.tables.rows import INSTALL

_OUT_OF_SCALE = 3.0  # times the last event, beyond which a number is no end of watch


def _is_own(survey: Survey, column: Column) -> bool:
    """Whether each unit has one value."""
    return survey.layout == "lifetimes" or survey.units.share_one(column.times)


def passed_over_install(survey: Survey) -> Doubt | None:
    """A date of each unit's own, before all its events, may be that of its installation."""
    clock = survey.clock
    if clock is None or not clock.is_dated or INSTALL in survey.kinds:
        return None
    is_used = survey.reading.named("install") or survey.layout != "intervals"
    if survey.layout not in ("events", "lifetimes", "intervals") or (
        "install" in survey.roles and is_used
    ):
        return None
    for column in survey.spare:
        if not column.may_be_install or not column.precedes(clock) or clock.precedes(column):
            continue
        installed = choice(f"{column} is when each unit was new.", install=column.name)
        is_own = _is_own(survey, column)
        if is_own and (survey.log is None or hints.is_install(column)):
            return proof(installed)
        if is_own or "system" not in survey.roles:
            keep = ignoring("A unit's age counts from its first row", [column])
            return Doubt(f"Column {column} may be the date of installation.", [installed], keep)
    return None


def _on_the_clock(survey: Survey, clock: Column) -> list[Column]:
    """The spare columns that could hold one time for each unit, on the same clock."""
    if survey.layout not in ("events", "lifetimes"):
        return []
    columns = [c for c in survey.spare if not hints.describes(c) and c.is_measured]
    columns = [c for c in columns if c.is_dated == clock.is_dated and not c.is_serial]
    return [column for column in columns if _is_own(survey, column)]


def passed_over_entry(survey: Survey) -> Doubt | None:
    """An earlier time may be when a unit's watch began, or when it was last sound."""
    clock = survey.clock
    if clock is None or (survey.is_dated and "install" not in survey.roles):
        return None
    if survey.log is not None and {"entry", "lower"} & set(survey.log.source.roles.values()):
        return None
    for column in _on_the_clock(survey, clock):
        if not column.precedes(clock) or not (column.times > 0).any():
            continue
        is_headed = hints.is_entry(column) and column.is_numeric
        if not (is_headed or column.is_dated or below_evidence(column.times, clock.times) >= HINT):
            continue
        rivals = [choice(f"Each unit was watched only from {column} on.", entry=column.name)]
        if not survey.has_histories:
            rivals.append(bounds(column, clock, time=None))
        if column.is_dated:
            rivals.append(choice(f"{column} is when each unit was new.", install=column.name))
        keep = ignoring("Each unit was watched from new", [column])
        text = f"Column {column} may be the age at which watching began."
        return Doubt(text, rivals, keep, weight_if(is_headed))
    return None


def passed_over_exit(survey: Survey) -> Doubt | None:
    """With no ends, a later time may be when a unit's watch ended, or by when it had failed."""
    clock = survey.clock
    if clock is None or survey.ended.any() or {"exit", "upper"} & set(survey.roles):
        return None
    for column in _on_the_clock(survey, clock):
        if not clock.precedes(column) or hints.is_reference(column):
            continue
        ended = choice(f"{column} is when each unit's watch ended.", exit=column.name)
        never_failed = ~clock.filled
        if never_failed.any() and column.filled[never_failed].all() and survey.log is None:
            return proof(ended, is_basic=True)
        if column.is_dated or np.nanmedian(column.times) < _OUT_OF_SCALE * np.nanmax(clock.times):
            rivals = [ended] if survey.has_histories else [ended, bounds(clock, column, time=None)]
            keep = ignoring("No end of watch is given", [column])
            return Doubt(f"Column {column} may say when watching ended.", rivals, keep)
    return None
