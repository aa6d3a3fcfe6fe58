"""Jung's periodic PM. Quoted values were recomputed from the paper's formulas with SciPy."""

import numpy as np
import pytest
from numpyro.distributions import Uniform

from jaxrel import PeriodicPM, PowerLaw, Status, optimize
from tests.policies.reference import argmin, assert_digits, grid_cumulative, grid_prior, log


@pytest.mark.parametrize(
    ("upper", "periods", "interval", "cost"),
    [
        (1.1, 14, "0.922742", "3.590030"),
        (1.3, 7, "1.014715", "4.498545"),
        (1.5, 5, "1.093617", "5.075431"),
        (1.7, 4, "1.164197", "5.500592"),
        (1.9, 3, "1.329216", "5.856245"),
    ],
)
def test_table_4_1(upper, periods, interval, cost):
    best = optimize(PeriodicPM(2.0, 1.0, 10.0, Uniform(1.0, upper)), grid_prior())
    assert best.decision["periods"] == periods
    assert_digits(best.decision["interval"], interval)
    assert_digits(best.cost, cost)


def test_deciding_again_after_a_cycle():
    failures = [0.61, 0.92, 1.803, 2.586, 3.006, 3.246, 4.269, 4.722, 5.092, 5.452]
    posterior = grid_prior().update(
        log(failure=failures, pm=[1.093, 2.186, 3.279, 4.372], end=5.465), pm_factor=1.25
    )
    best = optimize(PeriodicPM(2.0, 1.0, 10.0, Uniform(1.0, 1.5)), posterior)
    assert best.decision["periods"] == 5
    assert_digits(best.decision["interval"], "0.904319")
    assert_digits(best.cost, "5.834391")


@pytest.mark.parametrize("upper", [1.05, 1.5, 4.0])
def test_one_quality_for_all_pms_against_enumeration(upper):
    def best_for(n):
        k = np.arange(1, n + 1)
        total = np.sum((upper**k - 1) / (k * (upper - 1)))
        return *argmin(lambda x: (10 + n - 1 + 2 * grid_cumulative(x) * total) / (n * x), 1e-6, 10)[
            ::-1
        ], n

    cost, interval, periods = min(best_for(n) for n in range(1, 40))
    best = optimize(PeriodicPM(2.0, 1.0, 10.0, Uniform(1.0, upper), draw_once=True), grid_prior())
    assert best.decision["periods"] == periods
    np.testing.assert_allclose([best.decision["interval"], best.cost], [interval, cost], rtol=1e-6)


def enumerated(shape, cost_pm, cost_replace, quality, periods):
    """The power law's best interval and cost by number of periods, at scale 1 and repair cost 2."""
    fixed = cost_replace + (periods - 1) * cost_pm
    total = np.expm1(periods * np.log(quality)) / (quality - 1)
    interval = (fixed / (2 * total * (shape - 1))) ** (1 / shape)
    return interval, fixed * shape / (shape - 1) / (periods * interval)


def test_random_scenarios_against_enumeration():
    rng = np.random.default_rng(0)
    for _ in range(150):
        shape, cost_pm, cost_replace = (
            rng.uniform(1.1, 6),
            10 ** rng.uniform(-2, 1),
            10 ** rng.uniform(0, 3),
        )
        quality = 1 + 10 ** rng.uniform(-4, 0.5)
        periods = np.arange(1.0, min(50_000, 300 / np.log(quality)))
        intervals, costs = enumerated(shape, cost_pm, cost_replace, quality, periods)
        best = optimize(PeriodicPM(2.0, cost_pm, cost_replace, quality), PowerLaw(shape, 1.0))
        found = [best.decision["periods"], best.decision["interval"], best.cost]
        expected = [periods[costs.argmin()], intervals[costs.argmin()], costs.min()]
        np.testing.assert_allclose(
            found, expected, rtol=1e-7, err_msg=str((shape, cost_pm, cost_replace, quality))
        )


def test_with_quality_one_more_periods_are_always_better():
    """The limit is periodic replacement at the price of a PM: (1 + 2 x²) / x."""
    best = optimize(PeriodicPM(2.0, 1.0, 10.0, 1.0), PowerLaw(2.0, 1.0))
    assert best.ok and best.decision["periods"] == np.inf and "always better" in best.message
    np.testing.assert_allclose(
        [best.decision["interval"], best.cost], [0.5**0.5, 8**0.5], rtol=1e-8
    )


def test_with_quality_one_a_pm_dearer_than_a_replacement_is_not_done():
    best = optimize(PeriodicPM(2.0, 20.0, 8.0, 1.0), PowerLaw(2.0, 1.0))
    np.testing.assert_allclose(
        [best.decision["periods"], best.decision["interval"], best.cost], [1, 2, 8], rtol=1e-8
    )


def test_without_wear_out_nothing_is_ever_done():
    best = optimize(PeriodicPM(2.0, 1.0, 10.0, 1.2), PowerLaw(1.0, 4.0))
    assert best.status == Status.NEVER and best.decision["interval"] == np.inf
    assert best.cost == pytest.approx(0.5, rel=1e-9)
