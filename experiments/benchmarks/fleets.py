"""Plans beside ReLife and themselves, and a learned rule beside a search without derivatives."""

import functools
import math
import resource
import time
from collections.abc import Callable

import jax
import numpy as np

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, race
from experiments.reference.fleet import Model
from experiments.reference.rules import cycle_cost

WEIBULL = jr.Weibull(3.5, 80.0)
YEARS = 30


def _fleet(size: int) -> jr.Events:
    """Units in service, of uneven ages."""
    ages = np.random.default_rng(0).uniform(1.0, 35.0, size)
    return jr.Events.from_lifetimes(ages, np.zeros(size))


def _plan(events: jr.Events, cost_failure: float = 5.0) -> jr.Plan:
    return jr.plan_fleet(jr.AgeReplacement(cost_failure, 1.0), WEIBULL, events, YEARS, 1.0)


def plan_growth() -> Row:
    large = _fleet(100_000)
    small = _fleet(10_000)
    plan, _, times = race(lambda: _plan(large), lambda: _plan(small), 3)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    work = "A whole plan for 100,000 units over 30 periods"
    agrees = bool(plan.ok) and peak_gb < 2
    return Row(work, "10,000 units", *times, "<= 12", f"{peak_gb:.1f} GB", agrees)


def _budgeted_plan(size: int) -> Callable[[], jr.Plan]:
    """Replacement is best at age 40, so most periods call for about 0.35 a unit. They get 0.3."""
    policy = jr.PeriodicReplacement(cost_repair=1.0, cost_replace=4.0)
    model = jr.PowerLaw(2.0, 20.0)
    events = _fleet(size)
    return lambda: jr.plan_fleet(policy, model, events, horizon=36.0, period=3.0, budget=0.3 * size)


def _bound_periods(plan: jr.Plan) -> int:
    """The number of periods in which more money would lower the cost."""
    return int(np.count_nonzero(plan.budget.shadow_prices))


def budget_growth() -> Row:
    large, small, times = race(_budgeted_plan(10_000), _budgeted_plan(1000), 3)
    work = "A plan within a budget for 10,000 units over 12 periods"
    agreement = f"the budget binds in {_bound_periods(large)} and {_bound_periods(small)} periods"
    agrees = all(plan.ok and _bound_periods(plan) > 0 for plan in (large, small))
    return Row(work, "1,000 units", *times, "<= 12", agreement, agrees)


def plan_counts() -> Row:
    """Under `jit`, what the yearly counts do not need is left out, as it is by ReLife."""
    from relife.lifetime_models import Weibull
    from relife.policies import AgeReplacementPolicy

    events = _fleet(10_000)
    plan = _plan(events)
    peer = AgeReplacementPolicy(Weibull(3.5, 1 / 80.0))
    ages = {"ar": float(plan.interval[0]), "a0": np.asarray(plan.age)}

    @jax.jit
    def ours(cost_failure: float) -> tuple[jax.Array, jax.Array]:
        plan = _plan(events, cost_failure)
        return plan.failures, plan.replacements

    def theirs() -> tuple[np.ndarray, np.ndarray]:
        failures = peer.annual_number_of_failures(YEARS, **ages)[1]
        replacements = peer.annual_number_of_replacements(YEARS, **ages)[1]
        return failures, replacements

    (failures, _), (their_failures, _), times = race(lambda: ours(5.0), theirs, 5)
    error = abs(float(failures.sum() / their_failures.sum()) - 1)
    work = "Yearly counts of 10,000 units over 30 years"
    return Row(work, "ReLife", *times, ">= 10", f"failures agree to {error:.0e}", error < 1e-2)


COSTS = {"cost_repair": 1.0, "cost_replace": 5.0, "max_age": 6.0}
GOAL = 1.01 * 3.6805  # within 1% of the dynamic programme
# The settings of the evolution strategy.
_POPULATION = 32
_SPREAD = 0.05
_LEARNING_RATE = 0.03
_PATHS = 1024
_MOST_SECONDS = 600.0


def _numpy_cost(weights: np.ndarray, paths: int, seed: int) -> float:
    """The cost rate of the same network as `NeuralRule`, on the reference simulator."""
    first = weights[:96].reshape(24, 4)
    bias = weights[96:120]
    last = weights[120:144]
    offset = weights[144]

    def wait(*state: np.ndarray) -> np.ndarray:
        features = np.log1p(np.stack(np.broadcast_arrays(*state), axis=-1))
        hidden = np.tanh((2 * features - 1.5) @ first.T + bias)
        log_wait = 0.9 - features[:, 0] + hidden @ last + offset
        return np.expm1(np.logaddexp(0, 8 * log_wait) / 8)

    return cycle_cost(Model(2.0, frailty_variance=0.5), wait, **COSTS, paths=paths, seed=seed).mean


def _mirrored_rise(weights: np.ndarray, change: np.ndarray, seed: int) -> float:
    return _numpy_cost(weights + change, _PATHS, seed) - _numpy_cost(weights - change, _PATHS, seed)


def _evolution_strategy(weights: np.ndarray) -> float:
    """The seconds that an evolution strategy takes to reach the goal, leaving out its checks.

    It uses mirrored sampling, common random numbers and Adam.
    """
    rng = np.random.default_rng(0)
    mean = square = seconds = 0.0
    for step in range(1, 10**6):
        start = time.perf_counter()
        noise = rng.normal(size=(_POPULATION // 2, len(weights)))
        rises = [_mirrored_rise(weights, _SPREAD * row, step) for row in noise]
        slope = np.array(rises) @ noise
        mean = 0.9 * mean + 0.1 * slope
        square = 0.999 * square + 0.001 * slope**2
        size = np.sqrt(square / (1 - 0.999**step) + 1e-12)
        weights = weights - _LEARNING_RATE * mean / (1 - 0.9**step) / size
        seconds += time.perf_counter() - start
        if step % 5 == 0 and _numpy_cost(weights, 200_000, 0) <= GOAL:
            return seconds
        if seconds > _MOST_SECONDS:
            break
    return math.nan


def neural_rule() -> Row:
    """Both start from the same weights. Ours is one call, of the fewest steps that suffice."""
    key = jax.random.key(0)
    model = jr.Process(jr.PowerLaw(2.0, 1.0), frailty=jr.GammaFrailty(0.5))
    rule = jr.NeuralRule(key)
    for steps in (25, 50, 100, 200, 400):
        learn = functools.partial(jr.learn_rule, key, rule, model, **COSTS, steps=steps)
        learned, first = once(learn)
        cost = _numpy_cost(np.asarray(learned.rule.net.values), 200_000, 0)
        if cost <= GOAL:
            break
    ours = once(learn)[1]
    theirs = _evolution_strategy(np.asarray(rule.net.values))
    work = f"Training a network to within 1% of the best, in {steps} steps"
    beside = "An evolution strategy in NumPy"
    agreement = f"cost {cost:.3f} on their simulator"
    return Row(work, beside, first, ours, theirs, ">= 20", agreement, cost <= GOAL)
