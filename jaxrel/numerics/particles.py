"""Sequential Monte Carlo: carrying weighted particles from one density to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxrel.numerics.proposals import Cloud, student_noise
from jaxrel.numerics.trees import choose

_KEPT_SHARE = 0.6
_MOVES = 8
_MOST_STAGES = 200


class Particles(NamedTuple):
    points: Array
    log_weights: Array  # they sum to 1
    log_density: Array


def resample(offset: Any, log_weights: Array, size: int) -> Array:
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

    def stage(state: Any) -> Any:
        points, log_weights, values, done, gain, count = state
        change = jnp.where(jnp.isfinite(values[1] - values[0]), values[1] - values[0], -jnp.inf)

        def narrow(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            fine = _effective_share(log_weights + jnp.exp(middle) * change) >= _KEPT_SHARE
            return choose(fine, (middle, bracket[1]), (bracket[0], middle))

        last = (_effective_share(log_weights + (1 - done) * change) >= _KEPT_SHARE) | (count >= _MOST_STAGES)
        bracket = (jnp.full((), -300.0, float), jnp.log1p(-done))
        step = jax.lax.cond(last, lambda: 1 - done, lambda: jnp.exp(jax.lax.fori_loop(0, 14, narrow, bracket)[1]))
        log_weights += step * change
        mass = jax.nn.logsumexp(log_weights)
        done, kept = jnp.where(last, 1.0, jnp.minimum(done + step, 1.0)), (points, log_weights - mass, values)
        moved = jax.lax.cond(
            last, lambda: kept, lambda: _rejuvenate(jax.random.fold_in(key, count), *kept, densities, done)
        )
        return *moved, done, gain + mass, count + 1

    first = (*particles[:2], jnp.stack([particles.log_density, target]), jnp.zeros(()), jnp.zeros(()), 0)
    points, log_weights, values, _, gain, _ = jax.lax.while_loop(lambda state: state[3] < 1, stage, first)
    return Particles(points, log_weights, values[1]), gain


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
    offset_key, noise_key, luck_key = jax.random.split(key, 3)
    chosen = resample(jax.random.uniform(offset_key), log_weights, size)
    points, values = points[chosen], values[:, chosen]
    mean = jnp.mean(points, axis=0)
    cloud = Cloud.of(mean, (points - mean).T @ (points - mean) / size)

    def move(current: tuple[Array, Array], draw: Any) -> tuple[tuple[Array, Array], None]:
        (points, values), (noise, luck, afresh) = current, draw
        proposed, handicap = cloud.propose(points, noise, afresh, dimensions**-0.5)
        new = densities(proposed)
        odds = (1 - done) * (new[0] - values[0]) + done * (new[1] - values[1])
        taken = jnp.log(luck) < odds + handicap
        return (jnp.where(taken[:, None], proposed, points), jnp.where(taken, new, values)), None

    noise, luck = student_noise(noise_key, (_MOVES, size, dimensions)), jax.random.uniform(luck_key, (_MOVES, size))
    (points, values), _ = jax.lax.scan(move, (points, values), (noise, luck, jnp.arange(_MOVES) % 2 == 0))
    return points, jnp.full(size, -jnp.log(size), float), values
