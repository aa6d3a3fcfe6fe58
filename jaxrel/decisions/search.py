"""The search for the best decision: a scan, then the minimiser for each count and multiplier."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.batching import batch_map
from jaxrel.compute.driving import host_drives, while_loop, xp
from jaxrel.compute.status import Status
from jaxrel.compute.trees import AnyArray, choose, first_match, frozen, nan_to_inf, take
from jaxrel.decisions.corners import inspect_line
from jaxrel.decisions.cost_model import has_closed_form
from jaxrel.decisions.problem import Problem
from jaxrel.numerics.minimize import COARSE_TOLERANCE, Solver, minimize
from jaxrel.numerics.objectives import Roughly

FEASIBLE = 1e-7  # the excess over a constraint that is tolerated
_FLAT = 1e-9  # costs that differ by less than this share lie on one plateau
# Beyond this coordinate the cost changes by many powers of ten between points of the scan, so its
# logarithm is minimised.
_REMOTE = 20.0
# The augmented Lagrangian's penalty starts so stiff, and stiffens tenfold a round up to a limit.
_FIRST_STIFFNESS = 100.0
_GREATEST_STIFFNESS = 1e6
_MOST_ROUNDS = 14
_SETTLED = 1e-11  # a change in the multipliers, over the stiffness, that ends the rounds
_SLACK_GAIN = 1e-5  # the share of the cost that a constraint's tolerance could save
# On a slope this mild the penalty is a wall. Newton's steps stall this near it, at the optimum.
_MILD_SLOPE = 1e-6
_AT_WALL = 1e-3

# From coordinates to the objective and the excess over each constraint.
Measure: TypeAlias = Callable[[Array], tuple[Array, Array]]


class Found(NamedTuple):
    """Where a search ended."""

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
    """`argmin` by two reductions, which vectorise. In a batch `argmin` itself is very slow."""
    # Without a step in between, XLA stores the minimum once for every value.
    least = nan_to_inf(values.min())
    indices = np.arange(len(values), dtype=np.float32)
    return xp.min(xp.where(values == least, indices, np.inf)).astype(int)


def _best(values: Array, excess: Array) -> Array:
    """The cheapest feasible candidate, or else the one nearest to being feasible."""
    values = nan_to_inf(values)
    if not excess.shape[-1]:
        return _least(values)
    missed = xp.where(xp.isfinite(values), violation(excess), xp.inf)
    feasible = missed <= FEASIBLE
    cheapest = xp.argmin(xp.where(feasible, values, xp.inf))
    return xp.where(feasible.any(), cheapest, xp.argmin(missed))


def _off_plateau(line: Float[Array, " scan"], level: Array) -> Array:
    """The index of the scan point at which to start, if the lowest lie on a final plateau.

    It is the deepest dip above the plateau, or else the last point of the slope before it. "Never"
    is priced apart.
    """
    above = xp.where(line > level, line, -xp.inf)
    dips = xp.where((line > level) & (line < xp.append(above[1:], 0.0)), line, xp.inf)
    last_above = xp.max(xp.where(line > level, np.arange(len(line)), 0))
    return xp.where(dips.min() < xp.inf, _least(dips), last_above)


def _vertex(places: Float[Array, " scan"], line: Float[Array, " scan"], row: Array) -> Array:
    """The foot of a parabola through a scan point and its neighbours. It saves two steps."""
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
    plain = not (problem.limits.constrained or problem.limits.downtime)
    if plain and may_guess and has_closed_form(problem.belief, problem.policy):
        known = problem.policy.closed_form_optimum(problem.belief.model)
        point = xp.clip(problem.main.axis.coordinate(known.value), problem.lower, problem.upper)
        return _Start(point, measure(point)[0])
    if (trials := problem.policy.first_trials(frozen(problem.belief))) is not None:
        places = [each.axis.coordinate(trials[name]) for name, each in problem.variables.items()]
        points = xp.clip(xp.stack(places, axis=1), problem.lower, problem.upper)
        values, excess = batch_map(measure, points)
        best = _best(values, excess)
        return _Start(points[best], values[best], excess.shape[1])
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
        # Under `vmap` a loop is skipped if no scenario needs it, where a `cond` would run both
        # branches. The level is carried, or XLA would lift the body out of the loop.
        row = while_loop(
            lambda search: ~xp.isnan(search.level),
            lambda search: _PlateauSearch(search.level * xp.nan, _off_plateau(line, search.level)),
            _PlateauSearch(xp.where(plateau, level, xp.nan), row),
        ).row
    is_main = np.arange(grid.shape[1]) < problem.main.where.stop
    return _Start(xp.where(is_main, _vertex(grid[::stride, 0], line, row), grid[best]), line[row])


def _fences(grid: Float[Array, "points size"], excess: Array, best: Array) -> tuple[Real, Real]:
    """The nearest infeasible points on either side of a feasible start, for a lone decision.

    An intensity that levels off gives a penalty no slope far out, where an infeasible plateau would
    hold the search.
    """
    if grid.shape[1] > 1:
        return -xp.inf, xp.inf
    places = grid[:, 0]
    outside = violation(excess) > FEASIBLE
    outside &= ~outside[best]
    below = xp.max(xp.where(outside & (places < places[best]), places, -xp.inf))
    above = xp.min(xp.where(outside & (places > places[best]), places, xp.inf))
    return below, above


def search(problem: Problem, measure: Measure, solver: Solver) -> Found:
    """The point of least cost: a scan for the start, and then a descent from it."""
    measure = frozen(measure)
    lower, upper = frozen((problem.lower + problem.margin, problem.upper - problem.margin))
    upper = xp.maximum(lower, upper)
    start = _start(problem, measure, may_guess=solver.optimizer is None)
    if start.constraints:
        lower = xp.maximum(lower, start.lower)
        upper = xp.minimum(upper, start.upper)
    scale = xp.where(xp.isfinite(start.value) & (start.value != 0), xp.abs(start.value), 1.0)
    remote = (xp.abs(start.point[0]) > _REMOTE) & (start.value > 0)
    inspects = not problem.smooth and solver.polish and problem.main.decision.kind != "count"

    def solve(point: Array, lower: Array, upper: Array) -> Found:
        if start.constraints:
            found = _constrained(measure, point, lower, upper, scale, start.constraints, solver)
        else:
            found = _unconstrained(measure, point, lower, upper, scale, remote, solver)
        return _inspected(measure, found, lower, upper) if inspects else found

    if problem.counts.any():
        return _with_whole_numbers(solve, problem.counts, start.point, lower, upper)
    return solve(start.point, lower, upper)


def _with_whole_numbers(
    solve: Callable[[Array, Array, Array], Found],
    counts: Bool[np.ndarray, " size"],
    start: Array,
    lower: Array,
    upper: Array,
) -> Found:
    """Solve with the `counts` free to be fractions, then held at each neighbouring whole value."""
    # A row says which way to round each coordinate. The first rounds none.
    ways = list(itertools.product((-1, 1), repeat=int(counts.sum())))
    roundings = np.zeros((1 + len(ways), len(lower)))
    roundings[1:, counts] = ways

    def attempt(last: tuple[Array, Array], rounding: AnyArray) -> tuple[tuple[Array, Array], Found]:
        relaxed, hessian = last
        held = rounding != 0
        count = xp.exp(relaxed)
        rounded = xp.where(rounding < 0, xp.floor(count), xp.ceil(count))
        whole = xp.where(relaxed >= upper, upper, xp.clip(xp.log(rounded), lower, upper))
        # The main decision follows the floor of the valley to the whole number.
        follow = -xp.sum(xp.where(held, hessian[0] * (whole - relaxed), 0.0)) / hessian[0, 0]
        point = relaxed.at[0].add(xp.where(xp.abs(follow) < 1, follow, 0.0))
        found = solve(point, xp.where(held, whole, lower), xp.where(held, whole, upper))
        return choose(held.any(), last, (found.point, found.hessian)), found

    _, attempts = jax.lax.scan(attempt, (start, xp.eye(len(start))), roundings)
    candidates = take(attempts, slice(1, None))
    return take(candidates, _best(candidates.value, candidates.excess))


def _unconstrained(
    measure: Measure,
    start: Array,
    lower: Array,
    upper: Array,
    scale: Array,
    remote: Array,
    solver: Solver,
) -> Found:
    def objective(z: Array) -> Array:
        share = measure(z)[0] / scale
        return xp.where(remote, xp.log(xp.where(remote, share, 1.0)), share)

    if host_drives() and len(start) > 1:  # precise differences take several times the prices
        steering = Roughly(functools.partial(batch_map, objective))
        start = minimize(steering, start, lower, upper, tolerance=COARSE_TOLERANCE).point
    found = minimize(objective, start, lower, upper, solver=solver)
    value = scale * xp.where(remote, xp.exp(found.value), found.value)
    size = xp.where(remote, value, scale)
    none = xp.zeros(0)
    return Found(found.point, value, size, none, none, found.hessian, found.status)


def _constrained(
    measure: Measure,
    start: Array,
    lower: Array,
    upper: Array,
    scale: Array,
    constraints: int,
    solver: Solver,
) -> Found:
    """The augmented Lagrangian method: a stiffening penalty, shifted by estimated multipliers."""
    start = xp.clip(start, lower, upper)
    feasible_start = violation(measure(start)[1]) <= FEASIBLE

    def going(last: _Round) -> Array:
        return ~last.done & (last.number < _MOST_ROUNDS)

    def one_round(last: _Round) -> _Round:
        before = last.found
        stiffness = last.stiffness

        def penalised(z: Array) -> Array:
            value, excess = measure(z)
            push = xp.maximum(excess + before.multipliers / stiffness, 0.0)
            return value / before.scale + stiffness / 2 * xp.sum(push**2)

        inner = minimize(penalised, before.point, lower, upper, solver=solver)
        value, excess = measure(inner.point)
        multipliers = xp.maximum(before.multipliers + stiffness * excess, 0.0)
        settled = xp.max(xp.abs(multipliers - before.multipliers)) / stiffness < _SETTLED
        size = xp.where(value != 0, xp.abs(value), before.scale)
        rescaled = multipliers * before.scale / size
        at_wall = (xp.max(xp.abs(inner.gradient)) < _MILD_SLOPE) & (xp.max(excess) > -_AT_WALL)
        stalled = inner.status == Status.NOT_CONVERGED
        status = xp.where(at_wall & stalled, Status.CONVERGED, inner.status)
        found = Found(inner.point, value, size, excess, rescaled, before.hessian, status)
        stiffer = xp.minimum(10 * stiffness, _GREATEST_STIFFNESS)
        return _Round(found, stiffer, last.number + 1, settled | ~xp.isfinite(value))

    none = xp.zeros(constraints)
    first = Found(start, scale, scale, none, none, xp.eye(len(start)), xp.zeros((), int))
    first_round = _Round(first, xp.asarray(_FIRST_STIFFNESS), 0, xp.asarray(False))
    found = while_loop(going, one_round, first_round).found
    infeasible = (violation(found.excess) > FEASIBLE) & xp.isfinite(found.value)
    fault = xp.where(feasible_start, Status.NOT_CONVERGED, Status.INFEASIBLE)
    return found._replace(status=xp.where(infeasible, fault, found.status))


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
    doubtful = seen.jump | (moved & others_free)
    status = first_match([(doubtful, Status.NOT_SMOOTH), (moved, Status.CONVERGED)], found.status)
    point = found.point.at[0].set(seen.place)
    better = found._replace(
        point=point, value=seen.value, excess=measure(point)[1], multipliers=0 * found.multipliers
    )
    return choose(moved, better, found)._replace(status=status, kink=seen.kink)
