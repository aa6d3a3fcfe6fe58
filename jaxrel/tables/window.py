"""The span that the records cover: from `since`, and up to `until`."""

from typing import NamedTuple

import numpy as np

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.log import Kind
from jaxrel.tables.options import Options
from jaxrel.tables.patterns import Groups
from jaxrel.tables.rows import INSTALL, RETIRE, SEEN, WORK, Rows
from jaxrel.tables.times import read_moment
from jaxrel.tables.vocabulary import SECONDS


class Window(NamedTuple):
    """Dates as seconds since 1970, or ages."""

    since: float | None
    until: float | None
    dated: bool
    whole_day: bool = False  # whether `until` is a bare date, and so takes in all of its day

    @staticmethod
    def of(options: Options, *, dated: bool) -> "Window":
        def moment(name: str) -> float | None:
            given = getattr(options, name)
            return None if given is None else read_moment(name, given, options, dated=dated)

        since = moment("since")
        until = moment("until")
        if since is not None and until is not None and until <= since:
            raise InputError(f"{option('until')} must come after {option('since')}.")
        return Window(since, until, dated, whole_day=dated and ":" not in str(options.until))

    def are_late(self, times: np.ndarray) -> np.ndarray:
        if self.until is None:
            return np.zeros(len(times), bool)
        return times >= self.until + SECONDS["day"] if self.whole_day else times > self.until


def clip(rows: Rows, window: Window) -> Window:
    """Leave the events within the window, and return it as far as its last day's events reach."""
    if window.until is not None:
        until = float(rows.time[~window.are_late(rows.time)].max(initial=window.until))
        _end_at(rows, window, until)
        window = window._replace(until=until)
    if window.since is not None:
        _begin_at(rows, window.since, dated=window.dated)
    return window


def _end_at(rows: Rows, window: Window, until: float) -> None:
    late = window.are_late(rows.time)
    systems = Groups(rows.system)
    too_new = systems.tally(~late) == 0
    if window.dated:
        too_new &= systems.tally(np.isin(rows.kind, [INSTALL, Kind.START])) > 0
    else:
        too_new &= systems.tally(rows.kind == Kind.START) > 0
    _skip(rows, late & np.isin(rows.kind, WORK), "after the records end")
    rows.kind[late] = SEEN
    rows.time = np.minimum(rows.time, until)
    _leave_out(rows, too_new, "came into service after the records end")


def _begin_at(rows: Rows, since: float, *, dated: bool) -> None:
    systems = Groups(rows.system)
    closing = np.isin(rows.kind, [Kind.END, RETIRE])
    gone = (systems.tally(rows.time > since) == 0) & (systems.tally(closing) > 0)
    _leave_out(rows, gone, "left service before the records begin")

    systems = Groups(rows.system)
    unborn = dated & (systems.tally(rows.kind == INSTALL) == 0)
    early = np.where(unborn[rows.system], rows.time <= since, rows.time < since)
    starts = rows.kind == Kind.START
    ends = rows.kind == Kind.END
    first_start = -systems.greatest(np.where(starts, -rows.time, np.nan))
    first_end = -systems.greatest(np.where(ends, -rows.time, np.nan))
    from_new = systems.tally(np.isinf(first_start) | (first_end < first_start)) > 0
    open_watches = from_new + systems.tally(starts & early) - systems.tally(ends & early)
    is_new = systems.tally((rows.kind == INSTALL) & early) == 0
    watched_then = (open_watches > 0) & ~(dated & is_new)

    # An earlier replacement stays, since it sets the unit's age.
    _skip(rows, early & np.isin(rows.kind, [Kind.FAILURE, Kind.PM]), "before the records begin")
    rows.kind[early & (starts | ends)] = SEEN
    if since > 0 or dated:
        rows.add_markers(Kind.START, np.where(watched_then[rows.system], since, np.nan))
    if unborn.any():
        rows.kind[(rows.time <= since) & unborn[rows.system] & (rows.kind != Kind.START)] = SEEN
        rows.add_markers(INSTALL, np.where(unborn[rows.system], since, np.nan))
        rows.notes.append(
            f"{counted(int(unborn.sum()), 'system')} had no install date: "
            "age zero is the start of the records."
        )


def _skip(rows: Rows, skipped: np.ndarray, when: str) -> None:
    if skipped.any():
        rows.notes.append(
            f"Skipped {counted(int(skipped.sum()), 'event')} {when}: {rows.places(skipped)}."
        )
        rows.kind[skipped] = SEEN


def _leave_out(rows: Rows, systems: np.ndarray, reason: str) -> None:
    if systems.all():
        raise InputError(f"Every system {reason}. Check {option('since')} and {option('until')}.")
    if systems.any():
        names = listing(np.array(rows.source.systems)[systems])
        rows.notes.append(
            f"Left out {counted(int(systems.sum()), 'system')} that {reason}: {names}."
        )
        rows.keep_systems(~systems)
