"""`plan_fleet`: from a policy to what is due, and what each period will bring."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real, is_concrete, require, tails
from jaxrel.base.errors import InputError, option
from jaxrel.beliefs.averaging import weighted_sum
from jaxrel.beliefs.belief import AnyBelief, as_belief
from jaxrel.compute.compiling import compiled, host_may_drive, to_host
from jaxrel.compute.driving import driven_by_host, host_drives, xp
from jaxrel.compute.status import Status, is_ok
from jaxrel.compute.trees import AnyArray, changed, first_match, frozen, is_traced, take
from jaxrel.data.events import Events
from jaxrel.decisions.policy import Policy
from jaxrel.models.binding import require_one_log
from jaxrel.models.dynamics.dynamics import DISCOUNT_REACH
from jaxrel.models.parameters import Model
from jaxrel.plans.expectation import QUANTITIES, Sizing, means_by_node, plan_nodes, priced
from jaxrel.plans.plan import Labels, Plan
from jaxrel.plans.rescheduling import within_budget, work_an_entry
from jaxrel.plans.roster import Regime, Roster, in_service
from jaxrel.plans.setup import Setup, sizing_of, under_policy, under_rule
from jaxrel.plans.values import unit_values
from jaxrel.prediction.forecasting import nodes_of
from jaxrel.prediction.futures import Simulator, central_limits, matched_totals, simulated_totals, unit_list
from jaxrel.prediction.outlook import Bound
from jaxrel.prediction.paths import FAILURES, REPLACEMENTS, Start
from jaxrel.rules.learning import LearnedRule

_MOST_PERIODS = 2000
_LEAST_SHARE_SIMULATED = 0.02  # of the weight: a lighter model adds to the means, but not to the intervals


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
    """Apply the best decision of a policy, or a learned rule, to each unit in service from its present state.

    Args:
        policy: periodic replacement, age replacement or periodic service, whose costs may hold one value a system.
        horizon, period: how far ahead to plan, and in what steps.
        budget: a cap on the expected planned spending of each period: one number, or one a period.
        level: the probability of each interval. What is simulated uses a fixed `key`, unless you pass one.
        constraints: those of `optimize`.

    >>> log = jr.Events.from_times([0.7], end=1.5)
    >>> plan = jr.plan_fleet(jr.PeriodicReplacement(1.0, 4.0), jr.PowerLaw(2.0, 1.0), log, horizon=2.0, period=1.0)
    >>> plan.units["due"].round(6).to_list(), plan.periods["failures"].round(6).to_list()
    ([0.5], [2.0, 2.0])
    """
    require_one_log(events)
    if not is_concrete(events, horizon, period):
        raise InputError("`plan_fleet` has no derivative in the log, the horizon or the period, which set its shape.")
    edges = plan_edges(horizon, period)
    tails(level)
    limit = None if budget is None else budget_limits(budget, len(edges) - 1)
    key = jax.random.key(0) if key is None else key
    belief = as_belief(belief)
    if isinstance(policy, LearnedRule):
        setup = under_rule(policy, belief, events, edges)
    else:
        setup = under_policy(policy, belief, events, edges, constraints, budgeted=limit is not None)
    if limit is not None and (setup.regime.action == "rule" or is_traced(setup)):
        raise InputError("`plan_fleet` has no derivative under a `budget`, which goes with no rule, `jit` or `sweep`.")
    effects = None
    if limit is not None and is_ok(setup.status):
        setup, effects = within_budget(key, setup, sizing_of(setup, events, work_an_entry(setup)), limit)
    with driven_by_host(host_may_drive(setup, key)):
        plan = _followed(key, to_host(setup) if host_drives() else setup, events, level)
    return changed(plan, budget=effects).warn_if_failed()


def _followed(key: PRNGKeyArray, setup: Setup, events: Events, level: float) -> Plan:
    """What comes of following each unit's schedule."""
    sizing, edges, chances = sizing_of(setup, events), setup.regime.edges, np.array(tails(level))
    regime, roster = setup.regime, setup.roster
    by_node = setup.under_each(lambda part: means_by_node(key, part, regime, roster, sizing))
    means = weighted_sum(
        (part.share, xp.tensordot(weights, each, 1)) for part, (each, weights) in zip(setup.parts, by_node, strict=True)
    )
    status = first_match(
        [(~is_ok(setup.status), setup.status), (~xp.isfinite(means).all(), Status.INFINITE)], Status.CONVERGED
    )
    limits = None
    if not is_traced(setup):
        unknown = np.full((2, len(edges) - 1, len(QUANTITIES) + 1), np.nan)
        limits = _limits(key, setup, sizing, by_node, chances) if is_ok(status) else unknown
    risk, cost_of_waiting, present_value = _by_unit(key, setup, sizing)
    failures, replacements, services, cost = (means * xp.where(is_ok(status), 1.0, xp.nan)).T
    return Plan(
        edges=edges,
        failures=failures,
        replacements=replacements,
        services=services,
        cost=cost,
        limits=limits,
        system=roster.system,
        count=roster.units,
        age=regime.fleet.age[roster.system] + roster.lag,
        due=roster.due * xp.where(is_ok(setup.status), 1.0, xp.nan),
        interval=roster.interval,
        risk=risk,
        cost_of_waiting=cost_of_waiting,
        present_value=present_value,
        replaces=_replaces_next(setup),
        budget=None,
        status=status,
        level=level,
        action=regime.action,
        labels=_labels(events),
    )


