"""Fleets whose truth is known: how to draw a log from each, and what each decision really costs.

Nothing here imports jaxrel. Every repair costs 1, unless a question says otherwise.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special

Floats = NDArray[np.float64]
Curve = Callable[[Floats], Floats]

# A decision is capped at this multiple of the best one, so a wrong "never" has a finite price.
CAP = 3.0
SEARCH_POINTS = 30_000
# The smallest decision searched, as a share of the largest.
SEARCH_FLOOR = 1e-3
# Points at which a cumulative intensity is tabulated, to invert it.
TABLE_POINTS = 20_001
# The one simulation that gives a mean count with no closed form.
CURVE_PATHS = 40_000
CURVE_POINTS = 1_201
CURVE_SEED = 20


@dataclass(frozen=True)
class History:
    """One unit's record, in its own age."""

    failures: Floats
    end: float
    start: float = 0.0
    services: Sequence[float] = ()
    ends_in_failure: bool = False


class Fleet(Protocol):
    @property
    def watched(self) -> float:
        """The greatest age that a log can reach."""

    def draw(self, rng: np.random.Generator) -> list[History]:
        """One log."""

    def cost_rate(self, decision: Floats, cost_failure: float, cost_planned: float) -> Floats:
        """The true long-run cost of each decision, per unit of time."""


def poisson_ages(
    rng: np.random.Generator, cumulative: Curve, start: float, end: float, factor: float = 1.0
) -> Floats:
    """The sorted failure ages of a Poisson process whose mean is `factor` times `cumulative`."""
    # A falling intensity is infinite at age 0, so the table crowds towards its start.
    ages = start + (end - start) * np.linspace(0.0, 1.0, TABLE_POINTS) ** 4
    levels = cumulative(ages)
    count = rng.poisson(factor * (levels[-1] - levels[0]))
    drawn = rng.uniform(levels[0], levels[-1], count)
    return np.interp(np.sort(drawn), levels, ages)


@dataclass(frozen=True)
class MinimalRepair:
    """Units that take the cumulative intensities of `batches` in turn, and are to be replaced.

    With `entries`, they enter the log at those ages in turn, and are watched for `span` from then.
    With `useless_pm_every`, the log records PMs that change nothing.
    """

    batches: Sequence[Curve]
    span: float
    units: int = 5
    frailty_variance: float = 0.0
    entries: Sequence[float] = (0.0,)
    useless_pm_every: float | None = None

    @property
    def watched(self) -> float:
        return max(self.entries) + self.span

    def draw(self, rng: np.random.Generator) -> list[History]:
        return [self._history(rng, unit) for unit in range(self.units)]

    def _history(self, rng: np.random.Generator, unit: int) -> History:
        start = self.entries[unit % len(self.entries)]
        end = start + self.span
        frailty = 1.0
        if self.frailty_variance:
            frailty = rng.gamma(1 / self.frailty_variance, self.frailty_variance)
        services = []
        if every := self.useless_pm_every:
            services = np.arange(start + every, end, every).tolist()
        cumulative = self.batches[unit % len(self.batches)]
        failures = poisson_ages(rng, cumulative, start, end, frailty)
        return History(failures, end, start, services)

    def cost_rate(self, decision: Floats, cost_failure: float, cost_planned: float) -> Floats:
        failures = np.mean([cumulative(decision) for cumulative in self.batches], axis=0)
        return (cost_planned + cost_failure * failures) / decision


