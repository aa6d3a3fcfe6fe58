"""What happens next: a fleet's failures over a horizon, and the time to the next one."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxrel.base.arrays import Real, as_float, is_concrete, require, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, listing, warn
from jaxrel.data.events import Events
from jaxrel.inference.belief import Belief, Foreign
from jaxrel.inference.estimate import Fit
from jaxrel.inference.outlook import bind_belief, log_survival_within, outlook, spent_within
from jaxrel.models.history import History, link_setting
from jaxrel.models.parameters import changed
from jaxrel.models.process import as_process
from jaxrel.models.simulation import Plan, next_event, start_unit
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.quadrature import integrate
from jaxrel.numerics.roots import positive_root
from jaxrel.numerics.trees import compiled, frozen, take

_MOST_EVENTS = 100_000


class Forecast(Tabular, eqx.Module):
    """The failures of the whole fleet: their `mean`, and an interval that holds them with probability `level`."""

    mean: Real
    lower: Real
    upper: Real
    level: Real

    def _columns(self) -> dict[str, Any]:
        return {"mean": self.mean, "lower": self.lower, "upper": self.upper, "level": self.level}


def forecast(
    belief: Any,
    events: Events,
    horizon: Real,
    level: float = 0.95,
    *,
    pm_interval: Real | None = None,
    key: PRNGKeyArray | None = None,
) -> Forecast:
    """The failures of the whole fleet if each system runs on for `horizon` from the end of its log.

    There is no PM unless `pm_interval` is given. Minimal repair with no frailty is computed exactly. The rest is
    simulated from each system's present state, with a fixed `key` unless you pass one.
    """
    require("horizon", horizon)
    if np.ndim(horizon):
        raise InputError("`horizon` must be one number. For several use `sweep`.")
    if isinstance(belief, Fit) and is_concrete(belief):
        warn("A fit is a point estimate, so this interval ignores parameter uncertainty. Use `laplace` or `sample`.")
    belief, process, history = bind_belief(belief, events)
    closing, horizon, probabilities = events._closing_rows(), as_float(horizon), np.array(tails(level))
    if process._minimal and process.frailty is None and pm_interval is None:
        return Forecast(*_poisson(belief, history, closing, horizon, probabilities), level=level)
    if pm_interval is not None:
        require("pm_interval", pm_interval, strict=True)
        if isinstance(process.pm, dict):
            raise InputError("`pm_interval` needs a model with one `pm` effect, not one for each type.")
    plan = Plan(horizon, np.inf, np.inf if pm_interval is None else as_float(pm_interval))
    key = jax.random.key(0) if key is None else key
    return Forecast(*_simulated(key, belief, history, closing, plan, probabilities), level=level)


@compiled
def _poisson(
    belief: Belief, history: History, closing: Array, horizon: Real, probabilities: Real
) -> tuple[Array, Array, Array]:
    def expected(model: Any) -> Array:
        return jnp.sum(spent_within(model, outlook(model, history, closing), horizon))

    def at_most(count: Array, mean: Array) -> Array:
        # Past a million the normal limit is exact to a count or so, and the incomplete gamma function is slow.
        large, mean = mean > 1e6, frozen(jnp.minimum(mean, 1e100))
        exact = jax.scipy.special.gammaincc(jnp.minimum(count, 2e6) + 1, jnp.where(large, 1.0, mean))
        return jnp.where(large, jax.scipy.special.ndtr((count + 0.5 - mean) / jnp.sqrt(mean)), exact)

    mean = belief._prepared()._expect_linear(expected)
    if isinstance(belief, Foreign):
        limits = _least_count(lambda count: belief.expect(lambda m: at_most(count, expected(m))), probabilities)
    else:
        models, weights = frozen(belief._points())
        means = batch_map(expected, models)[:, None]
        limits = _least_count(lambda count: weights @ at_most(count, means), probabilities)
    return mean, limits[0], limits[1]


def _least_count(distribution: Callable[[Array], Array], probabilities: Array) -> Array:
    """The least whole numbers at which a distribution function reaches the probabilities."""

    def narrow(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.where(jnp.isinf(high), 4 * (low + 1), jnp.floor((low + high) / 2))
        reached = distribution(jnp.maximum(middle, 0)) >= probabilities
        wide = open_(bracket)
        return jnp.where(wide & ~reached, middle, low), jnp.where(wide & reached, middle, high)

    def open_(bracket: tuple[Array, Array]) -> Array:
        return (bracket[1] - bracket[0] > 1) & (bracket[0] < 1e15)

    return jax.lax.while_loop(lambda b: open_(b).any(), narrow, (-jnp.ones(2), jnp.full(2, jnp.inf, float)))[1]


@compiled
def _simulated(
    key: PRNGKeyArray, belief: Belief, history: History, closing: Array, plan: Plan, chances: Real
) -> tuple[Array, Array, Array]:
    belief, history, plan = frozen((belief, history, plan))
    futures = int(np.clip(400_000 // len(closing), 1000, 4000))

    def future(task: tuple[PRNGKeyArray, Any]) -> Array:
        key, process = task[0], as_process(task[1])
        process = changed(process, setting=link_setting(history) | process.setting)

        def system(key: PRNGKeyArray, state: Any) -> Array:
            state_key, frailty_key, key = jax.random.split(key, 3)
            unit = start_unit(take(state.wear, jax.random.categorical(state_key, state.log_chances)))
            multiplier = state.multiplier
            if process.frailty is not None:
                shape = 1 / jnp.maximum(state.dispersion, 1e-12)
                multiplier *= jax.random.gamma(frailty_key, shape) / shape

            def step(unit: Any) -> Any:
                return next_event(
                    jax.random.fold_in(key, unit.failures + unit.pms), process, unit, plan, multiplier, {}
                )[0]

            unit = jax.lax.while_loop(lambda unit: ~unit.done & (unit.failures + unit.pms < _MOST_EVENTS), step, unit)
            return jnp.where(unit.done, unit.failures, jnp.inf)

        return jnp.sum(jax.vmap(system)(jax.random.split(key, len(closing)), outlook(process, history, closing)))

    model_key, key = jax.random.split(key)
    counts = batch_map(future, (jax.random.split(key, futures), belief.draws(model_key, futures)), uneven=True)
    lower, upper = jnp.sort(counts)[jnp.ceil(chances * futures).astype(int) - 1]
    return jnp.mean(counts), lower, upper


class NextFailure(Tabular, eqx.Module):
    """The distribution of the time from the end of the log to the next failure."""

    belief: Belief
    history: History
    closing: Array
    chosen: Array

    def survival(self, gap: Real) -> Array:
        """The probability of no failure within `gap`."""
        require("gap", gap)
        return _survival(self, jnp.asarray(as_float(gap), float))

    def quantile(self, probability: Real) -> Array:
        """The gap within which a failure comes with this probability."""
        require("probability", probability, 0, 1, strict=True)
        return _quantile(self, jnp.asarray(probability, float))

    @property
    def mean(self) -> Array:
        """Infinite if there is a real chance that no failure ever comes."""
        last = self.quantile(1 - 1e-10)
        return jnp.where(
            jnp.isinf(last), jnp.inf, integrate(lambda gap: _survival(self, gap), jnp.nan_to_num(last), 128)
        )

    def _columns(self) -> dict[str, Any]:
        chances = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
        return {"probability of a failure": chances, "within": self.quantile(chances)}


@compiled
def _survival(self: NextFailure, gaps: Array) -> Array:
    def survives(model: Any) -> Array:
        state = outlook(model, self.history, self.closing)
        each = jax.vmap(lambda gap: log_survival_within(model, state, gap))(gaps.ravel())
        return jnp.exp(jnp.sum(jnp.where(self.chosen, each, 0.0), axis=1)).reshape(gaps.shape)

    return self.belief.expect(survives)


@compiled
def _quantile(self: NextFailure, probability: Array) -> Array:
    usual = self.history.watched_time / jnp.maximum(self.history.n_failures, 1) / jnp.sum(self.chosen)
    return positive_root(lambda gap: -jnp.log(_survival(self, gap)), -jnp.log1p(-probability), frozen(usual))


def next_failure(belief: Any, events: Events, system: Any = None) -> NextFailure:
    """When the named `system` next fails, given its history; by default, when any system of the fleet does."""
    belief, _, history = bind_belief(belief, events)
    if system is not None and str(system) not in events.systems:
        raise InputError(f"`system`: the log has no system `{system}`. It has {listing(events.systems)}.")
    chosen = np.array([system is None or name == str(system) for name in events.systems])
    return NextFailure(belief, history, events._closing_rows(), chosen)  # type: ignore[arg-type]
