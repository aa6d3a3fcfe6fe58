"""The gamma process: wear that only grows."""

from collections.abc import Collection
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, gammaln
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, as_float
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.models.covariates import Covariates
from jaxrel.models.effects import GammaFrailty
from jaxrel.models.parameters import Domain, Parameter, Scales, declare
from jaxrel.models.wear.wear import NOTHING_SEEN, POWER, Increments, Seen, Steps, Waiting, Wear
from jaxrel.numerics.quadrature import gamma_rule, gauss_legendre
from jaxrel.numerics.special import gamma_log_survival, log_rising, logrel

_LEAST_VARIANCE = 1e-6
_RULE_NODES = 40
_CENTRAL = slice(11, 31)  # those of the rule that lie within 4.7 standard deviations
_LOG_REACH = 10.0
_TIE = 1 / 3  # of the least step: the mean gap between two values that were rounded alike
# No increment exceeds its mean by more than so many standard deviations and so many scales.
_FAR_DEVIATIONS = 6.0
_FAR_SCALES = 15.0


class GammaWear(Wear):  # type: ignore[misc]
    """Wear whose increment over a time t is gamma, of shape `rate` · t and this `scale`.

    With a `power`, t is the growth in age ** power; pass `None` to estimate it. `covariates` are
    given as to a `Process`, and multiply the rate. A `frailty` divides each unit's scale.

    >>> result = jr.fit(jr.GammaWear(), jr.read_readings("example:liners"))
    >>> bool(result.ok), result.model.falling
    (True, True)
    """

    wear_nodes: ClassVar[int] = 28

    rate: Parameter = declare(Domain(time=-1, spread=5.0))
    scale: Parameter = declare(Domain(count=1))
    power: Parameter = declare(POWER)

    def __init__(
        self,
        rate: Parameter = None,
        scale: Parameter = None,
        power: Parameter = 1.0,
        covariates: Covariates = (),
        frailty: GammaFrailty | None = None,
    ) -> None:
        self.rate = as_float(rate)
        self.scale = as_float(scale)
        self.power = as_float(power)
        self._declare(covariates, frailty)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        """The coordinates are the shape, and the mean rise, of a typical unit's whole record."""
        clock = self._typical_clock(scales)
        rate = self.rate * scales.time / clock if "rate" in blank else self.rate
        values = {"rate": rate, "scale": self.scale / (rate * clock)}
        return {name: value for name, value in values.items() if name in blank}

    @property
    def speed(self) -> Array:
        return jnp.asarray(self.rate * self.scale)

    @property
    def spread(self) -> Array:
        return jnp.sqrt(self.rate) * self.scale

    def accepted(self, changes: Float[AnyArray, " rows"]) -> Float[AnyArray, " rows"]:
        rises = -changes if self.falling else changes
        tie = _TIE * np.min(rises, where=rises > 0, initial=np.inf)
        rises = np.where(rises < 0, np.nan, np.where(rises == 0, tie, rises))
        return -rises if self.falling else rises

    def system_log_likelihoods(self, increments: Increments) -> Float[Array, " systems"]:
        clock, rise = self.steps_of(increments)
        shape = self.rate * clock
        jumps = jnp.abs(rise) / self.scale
        kernel = increments.by_system(shape * jnp.log(jumps) - gammaln(shape))
        kernel -= increments.by_system(jnp.log(jnp.abs(rise)))
        total = increments.by_system(jumps)
        if self.frailty is None:
            return kernel - total
        shapes = increments.by_system(shape)
        excess = self.variance * total
        mixed = log_rising(shapes, self.variance) - shapes * jnp.log1p(excess)
        return kernel + mixed - total * logrel(excess)

    def crossing(self, distance: Real, clock: Real, seen: Seen = NOTHING_SEEN) -> Array:
        if self.frailty is None:
            return jnp.exp(gamma_log_survival(self.rate * clock, distance / self.scale)[0])
        prior = 1 / jnp.maximum(self.variance, _LEAST_VARIANCE)
        own_scale = prior * self.scale + seen.rise
        shapes = (prior + self.rate * seen.clock, self.rate * clock)
        return betainc(*shapes, own_scale / (own_scale + distance))

    def below(self, distance: Real, clock: Real) -> Array:
        return -jnp.expm1(gamma_log_survival(self.rate * clock, distance / self.scale)[0])

    def units(self) -> tuple[Float[Array, " units"], Float[Array, " units"]]:
        logs, weights = gamma_rule(1 / jnp.maximum(self.variance, _LEAST_VARIANCE), _RULE_NODES)
        factors = jnp.exp(-jnp.clip(logs[_CENTRAL], -_LOG_REACH, _LOG_REACH))
        return factors, weights[_CENTRAL] / weights[_CENTRAL].sum()

    def quickened(self, factor: Real) -> Self:
        return changed(self, scale=self.scale * factor, frailty=None)

    def waiting(self, threshold: Real, limit: Real, steps: Steps, nodes: int) -> Waiting:
        """A unit below the threshold has always been so, and its wear has a gamma density.

        The last node is at no wear. It takes the rest of the weight, and so the density's pole.
        """
        places, widths = gauss_legendre(nodes)
        step = self.rate * steps.length[:, None]
        reach = self.scale * (step + _FAR_DEVIATIONS * jnp.sqrt(step) + _FAR_SCALES)
        depth = jnp.minimum(threshold, reach)
        wear = threshold - depth * places
        is_new = steps.start == 0
        start = jnp.where(is_new, 1.0, steps.start)
        shape = self.rate * start[:, None]
        jumps = wear / self.scale
        density = jnp.exp(shape * jnp.log(jumps) - jumps - gammaln(shape)) / wear
        weights = jnp.where(is_new[:, None], 0.0, density * depth * widths)
        share = jnp.where(is_new, 1.0, self.below(threshold, start))
        weights = jnp.column_stack([weights, share - weights.sum(axis=1)])
        return Waiting(share, jnp.pad(wear, ((0, 0), (0, 1))), weights)
