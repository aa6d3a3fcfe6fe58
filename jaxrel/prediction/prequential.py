"""Prequential ordinates: how well a model predicts each failure from those before it."""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Scalar, require_count, tails
from jaxrel.base.display import Tabular, progress_bar
from jaxrel.base.errors import InputError
from jaxrel.beliefs.target import Target, bind_unknown
from jaxrel.compute.batching import batch_map, map_all
from jaxrel.compute.derivatives import on_host
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.data.events import Events
from jaxrel.models.binding import build_history, require_single_times
from jaxrel.models.history import History
from jaxrel.models.intensities.intensity import Intensity, components_of
from jaxrel.models.likelihood import history_log_likelihood
from jaxrel.models.parameters import Model
from jaxrel.numerics.particles import Particles, bridge, resample
from jaxrel.numerics.roots import positive_root
from jaxrel.tables.log import Kind

_FORECAST_PARTICLES = 48

# The particles, and the log-ordinates and predicted limits so far.
_Filtered: TypeAlias = tuple[Particles, Float[Array, " times"], Float[Array, "times 2"]]


class Prequential(Tabular, eqx.Module):
    """Each failure's log-density given the earlier ones, and the interval predicted for it.

    Failures are in order of age. `total` is the sum of the log-ordinates after the first `skip`,
    and `error` is its Monte Carlo error.
    """

    times: Float[AnyArray, " failures"]
    log_ordinates: Float[AnyArray, " failures"]
    lower: Float[AnyArray, " failures"]
    upper: Float[AnyArray, " failures"]
    total: Scalar
    error: Scalar

    def table_title(self) -> str:
        return f"Sum of log-ordinates {self.total:.3f}, with Monte Carlo error {self.error:.3f}."

    def table_columns(self) -> dict[str, Any]:
        limits = {"lower": self.lower, "upper": self.upper}
        return {"time": self.times, "log_ordinate": self.log_ordinates} | limits


class Ranking(Tabular, eqx.Module):
    """Subsets of components, the best first."""

    models: tuple[Intensity, ...]
    totals: Float[np.ndarray, " models"]
    errors: Float[np.ndarray, " models"]

    @property
    def best(self) -> Intensity:
        return self.models[0]

    def table_columns(self) -> dict[str, Any]:
        def name_of(model: Intensity) -> str:
            return " + ".join(type(part).__name__ for part in components_of(model))

        return {
            "model": list(map(name_of, self.models)),
            "total": self.totals,
            "error": self.errors,
        }


class _Replicate(eqx.Module):
    """One particle filter over all the failures."""

    target: Target
    events: Events
    ranks: Int[AnyArray, " rows"]  # each failure row's place in the order of age
    times: Float[AnyArray, " times"]  # 0, then the failures' ages in that order, padded
    failures: Int[AnyArray, ""]
    probabilities: Float[AnyArray, "2"]
    particles: int = eqx.field(static=True)

    def prefix(self, seen: Array, age: Array) -> History:
        """The log as it stood at `age`, with only its first `seen` failures."""
        events = self.events
        closes = (events.kind == Kind.END) | (events.kind == Kind.PAD)
        # The longest watch goes on, so that an interval can reach past the end of the log.
        time = jnp.where(closes & (events.time == events.time.max()), jnp.inf, events.time)
        unseen = (events.kind == Kind.FAILURE) & (self.ranks >= seen)
        unseen |= (time > age) & (events.kind < Kind.END)
        kind = jnp.where(unseen, Kind.END, events.kind)
        events = changed(events, time=jnp.minimum(time, age), kind=kind)
        history = build_history(self.target.space().process, events)
        return changed(history, safe_age=self.target.history.safe_age)

    def __call__(self, key: PRNGKeyArray) -> tuple[Array, Array]:
        space = self.target.space(couple_priors=False)

        def likelihoods(history: History, points: Array) -> Array:
            values = batch_map(lambda z: history_log_likelihood(space.model(z), history), points)
            return jnp.where(jnp.isnan(values), -jnp.inf, values)

        def predict(seen: Array, cloud: Particles) -> Array:
            chosen = resample(0.5, cloud.log_weights, _FORECAST_PARTICLES)
            points = cloud.points[chosen]
            age = self.times[seen]
            so_far = cloud.log_density[chosen] - jax.vmap(space.log_prior)(points)

            def risk(gap: Array) -> Array:
                fall = likelihoods(self.prefix(seen, age + gap), points) - so_far
                return -jnp.log1p(jnp.mean(jnp.expm1(jnp.minimum(fall, 0.0))))

            risks = -jnp.log1p(-self.probabilities)
            guess = self.times.max() / self.failures * risks
            return age + positive_root(jax.vmap(risk), risks, guess, tolerance=1e-2)

        def absorb(seen: Array, state: _Filtered) -> _Filtered:
            cloud, ordinates, limits = state
            before_and_after = [self.prefix(n, self.times[n]) for n in (seen, seen + 1)]

            def densities(points: Array) -> Array:
                each = jnp.stack([likelihoods(history, points) for history in before_and_after])
                return jax.vmap(space.log_prior)(points) + each

            limits = limits.at[seen].set(predict(seen, cloud))
            step_key = jax.random.fold_in(key, seen + 1)
            cloud, gain = bridge(step_key, cloud, densities, densities(cloud.points)[1])
            return cloud, ordinates.at[seen].set(gain), limits

        points = space.draw_prior(jax.random.fold_in(key, 0), self.particles)
        log_weights = jnp.full(self.particles, -np.log(self.particles))
        cloud = Particles(points, log_weights, jax.vmap(space.log_prior)(points))
        first = (cloud, jnp.zeros(len(self.times)), jnp.zeros((len(self.times), 2)))
        return jax.lax.fori_loop(0, self.failures, absorb, first)[1:]


