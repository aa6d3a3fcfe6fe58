"""The long-run cost of a replacement rule, from simulated cycles."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.reference.fleet import (
    Floats,
    Model,
    Renewals,
    State,
    Values,
    aged,
    repaired,
    select,
    time_to_failure,
)

# wait(age, virtual_age, failures, intensity): the time to replacement, if no failure comes first.
Wait = Callable[[Floats, Floats, Floats, Floats], Values]

MOST_FAILURES = 5_000


class Estimate(NamedTuple):
    """A simulated figure."""

    mean: float
    influence: Floats  # one entry a path; to first order their mean is the figure's error

    @property
    def stderr(self) -> float:
        return float(np.std(self.influence, ddof=1) / math.sqrt(self.influence.size))


def _frailty_mean(model: Model, state: State) -> Floats:
    variance = model.frailty_variance
    return (1 + variance * state.failures) / (1 + variance * state.exposure)


def _hazard_to_failure(model: Model, state: State, exponential: Floats) -> Floats:
    """The hazard that a unit outlasts, with its frailty integrated out.

    Unlike a gamma draw, this is smooth in the variance, which keeps the random numbers common.
    """
    if not model.frailty_variance:
        return exponential
    precision = 1 / model.frailty_variance
    return (precision + state.exposure) * np.expm1(exponential / (precision + state.failures))


def _ask(wait: Wait, model: Model, state: State, belief: Renewals) -> Floats:
    """The rule's answer, given only what an owner can know."""
    if model.repair == "brown-proschan":
        virtual_age = np.sum(belief.weights * belief.virtual_ages, axis=0)
        possible = np.where(belief.weights > 0, model.intensity(belief.virtual_ages), 0.0)
        intensity = np.sum(belief.weights * possible, axis=0)
    else:
        virtual_age = state.virtual_age
        intensity = _frailty_mean(model, state) * (model.intensity(virtual_age) - state.relief)
    answer = wait(state.age, virtual_age, state.failures, intensity)
    if np.any(np.isnan(answer)):
        raise ValueError("The rule returned NaN.")
    return np.maximum(answer, 0.0)


def cycle_cost(
    model: Model,
    wait: Wait,
    *,
    cost_repair: float,
    cost_replace: float,
    max_age: float = math.inf,
    paths: int = 100_000,
    seed: int = 0,
) -> Estimate:
    """The mean cost of a cycle over its mean length. The model's parameters must be plain numbers.

    `wait` is asked when the unit is new and after each repair. It sees the intensity with the
    frailty at its posterior mean and, under Brown-Proschan repair, the posterior means of the
    virtual age and the intensity. Each failure costs a repair, even if the unit is replaced at
    once. With one seed, each path meets the same random numbers whatever the rule and the model.
    """
    rng = np.random.default_rng(seed)
    failures = np.zeros(paths)
    lengths = np.zeros(paths)
    running = np.arange(paths)
    state = State(age=np.zeros(paths), virtual_age=np.zeros(paths), failures=np.zeros(paths))
    belief = Renewals.of_new(paths)

    for _ in range(MOST_FAILURES):
        # Finished paths draw too, so that the others keep their numbers.
        exponential = rng.exponential(size=paths)[running]
        uniform = rng.random(paths)[running]
        planned = np.minimum(_ask(wait, model, state, belief), max_age - state.age)
        gap = time_to_failure(model, state, _hazard_to_failure(model, state, exponential))
        failed = gap < planned
        lengths[running] += np.minimum(gap, planned)

        running = running[failed]
        if not running.size:
            return _ratio(cost_replace + cost_repair * failures, lengths)
        failures[running] += 1
        state = repaired(model, aged(model, select(state, failed), gap[failed]), uniform[failed])
        if model.repair == "brown-proschan":
            belief = Renewals(belief.virtual_ages[:, failed], belief.weights[:, failed])
            belief = belief.survived(model, gap[failed]).repaired(model)
    raise RuntimeError(f"A cycle outran {MOST_FAILURES} failures. Give a `max_age`.")


def _ratio(costs: Floats, lengths: Floats) -> Estimate:
    rate = costs.mean() / lengths.mean()
    return Estimate(float(rate), (costs - rate * lengths) / lengths.mean())


def slope(cost: Callable[[float], Estimate], at: float, step: float) -> Estimate:
    """The central difference of `cost`, which must use one seed and one number of paths."""
    above = cost(at + step)
    below = cost(at - step)
    mean = (above.mean - below.mean) / (2 * step)
    influence = (above.influence - below.influence) / (2 * step)
    return Estimate(mean, influence)
