"""From typed rows to a `Log`: sorting, ages, stretches of observation, and the checks on them."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.log import AGE_ZERO, ASSET, PM_TYPE, REPAIR, TIES, Calendar, Kind, Log, repeats
from jaxrel.tables.patterns import Groups
from jaxrel.tables.rows import FOUND, INSTALL, RETIRE, SEEN, Rows

# A system's rows stop suspiciously early if it has had so many failures, and at the same rate
# should have had so many more since.
_FAILURES_BEFORE_SILENCE = 10
_FAILURES_MISSED = 20


def assemble(
    rows: Rows, unit_seconds: float | None, merge_within: float | None, until: float | None
) -> Log:
    """A log from rows that are events. `unit_seconds` is given if the times are dates.

    A system with no end is watched `until` then, if that is given.
    """
    dated = unit_seconds is not None
    per_unit = unit_seconds or 1.0
    rows.sort()
    final_date = rows.time.max() if until is None else until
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
    if unended.any() and until is None:
        limit = "the last date in the log" if dated else "its last row"
        systems = counted(int(unended.sum()), "system")
        rows.notes.append(f"{systems} had no `end` row: each was watched to {limit}.")
    to_final = unended & (dated or until is not None)
    ends = np.where(to_final, (final_date - birth) / per_unit, rows.time[rows.last])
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
    if not (watched & (rows.time > rows.previous_time)).any():
        raise InputError(
            "The log covers no operating time: every system's observation ends where it begins."
        )


def _note_ties(rows: Rows, dated: bool) -> None:
    if ties := int(repeats(rows.system, rows.time, rows.kind).sum()):
        when = "same day or instant" if dated else "same age"
        rows.notes.append(
            f"{counted(ties, 'failure')} fell on the {when} as an earlier one of the same system, "
            "and counted separately. If one breakdown raises several work orders, "
            f"pass {option('merge_within')}. {TIES}"
        )


def _retire(rows: Rows) -> Bool[np.ndarray, " systems"]:
    """Make each retirement end the watch, if one is open; and return which systems retired."""
    retiring = rows.kind == RETIRE
    retired = np.bincount(rows.system, retiring) > 0
    if retiring.any():
        rows.kind[retiring] = np.where(_open_watches(rows)[retiring] > 0, Kind.END, SEEN)
        rows.sort()
    return retired


def _note_silence(rows: Rows, ends: Float[np.ndarray, " systems"]) -> None:
    """Point out assets whose orders stop so early that they have probably left service."""
    source = rows.source
    assets = Groups(rows.columns[ASSET].astype(int) if source.has_components else rows.system)
    failures = assets.tally(rows.kind == Kind.FAILURE)[assets.codes]
    last = assets.greatest(rows.time)
    overdue = (ends[rows.system] - last) * failures > _FAILURES_MISSED * last
    silent = np.unique(assets.codes[(failures >= _FAILURES_BEFORE_SILENCE) & overdue])
    if len(silent):
        tags = source.levels[ASSET] if source.has_components else source.systems
        names = listing(np.array(tags)[silent]) if tags else "the system"
        rows.caution(
            f"The rows of {names} stop long before the log does. "
            "If they left service, add `retire` rows: otherwise their silence reads as improvement."
        )


def _drop_repeated_markers(rows: Rows) -> None:
    same_instant = ~rows.first & (rows.time == shifted(rows.time, 0.0))
    marker = np.isin(rows.kind, [INSTALL, Kind.START, Kind.END])
    again = same_instant & marker & (rows.kind == shifted(rows.kind, 0))
    if again.any():
        skipped = counted(int(again.sum()), "repeated install, start or end row")
        rows.notes.append(f"Skipped {skipped}.")
        rows.select(~again)


def _merge(rows: Rows, within: float, per_unit: float) -> None:
    """Fold each failure into an earlier one that it follows closely. Costs add up."""
    merged = counted(rows.fold(_merge_targets(rows, within * per_unit * (1 + 1e-9))), "failure row")
    unit = rows.source.unit or "time units"
    rows.notes.append(f"Merged {merged} into a failure at most {within:g} {unit} earlier.")


def _merge_targets(rows: Rows, window: float) -> Int[np.ndarray, " rows"]:
    """For each row, the failure of the same life whose window it falls in; or else itself."""
    failures = np.flatnonzero(rows.kind == Kind.FAILURE)
    lives = np.cumsum(rows.first | np.isin(rows.kind, [Kind.REPLACE, INSTALL]))[failures]
    times = rows.time[failures]
    into = np.arange(len(rows.kind))
    leader = leader_life = -1
    window_end = -np.inf
    for row, life, time in zip(failures.tolist(), lives.tolist(), times.tolist(), strict=True):
        if life != leader_life or time > window_end:
            leader = row
            leader_life = life
            window_end = time + window
        into[row] = leader
    return into


def _set_age_zero(rows: Rows, dated: bool) -> Float[np.ndarray, " systems"]:
    """Each system's time at age zero. A second install row is a replacement."""
    installed = np.bincount(rows.system, rows.kind == INSTALL) > 0
    before_install = installed[rows.system] & (rows.running(rows.kind == INSTALL) == 0)
    rows.select(~(before_install & (rows.kind == SEEN)))
    install = rows.kind == INSTALL
    installs = rows.running(install)
    has_install = installs[rows.last] > 0
    too_early = has_install[rows.system] & (installs == 0)
    rows.refuse(too_early, "{} has an event before its installation.")
    if (again := install & (installs > 1)).any():
        later = counted(int(again.sum()), "later `install` row")
        rows.notes.append(f"Read {later} as replacement by a new unit.")
        rows.kind[again] = Kind.REPLACE
    birth = np.where(has_install | dated, rows.time[rows.first], 0.0)
    if dated and not has_install.all():
        at_birth = ~has_install[rows.system] & (rows.time == birth[rows.system])
        opening = at_birth & (rows.kind == Kind.FAILURE)
        rows.note_unborn(int((~has_install).sum()), int(opening.sum()))
        rows.kind[opening] = INSTALL
    if again.any() or dated:
        rows.sort()
    return birth


