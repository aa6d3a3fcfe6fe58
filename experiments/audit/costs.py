"""The reference cost of each policy as a function of its decision, and the search for the least."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.audit.beliefs import Belief, Mixture
from experiments.audit.curves import Array
from experiments.audit.posteriors import PowerLaws

Cost = Callable[..., Array]
# Logarithms of an age over the belief's life. The last stands for "never".
LOG_AGES = np.unique(
    np.r_[np.arange(-160, 160) / 20, np.arange(-180, 180) / 4, np.arange(45, 601, 3)]
)
_COARSE_LOG_AGES = np.unique(
    np.r_[np.arange(-40, 70) / 5, np.arange(-45, 45), np.arange(60, 601, 30)]
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ON_EDGE = 1e-12  # the rounding of a log-age


class Search(NamedTuple):
    log_ages: Array
    refinements: int  # each makes the grid 16 times finer about a dip


FINE = Search(LOG_AGES, refinements=4)
# At a kink or a constraint the cost's error is of first order in the decision's, not of second.
SHARP = Search(LOG_AGES, refinements=7)
# For a share, which may be exactly 0: the first point underflows to that.
FROM_ZERO = SHARP._replace(log_ages=np.r_[-800.0, LOG_AGES])
# For an average over thousands of models, which is dear but smooth.
COARSE = Search(_COARSE_LOG_AGES, refinements=3)


def life_of(belief: Belief) -> float:
    """Roughly the age by which one failure is expected, or half of all that there will ever be."""
    ages = np.exp(np.arange(-200, 200, 0.5))
    failures = belief.log_failures(ages)
    return float(ages[np.argmax(failures >= min(0.0, np.nanmax(failures) - np.log(2)))])


def integral(function: Cost, life: float, edges: Array = LOG_AGES) -> Cost:
    """The integral from 0, by Gauss-Legendre panels in log-age. It may have a leading axis."""

    def panel(low: Array, high: Array) -> Array:
        half = (high - low)[..., None] / 2
        ages = life * np.exp(low[..., None] + half * (1 + _NODES))
        return (half * ages * function(ages)) @ _WEIGHTS

    first = life * np.exp(edges[:1])
    pieces = np.concatenate([first * function(first), panel(edges[:-1], edges[1:])], axis=-1)
    table = np.cumsum(pieces, axis=-1)

    def up_to(age: Array) -> Array:
        position = np.log(age / life)
        index = np.maximum(np.searchsorted(edges, position + _ON_EDGE, "right") - 1, 0)
        if np.all(np.abs(position - edges[index]) < _ON_EDGE):
            return table[..., index]
        return table[..., index] + panel(edges[index], position)

    return up_to


def periodic_replacement(
    belief: Belief, life: float, cost_repair: float, cost_replace: float, discount_rate: float = 0.0
) -> Cost:
    def discounted(t: Array) -> Array:
        return np.exp(belief.log_failures(t) - discount_rate * t)

    if not discount_rate:
        return lambda t: cost_replace / t + cost_repair * np.exp(belief.log_failures(t) - np.log(t))
    area = integral(discounted, life)

    def cost(t: Array) -> Array:
        discounted_failures = discounted(t) + discount_rate * area(t)
        present = cost_replace * np.exp(-discount_rate * t) + cost_repair * discounted_failures
        return present * discount_rate / -np.expm1(-discount_rate * t)

    return cost


def periodic_service(
    belief: Belief,
    cost_repair: float,
    cost_pm: float,
    cost_replace: float | None = None,
    periods: int = 1,
) -> Cost:
    """The belief counts the failures of all the periods."""
    planned = cost_pm if cost_replace is None else cost_replace + (periods - 1) * cost_pm

    def cost(t: Array) -> Array:
        failure_rate = np.exp(belief.log_failures(t) - np.log(t))
        return (planned / t + cost_repair * failure_rate) / periods

    return cost


def equal_periods(belief: Belief, cost_repair: float, cost_replace: float, horizon: float) -> Cost:
    def cost(t: Array) -> Array:
        periods = np.maximum(np.ceil(horizon / t), 1)
        repairs = periods * np.exp(belief.log_failures(horizon / periods))
        return (cost_replace * (periods - 1) + cost_repair * repairs) / horizon

    return cost


def age_replacement(
    belief: Belief,
    life: float,
    cost_failure: float,
    cost_replace: float,
    discount_rate: float = 0.0,
) -> Cost:
    """Under an uncertain belief, the mean of each model's own cost rate."""
    if isinstance(belief, Mixture):
        belief = belief.models()
    uncertain = isinstance(belief, PowerLaws)

    def alive(t: Array) -> Array:
        if uncertain:
            return np.exp(-discount_rate * t - np.exp(belief.each_log_failures(t)))
        return np.exp(-discount_rate * t) * belief.survival(t)

    if not uncertain:
        length = integral(alive, life)
    elif discount_rate:
        length = integral(alive, life, COARSE.log_ages)
    else:
        length = belief.each_time_alive

    def cost(t: Array) -> Array:
        planned = alive(t)
        running = length(t)
        failed = 1 - planned - discount_rate * running
        rate = (cost_failure * failed + cost_replace * planned) / running
        return belief.weights @ rate if uncertain else rate

    return cost


