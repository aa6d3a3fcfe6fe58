"""The built-in intensities."""

import abc
import math

import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.intensity import Intensity
from jaxrel.models.parameters import Domain, Parameter, Scales, declare
from jaxrel.numerics.special import exprel, log1p_shortfall, logrel
from jaxrel.numerics.trees import frozen

_SHAPE = Domain(spread=1.5, reach=12.0)
_RATE = Domain(time=-1)
_TOTAL = Domain(count=1, spread=5.0, linear=True)


def _ages(t: Real) -> Array:
    return jnp.asarray(t, float)


def _log_age(t: Real) -> Array:
    return jnp.log(jnp.where(_ages(t) == 0, 1.0, _ages(t)))


class _FromLog(Intensity):
    """A family whose intensity is best computed from its logarithm."""

    def __call__(self, t: Real) -> Array:
        return jnp.exp(self.log_intensity(t))


class Constant(Intensity):
    """Failures at a constant `rate`: cumulative(t) = rate * t."""

    rate: Parameter = declare(Domain(time=-1, count=1, spread=10.0, zero=True, linear=True, limit_is_bound=True))

    def cumulative(self, t: Real) -> Array:
        return self.rate * _ages(t)

    def inverse(self, failures: Real) -> Array:
        return _ages(failures) / self.rate


class _Power(_FromLog):
    """What the two ways of writing the power law share."""

    shape: Parameter = declare(_SHAPE)

    @abc.abstractmethod
    def _log_cumulative(self, log_age: Real) -> Array: ...

    def _log_age(self, t: Real) -> Array:
        return _log_age(t)

    def cumulative(self, t: Real) -> Array:
        new = _ages(t) == 0
        return jnp.where(new, 0.0, jnp.exp(jnp.where(new, 0.0, self._log_cumulative(self._log_age(t)))))

    def log_intensity(self, t: Real) -> Array:
        value = jnp.log(self.shape) + self._log_cumulative(_log_age(t)) - _log_age(t)
        return jnp.where((_ages(t) == 0) & (self.shape != 1), jnp.where(self.shape > 1, -jnp.inf, jnp.inf), value)

    def inverse(self, failures: Real) -> Array:
        log_age = (_log_age(failures) - self._log_cumulative(0.0)) / self.shape
        return jnp.where(_ages(failures) == 0, 0.0, jnp.exp(log_age))

    @property
    def coefficient(self) -> Array:
        """The c in cumulative(t) = c * t ** shape."""
        return jnp.exp(self._log_cumulative(0.0))


class PowerLaw(_Power):
    """The Crow-AMSAA, Duane or Weibull process: cumulative(t) = (t / scale) ** shape.

    A `shape` (β) above 1 is wear-out, and below 1 improvement. `scale` is the age by which one failure is expected.
    """

    scale: Parameter = declare(Domain(time=1, count=-1, spread=10.0, reach=200.0))

    def _log_cumulative(self, log_age: Real) -> Array:
        return self.shape * (log_age - jnp.log(self.scale))

    def _coupled(self, field: str, scales: Scales) -> Real:
        # The search then moves the failures expected by a typical age, which the data fix whatever the shape.
        return scales.time * (self.scale / scales.time) ** (1 / self.shape) if field == "scale" else None


class CoefficientPowerLaw(_Power):
    """The power law of the conjugate beliefs. Their shapes come so near 0 that a scale would overflow."""

    log_coefficient: Parameter = declare(Domain(low=-math.inf))

    def _log_cumulative(self, log_age: Real) -> Array:
        return self.log_coefficient + self.shape * log_age

    def _log_age(self, t: Real) -> Array:
        # These beliefs can put an optimum beyond 1e154, whose square would overflow in a second derivative.
        unit = frozen(jnp.clip(_ages(t), 1.0, jnp.finfo(float).max ** 0.9))
        return _log_age(t * (1 / unit)) + jnp.log(unit)

    @property
    def scale(self) -> Array:
        return jnp.exp(-self.log_coefficient / self.shape)


