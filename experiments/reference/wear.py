"""Paths of wear in NumPy, and what inspecting and replacing them costs."""

from typing import NamedTuple

import numpy as np


class Paths(NamedTuple):
    """A gamma process if `volatility` is 0; or else a Wiener process whose drift is `rate`."""

    rate: float
    scale: float = 1.0
    volatility: float = 0.0
    power: float = 1.0
    variance: float = 0.0  # of the units' own factors

    def factors(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if not self.variance:
            return np.ones(size)
        if self.volatility:
            return rng.normal(1.0, np.sqrt(self.variance), size)
        return 1 / rng.gamma(1 / self.variance, self.variance, size)

    def rises(self, rng: np.random.Generator, factors: np.ndarray, clock: np.ndarray) -> np.ndarray:
        if self.volatility:
            return rng.normal(self.rate * factors * clock, self.volatility * np.sqrt(clock))
        return rng.gamma(self.rate * clock * np.ones_like(factors)) * self.scale * factors

    def readings(self, rng: np.random.Generator, units: int, times: np.ndarray) -> np.ndarray:
        """By unit and time. The first is 0."""
        rises = self.rises(rng, self.factors(rng, units)[:, None], np.diff(times**self.power))
        return np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))


def as_table(times: np.ndarray, readings: np.ndarray) -> dict[str, np.ndarray]:
    units = np.arange(len(readings)).repeat(len(times))
    return {"unit": units, "time": np.tile(times, len(readings)), "wear": readings.ravel()}


def simulated_rate(
    paths: Paths,
    costs: tuple[float, float, float],
    limit: float,
    decision: tuple[float, float],
    *,
    units: int = 100_000,
    splits: int = 16,
) -> tuple[float, float]:
    """The cost rate and its standard error. A failure is placed in the middle of its split."""
    rng = np.random.default_rng(0)
    cost_inspect, cost_replace, cost_failure = costs
    interval, threshold = decision
    factors = paths.factors(rng, units)
    wear, cost, length = np.zeros((3, units))
    alive = np.arange(units)
    tick = 0
    while len(alive):
        ages = np.array([tick, tick + 1]) * interval / splits
        clock = np.diff(ages**paths.power)
        before = limit - wear[alive]
        wear[alive] += paths.rises(rng, factors[alive], clock)
        after = limit - wear[alive]
        failed = after <= 0
        if paths.volatility:
            touched = np.exp(-2 * before * np.maximum(after, 0.0) / (paths.volatility**2 * clock))
            failed = rng.random(len(alive)) < touched
        cost[alive[failed]] += cost_failure
        length[alive] = np.where(failed, ages.mean(), ages[1])
        alive = alive[~failed]
        tick += 1
        if tick % splits == 0:
            is_worn = wear[alive] >= threshold
            cost[alive] += cost_inspect + cost_replace * is_worn
            alive = alive[~is_worn]
    rate = cost.sum() / length.sum()
    return rate, np.std(cost - rate * length) / length.mean() / np.sqrt(units)
