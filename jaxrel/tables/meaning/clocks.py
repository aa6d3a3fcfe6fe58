"""Which columns tell the time, and on what clock."""

import numpy as np

from jaxrel.base.errors import listing, option, quoted
from jaxrel.tables.content import Column
from jaxrel.tables.layouts.intervals import has_stretches
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.schemes import Scheme, bounds, open_marker, outage, schemes, stands_apart
from jaxrel.tables.meaning.survey import Doubt, Survey, Weight, choice, ignoring, proof, weight_if
from jaxrel.tables.meaning.units import likely_units
from jaxrel.tables.patterns import PROOF, are_brief, chain_evidence, grows_with
from jaxrel.tables.rows import INSTALL
from jaxrel.tables.vocabulary import INFINITIES, word

_FEWEST_REPEATS = 4  # rows that repeat their unit's time, for it to be no time at all


def time_columns(survey: Survey) -> Doubt | None:
    """Find the times, where no header gives them or the content belies the header."""
    reading = survey.reading
    if any(map(reading.named, ("time", "stop", "upper"))) or {"lower", "upper"} <= set(
        survey.roles
    ):
        return None
    if has_stretches(reading) and survey.layout != "events":
        return None
    time = survey.column("time")
    chain = _chain(survey)
    if chain is not None and chain[1] is not time:
        start, stop = chain
        meaning = f"Each row is a stretch from {start} to {stop}."
        return proof(choice(meaning, start=start.name, stop=stop.name), is_basic=time is None)
    if time is not None and not _is_fixed_for_each_unit(survey, time):
        return None
    found = schemes(survey)
    if time is not None and not found:
        return None
    text = f"No column is plainly the time among {listing(reading.frame.columns, 30)}."
    if "time" in reading.claims:
        text = f"Columns {listing(reading.claims['time'])} could each be the time."
    # A column whose header says that it is something else is not taken for want of a better.
    best = survey.reading.column(found[0].reading.options["time"]) if _is_single(found) else None
    only_unlikely = best is not None and (hints.describes(best) or hints.is_reference(best))
    return Doubt(
        f"{text} Pass {option('time')} with the right one.",
        [scheme.reading for scheme in found],
        weight=Weight.PRESSING if only_unlikely else Weight.PROVEN,
        scores=[scheme.score for scheme in found],
        is_basic=True,
    )


def _is_single(found: list[Scheme]) -> bool:
    return bool(found) and "time" in found[0].reading.options


def _chain(survey: Survey) -> tuple[Column, Column] | None:
    """The start and the stop of stretches that follow on from each other."""
    pairs = survey.measured_pairs
    evidence = [chain_evidence(survey.units, start.times, stop.times) for start, stop in pairs]
    return pairs[evidence.index(max(evidence))] if max(evidence, default=0.0) >= PROOF else None


def _is_fixed_for_each_unit(survey: Survey, time: Column) -> bool:
    repeats = survey.has_histories and survey.size - survey.units.count >= _FEWEST_REPEATS
    return repeats and time.is_measured and survey.units.share_one(time.times)


def open_bounds(survey: Survey) -> Doubt | None:
    """Find the marker that stands for a missing upper bound."""
    if survey.options.named("end") or "event" in survey.roles or survey.has_histories:
        return None
    low, high = map(survey.column, ("lower", "upper"))
    if high is None and not {"time", "count"} & set(survey.roles):
        low, high = map(survey.column, ("start", "stop"))
    if low is None or high is None or not (low.is_measured and high.is_measured):
        return None
    marker = open_marker(low, high)
    if marker is None or marker.lower() in INFINITIES:
        return None
    marked = high.rows_with(marker)
    if not np.nanmax(high.times[marked], initial=0.0) > 0 or stands_apart(high.times):
        return proof(bounds(low, high, marker))
    if survey.reading.named("upper"):
        return None
    keep = choice(f"{quoted(marker)} is a bound like the others.", lower=low.name, upper=high.name)
    text = f"{quoted(marker)} in {high} may stand for a unit that still ran."
    return Doubt(text, [bounds(low, high, marker)], keep)


def outages(survey: Survey) -> Doubt | None:
    """Brief stretches far apart, of which none ends a watch, are the stops themselves."""
    start, stop = map(survey.column, ("start", "stop"))
    if start is None or stop is None or survey.options.layout or survey.reading.named("stop"):
        return None
    if survey.layout not in ("intervals", "lifetimes") or not has_stretches(survey.reading):
        return None
    if survey.ended.any() or not are_brief(likely_units(survey), start.times, stop.times):
        return None
    return proof(outage(start, stop))


def day_counts(survey: Survey) -> Doubt | None:
    """Numbers that all lie where a spreadsheet's dates do may be dates."""
    clock = survey.clock
    if clock is None or survey.options.dates is not None or not clock.may_count_days:
        return None
    if survey.is_dated or hints.settles_clock(clock):
        return None
    meaning = f"{clock} holds dates, as a spreadsheet counts days."
    dated = choice(meaning, dates=True)
    if "install" in survey.roles or (INSTALL in survey.kinds and not survey.is_guided):
        return proof(dated)
    others = [*filter(None, [survey.column("start")]), *survey.free]
    starts = [column for column in others if column.may_count_days and column.precedes(clock)]
    if starts and INSTALL not in survey.kinds:
        meaning += f" {starts[0]} is when each unit was new."
        dated = choice(meaning, dates=True, install=starts[0].name, entry=None)
    keep = choice(f"{clock} holds ages.", dates=False)
    return Doubt(f"The numbers in {clock} may be dates.", [dated], keep)


def other_clock(survey: Survey) -> Doubt | None:
    """The column that is headed as the time may be a duration, or may not count from new."""
    time = survey.column("time")
    if time is None or not time.is_measured or survey.reading.named("time"):
        return None
    for column in survey.spare:
        if not hints.describes(column) and column.is_measured and _rivals(survey, column, time):
            return Doubt(
                f"Column {column} may tell the time, in place of {time}.",
                [choice(f"{column} tells the time.", time=column.name)],
                ignoring(f"{time} tells the time", [column]),
                weight_if(hints.is_follow_up(column) and word(time.name) == "age"),
            )
    return None


def _rivals(survey: Survey, column: Column, time: Column) -> bool:
    is_age = column.is_numeric and (hints.is_time(column) or hints.is_follow_up(column))
    if survey.layout == "lifetimes":
        return is_age and word(time.name) == "age"  # which is often the age at the start
    if survey.layout != "events":
        return False
    if time.is_numeric:
        is_calendar = column.is_dated and not survey.units.share_one(column.times)
        is_proved = survey.ended.any() or grows_with(survey.units, time.times, column.times)
        return is_calendar and not is_proved
    has_births = "install" in survey.roles or INSTALL in survey.kinds
    has_births |= survey.reading.table.register is not None
    if has_births or not is_age or not column.filled.all():
        return False
    return grows_with(survey.units, column.times, time.times)
