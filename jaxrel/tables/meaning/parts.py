"""Whether one name stands for several units: a tag at two sites, or a machine with positions."""

from jaxrel.base.errors import Choice, quoted
from jaxrel.tables.content import Column
from jaxrel.tables.meaning import hints
from jaxrel.tables.meaning.survey import Doubt, Survey, ignoring, listed, proof
from jaxrel.tables.meaning.units import naming
from jaxrel.tables.patterns import NEARLY_ALL, Groups

_MOST_PARTS = 40  # positions on a machine, or sites


def _splits(survey: Survey) -> list[tuple[Column, Groups]]:
    """The columns that split the named systems, each with the groups that it leaves."""
    columns = [c for c in survey.labels(_MOST_PARTS) if not hints.describes(c) and c.filled.all()]
    splits = [(column, survey.units.split_by(column.codes)) for column in columns]
    return [(column, groups) for column, groups in splits if groups.count > survey.units.count]


def _with_part(survey: Survey, column: Column) -> Choice:
    named = [name for name, role in survey.reading.parts.items() if role == "system"]
    names = [*(named or [survey.roles["system"]]), column.name]
    return naming(sorted(names, key=survey.reading.frame.columns.index))


def _are_positions(survey: Survey, column: Column, groups: Groups) -> bool:
    """Whether nearly every machine has one row for each value of the column."""
    full_size = survey.units.count * column.distinct
    return groups.are_single_rows and groups.count >= NEARLY_ALL * full_size


def unit_parts(survey: Survey) -> Doubt | None:
    """Find the column that tells apart a name's several install dates, or its several ends."""
    if not survey.has_histories:
        return None
    units = survey.units
    ends = survey.ended
    install = survey.column("install")
    has_two_births = install is not None and not units.share_one(install.times)
    if not has_two_births and units.close_with(ends, survey.times):
        return None
    # A column that counts a unit's rows in time looks like its positions.
    are_histories = units.close_with(ends, survey.places) or units.are_in_order(survey.times)
    for column, groups in _splits(survey):
        if groups.are_single_rows:
            mends = _are_positions(survey, column, groups) and not are_histories
        elif install is not None and has_two_births:
            mends = groups.share_one(install.times)
        else:
            ends_most = ends.sum() >= NEARLY_ALL * groups.count
            mends = ends_most and groups.close_with(ends, survey.times)
        if mends:
            return proof(_with_part(survey, column))
    return None


def passed_over_parts(survey: Survey) -> Doubt | None:
    """One name may stand for several units, unless their ends or install dates show otherwise."""
    if survey.layout != "events" or not survey.has_histories:
        return None
    units = survey.units
    install = survey.column("install")
    has_own_installs = install is not None and install.distinct > 1
    has_own_installs |= survey.reading.table.register is not None
    is_shown = survey.log is not None and (survey.ended.any() or has_own_installs)

    def may_split(column: Column, groups: Groups) -> bool:
        if _are_positions(survey, column, groups):
            return not is_shown or not units.are_in_order(survey.times)
        is_shared = groups.count >= units.count + column.distinct - 1
        return not is_shown and is_shared and 2 * groups.count <= survey.size

    splits = _splits(survey) if survey.spare else []
    columns = [c for c, groups in splits if c in survey.spare and may_split(c, groups)]
    if not columns:
        return None
    system = quoted(survey.roles["system"])
    return Doubt(
        f"Rows with the same {system} differ in {listed(columns)}, and may be of different units.",
        [_with_part(survey, column) for column in columns],
        ignoring(f"{system} alone names the unit", columns),
    )
