"""The built-in intensities."""

import abc
import math
from collections.abc import Collection

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.compute.trees import changed, frozen
from jaxrel.models.intensities.intensity import Intensity, Superposition
from jaxrel.models.parameters import Domain, Normal, Parameter, Scales, declare
from jaxrel.numerics.special import exprel, log1p_shortfall, logrel

SCALE = Domain(time=1, count=-1, spread=10.0, reach=200.0)
_SHAPE = Domain(spread=1.5, reach=12.0, default_prior=Normal(0.4, 0.55))
_RATE = Domain(time=-1, default_prior=Normal(0.0, 1.0))
_TOTAL = Domain(count=1, spread=5.0, linear=True, default_prior=Normal(0.0, 10.0))
_CONSTANT_RATE = Domain(time=-1, count=1, spread=10.0, zero=True, linear=True, limit_is_bound=True)
_LATE_SHAPE = Domain(low=1.0, zero=True, spread=1.5, reach=12.0, default_prior=Normal(0.8, 0.5))
_SLOPE = Domain(low=-math.inf, time=-1, spread=10.0, reach=1e5, default_prior=Normal(0.7, 1.5))
_STEP_WIDTH = 0.04  # of the onset: four fifths of the rise come within 9% of that age


def as_ages(t: Real) -> Array:
    return jnp.asarray(t, float)


def _log_age(t: Real) -> Array:
    """The logarithm of an age, with 0 standing in at age 0."""
    return jnp.log(jnp.where(as_ages(t) == 0, 1.0, as_ages(t)))


class Smooth(Intensity):
    """A family whose intensity has no step or kink."""

    is_smooth = True


class FromLog(Smooth):
    """A family whose intensity is best computed from its logarithm."""

    def __call__(self, t: Real) -> Array:
        return jnp.exp(self.log_intensity(t))


class Constant(Smooth):
    """Failures at a constant `rate`: cumulative(t) = rate * t.

    >>> float(jr.Constant(rate=2.0).cumulative(3.0))
    6.0
    """

    rate: Parameter = declare(_CONSTANT_RATE)

    is_unimodal = True

    def cumulative(self, t: Real) -> Array:
        return self.rate * as_ages(t)

    def inverse(self, failures: Real) -> Array:
        return as_ages(failures) / self.rate


class _Power(FromLog):
    """What the two ways of writing the power law share."""

    shape: Parameter = declare(_SHAPE)

    @abc.abstractmethod
    def _log_cumulative(self, log_age: Real) -> Array: ...

    def _log_age(self, t: Real) -> Array:
        return _log_age(t)

    def cumulative(self, t: Real) -> Array:
        new = as_ages(t) == 0
        log_cumulative = jnp.where(new, 0.0, self._log_cumulative(self._log_age(t)))
        return jnp.where(new, 0.0, jnp.exp(log_cumulative))

    def log_intensity(self, t: Real) -> Array:
        value = jnp.log(self.shape) + self._log_cumulative(_log_age(t)) - _log_age(t)
        at_zero = jnp.where(self.shape > 1, -jnp.inf, jnp.inf)
        return jnp.where((as_ages(t) == 0) & (self.shape != 1), at_zero, value)

    def inverse(self, failures: Real) -> Array:
        log_age = (_log_age(failures) - self._log_cumulative(0.0)) / self.shape
        return jnp.where(as_ages(failures) == 0, 0.0, jnp.exp(log_age))

    @property
    def coefficient(self) -> Array:
        """The c in cumulative(t) = c * t ** shape."""
        return jnp.exp(self._log_cumulative(0.0))


class PowerLaw(_Power):
    """The Crow-AMSAA, Duane or Weibull process: cumulative(t) = (t / scale) ** shape.

    A `shape` (β) above 1 is wear-out, and below 1 improvement. `scale` is the age by which one
    failure is expected. `Weibull` is another name for it.

    >>> round(float(jr.PowerLaw(shape=2.0, scale=10.0).cumulative(30.0)), 6)
    9.0
    """

    scale: Parameter = declare(SCALE)

    is_unimodal = True

    def _log_cumulative(self, log_age: Real) -> Array:
        return self.shape * (log_age - jnp.log(self.scale))

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        # The search then moves the failures expected by a typical age, which the data fix whatever
        # the shape.
        return {"scale": scales.time * (self.scale / scales.time) ** (1 / self.shape)}


Weibull = PowerLaw


