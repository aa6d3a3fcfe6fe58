"""Starting points, and the search from each of them."""

import itertools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.inference.space import Space
from jaxrel.models.families import Constant, LogLinear, PowerLaw
from jaxrel.models.process import as_process
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.linear import solve
from jaxrel.numerics.minimize import TOLERANCE, Minimum, Objective, Optimizer, minimize
from jaxrel.numerics.newton import held_fixed
from jaxrel.numerics.quadrature import lattice
from jaxrel.numerics.tracing import traced
from jaxrel.numerics.trees import choose, frozen, nan_to_inf, take

# With fixed ages these have one maximum, and their coordinates start near it.
_ONE_PEAK = (Constant, PowerLaw, LogLinear)
_REPAIR_LEVELS = (1e-6, 0.02, 0.2, 0.6, 0.9, 0.995)
# An intensity that falls with age makes the likelihood change on every scale of 1 - rho.
_DEEP_LEVELS = (1 - 1e-4, 1 - 1e-6, 1 - 1e-9, 1 - 1e-12)
_LINK_LEVELS = (1e-5, 0.2, 0.5, 0.8, 1 - 1e-5)
_PM_LEVELS = (0.1, 0.9)
# Shapes, and shares of the log's mean gap. Units that never failed lengthen that mean, which a steep shape cannot bear.
_HIDDEN_SHAPES, _GAP_SHARES = (0.5, 1.3, 2.2, 3.5, 6.0, 11.0, 6.0), (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5)
# A start this many units of log-likelihood behind the best is not followed to its end.
_HOPELESS = 8.0
_HELD_TOLERANCE = 1e-4
Prelude: TypeAlias = Callable[[Array], tuple[Array, Array, Array]]


def _one_peak(space: Space) -> bool:
    return type(space.process.intensity) in _ONE_PEAK and not space.process._reduces_intensity


def effect_slots(space: Space, part: str | None = None) -> np.ndarray:
    parts = ("repair", "pm") if part is None else (part,)
    return np.array([slot.path[0][0] in parts for slot in space.slots])


def _effect_starts(space: Space) -> np.ndarray:
    """The centre of the space, at several strengths of the repair and PM effects."""
    repair, pm = effect_slots(space, "repair"), effect_slots(space, "pm")
    deep = () if pm.any() or space.bayesian or space.process._reduces_intensity else _DEEP_LEVELS
    repair_levels = _LINK_LEVELS if space.process._hidden else _REPAIR_LEVELS + deep
    boxed = np.array([s.domain.closed and a.kind == "line" for s, a in zip(space.slots, space.axes, strict=True)])
    starts = []
    for strength, pm_strength in itertools.product(
        repair_levels if repair.any() else [0.5],
        (_PM_LEVELS if repair.any() else _REPAIR_LEVELS) if pm.any() else [0.5],
    ):
        level = np.where(repair, strength, np.where(pm, pm_strength, 0.5))
        starts.append(np.where(boxed, level, np.log(level / (1 - level))))
    if space.process._hidden and repair.sum() > 1:
        for sign in (1, -1):
            level = np.where(repair, 0.5 + 0.4 * sign * (-1.0) ** np.cumsum(repair), 0.5)
            starts.append(np.where(boxed, level, np.log(level / (1 - level))))
    return np.array(starts)


def _matching_mean_gap(space: Space, start: Array) -> Array:
    """Power laws of several shapes whose mean gap is the log's: scale * Γ(1 + 1/β) * p^(1 - 1/β)."""
    process, shapes = frozen(space.model(start)), np.array(_HIDDEN_SHAPES)
    # A life without a perfect repair is one cycle, however small p is.
    p = jnp.maximum(
        process._chance_perfect(space.scales.time / 2), space.scales.time / space.scales.count / space.scales.oldest
    )
    count = frozen(space.scales.count)
    log_scale = (1 / shapes - 1) * jnp.log(p) - np.array([math.lgamma(1 + 1 / shape) for shape in shapes])
    levels = shapes * (log_scale + np.log(_GAP_SHARES) - jnp.log(count)) + jnp.log(count)
    return frozen(jnp.tile(start, (len(shapes), 1)).at[:, 0].set(np.log(shapes)).at[:, 1].set(levels))