@on_host
def prequential(
    key: PRNGKeyArray,
    model: Model,
    events: Events,
    *,
    skip: int = 0,
    level: float = 0.95,
    particles: int = 1000,
    replicates: int = 6,
) -> Prequential:
    """Each failure's density under the posterior of those before it, by sequential Monte Carlo.

    The sum of all the log-ordinates is the log-evidence up to the last failure. `skip` leaves the
    first few out of `total`, since diffuse priors dominate them. The work grows as the square of
    the number of failures.

    >>> log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0])
    >>> scores = jr.prequential(jax.random.key(0), jr.Constant(), log, particles=100, replicates=2)
    >>> scores.log_ordinates.shape
    (4,)
    """
    target = bind_unknown(model, events)
    if events.count is not None:
        raise InputError(
            "`prequential` needs the time of each failure, but this log holds grouped counts."
        )
    require_single_times(events, "`prequential`")
    require_count("skip", skip, 0)
    require_count("particles", particles, 50)
    require_count("replicates", replicates, 2)
    if skip >= events.n_failures:
        raise InputError(
            f"`skip` ({skip}) must be less than the number of failures ({events.n_failures})."
        )
    ages = np.where(events.kind == Kind.FAILURE, events.time, np.inf)
    order = np.argsort(ages, kind="stable")
    size = events.n_failures
    times = np.append(0.0, np.nan_to_num(ages[order], posinf=0.0))
    bare = changed(events, source=events.source.anonymous())
    ranks = np.argsort(order)
    probabilities = np.array(tails(level))
    run = _Replicate(target, bare, ranks, times, np.asarray(size), probabilities, particles)
    ordinates, limits = map_all(run, jax.random.split(key, replicates), longest=1, uneven=True)

    # Evidence is averaged over the replicates before taking its logarithm, to keep it unbiased.
    running = np.cumsum(ordinates[:, :size], axis=1)
    pooled = np.diff(np.logaddexp.reduce(running, axis=0) - np.log(replicates), prepend=0.0)
    error = ordinates[:, skip:size].sum(axis=1).std(ddof=1) / np.sqrt(replicates)
    lower, upper = np.median(limits[:, :size], axis=0).T
    return Prequential(times[1 : size + 1], pooled, lower, upper, pooled[skip:].sum(), error)


@on_host
def rank_subsets(
    key: PRNGKeyArray,
    components: Intensity | Sequence[Intensity],
    events: Events,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Ranking:
    """Rank every superposition of some of the components by its prequential total.

    The options are `prequential`'s.

    >>> log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0])
    >>> jr.rank_subsets(jax.random.key(0), [jr.Constant()], log, particles=100, replicates=2).best
    Constant()
    """
    parts = components_of(components) if isinstance(components, Intensity) else tuple(components)
    if not parts:
        raise InputError("`components` is empty.")
    models = [
        functools.reduce(operator.add, subset)
        for size in range(1, len(parts) + 1)
        for subset in itertools.combinations(parts, size)
    ]
    scores = []
    with progress_bar("Subsets", len(models), progress) as advance:
        for index, model in enumerate(models):
            scores.append(prequential(jax.random.fold_in(key, index), model, events, **options))
            advance()
    totals, errors = np.array([(score.total, score.error) for score in scores]).T
    order = np.argsort(-totals)
    return Ranking(tuple(models[k] for k in order), totals[order], errors[order])
