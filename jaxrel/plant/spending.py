"""What the log says a repair costs: its mean by group, its spread, and its drift over the years."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxrel.plant.stock import Stock
from jaxrel.tables.vocabulary import SECONDS

_ENOUGH_FOR_A_MEAN = 5  # orders; a group with fewer takes the plant's mean as one more
_ENOUGH_FOR_A_SPREAD = 30
_FEWEST_YEARS = 3
# The standard deviations of the yearly step in the log of the price level, that are weighed.
_STEPS = np.array([0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8])
_STEP_WEIGHTS = np.array([4.0, 2.0, 1.0, 1.0, 0.5, 0.5, 0.25])
_COSTLY = 0.05  # the share of orders that are drawn one by one
_LEAST_YEAR = 0.02  # of the usual mean cost: a year's mean is taken as no less, despite credits


class Drift(NamedTuple):
    """The price level follows a random walk. Each array is by the size of its step."""

    weights: Float[np.ndarray, " steps"]
    variance_now: Float[np.ndarray, " steps"]  # of its logarithm
    levels: Float[np.ndarray, " years"]  # going back from the last year, whose level is 1

    @property
    def step(self) -> float:
        return float(np.sqrt(self.weights @ _STEPS**2))

    def factors(
        self, rng: np.random.Generator, size: int, years_ahead: Float[np.ndarray, " periods"]
    ) -> Float[np.ndarray, "draws periods"]:
        """Price levels, whose mean is 1."""
        kind = rng.choice(len(_STEPS), size, p=self.weights)
        growth = np.diff(years_ahead, prepend=0.0) * _STEPS[kind, None] ** 2
        growth[:, 0] += self.variance_now[kind]
        walk = np.cumsum(np.sqrt(growth) * rng.standard_normal(growth.shape), axis=1)
        return np.exp(walk - np.cumsum(growth, axis=1) / 2)


@dataclasses.dataclass(frozen=True)
class RepairCosts:
    mean: Float[np.ndarray, " groups"]  # at today's prices; NaN if the log gives none
    doubt: Float[np.ndarray, " groups"]  # the standard error of its logarithm
    ratios: list[Float[np.ndarray, " orders"]]  # of single costs to their mean, by group
    drift: Drift
    orders: Float[np.ndarray, " groups"]  # that have a cost

    def totals(self, rng: np.random.Generator, group: int, counts: np.ndarray) -> np.ndarray:
        """The cost of so many repairs, in units of the group's mean.

        The costliest are drawn from the log one by one, and the rest sum to a gamma variable.
        """
        ratios = self.ratios[group]
        cut = len(ratios) - int(np.ceil(_COSTLY * len(ratios)))
        usual, costly = ratios[:cut], ratios[cut:]
        rare = rng.binomial(counts, len(costly) / len(ratios))
        sums = np.append(0.0, np.cumsum(rng.choice(costly, int(rare.sum()))))
        totals = np.diff(sums[np.append(0, np.cumsum(rare))]).reshape(counts.shape)
        if not cut or usual.mean() <= 0 or usual.var() == 0:
            return totals + (counts - rare) * (usual.mean() if cut else 0.0)
        scale = usual.var() / usual.mean()
        return totals + rng.gamma((counts - rare) * usual.mean() / scale, scale)


def repair_costs(stock: Stock) -> RepairCosts:
    """A credit is set against the other costs, and an order with no cost is left out."""
    orders = stock.orders
    costed = orders.is_failure & ~np.isnan(orders.cost)
    systems = orders.system[costed]
    costs = orders.cost[costed]
    counts = stock.tally(systems)
    years = np.zeros(len(costs), int)
    if stock.now is not None:
        years = (orders.before_now[costed] * stock.unit_seconds / SECONDS["year"]).astype(int)

    def means(costs: np.ndarray) -> np.ndarray:
        borrowed = counts < _ENOUGH_FOR_A_MEAN
        mean = (stock.tally(systems, costs) + borrowed * costs.mean()) / (counts + borrowed)
        return np.where(mean > 0, mean, np.nan)

    drift = _drift(np.nan_to_num(costs / means(costs)[stock.group[systems]], nan=1.0), years)
    costs = costs / drift.levels[years]
    mean = means(costs)
    pooled = np.nan_to_num(costs / mean[stock.group[systems]], nan=1.0)
    ratios = []
    for own in stock.rows_by_group(systems):
        sample = pooled[own] if len(own) >= _ENOUGH_FOR_A_SPREAD else pooled
        ratios.append(np.sort(sample / sample.mean()) if sample.mean() > 0 else np.ones(1))
    variance = np.array([each.var() for each in ratios]) / np.maximum(counts, 1)
    # One that borrows its mean may differ from the plant's as the others do.
    known = mean[(counts > 0) & ~np.isnan(mean)]
    between = np.var(np.log(known)) if len(known) else 0.0
    borrowing = (counts < _ENOUGH_FOR_A_MEAN) * between / (counts + 1) ** 2
    return RepairCosts(mean, np.sqrt(np.log1p(variance) + borrowing), ratios, drift, counts)


def _drift(ratios: Float[np.ndarray, " orders"], years: Int[np.ndarray, " orders"]) -> Drift:
    """The price level of each year, from each order's cost over its group's mean."""
    counts = np.bincount(years)
    seen = np.flatnonzero(counts)
    if len(seen) < _FEWEST_YEARS:
        only_flat = (_STEPS == 0).astype(float)
        return Drift(only_flat, np.zeros(len(_STEPS)), np.ones(len(counts)))
    means = np.maximum(np.bincount(years, ratios) / np.maximum(counts, 1), _LEAST_YEAR)
    noise = np.log1p(np.var(ratios / means[years]) / counts[seen]) + np.finfo(float).eps
    logs = np.log(means[seen]) + noise / 2
    evidence, variances, levels = [], [], []
    # Generalised least squares for the last year's level. The earlier ones walk back from it.
    for step in _STEPS:
        walk = step**2 * np.minimum.outer(np.arange(len(counts)), seen)
        covariance = walk[seen] + np.diag(noise)
        precision = np.linalg.inv(covariance)
        information = precision.sum()
        residuals = logs - precision.sum(axis=0) @ logs / information
        misfit = residuals @ precision @ residuals
        evidence.append(-(np.linalg.slogdet(covariance)[1] + np.log(information) + misfit) / 2)
        # Beyond the error of the mean of all the years, which each group's own doubt holds.
        variances.append(max(1 / information - 1 / np.sum(1 / noise), 0.0))
        levels.append(walk @ precision @ residuals)
    weights = special.softmax(np.log(_STEP_WEIGHTS) + evidence)
    return Drift(weights, np.array(variances), np.exp(weights @ np.array(levels)))
