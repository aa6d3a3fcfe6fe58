"""Brute force for likelihoods: every point of a grid, then a polish of its highest peaks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize

from experiments.audit.curves import Array

Surface = Callable[[Array], Array]
_STEP = 1e-6  # of the central differences
_CLEAR = 0.01  # the log-likelihood by which a clear peak stands above every limit


class Axis(NamedTuple):
    grid: Array
    closed: tuple[bool, bool]  # whether the parameter can take each end, or it stands for a limit


class Peak(NamedTuple):
    value: float
    point: Array


def _heights(surface: Surface, points: Array) -> Array:
    values = surface(points)
    return np.where(np.isfinite(values), values, -1e300)


def _polish(surface: Surface, start: Array, axes: list[Axis]) -> Peak:
    size = len(start)
    offsets = _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    height = _heights(surface, start[None])[0]

    def descent(point: Array) -> tuple[float, Array]:
        # Taming the depths keeps the line search from giving up at its first long step.
        values = np.arcsinh(height - _heights(surface, point + offsets))
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * _STEP)

    bounds = [(axis.grid[0], axis.grid[-1]) for axis in axes]
    options = {"ftol": 1e-11, "gtol": 1e-6, "maxfun": 150}
    point = minimize(descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return Peak(float(_heights(surface, point[None])[0]), point)


def highest(surface: Surface, axes: list[Axis], starts: int = 3) -> Peak:
    if not axes:
        return Peak(float(surface(np.zeros((1, 0)))[0]), np.zeros(0))
    mesh = np.stack(np.meshgrid(*(axis.grid for axis in axes), indexing="ij"), axis=-1)
    points = mesh.reshape(-1, len(axes))
    values = _heights(surface, points)
    highest_nearby = maximum_filter(values.reshape(mesh.shape[:-1]), 3, mode="nearest")
    tops = np.flatnonzero(values == highest_nearby.ravel())
    # Points of one plateau count once.
    _, distinct = np.unique(-values[tops].round(4), return_index=True)
    peaks = [_polish(surface, points[top], axes) for top in tops[distinct[:starts]]]
    return max(peaks, key=lambda peak: peak.value)


def is_clear(surface: Surface, axes: list[Axis], peak: Peak) -> bool:
    """Whether a peak is above every limit of a parameter, and is no ridge from bound to bound."""

    def as_high(index: int, edge: float) -> bool:
        if abs(peak.point[index] - edge) < 1e-3:
            return True
        face = [*axes[:index], axes[index]._replace(grid=np.array([edge])), *axes[index + 1 :]]
        return highest(surface, face, starts=1).value > peak.value - _CLEAR

    for index, axis in enumerate(axes):
        edges = axis.grid[[0, -1]]
        if all(axis.closed) and all(as_high(index, edge) for edge in edges):
            return False
        if any(as_high(index, edge) for edge in edges[~np.array(axis.closed)]):
            return False
    return True
