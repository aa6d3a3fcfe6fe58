"""Optima and sweeps, beside ReLife, a plain SciPy loop, and themselves."""

import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

import jaxrel as jr
from experiments.benchmarks.harness import Race, Row, output, race, relative_error

SIZE = 10_000
SHAPE = 2.5
SCALE = 1000.0
GRID = jr.GammaBetaGrid(a=2.1, b=3.0, c=2.0, d=2.0, low=1.0, high=3.0, points=20)


def _assets() -> Any:
    """One Weibull behind 10,000 covariates of 0, since ReLife vectorises over assets only."""
    from relife.lifetime_models import ParametricProportionalHazard, Weibull

    model = ParametricProportionalHazard(Weibull(SHAPE, 1 / SCALE), coefficients=(0.0,))
    return model.freeze(np.zeros((SIZE, 1)))


def _swept(
    function: Callable[..., jax.Array], values: np.ndarray, chunk_size: int | None = None
) -> Callable[[], np.ndarray]:
    return lambda: jr.sweep(function, value=values, chunk_size=chunk_size).values


def _error_row(work: str, result: Race, exact: ArrayLike, limit: float, target: str) -> Row:
    ours = relative_error(result.answer, exact)
    theirs = relative_error(np.ravel(result.peer_answer), exact)
    agreement = f"worst relative error {ours:.0e}; theirs {theirs:.0e}"
    return Row(work, "ReLife", *result.times, target, agreement, ours < limit)


def periodic_replacement() -> list[Row]:
    from relife.policies import NonHomogeneousPoissonAgeReplacementPolicy
    from relife.stochastic_processes import NonHomogeneousPoissonProcess

    costs = np.linspace(2.0, 50.0, SIZE)
    model = jr.PowerLaw(SHAPE, SCALE)

    def best_interval(value: ArrayLike) -> jax.Array:
        return jr.optimize(jr.PeriodicReplacement(value, 100.0), model).decision["interval"]

    calls = {"sweep": _swept(best_interval, costs), "optimize": lambda: best_interval(costs)}
    peer = NonHomogeneousPoissonAgeReplacementPolicy(NonHomogeneousPoissonProcess(_assets()))
    exact = SCALE * (100.0 / ((SHAPE - 1) * costs)) ** (1 / SHAPE)
    rows = []
    for name, ours in calls.items():
        result = race(ours, lambda: peer.compute_optimal_ar(cr=costs[:, None], cp=100.0), 15)
        work = f"10,000 periodic-replacement optima, by `{name}`"
        rows.append(_error_row(work, result, exact, 1e-8, ">= 50"))
    return rows


def _exact_replacement_age(cost_failure: float) -> float:
    """The root of the optimality condition, where a planned replacement costs 1."""

    def condition(x: float) -> float:
        hazard = SHAPE * x ** (SHAPE - 1)
        mean_cycle = special.gamma(1 + 1 / SHAPE) * special.gammainc(1 / SHAPE, x**SHAPE)
        fails = -np.expm1(-(x**SHAPE))
        return hazard * mean_cycle - fails - 1 / (cost_failure - 1)

    return SCALE * optimize.brentq(condition, 1e-3, 10, xtol=1e-14)


