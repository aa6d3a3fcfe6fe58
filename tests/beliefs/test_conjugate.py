"""The natural conjugate prior. Quoted values are Kim and Ahn's formulas, recomputed with SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions
from scipy import special, stats

from jaxrel import Events, JaxrelWarning, PowerLaw, PowerLawConjugate, fit
from tests.policies.reference import (
    PUMP_END,
    PUMP_FAILURES,
    PUMP_START,
    assert_digits,
    log,
    pump_prior,
)


def ahead(model):
    return model.cumulative(20.0) - model.cumulative(12.3)


def moments(model):
    return jnp.array([model.coefficient, model.shape, model.shape**2])


def summed_moments(prior, ages, exposure, shapes):
    """The posterior's `moments` on a fine grid of shapes, with the coefficient integrated out."""
    k = prior.count + 1 + len(ages)
    rate = np.exp(prior.log_last * shapes) + exposure(shapes)
    log_product = prior.log_product + np.log(ages).sum()
    weights = special.softmax((k - 1) * np.log(shapes) + shapes * log_product - k * np.log(rate))
    return np.array([k / rate, shapes, shapes**2]) @ weights


def test_the_failures_ahead_under_the_prior():
    assert_digits(pump_prior().expect(ahead), "5.790145")
    assert_digits(PowerLawConjugate.from_moments(0.1, 1.62, 0.14).expect(ahead), "5.789493")


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [(0.0, None, "6.495208"), (PUMP_START, None, "6.893400"), (PUMP_START, PUMP_END, "6.625113")],
)
def test_the_failures_ahead_under_the_posterior(start, end, expected):
    posterior = pump_prior().update(Events.from_times(PUMP_FAILURES, start, end))
    assert_digits(posterior.expect(ahead), expected)


def test_the_bundled_pump_is_the_whole_watch(pump):
    assert_digits(pump_prior().update(pump).expect(ahead), "6.625113")
    result = fit(PowerLaw(), pump)
    assert_digits(result.model.shape, "2.066783")
    assert_digits(result.model.scale, "4.538615")
    assert_digits(result.log_likelihood, "-9.538472")


@pytest.mark.parametrize(
    ("coefficient", "shape", "sd"),
    [(0.1, 1.62, 0.14), (1e-8, 2.5, 0.3), (0.5, 1.0, 0.5), (3.0, 2.0, 0.01)],
)
def test_a_prior_from_moments_has_them(coefficient, shape, sd):
    found = PowerLawConjugate.from_moments(coefficient, shape, sd).expect(moments)
    np.testing.assert_allclose(found, [coefficient, shape, shape**2 + sd**2], rtol=1e-6)


def test_a_prior_from_a_like_system():
    """The shape is Gamma(k, rate r), and E[c] = k (r / (r + ln y)) ** k."""
    ages = np.array([2.0, 9.0, 5.0, 7.5])
    k, r = 5, 5 * np.log(9) - np.log(ages).sum()
    expected = [k * (r / (r + np.log(9))) ** k, k / r, k * (k + 1) / r**2]
    np.testing.assert_allclose(
        PowerLawConjugate.from_failures(ages).expect(moments), expected, rtol=1e-7
    )


def test_a_prior_from_opinion():
    """If the later count is c times a lognormal, the shape is normal: ln(count / c) / ln(age)."""
    prior = PowerLawConjugate.from_opinion(
        distributions.Uniform(0.05, 0.15),
        lambda c: distributions.LogNormal(jnp.log(c) + 4.0, 0.3),
        age=12.0,
    )
    np.testing.assert_allclose(
        prior.expect(moments), [0.1, 4 / np.log(12), (16 + 0.09) / np.log(12) ** 2], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("events", "ages", "exposure"),
    [
        (lambda: Events.from_times([], end=30.0), [], lambda b: 30**b),
        (
            lambda: log(start=[2, 9], failure=[3, 11], end=[5, 12]),
            [3, 11],
            lambda b: 5**b - 2**b + 12**b - 9**b,
        ),
        (lambda: log(failure=[3, 11], replace=7, end=12), [3, 4], lambda b: 7**b + 5**b),
        (
            lambda: Events.from_table(
                {"system": [1, 1, 2], "time": [4, 9, 25], "event": ["failure", "end", "end"]}
            ),
            [4],
            lambda b: 9**b + 25**b,
        ),
    ],
    ids=["no failures", "late entry and a gap", "a replacement", "a fleet"],
)
def test_the_update_is_exact(events, ages, exposure):
    expected = summed_moments(pump_prior(), ages, exposure, np.linspace(0.5, 3.5, 3001))
    np.testing.assert_allclose(pump_prior().update(events()).expect(moments), expected, rtol=1e-8)


