"""Long-run rates, optima and relative values under weighted power laws, by quadrature."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import roots_legendre

Floats = NDArray[np.float64]

# Gauss-Legendre on (0, 1), in the cube root of time, which smooths a power of the age near 0.
_ROOTS, _ROOT_WEIGHTS = roots_legendre(64)
_FRACTIONS = ((1 + _ROOTS) / 2) ** 3
_WEIGHTS = 1.5 * ((1 + _ROOTS) / 2) ** 2 * _ROOT_WEIGHTS
_SEARCHED_LIVES = np.geomspace(0.03, 10.0, 40)


class Models(NamedTuple):
    """Power laws with minimal repair: (age / scale) ** shape failures by an age."""

    shapes: Floats
    scales: Floats
    weights: Floats

    def failures(self, ages: float | Floats) -> Floats:
        """A row for each model, and a column for each age."""
        return (np.atleast_1d(ages) / self.scales[:, None]) ** self.shapes[:, None]


class Event(NamedTuple):
    cost: float = 0.0
    stop: float = 0.0  # the time for which the unit is down


class Terms(NamedTuple):
    """A policy, and what it is judged by."""

    failure: Event
    replacement: Event
    service: Event = Event()
    failure_renews: bool = False
    periods: float = 1  # every so many planned actions, one is a replacement; the rest are services
    cost_of_downtime: float = 0.0
    discount: float = 0.0  # on running time
    tail: float = 1.0  # the worst share of the belief, over which costs are averaged

    def price(self, event: Event) -> float:
        return event.cost + self.cost_of_downtime * event.stop

    @property
    def first_action(self) -> Event:
        return self.replacement if self.periods == 1 else self.service

    @property
    def mean_action(self) -> Event:
        share = 1 / self.periods
        return Event(*(share * np.array(self.replacement) + (1 - share) * np.array(self.service)))


class Run(NamedTuple):
    """What each model expects up to and including a planned action."""

    failures: Floats
    actions: Floats
    time: Floats


def run(models: Models, terms: Terms, age: float, wait: float, discount: float) -> Run:
    times = wait * _FRACTIONS
    weights = wait * _WEIGHTS * np.exp(-discount * times)
    last_worth = np.exp(-discount * wait)
    spent = models.failures(age)
    along = models.failures(age + times) - spent
    at_end = (models.failures(age + wait) - spent)[:, 0]
    # The discounted failures are integrated by parts, so that no intensity is needed.
    if terms.failure_renews:
        failures = last_worth * -np.expm1(-at_end) + discount * -np.expm1(-along) @ weights
        return Run(failures, last_worth * np.exp(-at_end), np.exp(-along) @ weights)
    failures = last_worth * at_end + discount * along @ weights
    return Run(failures, np.full_like(at_end, last_worth), np.full_like(at_end, weights.sum()))


class LongRun(NamedTuple):
    """One value for each model."""

    rate: Floats
    share_down: Floats


def long_run(models: Models, terms: Terms, interval: float) -> LongRun:
    action = terms.mean_action
    plain = run(models, terms, 0.0, interval, 0.0)
    worth = run(models, terms, 0.0, interval, terms.discount) if terms.discount else plain
    down, discounted_down = (
        terms.failure.stop * counts.failures + action.stop * counts.actions
        for counts in (plain, worth)
    )
    cost = terms.price(terms.failure) * worth.failures + terms.price(action) * worth.actions
    return LongRun(cost / (worth.time + discounted_down), down / (plain.time + down))


def tail_weights(models: Models, rates: Floats, tail: float) -> Floats:
    """The belief, given that the model is among its dearest."""
    order = np.argsort(-rates)
    reached = np.minimum(np.cumsum(models.weights[order]), tail)
    weights = np.empty_like(rates)
    weights[order] = np.diff(reached, prepend=0.0)
    return weights / weights.sum()


def cost_rate(models: Models, terms: Terms, interval: float) -> float:
    rates = long_run(models, terms, interval).rate
    return float(tail_weights(models, rates, terms.tail) @ rates)


def best_interval(models: Models, terms: Terms, life: float) -> float | None:
    """By a scan, refined at its lowest point; `None` if that is at either end."""
    scan = life * _SEARCHED_LIVES
    lowest = int(np.argmin([cost_rate(models, terms, interval) for interval in scan]))
    if lowest in (0, len(scan) - 1):
        return None
    found = minimize_scalar(
        lambda interval: cost_rate(models, terms, interval),
        bounds=(scan[lowest - 1], scan[lowest + 1]),
        options={"xatol": 1e-9 * life},
    )
    return float(found.x)


class Valuation:
    """What it is worth to act sooner or later, once an interval has been chosen."""

    def __init__(self, models: Models, terms: Terms, interval: float) -> None:
        self.models = models
        self.terms = terms
        self.interval = interval
        self.rates, self.shares_down = long_run(models, terms, interval)
        self.weights = tail_weights(models, self.rates, terms.tail)

    def relative(self, age: float, wait: float) -> Floats:
        """Each model's W: the cost to the action, less its own rate over the calendar time."""
        terms = self.terms
        action = terms.first_action
        ahead = run(self.models, terms, age, wait, terms.discount)
        cost = terms.price(terms.failure) * ahead.failures + terms.price(action) * ahead.actions
        down = terms.failure.stop * ahead.failures + action.stop * ahead.actions
        return cost - self.rates * (ahead.time + down)

    def due(self, age: float) -> float:
        return max(self.interval - age, 0.0)

    def cost_of_moving(self, age: float, wait: float) -> float:
        return float(self.weights @ (self.relative(age, wait) - self.relative(age, self.due(age))))

    def cost_of_waiting(self, age: float, period: float) -> float:
        return self.cost_of_moving(age, self.due(age) + period)

    def cost_of_stretching(self, interval: float) -> Floats:
        """What one cycle of another length adds, under each model."""
        return self.relative(0.0, interval) - self.relative(0.0, self.interval)

    def present_value(self, age: float) -> float:
        values = self.relative(age, self.due(age)) + self.rates / self.terms.discount
        return float(self.models.weights @ values)