class LogLinear(_FromLog):
    """The Cox-Lewis process: intensity(t) = exp(intercept + slope * t)."""

    intercept: Parameter = declare(Domain(low=-math.inf, spread=10.0, reach=1e5))
    slope: Parameter = declare(Domain(low=-math.inf, time=-1, spread=10.0, reach=1e5))

    def cumulative(self, t: Real) -> Array:
        growth = self.slope * _ages(t)
        rise = jnp.where(growth > 0, growth, 0.0)
        return jnp.exp(self.intercept + rise) * _ages(t) * exprel(growth - 2 * rise)

    def log_intensity(self, t: Real) -> Array:
        return self.intercept + self.slope * _ages(t)

    def inverse(self, failures: Real) -> Array:
        steady = _ages(failures) * jnp.exp(-self.intercept)
        reached = steady * self.slope > -1
        return jnp.where(reached, steady * logrel(jnp.where(reached, steady * self.slope, 0.0)), jnp.inf)

    def _coupled(self, field: str, scales: Scales) -> Real:
        if field != "intercept":
            return None
        growth = self.slope * scales.time
        rise = jnp.where(growth > 0, growth, 0.0)
        return self.intercept + jnp.log(scales.count / scales.time / exprel(growth - 2 * rise)) - rise


class GoelOkumoto(_FromLog):
    """`total` faults, each found at `rate`: cumulative(t) = total * (1 - exp(-rate * t))."""

    total: Parameter = declare(_TOTAL)
    rate: Parameter = declare(_RATE)

    def cumulative(self, t: Real) -> Array:
        return -self.total * jnp.expm1(-self.rate * _ages(t))

    def log_intensity(self, t: Real) -> Array:
        return jnp.log(self.total * self.rate) - self.rate * _ages(t)

    def inverse(self, failures: Real) -> Array:
        share = _ages(failures) / self.total
        return jnp.where(share < 1, -jnp.log1p(-jnp.where(share < 1, share, 0.0)) / self.rate, jnp.inf)


class DelayedS(_FromLog):
    """Yamada's S-shaped growth: cumulative(t) = total * (1 - (1 + rate * t) * exp(-rate * t))."""

    total: Parameter = declare(_TOTAL)
    rate: Parameter = declare(_RATE)

    def cumulative(self, t: Real) -> Array:
        return -self.total * jnp.expm1(-log1p_shortfall(self.rate * _ages(t)))

    def log_intensity(self, t: Real) -> Array:
        return jnp.log(self.total * self.rate) + jnp.log(self.rate * _ages(t)) - self.rate * _ages(t)


class InflectionS(_FromLog):
    """Ohba's S-shaped growth: cumulative(t) = total * (1 - exp(-rate * t)) / (1 + inflection * exp(-rate * t))."""

    total: Parameter = declare(_TOTAL)
    rate: Parameter = declare(_RATE)
    inflection: Parameter = declare(Domain(zero=True, reach=200.0, limit_is_bound=True))

    def cumulative(self, t: Real) -> Array:
        decay = -self.rate * _ages(t)
        return -self.total * jnp.expm1(decay) / (1 + self.inflection * jnp.exp(decay))

    def log_intensity(self, t: Real) -> Array:
        decay = -self.rate * _ages(t)
        level = jnp.log(self.total * self.rate) + jnp.log1p(self.inflection)
        return level + decay - 2 * jnp.log1p(self.inflection * jnp.exp(decay))


class MusaOkumoto(Intensity):
    """Logarithmic growth: intensity(t) = weight / (offset + t)."""

    weight: Parameter = declare(_TOTAL)
    offset: Parameter = declare(Domain(time=1))

    def cumulative(self, t: Real) -> Array:
        return self.weight * jnp.log1p(_ages(t) / self.offset)

    def inverse(self, failures: Real) -> Array:
        return self.offset * jnp.expm1(_ages(failures) / self.weight)


class Erlang2(Intensity):
    """The hazard of an Erlang(2) life, which rises to `rate`: intensity(t) = rate**2 * t / (1 + rate * t)."""

    rate: Parameter = declare(Domain(time=-1, count=1, spread=5.0))

    def cumulative(self, t: Real) -> Array:
        return log1p_shortfall(self.rate * _ages(t))

    def __call__(self, t: Real) -> Array:
        return self.rate**2 * _ages(t) / (1 + self.rate * _ages(t))
