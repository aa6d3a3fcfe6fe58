"""One coordinate of a search, and the quantity that it stands for."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from jax import Array

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp
from jaxrel.numerics.special import logit, sigmoid

_SHAPES: dict[str, tuple[Callable[[Real], Array], Callable[[Real], Array]]] = {
    "line": (lambda z: xp.asarray(z), lambda value: xp.asarray(value)),
    "exp": (lambda z: xp.exp(z), lambda value: xp.log(value)),
    "expm1": (lambda z: xp.expm1(z), lambda value: xp.log1p(value)),
    "sigmoid": (sigmoid, logit),
}


class Axis(NamedTuple):
    """value = low + unit * shape(z / steepness), for z from `lower` to `upper`. `kind` names the shape."""

    kind: Literal["line", "exp", "expm1", "sigmoid"]
    low: Real
    unit: Real
    lower: Real = -math.inf
    upper: Real = math.inf
    coupled: bool = False  # whether its owner may adjust the value for other coordinates
    steepness: Real | None = None

    def value(self, z: Real) -> Array:
        shaped = _SHAPES[self.kind][0](z if self.steepness is None else z / self.steepness)
        return xp.asarray(self.low + self.unit * shaped)

    def coordinate(self, value: Real) -> Array:
        z = _SHAPES[self.kind][1]((value - self.low) / self.unit)
        return z if self.steepness is None else z * self.steepness
