"""Whether a row lists the failure times of one system."""

import numpy as np

from jaxrel.base.errors import Choice, listing
from jaxrel.tables.content import Column
from jaxrel.tables.layouts import wide
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.schemes import schemes
from jaxrel.tables.meaning.survey import Doubt, Survey, Weight, choice, proof
from jaxrel.tables.vocabulary import stem

_FEWEST_SERIES = 3
_FEWEST_FULL = 4  # columns with no blank; three may be an install date and two bounds
_OUT_OF_SCALE = 10.0  # times the last failure, beyond which a number is no end of watch
_ACROSS = "Each row lists the failure times of one system."


def times_across(survey: Survey) -> Doubt | None:
    options = survey.options
    if options.layout or options.named_columns or survey.reading.frame.width == 1:
        return None
    if survey.grid == "nevada" or (
        "event" in survey.roles and (survey.failed | survey.ended).any()
    ):
        return None
    if survey.has_histories and survey.grid is None:
        return None
    reading = survey.reading
    by_header = wide.time_columns(reading)
    if survey.grid and wide.by_columns(reading, by_header):
        return _unless_headers_say(survey, by_header, by_columns=True)
    series = _rising_series(survey)
    is_ragged = sum(not column.filled.all() for column in series) > 1
    if is_ragged and survey.grid and {column.name for column in series} == set(by_header):
        return None
    if is_ragged:
        return proof(_across(survey, series), is_basic=True)
    if survey.grid:
        return _unless_headers_say(survey, by_header, by_columns=False)
    if len(series) >= _FEWEST_FULL and "time" not in survey.roles:
        rivals = [_across(survey, series), _across(survey, series[:-1]), *_otherwise(survey)]
        return Doubt(
            f"The times rise along each row, to {series[-1]}.", rivals, weight=Weight.PRESSING
        )
    is_series = len(by_header) >= _FEWEST_SERIES and wide.is_one_series(reading, by_header)
    if not (is_series and wide.numbers_failures(by_header)) or options.named("ignore"):
        return None
    gaps = "Each row lists the times between the failures of one system."
    return Doubt(
        f"Columns {listing(by_header)} look like failure times, but do not always rise.",
        [
            choice(_ACROSS, layout="wide"),
            choice(gaps, layout="wide", gaps=True),
            *_otherwise(survey),
        ],
        weight=Weight.PRESSING,
    )


def _otherwise(survey: Survey) -> list[Choice]:
    return [scheme.reading for scheme in schemes(survey)]


def _leads_to(first: Column, second: Column) -> bool:
    """Whether a row has the second only after the first."""
    skips = (second.filled & ~first.filled).any()
    return first.is_dated == second.is_dated and not skips and first.precedes(second)


def _rising_series(survey: Survey) -> list[Column]:
    """The columns that rise along every row, from which rows may leave off."""
    timed = [c for c in survey.columns if c.is_measured and not hints.describes(c)]
    timed.sort(key=lambda column: (-column.filled.sum(), np.nanmean(column.times)))
    series = timed[-1:]
    for column in reversed(timed[:-1]):
        stems = {stem(each.name) for each in series}
        is_alike = len(series) == 1 or len(stems) > 1 or stem(column.name) in stems
        is_other = column.is_serial or hints.is_install(column)
        if is_alike and not is_other and _leads_to(column, series[0]):
            series.insert(0, column)
        elif not column.filled.all():
            return []
    return series if len(series) >= _FEWEST_SERIES else []


def _across(survey: Survey, series: list[Column]) -> Choice:
    """The reading of this series, with the columns that name, begin and end each history."""
    meaning = _ACROSS
    named = {}
    last = max(np.nanmax(column.times) for column in series)
    for column in survey.columns:
        if column in series or hints.describes(column):
            continue
        is_alike = column.is_measured and column.is_dated == series[0].is_dated
        may_end = (
            is_alike and column.filled.all() and np.nanmin(column.times) < _OUT_OF_SCALE * last
        )
        if is_alike and column.is_dated and column.precedes(series[0]):
            named["install"] = column.name
            meaning += f" {column} is when it was new."
        elif may_end and not hints.is_reference(column) and all(c.precedes(column) for c in series):
            named["exit"] = column.name
            meaning += f" {column} is when its watch ended."
        elif column.is_label and column.distinct == survey.size and "system" not in survey.roles:
            named.setdefault("system", column.name)
    return choice(meaning, layout="wide", time=[column.name for column in series], **named)


def _unless_headers_say(survey: Survey, series: list[str], *, by_columns: bool) -> Doubt | None:
    """Columns with alike headers and rising values are not thereby failure times."""
    if wide.numbers_failures(series):
        return None
    lengths = {survey.reading.column(name).filled.sum() for name in series}
    if by_columns and (hints.names_units(series) or len(lengths) >= _FEWEST_SERIES):
        return None
    rising = [] if by_columns else _rising_series(survey)
    rivals = [_across(survey, rising[:-1])] if len(rising) >= _FEWEST_FULL else []
    meaning = "Each column lists the failure times of one system." if by_columns else _ACROSS
    text = f"The headers do not say what {listing(series)} hold."
    return Doubt(text, [*rivals, *_otherwise(survey)], choice(meaning, layout="wide"))
