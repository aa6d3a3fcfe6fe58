"""From a policy or a rule to each unit's schedule, and the size of the work of following them."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from jaxrel.base.arrays import Real, is_concrete, namespace
from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import ModelAverage, pm_renews, weighted_sum, weighty
from jaxrel.beliefs.belief import Belief
from jaxrel.compute.compiling import compiled
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.data.events import Events
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.reduction import refusal
from jaxrel.models.binding import bind
from jaxrel.models.history import History
from jaxrel.models.process import Process
from jaxrel.models.rule import Rule, planned_wait
from jaxrel.plans.expectation import Sizing, most_nodes
from jaxrel.plans.roster import Action, Regime, Roster, best_by_entry, in_service, per_entry
from jaxrel.policies.age_replacement import AgeReplacement
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.registry import failure_cost_field
from jaxrel.prediction.outlook import Bound, bind_belief, fleet_of, in_setting, times_only
from jaxrel.rules.costing import owners_model
from jaxrel.rules.learning import LearnedRule
from jaxrel.tables.log import Kind

_FEWEST_CELLS, _MOST_CELLS, _CELLS_A_LIFE = 120, 8192, 48
_ACTIONS: dict[type[Policy], Action] = {
    PeriodicReplacement: "replace",
    AgeReplacement: "age",
    PeriodicService: "service",
}
_LIMITS = ("bounds", "min_reliability", "max_intensity", "min_availability")


class Setup(NamedTuple):
    parts: tuple[Bound, ...]
    regime: Regime
    roster: Roster
    status: Int[AnyArray, ""]
    one_schedule: bool = False  # whether one interval and one set of prices serve all; known even when traced
    longest: Real = np.inf  # the longest interval that the constraints allow each entry
    clock: Real = 0.0  # how much of an interval each has used
    rescheduled: bool = False  # whether a budget may have moved some actions

    @property
    def renews_twice(self) -> bool:
        return not is_concrete(self.roster) or bool(np.min(self.roster.interval) < self.regime.edges[-1])

    def under_each(self, function: Callable[[Bound], PyTree]) -> list[PyTree]:
        # A part's share is left out of the compiled call, which then serves it in any average.
        return list(in_threads(lambda part: function(part._replace(share=1.0)), self.parts))

    def mean(self, function: Callable[[Bound], PyTree]) -> PyTree:
        return weighted_sum(zip((part.share for part in self.parts), self.under_each(function), strict=True))


def _roster(events: Events, due: Real, interval: Real, rate: Real, prices: Sequence[Real]) -> Roster:
    systems, lag = in_service(events)
    xp = namespace(due, interval, rate, prices)
    due, interval, rate, *prices = (
        xp.broadcast_to(xp.asarray(x, float), len(systems)) for x in (due, interval, rate, *prices)
    )
    return Roster(
        systems, np.asarray(events.units_in_service())[systems], lag, due, interval, rate, xp.stack(prices, axis=1)
    )


def under_policy(
    policy: Policy, belief: Belief, events: Events, edges: np.ndarray, constraints: Mapping[str, Any], *, budgeted: bool
) -> Setup:
    action = next((action for kind, action in _ACTIONS.items() if isinstance(policy, kind)), None)
    if action is None:
        raise InputError(
            "A plan needs periodic replacement, age replacement, periodic service or a learned rule, "
            f"not {type(policy).__name__}."
        )
    systems, lag = in_service(events)
    costs = {f.name: getattr(policy, f.name) for f in dataclasses.fields(policy) if f.name.startswith("cost_")}
    costs = {name: per_entry(name, value, events, systems) for name, value in costs.items() if value is not None}
    policy, discount = changed(policy, **costs), getattr(policy, "discount_rate", None)
    if discount is not None and np.ndim(discount):
        raise InputError("A plan takes one `discount_rate`.")
    if isinstance(belief, ModelAverage):
        belief = belief.without([name for name, part in belief.beliefs.items() if refusal(policy, part)])
        belief = weighty(belief, always=True)
    regime = Regime(
        fleet_of(events),
        edges,
        discount,
        action,
        getattr(policy, "periods", None),
        getattr(policy, "pm_type", None),
    )
    parts = bind_belief(belief, events)
    best = best_by_entry(policy, belief, parts, regime, systems, constraints)
    xp, ok = namespace(best), best.ok
    # A decision that failed is not planned with; its status says so.
    interval = xp.where(ok, next(iter(best.decision.values())), np.inf)
    # A PM that renews a unit starts its age afresh, for a replacement too.
    renewing = pm_renews(belief) > 0.5
    clock = xp.where(renewing | (action == "service"), regime.fleet.since_pm, regime.fleet.age)[systems] + lag
    prices = [costs[failure_cost_field(policy)], costs.get("cost_replace", 0.0), costs.get("cost_pm", 0.0)]
    roster = _roster(events, xp.maximum(interval - clock, 0.0), interval, xp.where(ok, best.cost, 0.0), prices)
    setup = Setup(parts, regime, roster, xp.max(xp.where(ok, 0, best.status)), not np.ndim(best.status), clock=clock)
    if not budgeted or all(constraints.get(name) is None for name in _LIMITS):
        return setup
    # Were failures free, the best interval would be the longest that is allowed.
    careless = changed(policy, **{failure_cost_field(policy): 0 * prices[0]})
    latest = best_by_entry(careless, belief, parts, regime, systems, constraints)
    return setup._replace(longest=xp.fmax(next(iter(latest.decision.values())), interval))


def under_rule(learned: LearnedRule, belief: Belief, events: Events, edges: np.ndarray) -> Setup:
    costs, model = learned.costs, owners_model(belief)
    history = bind(model, times_only(events) if isinstance(belief, ModelAverage) else events, by_row=True)[1]
    owners = in_setting(model, history)
    regime = Regime(fleet_of(events), edges, None, "rule", rule=learned.rule, owners=owners, owners_history=history)
    roster = _roster(events, 0.0, costs.oldest, learned.cost, [costs.cost_repair, costs.cost_replace, 0.0])
    return Setup(bind_belief(belief, events), regime, roster._replace(due=_first_waits(regime, roster)), learned.status)


@compiled
def _first_waits(regime: Regime, roster: Roster) -> Float[Array, " entries"]:
    rule, owners = cast(Rule, regime.rule), cast(Process, regime.owners)
    seen = regime.starts(owners, cast(History, regime.owners_history), roster).seen
    return jax.vmap(lambda unit, oldest: planned_wait(rule, owners, unit, oldest))(seen, roster.interval)


def sizing_of(setup: Setup, events: Events, choices: int = 1) -> Sizing:
    """`choices` is the number of schedules to be priced for each entry."""
    edges, roster = setup.regime.edges, setup.roster
    horizon, periods = edges[-1], len(edges) - 1
    wanted = _CELLS_A_LIFE * horizon / events.time_per_failure() if setup.regime.action == "age" else 0.0
    nodes = most_nodes(len(roster.units) * choices, periods)
    # Powers of two, so that like logs share their compiled code.
    doublings = math.ceil(math.log2(np.clip(wanted / _FEWEST_CELLS, 1, _MOST_CELLS)))
    cells = min(_FEWEST_CELLS * 2**doublings, _MOST_CELLS)
    alike = setup.one_schedule or _has_one_schedule(roster, horizon)
    return Sizing(
        cells=periods * math.ceil(cells / periods),
        alike=alike and not setup.parts[0].history.exposure.terms,
        due_by_age=not setup.rescheduled and not np.any(events.kind == Kind.PM),
        renews_twice=setup.renews_twice,
        nodes=2 ** int(math.log2(nodes)),
    )


def _has_one_schedule(roster: Roster, horizon: float) -> bool:
    if not is_concrete(roster):
        return False
    return not np.ptp(np.minimum(roster.interval, 2 * horizon)) and not np.ptp(roster.prices, axis=0).any()
