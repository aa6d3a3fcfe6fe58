"""PM on an uneven schedule."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, require_count
from jaxrel.compute.trees import changed
from jaxrel.decisions.cost_model import CostModel, Cycle, Decision, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.numerics.special import linear_recurrence
from jaxrel.policies.periodic_pm import quality_rule


class SequentialPM(Policy):
    """`PeriodicPM` with a fixed number of `periods` of unequal length: it decides `"intervals"`.

    Each PM removes the share `age_reduction` of the virtual age, and multiplies the intensity by
    `quality`. The optimum's `saving` is over the best even schedule with as many periods.

    >>> policy = jr.SequentialPM(2.0, cost_pm=1.0, cost_replace=10.0, quality=1.25, periods=2)
    >>> round(float(policy.cost(jr.PowerLaw(2.0, 1.0), intervals=[1.0, 1.0])), 6)
    7.75
    """

    cost_repair: Real = amount()
    cost_pm: Real = amount()
    cost_replace: Real = amount()
    quality: Any = amount(1.0)
    periods: int = eqx.field(static=True)  # type: ignore[misc]
    age_reduction: Real = amount(0.0, 1.0, default=1.0, kw_only=True)
    draw_once: bool = eqx.field(static=True, default=False, kw_only=True)

    linear_in_intensity = True
    has_own_pm_effect = True
    is_smooth = True
    has_fixed_length = True

    def __check_init__(self) -> None:
        require_count("periods", self.periods)

    def decisions(self) -> dict[str, Decision]:
        return {"intervals": Decision(size=int(self.periods))}

    def _periods(self, model: Model, intervals: Real) -> tuple[Array, Array, Array]:
        """Each period's expected failures, factor on the intensity, and final virtual age."""
        intervals = jnp.broadcast_to(jnp.asarray(intervals, float), self.periods)
        growth, weights = quality_rule(self.quality, self.draw_once)
        factors = jnp.exp(np.arange(self.periods)[:, None] * growth) @ weights
        kept = jnp.full(self.periods, 1 - self.age_reduction)
        start = linear_recurrence(kept, kept * intervals)
        stop = start + intervals
        hazard = model.cumulative(stop) - from_zero(model.cumulative, start, stop)
        return factors * hazard, factors, stop

    def cycle(self, model: Model, intervals: Real) -> Cycle:
        failures = jnp.sum(self._periods(model, intervals)[0])
        pms = self.periods - 1.0
        cost = self.cost_replace + pms * self.cost_pm + self.cost_repair * failures
        return Cycle(cost, self.periods * jnp.mean(jnp.asarray(intervals)), failures, pms)

    def exposure(self, model: Model, **decision: Real) -> tuple[Real, Real]:
        failures, factors, stop = self._periods(model, decision["intervals"])
        return failures, factors * model(stop)

    def baseline_policy(self) -> CostModel | None:
        return changed(object.__new__(_EvenPM), **vars(self))


class _EvenPM(SequentialPM):  # type: ignore[misc]
    """The same policy with one length for all its periods."""

    def decisions(self) -> dict[str, Decision]:
        return {"intervals": Decision()}

    def baseline_policy(self) -> None:
        return None