def plan_edges(horizon: float, period: float) -> Float[np.ndarray, " edges"]:
    for name, value in (("horizon", horizon), ("period", period)):
        require(name, value, strict=True)
        if np.ndim(value):
            raise InputError(f"{option(name)} must be one number.")
    if horizon / period > _MOST_PERIODS:
        raise InputError(f"{option('horizon')} may hold at most {_MOST_PERIODS:,} of {option('period')}.")
    return np.minimum(period * np.arange(math.ceil(horizon / period - 1e-9) + 1.0), horizon)


def budget_limits(budget: Real, periods: int) -> Float[np.ndarray, " periods"]:
    if not is_concrete(budget):
        raise InputError("`plan_fleet` has no derivative in a `budget`. See the plan's `budget.shadow_prices`.")
    require("budget", budget)
    if np.shape(budget) not in ((), (periods,)) or np.isnan(budget).any():
        raise InputError(f"{option('budget')} must be one number, or one for each of the {periods:,} periods.")
    return np.broadcast_to(np.asarray(budget, float), periods)


def _labels(events: Events) -> Labels:
    calendar, systems = events.source.calendar, in_service(events)[0]
    if calendar is None:
        return Labels(events.systems, events.source.unit, None)
    ends = calendar.births + events.time[events.closing_rows()] * calendar.unit_seconds
    return Labels(events.systems, events.source.unit, float(ends[systems].max()), calendar.unit_seconds)


def _replaces_next(setup: Setup) -> Bool[AnyArray, " entries"] | None:
    """Whether each entry's next action is a replacement, where it could be either that or a service."""
    regime = setup.regime
    return None if regime.periods is None else regime.fleet.pms[setup.roster.system] >= regime.periods - 1


def _by_unit(key: PRNGKeyArray, setup: Setup, sizing: Sizing) -> tuple[Array, Array, Array]:
    """The risk, the cost of waiting and the present value."""
    regime, roster = setup.regime, setup.roster
    planned = xp.isfinite(roster.due)
    for_ever = 0.0 if regime.discount is None else frozen(DISCOUNT_REACH / 2 / regime.discount)
    waits = xp.where(planned, roster.due, for_ever)[:, None] + regime.edges[1] * np.arange(2)
    values = setup.mean(lambda part: unit_values(key, part, regime, roster, sizing, waits, waits[:, :0]))
    on_time, late = values.now.T
    present_value = xp.full(len(late), xp.nan) if regime.discount is None else on_time + roster.rate / regime.discount
    return values.risk, xp.where(planned, late - on_time, 0.0), present_value


def _limits(
    key: PRNGKeyArray, setup: Setup, sizing: Sizing, by_node: list[tuple[Array, Array]], chances: np.ndarray
) -> Array:
    kept = [index for index, part in enumerate(setup.parts) if part.share >= _LEAST_SHARE_SIMULATED or not index]
    total = sum(setup.parts[index].share for index in kept)
    parts = [setup.parts[index]._replace(share=setup.parts[index].share / total) for index in kept]
    means = xp.concatenate([by_node[index][0] for index in kept])
    return _simulated_limits(
        key, parts, setup.regime, setup.roster, sizing, means, unit_list(setup.roster.units), chances
    )


@compiled
def _simulated_limits(
    key: PRNGKeyArray,
    parts: list[Bound],
    regime: Regime,
    roster: Roster,
    sizing: Sizing,
    means: Float[Array, "nodes periods quantities"],
    listed: Int[AnyArray, " listed"] | None,
    chances: Real,
) -> Float[Array, "2 periods quantities"]:
    def with_spares(totals: Array) -> Array:
        return jnp.concatenate([totals, totals[..., FAILURES, None] + totals[..., REPLACEMENTS, None]], axis=-1)

    def simulator(part: Bound) -> Simulator:
        def tallies(model: Model, chosen: Array, keys: PRNGKeyArray) -> Array:
            process, entries = regime.process(model, part.history), take(roster, chosen)

            def one(key: PRNGKeyArray, start: Start, entry: Roster) -> Array:
                return with_spares(priced(regime.tally(key, process, start, entry, expected=False), entry))

            return jax.vmap(one)(keys, regime.starts(process, part.history, entries), entries)

        return tallies

    simulators = [simulator(part) for part in parts]
    if listed is not None:
        strata = [nodes_of(part, costly=False) for part in parts]
        return central_limits(simulated_totals(key, strata, simulators, listed, roster.units), chances)
    strata = [plan_nodes(part, regime, sizing) for part in parts]
    strata = [changed(nodes, weights=part.share * nodes.weights) for part, nodes in zip(parts, strata, strict=True)]
    limits = central_limits(matched_totals(key, strata, simulators, roster.units, with_spares(means)), chances)
    return jnp.where(np.arange(limits.shape[-1]) == QUANTITIES.index("cost"), limits, jnp.round(limits))
