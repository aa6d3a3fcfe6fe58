"""What the times themselves say: of one system or many, of a meter's restarts, of late records."""

import numpy as np

from jaxrel.tables.content import Column
from jaxrel.tables.layouts.events import holds_gaps
from jaxrel.tables.log import Kind, as_date
from jaxrel.tables.meaning.power_law import sketch
from jaxrel.tables.meaning.survey import Doubt, Survey, choice, proof, weight_if
from jaxrel.tables.patterns import PROOF, trend_evidence

_FEWEST_LIVES = 5  # failures, none a unit's second, that show that a failure ends a life
_SILENT_SHARE = 0.02  # of the time watched, below which a silence cannot matter
_SUSPICIOUS_SILENCE = 4.0  # the log-likelihood that it costs
_SUSPICIOUS_JOIN = 2.0  # the same beside a register, which is usually older than the orders


def _ages(survey: Survey) -> Column | None:
    """The column of times, if it holds the ages of events."""
    time = survey.column("time")
    if time is None or not time.is_numeric or survey.layout != "events":
        return None
    return None if holds_gaps(survey.reading) or survey.is_dated else time


def meter_restarts(survey: Survey) -> Doubt | None:
    """Times that fall after a replacement, and nowhere else, count from that replacement."""
    if survey.options.restart is not None or Kind.REPLACE not in survey.kinds:
        return None
    if (ages := _ages(survey)) is None:
        return None
    steps = survey.units.steps(ages.times)
    replaced = survey.kinds[survey.units.neighbours[0]] == Kind.REPLACE
    if not (steps[replaced] < 0).any() or (steps[~replaced] < 0).any():
        return None
    restarting = choice(f"{ages} goes back to zero at each replacement.", restart=True)
    if survey.log is None or trend_evidence(steps[~replaced]) >= PROOF:
        return proof(restarting)
    keep = choice("The times run on, and the rows are out of order.", restart=False, gaps=False)
    return Doubt("The times fall after a replacement.", [restarting], keep)


def one_life_each(survey: Survey) -> Doubt | None:
    """Units that are watched on after a failure, and never fail again, were not repaired."""
    if "exit" not in survey.roles or survey.options.layout or survey.has_histories:
        return None
    if survey.clock is None or survey.layout != "events" or survey.size == 1:
        return None
    if "system" not in survey.roles and survey.clock.filled.all():
        return None  # the failures of one system
    lives = choice("A unit that failed was out of service from then on.", layout="lifetimes")
    if survey.clock.filled.sum() >= _FEWEST_LIVES or "system" not in survey.roles:
        return proof(lives)
    keep = choice("A unit that failed was repaired, and ran on.", layout="events")
    return Doubt("No unit failed twice.", [lives], keep)


def ages_or_lives(survey: Survey) -> Doubt | None:
    """Bare times may be one system's ages, the gaps between them, or the lives of many units."""
    options = survey.options
    ages = _ages(survey)
    if ages is None or options.gaps is not None or options.restart is not None:
        return None
    units = survey.units
    ends = survey.ended
    lives = choice("Each row is the life of a different unit.", layout="lifetimes")
    are_closed = ends.sum() >= units.count and units.close_with(ends, ages.times)
    if not units.are_in_order(ages.times) and not are_closed:
        gaps = choice(f"{ages} is the time since the system's row before.", gaps=True)
        # Under a flag, a row that is no failure ends the watch only if it is the last.
        has_splits = survey.log is not None and Kind.SPLIT in survey.log.kind
        return Doubt(
            f"The times in column {ages} rise and fall within a system.",
            [gaps] if ends.any() else [lives, gaps],
            choice("They are ages, and the rows are out of order.", gaps=False),
            weight_if(has_splits),
        )
    if "system" in survey.roles or options.layout or not survey.failed.all():
        return None
    keep = choice("They are the ages at which one system failed.", layout="events")
    return Doubt(f"The times in {ages} may be one system's, or those of many units.", [lives], keep)


def late_records(survey: Survey) -> Doubt | None:
    """Years without a failure, in units that later fail often, are years without records."""
    log = survey.log
    if log is None or log.source.calendar is None or survey.options.since is not None:
        return None
    recorded = np.isin(log.kind, [Kind.FAILURE, Kind.PM, Kind.REPLACE])
    if survey.layout not in ("events", "lifetimes") or Kind.START in log.kind or not recorded.any():
        return None
    calendar = log.source.calendar
    first = calendar.seconds(log.system[recorded], log.time[recorded]).min()
    silence = np.maximum(first - calendar.births, 0.0).sum() / calendar.unit_seconds
    if silence < _SILENT_SHARE * log.time[log.closing].sum():
        return None
    began = str(as_date(first))
    oldest = str(as_date(calendar.births.min()))
    late = survey.given({"since": began}).log
    # With no dates of installation, `since` would make failures of the rows that stand for them.
    if late is None or np.sum(late.kind == Kind.FAILURE) != np.sum(log.kind == Kind.FAILURE):
        return None
    gain = sketch(late).log_likelihood - sketch(log).log_likelihood
    if not gain >= (_SUSPICIOUS_SILENCE if log.source.register is None else _SUSPICIOUS_JOIN):
        return None
    return Doubt(
        f"The oldest unit dates from {oldest}, but the log has no event before {began}.",
        [choice(f"The records begin on {began}, and earlier failures are unknown.", since=began)],
        choice("The records are complete: nothing failed before then.", since=oldest),
    )
