"""The points from which a likelihood is climbed."""

import itertools
import math
from typing import cast

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.driving import with_entry, xp
from jaxrel.compute.trees import frozen, nan_to_inf
from jaxrel.fitting.space import Space
from jaxrel.models.dynamics.hidden_renewal import HiddenRenewal
from jaxrel.models.dynamics.reduced_intensity import ReducedIntensity
from jaxrel.models.networks import Network
from jaxrel.models.parameters import Model, Slot
from jaxrel.models.process import as_process
from jaxrel.models.wear.wear import Wear
from jaxrel.numerics.objectives import Objective, values_at
from jaxrel.numerics.quadrature import lattice

# Strengths of an effect, from 0 for none to 1 for as good as new.
_REPAIR_LEVELS = (1e-6, 0.02, 0.2, 0.6, 0.9, 0.995)
# An intensity that falls with age makes the likelihood change on every scale of 1 - rho.
_DEEP_LEVELS = (1 - 1e-4, 1 - 1e-6, 1 - 1e-9, 1 - 1e-12)
_HARMFUL_LEVELS = (-2.0, -0.3, -0.03)
_LINK_LEVELS = (1e-5, 0.2, 0.5, 0.8, 1 - 1e-5)
_PM_LEVELS = (0.1, 0.9)
# Under a prior, no weight lies so near a bound.
_POSTERIOR_LEVELS = (0.02, 0.2, 0.6, 0.95)
# For hidden renewals: shapes, each with its share of the log's mean gap. Units that never failed
# lengthen that mean, which a steep shape cannot bear.
_HIDDEN_SHAPES = np.array([0.5, 1.3, 2.2, 3.5, 6.0, 11.0, 6.0])
_GAP_SHARES = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5])
_STEEP_SHAPE = 2.0
_MOST_SCREENED_STARTS = 12
_MOST_STARTS_UNDER_PRIOR = 3  # the default priors are narrow, and leave few peaks
# The dimensions in time tried for a parameter that declares none, the likeliest most often.
_TIME_POWERS = np.array([-2, -1, -1, 0, 0, 0, 1, 1])


def has_one_peak(space: Space) -> bool:
    """Whether, with the effects held, the likelihood has a single maximum."""
    own_family = vars(type(space.process.intensity)).get("is_unimodal", False)
    return own_family and not isinstance(space.process.dynamics, ReducedIntensity)


def starting_points(space: Space, objective: Objective) -> Float[Array, "starts size"]:
    """The points from which the searches for a peak set out."""
    if space.has_network:
        return _network_start(space)[None]
    if isinstance(space.template, Wear):
        return xp.asarray(_at_strength(space, np.full(space.size, 0.5))[None])
    starts = _effect_starts(space)
    is_power_law = space.names[:2] == ("shape", "scale") and space.axes[1].coupled
    if space.process.dynamics.hides_repairs and is_power_law:
        return _hidden_starts(space, objective, starts)
    if has_one_peak(space):
        return xp.asarray(starts)
    return _screened_starts(space, objective, starts)


def _network_start(space: Space) -> Float[Array, " size"]:
    """The networks' present weights, and the centre of every other axis."""
    present = [
        slot.numbers if isinstance(slot.value, Network) else np.zeros(slot.shape)
        for slot in space.slots
    ]
    weights = xp.concatenate([xp.ravel(part) for part in present])
    is_weight = space.where(lambda slot: isinstance(slot.value, Network))
    return frozen(xp.where(is_weight, weights, _at_strength(space, np.full(space.size, 0.5))))


def _may_harm(slot: Slot) -> bool:
    """Whether a parameter is an effect whose strength may be negative."""
    return slot.domain.closed and slot.domain.low < 0


def _at_strength(space: Space, level: Float[np.ndarray, " size"]) -> Float[np.ndarray, " size"]:
    """The coordinates of effects of these strengths. One half is the centre of any other axis."""
    linear = space.each([axis.kind == "line" for axis in space.axes])
    boxed = linear & space.where(lambda slot: slot.domain.closed)
    inside = np.clip(level, 1e-12, 1 - 1e-12)
    logits = np.log(inside / (1 - inside))
    log_remainders = np.log1p(-np.minimum(level, 1 - 1e-12))
    return np.select([boxed, space.where(_may_harm)], [level, log_remainders], logits)


def _repair_levels(space: Space, alone: bool) -> tuple[float, ...]:
    if space.process.dynamics.hides_repairs:
        return _LINK_LEVELS
    harmful = _HARMFUL_LEVELS if space.where(_may_harm).any() else ()
    if space.priors:
        return harmful + _POSTERIOR_LEVELS
    shallow = not alone or isinstance(space.process.dynamics, ReducedIntensity)
    return harmful + _REPAIR_LEVELS + (() if shallow else _DEEP_LEVELS)


