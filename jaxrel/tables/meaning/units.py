"""Which column names a unit."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxrel.base.errors import Choice, listing, option, quoted
from jaxrel.tables.content import Column
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, Weight, choice, ignoring, proof, weight_if
from jaxrel.tables.patterns import (
    NEARLY_ALL,
    PROOF,
    Groups,
    chain_evidence,
    closing_evidence,
    one_group,
    trend_evidence,
)

MOST_EVENT_VALUES = 8
_MOST_PAIRED = 6  # columns that are tried in pairs
_ROWS_A_NUMBER = 1.5  # a column of numbers that repeat less than this names no unit


def naming(names: Sequence[str], **options: object) -> Choice:
    verb = "names" if len(names) == 1 else "together name"
    meaning = f"{' and '.join(map(quoted, names))} {verb} the unit."
    return choice(meaning, system=list(names), **options)


def candidates(survey: Survey) -> list[Column]:
    """The columns whose repeated values could be the names of units."""

    def could_name(column: Column) -> bool:
        repeats = not column.is_numeric or column.distinct * _ROWS_A_NUMBER <= survey.size
        return repeats and not hints.describes(column) and not column.cells.null_count()

    columns = filter(could_name, survey.labels(survey.size - 1))
    # Of two that group the rows alike, the year of installation is not the name.
    return sorted(columns, key=lambda column: (column.holds_years, column.is_numeric))


def closing_value(survey: Survey, units: Groups, column: Column) -> tuple[float, str]:
    """The evidence that one value of a column ends the histories, and that value."""
    best = (0.0, column.values[0])
    if units.split_by(column.codes).are_single_rows:
        return best  # a column that numbers the rows of each unit has a last value too
    orders = [survey.places, *(other.times for other in survey.measured if other is not column)]
    for value in column.values:
        marked = column.rows_with(value)
        evidence = max(closing_evidence(units, marked, order) for order in orders)
        ends_most = marked.sum() >= NEARLY_ALL * units.count
        if evidence and (ends_most or survey.is_scheduled(units, ~marked)):
            best = max(best, (evidence, value))
    return best


def _order_evidence(survey: Survey, units: Groups) -> float:
    """For some times running in order within each unit, as they do not through the whole table."""
    whole = one_group(survey.size)
    ordered = [clock.times for clock in survey.clocks if units.are_in_order(clock.times)]
    gains = [trend_evidence(units.steps(t)) - trend_evidence(whole.steps(t)) for t in ordered]
    return max([0.0, *gains])


def _ends_evidence(survey: Survey, units: Groups, columns: Sequence[Column]) -> float:
    """For the rows that end a watch falling one to a unit, and last."""
    ends = survey.ended
    orders = [survey.places, *(clock.times for clock in survey.clocks)]
    evidence = max(closing_evidence(units, ends, order) for order in orders)
    if not evidence or ends.sum() < 2 or units.count > 2 * ends.sum():
        return 0.0
    all_closed = ends.sum() == units.count
    if len(columns) > 1:
        return evidence * all_closed
    # In a table of lifetimes any column of counts would pass, since no failure there is followed
    # by an end.
    return PROOF + evidence if all_closed or not columns[0].is_numeric else 0.0


def _install_evidence(survey: Survey, units: Groups) -> float:
    """For each unit having one date of its own, before those of its rows."""
    columns = [*survey.measured, *filter(None, [survey.column("install")])]
    for first, later in itertools.permutations(columns, 2):
        if not (first.may_be_install and later.is_dated and later.filled.all()):
            continue
        is_own = first.distinct >= max(2, NEARLY_ALL * units.count) and units.share_one(first.times)
        if is_own and first.precedes(later) and not units.share_one(later.times):
            return (survey.size - units.count) * np.log(2)
    return 0.0


def _evidence(survey: Survey, columns: Sequence[Column]) -> float:
    """For these columns together naming the unit."""
    units = Groups(columns[0].codes)
    for column in columns[1:]:
        units = units.split_by(column.codes)
    if units.are_single_rows:
        return 0.0
    for start, stop in survey.measured_pairs:
        if chained := chain_evidence(units, start.times, stop.times):
            return chained
    if survey.ended.any():
        return _ends_evidence(survey, units, columns)
    event = survey.column("event")
    marking = [event] if event else survey.labels(MOST_EVENT_VALUES)
    marking = [c for c in marking if c.distinct <= MOST_EVENT_VALUES and c not in columns]
    evidence = max([0.0, *(closing_value(survey, units, column)[0] for column in marking)])
    evidence += _install_evidence(survey, units)
    # Lives that are sorted within groups are in order too, but have no dates and no such header.
    is_dated = any(clock.is_dated for clock in survey.clocks)
    is_headed = hints.is_unit(columns[0]) or "system" in survey.reading.claims
    if len(columns) == 1 and (is_dated or is_headed):
        evidence += _order_evidence(survey, units)
    return evidence


def unit_column(survey: Survey) -> Doubt | None:
    """Find the column by which the rows fall into histories, where no header names it."""
    if "system" in survey.roles or survey.options.layout in ("lifetimes", "totals"):
        return None
    claimed = survey.reading.claims.get("system", [])
    columns = candidates(survey)
    singles = [(column,) for column in columns if not hints.is_place(column)]
    pairs = list(itertools.combinations(columns[:_MOST_PAIRED], 2))
    for sets in (singles, pairs):
        evidence = [_evidence(survey, each) for each in sets]
        if max(evidence, default=0.0) >= PROOF:
            names = [column.name for column in sets[int(np.argmax(evidence))]]
            return proof(naming(names), is_basic=bool(claimed))
    if not claimed:
        return None
    text = f"Columns {listing(claimed)} could each be the system. "
    text += f"Pass {option('system')} with the right one."
    rivals = [*(naming([name]) for name in claimed), naming(claimed)]
    return Doubt(text, rivals, weight=Weight.PRESSING, is_basic=True)


def likely_units(survey: Survey) -> Groups:
    """The units; or where none is named, the groups within which some times run in order."""
    if "system" in survey.roles:
        return survey.units
    groups = [Groups(column.codes) for column in candidates(survey)]
    evidence = [_order_evidence(survey, each) for each in groups]
    return groups[int(np.argmax(evidence))] if max(evidence, default=0) >= PROOF else survey.units


def passed_over_units(survey: Survey) -> Doubt | None:
    """A spare column may name the units of a log that is read as one system, or as single lives."""
    as_lives = survey.layout == "lifetimes"
    if survey.options.layout == "lifetimes" or survey.reading.named("system"):
        return None
    if "system" in survey.roles and not as_lives:
        return None
    if as_lives and survey.clock is not None and not survey.clock.filled.all():
        return None  # a blank is a unit that still runs
    ends = survey.ended

    def fits_the_ends(column: Column) -> bool:
        units = Groups(column.codes)
        return 2 * ends.sum() >= units.count and closing_evidence(units, ends, survey.times) > 0

    def signs(column: Column) -> tuple[bool, bool, bool]:
        in_order = _order_evidence(survey, Groups(column.codes)) >= PROOF
        return in_order, hints.is_unit(column), hints.holds_tags(column)

    columns = [column for column in candidates(survey) if not ends.any() or fits_the_ends(column)]
    if "system" in survey.roles:
        columns = [column for column in columns if column.distinct > 2 or any(signs(column))]
    if not columns:
        return None
    columns.sort(key=signs, reverse=True)
    is_open = not survey.options.layout and not (as_lives and "event" in survey.roles)
    present = "Each row is a different unit" if as_lives else "All the rows are of one system"
    return Doubt(
        f"Column {columns[0]} may name the systems.",
        [naming([column.name]) for column in columns],
        ignoring(present, columns),
        weight_if(is_open and any(signs(columns[0])) and not hints.is_place(columns[0])),
    )


def names_of_lives(survey: Survey) -> Doubt | None:
    """Give the units of a table of lifetimes the names that a column holds for them."""
    if "system" in survey.roles or survey.is_guided or survey.layout != "lifetimes":
        return None
    for column in survey.free:
        is_name = column.is_label and not column.is_numeric and not hints.describes(column)
        if is_name and column.distinct == survey.size and column.filled.all():
            return proof(naming([column.name], layout="lifetimes"))
    return None
