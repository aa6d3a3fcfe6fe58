"""From a policy or a rule to each unit's schedule."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxrel.base.arrays import Real, is_concrete, namespace
from jaxrel.base.errors import InputError, listing, option
from jaxrel.beliefs.averaging import ModelAverage, drop_negligible, pm_renews
from jaxrel.beliefs.belief import Belief, Certain
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Status
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.data.events import Events
from jaxrel.decisions.actions import Action, Ages, EventCosts
from jaxrel.decisions.cost_model import Downtime
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.reduction import refusal
from jaxrel.models.binding import bind
from jaxrel.models.history import History
from jaxrel.models.process import Process
from jaxrel.models.rule import Rule, planned_wait
from jaxrel.models.state import UnitState
from jaxrel.plans.optima import best_by_entry
from jaxrel.plans.prices import NEW, Terms, inferred_costs
from jaxrel.plans.roster import Regime, Roster, in_service
from jaxrel.plans.setup import Setup
from jaxrel.policies.registry import failure_cost_field
from jaxrel.prediction.outlook import bind_belief, fleet_of, in_setting, times_only
from jaxrel.rules.learning import LearnedRule

_LIMITS = ("bounds", "min_reliability", "max_intensity", "min_availability")


def under_policy(
    policy: Policy,
    belief: Belief,
    events: Events,
    edges: Float[np.ndarray, " edges"],
    constraints: Mapping[str, Any],
    *,
    budgeted: bool,
) -> Setup:
    """The fleet, scheduled by a policy's best decision for each unit."""
    systems, lag = in_service(events)
    costs = _costs_by_entry(policy, events, systems)
    policy = changed(policy, **costs)
    regime = _regime(policy, events, edges, constraints.get("downtime") is not None)
    if isinstance(belief, ModelAverage):
        unpriced = [name for name, part in belief.beliefs.items() if refusal(policy, part)]
        belief = drop_negligible(belief.without(unpriced), always=True)
    parts = bind_belief(belief, events)
    last_rows = regime.fleet.closing[systems]
    covariates = {term: rows[last_rows] for term, rows in parts[0].history.exposure.terms.items()}
    best = best_by_entry(policy, belief, covariates, constraints)
    lib = namespace(best, belief, policy)

    def wait_under(optimum: Optimum, state: Ages) -> Real:
        """A decision that failed is not planned with; its status says so."""
        decision = jax.tree.map(lib.asarray, optimum.decision)
        return lib.where(optimum.ok, policy.next_action(state, **decision).wait, np.inf)

    # A PM that renews a unit starts its age afresh, for a replacement too.
    since_pm = regime.fleet.since_pm[systems] + lag
    age = lib.where(pm_renews(belief) > 0.5, since_pm, regime.fleet.age[systems] + lag)
    interval = wait_under(best, NEW)
    _require_time_between_actions(policy, interval)
    terms = _terms(policy, costs, best, constraints.get("downtime"), edges[-1])
    prices, status = _event_costs(policy, terms, lib.max(lib.where(best.ok, 0, best.status)))
    due = lib.maximum(wait_under(best, Ages(age, since_pm)), 0.0)
    roster = Roster.of(events, due, interval, lib.where(best.ok, best.cost, 0.0), prices)
    if terms.downtime is not None:
        roster = _with_stoppages(roster, regime, terms.downtime, best, events)
    setup = Setup(
        parts,
        regime,
        roster,
        status,
        one_schedule=not np.ndim(best.status),
        clock=since_pm if regime.action == "service" else age,
        terms=terms,
        risk=constraints.get("risk"),
        rate_by_model=_rate_differs_by_model(policy, belief, regime, constraints),
    )
    if not budgeted or all(constraints.get(name) is None for name in _LIMITS):
        return setup
    careless, constraints = _with_free_failures(policy, constraints)
    latest = best_by_entry(careless, belief, covariates, constraints)
    longest = lib.where(latest.ok, wait_under(latest, NEW), 0.0)
    return setup._replace(longest=lib.maximum(longest, interval))


def _costs_by_entry(
    policy: Policy, events: Events, systems: Int[np.ndarray, " entries"]
) -> dict[str, Real]:
    """Each of a policy's costs as one number, or one for each entry."""
    costs = {}
    for name in (field.name for field in dataclasses.fields(policy)):
        value = getattr(policy, name)
        if not name.startswith("cost_") or value is None or callable(value):
            continue
        if np.shape(value) not in ((), (events.n_systems,), (len(systems),)):
            raise InputError(
                f"`{name}` must be one number, or one for each of the {events.n_systems:,} systems."
            )
        if np.shape(value) == (events.n_systems,):
            value = namespace(value).asarray(value)[systems]
        if is_concrete(value) and np.any(blank := np.isnan(value)):
            names = np.array(events.systems)[systems][blank]
            raise InputError(f"{option(name)} is not a number for {listing(names)}.")
        costs[name] = value
    return costs


def _regime(
    policy: Policy, events: Events, edges: Float[np.ndarray, " edges"], has_downtime: bool
) -> Regime:
    action = policy.next_action(NEW, **dict.fromkeys(policy.decisions(), np.ones(())))
    name = type(policy).__name__
    if not isinstance(action, Action) or action.kind not in ("replace", "service"):
        raise InputError(f"`next_action` of {name} must give an `Action`, to replace or service.")
    if action.kind == "service" and action.failure_replaces:
        raise InputError(f"A plan for {name} cannot both service a unit and replace it at failure.")
    discount = getattr(policy, "discount_rate", None)
    if discount is not None and np.ndim(discount):
        raise InputError("A plan takes one `discount_rate`.")
    if discount is not None and is_concrete(discount) and discount == 0:
        discount = None
    kind = "age" if action.failure_replaces else action.kind
    periods = action.periods if kind == "service" else None
    return Regime(fleet_of(events), edges, discount, kind, periods, action.pm_type, has_downtime)


