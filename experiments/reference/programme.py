"""The best replacement rule and the best fixed interval, by dynamic programming on a grid of ages.

Credit a unit with a trial cost rate for as long as it runs, and charge it for its repairs. The
value of a state is the least net cost from there to the replacement. The best rate is the one at
which a new unit's value just pays for that replacement. Errors in a cost rate fall with the square
of the grid's step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.reference.fleet import Floats, Model
from experiments.reference.rules import Wait

CELLS = 2_000
RATE_TOLERANCE = 1e-7
# Value iteration stops when no value moves by more than this share of a replacement's cost.
VALUE_TOLERANCE = 1e-9
MOST_SWEEPS = 2_000
# The grid of virtual ages ends at this cumulative intensity.
TOP_HAZARD = 60.0
# A fixed interval is sought up to this many lengths of that grid.
LONGEST_INTERVAL = 3


class Interval(NamedTuple):
    cost: float
    interval: float


class Rule(NamedTuple):
    cost: float
    limit: float  # the age at which it replaces a unit that has never failed
    wait: Wait  # can be given to `cycle_cost`


def _values(ages: Floats, hazards: Floats, after_failure: Floats, rate: float) -> Floats:
    """The value at each age, given each cell's hazard and what a failure there costs from then on.

    It is 0 where replacing is best, and at the last age.
    """
    fails = -np.expm1(-hazards)
    share_lived = np.divide(fails, hazards, out=np.ones_like(fails), where=hazards > 0)
    net_costs = fails * after_failure - rate * np.diff(ages) * share_lived
    values = [0.0]
    survivals = (1 - fails).tolist()
    for net_cost, survives in zip(net_costs[::-1].tolist(), survivals[::-1], strict=True):
        values.append(min(0.0, net_cost + survives * values[-1]))
    return np.array(values[::-1])


def _least_rate(pays: Callable[[float], bool], attainable: float) -> float:
    """The greatest rate at which no rule pays for its replacement, by bisection."""
    low = 0.0
    high = attainable
    while high - low > RATE_TOLERANCE * attainable:
        middle = (low + high) / 2
        if pays(middle):
            high = middle
        else:
            low = middle
    return low


def _time_to_stop(ages: Floats, values: Floats, age: Floats) -> Floats:
    """The time from `age` until replacing is first best."""
    stops = np.where(values == 0, ages, np.inf)
    next_stop = np.minimum.accumulate(stops[::-1])[::-1]
    cell = np.searchsorted(ages, age, side="right") - 1
    return np.maximum(next_stop[cell] - age, 0.0)


def _midpoints(values: Floats) -> Floats:
    return (values[:-1] + values[1:]) / 2


def _virtual_ages(model: Model, cells: int) -> Floats:
    if model.repair != "kijima-2" or model.frailty_variance:
        raise ValueError("This programme needs Kijima II repair and no frailty.")
    return np.linspace(0.0, model.age_at(TOP_HAZARD), cells + 1)


def kijima_rule(
    model: Model, *, cost_repair: float, cost_replace: float, cells: int = CELLS
) -> Rule:
    """The best of all rules under Kijima II repair, where the virtual age is the whole state."""
    ages = _virtual_ages(model, cells)
    hazards = np.diff(model.cumulative(ages))
    ages_after_repair = (1 - model.rho) * _midpoints(ages)

    def solve(rate: float) -> Floats:
        """Value iteration, in which each sweep allows one more failure."""
        values = np.zeros_like(ages)
        for _ in range(MOST_SWEEPS):
            previous = values
            after_failure = cost_repair + np.interp(ages_after_repair, ages, previous)
            values = _values(ages, hazards, after_failure, rate)
            paid_for = values[0] < -cost_replace  # and will stay so, since values only fall
            if paid_for or np.max(previous - values) < VALUE_TOLERANCE * cost_replace:
                return values
        raise RuntimeError("The values did not settle: it may be best never to replace.")

    # Under wear-out, a repair that helps can only lower the cost of replacing at the age `scale`.
    attainable = (cost_replace + cost_repair) / model.scale
    rate = _least_rate(lambda rate: solve(rate)[0] < -cost_replace, attainable)
    values = solve(rate)
    limit = float(ages[np.argmax(values == 0)])
    if limit == ages[-1]:
        raise RuntimeError("The best limit lies beyond the grid: it may be best never to replace.")

    def wait(age: Floats, virtual_age: Floats, failures: Floats, intensity: Floats) -> Floats:
        return _time_to_stop(ages, values, virtual_age)

    return Rule(rate, limit, wait)


def kijima_interval(
    model: Model, *, cost_repair: float, cost_replace: float, cells: int = CELLS
) -> Interval:
    """The best fixed interval under Kijima II repair: where the cost rate first stops falling."""
    ages = _virtual_ages(model, cells)
    step = ages[1]
    fails = -np.expm1(model.cumulative(ages) - model.cumulative(ages + step))
    ages_after_repair = (1 - model.rho) * (ages + step / 2)

    def one_step_longer(counts: Floats, counts_at_failure: Floats) -> Floats:
        if_survives = np.append(counts[1:], counts[-1])
        if_fails = 1 + np.interp(ages_after_repair, ages, counts_at_failure)
        return (1 - fails) * if_survives + fails * if_fails

    counts = np.zeros_like(ages)  # the failures expected in the time left, from each virtual age
    best = Interval(np.inf, 0.0)
    for steps in range(1, LONGEST_INTERVAL * cells):
        # On average a failure comes halfway through the step, so half a step more is left after it.
        guess = one_step_longer(counts, counts)
        counts = one_step_longer(counts, (counts + guess) / 2)
        interval = float(steps * step)
        cost = float(cost_replace + cost_repair * counts[0]) / interval
        if cost > best.cost:
            return best
        best = Interval(cost, interval)
    raise RuntimeError("The cost is still falling: it may be best never to replace.")


def frailty_interval(
    model: Model, *, cost_repair: float, cost_replace: float, max_age: float
) -> Interval:
    """The best fixed interval under minimal repair. A frailty of mean 1 does not change it."""
    if model.repair != "minimal":
        raise ValueError("This programme needs minimal repair.")
    interval = max_age
    if model.shape > 1:
        failures_per_cycle = cost_replace / (cost_repair * (model.shape - 1))
        interval = min(float(model.age_at(failures_per_cycle)), max_age)
    cycle_cost = float(cost_replace + cost_repair * model.cumulative(interval))
    return Interval(cycle_cost / interval, interval)


def frailty_rule(
    model: Model,
    *,
    cost_repair: float,
    cost_replace: float,
    max_age: float,
    cells: int = CELLS,
    most_failures: int = 60,
) -> Rule:
    """The best of all rules under gamma frailty, where age and failures are the whole state.

    A unit is replaced at its failure number `most_failures` at the latest. Raise that if a good
    rule would go further.
    """
    if not model.frailty_variance > 0:
        raise ValueError("This programme needs a frailty.")
    fixed = frailty_interval(
        model, cost_repair=cost_repair, cost_replace=cost_replace, max_age=max_age
    )
    ages = np.linspace(0.0, max_age, cells + 1)
    precision = 1 / model.frailty_variance
    # After n failures the intensity is (precision + n) times the slope of this logarithm.
    log_steps = np.diff(np.log(precision + model.cumulative(ages)))

    def solve(rate: float) -> Floats:
        values = np.zeros((most_failures + 1, ages.size))
        for failures in reversed(range(most_failures)):
            after_failure = cost_repair + _midpoints(values[failures + 1])
            hazards = (precision + failures) * log_steps
            values[failures] = _values(ages, hazards, after_failure, rate)
        return values

    rate = _least_rate(lambda rate: solve(rate)[0, 0] < -cost_replace, fixed.cost)
    values = solve(rate)

    def wait(age: Floats, virtual_age: Floats, failures: Floats, intensity: Floats) -> Floats:
        waits = np.zeros_like(age)
        for count in np.unique(failures[failures < most_failures]):
            chosen = failures == count
            waits[chosen] = _time_to_stop(ages, values[int(count)], age[chosen])
        return waits

    return Rule(rate, float(ages[np.argmax(values[0] == 0)]), wait)