def _watched_from_new(rows: Rows) -> Bool[np.ndarray, " systems"]:
    """Whether each system's first marker is anything but a start."""
    marker = (rows.kind == Kind.START) | (rows.kind == Kind.END)
    late = marker & (rows.running(marker) == 1) & (rows.kind == Kind.START)
    # An end and a start at one instant are a handover, though the start sorts first.
    ends = np.flatnonzero((rows.kind == Kind.END) & (rows.running(marker) == 2))
    starts = np.flatnonzero(late)
    entry = np.full(rows.system[-1] + 1, np.nan)
    entry[rows.system[starts]] = rows.time[starts]
    from_new = np.isnan(entry)
    handover = (rows.time[ends] == entry[rows.system[ends]]) & (rows.time[ends] > 0)
    from_new[rows.system[ends]] |= handover
    return from_new


def _open_watches(rows: Rows) -> Int[np.ndarray, " rows"]:
    """The system's starts less its ends, up to each row. Being watched from new is a start."""
    change = (rows.kind == Kind.START).astype(int) - (rows.kind == Kind.END)
    return _watched_from_new(rows)[rows.system] + rows.running(change)


def _watching(rows: Rows) -> Bool[np.ndarray, " rows"]:
    """Whether the system is under observation after each row."""
    watches = _open_watches(rows)
    last_at_instant = rows.last | (rows.time != np.append(rows.time[1:], 0.0))
    unseen = (rows.kind == Kind.FAILURE) & (watches <= 0)
    ended = rows.running(rows.kind == Kind.END) > 0
    rows.refuse(unseen & ended, "{} fails after its observation ended.")
    rows.refuse(unseen, "{} fails before its observation started.")
    rows.refuse(watches < 0, "the observation of {} ends a second time, with no `start` between.")
    restarted = last_at_instant & (watches > 1)
    rows.refuse(restarted, "the observation of {} starts a second time, with no `end` between.")
    return watches > 0


def _fill_covariates(rows: Rows) -> None:
    """Fill each blank from the system's row before, or else from its row after.

    A blank on a failure stays, if another failure of the system has a value.
    """
    index = np.arange(len(rows.kind))
    failed = rows.kind == Kind.FAILURE
    for name, values in rows.columns.items():
        known = ~np.isnan(values)
        if name in (REPAIR, PM_TYPE, rows.source.mode, rows.source.cost) or known.all():
            continue
        before = np.maximum.accumulate(np.where(known, index, 0))
        later = np.minimum.accumulate(np.where(known, index, index[-1])[::-1])[::-1]
        donor = np.where(known[before] & (rows.system[before] == rows.system), before, later)
        per_failure = np.bincount(rows.system, known & failed) > 0
        fill = (rows.system[donor] == rows.system) & ~(failed & per_failure[rows.system])
        rows.columns[name] = np.where(fill, values[donor], values)


def assemble_stretches(rows: Rows, start: np.ndarray, count: np.ndarray | None = None) -> Log:
    """A log from rows that each close a watched stretch from `start`.

    `count` is the number of failures in each stretch, if they were only counted.
    """
    order = np.lexsort((start, rows.time, rows.system))
    rows.select(order)
    start = start[order]
    before = rows.previous_time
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
    """A log from rows that are each one unit, or `count` like units.

    A row of kind `FOUND` failed after `lower`, and by its own time.
    """
    found = rows.kind == FOUND
    failed = found | (rows.kind == Kind.FAILURE)
    out_of_service = failed | (rows.kind == RETIRE)
    lower = entry if lower is None else np.maximum(lower, entry)
    rows.refuse(failed & (rows.time == 0), AGE_ZERO)
    backwards = (rows.time < entry) | (found & (rows.time <= lower))
    rows.refuse(backwards, "{} leaves observation before it enters.")
    # A unit has up to four rows: its entry, when it was last seen running, its failure, its end.
    always = np.ones(len(failed), bool)
    present = np.stack([entry > 0, found & (lower > entry), failed, always], axis=1)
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
