"""Fits, beside SurPyval and a plain NumPy EM. All data are simulated."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, race
from jaxrel.models.parameters import Model

KEY = jax.random.key(0)


def _kijima(
    shape: float | None = None, scale: float | None = None, rho: float | None = None
) -> jr.Process:
    return jr.Process(jr.PowerLaw(shape, scale), repair=jr.AgeReduction(rho, math.inf))


def _failures(events: jr.Events, *columns: str) -> list[np.ndarray]:
    """The time, the system and any further columns of each failure."""
    table = events.to_frame().filter(event="failure")
    further = [table[name].to_numpy() for name in columns]
    return [table["time"].to_numpy(), table["system"].cast(int).to_numpy(), *further]


def _compare_likelihoods(ours: ArrayLike, theirs: ArrayLike) -> tuple[str, bool]:
    """How our log-likelihoods differ from theirs, and whether each is as high."""
    gain = np.asarray(ours) - theirs
    agreement = f"our log-likelihood less theirs: {gain.min():+.1e} to {gain.max():+.1e}"
    return agreement, bool(np.all(gain > -1e-6 * (1 + np.abs(theirs))))


def _fleet_row(
    work: str, model: Model, events: jr.Events, peer: Callable[[], float], target: str, rounds: int
) -> Row:
    result, theirs, times = race(lambda: jr.fit(model, events), peer, rounds)
    agreement = _compare_likelihoods(result.log_likelihood, theirs)
    return Row(work, "SurPyval", *times, target, *agreement)


def _with_errors(fitted: Any) -> float:
    """The log-likelihood of a SurPyval fit, once it has found standard errors as `fit` does."""
    fitted.standard_errors()
    return float(fitted.log_likelihood)


def power_law() -> Row:
    from surpyval.recurrent import CrowAMSAA

    events = jr.simulate(KEY, jr.PowerLaw(1.8, 100.0), 1000, n_failures=50)
    x, i = _failures(events)

    def peer() -> float:
        return _with_errors(CrowAMSAA.fit(x, i))

    work = "Power-law fit with standard errors, 1,000 systems, 50,000 failures"
    return _fleet_row(work, jr.PowerLaw(), events, peer, ">= 10", 9)


def covariates() -> Row:
    from surpyval.recurrent import CrowAMSAA, ProportionalIntensityNHPP

    values = dict(zip("abc", np.random.default_rng(0).normal(size=(3, 1000)), strict=True))
    truth = jr.Process(jr.PowerLaw(1.8, 100.0), covariates={"a": 0.5, "b": -0.3, "c": 0.1})
    events = jr.simulate(KEY, truth, 1000, n_failures=50, covariates=values)
    x, i, *z = _failures(events, *values)

    def peer() -> float:
        fitted = ProportionalIntensityNHPP.fit(x, np.column_stack(z), i, baseline=CrowAMSAA)
        return _with_errors(fitted)

    model = jr.Process(jr.PowerLaw(), covariates=list(values))
    return _fleet_row("The same with three covariates", model, events, peer, ">= 30", 5)


def kijima_fleet() -> Row:
    from surpyval.recurrent import GeneralizedRenewal

    events = jr.simulate(KEY, _kijima(2.5, 100.0, 0.5), 1000, n_failures=50)
    x, i = _failures(events)

    def peer() -> float:
        return float(GeneralizedRenewal.fit(x, i, kijima="ii").log_likelihood)

    work = "Kijima II fit, 1,000 systems of 50 failures"
    return _fleet_row(work, _kijima(), events, peer, ">= 60", 5)


def kijima_each() -> Row:
    from surpyval.recurrent import GeneralizedRenewal

    events = jr.simulate(KEY, _kijima(2.5, 100.0, 0.5), 1000, n_failures=40)
    times = _failures(events)[0].reshape(1000, 40)

    def peer_fit(history: np.ndarray) -> tuple[float, float]:
        fitted = GeneralizedRenewal.fit(history, kijima="ii")
        return float(fitted.log_likelihood), float(fitted.q)

    def peer() -> np.ndarray:
        return np.array([peer_fit(history) for history in times[:100]])

    result, answers, seconds = race(lambda: jr.fit_each(_kijima(), events), peer, 3, sampled=0.1)
    # SurPyval also allows repairs that do harm, which is a wider model.
    same = answers[:, 1] <= 1
    agreement = _compare_likelihoods(result.log_likelihood[:100][same], answers[same, 0])
    work = "1,000 Kijima II fits of 40 failures"
    return Row(work, "SurPyval loop", *seconds, ">= 300", *agreement)


def _filter(density: np.ndarray, p: float) -> tuple[np.ndarray, float]:
    """The chances of the last perfect repair given the failures so far, and the log-likelihood."""
    size = len(density)
    filtered = np.zeros((size, size))
    evidence = np.zeros(size)
    predicted = np.zeros(size)
    predicted[0] = 1.0
    for k in range(size):
        joint = predicted * density[k]
        evidence[k] = joint.sum()
        filtered[k] = joint / evidence[k]
        predicted = (1 - p) * filtered[k]
        predicted[min(k + 1, size - 1)] = p
    return filtered, np.log(evidence).sum()


def _smooth(filtered: np.ndarray) -> np.ndarray:
    """The chances of the last perfect repair before each failure, given the whole history."""
    weights = filtered.copy()
    for k in range(len(filtered) - 2, -1, -1):
        renewed = weights[k + 1, k + 1]
        weights[k, : k + 1] = weights[k + 1, : k + 1] + renewed * filtered[k, : k + 1]
    return weights


def plain_em(
    times: np.ndarray, shape: float = 2.0, p: float = 0.5, tolerance: float = 1e-8
) -> float:
    """The log-likelihood that Lim and Lee's EM reaches from one start, for a constant link."""
    size = len(times)
    origins = np.append(0.0, times[:-1])
    # A row for each gap, and a column for each repair that may be the last perfect one before it.
    possible = np.tri(size, dtype=bool)
    stop = np.where(possible, times[:, None] - origins, 1.0)
    start = np.where(possible, origins[:, None] - origins, 0.0)
    log_stop = np.log(stop)
    log_start = np.log(np.where(start > 0, start, 1.0))

    def score(shape: float, weights: np.ndarray, mean_log: float) -> float:
        high = weights * stop**shape
        low = weights * start**shape
        return 1 / shape + mean_log - np.sum(high * log_stop - low * log_start) / np.sum(high - low)

    scale = times[-1] / size
    last = -np.inf
    for _ in range(5000):
        log_rate = np.log(shape / stop) + shape * (log_stop - np.log(scale))
        density = possible * np.exp(log_rate - (stop / scale) ** shape + (start / scale) ** shape)
        filtered, value = _filter(density, p)
        if not np.isfinite(value):  # a steep start can make every density underflow
            return last
        if value - last < tolerance:
            break
        last = value
        weights = _smooth(filtered)
        p = (np.trace(weights) - 1) / (size - 1)
        mean_log = np.sum(weights * log_stop) / size
        shape = brentq(score, 0.05, 50.0, args=(weights, mean_log), xtol=1e-8)
        scale = (np.sum(weights * (stop**shape - start**shape)) / size) ** (1 / shape)
    return float(value)


