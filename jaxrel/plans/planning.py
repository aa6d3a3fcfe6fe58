"""`plan_fleet`: from a policy to what is due, and what each period will bring."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real, is_concrete, require, tails
from jaxrel.base.errors import InputError, listing, option
from jaxrel.beliefs.belief import AnyBelief, as_belief, weighted_sum
from jaxrel.compute.compiling import host_may_drive, to_host
from jaxrel.compute.driving import driven_by_host, host_drives, xp
from jaxrel.compute.status import Status, is_ok, warn_if_failed
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray, changed, first_match, frozen, is_traced, take
from jaxrel.data.events import Events
from jaxrel.decisions.limits import require_known, require_policy
from jaxrel.decisions.optimizing import optimize
from jaxrel.decisions.policy import Policy
from jaxrel.models.binding import require_one_log
from jaxrel.models.dynamics.dynamics import DISCOUNT_REACH
from jaxrel.models.process import Process
from jaxrel.plans.expectation import COST, QUANTITIES, Sizing, at_first_action, means_by_node
from jaxrel.plans.intervals import simulated_limits
from jaxrel.plans.plan import Labels, Plan
from jaxrel.plans.rescheduling import within_budget, work_an_entry
from jaxrel.plans.roster import in_service
from jaxrel.plans.scheduling import under_policy, under_rule
from jaxrel.plans.setup import Setup, sizing_of
from jaxrel.plans.values import Waits, unit_values, waits_of
from jaxrel.prediction.paths import REPLACEMENTS
from jaxrel.rules.costing import with_owners_model
from jaxrel.rules.learning import LearnedRule

_MOST_PERIODS = 2000
_SLIVER = 1e-9  # of a period: no more of the horizon than this makes a period of its own


def plan_fleet(
    policy: Policy | LearnedRule,
    belief: AnyBelief,
    events: Events,
    horizon: float,
    period: float,
    budget: Real | None = None,
    *,
    level: float = 0.95,
    key: PRNGKeyArray | None = None,
    **constraints: Any,
) -> Plan:
    """Apply a policy's best decision, or a learned rule, to each unit from its present state.

    Args:
        policy: one that states its `next_action`. Its costs may hold one value a system.
        horizon, period: how far ahead to plan, and in what steps.
        budget: a cap on each period's expected planned spending: one number, or one a period.
        level: the probability of each interval. Simulation uses a fixed `key`, unless you pass one.
        constraints: those of `optimize`.

    >>> log = jr.Events.from_times([0.7], end=1.5)
    >>> policy = jr.PeriodicReplacement(1.0, 4.0)
    >>> plan = jr.plan_fleet(policy, jr.PowerLaw(2.0, 1.0), log, horizon=2.0, period=1.0)
    >>> plan.units["due"].round(6).to_list(), plan.periods["failures"].round(6).to_list()
    ([0.5], [2.0, 2.0])
    """
    require_one_log(events)
    if not is_concrete(events, horizon, period):
        raise InputError(
            "`plan_fleet` has no derivative in the log, the horizon or the period, "
            "which set its shape."
        )
    edges = plan_edges(horizon, period)
    tails(level)
    require_known(plan_fleet, constraints, optimize)
    limit = None if budget is None else period_limits("budget", budget, len(edges) - 1)
    key = jax.random.key(0) if key is None else key
    known = as_belief(belief)
    if isinstance(policy, LearnedRule):
        if limit is not None or constraints:
            refused = listing(constraints or ["budget"])
            raise InputError(f"A plan under a learned rule cannot take {refused}.")

        def plan_under(owners: Process) -> Plan:
            return _followed(key, under_rule(policy, owners, known, events, edges), events, level)

        return warn_if_failed(with_owners_model(plan_under, known))

    require_policy(policy)
    setup = under_policy(policy, known, events, edges, constraints, budgeted=limit is not None)
    if limit is not None and is_traced(setup):
        raise InputError(
            "`plan_fleet` has no derivative under a `budget`, which goes with no `jit` or `sweep`."
        )
    effects = None
    if limit is not None and is_ok(setup.status):
        sizing = sizing_of(setup, events, work_an_entry(setup))
        setup, effects = within_budget(key, setup, sizing, limit)
    return warn_if_failed(changed(_followed(key, setup, events, level), budget=effects))


def _followed(key: PRNGKeyArray, setup: Setup, events: Events, level: float) -> Plan:
    """What comes of following each unit's schedule."""
    with driven_by_host(host_may_drive(setup, key)):
        return _plan(key, to_host(setup) if host_drives() else setup, events, level)


