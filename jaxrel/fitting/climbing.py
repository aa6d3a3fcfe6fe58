"""The search for the highest peak, from several starts."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.compiling import compiled, is_small_work
from jaxrel.compute.driving import cond, host_drives, scan, while_loop, with_entry, xp
from jaxrel.compute.status import Status
from jaxrel.compute.tracing import closed
from jaxrel.compute.trees import choose, frozen, nan_to_inf
from jaxrel.fitting.space import Space
from jaxrel.fitting.starts import has_one_peak, starting_points
from jaxrel.models.intensities.intensity import Intensity
from jaxrel.models.process import as_process
from jaxrel.numerics.linear import solve
from jaxrel.numerics.minimize import COARSE_TOLERANCE, NEWTON, TOLERANCE, Minimum, Solver, minimize
from jaxrel.numerics.objectives import Objective, coarse_form, values_at

# A start this many units of log-likelihood behind the best is not followed to its end.
_HOPELESS = 8.0
_HELD_TOLERANCE = 1e-4
_LONG_LOG_TOLERANCE = 1e-9  # of its value: about as much as `COARSE_TOLERANCE` of a small log's
_DEEP = 0.999  # a repair stronger than this
_SLIGHT_RISE = 2.0  # over a thousandfold age: a shape of 1.1
_SAME_VALUE = 1e-9  # relative


class Starts(NamedTuple):
    points: Float[Array, "starts size"]
    values: Float[Array, " starts"]
    slopes: Float[Array, " starts"]  # along the first effect's coordinate


class _Progress(NamedTuple):
    task: Int[Array, ""]  # the next search: so many with the effects held, then as many free
    starts: Starts
    best: Minimum  # of the free searches so far. Most of the later ones would only find it again.
    origin: Int[Array, ""]  # the start that led to it


class WarmedUp(NamedTuple):
    points: Float[Array, "starts size"]
    values: Float[Array, " starts"]
    trace: Float[Array, "starts steps"]  # the log-likelihoods on the way


WarmUp: TypeAlias = Callable[[Array], WarmedUp]


def _search(
    space: Space,
    objective: Objective,
    start: Array,
    holding: Real,
    solver: Solver = NEWTON,
    tolerance: float = TOLERANCE,
    known: Minimum | None = None,
) -> Minimum:
    """A search that may be `holding` the effects fixed."""
    held = holding & space.effects
    return minimize(
        objective,
        start,
        xp.where(held, start, space.lower),
        xp.where(held, start, space.upper),
        solver=solver,
        tolerance=xp.where(holding, _HELD_TOLERANCE, tolerance),
        known=known,
    )


def _nothing_yet(point: Float[Array, " size"]) -> Minimum:
    """What any search beats."""
    worst = xp.asarray(np.inf, float)
    status = xp.asarray(Status.INVALID, int)
    size = len(point)
    return Minimum(point, worst, xp.zeros(size), xp.eye(size), status, xp.zeros((), int))


def _rank(found: Minimum) -> Array:
    """The value, a little raised unless the search converged."""
    value = nan_to_inf(found.value)
    return xp.where(found.status > 0, value + _SAME_VALUE * (1 + xp.abs(value)), value)


def _worth_holding(space: Space, points: Array, index: Array) -> Bool[Array, " starts"]:
    """Which starts to try, as far as the first from `index` on that is worth it.

    The deepest repairs need an intensity that hardly rises with age.
    """
    if space.priors:
        return xp.ones(len(points), bool)
    repair = space.where(lambda slot: slot.part == "repair" and slot.domain.closed)
    deep = xp.any(repair & (points > _DEEP) & (points < 1), axis=1)

    def is_level() -> Array:
        # As fitted at the last level before the deep ones.
        model = frozen(space.model(points[xp.sum(~deep) - 1]))
        return _hardly_rises(as_process(model).intensity, space.scales.time)

    comes_next = xp.any(deep & (np.arange(len(points)) == index))
    return ~deep | cond(comes_next, is_level, lambda: xp.asarray(True))


@compiled
def _hardly_rises(intensity: Intensity, age: Real) -> Array:
    young, older = intensity(age * np.array([1e-4, 0.1])) * np.ones(2)
    return older < _SLIGHT_RISE * young


def _warm_start(space: Space, starts: Starts, index: Array, holding: Array) -> Array:
    """A start, moved to the last one's peak if its effects are held and there is only one."""
    warm = holding & (index > 0) & xp.isfinite(starts.values[index - 1]) & has_one_peak(space)
    return xp.where(warm & ~space.effects, starts.points[index - 1], starts.points[index])


def warm_up_on(pilot: Objective, space: Space, objective: Objective) -> WarmUp:
    """Improve the starts on a cheap `pilot`: each with its effects held, then the best freely."""

    def improve(starts: Starts, task: Array) -> tuple[Starts, None]:
        holding = task < len(starts.points)
        index = xp.where(holding, task, xp.argmin(starts.values))
        wanted = ~holding | _worth_holding(space, starts.points, task)[index]
        start = _warm_start(space, starts, index, holding)

        def searched() -> tuple[Array, Array]:
            point = _search(space, pilot, start, holding).point
            return point, frozen(nan_to_inf(objective(point)))

        point, value = cond(wanted, searched, lambda: (start, xp.asarray(np.inf, float)))
        better = value < starts.values[index]
        points = xp.where(better, with_entry(starts.points, index, point), starts.points)
        # The starts are ranked on equal terms, by their values with the effects held.
        values = xp.where(holding, with_entry(starts.values, index, value), starts.values)
        return starts._replace(points=points, values=values), None

    def warm_up(points: Array) -> WarmedUp:
        size = len(points)
        first = Starts(frozen(points), xp.full(size, xp.inf), xp.zeros(size))
        improved = scan(improve, first, xp.arange(size + 1))[0]
        return WarmedUp(improved.points, improved.values, xp.zeros((size, 0)))

    return warm_up


