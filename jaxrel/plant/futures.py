"""What a plant's schedules bring: the expected totals, and their ranges by simulation."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.plant.pooling import Pool
from jaxrel.plant.spending import RepairCosts
from jaxrel.plant.stock import Stock
from jaxrel.tables.vocabulary import SECONDS

FUTURES = 2000
_CELLS_A_BLOCK = 50_000  # units times edges
_FEWEST_YEARS = 3
_CHANCE_SPREAD = 2.0  # standard errors by which the yearly counts may vary by chance


def accumulated(
    pool: Pool,
    group: int,
    age: Float[np.ndarray, " units"],
    times: Float[np.ndarray, "units jobs"],
    edges: Float[np.ndarray, " edges"],
    weights: Float[np.ndarray, "kinds units"],
) -> Float[np.ndarray, "kinds periods shapes"]:
    """Weighted sums over the units of each period's growth in (age / span)^shape."""
    blocks = np.array_split(np.arange(len(age)), len(age) * len(edges) // _CELLS_A_BLOCK + 1)
    total = 0.0
    for block in blocks:
        births = np.column_stack([-age[block], times[block]])
        deaths = np.column_stack([times[block], np.full(len(block), np.inf)])
        for born, gone in zip(births.T, deaths.T, strict=True):
            alive = np.isfinite(born)
            ages = np.clip(edges, born[alive, None], gone[alive, None]) - born[alive, None]
            total = total + np.tensordot(weights[:, block[alive]], pool.terms(group, ages), 1)
    return np.diff(total, axis=1)


def yearly_variation(stock: Stock, pool: Pool, clustering: np.ndarray) -> float:
    """The variance of a factor on the whole plant's failures in a year, beyond chance."""
    if stock.now is None:
        return 0.0
    year = SECONDS["year"] / stock.unit_seconds
    spells = stock.spells
    years = int(np.max(spells.before_now + spells.stop - spells.start) / year)
    if years < _FEWEST_YEARS:
        return 0.0
    back = year * np.arange(years + 1)
    expected = np.zeros((stock.size, years))
    for group, own in enumerate(stock.rows_by_group(spells.system)):
        at_edges = (spells.stop + spells.before_now)[own, None] - back
        ages = np.clip(at_edges, spells.start[own, None], spells.stop[own, None])
        expected[group] = -np.diff(pool.cumulative(group, ages).sum(axis=0))
    seen = np.histogram(stock.orders.before_now[stock.orders.is_failure], back)[0]
    means = expected.sum(axis=0)
    by_chance = clustering @ expected
    misfit = np.sum((seen - means) ** 2 / np.maximum(by_chance, 1.0))
    if misfit < years + _CHANCE_SPREAD * np.sqrt(2 * years):
        return 0.0
    return float(max(np.sum((seen - means) ** 2 - by_chance) / np.sum(means**2), 0.0))


class Outcome(NamedTuple):
    failures: Int[np.ndarray, "futures periods"]
    repairs: Float[np.ndarray, "futures periods"]  # their cost


@dataclasses.dataclass
class Futures:
    """Draws of the plant's rates and prices, under which each group is simulated in turn."""

    pool: Pool
    costs: RepairCosts | None
    clustering: Float[np.ndarray, " groups"]
    variation: float
    years_a_unit: float  # 0 if the log has no dates
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.draws = self.pool.draws(self.rng, FUTURES)
        doubt = np.zeros(len(self.clustering)) if self.costs is None else self.costs.doubt
        self.price_errors = self.rng.lognormal(-(doubt**2) / 2, doubt, self.draws.level.shape)

    def means(self, group: int, terms: Float[np.ndarray, "... shapes"]) -> np.ndarray:
        """A sum of terms under each draw, along a first axis."""
        by_draw = np.moveaxis(terms, -1, 0)[self.draws.shape[:, group]]
        return (by_draw.T * self.draws.level[:, group]).T

    def conditions(self, edges: Float[np.ndarray, " edges"]) -> tuple[np.ndarray, np.ndarray]:
        """For each future and period, the plant-wide factors on failures and on prices."""
        years = (edges[1:] + edges[:-1]) / 2 * self.years_a_unit
        busy = np.ones((FUTURES, len(years)))
        if self.variation:
            size = (FUTURES, int(years[-1]) + 1)
            busy = self.rng.gamma(1 / self.variation, self.variation, size)[:, years.astype(int)]
        if self.costs is None:
            return busy, np.ones_like(busy)
        # The last year's prices are those of its middle.
        return busy, self.costs.drift.factors(self.rng, FUTURES, years + 0.5)

    def failures(self, group: int, means: Float[np.ndarray, "futures periods"]) -> np.ndarray:
        """Counts that are Poisson; or negative binomial, where failures come in clusters."""
        excess = self.clustering[group] - 1
        return self.rng.poisson(self.rng.gamma(means / excess, excess) if excess > 0 else means)

    def outcome(
        self,
        group: int,
        terms: Float[np.ndarray, "3 periods shapes"],
        conditions: tuple[np.ndarray, np.ndarray],
    ) -> Outcome:
        """The `terms` are weighted by 1, by the costs given, and by those from the log."""
        busy, prices = conditions
        counts, given, logged = np.moveaxis(self.means(group, terms), 1, 0)
        failures = self.failures(group, counts * busy)
        counts = np.maximum(counts, np.finfo(float).tiny)
        repairs = failures * given / counts
        if self.costs is not None and logged.any():
            sums = self.costs.totals(self.rng, group, failures)
            repairs = repairs + sums * logged / counts * prices * self.price_errors[:, group, None]
        return Outcome(failures, repairs)
