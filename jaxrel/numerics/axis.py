"""One coordinate of a search, and the quantity that it stands for."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from jax import Array

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp
from jaxrel.numerics.special import logit, sigmoid


class _Transform(NamedTuple):
    forward: Callable[[Real], Array]
    inverse: Callable[[Real], Array]


# The lambdas look `xp` up at each call, since it depends on the driver.
_TRANSFORMS = {
    "line": _Transform(lambda z: xp.asarray(z), lambda value: xp.asarray(value)),
    "exp": _Transform(lambda z: xp.exp(z), lambda value: xp.log(value)),
    "expm1": _Transform(lambda z: xp.expm1(z), lambda value: xp.log1p(value)),
    "sigmoid": _Transform(sigmoid, logit),
}


class Axis(NamedTuple):
    """A map from a coordinate z, between `lower` and `upper`, to a value.

    value = low + unit * f(z / steepness), where `kind` names the function f.
    """

    kind: Literal["line", "exp", "expm1", "sigmoid"]
    low: Real
    unit: Real
    lower: Real = -math.inf
    upper: Real = math.inf
    coupled: bool = False  # whether its owner may adjust the value for other coordinates
    steepness: Real | None = None

    def value(self, z: Real) -> Array:
        if self.steepness is not None:
            z = z / self.steepness
        return xp.asarray(self.low + self.unit * _TRANSFORMS[self.kind].forward(z))

    def coordinate(self, value: Real) -> Array:
        z = _TRANSFORMS[self.kind].inverse((value - self.low) / self.unit)
        return z if self.steepness is None else z * self.steepness