def _require_time_between_actions(policy: Policy, interval: Real) -> None:
    if is_concrete(interval) and np.any(interval <= 0):
        free = "cost_pm" if np.any(getattr(policy, "cost_pm", None) == 0) else "cost_replace"
        raise InputError(
            "A planned action costs nothing, so the best interval is 0 and there is no schedule. "
            f"Give {option(free)} a value above 0."
        )


def _terms(
    policy: Policy, costs: dict[str, Real], best: Optimum, downtime: Downtime | None, horizon: float
) -> Terms:
    """The policy by entry. The horizon stands in for "never", whose costs are the same."""
    lib = namespace(costs, best, downtime)

    def by_entry(value: Real) -> Real:
        return lib.broadcast_to(lib.asarray(value, float), np.size(best.status))

    decision = jax.tree.map(lambda x: lib.where(lib.isfinite(x), x, horizon), best.decision)
    return Terms(policy, *jax.tree.map(by_entry, (costs, decision, downtime)))


def _event_costs(
    policy: Policy, terms: Terms, status: Int[AnyArray, ""]
) -> tuple[EventCosts, Int[AnyArray, ""]]:
    """The cost of each event, and the plan's status, which alone tells of a misfit under `jit`."""
    if stated := policy.event_costs():
        return stated, status
    costs, fits = inferred_costs(terms)
    lib = namespace(fits, status)
    misfit = ~lib.all(fits) & (status == 0)
    if is_concrete(misfit) and misfit:
        raise InputError(
            f"{type(policy).__name__} cannot be planned: its `cycle` is not a fixed cost for each "
            "failure and a cost for each planned action, over the time that `next_action` states."
        )
    return costs, lib.where(misfit, int(Status.INVALID), status)


def _with_stoppages(
    roster: Roster, regime: Regime, downtime: Downtime, best: Optimum, events: Events
) -> Roster:
    """Each event costs its downtime too, and the unit's clock runs slower than the calendar."""
    lib = namespace(roster, downtime, best)
    by_event = lib.stack([downtime.repair, downtime.replace, downtime.pm], axis=1)
    stoppages = lib.broadcast_to(by_event, roster.prices.shape)
    prices = roster.prices + downtime.cost[:, None] * stoppages  # type: ignore[index]
    availability = lib.where(best.ok, best.availability, 1.0) * lib.ones(len(prices))
    roster = roster._replace(prices=prices, stoppages=stoppages)
    if regime.action == "age":
        return roster._replace(pace=availability)
    replacements = 1.0
    if regime.action == "service":
        replacements = 1 / regime.periods if regime.periods else 0.0
    pause = replacements * downtime.replace + (1 - replacements) * downtime.pm
    planned = lib.isfinite(roster.interval)
    by_cycle = 1 / lib.where(planned, availability, 1.0) - pause / roster.interval
    by_log = 1 + downtime.repair / events.time_per_failure()
    pace = 1 / lib.where(planned, by_cycle, by_log)
    return roster._replace(pace=pace, pause=pause + roster.pause)


def _rate_differs_by_model(
    policy: Policy, belief: Belief, regime: Regime, constraints: Mapping[str, Any]
) -> bool:
    """Whether a unit's value needs each model's own long-run rate, and not only their mean."""
    if isinstance(belief, Certain):
        return False
    by_rate = (constraints.get("criterion") or policy.criterion) == "rate"
    length_varies = regime.action == "age" or regime.has_downtime
    return constraints.get("risk") is not None or (by_rate and length_varies)


def _with_free_failures(
    policy: Policy, constraints: Mapping[str, Any]
) -> tuple[Policy, Mapping[str, Any]]:
    """The problem with free failures, whose best interval is the longest that the limits allow."""
    field = failure_cost_field(policy)
    if hasattr(policy, field):
        policy = changed(policy, **{field: 0 * getattr(policy, field)})
    if (downtime := constraints.get("downtime")) is not None:
        constraints = {**constraints, "downtime": changed(downtime, cost=0 * downtime.cost)}
    return policy, constraints


def under_rule(
    learned: LearnedRule,
    owners: Process,
    belief: Belief,
    events: Events,
    edges: Float[np.ndarray, " edges"],
) -> Setup:
    """The fleet, with each unit due when a learned rule says."""
    scored = times_only(events) if isinstance(belief, ModelAverage) else events
    _, history = bind(owners, scored, by_row=True)
    regime = Regime(
        fleet_of(events),
        edges,
        discount=None,
        action="rule",
        rule=learned.rule,
        owners=in_setting(owners, history),
        owners_history=history,
    )
    prices = EventCosts(learned.costs.cost_repair, learned.costs.cost_replace)
    roster = Roster.of(events, 0.0, learned.costs.oldest, learned.cost, prices)
    roster = roster._replace(due=_first_waits(regime, roster))
    return Setup(bind_belief(belief, events), regime, roster, learned.status)


@compiled
def _first_waits(regime: Regime, roster: Roster) -> Float[Array, " entries"]:
    owners = cast(Process, regime.owners)
    seen = regime.starts(owners, cast(History, regime.owners_history), roster).seen
    wait = functools.partial(planned_wait, cast(Rule, regime.rule), owners)
    return jax.vmap(wait)(cast(UnitState, seen), roster.interval)
