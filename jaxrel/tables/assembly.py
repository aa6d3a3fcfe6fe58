"""From typed rows to a `Log`: sorting, ages, stretches of observation, and the checks on them."""

import dataclasses
from typing import Any

import numpy as np

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.log import AGE_ZERO, PM_TYPE, REPAIR, TIES, Calendar, Kind, Log, Source, repeats
from jaxrel.tables.vocabulary import word

# Kinds that exist only while a log is read. A row is `SEEN` if all that it says is that its system was there.
INSTALL, SEEN, RETIRE, FOUND = -1, 8, 9, 10
# A system's silence is noted if, at the rate of so many failures, so many more should have come in it.
_FAILURES_BEFORE_SILENCE, _FAILURES_MISSED = 10, 20


@dataclasses.dataclass
class Rows:
    system: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    lines: np.ndarray
    columns: dict[str, np.ndarray]
    source: Source
    notes: list[str]

    def select(self, rows: np.ndarray) -> None:
        self.system, self.time, self.kind, self.lines = (
            x[rows] for x in (self.system, self.time, self.kind, self.lines)
        )
        self.columns = {name: values[rows] for name, values in self.columns.items()}

    def refuse(self, rows: np.ndarray, reason: str) -> None:
        """Raise for the first of these rows in the file. `{}` in the reason stands for its system."""
        if rows.any():
            row = np.flatnonzero(rows)[self.lines[rows].argmin()]
            name = self.source.systems[self.system[row]] if self.source.systems else None
            subject = "the system" if name is None else f"system {name}"
            raise InputError(f"{self.source.line_word} {self.lines[row]}: {reason.replace('{}', subject)}")

    @property
    def first(self) -> np.ndarray:
        return self.system != shifted(self.system, -1)

    @property
    def last(self) -> np.ndarray:
        return np.append(self.first[1:], True)

    def running(self, values: np.ndarray) -> np.ndarray:
        """The running total of whole numbers within each system."""
        total = np.cumsum(values)
        return total - (total - values)[self.first][self.system]

    def close(self, systems: np.ndarray, time: np.ndarray) -> None:
        """Add an end row, at the given times, to each of these systems."""
        copies = 1 + (self.last & systems[self.system])
        self.select(np.repeat(np.arange(len(copies)), copies))
        added = self.last & systems[self.system]
        self.time[added], self.kind[added], self.lines[added] = time[systems], Kind.END, 0

    def finish(self, watched: np.ndarray, **extras: Any) -> Log:
        source = dataclasses.replace(self.source, lines=self.lines, assumptions=tuple(self.notes))
        return Log(self.system, self.time, self.kind, watched, source, self.columns, **extras)

    def add_markers(self, kind: int, times: np.ndarray) -> None:
        """Add one row of this kind for each system, at the time that its rows give, unless that is NaN."""
        known = np.flatnonzero(~np.isnan(times))
        donors = known[np.unique(self.system[known], return_index=True)[1]]
        size = len(self.kind)
        self.select(np.concatenate([np.arange(size), donors]))
        self.time[size:] = times[donors]
        self.kind[size:] = kind

    def sort(self) -> None:
        self.select(np.lexsort((self.kind, self.time, self.system)))


