"""The ratio of Laplace approximations, against Kim and Ahn's formulas recomputed with SciPy."""

import numpy as np
import pytest

from jaxrel import Events, PowerLawConjugate, TierneyKadane
from tests.policies.reference import (
    PUMP_END,
    PUMP_FAILURES,
    PUMP_START,
    assert_digits,
    grid_prior,
    pump_prior,
)


def ahead(model):
    return model.cumulative(20.0) - model.cumulative(12.3)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [(0.0, None, "6.511440"), (PUMP_START, None, "6.911552"), (PUMP_START, PUMP_END, "6.642391")],
)
def test_the_failures_ahead(start, end, expected):
    posterior = pump_prior().update(Events.from_times(PUMP_FAILURES, start, end))
    assert_digits(TierneyKadane(posterior).expect(ahead), expected)


def test_in_log_coordinates_a_gamma_mean_has_the_error_of_stirlings_formula():
    """The shape is Gamma(k, rate r): the ratio is (k + 1) ** (k + 1/2) / (e r k ** (k - 1/2))."""
    k, r = 4.0, 2.0
    found = TierneyKadane(PowerLawConjugate(k - 1, k - r, 1.0), "log").expect(lambda m: m.shape)
    assert found == pytest.approx((k + 1) ** (k + 0.5) / (np.e * r * k ** (k - 0.5)), rel=1e-8)


def test_the_error_vanishes_with_much_data():
    ages = np.sort(500 * np.random.default_rng(0).random(10_000) ** (1 / 1.9))
    posterior = pump_prior().update(Events.from_times(ages, end=500.0))
    assert TierneyKadane(posterior).expect(ahead) == pytest.approx(
        float(posterior.expect(ahead)), rel=1e-5
    )


def test_intervals_are_those_of_the_exact_posterior():
    np.testing.assert_array_equal(
        TierneyKadane(pump_prior()).intervals()["shape"], pump_prior().intervals()["shape"]
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: TierneyKadane(grid_prior()), "GammaBetaGrid"),
        (lambda: TierneyKadane(pump_prior(), "polar"), "`coordinates`"),
        (lambda: TierneyKadane(PowerLawConjugate(-0.5, -1.0, 1.0)), "no mode"),
        (
            lambda: TierneyKadane(PowerLawConjugate(3.0, 2.0, 1.0), "log").expect(
                lambda m: -m.shape
            ),
            "positive",
        ),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