def brown_proschan_each() -> Row:
    """One start often misses the highest peak, so the peer gets as many as `fit` takes."""
    starts = list(itertools.product((2.0, 5.0), (0.1, 0.5, 0.9)))
    truth = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.BrownProschan(jr.ConstantLink(0.5)))
    events = jr.simulate(KEY, truth, 1000, n_failures=40)
    times = _failures(events)[0].reshape(1000, 40)
    model = jr.Process(jr.PowerLaw(), repair=jr.BrownProschan(jr.ConstantLink()))
    solved = 20

    def peer_fit(history: np.ndarray) -> float:
        return max(plain_em(history, *start) for start in starts)

    def peer() -> np.ndarray:
        return np.array([peer_fit(history) for history in times[:solved]])

    share = solved / len(times)
    result, answers, seconds = race(lambda: jr.fit_each(model, events), peer, 3, sampled=share)
    agreement = _compare_likelihoods(result.log_likelihood[:solved], answers)
    work = "1,000 Brown-Proschan fits of 40 failures"
    return Row(work, "Six-start EM in NumPy", *seconds, ">= 150", *agreement)


def _hidden_repairs(systems: int, failures: int) -> Callable[[], jr.Fit]:
    truth = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.BrownProschan(jr.ConstantLink(0.5)))
    events = jr.simulate(KEY, truth, systems, n_failures=failures)
    return lambda: jr.fit(jr.Process(jr.PowerLaw(), repair=jr.BrownProschan()), events)