def periodic_pm(
    belief: Belief,
    life: float,
    cost_repair: float,
    cost_pm: float,
    cost_replace: float,
    quality: float,
) -> Cost:
    """Without `periods`, the cost at the best whole number of them."""
    counts = np.arange(1.0, min(300 / np.log(quality), 20_000))
    thresholds = counts * quality**counts - (quality**counts - 1) / (quality - 1)

    def cost(t: Array, periods: Array | None = None) -> Array:
        repairs = cost_repair * np.exp(belief.log_failures(t))
        if periods is None:
            # One more period pays for as long as the threshold is below this ratio.
            periods = 1.0 + np.searchsorted(thresholds, (cost_replace - cost_pm) / repairs)
        planned = cost_replace + (periods - 1) * cost_pm
        total = planned + repairs * (quality**periods - 1) / (quality - 1)
        return total / t / periods

    return cost


def post_warranty(
    belief: Belief, life: float, length: float, kind: str, renewing: bool, **prices: float
) -> Cost:
    """The cost of each period after a warranty of this `length`."""
    w = np.array([length])
    cost_late_failure = prices["cost_repair"] + prices["cost_failure_after"]
    if renewing:
        reaches = belief.survival(w)
        early = integral(belief.survival, life)(w) - w * reaches  # lived by units that fail in it
        replacements_paid = early / w + reaches if kind == "pro_rata" else reaches
        fixed = prices["cost_replace"] * replacements_paid
        fixed += prices["cost_failure_in_warranty"] * (1 - reaches)

        def renewing_cost(period: Array) -> Array:
            late_failures = belief.survivors_failures(w, w + period)
            return (fixed + cost_late_failure * late_failures) / (early + (w + period) * reaches)

        return renewing_cost

    def failures(t: Array) -> Array:
        return np.exp(belief.log_failures(t))

    fixed = prices["cost_replace"] + prices["cost_failure_in_warranty"] * failures(w)
    if kind == "pro_rata":
        fixed += prices["cost_repair"] * (failures(w) - integral(failures, life)(w) / w)

    def cost(period: Array) -> Array:
        late_failures = failures(w + period) - failures(w)
        return (fixed + cost_late_failure * late_failures) / (w + period)

    return cost


def repair_depth(
    belief: Belief,
    life: float,
    age: float,
    horizon: float,
    cost_failure: float,
    cost_replace: float,
    exponent: float,
) -> Cost:
    failures = np.diff(np.exp(belief.log_failures(np.array([age, horizon]))))
    return lambda depth: cost_failure * failures * (1 - depth) + cost_replace * depth**exponent


def cheapest(cost: Cost, life: float, search: Search = FINE) -> tuple[float, float]:
    """The least cost and its decision. A grid, then finer grids at its dips."""

    def price(u: Array) -> Array:
        values = cost(life * np.exp(u))
        return np.where(np.isnan(values), np.inf, values)

    values = price(search.log_ages)
    padded = np.r_[np.inf, values, np.inf]
    dips = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    found = []
    for dip in dips[np.argsort(values[dips])[:3]]:
        grid = search.log_ages
        best = dip
        for _ in range(search.refinements):
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 33)
            finer = price(grid)
            best = finer.argmin()
        found.append((float(finer[best]), float(life * np.exp(grid[best]))))
    return min(found, default=(np.inf, np.nan))
