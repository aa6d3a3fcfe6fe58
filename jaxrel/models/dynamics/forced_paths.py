"""Expected failures for any repair effect, by a smooth estimator.

Counting simulated failures gives a staircase in the age, whose minimum jumps about. Here every path
is forced to fail again before the age, and carries the probability of doing so as a weight. The sum
of the weights is smooth.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Scalar
from jaxrel.compute.loops import bounded_loop
from jaxrel.compute.trees import choose, frozen
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.questions import GRID_FRACTIONS, Times, UnitsInService
from jaxrel.models.dynamics.stepping import (
    NEGLIGIBLE,
    Step,
    failure_chance,
    forced_step,
    open_uniforms,
)
from jaxrel.models.dynamics.walker import Path, Walker, copies, drawn_by
from jaxrel.models.intensities.intensity import from_zero

_PATHS = 1024
_BLOCK = 16  # failures
_BLOCKS = 16
# After so many blocks, with so many failures still to come, further blocks would change little.
_FEWEST_BLOCKS = 4
_HOPELESSLY_MANY = 2000
_MOST_FAILURES_AHEAD = 2**14
_SOLVED_FRACTIONS = np.array([5, 9, 16]) / 16
_SPENT = 1e-9  # a path of less weight adds nothing that matters


@functools.cache
def _uniforms(coarse: bool) -> Float[np.ndarray, "blocks failures paths"]:
    """Fixed quasi-random numbers. The coarse set differs and is shorter, to show both errors."""
    from scipy.stats import qmc

    blocks = _BLOCKS // 2 if coarse else _BLOCKS
    points = qmc.Sobol(_BLOCK * blocks, seed=int(coarse)).random(_PATHS)
    return np.clip(points, 1e-9, 1 - 1e-9).T.reshape(-1, _BLOCK, _PATHS)


class _Count(NamedTuple):
    """The paths of new units, whose records are their discounted failures so far."""

    paths: Path[Array]
    forced: Float[Array, ""]  # the failures that each has been made to have
    more: Float[Array, ""]  # an estimate of the failures after those


def _failures(
    dynamics: Dynamics, factor: Scalar, age: Scalar, discount: Scalar, coarse: bool
) -> Array:
    def wait(path: Path[Array]) -> Array:
        return jnp.where(path.weight > NEGLIGIBLE, age - path.time, 0.0)

    def record(before: Path[Array], step: Step, after: Path[Array]) -> Path[Array]:
        worth = after.weight * jnp.exp(-discount * after.time)
        return after._replace(record=before.record + worth)

    def going(count: _Count) -> Array:
        worthwhile = (count.forced < _FEWEST_BLOCKS * _BLOCK) | (count.more < _HOPELESSLY_MANY)
        return (count.paths.weight.max() > NEGLIGIBLE) & worthwhile

    def block(before: _Count, index: Array) -> _Count:
        uniforms = jnp.asarray(_uniforms(coarse))[index]
        paths, _ = walker.walk_through(before.paths, jnp.stack([uniforms, uniforms], axis=-1))
        more = _later_failures(before, paths, age, discount)
        return choose(going(before), _Count(paths, before.forced + _BLOCK, more), before)

    walker = Walker(drawn_by(forced_step, dynamics, age), wait, record)
    zero = jnp.zeros(())
    first = _Count(copies(Path.of(dynamics.new_unit(factor), zero), _PATHS), zero, zero)
    count = bounded_loop(going, block, first, len(_uniforms(coarse)))
    return jnp.mean(count.paths.record) + count.more


def _later_failures(before: _Count, paths: Path[Array], age: Scalar, discount: Scalar) -> Array:
    """The failures still to come, if they continue the power law that the last block followed."""
    shares = paths.weight / jnp.maximum(jnp.sum(paths.weight), 1e-100)

    def mean_log_age(times: Array) -> Array:
        return shares @ jnp.log(jnp.where((paths.weight > 0) & (times > 0), times / age, 1.0))

    reached = mean_log_age(paths.time)
    advance = jnp.maximum(reached - mean_log_age(before.paths.time), 1e-3)
    forced = before.forced + _BLOCK
    power = jnp.log(forced / jnp.maximum(before.forced, 1)) / advance
    more = jnp.mean(paths.weight) * forced * jnp.expm1(jnp.minimum(-power * reached, 600.0))
    midway = age * (1 + jnp.exp(reached)) / 2
    return more * jnp.exp(-discount * midway)


def of_new(dynamics: Dynamics, factor: Scalar, times: Times) -> Array:
    """The failures of a new unit. A grid comes from three ages, by a parabola in the logarithms."""

    def count(age: Scalar) -> Array:
        return _failures(dynamics, factor, age, times.discount_rate, times.coarse)

    if not times.on_grid:
        return count(times.ends)
    counts = jax.lax.map(count, times.ends * _SOLVED_FRACTIONS)
    to_parabola = np.linalg.inv(np.vander(np.log(_SOLVED_FRACTIONS), 3))
    weights = np.vander(np.log(GRID_FRACTIONS), 3) @ to_parabola
    return jnp.exp(weights @ jnp.log(jnp.maximum(counts, jnp.finfo(float).tiny)))


class _Ahead(NamedTuple):
    gaps: Float[Array, " gaps"]
    failures: Float[Array, " gaps"]  # expected within each, so far


def in_service(
    dynamics: Dynamics, state: UnitsInService, gaps: Float[Array, "units gaps"]
) -> Float[Array, "units gaps"]:
    """The failures of each unit within each of its gaps; infinite if too many to follow."""
    units, key, paths = state
    span = frozen(jnp.where(jnp.max(gaps) > 0, jnp.max(gaps), 1.0))

    def going(path: Path[_Ahead]) -> Array:
        return path.weight > _SPENT

    def waits(path: Path[_Ahead]) -> Float[Array, " gaps"]:
        return jnp.where(going(path), path.record.gaps - path.time, 0.0)

    def record(before: Path[_Ahead], step: Step, after: Path[_Ahead]) -> Path[_Ahead]:
        def chance_within(wait: Array) -> Array:
            return from_zero(lambda wait: failure_chance(dynamics, before.unit, wait), wait, span)

        chances = jax.vmap(chance_within)(jnp.maximum(waits(before), 0.0))
        failures = before.record.failures + before.weight * chances
        return after._replace(record=before.record._replace(failures=failures))

    def uniforms_of_step(index: Array) -> Float[Array, "paths 2"]:
        return jnp.tile(open_uniforms(jax.random.fold_in(key, index), (len(gaps) * paths, 1)), 2)

    starts = jax.vmap(Path.of)(units, _Ahead(gaps, jnp.zeros_like(gaps)))
    starts = jax.tree.map(lambda leaf: jnp.repeat(leaf, paths, axis=0), starts)
    walker = Walker(drawn_by(forced_step, dynamics, span), lambda path: waits(path).max(), record)
    ends = walker.walk_while(going, starts, uniforms_of_step, _MOST_FAILURES_AHEAD)
    failures = jnp.where(going(ends)[:, None], jnp.inf, ends.record.failures)
    return failures.reshape(len(gaps), paths, -1).mean(axis=1)
