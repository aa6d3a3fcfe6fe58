"""Sequential Monte Carlo: carrying weighted particles from one density to the next."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.trees import choose
from jaxrel.numerics.proposals import Cloud, student_noise

_KEPT_SHARE = 0.6  # the least effective sample size after a stage, as a share of the particles
_MOVES = 8  # Metropolis steps after each resampling
_MOST_STAGES = 200


class Particles(NamedTuple):
    points: Float[Array, "particles size"]
    log_weights: Float[Array, " particles"]  # the weights sum to 1
    log_density: Float[Array, " particles"]


class _Stage(NamedTuple):
    points: Float[Array, "particles size"]
    log_weights: Float[Array, " particles"]
    values: Float[Array, "2 particles"]  # the old and the new log-density
    progress: Float[Array, ""]  # the share of the way from one to the other
    log_mass_ratio: Float[Array, ""]
    number: int


def resample(offset: Real, log_weights: Array, size: int) -> Array:
    """Systematic resampling, with one `offset` in (0, 1)."""
    cumulative = jnp.cumsum(jnp.exp(log_weights))
    chosen = jnp.searchsorted(cumulative, (jnp.arange(size) + offset) / size)
    return jnp.minimum(chosen, len(log_weights) - 1)


def _effective_share(log_weights: Array) -> Array:
    return 1 / jnp.sum(jax.nn.softmax(log_weights) ** 2) / len(log_weights)


def bridge(
    key: PRNGKeyArray, particles: Particles, densities: Callable[[Array], Array], target: Array
) -> tuple[Particles, Array]:
    """Move particles to a new density, and return the log of the ratio of its mass to the old's.

    `densities` gives the old and the new log-density at some points, and `target` is the new one
    at the particles. Where they differ much, it goes by stages through their geometric means.
    """

    def stage(last: _Stage) -> _Stage:
        old, new = last.values
        change = jnp.where(jnp.isfinite(new - old), new - old, -jnp.inf)
        step, final = _tempering_step(last, change)
        log_weights = last.log_weights + step * change
        log_mass = jax.nn.logsumexp(log_weights)
        progress = jnp.where(final, 1.0, jnp.minimum(last.progress + step, 1.0))
        reweighted = (last.points, log_weights - log_mass, last.values)
        stage_key = jax.random.fold_in(key, last.number)

        def rejuvenated() -> tuple[Array, Array, Array]:
            return _rejuvenate(stage_key, *reweighted, densities, progress)

        points, log_weights, values = jax.lax.cond(final, lambda: reweighted, rejuvenated)
        log_mass_ratio = last.log_mass_ratio + log_mass
        return _Stage(points, log_weights, values, progress, log_mass_ratio, last.number + 1)

    values = jnp.stack([particles.log_density, target])
    first = _Stage(particles.points, particles.log_weights, values, jnp.zeros(()), jnp.zeros(()), 0)
    end = jax.lax.while_loop(lambda last: last.progress < 1, stage, first)
    return Particles(end.points, end.log_weights, end.values[1]), end.log_mass_ratio


def _tempering_step(last: _Stage, change: Float[Array, " particles"]) -> tuple[Array, Array]:
    """About the longest step that keeps enough effective particles, and whether it is the last."""

    def keeps_enough(step: Array) -> Array:
        return _effective_share(last.log_weights + step * change) >= _KEPT_SHARE

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        return choose(keeps_enough(jnp.exp(middle)), (middle, high), (low, middle))

    final = keeps_enough(1 - last.progress) | (last.number >= _MOST_STAGES)
    log_bracket = (jnp.full((), -300.0, float), jnp.log1p(-last.progress))

    def by_bisection() -> Array:
        _, high = jax.lax.fori_loop(0, 14, halve, log_bracket)
        return jnp.exp(high)

    return jax.lax.cond(final, lambda: 1 - last.progress, by_bisection), final


def _rejuvenate(
    key: PRNGKeyArray,
    points: Array,
    log_weights: Array,
    values: Array,
    densities: Callable[[Array], Array],
    progress: Array,
) -> tuple[Array, Array, Array]:
    """Resample, then take Metropolis steps: in turn from a fitted Student's t and a random walk."""
    size, dimensions = points.shape
    offset_key, noise_key, uniforms_key = jax.random.split(key, 3)
    chosen = resample(jax.random.uniform(offset_key), log_weights, size)
    points = points[chosen]
    values = values[:, chosen]
    mean = jnp.mean(points, axis=0)
    cloud = Cloud.of(mean, (points - mean).T @ (points - mean) / size)

    def move(
        current: tuple[Array, Array], draw: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        points, values = current
        noise, uniforms, afresh = draw
        proposed, correction = cloud.propose(points, noise, afresh, dimensions**-0.5)
        new = densities(proposed)
        log_odds = (1 - progress) * (new[0] - values[0]) + progress * (new[1] - values[1])
        taken = jnp.log(uniforms) < log_odds + correction
        return (jnp.where(taken[:, None], proposed, points), jnp.where(taken, new, values)), None

    noise = student_noise(noise_key, (_MOVES, size, dimensions))
    uniforms = jax.random.uniform(uniforms_key, (_MOVES, size))
    afresh = jnp.arange(_MOVES) % 2 == 0
    (points, values), _ = jax.lax.scan(move, (points, values), (noise, uniforms, afresh))
    return points, jnp.full(size, -jnp.log(size), float), values