def assemble(rows: Rows, unit_seconds: float | None, gaps: bool, merge_within: float | None) -> Log:
    """`unit_seconds` is given where the times are dates, in seconds."""
    dated = unit_seconds is not None
    per_unit = unit_seconds or 1.0
    rows.select(np.argsort(rows.system, kind="stable"))
    falls = (rows.time < shifted(rows.time, 0.0)) & ~rows.first & (rows.kind == Kind.FAILURE)
    if falls.any() and not gaps and not dated:
        rows.notes.append(
            f"The rows were sorted by age. If the times are gaps between failures, pass {option('gaps', True)}. "
            f"If each is the life of a different unit, pass {option('layout', 'lifetimes')}."
        )
    rows.sort()
    final_date = rows.time.max()
    retired = _retire(rows)
    _drop_repeated_markers(rows)
    if merge_within is not None:
        _merge(rows, merge_within, per_unit)
    birth = _set_age_zero(rows, dated)
    if unit_seconds is not None:
        rows.source = dataclasses.replace(rows.source, calendar=Calendar(birth, unit_seconds))
    rows.time = (rows.time - birth[rows.system]) / per_unit
    rows.refuse((rows.kind == Kind.FAILURE) & (rows.time == 0), AGE_ZERO)

    watching = _watching(rows)
    unended = watching[rows.last]
    if unended.any():
        until = "the last date in the log" if dated else "its last row"
        rows.notes.append(f"{counted(int(unended.sum()), 'system')} had no `end` row: each was watched to {until}.")
    ends = np.where(unended & dated, (final_date - birth) / per_unit, rows.time[rows.last])
    _note_silence(rows, ends)
    to_close = unended | (rows.kind[rows.last] != Kind.END)
    _fill_covariates(rows)
    watched = np.where(rows.first, _watched_from_new(rows)[rows.system], shifted(watching, False))
    watched = np.insert(watched, np.flatnonzero(rows.last)[to_close] + 1, unended[to_close])
    rows.close(to_close, ends)
    # A row that marks no change in watching can go: the next row's stretch takes in its own.
    kept = (rows.kind != INSTALL) & (rows.kind != SEEN)
    rows.select(kept)
    watched = watched[kept]
    require_operating_time(rows, watched)
    _note_ties(rows, dated)
    return rows.finish(watched, retired=rows.last & (retired & ~unended)[rows.system])


def require_operating_time(rows: Rows, watched: np.ndarray) -> None:
    if not (watched & (rows.time > np.where(rows.first, 0.0, shifted(rows.time, 0.0)))).any():
        raise InputError("The log covers no operating time: every system's observation ends where it begins.")


def _note_ties(rows: Rows, dated: bool) -> None:
    if ties := int(repeats(rows.system, rows.time, rows.kind).sum()):
        when = "same day or instant" if dated else "same age"
        rows.notes.append(
            f"{counted(ties, 'failure')} fell on the {when} as an earlier one of the same system, and counted "
            f"separately. If one breakdown raises several work orders, pass {option('merge_within')}. {TIES}"
        )


def _retire(rows: Rows) -> np.ndarray:
    """Turn each retirement into the end of a watch, unless that had ended; and return which systems have one."""
    retiring = rows.kind == RETIRE
    retired = np.bincount(rows.system, retiring) > 0
    if retiring.any():
        open_watches = _watched_from_new(rows)[rows.system] + rows.running(
            1 * (rows.kind == Kind.START) - (rows.kind == Kind.END)
        )
        rows.kind[retiring] = np.where(open_watches[retiring] > 0, Kind.END, SEEN)
        rows.sort()
    return retired


def _note_silence(rows: Rows, ends: np.ndarray) -> None:
    """Point out systems whose rows stop so early that they have probably left service."""
    failures, last = np.bincount(rows.system, rows.kind == Kind.FAILURE), rows.time[rows.last]
    silent = (failures >= _FAILURES_BEFORE_SILENCE) & ((ends - last) * failures > _FAILURES_MISSED * last)
    if silent.any():
        names = listing(np.array(rows.source.systems)[silent]) if rows.source.systems else "the system"
        caution = (
            f"The rows of {names} stop long before the log does. If they left service, add `retire` rows: "
            "otherwise their silence reads as improvement."
        )
        rows.notes.append(caution)
        rows.source = dataclasses.replace(rows.source, cautions=(caution,))


def _drop_repeated_markers(rows: Rows) -> None:
    same = ~rows.first & (rows.time == shifted(rows.time, 0.0)) & (rows.kind == shifted(rows.kind, 0))
    if (again := same & np.isin(rows.kind, [INSTALL, Kind.START, Kind.END])).any():
        rows.notes.append(f"Skipped {counted(int(again.sum()), 'repeated install, start or end row')}.")
        rows.select(~again)


