"""The cost of many values of the main decision, under each of a belief's models."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.beliefs.belief import Belief
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled, to_host
from jaxrel.compute.driving import driven_by_host, xp
from jaxrel.compute.trees import AnyArray, floats_to_arrays
from jaxrel.decisions.cost_model import CostModel
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.pricing import (
    Limits,
    detail_for,
    is_mean_over_tables,
    pricing_by_model,
    suits_host,
)
from jaxrel.decisions.problem import Problem
from jaxrel.decisions.reduction import Tables
from jaxrel.decisions.search import FEASIBLE, violation

_POINTS = 190
_REACH = 300.0  # a time is tried from so many times less than the centre to so many times more
_FOR_EVER = 1e9  # times the centre


class Landscape(NamedTuple):
    """The cost along the main decision, with any other decisions held at their best."""

    values: Float[np.ndarray, " values"]
    mean: Float[np.ndarray, " values"]  # under the whole belief
    feasible: Bool[np.ndarray, " values"]
    costs: Float[np.ndarray, "nodes values"]
    weights: Float[np.ndarray, " nodes"]
    parts: Int[np.ndarray, " nodes"]  # which of the belief's parts each node came from
    probe_cost: float
    timed: bool
    open_ended: bool  # whether the last value stands for "never"

    def best(self, curves: Float[np.ndarray, "curves values"]) -> tuple[np.ndarray, np.ndarray]:
        """Each curve's best feasible value and its cost, placed between points by a parabola."""
        allowed = np.where(self.feasible | ~self.feasible.any(), curves, np.inf)
        last = len(self.values) - 1
        # Where a curve falls onto a plateau, its end is the best.
        on_plateau = self.open_ended & (allowed[:, -1] <= allowed.min(axis=1) * (1 + 1e-6))
        index = np.where(on_plateau, last, allowed.argmin(axis=1))
        neighbours = np.clip([index - 1, index, index + 1], 0, last)
        left, least, right = allowed[np.arange(len(index)), neighbours]
        with np.errstate(all="ignore"):
            shift = (left - right) / (left - 2 * least + right) / 2
            shift = np.nan_to_num(shift, posinf=0.0, neginf=0.0)
            shift = np.where((index > 0) & (index < last), shift, 0.0)
            least = np.where(shift != 0, least - (left - right) * shift / 4, least)
        values = np.interp(index + shift, np.arange(last + 1), self.values)
        return np.where(self.open_ended & (index == last), np.inf, values), least

    def under(self, chosen: Bool[np.ndarray, " nodes"]) -> Float[np.ndarray, " values"]:
        """The mean curve, were the truth among these nodes."""
        return self.weights[chosen] @ self.costs[chosen] / self.weights[chosen].sum()


def _priced(
    policy: CostModel,
    belief: Belief,
    limits: Limits,
    decision: dict[str, Float[AnyArray, "..."]],
    values: Float[AnyArray, " values"],
) -> tuple[Array, Array, Array, Array]:
    problem = Problem(policy, belief, limits)
    prices, weights = pricing_by_model(policy, problem.belief, limits, problem.may_overflow)
    pooled = limits.criterion_for(policy) == "pooled"

    def at(value: Array) -> tuple[Array, Array, Array]:
        moved = decision | {problem.main_name: value}
        costs = prices(moved).cost
        if pooled or limits.risk or not belief.has_draws:
            mean = problem.price(moved).cost
        else:
            mean = weights @ xp.where(weights > 0, costs, 0.0)
        excess = problem.measure(moved)[1] if limits.constrained else xp.zeros(0)
        return costs, mean, violation(excess) <= FEASIBLE

    costs, mean, feasible = batch_map(at, xp.asarray(values), uneven=True)
    return costs, mean, feasible, weights


_compiled_prices = compiled(_priced)


def landscape(
    policy: CostModel,
    belief: Belief,
    limits: Limits,
    best: Optimum,
    scale: float,
    probe: float | None,
) -> Landscape:
    """The costs around the `best` decision, or around the age `scale` if the best is 0 or never.

    `probe` is one more value to price.
    """
    name, kind = next(iter(policy.decisions().items()))
    low, high = limits.bounds.get(name, (None, None))
    low = float(kind.low if low is None else low)
    high = float(kind.high if high is None else high)
    chosen = float(best.decision[name])
    centre = chosen if 0 < chosen < np.inf else scale
    if kind.kind == "level":
        values = np.linspace(low, high, _POINTS)
    else:
        values = np.geomspace(max(low, centre / _REACH), min(high, centre * _REACH), _POINTS)
        if kind.from_zero:
            values[0] = low
    probed = centre if probe is None else min(probe, _FOR_EVER * centre)
    others = {key: np.asarray(value, float) for key, value in best.decision.items()}
    inputs = (policy, belief, limits, others, np.append(values, probed))
    # The kernels with which the host sought the optimum serve here too.
    if is_mean_over_tables(policy, belief, limits) and suits_host(policy, belief, limits):
        with driven_by_host():
            priced = _priced(*to_host(floats_to_arrays(inputs)))
    else:
        priced = _compiled_prices(*inputs)
    costs, mean, feasible, weights = jax.device_get(priced)
    kept = weights > 0
    return Landscape(
        values=values,
        mean=mean[:-1],
        feasible=feasible[:-1],
        costs=np.nan_to_num(costs[:-1, kept].T, nan=1e300, posinf=1e300),
        weights=weights[kept],
        parts=_parts_of(policy, belief)[kept],
        probe_cost=float(mean[-1]),
        timed=kind.kind == "time",
        open_ended=math.isinf(high),
    )


def _parts_of(policy: CostModel, belief: Belief) -> Int[np.ndarray, " nodes"]:
    if isinstance(belief, Tables):
        return np.asarray(belief.part)
    strata = belief.evaluated().weighted_draws(detail_for(policy, belief))
    return np.repeat(np.arange(len(strata)), [len(stratum.weights) for stratum in strata])
