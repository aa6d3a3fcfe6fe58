"""Unbroken stretches of observation, and the failures within each."""

from typing import NamedTuple

import numpy as np

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError
from jaxrel.data.events import Events
from jaxrel.models.binding import bind, require_single_times
from jaxrel.models.intensities.families import Constant


class Windows(NamedTuple):
    """Ages count from the last PM or replacement. A failure that ends its window is no news of when failures come."""

    start: np.ndarray
    stop: np.ndarray
    system: np.ndarray
    ages: np.ndarray  # of the other failures
    window: np.ndarray  # that holds each
    rows: np.ndarray  # of the log


def watched_windows(events: Events) -> Windows:
    _, history = bind(Constant(), events, by_row=True)
    if history.count is not None:
        raise InputError("This needs the time of each failure, but the log holds grouped counts.")
    require_single_times(events, "This")
    rows = history.exposure
    joined = (
        shifted(rows.active, False)
        & (rows.start == shifted(rows.stop, 0.0))
        & (rows.system == shifted(rows.system, -1))
    )
    opens = rows.active & ~joined
    window = np.cumsum(opens) - 1
    stop = np.zeros(opens.sum())
    np.maximum.at(stop, window[rows.active], rows.stop[rows.active])
    failed = np.flatnonzero(history.failures.active)
    last = np.append(np.diff(window[failed]) > 0, True)[: len(failed)]
    inner = failed[~(last & (rows.stop[failed] == stop[window[failed]]))]
    return Windows(rows.start[opens], stop, rows.system[opens], rows.stop[inner], window[inner], inner)


def require_failures(windows: Windows, least: int, purpose: str) -> None:
    if len(windows.ages) < least:
        raise InputError(f"{purpose} needs at least {least} failures, besides any that ends its observation.")


def oldest_age(events: Events) -> float:
    """The greatest age watched, counted from the last PM or replacement."""
    _, history = bind(Constant(), events)
    return float(history.exposure.stop[history.exposure.active].max())