@pytest.mark.parametrize("size", [12, 10_000])
def test_two_updates_equal_one(size):
    ages = np.sort(500 * np.random.default_rng(0).random(size) ** (1 / 1.9))
    early = Events.from_times(ages[ages <= 300], end=300.0)
    late = Events.from_times(ages[ages > 300], 300.0, 500.0)
    once = pump_prior().update(Events.from_times(ages, end=500.0)).expect(moments)
    np.testing.assert_allclose(
        pump_prior().update(early).update(late).expect(moments), once, rtol=1e-9
    )
    expected = summed_moments(pump_prior(), ages, lambda b: 500**b, np.linspace(0.3, 3.5, 6001))
    np.testing.assert_allclose(once, expected, rtol=1e-8)


def test_intervals_and_draws():
    prior, shape = pump_prior(), stats.gamma(134, scale=1.62 / 134)
    np.testing.assert_allclose(prior.intervals(0.9)["shape"], shape.interval(0.9), rtol=1e-3)
    draws = prior.draws(jax.random.key(0), 5000)
    shapes = np.asarray(draws.shape)
    assert stats.kstest(shapes, shape.cdf).pvalue > 1e-3
    scaled = np.asarray(draws.coefficient) * np.exp(shapes * prior.log_last)
    assert stats.kstest(scaled, stats.gamma(134).cdf).pvalue > 1e-3


def test_a_heavy_tail_is_right_until_it_is_infinite():
    """E[Λ(T)] = k (r / (r + ln y - ln T)) ** k, here with k = 4, r = 2 and ln y = 1."""
    prior, at = PowerLawConjugate(3.0, 2.0, 1.0), np.array([1.0, 2.0, 2.5])
    np.testing.assert_allclose(
        prior.expect(lambda m: m.cumulative(np.exp(at))), 4 * (2 / (3 - at)) ** 4, rtol=1e-4
    )
    with pytest.warns(JaxrelWarning, match="infinite"):
        assert (prior.expect(lambda m: m.cumulative(np.exp([3.0, 3.1, 10.0]))) == np.inf).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PowerLawConjugate(3.0, 10.0, 1.0), "improper"),
        (lambda: PowerLawConjugate(-1.0, -5.0, 1.0), "improper"),
        (lambda: PowerLawConjugate.from_failures([0.1, 0.11]), "improper"),
        (lambda: PowerLawConjugate.from_failures([]), "`times`"),
        (lambda: PowerLawConjugate.from_failures([0.0, 3.0]), "`times`"),
        (lambda: PowerLawConjugate.from_moments(0.1, 1.6, 0.0), "`sd_shape`"),
        (lambda: PowerLawConjugate.from_moments(-0.1, 1.6, 0.1), "`mean_coefficient`"),
        (
            lambda: PowerLawConjugate.from_opinion(0.1, distributions.Uniform(4.0, 8.0), 12.0),
            "`early`",
        ),
        (
            lambda: PowerLawConjugate.from_opinion(
                distributions.Uniform(1.0, 2.0), distributions.Normal(), 9.0
            ),
            "`later`",
        ),
        (
            lambda: pump_prior().update(
                Events.from_table({"start": [0], "stop": [1], "count": [2]})
            ),
            "grouped counts",
        ),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
