"""Optima and sweeps, beside ReLife, a plain SciPy loop, and themselves."""

import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import optimize, special, stats

import jaxrel as jr
from experiments.benchmarks.harness import Race, Row, output, race, relative_error

SIZE = 10_000
GRID = jr.GammaBetaGrid(a=2.1, b=3.0, c=2.0, d=2.0, low=1.0, high=3.0, points=20)


def _assets(shape: float, scale: float) -> Any:
    """ReLife vectorises over assets only, so the same Weibull stands behind 10,000 covariates of 0."""
    from relife.lifetime_models import ParametricProportionalHazard, Weibull

    return ParametricProportionalHazard(Weibull(shape, 1 / scale), coefficients=(0.0,))


def _swept(function: Any, values: np.ndarray) -> Callable[[], np.ndarray]:
    return lambda: jr.sweep(function, value=values, chunk_size=len(values) // 2).values


def _error_row(work: str, result: Race, exact: Any, limit: float, target: str) -> Row:
    errors = relative_error(result.answer, exact), relative_error(np.ravel(result.peer_answer), exact)
    agreement = f"worst relative error {errors[0]:.0e}; theirs {errors[1]:.0e}"
    return Row(work, "ReLife", *result.times, target, agreement, errors[0] < limit)


def periodic_replacement() -> Row:
    from relife.policies import NonHomogeneousPoissonAgeReplacementPolicy
    from relife.stochastic_processes import NonHomogeneousPoissonProcess

    costs, model = np.linspace(2.0, 50.0, SIZE), jr.PowerLaw(2.5, 1000.0)
    call = jax.jit(jax.vmap(lambda cost: jr.optimize(jr.PeriodicReplacement(cost, 100.0), model).decision["interval"]))
    process = NonHomogeneousPoissonProcess(_assets(2.5, 1000.0).freeze(np.zeros((SIZE, 1))))
    peer = NonHomogeneousPoissonAgeReplacementPolicy(process)
    result = race(lambda: call(costs), lambda: peer.compute_optimal_ar(cr=costs[:, None], cp=100.0), 15)
    exact = 1000.0 * (100.0 / (1.5 * costs)) ** (1 / 2.5)
    return _error_row("10,000 periodic-replacement optima", result, exact, 1e-8, ">= 50")


def age_replacement() -> Row:
    from relife.policies import AgeReplacementPolicy

    costs, model = np.linspace(2.0, 50.0, SIZE), jr.PowerLaw(2.5, 1000.0)
    ours = _swept(lambda value: jr.optimize(jr.AgeReplacement(value, 1.0), model).decision["age"], costs)
    peer = AgeReplacementPolicy(_assets(2.5, 1000.0).freeze(np.zeros((SIZE, 1))))
    result = race(ours, lambda: peer.compute_optimal_ar(cf=costs[:, None], cp=1.0), 7)

    def condition(x: float, cost: float) -> float:
        return 2.5 * x**1.5 * special.gamma(1.4) * special.gammainc(0.4, x**2.5) + np.expm1(-(x**2.5)) - 1 / (cost - 1)

    exact = [1000 * optimize.brentq(condition, 1e-3, 10, (cost,), xtol=1e-14) for cost in costs]
    return _error_row("10,000 age-replacement optima", result, exact, 1e-6, ">= 10")


def periodic_pm() -> Row:
    from numpyro.distributions import Uniform

    rng = np.random.default_rng(0)
    scenarios = rng.uniform([1.0, 5.0, 1.1], [4.0, 20.0, 1.9], (SIZE, 3))

    def best(value: Any) -> Any:
        return jr.optimize(jr.PeriodicPM(value[0], 1.0, value[1], Uniform(1.0, value[2])), GRID).decision["interval"]

    ours = _swept(best, scenarios)
    shapes, masses = 1 + (np.arange(20) + 0.5) / 10, np.diff(stats.beta(2, 2).cdf(np.linspace(0, 1, 21)))

    def peer(index: int) -> float:
        (repair, replace, top), least = scenarios[index], None
        for periods in range(1, 1000):
            fixed, growth = replace + periods - 1, repair * 0.7 * np.sum(((1 + top) / 2) ** np.arange(periods))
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

    intervals, answers, times = race(ours, lambda: [*map(peer, range(500))], 7, sampled=500 / SIZE)
    error = relative_error(intervals[:500], answers)
    work = "10,000 Bayesian periodic-PM optima"
    return Row(work, "SciPy loop", *times, ">= 200", f"intervals agree to {error:.0e}", error < 1e-6)


def gradient() -> Row:
    def interval(inputs: Any) -> Any:
        model = jr.PowerLaw(inputs[2], inputs[11])
        for k in range(1, 9):
            model += jr.PowerLaw(inputs[2 + k], inputs[11 + k])
        return jr.optimize(jr.PeriodicReplacement(inputs[0], inputs[1]), model).decision["interval"]

    centre = np.concatenate([[1.0, 10.0], np.linspace(1.2, 3.0, 9), np.linspace(50.0, 200.0, 9)])
    inputs = centre * np.random.default_rng(0).uniform(0.9, 1.1, (1000, 20))
    value, slope = jax.jit(jax.vmap(interval)), jax.jit(jax.vmap(jax.grad(interval)))
    slopes, _, times = race(lambda: slope(inputs), lambda: value(inputs), 15)
    step = 1e-5 * inputs * np.random.default_rng(1).uniform(0, 1, inputs.shape)
    change = (value(inputs + step) - value(inputs - step)) / 2
    error = float(np.max(np.abs(np.sum(slopes * step, axis=1) - change) / np.sum(np.abs(slopes * step), axis=1)))
    work, agreement = "Gradients of 1,000 optima to 20 inputs", f"finite differences agree to {error:.0e}"
    return Row(work, "the optima alone", *times, "<= 3", agreement, error < 1e-6)


def _warranties(size: int) -> Any:
    def best(repair: Any, replace: Any) -> Any:
        return jr.optimize(jr.PostWarranty(0.5, repair, replace, 0.2, 0.2), GRID)

    return jr.sweep(best, repair=np.linspace(0.3, 3.0, size // 1000), replace=np.linspace(3.0, 20.0, 1000))


def _published(grid: Any) -> tuple[str, bool]:
    error = relative_error(grid.values.decision["period"][0, [0, -1]], [2.04185, 5.16904])
    return f"corners match the warranty table to {error:.0e}", bool(grid.ok.all()) and error < 1e-5


def million() -> Row:
    grid, _, times = race(lambda: _warranties(1_000_000), lambda: _warranties(100_000), 5)
    return Row("1,000,000 Bayesian warranty optima", "100,000 of them", *times, "<= 11", *_published(grid))


def cores() -> Row:
    program = (
        "import os, sys; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])\n"
        "from experiments.benchmarks.decisions import _published, _warranties\n"
        "from experiments.benchmarks.harness import once\n"
        "runs = [once(lambda: _warranties(2_000_000)) for _ in range(4)]\n"
        "print(runs[0][1], sorted(run[1] for run in runs[1:])[1], int(_published(runs[0][0])[1]))"
    )
    one, two = (list(map(float, output(sys.executable, "-c", program, n).split())) for n in "12")
    agreement = "both match the warranty table"
    return Row(
        "A sweep of 2,000,000 on 2 cores", "1 core", two[0], two[1], one[1], ">= 1.7", agreement, bool(one[2] * two[2])
    )
