"""Life distributions as intensities. Each is the hazard, and survival is exp(-cumulative)."""

import abc
import dataclasses
import math
from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jaxrel.base.arrays import Real
from jaxrel.models.intensities.families import SCALE, FromLog, as_ages
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Domain, Normal, Parameter, Scales, declare
from jaxrel.numerics.special import gamma_log_survival

_SHAPE = Domain(spread=1.5, reach=8.0, default_prior=Normal(0.7, 0.7))
_FAR_TAIL = 18.0  # standard deviations
_MILLS_SERIES = np.array([-945.0, 105.0, -15.0, 3.0, -1.0, 1.0])  # z times Mills' ratio, in z ** -2


class Gompertz(FromLog):
    """A hazard that grows exponentially: cumulative(t) = shape * (exp(t / scale) - 1).

    >>> round(float(jr.Gompertz(shape=0.5, scale=10.0)(0.0)), 6)
    0.05
    """

    shape: Parameter = declare(Domain(count=1, spread=10.0, reach=200.0, linear=True))
    scale: Parameter = declare(Domain(time=1, default_prior=Normal(-0.9, 0.8)))

    def cumulative(self, t: Real) -> Array:
        return self.shape * jnp.expm1(as_ages(t) / self.scale)

    def log_intensity(self, t: Real) -> Array:
        return jnp.log(self.shape / self.scale) + as_ages(t) / self.scale

    def inverse(self, failures: Real) -> Array:
        return self.scale * jnp.log1p(as_ages(failures) / self.shape)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        if "shape" not in blank:
            return {}
        growth = scales.time / self.scale
        return {"shape": self.shape * jnp.exp(-growth) / -jnp.expm1(-growth)}


class _LogLocation(FromLog):
    """A life whose logarithm has a location. Its formulas need hold only at positive ages."""

    @abc.abstractmethod
    def _hazards(self, t: Array) -> tuple[Array, Array]:
        """The cumulative hazard, and the log of the hazard."""

    @abc.abstractmethod
    def _log_hazard_at_zero(self) -> Real: ...

    def cumulative(self, t: Real) -> Array:
        new = as_ages(t) == 0
        cumulative, _ = self._hazards(jnp.where(new, 1.0, t))
        return jnp.where(new, 0.0, cumulative)

    def log_intensity(self, t: Real) -> Array:
        new = as_ages(t) == 0
        _, log_hazard = self._hazards(jnp.where(new, 1.0, t))
        return jnp.where(new, self._log_hazard_at_zero(), log_hazard)


class _ShapeAndScale(_LogLocation):
    shape: Parameter = declare(_SHAPE)
    scale: Parameter = declare(SCALE)

    def _log_hazard_at_zero(self) -> Real:
        limit = jnp.where(self.shape > 1, -jnp.inf, jnp.inf)
        return jnp.where(self.shape == 1, -jnp.log(self.scale), limit)


class Gamma(_ShapeAndScale):
    """The gamma distribution, of mean shape * scale. Its hazard tends to 1 / scale.

    >>> round(float(jr.Gamma(shape=2.0, scale=1.0)(1.0)), 6)
    0.5
    """

    def _hazards(self, t: Array) -> tuple[Array, Array]:
        log_survival, log_hazard = gamma_log_survival(self.shape, t / self.scale)
        return -log_survival, log_hazard - jnp.log(self.scale)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        relative_mean = (self.scale / scales.time) ** (1 / jnp.sqrt(self.shape))
        return {"scale": scales.time * relative_mean / self.shape}


class LogLogistic(_ShapeAndScale):
    """The log-logistic distribution: survival is 1 / (1 + (t / scale) ** shape).

    `scale` is the median. Above shape 1 the hazard rises, then falls.

    >>> round(float(jnp.exp(-jr.LogLogistic(shape=3.0, scale=10.0).cumulative(10.0))), 6)
    0.5
    """

    def _hazards(self, t: Array) -> tuple[Array, Array]:
        log_odds = self.shape * jnp.log(t / self.scale)
        return jax.nn.softplus(log_odds), jnp.log(self.shape / t) + jax.nn.log_sigmoid(log_odds)

    def inverse(self, failures: Real) -> Array:
        def age(hazard: Array) -> Array:
            return self.scale * jnp.exp((hazard + jnp.log(-jnp.expm1(-hazard))) / self.shape)

        return from_zero(age, as_ages(failures), 1.0)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        return {"scale": scales.time * (self.scale / scales.time) ** (1 / self.shape)}


class LogNormal(_LogLocation):
    """A life whose logarithm is normal, with mean log(`median`) and standard deviation `sigma`.

    >>> round(float(jnp.exp(-jr.LogNormal(sigma=0.5, median=10.0).cumulative(10.0))), 6)
    0.5
    """

    sigma: Parameter = declare(dataclasses.replace(_SHAPE, default_prior=Normal(-0.3, 0.7)))
    median: Parameter = declare(SCALE)

    def _hazards(self, t: Array) -> tuple[Array, Array]:
        z = jnp.log(t / self.median) / self.sigma
        # Far out, the ratio of two tiny numbers is taken from its asymptotic series.
        far = z > _FAR_TAIL
        near = jnp.where(far, 0.0, z)
        remote = jnp.where(far, z, _FAR_TAIL)
        log_density = -(z**2) / 2 - math.log(2 * math.pi) / 2
        log_mills = jnp.log(jnp.polyval(_MILLS_SERIES, remote**-2) / remote)
        # A small chance of failure keeps its digits, which one less the survival would not.
        failed = jax.scipy.special.ndtr(jnp.minimum(near, 0.0))
        near_survival = jnp.where(near < 0, jnp.log1p(-failed), log_ndtr(-near))
        log_survival = jnp.where(far, log_density + log_mills, near_survival)
        log_hazard_of_z = jnp.where(far, -log_mills, log_density - near_survival)
        return -log_survival, log_hazard_of_z - jnp.log(self.sigma * t)

    def _log_hazard_at_zero(self) -> Real:
        return -jnp.inf

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        return {"median": scales.time * (self.median / scales.time) ** (self.sigma / 2)}
