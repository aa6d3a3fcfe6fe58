"""What it is worth to know costs that were given as ranges, beside knowing the model."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from jaxrel.base.arrays import require
from jaxrel.base.errors import InputError, listing, option
from jaxrel.compute.trees import changed
from jaxrel.decisions.landscape import Landscape
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.uncertain_inputs import checked_range
from jaxrel.numerics.quadrature import lattice

CostRanges: TypeAlias = Mapping[str, tuple[float, float]]  # by the policy's field
_POINTS = 509


def checked_ranges(policy: Policy, ranges: Mapping[str, object]) -> CostRanges:
    """The ranges, each of which must hold the policy's own cost."""
    fields = [field.name for field in dataclasses.fields(policy)]
    costs = [name for name in fields if name.startswith("cost_") and _is_number(policy, name)]
    checked = {}
    for name, pair in ranges.items():
        if name not in costs:
            raise InputError(f"`cost_ranges` names `{name}`, but the costs are {listing(costs)}.")
        low, high = checked[name] = checked_range(name, pair)
        require(name, low)
        if not low <= getattr(policy, name) <= high:
            raise InputError(f"{option(name)} lies outside its range, {low:g} to {high:g}.")
    return checked


def _is_number(policy: Policy, name: str) -> bool:
    value = getattr(policy, name)
    return value is not None and not callable(value) and np.ndim(value) == 0


def worth_of_knowing_costs(
    policy: Policy, ranges: CostRanges, land: Landscape, priced: Callable[[Policy], Landscape]
) -> float:
    """What deciding with the true costs would save on average, if each is even over its range.

    A cost rate is linear in each cost, so one more pricing for each gives every combination.
    """
    chances = lattice(_POINTS, len(ranges))
    curves = np.tile(land.mean, (_POINTS, 1))
    for (name, (low, high)), own in zip(ranges.items(), chances.T, strict=True):
        given = float(getattr(policy, name))
        dearer = priced(changed(policy, **{name: given + high - low}))
        with np.errstate(invalid="ignore"):
            curves += np.outer((low - given) / (high - low) + own, dearer.mean - land.mean)
    curves = np.nan_to_num(curves, nan=np.inf, posinf=np.inf)
    paid = land.best(curves.mean(axis=0, keepdims=True))[1][0]
    return max(float(paid - land.best(curves)[1].mean()), 0.0)