def _effect_starts(space: Space) -> Float[np.ndarray, "starts size"]:
    """The centre of the space, at several strengths of the repair and PM effects."""
    repair = space.where(lambda slot: slot.part == "repair")
    pm = space.where(lambda slot: slot.part == "pm")
    repair_levels = _repair_levels(space, alone=not pm.any()) if repair.any() else (0.5,)
    pm_levels: tuple[float, ...] = (0.5,)
    if pm.any():
        pm_levels = _PM_LEVELS if repair.any() else _repair_levels(space, alone=False)
    pairs = itertools.product(repair_levels, pm_levels)
    levels = [np.where(repair, of_repair, np.where(pm, of_pm, 0.5)) for of_repair, of_pm in pairs]
    if space.process.dynamics.hides_repairs and repair.sum() > 1:
        alternating = (-1.0) ** np.cumsum(repair)
        levels += [np.where(repair, 0.5 + swing * alternating, 0.5) for swing in (0.4, -0.4)]
    return np.array([_at_strength(space, level) for level in levels])


def _values(
    objective: Objective, groups: Float[Array, "groups points size"]
) -> Float[Array, "groups points"]:
    values = values_at(objective, groups.reshape(-1, groups.shape[2]))
    return nan_to_inf(values).reshape(groups.shape[:2])


def _best_of(
    groups: Float[Array, "groups points size"], values: Array
) -> Float[Array, "groups size"]:
    return frozen(groups[np.arange(len(groups)), xp.argmin(values, axis=1)])


def _matching_mean_gap(space: Space, start: Array) -> Float[Array, "shapes size"]:
    """Power laws of several shapes with the log's mean gap: scale * Γ(1 + 1/β) * p^(1 - 1/β)."""
    scales = frozen(space.scales)
    shapes = _HIDDEN_SHAPES
    chance = _chance_perfect(frozen(space.model(start)), scales.time / 2)
    # A life without a perfect repair is one cycle, however small p is.
    p = xp.maximum(chance, scales.time / scales.count / scales.oldest)
    log_gammas = np.array([math.lgamma(1 + 1 / shape) for shape in shapes])
    log_scale = (1 / shapes - 1) * xp.log(p) - log_gammas
    log_count = xp.log(scales.count)
    levels = shapes * (log_scale + np.log(_GAP_SHARES) - log_count) + log_count
    return frozen(xp.column_stack([np.log(shapes), levels, xp.tile(start[2:], (len(shapes), 1))]))


@compiled
def _chance_perfect(model: Model, age: Real) -> Array:
    return cast(HiddenRenewal, as_process(model).dynamics).chance_perfect(age)


def _hidden_starts(
    space: Space, objective: Objective, starts: np.ndarray
) -> Float[Array, "starts size"]:
    """The best shape at each end of the link's range, steep ones between, and the best mild one.

    Steep wear-out has narrow peaks that screen badly, so it is not left to compete with the mild.
    """
    grid = batch_map(lambda start: _matching_mean_gap(space, start), starts)
    values = _values(objective, grid)
    steep = _HIDDEN_SHAPES > _STEEP_SHAPE
    ends = np.isin(np.arange(len(starts)), [0, len(_LINK_LEVELS) - 1])
    inner, inner_values = grid[~ends], values[~ends]
    at_ends = _best_of(grid[ends], values[ends])
    steep_ones = _best_of(inner[:, steep], inner_values[:, steep])
    mild = inner[:, ~steep].reshape(1, -1, space.size)
    mild_one = _best_of(mild, inner_values[:, ~steep].reshape(1, -1))
    return xp.concatenate([at_ends, steep_ones, mild_one])


def _screened_starts(
    space: Space, objective: Objective, starts: np.ndarray
) -> Float[Array, "starts size"]:
    """The best of each group of points, for several peaks or for parameters of unknown size."""
    varied = space.where(lambda slot: slot.part not in ("repair", "pm", "coefficients", "frailty"))
    undeclared = space.where(lambda slot: slot.domain.time is None)
    most = _MOST_STARTS_UNDER_PRIOR if space.priors == "default" else _MOST_SCREENED_STARTS
    groups = max(len(starts), min(4 * int(varied.sum()) - 3, most))
    cube = lattice(509 if undeclared.any() else 251, 2 * space.size)
    places, dimensions = cube[:, : space.size], cube[:, space.size :]
    spread = np.log(places / (1 - places)) * np.where(undeclared, 1.0, 1.54)
    powers = _TIME_POWERS[(len(_TIME_POWERS) * dimensions).astype(int)]
    offsets = varied * (spread + undeclared * powers * xp.log(frozen(space.scales.time)))
    offsets = with_entry(offsets, 0, 0.0)[: len(cube) // groups * groups]
    offsets = offsets.reshape(groups, -1, space.size)
    centres = starts[np.arange(groups) % len(starts), None]
    candidates = xp.clip(centres + offsets, space.lower, space.upper)
    return _best_of(candidates, _values(objective, candidates))
