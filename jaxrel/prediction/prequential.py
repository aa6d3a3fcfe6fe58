"""Prequential ordinates: how well a model predicts each failure from those before it."""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Any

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


class Prequential(Tabular, eqx.Module):
    """For each failure, in order of age: its log-density given the earlier ones, and the interval predicted for it.

    `total` is the sum of the log-ordinates after the first `skip`, and `error` is its Monte Carlo error.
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
        return {"time": self.times, "log_ordinate": self.log_ordinates, "lower": self.lower, "upper": self.upper}


class Ranking(Tabular, eqx.Module):
    """Subsets of components, the best first."""

    models: tuple[Intensity, ...]
    totals: Float[np.ndarray, " models"]
    errors: Float[np.ndarray, " models"]

    @property
    def best(self) -> Intensity:
        return self.models[0]

    def table_columns(self) -> dict[str, Any]:
        names = [" + ".join(type(part).__name__ for part in components_of(model)) for model in self.models]
        return {"model": names, "total": self.totals, "error": self.errors}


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
        # The longest watch goes on, so that an interval can reach past the end of the log.
        time = jnp.where(
            ((events.kind == Kind.END) | (events.kind == Kind.PAD)) & (events.time == events.time.max()),
            jnp.inf,
            events.time,
        )
        unseen = (events.kind == Kind.FAILURE) & (self.ranks >= seen) | (time > age) & (events.kind < Kind.END)
        events = changed(events, time=jnp.minimum(time, age), kind=jnp.where(unseen, Kind.END, events.kind))
        history = build_history(self.target.space().process, events)
        return changed(history, safe_age=self.target.history.safe_age)

    def __call__(self, key: PRNGKeyArray) -> tuple[Array, Array]:
        space = self.target.space(couple_priors=False)

        def likelihoods(history: History, points: Array) -> Array:
            values = batch_map(lambda z: history_log_likelihood(space.model(z), history), points)
            return jnp.where(jnp.isnan(values), -jnp.inf, values)

        def predict(seen: Array, cloud: Particles) -> Array:
            chosen = resample(0.5, cloud.log_weights, _FORECAST_PARTICLES)
            points, age = cloud.points[chosen], self.times[seen]
            so_far = cloud.log_density[chosen] - jax.vmap(space.log_prior)(points)

            def risk(gap: Array) -> Array:
                fall = likelihoods(self.prefix(seen, age + gap), points) - so_far
                return -jnp.log1p(jnp.mean(jnp.expm1(jnp.minimum(fall, 0.0))))

            guess = self.times.max() / self.failures * -jnp.log1p(-self.probabilities)
            return age + positive_root(jax.vmap(risk), -jnp.log1p(-self.probabilities), guess, tolerance=1e-2)

        def absorb(seen: Array, state: Any) -> Any:
            cloud, ordinates, limits = state
            before, after = (self.prefix(n, self.times[n]) for n in (seen, seen + 1))

            def densities(points: Array) -> Array:
                return jax.vmap(space.log_prior)(points) + jnp.stack([likelihoods(h, points) for h in (before, after)])

            limits = limits.at[seen].set(predict(seen, cloud))
            cloud, gain = bridge(jax.random.fold_in(key, seen + 1), cloud, densities, densities(cloud.points)[1])
            return cloud, ordinates.at[seen].set(gain), limits

        points = space.draw_prior(jax.random.fold_in(key, 0), self.particles)
        cloud = Particles(points, jnp.full(self.particles, -np.log(self.particles)), jax.vmap(space.log_prior)(points))
        empty = jnp.zeros(len(self.times)), jnp.zeros((len(self.times), 2))
        return jax.lax.fori_loop(0, self.failures, absorb, (cloud, *empty))[1:]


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
    """Each failure's density under the posterior of the failures before it, by sequential Monte Carlo.

    The sum of all the log-ordinates is the log-evidence up to the last failure. `skip` leaves the first few out of
    `total`, since diffuse priors dominate them. The work grows as the square of the number of failures.

    >>> log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0])
    >>> jr.prequential(jax.random.key(0), jr.Constant(), log, particles=100, replicates=2).log_ordinates.shape
    (4,)
    """
    target = bind_unknown(model, events)
    if events.count is not None:
        raise InputError("`prequential` needs the time of each failure, but this log holds grouped counts.")
    require_single_times(events, "`prequential`")
    for name, value, low in (("skip", skip, 0), ("particles", particles, 50), ("replicates", replicates, 2)):
        require_count(name, value, low)
    if skip >= events.n_failures:
        raise InputError(f"`skip` ({skip}) must be less than the number of failures ({events.n_failures}).")
    ages = np.where(events.kind == Kind.FAILURE, events.time, np.inf)
    order, size = np.argsort(ages, kind="stable"), events.n_failures
    times = np.append(0.0, np.nan_to_num(ages[order], posinf=0.0))
    bare = changed(events, source=events.source.anonymous())
    run = _Replicate(target, bare, np.argsort(order), times, np.asarray(size), np.array(tails(level)), particles)
    ordinates, limits = map_all(run, jax.random.split(key, replicates), longest=1, uneven=True)

    # Evidence is averaged over the replicates before its logarithm is taken, which keeps it unbiased.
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
    """Rank every superposition of some of the components by its prequential total. The options are `prequential`'s.

    >>> log = jr.Events.from_times([1.0, 2.0, 3.0, 5.0])
    >>> jr.rank_subsets(jax.random.key(0), [jr.Constant()], log, particles=100, replicates=2).best
    Constant()
    """
    parts = components_of(components) if isinstance(components, Intensity) else tuple(components)
    if not parts:
        raise InputError("`components` is empty.")
    subsets = [subset for size in range(len(parts)) for subset in itertools.combinations(parts, size + 1)]
    models, scores = [functools.reduce(operator.add, subset) for subset in subsets], []
    with progress_bar("Subsets", len(models), progress) as advance:
        for index, model in enumerate(models):
            scores.append(prequential(jax.random.fold_in(key, index), model, events, **options))
            advance()
    totals, errors = np.array([(score.total, score.error) for score in scores]).T
    order = np.argsort(-totals)
    return Ranking(tuple(models[k] for k in order), totals[order], errors[order])
