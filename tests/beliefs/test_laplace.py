"""The Laplace belief against conjugate formulas and dense SciPy quadrature."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, special, stats

import jaxrel as jr
from jaxrel import Events, PowerLaw, Process, laplace
from jaxrel.compute.compiling import compiled
from tests.models.reference import (
    approx,
    differences,
    events_of,
    filter_repairs,
    reduction,
    system_of,
    weibull,
)

TIMES, END = np.array([11.0, 19, 26, 31, 37, 41, 45, 49, 51, 55, 58]), 60.0
EVENTS = Events.from_times(TIMES, end=END)
PRIORS = PowerLaw(dist.Gamma(4.0, 2.0), dist.LogNormal(3.0, 1.0))


def on_a_grid(times, end):
    """Shapes, scales and the posterior mass of each cell under `PRIORS`, and the log evidence."""
    u, v = np.linspace(-3, 2.5, 500), np.linspace(-4, 8, 900)
    shape, scale = np.exp(u)[:, None], np.exp(v)
    value = len(times) * (np.log(shape) - shape * v) + (shape - 1) * np.log(times).sum()
    value -= (end / scale) ** shape
    value += stats.gamma.logpdf(shape, 4, scale=0.5) + np.log(shape) + stats.norm.logpdf(v, 3, 1)
    log_evidence = special.logsumexp(value) + np.log((u[1] - u[0]) * (v[1] - v[0]))
    return shape, scale, special.softmax(value), log_evidence


def test_a_gamma_prior_on_a_rate_gives_the_conjugate_posterior():
    belief = laplace(jr.Constant(dist.Gamma(2.0, 30.0)), EVENTS)
    exact = stats.gamma(13, scale=1 / 90)
    assert belief.ok
    assert belief.expect(lambda m: (m.rate, m.rate**2)) == approx(
        (exact.mean(), exact.moment(2)), rel=1e-5
    )
    assert belief.intervals()["rate"] == approx(exact.interval(0.95), rel=2e-3)
    assert belief.log_evidence == approx(
        2 * np.log(30) + special.gammaln(13) - 13 * np.log(90), abs=1e-5
    )


@pytest.mark.parametrize(
    "times", [TIMES, TIMES[[4, 8]], TIMES[:0]], ids=["11 failures", "2", "none"]
)
def test_power_law_against_quadrature(times):
    belief = laplace(PRIORS, Events.from_times(times, end=END))
    shape, scale, mass, evidence = on_a_grid(times, END)
    wanted = [np.sum(mass * value) for value in (shape, scale, (90 / scale) ** shape)]
    assert belief.ok
    assert belief.expect(lambda m: [m.shape, m.scale, m.cumulative(90.0)]) == approx(
        wanted, rel=5e-3
    )
    assert belief.log_evidence == approx(evidence, abs=5e-3)


def test_credible_interval_against_quadrature():
    shape, _, mass, _ = on_a_grid(TIMES, END)
    wanted = np.interp([0.025, 0.975], np.cumsum(mass.sum(1)) - mass.sum(1) / 2, shape[:, 0])
    assert laplace(PRIORS, EVENTS).intervals()["shape"] == approx(wanted, rel=1e-2)


def test_two_updates_equal_one():
    once = laplace(PRIORS, Events.from_times(TIMES[:8], end=50.0))
    twice = once.update(Events.from_times(TIMES[8:], 50.0, END))
    shape, _, mass, evidence = on_a_grid(TIMES, END)
    assert twice.expect(lambda m: m.shape) == approx(np.sum(mass * shape), rel=5e-3)
    assert twice.log_evidence == approx(evidence, abs=5e-3)


@pytest.mark.parametrize("hidden", [False, True], ids=["Kijima I", "Brown-Proschan"])
def test_a_repair_effect_left_out_is_uniform_a_priori(hidden):
    def likelihood(effect):
        if hidden:
            return np.exp(filter_repairs(*weibull(3.0, 12.0), TIMES, END, effect))
        return np.exp(
            reduction(*weibull(3.0, 12.0), [system_of(TIMES, END)], lambda *_: (effect, 1))
        )

    repair = jr.BrownProschan() if hidden else jr.AgeReduction(memory=1)
    belief = laplace(
        Process(PowerLaw(3.0, 12.0), repair=repair), events_of([system_of(TIMES, END)])
    )
    total, moment = (
        integrate.quad(lambda x, k=k: x**k * likelihood(x), 0, 1, epsabs=0)[0] for k in (0, 1)
    )
    assert belief.log_evidence == approx(np.log(total), abs=1e-3)
    assert belief.expect(lambda m: m.repair.link.p if hidden else m.repair.rho) == approx(
        moment / total, 1e-3
    )


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_the_weak_prior_does_not_depend_on_the_time_unit(factor):
    def summary(k):
        belief = laplace(PowerLaw(), Events.from_times(TIMES * k, end=END * k))
        return belief.expect(lambda m: [m.shape, m.scale / k, m.cumulative(90.0 * k)])

    assert summary(factor) == approx(summary(1.0), rel=1e-7)


def test_gradient_with_respect_to_the_failure_times():
    def mean_shape(times):
        return laplace(PRIORS, Events.from_times(times, end=END)).expect(lambda m: m.shape)

    gradient = compiled(jax.grad(mean_shape))(TIMES)
    np.testing.assert_allclose(gradient, differences(mean_shape, TIMES, 1e-4), rtol=1e-6)
    # The exact derivative is the posterior covariance of the shape with the score, (shape - 1) / t.
    shape, _, mass, _ = on_a_grid(TIMES, END)
    np.testing.assert_allclose(
        gradient, (np.sum(mass * shape**2) - np.sum(mass * shape) ** 2) / TIMES, rtol=1e-2
    )


def test_no_batch_of_factorisations_goes_to_lapack(pump):
    def evidence(times):
        return jr.laplace(jr.PowerLaw(), pump.with_times(times)).log_evidence

    assert "cholesky" not in str(jax.make_jaxpr(evidence)(pump.time)).replace("name=cholesky", "")
