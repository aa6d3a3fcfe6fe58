"""Tests of whether failures come faster or slower with age."""

from typing import Literal

import numpy as np

from jaxrel.base.errors import InputError, listing
from jaxrel.compute.derivatives import on_host
from jaxrel.data.events import Events
from jaxrel.diagnostics.significance import Significance, chi_square_p, normal_p
from jaxrel.diagnostics.windows import require_failures, watched_windows
from jaxrel.tables.log import Kind

_FEWEST_GAPS = 30
METHODS = {"laplace": "Laplace", "mil-hdbk-189": "MIL-HDBK-189", "lewis-robinson": "Lewis-Robinson"}


@on_host
def trend_test(
    events: Events, method: Literal["laplace", "mil-hdbk-189", "lewis-robinson"] = "laplace"
) -> Significance:
    """A two-sided test for a trend, in one system or many. Each system may have a rate of its own.

    Laplace and MIL-HDBK-189 take "no trend" to be a Poisson process. Lewis-Robinson allows any
    renewal process, and so is the one to trust where failures come in bursts. It declines a log
    with fewer than 30 gaps to compare, on which it would find a trend too often.

    >>> jr.trend_test(jr.Events.from_times([6.0, 8.0, 9.0, 9.5, 9.8], end=10.0)).message
    'Evidence that failures come faster with age.'
    """
    if method not in METHODS:
        raise InputError(f"`method` must be one of {listing(METHODS)}, not {method!r}.")
    windows = watched_windows(events)
    inside = windows.ages > windows.start[windows.window]
    ages = windows.ages[inside]
    require_failures(windows._replace(ages=ages), 1, "A trend test")
    start = windows.start[windows.window[inside]]
    stop = windows.stop[windows.window[inside]]
    if method == "mil-hdbk-189":
        statistic = 2 * np.sum(np.log((stop - start) / (ages - start)))
        degrees = 2 * len(ages)
        upper_tail = chi_square_p(statistic, degrees)
        p_value = 2 * min(upper_tail, 1 - upper_tail)
        faster = upper_tail > 0.5
    else:
        statistic = np.sum(ages - (start + stop) / 2) / np.sqrt(np.sum((stop - start) ** 2) / 12)
        if method == "lewis-robinson":
            statistic /= _gap_variation(events)
        degrees = None
        p_value = normal_p(statistic)
        faster = statistic > 0
    finding = f"failures come {'faster' if faster else 'more slowly'} with age"
    return Significance(METHODS[method], float(statistic), p_value, finding, degrees)


def _gap_variation(events: Events) -> float:
    """The coefficient of variation of the gaps between failures, pooled within systems."""
    failed = np.asarray(events.kind == Kind.FAILURE)
    gaps = np.asarray(events.time - events.previous_times())[failed]
    system = events.system[failed]
    counts = np.bincount(system)
    means = (np.bincount(system, gaps) / np.maximum(counts, 1))[system]
    squares = np.sum((gaps[means > 0] / means[means > 0] - 1) ** 2)
    if not squares > 0:
        raise InputError(
            "The Lewis-Robinson test needs a system with two unequal gaps between failures."
        )
    degrees = np.maximum(counts - 1, 0)
    if np.sum(degrees) < _FEWEST_GAPS:
        raise InputError(
            f"The Lewis-Robinson test needs {_FEWEST_GAPS} gaps between failures to hold its level."
        )
    # Among n gaps the squared variation runs low by n / (n + 1), which adds up over many systems.
    bias = counts / (counts + 1) if events.n_systems > 1 else 1.0
    return float(np.sqrt(squares / np.sum(degrees * bias)))