class Bathtub(FromLog):
    """Early failures, then wear-out: the sum of power laws of shapes at most 1 and at least 1.

    cumulative(t) = (t / early_scale) ** early_shape + (t / late_scale) ** late_shape

    >>> model = jr.Bathtub(early_shape=0.5, early_scale=1.0, late_shape=3.0, late_scale=2.0)
    >>> round(float(model.cumulative(4.0)), 6)
    10.0
    """

    early_shape: Parameter = declare(Domain(high=1.0, zero=True, default_prior=Normal(0.7, 1.3)))
    early_scale: Parameter = declare(SCALE)
    late_shape: Parameter = declare(_LATE_SHAPE)
    late_scale: Parameter = declare(Domain(time=1, spread=3.0, default_prior=Normal(0.0, 1.0)))

    @property
    def _sum(self) -> Superposition:
        early = changed(PowerLaw(), shape=self.early_shape, scale=self.early_scale)
        late = changed(PowerLaw(), shape=self.late_shape, scale=self.late_scale)
        return Superposition((early, late))

    def cumulative(self, t: Real) -> Array:
        return self._sum.cumulative(t)

    def log_intensity(self, t: Real) -> Array:
        return self._sum.log_intensity(t)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        # The search then moves the failures by a typical age, and the odds that one is early.
        if not {"early_scale", "late_scale"} <= set(blank):
            return {}
        logsumexp = jnp.log(scales.time / self.early_scale)
        log_odds = jnp.log(self.late_scale / scales.time)
        log_early = logsumexp + jax.nn.log_sigmoid(log_odds)
        log_late = logsumexp + jax.nn.log_sigmoid(-log_odds)
        return {
            "early_scale": scales.time * jnp.exp(-log_early / self.early_shape),
            "late_scale": scales.time * jnp.exp(-log_late / self.late_shape),
        }


class RateStep(FromLog):
    """A steady `rate` that rises by `jump` times itself at about age `onset`, logistically."""

    rate: Parameter = declare(Domain(time=-1, count=1, spread=10.0))
    jump: Parameter = declare(Domain(reach=12.0, default_prior=Normal(1.3, 0.8)))
    onset: Parameter = declare(Domain(time=1, reach=12.0, default_prior=Normal(-0.6, 0.5)))

    def _steady_time(self, t: Real) -> Array:
        """The time at the first rate that would give as many failures."""
        width = _STEP_WIDTH * self.onset
        past_onset = jax.nn.softplus((as_ages(t) - self.onset) / width)
        past_onset -= jax.nn.softplus(-1 / _STEP_WIDTH)  # its value at age 0
        return as_ages(t) + self.jump * width * past_onset

    def cumulative(self, t: Real) -> Array:
        return jnp.where(as_ages(t) == 0, 0.0, self.rate * self._steady_time(t))

    def log_intensity(self, t: Real) -> Array:
        risen = jax.nn.sigmoid((as_ages(t) / self.onset - 1) / _STEP_WIDTH)
        return jnp.log(self.rate) + jnp.log1p(self.jump * risen)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        return {"rate": self.rate * scales.time / self._steady_time(scales.time)}


class CoefficientPowerLaw(_Power):
    """The power law of the conjugate beliefs, whose shapes near 0 would overflow a scale."""

    log_coefficient: Parameter = declare(Domain(low=-math.inf))

    def _log_cumulative(self, log_age: Real) -> Array:
        return self.log_coefficient + self.shape * log_age

    def _log_age(self, t: Real) -> Array:
        # An optimum can lie beyond 1e154, whose square would overflow in a second derivative.
        unit = frozen(jnp.clip(as_ages(t), 1.0, jnp.finfo(float).max ** 0.9))
        return _log_age(t * (1 / unit)) + jnp.log(unit)

    @property
    def scale(self) -> Array:
        return jnp.exp(-self.log_coefficient / self.shape)


class LogLinear(FromLog):
    """The Cox-Lewis process: intensity(t) = exp(intercept + slope * t).

    >>> float(jr.LogLinear(intercept=-1.0, slope=0.5)(2.0))
    1.0
    """

    intercept: Parameter = declare(Domain(low=-math.inf, spread=10.0, reach=1e5))
    slope: Parameter = declare(_SLOPE)

    is_unimodal = True

    def cumulative(self, t: Real) -> Array:
        growth = self.slope * as_ages(t)
        rise = jnp.where(growth > 0, growth, 0.0)
        return jnp.exp(self.intercept + rise) * as_ages(t) * exprel(growth - 2 * rise)

    def log_intensity(self, t: Real) -> Array:
        return self.intercept + self.slope * as_ages(t)

    def inverse(self, failures: Real) -> Array:
        steady = as_ages(failures) * jnp.exp(-self.intercept)
        reached = steady * self.slope > -1
        growth = jnp.where(reached, steady * self.slope, 0.0)
        return jnp.where(reached, steady * logrel(growth), jnp.inf)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        growth = self.slope * scales.time
        rise = jnp.where(growth > 0, growth, 0.0)
        rate = scales.count / scales.time / exprel(growth - 2 * rise)
        return {"intercept": self.intercept + jnp.log(rate) - rise}


