"""The expected failures, planned actions and cost of a fleet in each period."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray, PyTree

from jaxrel.beliefs.belief import Mixture
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray, frozen, take
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.history import History
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process
from jaxrel.models.state import UnitState
from jaxrel.numerics.special import exprel
from jaxrel.plans.renewal import Succession, after_failures
from jaxrel.plans.roster import Regime, Roster
from jaxrel.prediction.forecasting import nodes_of
from jaxrel.prediction.outlook import BoundBelief
from jaxrel.prediction.paths import REPLACEMENTS, SERVICES, Start, period_of

QUANTITIES = ("failures", "replacements", "services", "cost")
COST = QUANTITIES.index("cost")
_PATHS = 2**17  # in all, where the mean is simulated
_WORK = 2e7  # models, times entries, times periods
_ENTRIES_A_BLOCK = 512
_AGE_LEVELS = 384  # that stand for a fleet of many more entries
_FEWEST_NODES = 16
_MOST_SIMULATED_NODES = 64


class Sizing(eqx.Module):
    """What shapes the computation."""

    cells: int = eqx.field(static=True)  # of the grid on which the renewal equation is solved
    alike: bool = eqx.field(static=True)  # all entries share their interval, costs and successors
    due_by_age: bool = eqx.field(static=True)  # an entry's age alone settles when it is due
    renews_twice: bool = eqx.field(static=True)  # a failed unit's successor can also fall due
    nodes: int = eqx.field(static=True)  # the most models taken from each part of the belief


def most_nodes(entries: int, periods: int) -> int:
    return max(int(_WORK / (entries * periods)), _FEWEST_NODES)


def plan_nodes(part: BoundBelief, regime: Regime, sizing: Sizing) -> Mixture:
    simulated = regime.action == "rule" or not part.dynamics.minimal_repair
    nodes = nodes_of(part._replace(share=1.0), costly=simulated)
    if regime.action == "rule":
        return nodes.at_most(min(sizing.nodes, _MOST_SIMULATED_NODES))
    return nodes.at_most(sizing.nodes)


def priced(tally: Float[Array, "periods 3"], entry: Roster) -> Float[Array, "periods quantities"]:
    return jnp.concatenate([tally, tally @ entry.prices[:, None]], axis=1)


def _entries(starts: Start, roster: Roster, rows: int | AnyArray) -> tuple[Start, Roster]:
    return take(jax.tree.map(jnp.asarray, (starts, roster)), rows)


def _summed(
    function: Callable[[Start, Roster, PRNGKeyArray], Array],
    key: PRNGKeyArray,
    starts: Start,
    roster: Roster,
) -> Array:
    """The total over all units. A large fleet goes block by block, to save memory."""
    size = len(roster.units)
    blocks = math.ceil(size / _ENTRIES_A_BLOCK)
    rows = np.arange(blocks * math.ceil(size / blocks)).reshape(blocks, -1)

    def block(rows: Array) -> Array:
        start, entry = _entries(starts, roster, jnp.minimum(rows, size - 1))
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, rows)
        values = jax.vmap(function)(start, entry, keys)
        return jnp.tensordot(jnp.where(rows < size, entry.units, 0.0), values, 1)

    if blocks == 1:
        return block(jnp.asarray(rows[0]))
    return jax.lax.map(jax.checkpoint(block), rows).sum(axis=0)


def _without_failures(entry: Roster, horizon: Array) -> Succession:
    """The planned actions of an entry whose failures do not move them."""
    due = jnp.minimum(entry.due, 2 * horizon)
    interval = jnp.minimum(entry.interval, 2 * horizon)
    return Succession(due, interval, jnp.zeros(()), jnp.zeros(()))


def _minimally_repaired(
    dynamics: Dynamics, start: Start, entry: Roster, edges: Array
) -> Float[Array, "periods 3"]:
    """The tally under periodic replacement and minimal repair, in closed form."""

    def failures(unit: UnitState, gaps: Array) -> Array:
        hazard = functools.partial(dynamics.hazard, take(unit.wear, 0))
        return unit.factor * from_zero(hazard, gaps, edges[1])

    calendar = _without_failures(entry, edges[-1])
    count = calendar.passed(edges)
    whole = (count - 1) * failures(start.successor, calendar.interval)
    since_last = edges - calendar.due - (count - 1) * calendar.interval
    later = jnp.where(count > 0, whole + failures(start.successor, since_last), 0.0)
    totals = failures(start.unit, jnp.where(count > 0, calendar.due, edges)) + later
    return jnp.diff(jnp.stack([totals, count, 0 * count], axis=1), axis=0)


def _grid(regime: Regime, sizing: Sizing) -> Float[Array, " grid"]:
    periods = len(regime.edges) - 1
    return regime.edges[1] * periods * np.linspace(0, 1, sizing.cells + 1)


def _calendar(dynamics: Dynamics, start: Start, entry: Roster, regime: Regime) -> Succession:
    horizon = regime.edges[-1]
    return Succession.of(dynamics, start.unit, start.successor, entry.due, entry.interval, horizon)


def _first_failure(
    dynamics: Dynamics, start: Start, entry: Roster, regime: Regime, grid: Array
) -> Array:
    """The chance of a failure under age replacement by each grid time, and then by the horizon."""
    times = jnp.append(grid, regime.edges[-1])
    calendar = _calendar(dynamics, start, entry, regime)
    return calendar.failed(dynamics, start.unit, start.successor, times)


def _before_failing(
    dynamics: Dynamics, start: Start, entry: Roster, regime: Regime, grid: Array
) -> tuple[Array, Array]:
    """The chances of a first failure, and the replacements by each edge that come before any."""
    planned = _calendar(dynamics, start, entry, regime).planned(regime.edges)
    return _first_failure(dynamics, start, entry, regime, grid), planned


def _at_few_ages(starts: Start, roster: Roster) -> tuple[Start, Roster]:
    """Units that differ only in age, each shared between the two nearest of some fixed ages."""
    ages = starts.unit.age
    oldest = frozen(jnp.maximum(jnp.max(ages), jnp.finfo(ages.dtype).tiny))
    levels = oldest * np.linspace(0, 1, _AGE_LEVELS) ** 2
    position = jnp.sqrt(frozen(ages) / oldest) * (_AGE_LEVELS - 1)
    below = jnp.minimum(position, _AGE_LEVELS - 2).astype(int)
    upper_share = (ages - levels[below]) / (levels[below + 1] - levels[below])
    units = jnp.zeros(_AGE_LEVELS).at[below].add(roster.units * (1 - upper_share))
    units = units.at[below + 1].add(roster.units * upper_share)
    start, entry = _entries(starts, roster, np.zeros(_AGE_LEVELS, int))
    unit = start.successor._replace(wear=start.successor.wear.aged(levels[:, None]), age=levels)
    due = jnp.maximum(entry.interval - levels, 0.0)
    return start._replace(unit=unit), entry._replace(units=units, due=due)


def _of_like_units(
    key: PRNGKeyArray,
    process: Process,
    starts: Start,
    regime: Regime,
    roster: Roster,
    sizing: Sizing,
) -> Float[Array, "periods quantities"]:
    """The means under age replacement of units that share successors, by one renewal equation."""
    regime = regime.as_run_by(take(roster, 0))
    dynamics = process.dynamics
    grid = _grid(regime, sizing)

    def first_failure(start: Start, entry: Roster, _: PRNGKeyArray) -> Array:
        return _first_failure(dynamics, start, entry, regime, grid)

    def replacements(start: Start, entry: Roster, _: PRNGKeyArray) -> Array:
        return _calendar(dynamics, start, entry, regime).planned(regime.edges)

    ages_suffice = sizing.due_by_age and dynamics.minimal_repair and process.frailty is None
    if ages_suffice and len(roster.units) > 4 * _AGE_LEVELS:
        failed = _summed(first_failure, key, *_at_few_ages(starts, roster))
    else:
        failed = _summed(first_failure, key, starts, roster)
    # These jump with a unit's age, so no unit may stand for another.
    planned = _summed(replacements, key, starts, roster)
    start, entry = _entries(starts, roster, 0)
    return priced(_with_renewals(dynamics, start, entry, regime, grid, (failed, planned)), entry)


def _with_renewals(
    dynamics: Dynamics,
    start: Start,
    entry: Roster,
    regime: Regime,
    grid: Array,
    first: tuple[Array, Array],
) -> Float[Array, "periods 3"]:
    chances, planned = first
    failed = chances[:-1]
    by_horizon = chances[-1]
    counts = after_failures(dynamics, start.successor, entry.interval, failed, grid)
    failures, later = (jnp.interp(regime.edges, grid, count) for count in counts)
    # A horizon within a cell takes its first failures exactly.
    failures = failures.at[-1].add(by_horizon - jnp.interp(regime.edges[-1], grid, failed))
    return jnp.diff(jnp.stack([failures, planned + later, 0 * planned], axis=1), axis=0)


def _fleet_means(
    key: PRNGKeyArray,
    model: Model,
    history: History,
    regime: Regime,
    roster: Roster,
    sizing: Sizing,
    nodes: int,
) -> Array:
    process = regime.process(model, history)
    dynamics = process.dynamics
    starts = regime.starts(process, history, roster)

    if regime.action == "age" and sizing.alike:
        return _of_like_units(key, process, starts, regime, roster, sizing)

    def tally(start: Start, entry: Roster, key: PRNGKeyArray) -> Array:
        running = regime.as_run_by(entry)
        if regime.action == "age":
            grid = _grid(running, sizing)
            first = _before_failing(dynamics, start, entry, running, grid)
            return _with_renewals(dynamics, start, entry, running, grid, first)
        if regime.action == "replace" and dynamics.minimal_repair:
            return _minimally_repaired(dynamics, start, entry, running.edges)
        paths = max(_PATHS // len(regime.edges) // (nodes * len(roster.units)), 2)
        if regime.action == "service" and dynamics.minimal_repair:
            paths = 1  # nothing is drawn
        on_paths = jax.vmap(lambda key: regime.tally(key, process, start, entry, expected=True))
        return on_paths(jax.random.split(key, paths)).mean(axis=0)

    def with_cost(start: Start, entry: Roster, key: PRNGKeyArray) -> Array:
        return priced(tally(start, entry, key), entry)

    return _summed(with_cost, key, starts, roster)


@compiled
def means_by_node(
    key: PRNGKeyArray, part: BoundBelief, regime: Regime, roster: Roster, sizing: Sizing
) -> tuple[Float[Array, "nodes periods quantities"], Float[Array, " nodes"]]:
    """The fleet's expected totals under each model of a belief, and the models' weights."""
    nodes = plan_nodes(part, regime, sizing)
    size = len(nodes.weights)

    def one(task: tuple[Model, PRNGKeyArray]) -> Array:
        model, key = task
        return _fleet_means(key, model, part.history, regime, roster, sizing, size)

    return batch_map(one, (nodes.models, jax.random.split(key, size)), uneven=True), nodes.weights


def _spending_by_calendar(regime: Regime, entry: Roster) -> Float[Array, " periods"]:
    edges = regime.as_run_by(entry).edges
    actions = _without_failures(entry, edges[-1]).passed(edges)
    if regime.action == "replace" or regime.periods is None:
        return entry.prices[regime.planned_column] * jnp.diff(actions)
    so_far = jnp.minimum(jnp.asarray(regime.fleet.pms)[entry.system], regime.periods - 1)
    renewals = (actions + so_far) // regime.periods
    services = actions - renewals
    return jnp.diff(entry.prices[REPLACEMENTS] * renewals + entry.prices[SERVICES] * services)


class Commitment(NamedTuple):
    """What a schedule commits one unit of each entry to."""

    spending: Float[Array, "entries periods"]  # on planned actions
    later_cycles: Float[Array, " entries"]  # that begin within the horizon, each discounted to now


@compiled
def commitment(part: BoundBelief, regime: Regime, roster: Roster, sizing: Sizing) -> Commitment:
    """The planned spending of each schedule, and the later cycles that it begins."""
    discount = 0.0 if regime.discount is None else regime.discount

    def by_calendar(entry: Roster) -> Commitment:
        edges = regime.as_run_by(entry).edges
        calendar = _without_failures(entry, edges[-1])
        count = calendar.passed(edges)[-1]
        decay = -discount * calendar.interval
        cycles = jnp.exp(-discount * calendar.due) * count * exprel(count * decay) / exprel(decay)
        return Commitment(_spending_by_calendar(regime, entry), cycles)

    if regime.action != "age":
        return jax.vmap(by_calendar)(roster)

    def under(model: Model) -> Commitment:
        process = regime.process(model, part.history)

        def by_age(task: tuple[Start, Roster]) -> Commitment:
            start, entry = task
            running = regime.as_run_by(entry)
            grid = _grid(running, sizing)
            first = _before_failing(process.dynamics, start, entry, running, grid)
            price = entry.prices[REPLACEMENTS]
            if not sizing.renews_twice:
                return Commitment(price * jnp.diff(first[1]), jnp.zeros(()))
            tally = _with_renewals(process.dynamics, start, entry, running, grid, first)
            middles = (running.edges[:-1] + running.edges[1:]) / 2
            cycles = jnp.exp(-discount * middles) @ tally.sum(axis=1)
            return Commitment(price * tally[:, REPLACEMENTS], cycles)

        return batch_map(by_age, (regime.starts(process, part.history, roster), roster))

    return summed_over(under, plan_nodes(part, regime, sizing))


def at_first_action(
    amounts: Float[AnyArray, " entries"], roster: Roster, edges: Float[np.ndarray, " edges"]
) -> Float[AnyArray, "entries periods"]:
    """An amount for each entry, put in the period of its first planned action."""
    period = period_of(roster.due / roster.pace, edges)
    return amounts[:, None] * (period[:, None] == np.arange(len(edges) - 1))


def summed_over(function: Callable[[PyTree], PyTree], nodes: Mixture) -> PyTree:
    """The weighted sum of results too large to hold for every model at once."""

    def add(total: PyTree, node: tuple[Model, Array]) -> tuple[PyTree, None]:
        model, weight = node
        values = function(model)
        return jax.tree.map(lambda so_far, value: so_far + weight * value, total, values), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, take(nodes.models, 0)))
    return jax.lax.scan(add, zeros, (nodes.models, jnp.asarray(nodes.weights)))[0]