def age_replacement() -> Row:
    from relife.policies import AgeReplacementPolicy

    costs = np.linspace(2.0, 50.0, SIZE)
    model = jr.PowerLaw(SHAPE, SCALE)

    def best_age(value: jax.Array) -> jax.Array:
        return jr.optimize(jr.AgeReplacement(value, 1.0), model).decision["age"]

    ours = _swept(best_age, costs, chunk_size=SIZE // 2)
    peer = AgeReplacementPolicy(_assets())
    result = race(ours, lambda: peer.compute_optimal_ar(cf=costs[:, None], cp=1.0), 7)
    exact = [_exact_replacement_age(cost) for cost in costs]
    return _error_row("10,000 age-replacement optima", result, exact, 1e-6, ">= 10")


def periodic_pm() -> Row:
    from numpyro.distributions import Uniform

    # The cost of a repair, that of a replacement, and the upper limit of the quality.
    scenarios = np.random.default_rng(0).uniform([1.0, 5.0, 1.1], [4.0, 20.0, 1.9], (SIZE, 3))

    def best_interval(value: jax.Array) -> jax.Array:
        policy = jr.PeriodicPM(value[0], 1.0, value[1], Uniform(1.0, value[2]))
        return jr.optimize(policy, GRID).decision["interval"]

    # The belief `GRID`, worked out again for the peer.
    shapes = 1 + (np.arange(20) + 0.5) / 10
    masses = np.diff(stats.beta(2, 2).cdf(np.linspace(0, 1, 21)))
    mean_level = 0.7

    def peer_interval(index: int) -> float:
        repair, replace, top = scenarios[index]
        least = None
        for periods in range(1, 1000):
            fixed = replace + periods - 1
            growth = repair * mean_level * np.sum(((1 + top) / 2) ** np.arange(periods))
            found = optimize.minimize_scalar(
                lambda x, a=fixed, b=growth, n=periods: (a + b * (masses @ x**shapes)) / (n * x),
                bounds=(1e-3, 100.0),
                method="bounded",
                options={"xatol": 1e-9},
            )
            if least is not None and found.fun >= least.fun:
                break
            least = found
        return float(least.x)

    solved = 500

    def peer() -> list[float]:
        return [peer_interval(index) for index in range(solved)]

    ours = _swept(best_interval, scenarios, chunk_size=SIZE // 2)
    intervals, answers, times = race(ours, peer, 7, sampled=solved / SIZE)
    error = relative_error(intervals[:solved], answers)
    work = "10,000 Bayesian periodic-PM optima"
    agreement = f"intervals agree to {error:.0e}"
    return Row(work, "SciPy loop", *times, ">= 200", agreement, error < 1e-6)


def gradient() -> Row:
    def interval(inputs: jax.Array) -> jax.Array:
        """The best interval, from two costs and then the shapes and scales of nine power laws."""
        model = jr.PowerLaw(inputs[2], inputs[11])
        for k in range(1, 9):
            model += jr.PowerLaw(inputs[2 + k], inputs[11 + k])
        return jr.optimize(jr.PeriodicReplacement(inputs[0], inputs[1]), model).decision["interval"]

    centre = np.concatenate([[1.0, 10.0], np.linspace(1.2, 3.0, 9), np.linspace(50.0, 200.0, 9)])
    inputs = centre * np.random.default_rng(0).uniform(0.9, 1.1, (1000, 20))
    value = jax.jit(jax.vmap(interval))
    slope = jax.jit(jax.vmap(jax.grad(interval)))
    slopes, _, times = race(lambda: slope(inputs), lambda: value(inputs), 15)
    step = 1e-5 * inputs * np.random.default_rng(1).uniform(0, 1, inputs.shape)
    change = (value(inputs + step) - value(inputs - step)) / 2
    terms = slopes * step
    error = float(np.max(np.abs(np.sum(terms, axis=1) - change) / np.sum(np.abs(terms), axis=1)))
    work = "Gradients of 1,000 optima to 20 inputs"
    agreement = f"finite differences agree to {error:.0e}"
    return Row(work, "the optima alone", *times, "<= 3", agreement, error < 1e-6)


def _warranties(size: int) -> jr.Sweep:
    def best(repair: jax.Array, replace: jax.Array) -> jr.Optimum:
        return jr.optimize(jr.PostWarranty(0.5, repair, replace, 0.2, 0.2), GRID)

    repairs = np.linspace(0.3, 3.0, size // 1000)
    return jr.sweep(best, repair=repairs, replace=np.linspace(3.0, 20.0, 1000))


def _published(grid: jr.Sweep) -> tuple[str, bool]:
    """How well a sweep of warranties agrees with the paper, and whether that is well enough."""
    error = relative_error(grid.values.decision["period"][0, [0, -1]], [2.04185, 5.16904])
    agrees = bool(grid.ok.all()) and error < 1e-5
    return f"corners match the warranty table to {error:.0e}", agrees


def million() -> Row:
    grid, _, times = race(lambda: _warranties(1_000_000), lambda: _warranties(100_000), 5)
    work = "1,000,000 Bayesian warranty optima"
    return Row(work, "100,000 of them", *times, "<= 11", *_published(grid))


_PINNED_SWEEP = """\
import os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
from experiments.benchmarks.decisions import _published, _warranties
from experiments.benchmarks.harness import once
runs = [once(lambda: _warranties(2_000_000)) for _ in range(4)]
print(runs[0][1], sorted(run[1] for run in runs[1:])[1], int(_published(runs[0][0])[1]))
"""


def _sweep_on(cores: int) -> tuple[float, float, bool]:
    """The seconds of a first sweep, the median of three more, and whether it matches the paper."""
    first, later, agrees = output(sys.executable, "-c", _PINNED_SWEEP, str(cores)).split()
    return float(first), float(later), agrees == "1"


def cores() -> Row:
    _, on_one, one_agrees = _sweep_on(1)
    first, on_two, two_agree = _sweep_on(2)
    work = "A sweep of 2,000,000 on 2 cores"
    agreement = "both match the warranty table"
    return Row(work, "1 core", first, on_two, on_one, ">= 1.7", agreement, one_agrees and two_agree)
