"""Fits, beside SurPyval and a plain NumPy EM. All data are simulated."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq

import jaxrel as jr
from experiments.benchmarks.harness import Row, once, race

KEY = jax.random.key(0)


def _kijima(shape: Any = None, scale: Any = None, rho: Any = None) -> jr.Process:
    return jr.Process(jr.PowerLaw(shape, scale), repair=jr.AgeReduction(rho, math.inf))


def _failures(events: jr.Events, *columns: str) -> list[np.ndarray]:
    table = events.to_frame().filter(event="failure")
    return [table["time"].to_numpy(), table["system"].cast(int).to_numpy(), *(table[c].to_numpy() for c in columns)]


def _likelihood_row(work: str, beside: str, ours: Any, theirs: Any, times: Any, target: str) -> Row:
    gain = np.asarray(ours) - theirs
    agreement = f"our log-likelihood less theirs: {gain.min():+.1e} to {gain.max():+.1e}"
    return Row(work, beside, *times, target, agreement, bool(np.all(gain > -1e-6 * (1 + np.abs(theirs)))))


def _fleet(work: str, model: Any, events: jr.Events, peer: Any, target: str, rounds: int) -> Row:
    result, value, times = race(lambda: jr.fit(model, events), peer, rounds)
    return _likelihood_row(work, "SurPyval", result.log_likelihood, value, times, target)


def _with_errors(fitted: Any) -> float:
    fitted.standard_errors()
    return float(fitted.log_likelihood)


def power_law() -> Row:
    from surpyval.recurrent import CrowAMSAA

    events = jr.simulate(KEY, jr.PowerLaw(1.8, 100.0), 1000, n_failures=50)
    x, i = _failures(events)
    work = "Power-law fit with standard errors, 1,000 systems, 50,000 failures"
    return _fleet(work, jr.PowerLaw(), events, lambda: _with_errors(CrowAMSAA.fit(x, i)), ">= 10", 9)


def covariates() -> Row:
    from surpyval.recurrent import CrowAMSAA, ProportionalIntensityNHPP

    values = dict(zip("abc", np.random.default_rng(0).normal(size=(3, 1000)), strict=True))
    truth = jr.Process(jr.PowerLaw(1.8, 100.0), covariates={"a": 0.5, "b": -0.3, "c": 0.1})
    events = jr.simulate(KEY, truth, 1000, n_failures=50, covariates=values)
    x, i, *z = _failures(events, *values)

    def peer() -> float:
        return _with_errors(ProportionalIntensityNHPP.fit(x, np.column_stack(z), i, baseline=CrowAMSAA))

    model = jr.Process(jr.PowerLaw(), covariates=list(values))
    return _fleet("The same with three covariates", model, events, peer, ">= 30", 5)


def kijima_fleet() -> Row:
    from surpyval.recurrent import GeneralizedRenewal

    events = jr.simulate(KEY, _kijima(2.5, 100.0, 0.5), 1000, n_failures=50)
    x, i = _failures(events)

    def peer() -> float:
        return float(GeneralizedRenewal.fit(x, i, kijima="ii").log_likelihood)

    return _fleet("Kijima II fit, 1,000 systems of 50 failures", _kijima(), events, peer, ">= 60", 5)


def kijima_each() -> Row:
    from surpyval.recurrent import GeneralizedRenewal

    events = jr.simulate(KEY, _kijima(2.5, 100.0, 0.5), 1000, n_failures=40)
    times = _failures(events)[0].reshape(1000, 40)

    def peer(index: int) -> tuple[float, float]:
        fitted = GeneralizedRenewal.fit(times[index], kijima="ii")
        return float(fitted.log_likelihood), float(fitted.q)

    result, answers, seconds = race(
        lambda: jr.fit_each(_kijima(), events), lambda: np.array([*map(peer, range(100))]), 3, sampled=0.1
    )
    # SurPyval also allows repairs that do harm, which is a wider model.
    same = answers[:, 1] <= 1
    values = result.log_likelihood[:100][same], answers[same, 0]
    return _likelihood_row("1,000 Kijima II fits of 40 failures", "SurPyval loop", *values, seconds, ">= 100")


def plain_em(times: np.ndarray, shape: float = 2.0, p: float = 0.5, tolerance: float = 1e-8) -> float:
    """Lim and Lee's EM for a constant link, from one start: filter, smoother, and a root for the shape."""
    size, origins = len(times), np.append(0.0, times[:-1])
    possible = np.tri(size, dtype=bool)
    stop = np.where(possible, times[:, None] - origins, 1.0)
    start = np.where(possible, origins[:, None] - origins, 0.0)
    log_stop, log_start = np.log(stop), np.log(np.where(start > 0, start, 1.0))
    scale, last = times[-1] / size, -np.inf
    for _ in range(5000):
        log_density = np.log(shape / stop) + shape * (log_stop - np.log(scale))
        density = possible * np.exp(log_density - (stop / scale) ** shape + (start / scale) ** shape)
        filtered, evidence, predicted = np.zeros((size, size)), np.zeros(size), np.eye(size)[0]
        for k in range(size):
            joint = predicted * density[k]
            evidence[k] = joint.sum()
            filtered[k] = joint / evidence[k]
            predicted = (1 - p) * filtered[k]
            predicted[min(k + 1, size - 1)] = p
        value = np.log(evidence).sum()
        if not np.isfinite(value):  # a steep start can make every density underflow
            return last
        if value - last < tolerance:
            break
        last, weights = value, filtered.copy()
        for k in range(size - 2, -1, -1):
            weights[k, : k + 1] = weights[k + 1, : k + 1] + weights[k + 1, k + 1] * filtered[k, : k + 1]
        p = (np.trace(weights) - 1) / (size - 1)
        mean_log = np.sum(weights * log_stop) / size

        def score(shape: float, weights: np.ndarray = weights, mean_log: float = mean_log) -> float:
            high, low = weights * stop**shape, weights * start**shape
            return 1 / shape + mean_log - np.sum(high * log_stop - low * log_start) / np.sum(high - low)

        shape = brentq(score, 0.05, 50.0, xtol=1e-8)
        scale = (np.sum(weights * (stop**shape - start**shape)) / size) ** (1 / shape)
    return float(value)


