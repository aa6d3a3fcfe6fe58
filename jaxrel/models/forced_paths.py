"""Expected failures for any repair effect, by a smooth estimator on fixed quasi-random numbers.

Counting simulated failures gives a staircase in the age, whose minimum jumps about. Here every path is forced to fail
again before the age, and carries the probability of doing so as a weight. The sum of the weights is smooth.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.process import Process
from jaxrel.models.wear import Wear, after, hazard, new_unit, waiting_time
from jaxrel.numerics.trees import choose

_PATHS = 1024
_BLOCK, _BLOCKS = 16, 16


@functools.cache
def _uniforms(rough: bool) -> np.ndarray:
    """By block, failure and path. The rough set has other numbers and fewer blocks, so that both errors show."""
    from scipy.stats import qmc

    points = qmc.Sobol(_BLOCK * (_BLOCKS // 2 if rough else _BLOCKS), seed=int(rough)).random(_PATHS)
    return np.clip(points, 1e-9, 1 - 1e-9).T.reshape(-1, _BLOCK, _PATHS)


class _Paths(NamedTuple):
    wear: Wear
    weights: Array
    counted: Array  # the discounted failures so far
    forced: Array
    more: Array  # an estimate of the failures after those


def failures(process: Process, age: Real, discount: Real, rough: bool) -> Array:
    multiplier = process._multiplier()

    def fail_again(wear: Wear, weight: Array, uniform: Array) -> tuple[Wear, Array]:
        left = age - wear.age
        # A path with no weight left stands still, at a point where every derivative is finite.
        alive = (weight > 1e-14) & (left > 1e-9 * age)
        chance = -jnp.expm1(-multiplier * hazard(process, wear, jnp.where(alive, left, age)))
        alive &= chance > 1e-14
        gap = waiting_time(process, wear, -jnp.log1p(-uniform * jnp.where(alive, chance, 0.5)) / multiplier)
        moved = after(process, process.repair, wear.aged(jnp.where(alive, jnp.minimum(gap, left), age)))
        return choose(alive, moved, wear), jnp.where(alive, weight * chance, 0.0)

    def step(state: tuple[Wear, Array], uniforms: Array) -> tuple[tuple[Wear, Array], Array]:
        wear, weights = jax.vmap(fail_again)(*state, uniforms)
        return (wear, weights), jnp.mean(weights * jnp.exp(-discount * wear.age))

    def block(paths: _Paths, uniforms: Array) -> _Paths:
        (wear, weights), worth = jax.lax.scan(step, paths[:2], uniforms)
        # Later failures continue the power law that this block followed.
        share, forced = weights / jnp.maximum(jnp.sum(weights), 1e-100), paths.forced + _BLOCK
        before, last = (
            share @ jnp.log(jnp.where((weights > 0) & (a > 0), a / age, 1.0)) for a in (paths.wear.age, wear.age)
        )
        growth = jnp.log(forced / jnp.maximum(paths.forced, 1)) / jnp.maximum(last - before, 1e-3)
        more = jnp.mean(weights) * forced * jnp.expm1(jnp.minimum(-growth * last, 600.0))
        more *= jnp.exp(-discount * age * (1 + jnp.exp(last)) / 2)
        return _Paths(wear, weights, paths.counted + jnp.sum(worth), forced, more)

    def advance(paths: _Paths, uniforms: Real) -> tuple[_Paths, None]:
        # Stop when no path has weight, or when the blocks that are left would be a drop in the ocean.
        go_on = (paths.weights.max() > 1e-14) & ((paths.forced < 4 * _BLOCK) | (paths.more < 2000))
        return jax.lax.cond(go_on, block, lambda paths, _: paths, paths, uniforms), None

    fresh = jax.vmap(lambda _: new_unit(process))(jnp.zeros(_PATHS))
    paths, _ = jax.lax.scan(advance, _Paths(fresh, jnp.ones(_PATHS), *jnp.zeros(3)), _uniforms(rough))
    return paths.counted + paths.more
