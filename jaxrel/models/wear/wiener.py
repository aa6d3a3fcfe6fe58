"""The Wiener process: wear that drifts one way, and may go back."""

import math
from collections.abc import Collection
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, as_float
from jaxrel.compute.trees import changed
from jaxrel.models.covariates import Covariates
from jaxrel.models.effects import GammaFrailty
from jaxrel.models.parameters import Domain, Parameter, Scales, declare
from jaxrel.models.wear.wear import NOTHING_SEEN, POWER, Increments, Seen, Steps, Waiting, Wear
from jaxrel.numerics.linear import solve
from jaxrel.numerics.quadrature import gauss_legendre

_UNITS = np.linspace(-4.5, 4.5, 21)  # in standard deviations
_SLOWEST = 0.1  # of the typical drift. A unit with none would never fail, and has no cost rate
# The band below a threshold holds one step, so many of its deviations, and so many e-folds of the
# chance of going back. It is no wider than its nodes can resolve.
_BAND_DEVIATIONS = 5.0
_BAND_FOLDS = 8.0
_DEVIATIONS_A_NODE = 0.8


class WienerWear(Wear):  # type: ignore[misc]
    """Wear whose increment over a time t is normal, of mean `drift` · t and sd `volatility` · √t.

    The `power` and the `covariates` are as in `GammaWear`. With a `frailty`, each unit's drift is
    multiplied by a normal factor of that variance.

    >>> result = jr.fit(jr.WienerWear(), jr.read_readings("example:liners"))
    >>> bool(result.ok), bool(result.model.drift < 0)
    (True, True)
    """

    drift: Parameter = declare(Domain(low=-math.inf, time=-1, count=1, reach=1e4))
    volatility: Parameter = declare(Domain(count=1))
    power: Parameter = declare(POWER)

    def __init__(
        self,
        drift: Parameter = None,
        volatility: Parameter = None,
        power: Parameter = 1.0,
        covariates: Covariates = (),
        frailty: GammaFrailty | None = None,
    ) -> None:
        self.drift = as_float(drift)
        self.volatility = as_float(volatility)
        self.power = as_float(power)
        self._declare(covariates, frailty)

    def coupled_values(self, scales: Scales, blank: Collection[str]) -> dict[str, Real]:
        """The coordinates are the mean and the spread of a typical unit's whole rise."""
        clock = self._typical_clock(scales)
        values = {
            "drift": self.drift * scales.time / clock,
            "volatility": self.volatility / jnp.sqrt(clock),
        }
        return {name: value for name, value in values.items() if name in blank}

    @property
    def _onward(self) -> Array:
        """The drift in the direction of the readings."""
        if self.falling is None:
            return jnp.abs(self.drift)
        return jnp.asarray(-self.drift if self.falling else self.drift)

    @property
    def speed(self) -> Array:
        return jnp.abs(self.drift)

    @property
    def spread(self) -> Array:
        return jnp.asarray(self.volatility)

    def system_log_likelihoods(self, increments: Increments) -> Float[Array, " systems"]:
        clock, _ = self.steps_of(increments)
        surprise = increments.change - self.drift * clock
        plain = increments.by_system(norm.logpdf(surprise, 0.0, self.volatility * jnp.sqrt(clock)))
        if self.frailty is None:
            return plain
        doubt = self.variance * (self.drift / self.volatility) ** 2
        told = doubt * increments.by_system(clock)
        explained = doubt * (increments.by_system(surprise) / self.volatility) ** 2 / (1 + told)
        return plain + (explained - jnp.log1p(told)) / 2

    def crossing(self, distance: Real, clock: Real, seen: Seen = NOTHING_SEEN) -> Array:
        """The inverse Gaussian law, averaged over the normal posterior of the unit's drift."""
        noise = self.volatility**2
        prior = self.variance * self.drift**2
        gain = prior / (noise + prior * seen.clock)
        drift = self._onward + gain * (seen.rise - self._onward * seen.clock)
        spread = jnp.sqrt(noise * clock * (1 + gain * clock))
        mirrored = drift + 2 * gain * distance
        log_returned = log_ndtr(-(mirrored * clock + distance) / spread)
        log_returned += distance * (drift + mirrored) / noise
        return ndtr((drift * clock - distance) / spread) + jnp.exp(log_returned)

    def below(self, distance: Real, clock: Real) -> Array:
        return ndtr((distance - self.speed * clock) / (self.volatility * jnp.sqrt(clock)))

    def units(self) -> tuple[Float[Array, " units"], Float[Array, " units"]]:
        factors = 1 + jnp.sqrt(self.variance + np.finfo(float).eps) * _UNITS
        return jnp.maximum(factors, _SLOWEST), jax.nn.softmax(-(_UNITS**2) / 2)

    def quickened(self, factor: Real) -> Self:
        return changed(self, drift=self.drift * factor, frailty=None)

    def waiting(self, threshold: Real, limit: Real, steps: Steps, nodes: int) -> Waiting:
        """Nyström's method, in a band below the threshold. Beneath it no unit has been replaced.

        The last node is the new unit.
        """
        places, widths = gauss_legendre(nodes)
        last = jnp.argmin(jnp.abs(self.speed * steps.start - threshold))
        usual = steps.length[jnp.minimum(last, len(steps.length) - 1)]
        deviation = self.volatility * jnp.sqrt(usual)
        depth = self.speed * usual + _BAND_DEVIATIONS * deviation
        depth += _BAND_FOLDS * self.volatility**2 / (2 * self.speed)
        depth = jnp.minimum(depth, _DEVIATIONS_A_NODE * nodes * deviation)
        wear = threshold - depth * places
        floor = threshold - depth

        def moves(source: Real, length: Real) -> Array:
            """The weight that goes from some wear to each node, and not by way of the limit."""
            noise = self.volatility**2 * length
            density = norm.pdf(wear, source + self.speed * length, jnp.sqrt(noise))
            unscathed = -jnp.expm1(-2 * (limit - source) * (limit - wear) / noise)
            return density * unscathed * depth * widths

        is_new = steps.start == 0
        start = jnp.where(is_new, 1.0, steps.start)[:, None]
        length = steps.length[:, None]
        # Given where a step ends, its start lies on a Brownian bridge.
        end = start + length
        bridge = self.volatility * jnp.sqrt(start * length / end)
        from_beneath = ndtr((floor - wear * start / end) / bridge)
        free = norm.pdf(wear, self.speed * end, self.volatility * jnp.sqrt(end))
        first = moves(0.0, steps.length[0])
        arrivals = jnp.where(is_new[:, None], first, free * from_beneath * depth * widths)
        if len(steps.length) == 1:
            # Only the sum over like steps is ever used, so the first holds all the visits.
            staying = moves(wear[:, None], usual)
            visits = solve(jnp.eye(nodes) - staying.T, steps.weight @ arrivals)
            weights = is_new[:, None] * visits
        else:

            def advance(band: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
                arriving, length = step
                return arriving + band @ moves(wear[:, None], length), band

            weights = jax.lax.scan(advance, jnp.zeros(nodes), (arrivals, steps.length))[1]
        share = jnp.where(is_new, 1.0, self.below(floor, start[:, 0])) + weights.sum(axis=1)
        return Waiting(share, jnp.append(wear, 0.0)[None], jnp.column_stack([weights, is_new]))
