"""Unbroken stretches of observation, and the failures within each."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError, counted
from jaxrel.data.events import Events
from jaxrel.models.binding import bind, require_single_times
from jaxrel.models.intensities.families import Constant


class Windows(NamedTuple):
    """Unbroken stretches of observation, with ages counted from the last PM or replacement.

    A failure that ends its window says nothing of when failures come, and is left out.
    """

    start: Float[np.ndarray, " windows"]
    stop: Float[np.ndarray, " windows"]
    system: Int[np.ndarray, " windows"]
    ages: Float[np.ndarray, " failures"]
    window: Int[np.ndarray, " failures"]  # the one that holds each failure
    rows: Int[np.ndarray, " failures"]  # of the log


def watched_windows(events: Events) -> Windows:
    """The spans of age over which each unit was watched, and the failures in them."""
    _, history = bind(Constant(), events, by_row=True)
    if history.count is not None:
        raise InputError("This needs the time of each failure, but the log holds grouped counts.")
    require_single_times(events, "This")
    rows = history.exposure
    same_system = rows.system == shifted(rows.system, -1)
    adjoins = rows.start == shifted(rows.stop, 0.0)
    continues = shifted(rows.active, False) & adjoins & same_system
    opens = rows.active & ~continues
    window = np.cumsum(opens) - 1
    stop = np.zeros(opens.sum())
    np.maximum.at(stop, window[rows.active], rows.stop[rows.active])
    failed = np.flatnonzero(history.failures.active)
    last_in_window = np.append(np.diff(window[failed]) > 0, True)[: len(failed)]
    ends_window = last_in_window & (rows.stop[failed] == stop[window[failed]])
    inner = failed[~ends_window]
    return Windows(
        start=rows.start[opens],
        stop=stop,
        system=rows.system[opens],
        ages=rows.stop[inner],
        window=window[inner],
        rows=inner,
    )


def require_failures(windows: Windows, least: int, purpose: str) -> None:
    if len(windows.ages) < least:
        raise InputError(
            f"{purpose} needs at least {counted(least, 'failure')}, "
            "besides any that ends its observation."
        )


def oldest_age(events: Events) -> float:
    """The greatest age watched, counted from the last PM or replacement."""
    _, history = bind(Constant(), events)
    return float(history.exposure.stop[history.exposure.active].max())
