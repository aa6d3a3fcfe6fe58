"""Sequential Monte Carlo: carrying weighted particles from one density to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.trees import choose
from jaxrel.numerics.proposals import Cloud, student_noise

_KEPT_SHARE = 0.6
_MOVES = 8
_MOST_STAGES = 200


class Particles(NamedTuple):
    points: Array
    log_weights: Array  # they sum to 1
    log_density: Array


class _Stage(NamedTuple):
    points: Float[Array, "particles size"]
    log_weights: Float[Array, " particles"]
    values: Float[Array, "2 particles"]  # the old and the new log-density
    done: Float[Array, ""]  # the share of the way from one to the other
    gain: Float[Array, ""]
    number: int


def resample(offset: Real, log_weights: Array, size: int) -> Array:
    """Systematic resampling, with one `offset` in (0, 1)."""
    chosen = jnp.searchsorted(jnp.cumsum(jnp.exp(log_weights)), (jnp.arange(size) + offset) / size)
    return jnp.minimum(chosen, len(log_weights) - 1)


def _effective_share(log_weights: Array) -> Array:
    return 1 / jnp.sum(jax.nn.softmax(log_weights) ** 2) / len(log_weights)


def bridge(
    key: PRNGKeyArray, particles: Particles, densities: Callable[[Array], Array], target: Array
) -> tuple[Particles, Array]:
    """Move particles to a new density, and return the log of the ratio of the two densities' masses.

    `densities` gives the old and the new log-density at some points, and `target` is the new one at the particles.
    Where they differ much, it goes by stages through their geometric means.
    """

    def stage(last: _Stage) -> _Stage:
        old, new = last.values
        change = jnp.where(jnp.isfinite(new - old), new - old, -jnp.inf)

        def is_gentle(step: Array) -> Array:
            return _effective_share(last.log_weights + step * change) >= _KEPT_SHARE

        def narrow(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            return choose(is_gentle(jnp.exp(middle)), (middle, high), (low, middle))

        final = is_gentle(1 - last.done) | (last.number >= _MOST_STAGES)
        bracket = (jnp.full((), -300.0, float), jnp.log1p(-last.done))
        step = jax.lax.cond(final, lambda: 1 - last.done, lambda: jnp.exp(jax.lax.fori_loop(0, 14, narrow, bracket)[1]))
        log_weights = last.log_weights + step * change
        mass = jax.nn.logsumexp(log_weights)
        done = jnp.where(final, 1.0, jnp.minimum(last.done + step, 1.0))
        kept = (last.points, log_weights - mass, last.values)
        stage_key = jax.random.fold_in(key, last.number)
        points, log_weights, values = jax.lax.cond(
            final, lambda: kept, lambda: _rejuvenate(stage_key, *kept, densities, done)
        )
        return _Stage(points, log_weights, values, done, last.gain + mass, last.number + 1)

    values = jnp.stack([particles.log_density, target])
    first = _Stage(particles.points, particles.log_weights, values, jnp.zeros(()), jnp.zeros(()), 0)
    end = jax.lax.while_loop(lambda last: last.done < 1, stage, first)
    return Particles(end.points, end.log_weights, end.values[1]), end.gain


def _rejuvenate(
    key: PRNGKeyArray,
    points: Array,
    log_weights: Array,
    values: Array,
    densities: Callable[[Array], Array],
    done: Array,
) -> tuple[Array, Array, Array]:
    """Resample, then take Metropolis steps: in turn from a Student's t fitted to the cloud, and a random walk."""
    size, dimensions = points.shape
    offset_key, noise_key, uniforms_key = jax.random.split(key, 3)
    chosen = resample(jax.random.uniform(offset_key), log_weights, size)
    points, values = points[chosen], values[:, chosen]
    mean = jnp.mean(points, axis=0)
    cloud = Cloud.of(mean, (points - mean).T @ (points - mean) / size)

    def move(current: tuple[Array, Array], draw: Any) -> tuple[tuple[Array, Array], None]:
        (points, values), (noise, uniforms, afresh) = current, draw
        proposed, correction = cloud.propose(points, noise, afresh, dimensions**-0.5)
        new = densities(proposed)
        odds = (1 - done) * (new[0] - values[0]) + done * (new[1] - values[1])
        taken = jnp.log(uniforms) < odds + correction
        return (jnp.where(taken[:, None], proposed, points), jnp.where(taken, new, values)), None

    noise, uniforms = (
        student_noise(noise_key, (_MOVES, size, dimensions)),
        jax.random.uniform(uniforms_key, (_MOVES, size)),
    )
    (points, values), _ = jax.lax.scan(move, (points, values), (noise, uniforms, jnp.arange(_MOVES) % 2 == 0))
    return points, jnp.full(size, -jnp.log(size), float), values