def brown_proschan_each() -> Row:
    """One start often misses the highest peak, so the peer gets as many as `fit` takes."""
    starts = list(itertools.product((2.0, 5.0), (0.1, 0.5, 0.9)))
    truth = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.BrownProschan(jr.ConstantLink(0.5)))
    events = jr.simulate(KEY, truth, 1000, n_failures=40)
    times = _failures(events)[0].reshape(1000, 40)
    model = jr.Process(jr.PowerLaw(), repair=jr.BrownProschan(jr.ConstantLink()))
    size = 20

    def peer() -> np.ndarray:
        return np.array([max(plain_em(history, *start) for start in starts) for history in times[:size]])

    result, answers, seconds = race(lambda: jr.fit_each(model, events), peer, 3, sampled=size / 1000)
    work = "1,000 Brown-Proschan fits of 40 failures"
    return _likelihood_row(work, "Six-start EM in NumPy", result.log_likelihood[:size], answers, seconds, ">= 150")


def _hidden_repairs(systems: int, failures: int) -> Callable[[], jr.Fit]:
    truth = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.BrownProschan(jr.ConstantLink(0.5)))
    events = jr.simulate(KEY, truth, systems, n_failures=failures)
    return lambda: jr.fit(jr.Process(jr.PowerLaw(), repair=jr.BrownProschan()), events)


def _recovered(result: jr.Fit) -> tuple[str, bool]:
    distance = abs(float((result.model.shape - 3) / result.stderr.shape))
    return f"shape within {distance:.1f} standard errors of the truth", bool(result.ok) and distance < 4


def fleet_growth() -> Row:
    """Both fleets are large enough for the filter to work in blocks."""
    result, _, times = race(_hidden_repairs(4000, 20), _hidden_repairs(1000, 20), 3)
    return Row("Brown-Proschan fit, 4,000 systems", "1,000 systems", *times, "<= 5", *_recovered(result))


def bayesian_kijima() -> Row:
    """The shortest run, by steps of a quarter, in which every parameter has an effective sample size of 1,000."""
    from surpyval import prior
    from surpyval.recurrent import GeneralizedRenewal

    events, draws = jr.simulate(KEY, _kijima(2.5, 100.0, 0.5), n_failures=40), 300
    ages = _failures(events)[0]

    def ours() -> Any:
        return jr.sample(KEY, _kijima(), events, draws=draws, warmup=100)

    first = once(ours)[1]
    while (size := min(ours().ess.values())) < 1000:
        draws = 50 * math.ceil(1.25 * draws / 50)
    priors = {"q": prior.uniform(0, 1)}
    belief, peer, times = race(ours, lambda: GeneralizedRenewal.fit_bayes(ages, kijima="ii", priors=priors), 5)
    shapes = belief.samples["shape"]
    gap = abs(float(np.median(shapes) - peer.params[list(peer.parameter_names).index("beta")]) / float(shapes.std()))
    agreement = f"median shapes {gap:.2f} posterior SDs apart, under different weak priors"
    work = f"Bayesian Kijima II of 40 failures by the default sampler, effective sample size {size:,.0f}"
    return Row(work, "SurPyval fit_bayes", first, *times[1:], ">= 10", agreement, gap < 0.3)


def sampler_rates() -> list[tuple[str, int, float, float, float]]:
    """For each sampler and number of chains: first call, later call, and the least effective samples a second."""
    from numpyro.distributions import Gamma

    events = jr.simulate(KEY, jr.MusaOkumoto(20.0, 10.0) + jr.Erlang2(0.1), n_failures=90)
    model, rates = jr.MusaOkumoto(Gamma(1, 1e-4), Gamma(1, 1e-4)) + jr.Erlang2(Gamma(1, 1e-4)), []
    for method in ("nuts", "gibbs"):
        for chains in (1, 10, 100):

            def run(method: Any = method, chains: int = chains) -> Any:
                return jr.sample(KEY, model, events, chains=chains, draws=500, warmup=250, method=method)

            first, (belief, seconds) = once(run)[1], once(run)
            rates.append((method, chains, first, seconds, float(min(belief.ess.values())) / seconds))
    return rates
