"""What was read, in the owner's terms."""

import numpy as np

from jaxrel.base.display import number
from jaxrel.base.errors import counted, printable
from jaxrel.tables.log import Kind, Log, as_date

_MEANINGS = {
    "system": "names the unit",
    "time": "says when",
    "time of day": "gives the time of day",
    "event": "says what happened",
    "count": "says how many",
    "running total": "counts the failures so far",
    "install": "says when the unit was new",
    "entry": "says when watching began",
    "exit": "says when watching ended",
    "end": "says when watching ended",
    "retirement": "says when the unit left service",
    "start": "starts the stretch",
    "stop": "ends the stretch",
    "period": "gives the period",
    "lower": "says when the unit was last sound",
    "upper": "says by when it had failed",
    "order": "numbers the work order, whose lines are one event",
    "cost": "says what the order cost",
    "component": "says which part of the asset it was",
    "mode": "says what failed",
    "repair": "says whether the repair renewed the unit",
    "pm_type": "gives the kind of PM",
    "failure times": "holds failure times",
    "shipments": "counts the units shipped",
    "returns": "counts the units returned",
    "unused": "is not needed; it may serve as a covariate",
}
_VERBS = {Kind.FAILURE: "failed", Kind.PM: "had PM", Kind.REPLACE: "was replaced"}
_MOST_TOLD = 5  # times of one kind


def column_meanings(log: Log) -> dict[str, str]:
    """What each column of the file does, as the rest of a sentence about it."""
    roles = log.source.roles
    meanings = {name: _MEANINGS.get(role, role) for name, role in roles.items()}
    when = "gives the date" if log.source.calendar else "gives the unit's age"
    meanings |= {name: when for name, role in roles.items() if role == "time"}
    naming = [name for name, role in roles.items() if role == "system"]
    if len(naming) > 1:
        meanings |= dict.fromkeys(naming, "is part of the unit's name")
    return {
        name: meanings.get(name, "was rearranged, as is said below") for name in log.source.headers
    }


def contents(log: Log) -> list[str]:
    counts = [
        counted(log.total(log.closing), "unit" if log.lifetimes else "system"),
        counted(log.total(log.failures), "failure"),
    ]
    for noun, kind in (("PM", Kind.PM), ("replacement", Kind.REPLACE)):
        if kind in log.kind:
            counts.append(counted(log.total(log.kind == kind), noun))
    unit = log.source.unit or "time units"
    lines = [f"{', '.join(counts)}. Still in service: {in_service(log):,}."]
    if log.failures.any():
        ages = log.time[log.failures > 0]
        lines.append(f"Failures at ages from {number(ages.min())} to {number(ages.max())} {unit}.")
    ends = log.time[log.closing]
    lines.append(f"Watching ends at ages from {number(ends.min())} to {number(ends.max())} {unit}.")
    if late := log.total((log.kind == Kind.START) & (log.time > 0)):
        lines.append(f"Watching begins after age 0 in {counted(late, 'case')}.")
    return lines


def in_service(log: Log) -> int:
    return log.total(log.closing if log.retired is None else log.closing & ~log.retired)


def one_history(log: Log) -> str:
    """The story of the first system that failed, in a sentence."""
    system = int(log.system[np.argmax(log.failures > 0)])
    rows = np.flatnonzero(log.system == system)
    calendar = log.source.calendar
    unit = f" {log.source.unit}" if log.source.unit else ""

    def moment(age: float) -> str:
        if calendar is None:
            return number(age, 6)
        return str(as_date(float(calendar.seconds(system, age))))

    def at(ages: np.ndarray) -> str:
        told = [moment(age) for age in ages[:_MOST_TOLD]]
        rest = f" and {len(ages) - len(told):,} more times" if len(ages) > len(told) else ""
        times = _joined(told) if not rest else ", ".join(told)
        return f"on {times}{rest}" if calendar else f"at {times}{unit}{rest}"

    ages = log.time[rows]
    kinds = log.kind[rows]
    clauses = [f"was new {at(np.zeros(1))}"] if calendar else []
    if kinds[0] == Kind.START and ages[0] > 0:
        clauses.append(f"came under watch {at(ages[:1])}")
    if log.count is not None:
        periods = counted(int(np.sum(kinds == Kind.COUNT)), "period")
        clauses.append(f"had {counted(int(log.count[rows].sum()), 'failure')} in {periods}")
    elif log.found is not None and log.found[rows].any():
        place = int(log.found[rows].argmax())
        since = moment(ages[place - 1] if place else 0.0)
        clauses.append(
            f"failed between {since} and {moment(ages[place])}{'' if calendar else unit}"
        )
    else:
        clauses += [f"{verb} {at(ages[kinds == k])}" for k, verb in _VERBS.items() if k in kinds]
    if log.retired is None or not log.retired[rows[-1]]:
        clauses.append(f"was last seen in service {at(ages[-1:])}")
    elif log.lifetimes and Kind.FAILURE in kinds:
        clauses.append("was not repaired")
    else:
        clauses.append(f"left service {at(ages[-1:])}")
    return f"{_subject(log, system, rows[0])} {_joined(clauses, ',')}."


def _subject(log: Log, system: int, row: int) -> str:
    source = log.source
    line = "" if source.lines is None else f" on {source.line_word.lower()} {source.lines[row]}"
    if log.weight is not None and log.weight[row] > 1:
        return f"Each of the {int(log.weight[row]):,} units{line}"
    if source.systems:
        return f"Unit {printable(source.systems[system][:60])}"
    return f"The unit{line}" if log.system[-1] else "The system"


def _joined(parts: list[str], comma: str = "") -> str:
    if len(parts) <= 2:
        return f"{comma} and ".join(parts)
    return f"{', '.join(parts[:-1])}{comma} and {parts[-1]}"