@dataclass(frozen=True)
class ImperfectRepair:
    """A power law of scale 1 whose repairs remove the share `rho` of the virtual age.

    Kijima I acts on the age gained since the last repair, and Kijima II on all of it. A negative
    `rho` does harm. The decision is when to replace.
    """

    shape: float
    rho: float
    kijima: Literal[1, 2]
    watched: float
    units: int = 5

    def _gap(self, rng: np.random.Generator, virtual_age: Floats) -> Floats:
        level = virtual_age**self.shape + rng.exponential(size=np.shape(virtual_age))
        return level ** (1 / self.shape) - virtual_age

    def _repaired(self, virtual_age: Floats, gap: Floats) -> Floats:
        if self.kijima == 1:
            return virtual_age + (1 - self.rho) * gap
        return (1 - self.rho) * (virtual_age + gap)

    def draw(self, rng: np.random.Generator) -> list[History]:
        return [self._history(rng) for _ in range(self.units)]

    def _history(self, rng: np.random.Generator) -> History:
        failures = []
        age = 0.0
        virtual_age = np.zeros(())
        while True:
            gap = self._gap(rng, virtual_age)
            age += float(gap)
            if age >= self.watched:
                return History(np.array(failures), self.watched)
            failures.append(age)
            virtual_age = self._repaired(virtual_age, gap)

    @functools.cached_property
    def _mean_count(self) -> Curve:
        """The mean count of failures by each age, or NaN beyond the ages simulated.

        It integrates the paths' mean intensity, which is smoother than their count.
        """
        rng = np.random.default_rng(CURVE_SEED)
        ages = np.linspace(0.0, CAP * self.watched, CURVE_POINTS)
        last_repair = np.zeros(CURVE_PATHS)
        virtual_age = np.zeros(CURVE_PATHS)
        gap = self._gap(rng, virtual_age)
        intensities = []
        for age in ages:
            while (failed := np.flatnonzero(last_repair + gap < age)).size:
                last_repair[failed] += gap[failed]
                virtual_age[failed] = self._repaired(virtual_age[failed], gap[failed])
                gap[failed] = self._gap(rng, virtual_age[failed])
            present = virtual_age + (age - last_repair)
            intensities.append(self.shape * np.mean(present ** (self.shape - 1)))
        return interpolate.CubicSpline(ages, intensities, extrapolate=False).antiderivative()

    def cost_rate(self, decision: Floats, cost_failure: float, cost_planned: float) -> Floats:
        return (cost_planned + cost_failure * self._mean_count(decision)) / decision


@dataclass(frozen=True)
class Serviced:
    """Units with a mode that PM renews and one of constant rate that it leaves.

    Each unit has its own PM interval and its own constant rate. The decision is when to service.
    """

    wear: Curve
    rates: Sequence[float]
    intervals: Sequence[float]
    watched: float

    def draw(self, rng: np.random.Generator) -> list[History]:
        units = zip(self.rates, self.intervals, strict=True)
        return [self._history(rng, rate, interval) for rate, interval in units]

    def _history(self, rng: np.random.Generator, rate: float, interval: float) -> History:
        def cumulative(since: Floats) -> Floats:
            return rate * since + self.wear(since)

        starts = np.arange(0.0, self.watched, interval)
        failures = []
        for start in starts:
            length = min(interval, self.watched - start)
            failures.append(start + poisson_ages(rng, cumulative, 0.0, length))
        return History(np.concatenate(failures), self.watched, services=starts[1:].tolist())

    def cost_rate(self, decision: Floats, cost_failure: float, cost_planned: float) -> Floats:
        failures = np.mean(self.rates) * decision + self.wear(decision)
        return (cost_planned + cost_failure * failures) / decision


@dataclass(frozen=True)
class LognormalLives:
    """Lifetimes of median 1, watched from new. The decision is when to replace a survivor."""

    sigma: float
    watched: float
    units: int

    def draw(self, rng: np.random.Generator) -> list[History]:
        return [self._history(life) for life in rng.lognormal(0.0, self.sigma, self.units)]

    def _history(self, life: float) -> History:
        if life < self.watched:
            return History(np.array([life]), life, ends_in_failure=True)
        return History(np.array([]), self.watched)

    def cost_rate(self, decision: Floats, cost_failure: float, cost_planned: float) -> Floats:
        score = np.log(decision) / self.sigma
        fails = special.ndtr(score)
        lived_by_failures = math.exp(self.sigma**2 / 2) * special.ndtr(score - self.sigma)
        length = lived_by_failures + decision * (1 - fails)
        return (cost_failure * fails + cost_planned * (1 - fails)) / length


@dataclass(frozen=True)
class Truth:
    """A fleet, and the question asked of its log."""

    name: str
    fleet: Fleet
    policy: Literal["replacement", "age", "service"] = "replacement"
    cost_failure: float = 1.0
    cost_planned: float = 5.0

    def cost_rate(self, decision: Floats) -> Floats:
        return self.fleet.cost_rate(decision, self.cost_failure, self.cost_planned)

    @functools.cached_property
    def best(self) -> float:
        """The best decision: infinite if the cost still falls at `CAP` times the watched age."""
        longest = CAP * self.fleet.watched
        decisions = np.geomspace(SEARCH_FLOOR * longest, longest, SEARCH_POINTS)
        cheapest = int(np.argmin(self.cost_rate(decisions)))
        return math.inf if cheapest == SEARCH_POINTS - 1 else float(decisions[cheapest])

    def regret(self, decision: float) -> float:
        """The true cost rate of a decision over that of the best, less one, with both capped."""
        cap = CAP * (self.fleet.watched if math.isinf(self.best) else self.best)
        advised, least = self.cost_rate(np.minimum([decision, self.best], cap))
        return float(advised / least - 1)


