"""The search for the best decision: a scan, then the shared minimiser, for each whole number and multiplier."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.batching import batch_map
from jaxrel.compute.driving import while_loop, xp
from jaxrel.compute.status import Status
from jaxrel.compute.trees import AnyArray, choose, first_match, frozen, nan_to_inf, take
from jaxrel.decisions.corners import inspect_line
from jaxrel.decisions.problem import Problem
from jaxrel.numerics.minimize import Solver, minimize

FEASIBLE = 1e-7
_FLAT = 1e-9  # costs that differ by less than this share lie on one plateau
# Beyond this coordinate the cost changes by many powers of ten between points of the scan. Only its log is gentle.
_REMOTE = 20.0
# The augmented Lagrangian's penalty starts so stiff, and stiffens tenfold a round up to a limit.
_FIRST_STIFFNESS, _GREATEST_STIFFNESS = 100.0, 1e6
_MOST_ROUNDS = 14
_SETTLED = 1e-11
_SLACK_GAIN = 1e-5
# On a slope this mild the penalty is a wall, and Newton's steps stall this near it. That is the optimum.
_MILD_SLOPE, _AT_WALL = 1e-6, 1e-3
Measure: TypeAlias = Callable[[Array], tuple[Array, Array]]


class Found(NamedTuple):
    point: Float[Array, " size"]
    value: Float[Array, ""]
    scale: Float[Array, ""]  # the size of the objective, by which it is divided
    excess: Float[Array, " constraints"]
    multipliers: Float[Array, " constraints"]
    hessian: Float[Array, "size size"]  # of the scaled objective; the identity under constraints
    status: Int[Array, ""]
    kink: Bool[Array, ""] | None = None  # whether it lies on one, where the cost may have any


class _Start(NamedTuple):
    """Where the minimiser sets out, the value near there, and how far it may go."""

    point: Float[Array, " size"]
    value: Array
    constraints: int = 0
    lower: Real = -math.inf
    upper: Real = math.inf


class _Round(NamedTuple):
    found: Found
    stiffness: Array
    number: int
    done: Array


class _PlateauSearch(NamedTuple):
    level: Array  # NaN once there is nothing left to do
    row: Array


def violation(excess: Array) -> Array:
    return nan_to_inf(xp.max(excess, axis=-1, initial=0.0))


def _least(values: Array) -> Array:
    """`argmin` as two plain reductions. Those vectorise; in a batch `argmin` itself would take most of the time."""
    least = nan_to_inf(values.min())  # without a step in between, XLA stores the minimum once for every value
    return xp.min(xp.where(values == least, np.arange(len(values), dtype=np.float32), np.inf)).astype(int)


def _best(values: Array, excess: Array) -> Array:
    """The cheapest feasible candidate, or else the one nearest to being feasible."""
    values = nan_to_inf(values)
    if not excess.shape[-1]:
        return _least(values)
    missed = xp.where(xp.isfinite(values), violation(excess), xp.inf)
    feasible = missed <= FEASIBLE
    return xp.where(feasible.any(), xp.argmin(xp.where(feasible, values, xp.inf)), xp.argmin(missed))


def _off_plateau(line: Float[Array, " scan"], level: Array) -> Array:
    """The index of the scan point at which to start, if the lowest lie on a final plateau.

    It is the deepest dip above the plateau, or else the last point of the slope before it. "Never" is priced apart.
    """
    above = xp.where(line > level, line, -xp.inf)
    dips = xp.where((line > level) & (line < xp.append(above[1:], 0.0)), line, xp.inf)
    last_above = xp.max(xp.where(line > level, np.arange(len(line)), 0))
    return xp.where(dips.min() < xp.inf, _least(dips), last_above)


def _vertex(places: Float[Array, " scan"], line: Float[Array, " scan"], row: Array) -> Array:
    """The foot of a parabola through a scan point and its neighbours, which spares two Newton steps."""
    left = xp.maximum(row - 1, 0)
    right = xp.minimum(row + 1, len(line) - 1)
    back = places[row] - places[left]
    forth = places[right] - places[row]
    fall = (line[left] - line[row]) * forth
    rise = (line[right] - line[row]) * back
    clear_of_plateau = (rise >= 0) & (line[-1] >= 2 * line[right] - line[row])
    shift = xp.where(clear_of_plateau, (fall * forth - rise * back) / (fall + rise) / 2, 0.0)
    return places[row] + xp.nan_to_num(shift, posinf=0.0, neginf=0.0)


def _start(problem: Problem, measure: Measure, may_guess: bool) -> _Start:
    guess = (
        None
        if problem.limits.constrained or problem.limits.downtime
        else problem.policy.closed_form_optimum(problem.belief)
    )
    if guess is not None and may_guess:
        point = xp.clip(problem.main.axis.coordinate(guess), problem.lower, problem.upper)
        return _Start(point, measure(point)[0])
    grid, stride = problem.grid()
    values, excess = batch_map(measure, grid)
    best = _best(values, excess)
    if problem.limits.constrained:
        return _Start(grid[best], values[best], excess.shape[1], *_fences(grid, excess, best))
    line = nan_to_inf(values if stride == 1 else values.reshape(-1, stride)[:, best % stride])
    row = best // stride
    if problem.open_ended:
        level = values[best] + _FLAT * xp.abs(values[best])
        plateau = (line[-2] <= level) & (line[-1] <= level) & xp.isinf(problem.main.high)
        # Under `vmap` a loop is skipped if no scenario needs it, where a `cond` would run both branches. The level
        # is carried, or XLA would lift the body out of the loop.
        row = while_loop(
            lambda search: ~xp.isnan(search.level),
            lambda search: _PlateauSearch(search.level * xp.nan, _off_plateau(line, search.level)),
            _PlateauSearch(xp.where(plateau, level, xp.nan), row),
        ).row
    is_main = np.arange(grid.shape[1]) < problem.main.where.stop
    return _Start(xp.where(is_main, _vertex(grid[::stride, 0], line, row), grid[best]), line[row])


def _fences(grid: Float[Array, "points size"], excess: Array, best: Array) -> tuple[Real, Real]:
    """The nearest infeasible points on either side of a feasible start, where there is one decision.

    An intensity that levels off gives a penalty no slope far out, where an infeasible plateau would hold the search.
    """
    if grid.shape[1] > 1:
        return -xp.inf, xp.inf
    places, outside = grid[:, 0], violation(excess) > FEASIBLE
    outside &= ~outside[best]
    below = xp.max(xp.where(outside & (places < places[best]), places, -xp.inf))
    return below, xp.min(xp.where(outside & (places > places[best]), places, xp.inf))


def search(problem: Problem, measure: Measure, solver: Solver) -> Found:
    measure = frozen(measure)
    lower, upper = frozen((problem.lower + problem.margin, problem.upper - problem.margin))
    upper = xp.maximum(lower, upper)
    start, value, constraints, *fences = _start(problem, measure, may_guess=solver.optimizer is None)
    if constraints:
        lower, upper = xp.maximum(lower, fences[0]), xp.minimum(upper, fences[1])
    scale = xp.where(xp.isfinite(value) & (value != 0), xp.abs(value), 1.0)
    remote = (xp.abs(start[0]) > _REMOTE) & (value > 0)
    inspects = not problem.smooth and solver.polish and problem.main.decision.kind != "count"

    def solve(start: Array, lower: Array, upper: Array) -> Found:
        if constraints:
            found = _constrained(measure, start, lower, upper, scale, constraints, solver)
        else:
            found = _unconstrained(measure, start, lower, upper, scale, remote, solver)
        return _inspected(measure, found, lower, upper) if inspects else found

    if not problem.counts.any():
        return solve(start, lower, upper)

    # Whole numbers are first free to be fractions, then held at each neighbouring whole value.
    roundings = np.zeros((1 + 2 ** int(problem.counts.sum()), len(lower)))
    roundings[1:, problem.counts] = list(itertools.product((-1, 1), repeat=int(problem.counts.sum())))

    def attempt(last: tuple[Array, Array], rounding: AnyArray) -> tuple[tuple[Array, Array], Found]:
        relaxed, hessian = last
        held = rounding != 0
        count = xp.exp(relaxed)
        whole = xp.clip(xp.log(xp.where(rounding < 0, xp.floor(count), xp.ceil(count))), lower, upper)
        whole = xp.where(relaxed >= upper, upper, whole)
        # The main decision follows the floor of the valley to the whole number.
        follow = -xp.sum(xp.where(held, hessian[0] * (whole - relaxed), 0.0)) / hessian[0, 0]
        start = relaxed.at[0].add(xp.where(xp.abs(follow) < 1, follow, 0.0))
        found = solve(start, xp.where(held, whole, lower), xp.where(held, whole, upper))
        return choose(held.any(), last, (found.point, found.hessian)), found

    candidates = take(jax.lax.scan(attempt, (start, xp.eye(len(start))), roundings)[1], slice(1, None))
    return take(candidates, _best(candidates.value, candidates.excess))


def _unconstrained(
    measure: Measure, start: Array, lower: Array, upper: Array, scale: Array, remote: Array, solver: Solver
) -> Found:
    def objective(z: Array) -> Array:
        share = measure(z)[0] / scale
        return xp.where(remote, xp.log(xp.where(remote, share, 1.0)), share)

    found = minimize(objective, start, lower, upper, solver=solver)
    value = scale * xp.where(remote, xp.exp(found.value), found.value)
    none = xp.zeros(0)
    return Found(found.point, value, xp.where(remote, value, scale), none, none, found.hessian, found.status)


def _constrained(
    measure: Measure, start: Array, lower: Array, upper: Array, scale: Array, constraints: int, solver: Solver
) -> Found:
    """The augmented Lagrangian method: a stiffening penalty, shifted each round by the estimated multipliers."""
    start = xp.clip(start, lower, upper)
    feasible_start = violation(measure(start)[1]) <= FEASIBLE

    def one_round(last: _Round) -> _Round:
        before, stiffness = last.found, last.stiffness

        def penalised(z: Array) -> Array:
            value, excess = measure(z)
            push = xp.maximum(excess + before.multipliers / stiffness, 0.0)
            return value / before.scale + stiffness / 2 * xp.sum(push**2)

        inner = minimize(penalised, before.point, lower, upper, solver=solver)
        value, excess = measure(inner.point)
        multipliers = xp.maximum(before.multipliers + stiffness * excess, 0.0)
        settled = xp.max(xp.abs(multipliers - before.multipliers)) / stiffness < _SETTLED
        size = xp.where(value != 0, xp.abs(value), before.scale)
        at_wall = (xp.max(xp.abs(inner.gradient)) < _MILD_SLOPE) & (xp.max(excess) > -_AT_WALL)
        status = xp.where(at_wall & (inner.status == Status.NOT_CONVERGED), Status.CONVERGED, inner.status)
        found = Found(inner.point, value, size, excess, multipliers * before.scale / size, before.hessian, status)
        return _Round(
            found, xp.minimum(10 * stiffness, _GREATEST_STIFFNESS), last.number + 1, settled | ~xp.isfinite(value)
        )

    none = xp.zeros(constraints)
    first = Found(start, scale, scale, none, none, xp.eye(len(start)), xp.zeros((), int))
    first_round = _Round(first, xp.asarray(_FIRST_STIFFNESS), 0, xp.asarray(False))
    found = jax.lax.while_loop(lambda last: ~last.done & (last.number < _MOST_ROUNDS), one_round, first_round).found
    infeasible = (violation(found.excess) > FEASIBLE) & xp.isfinite(found.value)
    return found._replace(
        status=xp.where(infeasible, xp.where(feasible_start, Status.NOT_CONVERGED, Status.INFEASIBLE), found.status)
    )


def _inspected(measure: Measure, found: Found, lower: Array, upper: Array) -> Found:
    """The result once the main decision has been searched again without derivatives."""

    def cost(place: Array) -> Array:
        value, excess = measure(found.point.at[0].set(place))
        return xp.where(violation(excess) <= FEASIBLE, value, xp.inf)

    converged = found.status == Status.CONVERGED
    # On an active constraint the scan would only find the slack in its tolerance.
    pressed = converged & xp.any(found.multipliers > 0)
    seen = inspect_line(cost, found.point[0], converged, lower[0], upper[0])
    moved = seen.moved & ~(pressed & (seen.value > found.value * (1 - _SLACK_GAIN)))
    # With other decisions free, the best place along one of them proves nothing.
    others_free = xp.any(lower[1:] < upper[1:])
    status = first_match(
        [(seen.jump | (moved & others_free), Status.NOT_SMOOTH), (moved, Status.CONVERGED)], found.status
    )
    point = found.point.at[0].set(seen.place)
    better = found._replace(point=point, value=seen.value, excess=measure(point)[1], multipliers=0 * found.multipliers)
    return choose(moved, better, found)._replace(status=status, kink=seen.kink)
