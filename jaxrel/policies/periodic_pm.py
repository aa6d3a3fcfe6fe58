"""Periodic PM of random quality (Jung)."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.beliefs.belief import Belief
from jaxrel.beliefs.expectations import expect_linear
from jaxrel.decisions.cost_model import Cycle, Decision, Pricer, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.parameters import Model
from jaxrel.models.process import as_process
from jaxrel.numerics.distributions import distribution_rule, is_distribution, mean_of
from jaxrel.numerics.special import exprel


def quality_rule(quality: Any, once: bool) -> tuple[Array, Array]:
    """A quadrature rule for the quality, as log-values and weights.

    The mean of its k-th power is that of the factor on the intensity after k PMs.
    """
    if is_distribution(quality) and once:
        nodes, weights = distribution_rule(quality)
        return jnp.log(jnp.where(weights > 0, nodes, 1.0)), weights
    mean = mean_of(quality) if is_distribution(quality) else quality
    return jnp.log(jnp.reshape(mean, 1)), jnp.ones(1)


class PeriodicPM(Policy):
    """PM every `interval` x, and replacement after N `periods`, with minimal repair in between.

    Each PM resets the age and multiplies the intensity by a `quality` θ >= 1: a number or a NumPyro
    distribution, drawn afresh at each PM or, with `draw_once`, once for all.

    cost = (cost_replace + (N - 1) * cost_pm + cost_repair * E[failures]) / (N * x)
    E[failures] = E[Λ(x)] * Σ E[θ_1 ... θ_k], for k below N

    >>> policy = jr.PeriodicPM(cost_repair=2.0, cost_pm=1.0, cost_replace=10.0, quality=1.25)
    >>> round(float(policy.cost(jr.PowerLaw(2.0, 1.0), interval=1.0, periods=2)), 6)
    7.75
    """

    cost_repair: Real = amount()
    cost_pm: Real = amount()
    cost_replace: Real = amount()
    quality: Any = amount(1.0)
    draw_once: bool = eqx.field(static=True, default=False, kw_only=True)

    has_own_pm_effect = True
    is_smooth = True
    has_fixed_length = True

    def decisions(self) -> dict[str, Decision]:
        return {"interval": Decision(), "periods": Decision("count", 1.0)}

    def cycle(self, model: Model, interval: Real, periods: Real) -> Cycle:
        rule = quality_rule(self.quality, self.draw_once)
        return self._cycle(model.cumulative(interval), interval, periods, rule)

    def _cycle(
        self, first: Real, interval: Real, periods: Real, rule: tuple[Array, Array]
    ) -> Cycle:
        """The cycle, given the failures expected in the `first` period."""
        growth, weights = rule
        periods = jnp.minimum(periods, 1e15)
        # The geometric sum, in a form that is smooth in fractional periods and at a quality of 1.
        failures = first * periods * jnp.sum(weights * exprel(periods * growth) / exprel(growth))
        cost = self.cost_replace + (periods - 1) * self.cost_pm + self.cost_repair * failures
        return Cycle(cost, periods * interval, failures, periods - 1)

    def exposure(self, model: Model, **decision: Real) -> tuple[Real, Real]:
        growth, weights = quality_rule(self.quality, self.draw_once)
        factor = jnp.sum(weights * jnp.exp((decision["periods"] - 1) * growth))
        return factor * model.cumulative(decision["interval"]), factor * model(decision["interval"])

    def cycle_pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        rule = quality_rule(self.quality, self.draw_once)

        def first(model: Model, interval: Real) -> Array:
            self.check_model(as_process(model))
            return model.cumulative(interval)

        def price(interval: Real, periods: Real) -> Cycle:
            failures = expect_linear(belief, lambda model: first(model, interval))
            return self._cycle(failures, interval, periods, rule)

        return price