def as_table(log: Sequence[History]) -> dict[str, list]:
    """The columns `system`, `time` and `event`. A lifetime takes one row."""
    table: dict[str, list] = {"system": [], "time": [], "event": []}
    for number, history in enumerate(log, start=1):
        rows = [(float(age), "failure") for age in history.failures]
        rows += [(age, "pm") for age in history.services]
        if history.start > 0:
            rows.append((history.start, "start"))
        if not history.ends_in_failure:
            rows.append((history.end, "end"))
        for age, event in sorted(rows):
            table["system"].append(f"unit-{number}")
            table["time"].append(age)
            table["event"].append(event)
    return table


def power(shape: float, scale: float = 1.0) -> Curve:
    return lambda age: (age / scale) ** shape


def bathtub(age: Floats) -> Floats:
    return (age / 0.064) ** 0.4 + (age / 2) ** 4


def two_modes(age: Floats) -> Floats:
    return 1.5 * age + (age / 1.5) ** 3


def change_point(age: Floats) -> Floats:
    """A rate of 1 that jumps to 6 at age 2."""
    return age + 5 * np.maximum(age - 2, 0.0)


def slowing_wear(age: Floats) -> Floats:
    """Like a cube when young, and little more than a square when old."""
    return age**2 * np.log1p(age)


def delayed_wear(age: Floats) -> Floats:
    """A constant rate, with wear-out from age 1."""
    return 0.5 * age + np.maximum(age - 1, 0.0) ** 2


KIJIMA = ImperfectRepair(shape=2.5, rho=0.5, kijima=2, watched=5.0)

# The truths that the targets are set on.
STANDARD = (
    Truth("few-failures", MinimalRepair([power(2.0)], span=1.55)),
    Truth("wear-out", MinimalRepair([power(2.0)], span=4.47)),
    Truth("mild-wear", MinimalRepair([power(1.3)], span=4.95)),
    Truth("constant", MinimalRepair([power(1.0)], span=8.0)),
    Truth("improving", MinimalRepair([power(0.7, 0.4)], span=8.0)),
    Truth("frailty", MinimalRepair([power(2.0)], span=2.0, units=20, frailty_variance=1.0)),
    Truth("bathtub", MinimalRepair([bathtub], span=3.2)),
    Truth("kijima", KIJIMA),
    Truth("kijima-cheap", KIJIMA, cost_planned=0.5),
    Truth("two-modes", MinimalRepair([two_modes], span=2.5)),
)

# Truths that no candidate model matches exactly.
UNMATCHED = (
    Truth("change-point", MinimalRepair([change_point], span=3.2)),
    Truth("mixed-batches", MinimalRepair([power(3.0, 1.3), power(1.0, 1.5)], span=3.0, units=10)),
    Truth(
        "late-entry", MinimalRepair([slowing_wear], span=1.0, units=8, entries=(0.5, 1.0, 1.5, 2.0))
    ),
    Truth("useless-pm", MinimalRepair([delayed_wear], span=4.0, useless_pm_every=0.9)),
    Truth(
        "useless-service",
        Serviced(
            np.zeros_like,
            rates=(0.5, 2.0) * 3,
            intervals=(0.9, 0.9, 1.3, 1.3, 1.7, 1.7),
            watched=8.0,
        ),
        policy="service",
        cost_planned=1.0,
    ),
    Truth(
        "partial-service",
        Serviced(
            power(3.0), rates=(0.4, 1.2) * 3, intervals=(0.7, 0.7, 1.1, 1.1, 1.4, 1.4), watched=5.0
        ),
        policy="service",
        cost_planned=1.0,
    ),
    Truth(
        "lognormal-lives",
        LognormalLives(sigma=0.5, watched=1.2, units=40),
        policy="age",
        cost_failure=5.0,
        cost_planned=1.0,
    ),
    Truth("harmful-repair", ImperfectRepair(shape=2.0, rho=-0.5, kijima=1, watched=2.5)),
)

TRUTHS = {truth.name: truth for truth in STANDARD + UNMATCHED}
