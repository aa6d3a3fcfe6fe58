"""The expected failures, planned actions and cost of a fleet in each period."""

import math
from collections.abc import Callable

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
from jaxrel.plans.renewal import Succession, after_failures
from jaxrel.plans.roster import Regime, Roster
from jaxrel.prediction.forecasting import nodes_of
from jaxrel.prediction.outlook import Bound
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
    alike: bool = eqx.field(
        static=True
    )  # whether all entries share their interval, costs and successors
    due_by_age: bool = eqx.field(
        static=True
    )  # whether each entry's age alone settles when it is due
    renews_twice: bool = eqx.field(
        static=True
    )  # whether a successor to a failed unit can fall due within the horizon
    nodes: int = eqx.field(static=True)  # the most models taken from each part of the belief


def most_nodes(entries: int, periods: int) -> int:
    return max(int(_WORK / (entries * periods)), _FEWEST_NODES)


def plan_nodes(part: Bound, regime: Regime, sizing: Sizing) -> Mixture:
    simulated = regime.action == "rule" or not part.dynamics.minimal_repair
    nodes = nodes_of(part._replace(share=1.0), costly=simulated)
    return nodes.at_most(
        min(sizing.nodes, _MOST_SIMULATED_NODES) if regime.action == "rule" else sizing.nodes
    )


def priced(tally: Float[Array, "periods 3"], entry: Roster) -> Float[Array, "periods quantities"]:
    return jnp.concatenate([tally, tally @ entry.prices[:, None]], axis=1)


def _summed(
    function: Callable[[Start, Roster, PRNGKeyArray], Array],
    key: PRNGKeyArray,
    starts: Start,
    roster: Roster,
) -> Array:
    """The total over all units. A large fleet goes block by block, so that memory holds one block's results."""
    size = len(roster.units)
    blocks = math.ceil(size / _ENTRIES_A_BLOCK)
    rows = np.arange(blocks * math.ceil(size / blocks)).reshape(blocks, -1)

    def block(rows: Array) -> Array:
        start, entry = take(
            jax.tree.map(jnp.asarray, (starts, roster)), jnp.minimum(rows, size - 1)
        )
        values = jax.vmap(function)(
            start, entry, jax.vmap(jax.random.fold_in, (None, 0))(key, rows)
        )
        return jnp.tensordot(jnp.where(rows < size, entry.units, 0.0), values, 1)

    return (
        block(jnp.asarray(rows[0]))
        if blocks == 1
        else jax.lax.map(jax.checkpoint(block), rows).sum(axis=0)
    )


def _actions_before(entry: Roster, times: Float[Array, " times"]) -> Float[Array, " times"]:
    far = 2 * times[-1]
    return Succession(
        jnp.minimum(entry.due, far), jnp.minimum(entry.interval, far), jnp.zeros(()), jnp.zeros(())
    ).passed(times)


def _minimally_repaired(
    dynamics: Dynamics, start: Start, entry: Roster, edges: Array
) -> Float[Array, "periods 3"]:
    """Under periodic replacement, in closed form."""

    def failures(unit: UnitState, gaps: Array) -> Array:
        return unit.factor * from_zero(
            lambda gaps: dynamics.hazard(take(unit.wear, 0), gaps), gaps, edges[1]
        )

    due, interval = (
        jnp.minimum(entry.due, 2 * edges[-1]),
        jnp.minimum(entry.interval, 2 * edges[-1]),
    )
    count = _actions_before(entry, edges)
    whole = (count - 1) * failures(start.successor, interval)
    later = jnp.where(
        count > 0, whole + failures(start.successor, edges - due - (count - 1) * interval), 0.0
    )
    totals = failures(start.unit, jnp.where(count > 0, due, edges)) + later
    return jnp.diff(jnp.stack([totals, count, 0 * count], axis=1), axis=0)


def _grid(regime: Regime, sizing: Sizing) -> Float[Array, " grid"]:
    periods = len(regime.edges) - 1
    return regime.edges[1] * periods * np.linspace(0, 1, sizing.cells + 1)


def _calendar(dynamics: Dynamics, start: Start, entry: Roster, regime: Regime) -> Succession:
    return Succession.of(
        dynamics, start.unit, start.successor, entry.due, entry.interval, regime.edges[-1]
    )


def _first_failure(
    dynamics: Dynamics, start: Start, entry: Roster, regime: Regime, grid: Array
) -> Array:
    """Under age replacement: the chance of a failure by each time of the grid, and then by the horizon."""
    times = jnp.append(grid, regime.edges[-1])
    return _calendar(dynamics, start, entry, regime).failed(
        dynamics, start.unit, start.successor, times
    )


def _before_failing(
    dynamics: Dynamics, start: Start, entry: Roster, regime: Regime, grid: Array
) -> tuple[Array, Array]:
    """That chance; and by each edge, the replacements that come before any failure."""
    planned = _calendar(dynamics, start, entry, regime).planned(regime.edges)
    return _first_failure(dynamics, start, entry, regime, grid), planned


