"""Periodic PM whose effect is the one that was fitted."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, Scalar, require_count
from jaxrel.base.errors import InputError, listing, option
from jaxrel.compute.trees import changed
from jaxrel.decisions.actions import Action, Ages, EventCosts
from jaxrel.decisions.cost_model import Counter, Cycle, Decision, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.counting import counted_by
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.questions import NewUnit, Times
from jaxrel.models.effects import Minimal
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process


def with_one_pm(model: Model, pm_type: str | None) -> Process:
    process = as_process(model)
    if not isinstance(process.pm, dict):
        return process
    if pm_type not in process.pm:
        raise InputError(f"`pm_type` must be one of the model's PM types, {listing(process.pm)}.")
    return changed(process, pm=process.pm[pm_type])


class _FailuresAPeriod(Counter):
    periods: int | None = eqx.field(static=True)
    pm_type: str | None = eqx.field(static=True)

    def __call__(self, model: Model, age: Array) -> Float[Array, " fractions"]:
        process = with_one_pm(model, self.pm_type)

        def count(dynamics: Dynamics, unit: NewUnit) -> Array:
            return dynamics.serviced_failures(unit, Times.grid(age), self.periods)

        return counted_by(count, process) / (self.periods or 1)

    def is_cumulative(self, process: Process) -> bool:
        dynamics = with_one_pm(process, self.pm_type).dynamics
        return dynamics.minimal_repair and dynamics.pm.renews_unit


class PeriodicService(Policy):
    """PM every `interval`, with the PM and repair effects of the model itself.

    With no `periods` the unit is serviced for ever, and the cost is that of the steady state:
    (cost_pm + cost_repair * E[failures in a period]) / interval. With `periods`, a replacement ends
    the last one. `pm_type` picks the effect where the model has one for each type.

    >>> best = jr.optimize(jr.PeriodicService(cost_repair=1.0, cost_pm=4.0), jr.PowerLaw(2.0, 1.0))
    >>> round(float(best.decision["interval"]), 6)
    2.0
    """

    cost_repair: Real = amount()
    cost_pm: Real = amount()
    cost_replace: Real = amount(default=None)
    periods: int | None = eqx.field(static=True, default=None)
    pm_type: str | None = eqx.field(static=True, default=None, kw_only=True)

    prices_imperfect_repair = True
    is_smooth = True
    has_coarse_form = True
    linear_in_intensity = True
    has_fixed_length = True

    def __check_init__(self) -> None:
        if (self.cost_replace is None) != (self.periods is None):
            pair = f"{option('cost_replace')} and {option('periods')}"
            raise InputError(f"{pair} go together: pass both or neither.")
        if self.periods is not None:
            require_count("periods", self.periods)

    def decisions(self) -> dict[str, Decision]:
        return {"interval": Decision()}

    def next_action(self, state: Ages, **decision: Real) -> Action:
        wait = decision["interval"] - state.since_pm
        return Action(wait, "service", periods=self.periods, pm_type=self.pm_type)

    def event_costs(self) -> EventCosts | None:
        replacement = 0.0 if self.cost_replace is None else self.cost_replace
        return EventCosts(self.cost_repair, replacement, self.cost_pm)

    def check_model(self, process: Process) -> None:
        with_one_pm(process, self.pm_type).dynamics.check_service(self.periods)

    def failure_counter(self) -> Counter | None:
        return _FailuresAPeriod(self.periods, self.pm_type)

    def cycle(self, model: Model, interval: Scalar, rough: bool = False) -> Cycle:
        process = with_one_pm(model, self.pm_type)
        unit = NewUnit(process.mean_multiplier())
        intervals = Times(interval, coarse=rough)
        failures = process.dynamics.serviced_failures(unit, intervals, self.periods)
        if self.periods is None:
            cost = self.cost_pm + self.cost_repair * failures
            return Cycle(cost, interval, failures, pms=1.0, replacements=0.0)
        cost = self.cost_replace + (self.periods - 1) * self.cost_pm + self.cost_repair * failures
        return Cycle(cost, self.periods * interval, failures, self.periods - 1.0)

    def exposure(self, model: Model, **decision: Scalar) -> tuple[Real, Real]:
        # The worst case under wear-out: the last period of a unit that no repair has rejuvenated.
        process = changed(with_one_pm(model, self.pm_type), repair=Minimal())
        interval = decision["interval"]
        wear = process.dynamics.wear_in_last_period(interval, self.periods)

        def cumulative(gap: Scalar) -> Array:
            return process.mean_multiplier() * process.dynamics.hazard(wear, gap)

        return jax.jvp(cumulative, (interval,), (jnp.ones(()),))