def _merge(rows: Rows, within: float, per_unit: float) -> None:
    """Fold each failure into an earlier one that it follows closely. Costs add up."""
    failures = np.flatnonzero(rows.kind == Kind.FAILURE)
    life = np.cumsum(rows.first | np.isin(rows.kind, [Kind.REPLACE, INSTALL]))
    leader, system, limit, into = -1, -1, -np.inf, np.arange(len(rows.kind))
    for row, owner, time in zip(*(x.tolist() for x in (failures, life[failures], rows.time[failures])), strict=True):
        if owner != system or time > limit:
            leader, system, limit = row, owner, time + within * per_unit * (1 + 1e-9)
        into[row] = leader
    kept = into == np.arange(len(into))
    for name, values in rows.columns.items():
        if "cost" in word(name) and name not in rows.source.levels:
            known = np.bincount(into, ~np.isnan(values), len(into)) > 0
            rows.columns[name] = np.where(known, np.bincount(into, np.nan_to_num(values), len(into)), np.nan)
    merged = counted(int((~kept).sum()), "failure row")
    rows.notes.append(f"Merged {merged} into a failure at most {within:g} {rows.source.unit or 'time units'} earlier.")
    rows.select(kept)


def _set_age_zero(rows: Rows, dated: bool) -> np.ndarray:
    """Each system's time at age zero. A second install row is a replacement."""
    installed = np.bincount(rows.system, rows.kind == INSTALL) > 0
    rows.select(~((rows.kind == SEEN) & installed[rows.system] & (rows.running(rows.kind == INSTALL) == 0)))
    install = rows.kind == INSTALL
    installs = rows.running(install)
    has_install = installs[rows.last] > 0
    rows.refuse(has_install[rows.system] & (installs == 0), "{} has an event before its installation.")
    if (again := install & (installs > 1)).any():
        rows.notes.append(f"Read {counted(int(again.sum()), 'later `install` row')} as replacement by a new unit.")
        rows.kind[again] = Kind.REPLACE
    birth = np.where(has_install | dated, rows.time[rows.first], 0.0)
    if dated and not has_install.all():
        opening = ~has_install[rows.system] & (rows.time == birth[rows.system]) & (rows.kind == Kind.FAILURE)
        note = f"{counted(int((~has_install).sum()), 'system')} had no `install` row: age zero is its first row."
        if opening.any():
            note += f" Not counted: {counted(int(opening.sum()), 'failure')} at that instant."
        rows.notes.append(note)
        rows.kind[opening] = INSTALL
    if again.any() or dated:
        rows.sort()
    return birth


def _watched_from_new(rows: Rows) -> np.ndarray:
    """Whether each system's first marker is anything but a start."""
    marker = (rows.kind == Kind.START) | (rows.kind == Kind.END)
    late = marker & (rows.running(marker) == 1) & (rows.kind == Kind.START)
    # An end and a start at one instant are a handover, though the start sorts first.
    ends = np.flatnonzero((rows.kind == Kind.END) & (rows.running(marker) == 2))
    starts = np.flatnonzero(late)
    when = np.full(rows.system[-1] + 1, np.nan)
    when[rows.system[starts]] = rows.time[starts]
    from_new = np.isnan(when)
    from_new[rows.system[ends]] |= (rows.time[ends] == when[rows.system[ends]]) & (rows.time[ends] > 0)
    return from_new


def _watching(rows: Rows) -> np.ndarray:
    """Whether the system is under observation after each row."""
    from_new = _watched_from_new(rows)
    depth = from_new[rows.system] + rows.running(1 * (rows.kind == Kind.START) - (rows.kind == Kind.END))
    settled = rows.last | (rows.time != np.append(rows.time[1:], 0.0))
    unseen = (rows.kind == Kind.FAILURE) & (depth <= 0)
    ended = rows.running(rows.kind == Kind.END) > 0
    rows.refuse(unseen & ended, "{} fails after its observation ended.")
    rows.refuse(unseen, "{} fails before its observation started.")
    rows.refuse(depth < 0, "the observation of {} ends a second time, with no `start` between.")
    rows.refuse(settled & (depth > 1), "the observation of {} starts a second time, with no `end` between.")
    return depth > 0


