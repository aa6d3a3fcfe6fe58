"""A function to be minimised, as either driver of a search calls it."""

import abc
import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real
from jaxrel.compute.batching import batch_map
from jaxrel.compute.driving import host_drives
from jaxrel.numerics.differences import Expansion, Values, coarse_expansion, precise_expansion

Objective: TypeAlias = Callable[[Float[Array, " size"]], Float[Array, ""]]


class CompiledObjective(abc.ABC):
    """An objective for the host. It cannot be traced, so it batches and differentiates itself."""

    @abc.abstractmethod
    def expansion(self, point: Float[Array, " size"]) -> Expansion: ...

    def values(self, points: Float[Array, "points size"]) -> Float[Array, " points"]:
        return batch_map(self, points)

    @property
    def coarse(self) -> "CompiledObjective | None":
        """The objective with quicker derivatives, only good enough to steer by, if it has such."""
        return None

    def __call__(self, point: Float[Array, " size"]) -> Float[Array, ""]:
        return self.expansion(point)[0]


class Roughly(CompiledObjective):
    """On the host, a costly function with derivatives that are only good enough to steer by."""

    def __init__(self, values: Values, lower: Real = -math.inf, upper: Real = math.inf) -> None:
        self._values = values
        self._box = (lower, upper)

    def expansion(self, point: Float[Array, " size"]) -> Expansion:
        return coarse_expansion(self._values, point, *self._box)


def coarse_form(objective: Objective) -> Objective | None:
    return objective.coarse if isinstance(objective, CompiledObjective) else None


def values_at(objective: Objective, points: Float[Array, "points size"]) -> Float[Array, " points"]:
    if isinstance(objective, CompiledObjective):
        return objective.values(points)
    return batch_map(objective, points)


def expansion(objective: Objective, point: Float[Array, " size"]) -> Expansion:
    """Value, gradient and Hessian in one pass."""
    if isinstance(objective, CompiledObjective):
        return objective.expansion(point)
    if host_drives():
        return precise_expansion(functools.partial(batch_map, objective), point)
    if len(point) == 1:
        one = jnp.ones(1)

        def value_and_slope(x: Array) -> tuple[Array, Array]:
            return jax.jvp(objective, (x,), (one,))

        (value, slope), (_, curvature) = jax.jvp(value_and_slope, (point,), (one,))
        return value, slope[None], curvature[None, None]

    def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(objective)(x)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return value, slope, hessian
