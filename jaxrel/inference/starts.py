"""Starting points, and the search from each of them."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.inference.space import Space
from jaxrel.models.families import Constant, LogLinear, PowerLaw
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.minimize import TOLERANCE, Minimum, Objective, Optimizer, minimize
from jaxrel.numerics.quadrature import lattice
from jaxrel.numerics.tracing import traced
from jaxrel.numerics.trees import frozen, nan_to_inf, take

# With fixed ages these have one maximum, and their coordinates start near it.
_ONE_PEAK = (Constant, PowerLaw, LogLinear)
_REPAIR_LEVELS = (0.01, 0.2, 0.6, 0.9, 0.995)
_LINK_LEVELS = (0.1, 0.5, 0.9)
_PM_LEVELS = (0.1, 0.9)


def effect_slots(space: Space, part: str | None = None) -> np.ndarray:
    parts = ("repair", "pm") if part is None else (part,)
    return np.array([slot.path[0][0] in parts for slot in space.slots])


def _effect_starts(space: Space) -> np.ndarray:
    """The centre of the space, at several strengths of the repair and PM effects."""
    repair, pm = effect_slots(space, "repair"), effect_slots(space, "pm")
    repair_levels = _LINK_LEVELS if space.process._hidden else _REPAIR_LEVELS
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


def starting_points(space: Space, objective: Objective) -> Array:
    starts = _effect_starts(space)
    if type(space.process.intensity) in _ONE_PEAK and not space.process._reduces_intensity:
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
    values = nan_to_inf(batch_map(objective, candidates.reshape(-1, size))).reshape(groups, -1)
    return frozen(candidates[np.arange(groups), jnp.argmin(values, axis=1)])


def best_minimum(
    space: Space,
    objective: Objective,
    optimizer: Optimizer = None,
    prelude: Callable[[Array], tuple[Array, Any]] | None = None,
) -> tuple[Minimum, Any]:
    """Minimise from every start and keep the best. `prelude` improves each start first, and may keep a record."""
    objective = frozen(traced(objective, jnp.zeros(len(space.slots))))
    starts = starting_points(space, objective)
    effects = effect_slots(space)
    # An effect means nothing at the constant rate where the search begins, so it is held until the rest has settled.
    stages = np.array([True, False] if effects.any() and not effects.all() and prelude is None else [False])

    def search(start: Array) -> tuple[Minimum, Any]:
        start, record = prelude(start) if prelude else (start, None)

        def stage(point: Array, holding: Array) -> tuple[Array, Minimum]:
            lower, upper = (jnp.where(holding & effects, point, edge) for edge in (space.lower, space.upper))
            tolerance = jnp.where(holding, 1e-4, TOLERANCE)
            found = minimize(objective, point, lower, upper, optimizer=optimizer, tolerance=tolerance)
            return found.point, found

        if len(stages) == 1:
            return stage(start, stages[0])[1], record
        return take(jax.lax.scan(stage, start, stages)[1], -1), record

    if len(starts) == 1:
        return search(starts[0])
    found, records = batch_map(search, starts, uneven=True)
    # Among equal values, prefer a search that converged.
    value = nan_to_inf(found.value)
    return take((found, records), jnp.argmin(value + 1e-9 * (1 + jnp.abs(value)) * (found.status > 0)))