class GoelOkumoto(FromLog):
    """`total` faults, each found at `rate`: cumulative(t) = total * (1 - exp(-rate * t)).

    >>> float(jr.GoelOkumoto(total=30.0, rate=0.1).cumulative(1e3))
    30.0
    """

    total: Parameter = declare(_TOTAL)
    rate: Parameter = declare(_RATE)

    def cumulative(self, t: Real) -> Array:
        return -self.total * jnp.expm1(-self.rate * as_ages(t))

    def log_intensity(self, t: Real) -> Array:
        return jnp.log(self.total * self.rate) - self.rate * as_ages(t)

    def inverse(self, failures: Real) -> Array:
        share = as_ages(failures) / self.total
        age = -jnp.log1p(-jnp.where(share < 1, share, 0.0)) / self.rate
        return jnp.where(share < 1, age, jnp.inf)


class DelayedS(FromLog):
    """Yamada's S-shaped growth: cumulative(t) = total * (1 - (1 + rate * t) * exp(-rate * t)).

    >>> round(float(jr.DelayedS(total=30.0, rate=1.0).cumulative(1.0)), 3)
    7.927
    """

    total: Parameter = declare(_TOTAL)
    rate: Parameter = declare(_RATE)

    def cumulative(self, t: Real) -> Array:
        return -self.total * jnp.expm1(-log1p_shortfall(self.rate * as_ages(t)))

    def log_intensity(self, t: Real) -> Array:
        log_level = jnp.log(self.total * self.rate)
        return log_level + jnp.log(self.rate * as_ages(t)) - self.rate * as_ages(t)


class InflectionS(FromLog):
    """Ohba's S-shaped growth.

    cumulative(t) = total * (1 - exp(-rate * t)) / (1 + inflection * exp(-rate * t))

    >>> round(float(jr.InflectionS(total=30.0, rate=1.0, inflection=2.0).cumulative(1.0)), 3)
    10.925
    """

    total: Parameter = declare(_TOTAL)
    rate: Parameter = declare(_RATE)
    inflection: Parameter = declare(Domain(zero=True, reach=200.0, limit_is_bound=True))

    def cumulative(self, t: Real) -> Array:
        decay = -self.rate * as_ages(t)
        return -self.total * jnp.expm1(decay) / (1 + self.inflection * jnp.exp(decay))

    def log_intensity(self, t: Real) -> Array:
        decay = -self.rate * as_ages(t)
        log_level = jnp.log(self.total * self.rate) + jnp.log1p(self.inflection)
        return log_level + decay - 2 * jnp.log1p(self.inflection * jnp.exp(decay))


class MusaOkumoto(Smooth):
    """Logarithmic growth: intensity(t) = weight / (offset + t).

    >>> float(jr.MusaOkumoto(weight=6.0, offset=1.0)(2.0))
    2.0
    """

    weight: Parameter = declare(_TOTAL)
    offset: Parameter = declare(Domain(time=1, default_prior=Normal(-1.0, 1.5)))

    def cumulative(self, t: Real) -> Array:
        return self.weight * jnp.log1p(as_ages(t) / self.offset)

    def inverse(self, failures: Real) -> Array:
        return self.offset * jnp.expm1(as_ages(failures) / self.weight)


class Erlang2(Smooth):
    """The hazard of an Erlang(2) life, which rises to `rate`.

    intensity(t) = rate**2 * t / (1 + rate * t)

    >>> float(jr.Erlang2(rate=1.0)(3.0))
    0.75
    """

    rate: Parameter = declare(Domain(time=-1, count=1, spread=5.0))

    def cumulative(self, t: Real) -> Array:
        return log1p_shortfall(self.rate * as_ages(t))

    def __call__(self, t: Real) -> Array:
        return self.rate**2 * as_ages(t) / (1 + self.rate * as_ages(t))