def _slides(levels: Float[Array, " starts"], starts: Starts) -> Bool[Array, " starts"]:
    """Whether searches from each level of an effect and from the next one downhill end alike."""
    slopes = starts.slopes
    other = xp.clip(np.arange(len(levels)) - xp.sign(slopes).astype(int), 0, len(levels) - 1)
    fall = starts.values - starts.values[other]
    # Slopes this mild leave no room for a dip in a cubic between the two (Fritsch and Carlson).
    steady = (slopes + slopes[other]) * (levels - levels[other]) <= 3 * fall
    return (fall > 0) & (steady | (slopes * slopes[other] < 0))


def _next_task(space: Space, starts: Starts, earliest: Array, holds_first: bool) -> Array:
    """The first search worth making from the `earliest` on; or one past the last."""
    effects = space.effects
    hopeful = starts.values <= starts.values.min() + _HOPELESS
    # In a ladder, the starts differ only in the level of one effect.
    if holds_first and effects.sum() == 1 and has_one_peak(space):
        hopeful &= ~_slides(starts.points[:, effects.argmax()], starts)
    to_hold = xp.zeros_like(hopeful)
    if holds_first:
        to_hold = _worth_holding(space, starts.points, earliest)
    wanted = xp.concatenate([to_hold, hopeful])
    tasks = np.arange(len(wanted))
    return xp.min(xp.where(wanted & (tasks >= earliest), tasks, len(wanted)))


def _after_last_step(found: Minimum, effects: np.ndarray) -> tuple[Array, Array]:
    """The value and the slope along the effect, after the last step, which a held search omits."""
    free = np.flatnonzero(~effects)
    first_effect = effects.argmax()
    gradient = found.gradient[free]
    step = solve(found.hessian[np.ix_(free, free)], gradient)
    largest_fall = _HELD_TOLERANCE * (1 + xp.abs(found.value))
    fall = xp.clip(xp.nan_to_num(xp.sum(gradient * step) / 2), 0.0, largest_fall)
    slope = found.gradient[first_effect] - xp.sum(found.hessian[first_effect, free] * step)
    return nan_to_inf(found.value - fall), xp.nan_to_num(slope)


def _steering(objective: Objective) -> tuple[Objective, float]:
    """What each start descends on, and to what tolerance. If that is loose, the best is finished.

    Candidates that do not suit a log often have no peak, and each start would creep on for long.
    """
    if (coarse := coarse_form(objective)) is not None:
        return coarse, COARSE_TOLERANCE
    is_candidate = host_drives() and is_small_work()
    return objective, _LONG_LOG_TOLERANCE if is_candidate else TOLERANCE


def best_minimum(
    space: Space,
    objective: Objective,
    solver: Solver = NEWTON,
    warm_up: WarmUp | None = None,
    start: Float[Array, " size"] | None = None,
) -> tuple[Minimum, Float[Array, " steps"]]:
    """Minimise from `start`, or from the best of several. Also return the warm-up's trace.

    Each start is first improved cheaply: by `warm_up`, or else by a search with the repair and PM
    effects held, since they mean nothing at the constant rate where a search begins.
    """
    objective = frozen(closed(objective, xp.zeros(space.size)))
    points = starting_points(space, objective) if start is None else start[None]
    size = len(points)
    effects = space.effects
    if start is not None or not solver.polish or (size == 1 and warm_up is None):
        only = points[0 if size == 1 else xp.argmin(nan_to_inf(values_at(objective, points)))]
        return minimize(objective, only, space.lower, space.upper, solver=solver), xp.zeros(0)
    if warm_up is None:
        warmed = WarmedUp(points, xp.full(size, xp.inf), xp.zeros((size, 0)))
    else:
        warmed = warm_up(points)
    holds_first = bool(warm_up is None and effects.any() and not effects.all())
    steering, tolerance = _steering(objective)

    # One loop serves both rounds, so the minimiser is compiled once.
    def one_search(so_far: _Progress) -> _Progress:
        task, starts, best, origin = so_far
        index = task % size
        holding = task < size
        point = _warm_start(space, starts, index, holding)
        found = _search(space, steering, point, holding, solver, tolerance, best)
        is_best = ~holding & (_rank(found) < _rank(best))
        best, origin = choose(is_best, (found, index), (best, origin))
        if holds_first:
            reached = Starts(found.point, *_after_last_step(found, effects))
            updated = jax.tree.map(lambda rows, new: with_entry(rows, index, new), starts, reached)
            starts = choose(holding, updated, starts)
        return _Progress(_next_task(space, starts, task + 1, holds_first), starts, best, origin)

    starts = frozen(Starts(warmed.points, nan_to_inf(warmed.values), xp.zeros(size)))
    zero = xp.zeros((), int)
    task = zero if holds_first else _next_task(space, starts, zero, holds_first)
    first = _Progress(task, starts, _nothing_yet(starts.points[0]), zero)
    last = while_loop(lambda so_far: so_far.task < 2 * size, one_search, first)
    best = last.best
    if tolerance > TOLERANCE:
        best = minimize(objective, best.point, space.lower, space.upper, solver=solver)
    return best, xp.asarray(warmed.trace)[last.origin]
