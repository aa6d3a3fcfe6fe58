"""The resolution of a log's clock, within which two failures count as tied."""

import numpy as np

from jaxrel.base.arrays import shifted
from jaxrel.tables.log import repeats

_SAMPLE = 256  # ages on which each step is tried
# The steps tried are these quantiles of the differences between ages, divided by 1, 2, 3 and so on.
_STEP_QUANTILES = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.5])
_MOST_DIVISIONS = 64
_EXACT = 1e-6  # of a step: what rounding leaves
_NEAR = 0.02  # of a step: what a stray second in a daily log leaves
_SHARE_EXACT = 0.75
_SHARE_NEAR = 0.95
# With no grid, the resolution is this quantile of the gaps, which no single row can set.
_BULK_QUANTILE = 0.1


def clock_resolution(system: np.ndarray, time: np.ndarray, kind: np.ndarray) -> float:
    """The step of the grid on which most ages lie. With no grid it is 0, unless failures tie."""
    gaps = np.where(system == shifted(system, -1), time - shifted(time, 0.0), time)
    step = _grid_step(np.unique(time[time > 0]))
    if step or not repeats(system, time, kind).any():
        return step
    return float(np.quantile(gaps[gaps > 0], _BULK_QUANTILE))


def _grid_step(ages: np.ndarray) -> float:
    if len(ages) < 3:
        return 0.0
    differences = np.sort(np.diff(ages, prepend=0.0))
    likely = differences[np.unique((_STEP_QUANTILES * len(ages)).astype(int))]
    steps = (likely[:, None] / np.arange(1, _MOST_DIVISIONS + 1)).ravel()
    steps = steps[steps > ages[-1] * 1e-9]  # every float is a multiple of a smaller one
    sample = ages[np.unique(np.linspace(0, len(ages) - 1, _SAMPLE).astype(int))]
    multiples = sample / steps[:, None]
    off = np.abs(multiples - np.round(multiples))
    exact = (off < _EXACT * np.maximum(1.0, multiples / 1e3)) & (multiples > 0.5)
    fits = (exact.mean(axis=1) >= _SHARE_EXACT) & ((off < _NEAR).mean(axis=1) >= _SHARE_NEAR)
    return float(steps[fits].max(initial=0.0))
