"""A gradient and a Hessian on the host, by finite differences.

The precise ones are right to about eight digits, and spare compiling two orders of derivatives.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp

# Steps are powers of two, so that adding one to a coordinate is exact.
_LONGEST_STEP = 2.0**-6
_SHORTEST_STEP = 2.0**-50
_SHORT_STEP = 2.0**-13  # for a first derivative, and for a rough second one
_STEPS_TO_BOUND = 16  # at least so many rough steps fit between a point and a bound
_MOST_HALVINGS = 4  # at once
# A step is short enough if the sixth difference is within these shares of the second difference
# and of the value.
_SMOOTH = 1e-4
_NEGLIGIBLE = 1e-10

# Code that either driver runs is annotated with JAX's arrays, which on the host are NumPy's.
Point: TypeAlias = Float[Array, " size"]
Values: TypeAlias = Callable[[Float[Array, "points size"]], Float[Array, "points ..."]]
Expansion: TypeAlias = tuple[Float[Array, ""], Float[Array, " size"], Float[Array, "size size"]]


class Stencil(NamedTuple):
    """Where to evaluate a function along a line, and how to turn the values into derivatives."""

    offsets: Float[np.ndarray, " points"]  # in steps from the centre
    weights: Float[np.ndarray, "points orders"]  # of each rise from the centre, for order 1 and up

    @staticmethod
    def at(*offsets: float) -> "Stencil":
        orders = range(1, len(offsets) + 1)
        taylor = [np.power(offsets, order) / math.factorial(order) for order in orders]
        return Stencil(np.array(offsets, float), np.linalg.inv(taylor))


_ROUGH = Stencil.at(-1, 1)
_ROUGH_ONE_SIDED = Stencil.at(1, 2)
_CENTRAL = Stencil.at(-3, -2, -1, 1, 2, 3)
_ONE_SIDED = Stencil.at(1, 2, 3, 4, 5, 6)


def coarse_points(size: int) -> int:
    """How many points a rough expansion takes. A precise one takes thrice as many."""
    return 1 + len(_ROUGH.offsets) * len(_lines(size).directions)


class _Lines(NamedTuple):
    directions: Float[np.ndarray, "lines size"]  # each axis, then the diagonal of each pair
    first: Int[np.ndarray, " pairs"]
    second: Int[np.ndarray, " pairs"]


@functools.cache
def _lines(size: int) -> _Lines:
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    return _Lines(np.vstack([axes, axes[first] + axes[second]]), first, second)


def _expanded(
    values_at: Values, point: Point, steps: np.ndarray, stencil: Stencil
) -> tuple[Expansion, Float[np.ndarray, "size orders"]]:
    """The expansion by one stencil, and the differences of each order along each axis."""
    size = len(point)
    directions, first, second = _lines(size)
    moves = (directions * steps)[:, None] * stencil.offsets[:, None]
    values = values_at(xp.concatenate([point[None], point + moves.reshape(-1, size)]))
    differences = (values[1:] - values[0]).reshape(len(directions), -1) @ stencil.weights
    curvatures = differences[:, 1]
    mixed = (curvatures[size:] - curvatures[first] - curvatures[second]) / 2
    hessian = np.diag(curvatures[:size])
    hessian[first, second] = mixed
    hessian[second, first] = mixed
    hessian = hessian / steps / steps[:, None]
    gradient = differences[:size, 0] / steps
    return (values[0], xp.asarray(gradient), xp.asarray(hessian)), np.asarray(differences[:size])


def coarse_expansion(values_at: Values, point: Point, lower: Real, upper: Real) -> Expansion:
    """The value of a function within a box, and derivatives that are good enough to steer by."""
    below = point - lower
    above = upper - point
    room = np.minimum(below, above)
    steps = np.clip(2 ** np.floor(np.log2(room / _STEPS_TO_BOUND)), _SHORTEST_STEP, _SHORT_STEP)
    on_bound = room <= 0
    steps = np.where(on_bound, _SHORT_STEP, steps) * np.where(above >= below, 1, -1)
    return _expanded(values_at, point, steps, _ROUGH_ONE_SIDED if on_bound.any() else _ROUGH)[0]


def precise_expansion(
    values_at: Values, point: Point, lower: Real = -np.inf, upper: Real = np.inf
) -> Expansion:
    """The value, gradient and Hessian of a function that is defined within a box.

    A coordinate's step shrinks until the function looks like a polynomial along it.
    """
    below = point - lower
    above = upper - point
    steps = np.where(above >= below, _LONGEST_STEP, -_LONGEST_STEP)
    while True:
        cramped = np.minimum(below, above) < _CENTRAL.offsets[-1] * np.abs(steps)
        stencil = _ONE_SIDED if cramped.any() else _CENTRAL
        expansion, differences = _expanded(values_at, point, steps, stencil)
        value = expansion[0]
        allowed = _SMOOTH * np.abs(differences[:, 1]) + _NEGLIGIBLE * (1 + abs(value))
        excess = np.abs(differences[:, -1]) / allowed
        too_long = ~(excess <= 1) & (np.abs(steps) > _SHORTEST_STEP)
        if not (too_long.any() and math.isfinite(value)):
            return expansion
        halvings = np.fmin(np.ceil(np.log2(excess) / 4), _MOST_HALVINGS)
        steps = np.where(too_long, steps / 2**halvings, steps)


def jacobian(values_at: Values, point: Point) -> Float[Array, "outputs size"]:
    """The slopes of a smooth function that is defined all round a point."""
    offsets, weights = _CENTRAL
    moves = _SHORT_STEP * np.eye(len(point))[:, None] * offsets[:, None]
    values = values_at(point + moves.reshape(-1, len(point))).reshape(len(point), len(offsets), -1)
    return xp.asarray(weights[:, 0] @ values).T / _SHORT_STEP
