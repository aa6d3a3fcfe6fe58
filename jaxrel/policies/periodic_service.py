"""Periodic PM whose effect is the one that was fitted."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real, require_count
from jaxrel.base.errors import InputError, listing
from jaxrel.models.age_chain import serviced_failures
from jaxrel.models.counting import count_failures, markov_in_age
from jaxrel.models.effects import AgeReduction, Minimal, Perfect
from jaxrel.models.intensity import from_zero
from jaxrel.models.parameters import changed
from jaxrel.models.process import Process, as_process
from jaxrel.models.wear import Wear, after, hazard, new_unit
from jaxrel.policies.policy import Cycle, Decision, Policy, amount


class PeriodicService(Policy):
    """PM every `interval`, with the PM and repair effects of the model itself.

    With no `periods` the unit is serviced for ever, and the cost is that of the steady state:
    (cost_pm + cost_repair * E[failures in a period]) / interval. With `periods`, a replacement ends the last one.
    `pm_type` picks the effect where the model has one for each type.
    """

    cost_repair: Real = amount()
    cost_pm: Real = amount()
    cost_replace: Real = amount(default=None)
    periods: int | None = eqx.field(static=True, default=None)
    pm_type: str | None = eqx.field(static=True, default=None, kw_only=True)

    prices_imperfect_repair = True
    _linear = True

    def __check_init__(self) -> None:
        if (self.cost_replace is None) != (self.periods is None):
            raise InputError("`cost_replace` and `periods` go together: pass both or neither.")
        if self.periods is not None:
            require_count("periods", self.periods)

    def decisions(self) -> dict[str, Decision]:
        return {"interval": Decision()}

    def _serviced(self, model: Any) -> Process:
        process = as_process(model)
        if not isinstance(process.pm, dict):
            return process
        if self.pm_type not in process.pm:
            raise InputError(f"`pm_type` must be one of the model's PM types, {listing(process.pm)}.")
        return changed(process, pm=process.pm[self.pm_type])

    def _failures(self, process: Process, interval: Real, rough: bool) -> Array:
        """In the whole cycle; with no `periods`, in one period of the steady state."""
        pm, periods = process.pm, self.periods
        lasting = isinstance(pm, AgeReduction) and pm.memory == math.inf
        if isinstance(pm, Perfect):
            return (periods or 1) * count_failures(process, interval, rough=rough)
        if periods is not None and isinstance(pm, Minimal):
            return count_failures(process, periods * interval, rough=rough)
        if periods is not None and process._minimal:

            def period(wear: Wear, _: None) -> tuple[Wear, Array]:
                return after(process, pm, wear.aged(interval)), hazard(process, wear, interval)

            return process._multiplier() * jnp.sum(jax.lax.scan(period, new_unit(process), length=periods)[1])
        if lasting and process._minimal:
            oldest = interval / jnp.maximum(pm.rho, 1e-6)
            return process.cumulative(oldest) - from_zero(process.cumulative, oldest - interval, oldest)
        if lasting and markov_in_age(process):
            return serviced_failures(process, interval, periods, rough)
        raise InputError(
            f"PeriodicService cannot price {type(pm).__name__} PM with {type(process.repair).__name__} repair of these "
            "memories. It needs perfect PM; or age reduction of infinite memory for the PM and for any imperfect "
            "repair; or minimal repair and a number of `periods`."
        )

    def cycle(self, model: Any, interval: Real, rough: bool = False) -> Cycle:
        failures = self._failures(self._serviced(model), interval, rough)
        if self.periods is None:
            return Cycle(self.cost_pm + self.cost_repair * failures, interval, failures, 1.0, 0.0)
        cost = self.cost_replace + (self.periods - 1) * self.cost_pm + self.cost_repair * failures
        return Cycle(cost, self.periods * interval, failures, self.periods - 1.0)

    def exposure(self, model: Any, **decision: Any) -> tuple[Real, Real]:
        # The last period of a unit that has had no repair to rejuvenate it: the worst case under wear-out.
        process, interval = changed(self._serviced(model), repair=Minimal()), decision["interval"]
        if self.periods is None:
            oldest = interval / jnp.maximum(getattr(process.pm, "rho", 1.0), 1e-6)
            return self._failures(process, interval, False), process(oldest)

        def period(wear: Wear, _: None) -> tuple[Wear, None]:
            return after(process, process.pm, wear.aged(interval)), None

        wear = jax.lax.scan(period, new_unit(process), length=self.periods - 1)[0]
        return jax.jvp(lambda x: process._multiplier() * hazard(process, wear, x), (interval,), (jnp.ones(()),))