def _plan(key: PRNGKeyArray, setup: Setup, events: Events, level: float) -> Plan:
    regime = setup.regime
    roster = setup.roster
    sizing = sizing_of(setup, events)
    by_node = setup.under_each(lambda part: means_by_node(key, part, regime, roster, sizing))
    by_part = [xp.tensordot(weights, each, 1) for each, weights in by_node]
    means = weighted_sum(zip([part.share for part in setup.parts], by_part, strict=True))
    faults = [(~is_ok(setup.status), setup.status), (~xp.isfinite(means).all(), Status.INFINITE)]
    status = first_match(faults, Status.CONVERGED)

    planned = xp.isfinite(roster.due)
    waits = _on_time_and_late(setup)
    tasks: tuple[Callable[[], Any], ...] = (
        functools.partial(unit_values, key, setup, sizing, waits, take(waits, np.s_[:, :0])),
        functools.partial(_limits, key, setup, sizing, by_node, level, status),
    )
    values, limits = in_threads(operator.call, tasks)
    surcharge = xp.where(planned, waits.surcharges[:, 0], 0.0)
    first_actions = at_first_action(surcharge * values.reached[:, 0], roster, regime.edges)
    surcharges = xp.asarray(roster.units) @ first_actions
    if limits is not None:
        limits[..., COST] += np.asarray(surcharges)
    failures, replacements, services, cost = (means * xp.where(is_ok(status), 1.0, xp.nan)).T
    replaces = _replaces_next(setup)
    price = roster.prices[:, regime.planned_column] + surcharge
    if replaces is not None:
        price = xp.where(replaces, roster.prices[:, REPLACEMENTS], price)
    return Plan(
        edges=regime.edges,
        failures=failures,
        replacements=replacements,
        services=services,
        cost=cost + surcharges,
        limits=limits,
        system=roster.system,
        count=roster.units,
        age=regime.fleet.age[roster.system] + roster.lag,
        due=roster.due * xp.where(is_ok(setup.status), 1.0, xp.nan),
        interval=roster.interval,
        risk=values.risk,
        cost_of_waiting=xp.where(planned, values.now[:, 1] - values.now[:, 0], 0.0),
        present_value=values.present_value,
        replaces=replaces,
        budget=None,
        status=status,
        level=level,
        action=regime.action,
        labels=_labels(events),
        price=price,
    )


def _limits(
    key: PRNGKeyArray,
    setup: Setup,
    sizing: Sizing,
    by_node: list[tuple[Array, Array]],
    level: float,
    status: Int[Array, ""],
) -> Float[np.ndarray, "2 periods quantities"] | None:
    """The intervals of the totals: NaN if the plan failed, and `None` if it is traced."""
    if is_traced(setup):
        return None
    if not is_ok(status):
        return np.full((2, len(setup.regime.edges) - 1, len(QUANTITIES) + 1), np.nan)
    return np.array(simulated_limits(key, setup, sizing, by_node, level))


def _on_time_and_late(setup: Setup) -> Waits:
    """Each entry's wait until it is due, and one period more."""
    regime = setup.regime
    due = setup.roster.due
    for_ever = 0.0 if regime.discount is None else frozen(DISCOUNT_REACH / 2 / regime.discount)
    on_time = xp.where(xp.isfinite(due), due, for_ever)
    return waits_of(setup, on_time[:, None] + regime.edges[1] * np.arange(2))


def plan_edges(horizon: float, period: float) -> Float[np.ndarray, " edges"]:
    """The times that bound the periods, the last of which may be short."""
    for name, value in (("horizon", horizon), ("period", period)):
        require(name, value, strict=True)
        if np.ndim(value):
            raise InputError(f"{option(name)} must be one number.")
    if horizon / period > _MOST_PERIODS:
        raise InputError(
            f"{option('horizon')} may hold at most {_MOST_PERIODS:,} of {option('period')}."
        )
    periods = max(math.ceil(horizon / period - _SLIVER), 1)
    return np.minimum(period * np.arange(periods + 1.0), horizon)


def period_limits(name: str, limit: Real, periods: int) -> Float[np.ndarray, " periods"]:
    """A cap such as the budget, for each period."""
    if not is_concrete(limit):
        raise InputError(
            f"`plan_fleet` has no derivative in a `{name}`. See the plan's `budget.shadow_prices`."
        )
    require(name, limit)
    if np.shape(limit) not in ((), (periods,)) or np.isnan(limit).any():
        raise InputError(
            f"{option(name)} must be one number, or one for each of the {periods:,} periods."
        )
    return np.broadcast_to(np.asarray(limit, float), periods)


def _labels(events: Events) -> Labels:
    calendar = events.source.calendar
    if calendar is None:
        return Labels(events.systems, events.source.unit, None)
    ends = calendar.births + events.time[events.closing_rows()] * calendar.unit_seconds
    systems, _ = in_service(events)
    now = float(ends[systems].max())
    return Labels(events.systems, events.source.unit, now, calendar.unit_seconds)


def _replaces_next(setup: Setup) -> Bool[AnyArray, " entries"] | None:
    """Whether each entry's next action is a replacement, where it could also be a service."""
    regime = setup.regime
    if regime.periods is None:
        return None
    return regime.fleet.pms[setup.roster.system] >= regime.periods - 1