def _at_few_ages(starts: Start, roster: Roster) -> tuple[Start, Roster]:
    """Units that differ only in age, each shared between the two nearest of some levels of age."""
    ages = starts.unit.age
    oldest = frozen(jnp.maximum(jnp.max(ages), jnp.finfo(ages.dtype).tiny))
    levels = oldest * np.linspace(0, 1, _AGE_LEVELS) ** 2
    below = jnp.minimum(
        jnp.sqrt(frozen(ages) / oldest) * (_AGE_LEVELS - 1), _AGE_LEVELS - 2
    ).astype(int)
    upper_share = (ages - levels[below]) / (levels[below + 1] - levels[below])
    units = jnp.zeros(_AGE_LEVELS).at[below].add(roster.units * (1 - upper_share))
    units = units.at[below + 1].add(roster.units * upper_share)
    start, entry = take(jax.tree.map(jnp.asarray, (starts, roster)), np.zeros(_AGE_LEVELS, int))
    unit = start.successor._replace(wear=start.successor.wear.aged(levels[:, None]), age=levels)
    return start._replace(unit=unit), entry._replace(
        units=units, due=jnp.maximum(entry.interval - levels, 0.0)
    )


def _of_like_units(
    key: PRNGKeyArray,
    process: Process,
    starts: Start,
    regime: Regime,
    roster: Roster,
    sizing: Sizing,
) -> Float[Array, "periods quantities"]:
    """Under age replacement, one renewal equation serves units that share their successors."""
    regime = regime.as_run_by(take(roster, 0))
    dynamics, grid = process.dynamics, _grid(regime, sizing)
    ages_suffice = sizing.due_by_age and dynamics.minimal_repair and process.frailty is None
    few = (
        _at_few_ages(starts, roster)
        if ages_suffice and len(roster.units) > 4 * _AGE_LEVELS
        else (starts, roster)
    )
    failed = _summed(
        lambda start, entry, _: _first_failure(dynamics, start, entry, regime, grid), key, *few
    )
    # These jump with a unit's age, so no unit may stand for another.
    planned = _summed(
        lambda start, entry, _: _calendar(dynamics, start, entry, regime).planned(regime.edges),
        key,
        starts,
        roster,
    )
    start, entry = take(jax.tree.map(jnp.asarray, (starts, roster)), 0)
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
    failed, by_horizon = chances[:-1], chances[-1]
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
        certain = regime.action == "service" and dynamics.minimal_repair
        keys = jax.random.split(
            key,
            1 if certain else max(_PATHS // len(regime.edges) // (nodes * len(roster.units)), 2),
        )
        return jax.vmap(lambda key: regime.tally(key, process, start, entry, expected=True))(
            keys
        ).mean(axis=0)

    return _summed(
        lambda start, entry, key: priced(tally(start, entry, key), entry), key, starts, roster
    )


@compiled
def means_by_node(
    key: PRNGKeyArray, part: Bound, regime: Regime, roster: Roster, sizing: Sizing
) -> tuple[Float[Array, "nodes periods quantities"], Float[Array, " nodes"]]:
    nodes = plan_nodes(part, regime, sizing)
    size = len(nodes.weights)

    def one(task: tuple[Model, PRNGKeyArray]) -> Array:
        return _fleet_means(task[1], task[0], part.history, regime, roster, sizing, size)

    return batch_map(one, (nodes.models, jax.random.split(key, size)), uneven=True), nodes.weights


@compiled
def planned_spending(
    part: Bound, regime: Regime, roster: Roster, sizing: Sizing
) -> Float[Array, "entries periods"]:
    """What one unit of each entry is expected to spend on planned actions."""
    if regime.action != "age":

        def by_calendar(entry: Roster) -> Array:
            actions = _actions_before(entry, regime.as_run_by(entry).edges)
            if regime.action == "replace":
                return entry.prices[REPLACEMENTS] * jnp.diff(actions)
            if regime.periods is None:
                return entry.prices[SERVICES] * jnp.diff(actions)
            so_far = jnp.minimum(jnp.asarray(regime.fleet.pms)[entry.system], regime.periods - 1)
            renewals = (actions + so_far) // regime.periods
            return jnp.diff(
                entry.prices[REPLACEMENTS] * renewals
                + entry.prices[SERVICES] * (actions - renewals)
            )

        return jax.vmap(by_calendar)(roster)

    def under(model: Model) -> Array:
        process = regime.process(model, part.history)
        dynamics = process.dynamics

        def replacements(task: tuple[Start, Roster]) -> Array:
            start, entry = task
            running = regime.as_run_by(entry)
            grid = _grid(running, sizing)
            first = _before_failing(dynamics, start, entry, running, grid)
            if sizing.renews_twice:
                return _with_renewals(dynamics, start, entry, running, grid, first)[:, REPLACEMENTS]
            return jnp.diff(first[1])

        return roster.prices[:, REPLACEMENTS, None] * batch_map(
            replacements, (regime.starts(process, part.history, roster), roster)
        )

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
        return jax.tree.map(
            lambda so_far, value: so_far + weight * value, total, function(model)
        ), None

    shapes = jax.eval_shape(function, take(nodes.models, 0))
    return jax.lax.scan(
        add, jax.tree.map(jnp.zeros_like, shapes), (nodes.models, jnp.asarray(nodes.weights))
    )[0]
