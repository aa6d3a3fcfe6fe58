"""The failures of a fleet over a horizon."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betainc, gammaincc, ndtr
from jaxtyping import Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real, as_float, is_concrete, require, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, warn
from jaxrel.beliefs.belief import (
    AnyBelief,
    Foreign,
    Mixture,
    average,
    joined,
    plausible,
    weighted_sum,
)
from jaxrel.beliefs.expectations import expect_linear
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.tracing import traced
from jaxrel.compute.trees import AnyArray, changed, frozen, take
from jaxrel.data.events import Events
from jaxrel.fitting.estimate import Fit
from jaxrel.models.dynamics.questions import Times, UnitsInService
from jaxrel.models.dynamics.stepping import failure_chance
from jaxrel.models.history import History
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process
from jaxrel.models.state import UnitState
from jaxrel.prediction.futures import (
    Simulator,
    central_limits,
    matched_totals,
    simulated_futures,
    simulated_totals,
    unit_list,
)
from jaxrel.prediction.outlook import (
    BoundBelief,
    Fleet,
    bind_belief,
    final_states,
    fleet_of,
    in_setting,
)
from jaxrel.prediction.paths import FAILURES, Schedule, Start, tally_path

_PATHS = 2**15  # in all, for a mean that is simulated
_FEWEST_PATHS = 2
_NORMAL_FROM = 1e6  # a Poisson count with such a mean is normal to within a count or so
_LARGEST_COUNT = 1e15


class Forecast(Tabular, eqx.Module):
    """The `mean` number of failures, and an interval that holds it with probability `level`.

    Each is for the fleet, or by system.

    >>> ahead = jr.forecast(jr.Constant(0.5), jr.Events.from_times([1.0], end=2.0), horizon=8.0)
    >>> isinstance(ahead, jr.Forecast), float(ahead.mean), float(ahead.lower), float(ahead.upper)
    (True, 4.0, 1.0, 8.0)
    """

    mean: Float[Array, "*systems"]
    lower: Float[Array, "*systems"]
    upper: Float[Array, "*systems"]
    level: Real
    systems: tuple[str, ...] = eqx.field(static=True, default=())

    def table_columns(self) -> dict[str, Any]:
        names = {"system": self.systems} if self.systems else {}
        interval = {"lower": self.lower, "upper": self.upper, "level": self.level}
        return names | {"mean": self.mean} | interval


class _Question(eqx.Module):
    parts: tuple[BoundBelief, ...]
    fleet: Fleet
    horizon: Real
    pm_interval: Real | None
    lifetimes: bool = eqx.field(static=True)
    by_system: bool = eqx.field(static=True)

    def summed(self, by_unit: Float[Array, " systems"]) -> Array:
        counted = jnp.where(self.fleet.units > 0, self.fleet.units * by_unit, 0.0)
        return counted if self.by_system else jnp.sum(counted)

    @property
    def is_exact(self) -> bool:
        """Whether the distribution of the count under each model has a closed form."""
        processes = [as_process(part.belief.example_model()) for part in self.parts]
        poisson = all(each.dynamics.minimal_repair and each.frailty is None for each in processes)
        return self.pm_interval is None and (poisson or self.lifetimes)

    def failures_on_path(
        self, process: Process, unit: UnitState, key: PRNGKeyArray, *, expected: bool = False
    ) -> Array:
        """The failures of a unit in one random future. See `tally_path` for `expected`."""
        dynamics = process.dynamics
        schedule = Schedule("none")
        if self.pm_interval is not None:
            schedule = Schedule("service", self.pm_interval, self.pm_interval)
        start = Start(unit, dynamics.new_unit(unit.factor, unit.dispersion))
        edges = self.horizon * np.arange(2)
        return tally_path(key, dynamics, start, schedule, edges, expected=expected)[0, FAILURES]


def forecast(
    belief: AnyBelief,
    events: Events,
    horizon: Real,
    level: float = 0.95,
    *,
    pm_interval: Real | None = None,
    key: PRNGKeyArray | None = None,
    by: Literal["fleet", "system"] = "fleet",
) -> Forecast:
    """The failures if each system in service runs on for `horizon` from the end of its log.

    They are counted in all, or `by` system. There is no PM unless `pm_interval` is given. In a
    table of lifetimes a unit fails at most once. That, and minimal repair with no frailty, are
    computed exactly. The rest is simulated from each system's present state, with a fixed `key`
    unless you pass one. The mean has a true derivative in either case.

    >>> log = jr.Events.from_times([1.0], end=2.0)
    >>> float(jr.forecast(jr.PowerLaw(2.0, 1.0), log, horizon=1.0).mean.round(6))
    5.0
    """
    require("horizon", horizon)
    if np.ndim(horizon):
        raise InputError("`horizon` must be one number. For several use `sweep`.")
    if by not in ("fleet", "system"):
        raise InputError(f"`by` must be 'fleet' or 'system', not {by!r}.")
    if isinstance(belief, Fit) and is_concrete(belief):
        warn(
            "A fit is a point estimate, so this interval ignores parameter uncertainty. Use "
            "`laplace` or `sample`."
        )
    parts = bind_belief(belief, events)
    if pm_interval is not None:
        require("pm_interval", pm_interval, strict=True)
        if events.lifetimes or isinstance(as_process(parts[0].belief.example_model()).pm, dict):
            raise InputError(
                "`pm_interval` needs repairable units, and one `pm` effect, not one for each type."
            )
    fleet = fleet_of(events)
    question = _Question(
        parts, fleet, as_float(horizon), as_float(pm_interval), events.lifetimes, by == "system"
    )
    probabilities = np.array(tails(level))
    if question.is_exact:
        mean, limits = _exact(question, probabilities)
    else:
        key = jax.random.key(0) if key is None else key
        mean, limits = _simulated(key, question, unit_list(fleet.units), probabilities)
    return Forecast(mean, limits[0], limits[1], level, events.systems if by == "system" else ())


def _by_unit(
    key: PRNGKeyArray, question: _Question, model: Model, history: History, paths: int
) -> Float[Array, " systems"]:
    """The expected failures of one unit of each system."""
    process = in_setting(model, history)
    dynamics = process.dynamics
    horizon = question.horizon
    units = final_states(process, history, question.fleet)
    size = len(units.age)
    if question.lifetimes:
        return jax.vmap(lambda unit: failure_chance(dynamics, unit, horizon))(units)
    if question.pm_interval is None:
        times = Times(jnp.full((size, 1), horizon))
        return dynamics.expected_failures(UnitsInService(units, key, paths), times)[:, 0]

    def mean_failures(unit: UnitState, keys: PRNGKeyArray) -> Array:
        on_path = functools.partial(question.failures_on_path, process, unit, expected=True)
        return jax.vmap(on_path)(keys).mean()

    keys = jax.random.split(key, (size, 1 if dynamics.minimal_repair else paths))
    return jax.vmap(mean_failures)(units, keys)


@compiled
def _exact(question: _Question, probabilities: Real) -> tuple[Array, Array]:
    def moments(model: Model, history: History) -> tuple[Array, Array]:
        by_unit = _by_unit(jax.random.key(0), question, model, history, 1)
        return question.summed(by_unit), question.summed(by_unit**2)

    def mean_under(part: BoundBelief) -> Array:
        belief = part.belief.evaluated()
        expect = belief.expect if question.lifetimes else functools.partial(expect_linear, belief)
        return expect(lambda model: moments(model, part.history)[0])

    def distribution_under(part: BoundBelief) -> Callable[[Array], Array]:
        at_most = _binomial_at_most if question.lifetimes else _poisson_at_most
        if isinstance(part.belief, Foreign):
            return lambda count: part.belief.expect(
                lambda model: at_most(count, *moments(model, part.history))
            )
        nodes = part.belief.as_mixture("dense")
        means, squares = batch_map(lambda model: moments(model, part.history), nodes.models)

        def mixed(count: Array) -> Array:
            by_node = at_most(count, means[:, None], squares[:, None])
            return jnp.tensordot(nodes.weights, by_node, 1)

        return mixed

    mean = weighted_sum((part.share, mean_under(part)) for part in question.parts)
    distributions = [(part.share, distribution_under(part)) for part in question.parts]
    chances = jnp.broadcast_to(jnp.reshape(probabilities, (2, *[1] * mean.ndim)), (2, *mean.shape))

    def distribution(count: Array) -> Array:
        return weighted_sum((share, each(count)) for share, each in distributions)

    return mean, _least_count(frozen(traced(distribution, chances)), chances)


def _poisson_at_most(count: Array, mean: Array, _: Array) -> Array:
    large = mean > _NORMAL_FROM
    mean = jnp.minimum(mean, 1e100)
    exact = gammaincc(jnp.minimum(count, 2 * _NORMAL_FROM) + 1, jnp.where(large, 1.0, mean))
    return jnp.where(large, ndtr((count + 0.5 - mean) / jnp.sqrt(mean)), exact)


def _binomial_at_most(count: Array, mean: Array, squares: Array) -> Array:
    """The distribution of a total of lifetimes that end, as a binomial of its mean and variance."""
    chance = jnp.where(mean > 0, squares / mean, 0.0)
    spare = jnp.where(chance > 0, mean / chance, 0.0) - count
    return jnp.where(spare > 1e-6, betainc(jnp.maximum(spare, 1e-6), count + 1, 1 - chance), 1.0)


def _least_count(distribution: Callable[[Array], Array], probabilities: Array) -> Array:
    """The least whole numbers at which a distribution function reaches the probabilities."""

    def is_open(bracket: tuple[Array, Array]) -> Array:
        low, high = bracket
        return (high - low > 1) & (low < _LARGEST_COUNT)

    def narrow(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.where(jnp.isinf(high), 4 * (low + 1), jnp.floor((low + high) / 2))
        reached = distribution(jnp.maximum(middle, 0)) >= probabilities
        low = jnp.where(is_open(bracket) & ~reached, middle, low)
        high = jnp.where(is_open(bracket) & reached, middle, high)
        return low, high

    widest = (-jnp.ones_like(probabilities), jnp.full_like(probabilities, jnp.inf))
    return jax.lax.while_loop(lambda bracket: is_open(bracket).any(), narrow, widest)[1]


def nodes_of(part: BoundBelief, costly: bool) -> Mixture:
    (stratum,) = part.belief.weighted_draws("coarse" if costly else "quadrature")
    return changed(plausible(stratum), weights=part.share * stratum.weights)


@compiled
def _simulated(
    key: PRNGKeyArray,
    question: _Question,
    listed: Int[AnyArray, " listed"] | None,
    probabilities: Real,
) -> tuple[Array, Array]:
    mean_key, future_key = jax.random.split(key)
    size = len(question.fleet.closing)
    strata = [
        nodes_of(part, costly=not part.dynamics.minimal_repair or size > 1000)
        for part in question.parts
    ]

    def means_under(part: BoundBelief, nodes: Mixture) -> tuple[Array, Array]:
        paths = max(_PATHS // (len(nodes.weights) * size), _FEWEST_PATHS)

        def one(task: tuple[Model, PRNGKeyArray]) -> Array:
            model, key = task
            return question.summed(_by_unit(key, question, model, part.history, paths))

        keys = jax.random.split(mean_key, len(nodes.weights))
        return batch_map(one, (nodes.models, keys), uneven=True), nodes.weights

    by_part = [means_under(part, nodes) for part, nodes in zip(question.parts, strata, strict=True)]
    means, weights = joined(by_part)
    mean = average(lambda value: jnp.where(jnp.isnan(value), jnp.inf, value), means, weights)
    return mean, _limits(future_key, *frozen((question, strata, means)), listed, probabilities)


def _limits(
    key: PRNGKeyArray,
    question: _Question,
    strata: list[Mixture],
    means: Array,
    listed: Int[AnyArray, " listed"] | None,
    probabilities: Real,
) -> Array:
    fleet = question.fleet

    def simulator(part: BoundBelief) -> Simulator:
        def failures(model: Model, chosen: Array, keys: PRNGKeyArray) -> Array:
            process = in_setting(model, part.history)
            units = take(final_states(process, part.history, fleet), chosen)
            on_path = functools.partial(question.failures_on_path, process)
            return jax.vmap(on_path)(units, keys)[:, None, None]

        return failures

    simulators = [simulator(part) for part in question.parts]
    fine = [frozen(nodes_of(part, costly=False)) for part in question.parts]
    if question.by_system:
        futures = simulated_futures(key, fine, simulators, np.arange(len(fleet.units)), jnp.ravel)
        return central_limits(futures, probabilities) * fleet.units
    if listed is None:
        totals = matched_totals(key, strata, simulators, fleet.units, means[:, None, None])
    else:
        totals = simulated_totals(key, fine, simulators, listed, fleet.units)
    return jnp.round(central_limits(totals, probabilities)).ravel()
