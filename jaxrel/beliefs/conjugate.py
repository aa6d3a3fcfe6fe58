"""The natural conjugate prior of the power law (Kim and Ahn)."""

import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxrel.base.arrays import Real, as_float, bucket, is_concrete, namespace, require
from jaxrel.base.errors import InputError
from jaxrel.beliefs.gamma_mixture import Conjugate, GammaMixture
from jaxrel.compute.batching import batch_map
from jaxrel.compute.trees import changed, frozen
from jaxrel.data.events import Events
from jaxrel.models.binding import bind, require_single_times
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.numerics.distributions import distribution_rule, is_distribution, support
from jaxrel.numerics.minimize import minimize
from jaxrel.numerics.special import log_power_gap


class PowerLawConjugate(Conjugate):
    """A belief about cumulative(t) = c t ** β, with density ∝ (c β) ** m P ** β exp(-c y ** β).

    It is what one would learn from `count` (m) failures whose ages have the product P, the last at
    age y. The constructor takes logarithms, since P is easily e ** 500; `from_moments`,
    `from_failures` and `from_opinion` are easier. `update` adds the failures to m and P, and the
    watched stretches to y ** β.

    >>> prior = jr.PowerLawConjugate.from_moments(0.1, mean_shape=1.62, sd_shape=0.14)
    >>> failures = prior.expect(lambda model: model.cumulative(20.0) - model.cumulative(12.3))
    >>> round(float(failures), 4)
    5.7895
    """

    count: Real
    log_product: Real
    log_last: Real
    starts: Real
    stops: Real

    def __init__(self, count: Real, log_product: Real, log_last: Real) -> None:
        self.count = as_float(count)
        self.log_product = as_float(log_product)
        self.log_last = as_float(log_last)
        self.starts = self.stops = np.zeros(0)
        require("log_product", log_product, -math.inf)
        require("log_last", log_last, -math.inf)
        require("count", count, -math.inf)
        if is_concrete(count, log_product, log_last):
            rate = (self.count + 1) * self.log_last - self.log_product
            if np.any(self.count <= -1) or np.any(rate <= 0):
                raise InputError(
                    "The prior is improper: it needs `count` above -1, and "
                    f"(count + 1) * log_last - log_product above 0, which is {np.min(rate):g}. "
                    "Use a smaller time unit, or a larger expected number of failures."
                )

    @classmethod
    def from_moments(cls, mean_coefficient: Real, mean_shape: Real, sd_shape: Real) -> Self:
        """From the expected failures by age 1, and the mean and standard deviation of the shape."""
        require("mean_coefficient", mean_coefficient, strict=True)
        require("mean_shape", mean_shape, strict=True)
        require("sd_shape", sd_shape, strict=True)
        xp = namespace(mean_coefficient, mean_shape, sd_shape)
        k = (mean_shape / sd_shape) ** 2
        rate = k / mean_shape
        log_last = rate * xp.expm1(xp.log(k / mean_coefficient) / k)
        return cls(k - 1, k * log_last - rate, log_last)

    @classmethod
    def from_failures(cls, times: ArrayLike) -> Self:
        """From the ages at which a like system failed."""
        xp = namespace(times)
        ages = xp.asarray(times, dtype=float)
        if ages.ndim != 1 or not len(ages) or (xp is np and np.isnan(ages).any()):
            raise InputError("`times` must be a list of at least one age.")
        require("times", ages, strict=True)
        return cls(len(ages), xp.log(ages).sum(), xp.log(ages.max()))

    @classmethod
    def from_opinion(cls, early: Any, later: Any | Callable[[Array], Any], age: Real) -> Self:
        """From NumPyro distributions of the failures by age 1 (`early`) and by `age` (`later`).

        `later` may be a function from the failures by age 1 to the distribution given them.
        """
        require("age", age, 1.0, strict=True)

        def rule(name: str, opinion: Any) -> tuple[Array, Array]:
            low = support(opinion)[0] if is_distribution(opinion) else None
            if low is None or opinion.support.is_discrete:
                raise InputError(
                    f"`{name}` must be a continuous NumPyro distribution on positive numbers."
                )
            require(f"the lower limit of {name}", low)
            return distribution_rule(opinion)

        def shape_moments(coefficient: Array) -> Array:
            opinion = later if is_distribution(later) else later(coefficient)
            failures, weights = rule("later", opinion)
            shapes = jnp.log(failures / coefficient) / jnp.log(age)
            return jnp.stack([weights @ shapes, weights @ shapes**2])

        coefficients, weights = rule("early", early)
        mean, square = weights @ jax.vmap(shape_moments)(coefficients)
        if is_concrete(mean) and not mean > 0:
            raise InputError(
                "`later` must expect more failures by `age` than `early` does by age 1."
            )
        return cls.from_moments(weights @ coefficients, mean, jnp.sqrt(square - mean**2))

    def update(self, events: Events) -> "PowerLawConjugate":
        """The posterior after `events`. A PM or a replacement resets the age."""
        _, history = bind(PowerLaw(), events)
        if history.count is not None:
            raise InputError(
                "PowerLawConjugate needs failure times, not grouped counts. "
                "Use GammaBetaGrid or laplace."
            )
        require_single_times(events, "PowerLawConjugate")
        xp = namespace(history, self.stops)
        failures = history.failures
        watched = history.exposure
        starts = xp.concatenate([self.starts, xp.where(watched.active, watched.start, 0.0)])
        stops = xp.concatenate([self.stops, xp.where(watched.active, watched.stop, 0.0)])
        if xp is np:
            used = stops > starts
            size = int(used.sum())
            padding = (0, bucket(size) - size)
            starts = np.pad(starts[used], padding)
            stops = np.pad(stops[used], padding)
        log_ages = xp.log(xp.where(failures.active, failures.stop, 1.0))
        return changed(
            self,
            count=self.count + failures.active.sum(),
            log_product=self.log_product + log_ages.sum(),
            starts=starts,
            stops=stops,
        )

    def _log_rate(self, shape: Array) -> Array:
        """The logarithm of the rate of the coefficient's gamma distribution, given the shape."""
        watched = log_power_gap(self.starts, self.stops, shape, True)
        return jax.nn.logsumexp(jnp.append(watched, shape * self.log_last))

    def _log_marginal(self, log_shape: Array) -> Array:
        """The log-density of log(shape), with the coefficient integrated out."""
        shape = jnp.exp(log_shape)
        return (self.count + 1) * (log_shape - self._log_rate(shape)) + shape * self.log_product

    def _shape_nodes(self, size: int) -> tuple[Array, Array]:
        """The trapezoid rule in log(shape), fine at the mode and coarse in the tails."""
        edge = jnp.full(1, 30.0)
        peak = minimize(lambda z: -self._log_marginal(z[0]), jnp.zeros(1), -edge, edge)
        steps = np.linspace(-3.6, 3.6, size)
        log_shapes = frozen(peak.point[0] + 2 * np.sinh(steps) / jnp.sqrt(peak.hessian[0, 0]))
        alive = frozen(batch_map(self._log_marginal, log_shapes) + peak.value) > -560
        log_shapes = jnp.where(alive, log_shapes, peak.point[0])
        values = batch_map(self._log_marginal, log_shapes) + np.log(np.cosh(steps))
        return log_shapes, jax.nn.softmax(jnp.where(alive, values, -jnp.inf))

    def _mixture(self) -> GammaMixture:
        log_shapes, weights = self._shape_nodes(80)
        shapes = jnp.exp(log_shapes)
        log_rates = batch_map(self._log_rate, shapes)
        return GammaMixture(shapes, weights, jnp.asarray(self.count + 1), log_rates, unbounded=True)

    def _shape_quantile(self, chance: Array) -> tuple[Array, Array]:
        log_shapes, weights = self._shape_nodes(1000)
        shapes = jnp.exp(jnp.interp(chance, jnp.cumsum(weights) - weights / 2, log_shapes))
        return shapes, batch_map(self._log_rate, shapes)
