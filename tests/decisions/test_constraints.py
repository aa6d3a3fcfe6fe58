"""Bounds, floors on reliability, caps on intensity and downtime, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import optimize as scipy_optimize

import jaxrel as jr
from jaxrel import Downtime, PeriodicPM, PeriodicReplacement, PowerLaw, Status, optimize
from tests.policies.reference import argmin, grid_cells, grid_prior

# The cost is 4 / T + T, least at T = 2; the reliability is exp(-T²) and the intensity 2 T.
POLICY, MODEL = PeriodicReplacement(1.0, 4.0), PowerLaw(2.0, 1.0)


def limited(low=0.0, high=np.inf, min_reliability=1e-9, max_intensity=1e6, model=MODEL):
    limits = {"min_reliability": float(min_reliability), "max_intensity": max_intensity}
    return optimize(POLICY, model, bounds={"interval": (low, high)}, **limits)


@pytest.mark.parametrize(
    ("limits", "interval"),
    [
        ({}, 2.0),
        ({"high": 1.5}, 1.5),
        ({"low": 3.0}, 3.0),
        ({"low": 1.0, "high": 1.0}, 1.0),
        ({"min_reliability": 0.9}, np.sqrt(-np.log(0.9))),
        ({"min_reliability": 1 - 1e-6}, np.sqrt(-np.log(1 - 1e-6))),
        ({"min_reliability": np.exp(-3.9)}, np.sqrt(3.9)),
        ({"max_intensity": 3.0}, 1.5),
        ({"max_intensity": 1e-4}, 5e-5),
        ({"max_intensity": 1.0, "min_reliability": 0.5}, 0.5),
    ],
)
def test_the_tightest_limit_decides(limits, interval):
    best = limited(**limits)
    np.testing.assert_allclose(
        [best.decision["interval"], best.cost], [interval, 4 / interval + interval], rtol=1e-7
    )
    assert best.status == (Status.AT_BOUND if limits else Status.CONVERGED)


@pytest.mark.parametrize("floor", [1e-3, 1e-6])
def test_a_low_floor_on_reliability_is_still_met(floor):
    best = limited(min_reliability=floor, model=PowerLaw(1.1, 1.0))
    assert best.ok and best.decision["interval"] == pytest.approx(
        (-np.log(floor)) ** (1 / 1.1), rel=1e-6
    )


@pytest.mark.parametrize(
    ("limits", "interval"), [({"high": 7.0}, 7.0), ({"min_reliability": 0.5}, np.log(2) ** 1.25)]
)
def test_a_limit_rules_out_never(limits, interval):
    assert limited(**limits, model=PowerLaw(0.8, 1.0)).decision["interval"] == pytest.approx(
        interval, rel=1e-7
    )


@pytest.mark.parametrize(
    "limits",
    [
        {"low": 1.0, "min_reliability": 0.9},
        {"low": 3.0, "high": 2.0},
        {"max_intensity": 0.5, "model": PowerLaw(1.0, 1.0)},
    ],
)
def test_limits_that_cannot_be_met(limits):
    with pytest.warns(jr.JaxrelWarning, match="infeasible"):
        best = limited(**limits)
    assert best.status == Status.INFEASIBLE and not best.ok and np.isnan(best.cost)


def test_reliability_is_averaged_over_the_belief():
    shapes, masses = grid_cells()
    expected = scipy_optimize.brentq(lambda t: masses @ (3 / (3 + t**shapes)) ** 2.1 - 0.7, 0.1, 5)
    assert limited(min_reliability=0.7, model=grid_prior()).decision["interval"] == pytest.approx(
        expected, rel=1e-6
    )


@pytest.mark.parametrize(("floor", "most"), [(0.5, 50.0), (0.9, 50.0), (0.01, 2.0), (0.01, 3.7)])
def test_periodic_pm_under_a_floor_and_a_cap_on_its_periods(floor, most):
    def best_for(n):
        longest = np.sqrt(-np.log(floor) / 1.2 ** (n - 1))
        fixed, total = 9 + n, (1.2**n - 1) / 0.2
        x = min(longest, np.sqrt(fixed / (2 * total)))
        return (fixed + 2 * total * x**2) / (n * x), x, n

    best = optimize(
        PeriodicPM(2.0, 1.0, 10.0, 1.2),
        MODEL,
        min_reliability=floor,
        bounds={"periods": (None, most)},
    )
    expected = min(best_for(n) for n in range(1, int(most) + 1))
    np.testing.assert_allclose(
        [best.cost, best.decision["interval"], best.decision["periods"]], expected, rtol=1e-7
    )


STOPS = Downtime(repair=0.1, replace=0.05, cost=3.0)


def down(interval):
    return 0.1 * interval**2 + 0.05


def test_downtime_counts_in_the_cost_and_in_the_calendar():
    best = optimize(POLICY, MODEL, downtime=STOPS, min_availability=0.1)
    interval, cost = argmin(lambda t: (4 + t**2 + 3 * down(t)) / (t + down(t)), 0.1, 10)
    expected = [interval, cost, interval / (interval + down(interval))]
    np.testing.assert_allclose(
        [best.decision["interval"], best.cost, best.availability], expected, rtol=1e-7
    )


def test_a_floor_on_availability():
    best = optimize(POLICY, MODEL, downtime=STOPS, min_availability=0.86)
    expected = scipy_optimize.brentq(lambda t: t / (t + down(t)) - 0.86, 0.8, 5)
    np.testing.assert_allclose(
        [best.decision["interval"], best.availability], [expected, 0.86], rtol=1e-7
    )
    with pytest.warns(jr.JaxrelWarning, match="infeasible"):
        assert (
            optimize(POLICY, MODEL, downtime=STOPS, min_availability=0.9).status
            == Status.INFEASIBLE
        )


def test_availability_as_the_objective():
    best = optimize(POLICY, MODEL, downtime=STOPS, objective="availability")
    np.testing.assert_allclose(
        [best.decision["interval"], best.availability], [0.5**0.5, 1 / (1 + 0.02**0.5)], rtol=1e-8
    )


def test_an_intensity_that_levels_off_can_still_be_capped():
    model = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.AgeReduction(0.3))
    best = jr.optimize(jr.PeriodicReplacement(1.0, 4.0), model, max_intensity=3.0)
    assert best.ok
    # By plain simulation, the mean intensity at that interval is the cap.
    rng, left, age = (
        np.random.default_rng(0),
        np.full(10**6, float(best.decision["interval"])),
        np.zeros(10**6),
    )
    while left.any():
        gap = np.cbrt(age**3 + rng.exponential(size=len(age))) - age
        age, left = np.where(gap < left, 0.7 * (age + gap), age + left), np.maximum(left - gap, 0.0)
    assert np.mean(3 * age**2) == pytest.approx(3.0, abs=3 * np.std(3 * age**2) / 1000)


def test_free_downtime_does_not_make_endless_repair_look_free():
    stops = jr.Downtime(repair=0.01)
    best = jr.optimize(jr.PeriodicReplacement(1.0, 4.0), jr.PowerLaw(2.0, 1.0), downtime=stops)
    assert (best.decision["interval"], best.cost) == pytest.approx((2.0404, 3.9208), abs=5e-5)
    # These discount each stoppage exactly, where we do so to first order in its length.
    best = jr.optimize(jr.PeriodicReplacement(1.0, 4.0, 0.1), jr.PowerLaw(2.0, 1.0), downtime=stops)
    assert (best.decision["interval"], best.cost) == pytest.approx((2.1145, 3.6575), rel=0.01)
