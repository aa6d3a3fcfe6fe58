"""Expected failures for any repair effect, by a smooth estimator.

Counting simulated failures gives a staircase in the age, whose minimum jumps about. Here every path is forced to fail
again before the age, and carries the probability of doing so as a weight. The sum of the weights is smooth.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxrel.base.arrays import Scalar
from jaxrel.compute.loops import bounded_loop
from jaxrel.compute.trees import choose, frozen
from jaxrel.models.dynamics.dynamics import SIXTEENTHS, Dynamics
from jaxrel.models.dynamics.stepping import NEGLIGIBLE, failure_chance, forced_step, open_uniforms
from jaxrel.models.state import UnitState

_PATHS = 1024
_BLOCK = 16  # failures
_BLOCKS = 16
# After so many blocks, and with so many failures still to come, the blocks that are left would change little.
_FEWEST_BLOCKS = 4
_HOPELESSLY_MANY = 2000
_MOST_FAILURES_AHEAD = 2**14
_SPENT = 1e-9  # a path of less weight adds nothing that matters


@functools.cache
def _uniforms(rough: bool) -> Float[np.ndarray, "blocks failures paths"]:
    """Fixed quasi-random numbers. The rough set has others, and fewer blocks, so that both errors show."""
    from scipy.stats import qmc

    points = qmc.Sobol(_BLOCK * (_BLOCKS // 2 if rough else _BLOCKS), seed=int(rough)).random(_PATHS)
    return np.clip(points, 1e-9, 1 - 1e-9).T.reshape(-1, _BLOCK, _PATHS)


class _Paths(NamedTuple):
    units: UnitState
    weights: Float[Array, " paths"]
    counted: Array  # the discounted failures so far
    forced: Array
    more: Array  # an estimate of the failures after those


def failures(dynamics: Dynamics, factor: Scalar, age: Scalar, discount: Scalar, rough: bool) -> Array:
    def fail_again(unit: UnitState, weight: Array, uniform: Array) -> tuple[UnitState, Array]:
        wait = jnp.where(weight > NEGLIGIBLE, age - unit.age, 0.0)
        step = forced_step(dynamics, unit, wait, jnp.stack([uniform, uniform]), age)
        return step.unit, weight * step.chance

    def one_failure(paths: _Paths, uniforms: Array) -> tuple[_Paths, None]:
        units, weights = jax.vmap(fail_again)(paths.units, paths.weights, uniforms)
        counted = paths.counted + jnp.mean(weights * jnp.exp(-discount * units.age))
        return paths._replace(units=units, weights=weights, counted=counted), None

    def block(before: _Paths, index: Array) -> _Paths:
        paths = jax.lax.scan(one_failure, before, jnp.asarray(_uniforms(rough))[index])[0]
        # Later failures continue the power law that this block followed.
        share = paths.weights / jnp.maximum(jnp.sum(paths.weights), 1e-100)

        def mean_log(ages: Array) -> Array:
            return share @ jnp.log(jnp.where((paths.weights > 0) & (ages > 0), ages / age, 1.0))

        reached = mean_log(paths.units.age)
        forced = before.forced + _BLOCK
        growth = jnp.log(forced / jnp.maximum(before.forced, 1)) / jnp.maximum(
            reached - mean_log(before.units.age), 1e-3
        )
        more = jnp.mean(paths.weights) * forced * jnp.expm1(jnp.minimum(-growth * reached, 600.0))
        more *= jnp.exp(-discount * age * (1 + jnp.exp(reached)) / 2)
        return choose(going(before), paths._replace(forced=forced, more=more), before)

    def going(paths: _Paths) -> Array:
        worthwhile = (paths.forced < _FEWEST_BLOCKS * _BLOCK) | (paths.more < _HOPELESSLY_MANY)
        return (paths.weights.max() > NEGLIGIBLE) & worthwhile

    fresh = jax.vmap(lambda _: dynamics.new_unit(factor))(jnp.zeros(_PATHS))
    zero = jnp.zeros(())
    paths = bounded_loop(going, block, _Paths(fresh, jnp.ones(_PATHS), zero, zero, zero), len(_uniforms(rough)))
    return paths.counted + paths.more


def curve(dynamics: Dynamics, factor: Scalar, age: Scalar) -> Float[Array, " sixteenths"]:
    """From three ages, by a parabola in the logarithms."""
    shares = np.array([5, 9, 16]) / 16
    counts = jax.lax.map(lambda share: failures(dynamics, factor, share * age, 0.0, True), shares)
    weights = np.vander(np.log(SIXTEENTHS / 16), 3) @ np.linalg.inv(np.vander(np.log(shares), 3))
    return jnp.exp(weights @ jnp.log(jnp.maximum(counts, jnp.finfo(float).tiny)))


class _Ahead(NamedTuple):
    unit: UnitState
    elapsed: Array
    weight: Array
    counted: Float[Array, " gaps"]


def ahead(
    key: PRNGKeyArray, dynamics: Dynamics, units: UnitState, gaps: Float[Array, "units gaps"], paths: int
) -> Array:
    """The failures of each unit within each of its gaps; infinite if its paths outrun the limit on their length."""
    span = frozen(jnp.where(jnp.max(gaps) > 0, jnp.max(gaps), 1.0))

    def fail_again(path: _Ahead, gaps: Array, uniforms: Array) -> _Ahead:
        waits = jnp.where(path.weight > _SPENT, gaps - path.elapsed, 0.0)
        chances = jax.vmap(lambda wait: failure_chance(dynamics, path.unit, wait))(jnp.where(waits > 0, waits, span))
        step = forced_step(dynamics, path.unit, jnp.max(waits), uniforms, span)
        counted = path.counted + path.weight * jnp.where(waits > 0, chances, 0.0)
        return _Ahead(step.unit, path.elapsed + step.gap, path.weight * step.chance, counted)

    def step(walk: _Ahead, index: Array) -> _Ahead:
        uniforms = open_uniforms(jax.random.fold_in(key, index), (len(walk.weight), 1))
        return jax.vmap(fail_again)(walk, gaps_by_path, jnp.tile(uniforms, 2))

    starts, gaps_by_path = jax.tree.map(lambda leaf: jnp.repeat(leaf, paths, axis=0), (units, gaps))
    size = len(gaps_by_path)
    first = _Ahead(starts, jnp.zeros(size), jnp.ones(size), jnp.zeros_like(gaps_by_path))
    end = bounded_loop(lambda walk: walk.weight > _SPENT, step, first, _MOST_FAILURES_AHEAD)
    counted = jnp.where(end.weight[:, None] > _SPENT, jnp.inf, end.counted)
    return counted.reshape(len(gaps), paths, -1).mean(axis=1)
