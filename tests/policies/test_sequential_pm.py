"""Uneven schedules, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import optimize as scipy_optimize

from jaxrel import PeriodicPM, PowerLaw, SequentialPM, optimize

MODEL = PowerLaw(2.5, 3.0)


def rate(intervals, quality, reduction):
    age, failures = 0.0, 0.0
    for k, interval in enumerate(intervals):
        failures += quality**k * (((age + interval) / 3) ** 2.5 - (age / 3) ** 2.5)
        age = (age + interval) * (1 - reduction)
    return (9 + len(intervals) + 2 * failures) / sum(intervals)


@pytest.mark.parametrize("quality", [1.0, 1.02, 1.3])
def test_sixty_intervals_all_end_at_the_same_intensity(quality):
    """So they go as quality ** (-k / (shape - 1)), and a pattern's best size has a closed form."""

    def scaled(pattern):
        return pattern * 3 * (69 / (2 * 1.5 * quality ** np.arange(60) @ pattern**2.5)) ** (1 / 2.5)

    uneven, even = scaled(quality ** (-np.arange(60) / 1.5)), scaled(np.ones(60))
    best = optimize(SequentialPM(2.0, 1.0, 10.0, quality, 60), MODEL)
    np.testing.assert_allclose(best.decision["intervals"], uneven, rtol=1e-6)
    assert best.saving == pytest.approx(
        1 - rate(uneven, quality, 1) / rate(even, quality, 1), abs=1e-9
    )


@pytest.mark.parametrize(("quality", "reduction"), [(1.2, 0.7), (1.0, 0.3), (1.0, 0.0), (2.0, 0.3)])
def test_partial_age_reduction(quality, reduction):
    """The last case leaves no room for the later periods: their best length is 0."""
    options = {"ftol": 1e-15, "gtol": 1e-10}
    found = scipy_optimize.minimize(
        rate, np.ones(4), (quality, reduction), bounds=[(1e-12, 99)] * 4, options=options
    )
    best = optimize(SequentialPM(2.0, 1.0, 10.0, quality, 4, age_reduction=reduction), MODEL)
    assert best.cost == pytest.approx(found.fun, rel=1e-8)
    assert rate(np.asarray(best.decision["intervals"]), quality, reduction) == pytest.approx(
        found.fun, rel=1e-8
    )


@pytest.mark.parametrize("floor", [0.3, 0.8])
def test_a_floor_on_reliability(floor):
    longest = 3 * (-np.log(floor) / 1.5 ** np.arange(4)) ** (1 / 2.5)
    options = {"ftol": 1e-15, "gtol": 1e-10}
    found = scipy_optimize.minimize(
        rate, longest / 2, (1.5, 1), bounds=[(0.01, x) for x in longest], options=options
    )
    best = optimize(SequentialPM(2.0, 1.0, 10.0, 1.5, 4), MODEL, min_reliability=floor)
    np.testing.assert_allclose(best.decision["intervals"], found.x, rtol=1e-5)


def test_equal_intervals_cost_what_periodic_pm_does():
    np.testing.assert_allclose(
        SequentialPM(2.0, 1.0, 10.0, 1.3, 4).cost(MODEL, intervals=[1.7] * 4),
        PeriodicPM(2.0, 1.0, 10.0, 1.3).cost(MODEL, interval=1.7, periods=4),
        rtol=1e-12,
    )


def test_without_wear_out_no_pm_is_ever_due():
    best = optimize(SequentialPM(2.0, 1.0, 10.0, 1.2, 4), PowerLaw(1.0, 4.0))
    assert best.ok and best.decision["intervals"][0] == np.inf
    assert best.cost == pytest.approx(0.5, rel=1e-8)
