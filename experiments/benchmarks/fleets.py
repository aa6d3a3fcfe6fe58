"""Plans beside ReLife and themselves, and a learned rule beside a search without derivatives."""

import math
import resource
import time
from typing import Any

import jax
import numpy as np

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, race
from experiments.reference.fleet import Model
from experiments.reference.rules import cycle_cost

WEIBULL, YEARS = jr.Weibull(3.5, 80.0), 30


def _fleet(size: int) -> jr.Events:
    return jr.Events.from_lifetimes(np.random.default_rng(0).uniform(1.0, 35.0, size), np.zeros(size))


def _plan(events: jr.Events, cost_failure: Any = 5.0) -> jr.Plan:
    return jr.plan_fleet(jr.AgeReplacement(cost_failure, 1.0), WEIBULL, events, YEARS, 1.0)


def plan_growth() -> Row:
    large, small = _fleet(100_000), _fleet(10_000)
    plan, _, times = race(lambda: _plan(large), lambda: _plan(small), 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return Row(
        "A whole plan for 100,000 units over 30 periods",
        "10,000 units",
        *times,
        "<= 12",
        f"{peak:.1f} GB",
        bool(plan.ok) and peak < 2,
    )


def plan_counts() -> Row:
    """Under `jit`, what the yearly counts do not need is left out, as it is by ReLife."""
    from relife.lifetime_models import Weibull
    from relife.policies import AgeReplacementPolicy

    events = _fleet(10_000)
    plan, peer = _plan(events), AgeReplacementPolicy(Weibull(3.5, 1 / 80.0))
    ages = {"ar": float(plan.interval[0]), "a0": np.asarray(plan.age)}

    @jax.jit
    def ours(cost_failure: float) -> Any:
        plan = _plan(events, cost_failure)
        return plan.failures, plan.replacements

    def theirs() -> Any:
        return peer.annual_number_of_failures(YEARS, **ages)[1], peer.annual_number_of_replacements(YEARS, **ages)[1]

    (failures, _), (their_failures, _), times = race(lambda: ours(5.0), theirs, 5)
    error = abs(float(failures.sum() / their_failures.sum()) - 1)
    return Row(
        "Yearly counts of 10,000 units over 30 years",
        "ReLife",
        *times,
        ">= 10",
        f"failures agree to {error:.0e}",
        error < 1e-2,
    )


COSTS = {"cost_repair": 1.0, "cost_replace": 5.0, "max_age": 6.0}
GOAL = 1.01 * 3.6805  # within 1% of the dynamic programme
_POPULATION, _SPREAD, _RATE, _PATHS, _MOST_SECONDS = 32, 0.05, 0.03, 1024, 600.0


def _numpy_cost(weights: np.ndarray, paths: int, seed: int) -> float:
    """The same network as `NeuralRule`, on the reference simulator."""
    first, bias, last, offset = weights[:96].reshape(24, 4), weights[96:120], weights[120:144], weights[144]

    def wait(*state: np.ndarray) -> np.ndarray:
        features = np.log1p(np.stack(np.broadcast_arrays(*state), axis=-1))
        log_wait = 0.9 - features[:, 0] + np.tanh((2 * features - 1.5) @ first.T + bias) @ last + offset
        return np.expm1(np.logaddexp(0, 8 * log_wait) / 8)

    return cycle_cost(Model(2.0, frailty_variance=0.5), wait, **COSTS, paths=paths, seed=seed).mean


def _evolution_strategy(weights: np.ndarray) -> float:
    """The seconds that mirrored sampling with common random numbers and Adam takes to the goal, without its checks."""
    rng, mean, square, seconds = np.random.default_rng(0), 0.0, 0.0, 0.0
    for step in range(1, 10**6):
        start = time.perf_counter()
        noise = rng.normal(size=(_POPULATION // 2, len(weights)))
        rises = [
            _numpy_cost(weights + _SPREAD * row, _PATHS, step) - _numpy_cost(weights - _SPREAD * row, _PATHS, step)
            for row in noise
        ]
        slope = np.array(rises) @ noise
        mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
        weights = weights - _RATE * mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.999**step) + 1e-12)
        seconds += time.perf_counter() - start
        if step % 5 == 0 and _numpy_cost(weights, 200_000, 0) <= GOAL:
            return seconds
        if seconds > _MOST_SECONDS:
            break
    return math.nan


def neural_rule() -> Row:
    """Both start from the same weights. Ours is the whole call, with the fewest steps that reach the goal."""
    key, model = jax.random.key(0), jr.Process(jr.PowerLaw(2.0, 1.0), frailty=jr.GammaFrailty(0.5))
    rule = jr.NeuralRule(key)
    for steps in (25, 50, 100, 200, 400):
        learned, first = once(lambda steps=steps: jr.learn_rule(key, rule, model, **COSTS, steps=steps))
        if (cost := _numpy_cost(np.asarray(learned.rule.net.values), 200_000, 0)) <= GOAL:
            break
    ours = once(lambda: jr.learn_rule(key, rule, model, **COSTS, steps=steps))[1]
    theirs = _evolution_strategy(np.asarray(rule.net.values))
    work, agreement = (
        f"Training a network to within 1% of the best, in {steps} steps",
        f"cost {cost:.3f} on their simulator",
    )
    return Row(work, "An evolution strategy in NumPy", first, ours, theirs, ">= 20", agreement, cost <= GOAL)
