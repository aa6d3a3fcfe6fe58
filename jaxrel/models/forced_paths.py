"""Expected failures for any repair effect, by a smooth estimator on fixed quasi-random numbers.

Counting simulated failures gives a staircase in the age, whose minimum jumps about. Here every path is forced to fail
again before the age, and carries the probability of doing so as a weight. The sum of the weights is smooth.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.models.process import Process
from jaxrel.models.wear import Wear, after, hazard, new_unit, waiting_time

_PATHS = 512
_FAILURES = 64


@functools.cache
def _uniforms(rough: bool) -> np.ndarray:
    """The rough set has other numbers and fewer failures, so that both sources of error show."""
    from scipy.stats import qmc

    points = qmc.Sobol(_FAILURES * 3 // 4 if rough else _FAILURES, seed=int(rough)).random(_PATHS)
    return np.clip(points, 1e-9, 1 - 1e-9)


def failures(process: Process, age: Real, discount: Real, rough: bool) -> Array:
    multiplier = process._multiplier()

    def path(uniforms: Array) -> tuple[Array, Array, Array]:
        def step(state: tuple[Wear, Array], uniform: Array) -> tuple[tuple[Wear, Array], tuple[Array, Array]]:
            wear, weight = state
            left = age - wear.age
            # A path with no weight left stands still, at a point where every derivative is finite.
            alive = (weight > 1e-14) & (left > 1e-9 * age)
            chance = -jnp.expm1(-multiplier * hazard(process, wear, jnp.where(alive, left, age)))
            alive &= chance > 1e-14
            gap = waiting_time(process, wear, -jnp.log1p(-uniform * jnp.where(alive, chance, 0.5)) / multiplier)
            moved = after(process, process.repair, wear.aged(jnp.where(alive, jnp.minimum(gap, left), age)))
            wear = jax.tree.map(lambda new, old: jnp.where(alive, new, old), moved, wear)
            weight = jnp.where(alive, weight * chance, 0.0)
            return (wear, weight), (weight * jnp.exp(-discount * wear.age), wear.age)

        (_, weight), (worth, ages) = jax.lax.scan(step, (new_unit(process), jnp.ones(())), uniforms)
        return jnp.sum(worth), weight, jnp.where(weight > 0, ages, age)

    counts, weights, ages = jax.vmap(path)(_uniforms(rough))
    # Failures after the last forced one continue the power law that the second half of the paths follows.
    forced = ages.shape[1]
    share = weights / jnp.maximum(jnp.sum(weights), 1e-100)
    growth = np.log(2) / jnp.maximum(share @ jnp.log(ages[:, -1] / ages[:, forced // 2 - 1]), 0.02)
    last = jnp.exp(share @ jnp.log(ages[:, -1] / age)) * age
    more = forced * jnp.expm1(jnp.minimum(growth * jnp.log(age / last), 600.0))
    return jnp.mean(counts) + jnp.mean(weights) * more * jnp.exp(-discount * (last + age) / 2)