def _values(objective: Objective, groups: Array) -> Array:
    return nan_to_inf(batch_map(objective, groups.reshape(-1, groups.shape[2]))).reshape(groups.shape[:2])


def _best_of(groups: Array, values: Array) -> Array:
    return frozen(groups[np.arange(len(groups)), jnp.argmin(values, axis=1)])


def starting_points(space: Space, objective: Objective) -> Array:
    starts = _effect_starts(space)
    if space.process._hidden and space.names[:2] == ("shape", "scale") and space.axes[1].coupled:
        # Steep wear-out has narrow peaks that screen badly, so each inner level keeps a steep start; mild ones compete.
        grid = jax.vmap(lambda start: _matching_mean_gap(space, start))(starts)
        values, steep = _values(objective, grid), np.array(_HIDDEN_SHAPES) > 2
        ends = np.isin(np.arange(len(starts)), [0, len(_LINK_LEVELS) - 1])
        mild = grid[~ends][:, ~steep].reshape(1, -1, grid.shape[2]), values[~ends][:, ~steep].reshape(1, -1)
        rivals = [(grid[ends], values[ends]), (grid[~ends][:, steep], values[~ends][:, steep]), mild]
        return jnp.concatenate([_best_of(*group) for group in rivals])
    if _one_peak(space):
        return jnp.asarray(starts)
    # Other intensities may have several peaks, or parameters of unknown size: screen a spread of points.
    varied = np.array([slot.path[0][0] not in ("repair", "pm", "coefficients", "frailty") for slot in space.slots])
    unknown = np.array([slot.domain.time is None for slot in space.slots])
    size, groups = len(varied), max(len(starts), min(4 * int(varied.sum()) - 3, 12))
    cube = lattice(509 if unknown.any() else 251, 2 * size)
    powers = np.array([-2, -1, -1, 0, 0, 0, 1, 1])[(8 * cube[:, size:]).astype(int)]
    spread = varied * (2 * np.log(cube[:, :size] / (1 - cube[:, :size])) / np.where(unknown, 2, 1.3))
    offsets = spread + unknown * varied * powers * jnp.log(frozen(space.scales.time))
    offsets = offsets[: len(cube) // groups * groups].reshape(groups, -1, size).at[0, 0].set(0.0)
    candidates = jnp.clip(starts[np.arange(groups) % len(starts), None] + offsets, space.lower, space.upper)
    return _best_of(candidates, _values(objective, candidates))


def _held_search(
    space: Space, objective: Objective, start: Array, holding: Real, wanted: Real, optimizer: Optimizer = None
) -> Minimum:
    held = holding & effect_slots(space)
    lower, upper = (jnp.where(held, start, edge) for edge in (space.lower, space.upper))
    tolerance, steps = jnp.where(holding, _HELD_TOLERANCE, TOLERANCE), jnp.where(wanted, 200, 0)
    return minimize(objective, start, lower, upper, optimizer=optimizer, tolerance=tolerance, max_steps=steps)


def _worth_holding(space: Space, points: Array, index: Array) -> Array:
    """The deepest repairs are tried only if the intensity falls with age at the level before them."""
    deep = jnp.any(effect_slots(space, "repair") & (points > 0.999) & (points < 1), axis=1)
    intensity = as_process(space.model(points[jnp.sum(~deep) - 1])).intensity
    return ~deep[index] | frozen(intensity(space.scales.time / 1e4) > intensity(space.scales.time / 10))


def _warm_start(space: Space, points: Array, values: Array, index: Array, holding: Array) -> Array:
    """With the effects held, an intensity of one peak has it near that of the start before."""
    warm = holding & (index > 0) & jnp.isfinite(values[index - 1]) & _one_peak(space)
    return jnp.where(warm & ~effect_slots(space), points[index - 1], points[index])


def pilot_prelude(space: Space, pilot: Objective, objective: Objective) -> Prelude:
    """Improve each start on a cheap stand-in for the objective with its effects held, then the best with them free."""

    def improve(state: tuple[Array, Array], task: Array) -> tuple[tuple[Array, Array], None]:
        points, values = state
        holding = task < len(points)
        index = jnp.where(holding, task, jnp.argmin(values))
        wanted = ~holding | _worth_holding(space, points, index)
        point = _held_search(space, pilot, _warm_start(space, points, values, index, holding), holding, wanted).point
        value = jax.lax.cond(wanted, lambda: frozen(nan_to_inf(objective(point))), lambda: jnp.inf)
        points = jnp.where(value < values[index], points.at[index].set(point), points)
        # The starts are ranked on equal terms, by their values with the effects held.
        return (points, jnp.where(holding, values.at[index].set(value), values)), None

    def prelude(starts: Array) -> tuple[Array, Array, Array]:
        size = len(starts)
        improved = jax.lax.scan(improve, (frozen(starts), jnp.full(size, jnp.inf)), jnp.arange(size + 1))[0]
        return *improved, jnp.zeros((size, 0))

    return prelude


def _slides(levels: Array, values: Array, slopes: Array, index: Array) -> Array:
    """Whether a search from this level of an effect would end where one from the next, lower level does."""
    other = jnp.clip(index - jnp.sign(slopes[index]).astype(int), 0, len(levels) - 1)
    fall, slope = values[index] - values[other], slopes[index] + slopes[other]
    # Slopes this mild leave no room for a dip in a cubic between the two (Fritsch and Carlson).
    steady = slope * (levels[index] - levels[other]) <= 3 * fall
    return (fall > 0) & (steady | (slopes[index] * slopes[other] < 0))


def best_minimum(
    space: Space, objective: Objective, optimizer: Optimizer = None, prelude: Prelude | None = None
) -> tuple[Minimum, Array | None]:
    """Minimise from the most promising of several starts, and keep the best.

    Each start is first improved cheaply: by `prelude`, whose record of log-likelihoods is returned too, or else by a
    search with the repair and PM effects held, since they mean nothing at the constant rate where a search begins.
    """
    objective = frozen(traced(objective, jnp.zeros(len(space.slots))))
    starts, effects = starting_points(space, objective), effect_slots(space)
    size = len(starts)

    if size == 1 and prelude is None:
        return minimize(objective, starts[0], space.lower, space.upper, optimizer=optimizer), None
    values, records = jnp.zeros(size), None
    if prelude is not None:
        starts, values, records = prelude(starts)
    holds = prelude is None and effects.any() and not effects.all()
    ladder = holds and effects.sum() == 1 and _one_peak(space)

    def one_pass(state: tuple[Array, Array, Array], task: Any) -> tuple[tuple[Array, Array, Array], Minimum]:
        (points, values, slopes), (index, holding) = state, task
        wanted = values[index] <= values.min() + _HOPELESS
        if ladder:
            wanted &= ~_slides(points[:, effects.argmax()], values, slopes, index)
        if holds:
            wanted = jnp.where(holding, _worth_holding(space, points, index), wanted)
        start = _warm_start(space, points, values, index, holding)
        found = _held_search(space, objective, start, holding, wanted, optimizer)
        # A held search stops one step short, so its value and slope are taken from where that step leads.
        last = solve(held_fixed(found.hessian, ~effects), found.gradient * ~effects)
        fall = jnp.clip(jnp.nan_to_num(found.gradient @ last / 2), 0.0, _HELD_TOLERANCE * (1 + jnp.abs(found.value)))
        settled = found.gradient - found.hessian @ last
        row = found.point, nan_to_inf(found.value - fall), jnp.nan_to_num(settled[effects.argmax()])
        return choose(holding, jax.tree.map(lambda rows, new: rows.at[index].set(new), state, row), state), found

    # One loop serves both rounds, so the minimiser is compiled once.
    tasks = np.tile(np.arange(size), 1 + holds), np.arange(size * (1 + holds)) < size * holds
    first = frozen((starts, nan_to_inf(values), jnp.zeros(size)))
    found = take(jax.lax.scan(one_pass, first, tasks)[1], slice(-size, None))
    # Among equal values, prefer a search that converged.
    value = nan_to_inf(found.value)
    return take((found, records), jnp.argmin(value + 1e-9 * (1 + jnp.abs(value)) * (found.status > 0)))
