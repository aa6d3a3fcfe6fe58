"""The search for the best decision: a scan, then the shared minimiser, for each whole number and multiplier."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.minimize import Optimizer, minimize
from jaxrel.numerics.status import Status
from jaxrel.numerics.trees import choose, frozen, nan_to_inf, take
from jaxrel.policies.problem import Problem

FEASIBLE = 1e-7
_FLAT = 1e-9
Measure = Callable[[Array], tuple[Array, Array]]


class Found(NamedTuple):
    point: Array
    value: Array
    scale: Array  # the size of the objective, by which it is divided
    excess: Array
    multipliers: Array
    hessian: Array  # of the scaled objective; the identity under constraints
    status: Any


def violation(excess: Array) -> Array:
    return nan_to_inf(jnp.max(excess, axis=-1, initial=0.0))


def _least(values: Array) -> Array:
    """`argmin` as two plain reductions. Those vectorise; in a batch `argmin` itself would take most of the time."""
    least = nan_to_inf(values.min())  # without a step in between, XLA stores the minimum once for every value
    return jnp.min(jnp.where(values == least, np.arange(len(values), dtype=np.float32), np.inf)).astype(int)


def _best(values: Array, excess: Array) -> Array:
    """The cheapest feasible candidate, or else the one nearest to being feasible."""
    values = nan_to_inf(values)
    if not excess.shape[-1]:
        return _least(values)
    missed = jnp.where(jnp.isfinite(values), violation(excess), jnp.inf)
    feasible = missed <= FEASIBLE
    return jnp.where(feasible.any(), jnp.argmin(jnp.where(feasible, values, jnp.inf)), jnp.argmin(missed))


def _off_plateau(line: Array, level: Array) -> Array:
    """No dip shows from a plateau, and "never" is priced apart. So take the deepest dip, or else the slope before."""
    above = jnp.where(line > level, line, -jnp.inf)
    dip = jnp.where((line > level) & (line < jnp.append(above[1:], 0.0)), line, jnp.inf)
    return jnp.where(dip.min() < jnp.inf, _least(dip), jnp.max(jnp.where(line > level, np.arange(len(line)), 0)))


def _start(problem: Problem, grid: Array, values: Array, best: Array) -> tuple[Array, Array]:
    """Where the minimiser sets out, and the value near there. It is the `best` point, but for the main decision."""
    stride = problem.stride
    line = nan_to_inf(values if stride == 1 else values.reshape(-1, stride)[:, best % stride])
    places, row = grid[::stride, 0], best // stride
    if problem.open_ended:
        level = values[best] + _FLAT * jnp.abs(values[best])
        plateau = (line[-2] <= level) & (line[-1] <= level) & jnp.isinf(problem.main.high)
        # Under `vmap` a loop is skipped if no scenario needs it, where a `cond` would run both branches. The level
        # is carried, or XLA would lift the body out of the loop.
        state = (jnp.where(plateau, level, jnp.nan), row)
        row = jax.lax.while_loop(lambda s: s[0] == s[0], lambda s: (s[0] * jnp.nan, _off_plateau(line, s[0])), state)[1]
    # The foot of a parabola through the neighbours spares two Newton steps, unless it may lie on a plateau.
    left, right = jnp.maximum(row - 1, 0), jnp.minimum(row + 1, len(line) - 1)
    back, forth = places[row] - places[left], places[right] - places[row]
    fall, rise = (line[left] - line[row]) * forth, (line[right] - line[row]) * back
    shift = jnp.where(
        (rise >= 0) & (line[-1] >= 2 * line[right] - line[row]), (fall * forth - rise * back) / (fall + rise) / 2, 0.0
    )
    place = places[row] + jnp.nan_to_num(shift, posinf=0.0, neginf=0.0)
    return jnp.where(np.arange(grid.shape[1]) < problem.main.where.stop, place, grid[best]), line[row]


def search(problem: Problem, measure: Measure, optimizer: Optimizer) -> Found:
    measure = frozen(measure)
    lower, upper = frozen((problem.lower + problem.margin, problem.upper - problem.margin))
    upper = jnp.maximum(lower, upper)
    grid = problem.grid()
    values, excess = batch_map(measure, grid)
    first = _best(values, excess)
    start, value = (grid[first], values[first]) if problem.constrained else _start(problem, grid, values, first)
    scale = jnp.where(jnp.isfinite(value) & (value != 0), jnp.abs(value), 1.0)
    # Far out, the cost changes by many powers of ten between points of the grid, and only its logarithm is gentle.
    remote = (jnp.abs(start[0]) > 20) & (value > 0)

    def solve(start: Array, lower: Array, upper: Array) -> Found:
        if problem.constrained:
            return _constrained(measure, start, lower, upper, scale, excess.shape[1], optimizer)

        def objective(z: Array) -> Array:
            share = measure(z)[0] / scale
            return jnp.where(remote, jnp.log(jnp.where(remote, share, 1.0)), share)

        found, none = minimize(objective, start, lower, upper, optimizer=optimizer), jnp.zeros(0)
        value = scale * jnp.where(remote, jnp.exp(found.value), found.value)
        return Found(found.point, value, jnp.where(remote, value, scale), none, none, found.hessian, found.status)

    if not problem.counts.any():
        return solve(start, lower, upper)

    # Whole numbers are first free to be fractions, then held at each neighbouring whole value.
    roundings = np.zeros((1 + 2 ** int(problem.counts.sum()), len(lower)))
    roundings[1:, problem.counts] = list(itertools.product((-1, 1), repeat=int(problem.counts.sum())))

    def attempt(last: tuple[Array, Array], rounding: Any) -> tuple[tuple[Array, Array], Found]:
        (relaxed, hessian), held = last, rounding != 0
        count = jnp.exp(relaxed)
        whole = jnp.clip(jnp.log(jnp.where(rounding < 0, jnp.floor(count), jnp.ceil(count))), lower, upper)
        whole = jnp.where(relaxed >= upper, upper, whole)
        # The main decision follows the floor of the valley to the whole number.
        follow = -jnp.sum(jnp.where(held, hessian[0] * (whole - relaxed), 0.0)) / hessian[0, 0]
        start = relaxed.at[0].add(jnp.where(jnp.abs(follow) < 1, follow, 0.0))
        found = solve(start, jnp.where(held, whole, lower), jnp.where(held, whole, upper))
        return choose(held.any(), last, (found.point, found.hessian)), found

    candidates = take(jax.lax.scan(attempt, (start, jnp.eye(len(start))), roundings)[1], slice(1, None))
    return take(candidates, _best(candidates.value, candidates.excess))


def _constrained(
    measure: Measure, start: Array, lower: Array, upper: Array, scale: Array, size: int, optimizer: Optimizer
) -> Found:
    """The augmented Lagrangian method: a stiffening penalty, shifted each round by the estimated multipliers."""

    def one_round(state: Any) -> Any:
        last, stiffness, rounds, _ = state

        def penalised(z: Array) -> Array:
            value, excess = measure(z)
            push = jnp.maximum(excess + last.multipliers / stiffness, 0.0)
            return value / last.scale + stiffness / 2 * jnp.sum(push**2)

        inner = minimize(penalised, last.point, lower, upper, optimizer=optimizer)
        value, excess = measure(inner.point)
        multipliers = jnp.maximum(last.multipliers + stiffness * excess, 0.0)
        settled = jnp.max(jnp.abs(multipliers - last.multipliers)) / stiffness < 1e-11
        size = jnp.where(value != 0, jnp.abs(value), last.scale)
        found = Found(inner.point, value, size, excess, multipliers * last.scale / size, last.hessian, inner.status)
        return found, jnp.minimum(10 * stiffness, 1e6), rounds + 1, settled | ~jnp.isfinite(value)

    none = jnp.zeros(size)
    first = Found(jnp.clip(start, lower, upper), scale, scale, none, none, jnp.eye(len(start)), jnp.zeros((), int))
    state = (first, jnp.asarray(100.0), 0, jnp.asarray(False))
    found = jax.lax.while_loop(lambda state: ~state[3] & (state[2] < 14), one_round, state)[0]
    infeasible = (violation(found.excess) > FEASIBLE) & jnp.isfinite(found.value)
    return choose(infeasible, found._replace(status=Status.INFEASIBLE), found)
