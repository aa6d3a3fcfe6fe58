"""One coordinate of a search, and the quantity that it stands for."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.base.arrays import Real

_SHAPES: dict[str, tuple[Callable[[Real], Array], Callable[[Real], Array]]] = {
    "line": (jnp.asarray, jnp.asarray),
    "exp": (jnp.exp, jnp.log),
    "expm1": (jnp.expm1, jnp.log1p),
    "sigmoid": (jax.nn.sigmoid, jax.scipy.special.logit),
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
        return jnp.asarray(self.low + self.unit * shaped)

    def coordinate(self, value: Real) -> Array:
        z = _SHAPES[self.kind][1]((value - self.low) / self.unit)
        return z if self.steepness is None else z * self.steepness