def _fill_covariates(rows: Rows) -> None:
    """Give blank cells their system's neighbouring value, but leave a blank on a failure if other failures have one."""
    index, failed = np.arange(len(rows.kind)), rows.kind == Kind.FAILURE
    for name, values in rows.columns.items():
        known = ~np.isnan(values)
        if name in (REPAIR, PM_TYPE, rows.source.mode) or known.all():
            continue
        before = np.maximum.accumulate(np.where(known, index, 0))
        later = np.minimum.accumulate(np.where(known, index, index[-1])[::-1])[::-1]
        donor = np.where(known[before] & (rows.system[before] == rows.system), before, later)
        per_failure = np.bincount(rows.system, known & failed) > 0
        fill = (rows.system[donor] == rows.system) & ~(failed & per_failure[rows.system])
        rows.columns[name] = np.where(fill, values[donor], values)


def assemble_stretches(rows: Rows, start: np.ndarray, count: np.ndarray | None = None) -> Log:
    """Rows that each close a watched stretch from `start`; with the failures in each, if they were only counted."""
    order = np.lexsort((start, rows.time, rows.system))
    rows.select(order)
    start = start[order]
    before = np.where(rows.first, 0.0, shifted(rows.time, 0.0))
    tied = (rows.time == start) & (start == before) & (start > 0) & (count is None)
    rows.refuse((rows.time <= start) & ~tied, "`stop` must come after `start`.")
    rows.refuse(
        start < before,
        "this stretch of {} overlaps another. If each row is a different unit, "
        f"pass {option('layout', 'lifetimes')}.",
    )
    retired = rows.kind[rows.last] == RETIRE
    quiet = (rows.kind == Kind.END) | (rows.kind == RETIRE)
    rows.kind[quiet] = Kind.SPLIT
    resumes = start > before
    # A stretch may need a row that opens it, and one after it that closes the watch.
    closes = rows.last | (np.append(resumes[1:], False) & (count is None))
    rows.kind[closes & quiet] = Kind.END
    copies = 1 + resumes + (closes & ~quiet)
    own = np.cumsum(copies) - copies + resumes
    rows.select(np.repeat(np.arange(len(copies)), copies))
    rows.time[own[resumes] - 1] = start[resumes]
    rows.kind[own[resumes] - 1] = Kind.START
    rows.kind[own[closes & ~quiet] + 1] = Kind.END
    watched = np.zeros(len(rows.kind), bool)
    watched[own] = True
    _note_ties(rows, dated=False)
    if count is None:
        return rows.finish(watched, retired=rows.last & retired[rows.system])
    counts = np.zeros(len(rows.kind))
    counts[own] = count[order]
    return rows.finish(watched, count=counts)


def assemble_lifetimes(
    rows: Rows, entry: np.ndarray, count: np.ndarray | None = None, lower: np.ndarray | None = None
) -> Log:
    """One row a unit, or `count` like units. A row of kind `FOUND` failed after `lower`, and by its own time."""
    found = rows.kind == FOUND
    failed = found | (rows.kind == Kind.FAILURE)
    out_of_service = failed | (rows.kind == RETIRE)
    lower = entry if lower is None else np.maximum(lower, entry)
    rows.refuse(failed & (rows.time == 0), AGE_ZERO)
    rows.refuse((rows.time < entry) | (found & (rows.time <= lower)), "{} leaves observation before it enters.")
    # The rows of a unit: its entry, the last time that it was seen running, its failure, and its end.
    present = np.stack([entry > 0, found & (lower > entry), failed, np.ones(len(failed), bool)], axis=1)
    times = np.stack([entry, lower, rows.time, rows.time], axis=1)
    unit, place = np.nonzero(present)
    rows.select(unit)
    rows.system = unit.astype(np.int32)
    rows.time = times[present]
    rows.kind = np.array([Kind.START, Kind.SPLIT, Kind.FAILURE, Kind.END], np.int8)[place]
    watched = rows.kind != Kind.START
    require_operating_time(rows, watched)
    return rows.finish(
        watched,
        weight=None if count is None or (count == 1).all() else count[unit],
        found=found[unit] & (rows.kind == Kind.FAILURE) if found.any() else None,
        retired=rows.last & out_of_service[unit],
        lifetimes=True,
    )
