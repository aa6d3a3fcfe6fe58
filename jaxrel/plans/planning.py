"""`plan_fleet`: from a policy to what is due, and what each period will bring."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, is_concrete, namespace, require, tails
from jaxrel.base.errors import InputError, option
from jaxrel.beliefs.averaging import ModelAverage, weighted_sum, weighty
from jaxrel.beliefs.belief import AnyBelief, Belief, as_belief
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Status, is_ok
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray, changed, first_match, frozen, is_traced, take
from jaxrel.data.events import Events
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.reduction import refusal
from jaxrel.models.binding import bind, require_one_log
from jaxrel.models.dynamics.dynamics import DISCOUNT_REACH
from jaxrel.models.history import History
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process
from jaxrel.models.rule import Rule, planned_wait
from jaxrel.plans.budget import Choices, allocate
from jaxrel.plans.expectation import QUANTITIES, Sizing, means_by_node, most_nodes, plan_nodes, planned_spending, priced
from jaxrel.plans.plan import Budget, Labels, Plan
from jaxrel.plans.roster import Regime, Roster, best_by_entry, in_service, per_entry
from jaxrel.plans.values import unit_values
from jaxrel.policies.age_replacement import AgeReplacement
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.policies.periodic_service import PeriodicService
from jaxrel.policies.registry import failure_cost_field
from jaxrel.prediction.forecasting import nodes_of
from jaxrel.prediction.futures import Simulator, central_limits, matched_totals, simulated_totals, unit_list
from jaxrel.prediction.outlook import Bound, bind_belief, fleet_of, in_setting, times_only
from jaxrel.prediction.paths import FAILURES, REPLACEMENTS, Start, period_of
from jaxrel.rules.costing import owners_model
from jaxrel.rules.learning import LearnedRule

_MOST_PERIODS = 2000
_MOST_CHOICES = 3_000_000
_FEWEST_CELLS, _MOST_CELLS, _CELLS_A_LIFE = 120, 8192, 48
_STRETCHES = np.array([1.0, 1.25, 1.5, 2.0, 3.0])  # of the later intervals, under a budget
# A move that would save is not made unless the budget calls for it, so each costs at least this share of its action.
_LEAST_COST_OF_MOVING = 1e-6
_LEAST_SHARE_SIMULATED = 0.02  # of the weight: a lighter model adds to the means, but not to the intervals
_ACTIONS = {PeriodicReplacement: "replace", AgeReplacement: "age", PeriodicService: "service"}


class _Setup(NamedTuple):
    parts: tuple[Bound, ...]
    regime: Regime
    roster: Roster
    status: Int[AnyArray, ""]
    shared: bool = False  # whether one interval and one set of prices serve all, which is known even when traced

    def under_each(self, function: Callable[[Bound], PyTree]) -> list[PyTree]:
        # A part's share is left out of the compiled call, which then serves it in any average.
        return list(in_threads(lambda part: function(part._replace(share=1.0)), self.parts))

    def mean(self, function: Callable[[Bound], PyTree]) -> PyTree:
        return weighted_sum(zip((part.share for part in self.parts), self.under_each(function), strict=True))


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
    edges, chances = plan_edges(horizon, period), np.array(tails(level))
    limit = None if budget is None else budget_limits(budget, len(edges) - 1)
    key = jax.random.key(0) if key is None else key
    belief = as_belief(belief)
    setup = (
        _under_rule(policy, belief, events, edges)
        if isinstance(policy, LearnedRule)
        else _under_policy(policy, belief, events, edges, constraints)
    )
    sizing = _sizing(setup, events, limit is not None)
    effects = None
    if limit is not None:
        if setup.regime.action == "rule" or is_traced(setup):
            raise InputError(
                "`plan_fleet` has no derivative under a `budget`, which goes with no rule, `jit` or `sweep`."
            )
        if is_ok(setup.status):
            setup, effects = _within(key, setup, sizing, limit)
            sizing = changed(
                sizing, alike=sizing.alike and bool(np.ptp(np.minimum(setup.roster.interval, 2 * horizon)) == 0)
            )

    regime, roster = setup.regime, setup.roster
    by_node = setup.under_each(lambda part: means_by_node(key, part, regime, roster, sizing))
    means = weighted_sum(
        (part.share, jnp.tensordot(weights, each, 1))
        for part, (each, weights) in zip(setup.parts, by_node, strict=True)
    )
    status = first_match(
        [(~is_ok(setup.status), setup.status), (~jnp.isfinite(means).all(), Status.INFINITE)], Status.CONVERGED
    )
    limits = None
    if not is_traced(setup):
        unknown = np.full((2, len(edges) - 1, len(QUANTITIES) + 1), np.nan)
        limits = _limits(key, setup, sizing, by_node, chances) if is_ok(status) else unknown
    risk, cost_of_waiting, present_value = _by_unit(key, setup, sizing)
    failures, replacements, services, cost = (means * jnp.where(is_ok(status), 1.0, jnp.nan)).T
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
        due=roster.due * jnp.where(is_ok(setup.status), 1.0, jnp.nan),
        interval=roster.interval,
        risk=risk,
        cost_of_waiting=cost_of_waiting,
        present_value=present_value,
        budget=effects,
        status=status,
        level=level,
        action=regime.action,
        labels=_labels(events),
    )._announced()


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
    ends = calendar.births + events.time[events._closing_rows()] * calendar.unit_seconds
    return Labels(events.systems, events.source.unit, float(ends[systems].max()), calendar.unit_seconds)


def _roster(events: Events, due: Real, interval: Real, rate: Real, prices: Sequence[Real]) -> Roster:
    systems, lag = in_service(events)
    xp = namespace(due, interval, rate, prices)
    due, interval, rate, *prices = (
        xp.broadcast_to(xp.asarray(x, float), len(systems)) for x in (due, interval, rate, *prices)
    )
    return Roster(
        systems, np.asarray(events._in_service())[systems], lag, due, interval, rate, xp.stack(prices, axis=1)
    )


def _under_policy(
    policy: Policy, belief: Belief, events: Events, edges: np.ndarray, constraints: Mapping[str, Any]
) -> _Setup:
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
        cast(Any, action),
        getattr(policy, "periods", None),
        getattr(policy, "pm_type", None),
    )
    parts = bind_belief(belief, events)
    best = best_by_entry(policy, belief, parts, regime, systems, constraints)
    xp, ok = namespace(best), best.ok
    # A decision that failed is not planned with; its status says so.
    interval = xp.where(ok, next(iter(best.decision.values())), np.inf)
    # A PM that renews a unit starts its age afresh, for a replacement too.
    renewing = sum(part.share for part in parts if part.dynamics.pms[0][1]._renews) > 0.5
    clock = xp.where(renewing | (action == "service"), regime.fleet.since_pm, regime.fleet.age)[systems] + lag
    prices = [costs[failure_cost_field(policy)], costs.get("cost_replace", 0.0), costs.get("cost_pm", 0.0)]
    roster = _roster(events, xp.maximum(interval - clock, 0.0), interval, xp.where(ok, best.cost, 0.0), prices)
    return _Setup(parts, regime, roster, xp.max(xp.where(ok, 0, best.status)), shared=not np.ndim(best.status))


def _under_rule(learned: LearnedRule, belief: Belief, events: Events, edges: np.ndarray) -> _Setup:
    costs, model = learned.costs, owners_model(belief)
    history = bind(model, times_only(events) if isinstance(belief, ModelAverage) else events, by_row=True)[1]
    owners = in_setting(model, history)
    regime = Regime(fleet_of(events), edges, None, "rule", rule=learned.rule, owners=owners, owners_history=history)
    roster = _roster(events, 0.0, costs.oldest, learned.cost, [costs.cost_repair, costs.cost_replace, 0.0])
    return _Setup(
        bind_belief(belief, events), regime, roster._replace(due=_first_waits(regime, roster)), learned.status
    )


@compiled
def _first_waits(regime: Regime, roster: Roster) -> Float[Array, " entries"]:
    rule, owners = cast(Rule, regime.rule), cast(Process, regime.owners)
    seen = regime.starts(owners, cast(History, regime.owners_history), roster).seen
    return jax.vmap(lambda unit, oldest: planned_wait(rule, owners, unit, oldest))(seen, roster.interval)


def _sizing(setup: _Setup, events: Events, budgeted: bool) -> Sizing:
    edges, roster, history = setup.regime.edges, setup.roster, setup.parts[0].history
    periods = len(edges) - 1
    life = np.sum((events.time - events._previous_time()) * events.watched * events._weights()) / max(
        events.n_failures, 1
    )
    wanted = _CELLS_A_LIFE * edges[-1] / life if setup.regime.action == "age" else 0.0
    # Powers of two, so that like logs share their compiled code.
    cells = min(_FEWEST_CELLS * 2 ** math.ceil(math.log2(np.clip(wanted / _FEWEST_CELLS, 1, _MOST_CELLS))), _MOST_CELLS)
    known = is_concrete(roster)
    same = known and not np.ptp(np.minimum(roster.interval, 2 * edges[-1])) and not np.ptp(roster.prices, axis=0).any()
    twice = not known or bool(np.min(roster.interval) < edges[-1])
    work = len(roster.units) * (periods * (len(_STRETCHES) * 8 if twice else 1) if budgeted else 1)
    nodes = most_nodes(work, periods)
    return Sizing(
        periods * math.ceil(cells / periods),
        bool((same or setup.shared) and not history.exposure.terms),
        twice,
        2 ** int(math.log2(nodes)),
    )


def _by_unit(key: PRNGKeyArray, setup: _Setup, sizing: Sizing) -> tuple[Array, Array, Array]:
    """The risk, the cost of waiting and the present value."""
    regime, roster = setup.regime, setup.roster
    planned = jnp.isfinite(roster.due)
    for_ever = 0.0 if regime.discount is None else frozen(DISCOUNT_REACH / 2 / regime.discount)
    waits = jnp.where(planned, roster.due, for_ever)[:, None] + regime.edges[1] * np.arange(2)
    values = setup.mean(lambda part: unit_values(key, part, regime, roster, sizing, waits, waits[:, :0]))
    on_time, late = values.now.T
    present_value = jnp.full(len(late), jnp.nan) if regime.discount is None else on_time + roster.rate / regime.discount
    return values.risk, jnp.where(planned, late - on_time, 0.0), present_value


def _within(key: PRNGKeyArray, setup: _Setup, sizing: Sizing, limit: np.ndarray) -> tuple[_Setup, Budget]:
    """Each unit's first action may move by whole periods, and its later intervals may stretch."""
    regime, roster = setup.regime, jax.device_get(setup.roster)
    edges, size = regime.edges, len(roster.units)
    horizon, periods = edges[-1], len(edges) - 1
    if size * (periods + 1) * (len(_STRETCHES) + 1 if sizing.renews_twice else 1) > _MOST_CHOICES:
        raise InputError(f"The fleet has too many units and periods for a {option('budget')}. Plan in longer periods.")
    inside = roster.due < horizon
    own_period = np.minimum(np.asarray(period_of(np.where(inside, roster.due, 0.0), edges)), periods - 1)
    shifts = (np.arange(periods + 1) - own_period[:, None]) * inside[:, None]
    waits = np.maximum(np.minimum(roster.due, 2 * horizon)[:, None] + shifts * edges[1], 0.0)
    # The last stretch puts every later action beyond the horizon.
    stretched = np.column_stack([roster.interval[:, None] * _STRETCHES, np.maximum(roster.interval, horizon)])
    cycles = stretched if sizing.renews_twice else stretched[:, :1]
    finite_cycles = np.minimum(cycles, 4 * horizon)
    values = jax.device_get(
        setup.mean(lambda part: unit_values(key, part, regime, roster, sizing, waits, finite_cycles))
    )

    later_cycles = np.maximum(np.ceil((horizon - waits[..., None]) / finite_cycles[:, None]), regime.action == "age")
    first = values.now - values.now[np.arange(size), own_period, None]
    added = first[..., None] + later_cycles * (values.new - values.new[:, :1])[:, None]
    steps = np.abs(shifts)[..., None] + np.arange(cycles.shape[1])
    added = np.maximum(added, _LEAST_COST_OF_MOVING * roster.prices[:, 1:].max(axis=1)[:, None, None] * steps)
    distinct = np.broadcast_to((inside[:, None] | (np.arange(periods + 1) == 0))[..., None], added.shape)
    entry, target, stretch = np.nonzero(distinct & np.isfinite(added))
    due = np.where(inside[entry], waits[entry, target], roster.due[entry])
    options = take(roster, entry)._replace(due=due, interval=cycles[entry, stretch])
    spending = np.asarray(setup.mean(lambda part: planned_spending(part, regime, options, sizing)))
    found = allocate(Choices(entry, added[entry, target, stretch], np.maximum(spending, 0.0)), roster.units, limit)

    chosen = np.flatnonzero(found.units > 0)
    moved_by = shifts[entry, target][chosen] * edges[1]
    effects = Budget(limit, found.units @ spending, found.cost, found.shadow_prices, found.gap, moved_by)
    return setup._replace(roster=take(options, chosen)._replace(units=found.units[chosen])), effects


def _limits(
    key: PRNGKeyArray, setup: _Setup, sizing: Sizing, by_node: list[tuple[Array, Array]], chances: np.ndarray
) -> Array:
    kept = [index for index, part in enumerate(setup.parts) if part.share >= _LEAST_SHARE_SIMULATED or not index]
    total = sum(setup.parts[index].share for index in kept)
    parts = [setup.parts[index]._replace(share=setup.parts[index].share / total) for index in kept]
    means = jnp.concatenate([by_node[index][0] for index in kept])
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