def _recovered(result: jr.Fit) -> tuple[str, bool]:
    distance = abs(float((result.model.shape - 3) / result.stderr.shape))
    agrees = bool(result.ok) and distance < 4
    return f"shape within {distance:.1f} standard errors of the truth", agrees


def fleet_growth() -> Row:
    """Both fleets are large enough for the filter to work in blocks."""
    result, _, times = race(_hidden_repairs(4000, 20), _hidden_repairs(1000, 20), 3)
    work = "Brown-Proschan fit, 4,000 systems"
    return Row(work, "1,000 systems", *times, "<= 5", *_recovered(result))


def bayesian_kijima() -> Row:
    """The shortest run, by steps of a quarter, whose effective sample sizes all reach 1,000."""
    from surpyval import prior
    from surpyval.recurrent import GeneralizedRenewal

    events = jr.simulate(KEY, _kijima(2.5, 100.0, 0.5), n_failures=40)
    ages = _failures(events)[0]
    priors = {"q": prior.uniform(0, 1)}
    draws = 300

    def peer() -> Any:
        return GeneralizedRenewal.fit_bayes(ages, kijima="ii", priors=priors)

    def ours() -> jr.Draws:
        return jr.sample(KEY, _kijima(), events, draws=draws, warmup=100)

    first = once(ours)[1]
    while (size := min(ours().ess.values())) < 1000:
        draws = 50 * math.ceil(1.25 * draws / 50)
    belief, theirs, times = race(ours, peer, 5)
    shapes = belief.samples["shape"]
    their_shape = theirs.params[list(theirs.parameter_names).index("beta")]
    gap = abs(float(np.median(shapes) - their_shape) / float(shapes.std()))
    agreement = f"median shapes {gap:.2f} posterior SDs apart, under different weak priors"
    work = "Bayesian Kijima II of 40 failures by the default sampler"
    work += f", effective sample size {size:,.0f}"
    return Row(work, "SurPyval fit_bayes", first, *times[1:], ">= 10", agreement, gap < 0.3)


class SamplerRate(NamedTuple):
    method: str
    chains: int
    first: float  # seconds, with compilation
    seconds: float  # once compiled
    rate: float  # effective samples a second, of the parameter that has fewest


def sampler_rates() -> list[SamplerRate]:
    from numpyro.distributions import Gamma

    events = jr.simulate(KEY, jr.MusaOkumoto(20.0, 10.0) + jr.Erlang2(0.1), n_failures=90)
    model = jr.MusaOkumoto(Gamma(1, 1e-4), Gamma(1, 1e-4)) + jr.Erlang2(Gamma(1, 1e-4))
    rates = []
    for method, chains in itertools.product(("nuts", "gibbs"), (1, 10, 100)):
        options = {"chains": chains, "draws": 500, "warmup": 250, "method": method}
        run = functools.partial(jr.sample, KEY, model, events, **options)
        _, first = once(run)
        belief, seconds = once(run)
        rate = float(min(belief.ess.values())) / seconds
        rates.append(SamplerRate(method, chains, first, seconds, rate))
    return rates
