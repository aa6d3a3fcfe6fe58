"""The NumPy references against closed forms, and against each other."""

import math

import numpy as np
import pytest

from experiments.reference.fleet import Calendar, Model, State, simulate_fleet, state_after
from experiments.reference.programme import (
    frailty_interval,
    frailty_rule,
    kijima_interval,
    kijima_rule,
)
from experiments.reference.rules import cycle_cost, slope

STANDARD_ERRORS = 4
REPLICATES = 20_000
KIJIMA = Model(2.7, repair="kijima-2", rho=0.15)
FRAIL = Model(2.0, frailty_variance=0.5)


def assert_mean(samples, expected):
    stderr = np.std(samples, axis=0) / math.sqrt(len(samples))
    assert np.all(np.abs(np.mean(samples, axis=0) - expected) <= STANDARD_ERRORS * stderr)


def assert_estimate(estimate, expected):
    assert estimate.mean == pytest.approx(expected, abs=STANDARD_ERRORS * estimate.stderr)


def one_unit(model, *arguments, **options):
    return simulate_fleet(model, *arguments, units=1, replicates=REPLICATES, **options)


def every(interval):
    return lambda age, virtual_age, failures, intensity: interval - age


def test_each_unit_starts_from_its_own_age_and_due_time():
    calendar = Calendar("periodic-replacement", 2.0, first=np.array([0.0, 1.0]))
    start = State(virtual_age=np.array([5.0, 1.0]))
    counts = simulate_fleet(
        Model(2.0), calendar, start, units=2, periods=3, replicates=REPLICATES, by_unit=True
    )
    assert_mean(counts.failures, [[1, 3, 1], [3, 1, 3]])
    assert np.all(counts.planned == [[1, 0, 1], [0, 1, 0]])


def test_each_replicate_may_have_its_own_parameters():
    scales = np.tile([[1.0], [0.5]], (REPLICATES // 2, 1))
    failures = one_unit(Model(2.0, scales), periods=2).failures
    assert_mean(failures[::2], [1, 3])
    assert_mean(failures[1::2], [4, 12])


@pytest.mark.parametrize("repair", ["kijima-1", "kijima-2", "intensity", "brown-proschan"])
def test_the_best_repair_of_each_kind_renews_a_linear_intensity(repair):
    # Past its first few lives, a renewal process fails once a mean life.
    counts = one_unit(Model(2.0, repair=repair, rho=1.0, p=1.0), periods=2, period=4.0)
    assert_mean(counts.failures[:, 1], 4.0 / math.gamma(1.5))


def test_brown_proschan_settles_at_its_long_run_rate():
    # Perfect repairs are a Weibull renewal process of cumulative hazard p t², with 1 / p failures
    # in each life.
    p = 0.4
    mean_life = math.gamma(1.5) / math.sqrt(p)
    counts = one_unit(Model(2.0, repair="brown-proschan", p=p), periods=2, period=5.0)
    assert_mean(counts.failures[:, 1], 5.0 / (p * mean_life))


def test_kijima_1_and_intensity_reduction_agree_on_a_linear_intensity():
    ages = one_unit(Model(2.0, repair="kijima-1", rho=0.6), periods=3)
    intensities = one_unit(Model(2.0, repair="intensity", rho=0.6), periods=3)
    np.testing.assert_array_equal(ages.failures, intensities.failures)


@pytest.mark.parametrize(
    ("action", "frailty_after"), [("periodic-replacement", 1.0), ("service", 2.0)]
)
def test_a_frailty_outlasts_pm_but_not_replacement(action, frailty_after):
    # Four failures where one was expected give a posterior mean of (2 + 4) / (2 + 1).
    start = state_after(FRAIL, [[0.2, 0.4, 0.6, 0.8]], [1.0])
    counts = one_unit(FRAIL, Calendar(action, 1.0), start, periods=2)
    assert_mean(counts.failures, [2.0 * 3, frailty_after])


def test_partial_pm_leaves_part_of_the_age():
    starts = np.array([0.0, 0.5, 0.75])
    counts = one_unit(Model(2.0), Calendar("service", 1.0, pm_rho=0.5), periods=3)
    assert_mean(counts.failures, (starts + 1) ** 2 - starts**2)


def test_age_replacement_settles_at_its_long_run_rates():
    mean_cycle = math.sqrt(math.pi) / 2 * math.erf(1.0)
    counts = one_unit(Model(2.0), Calendar("age-replacement", 1.0), periods=2, period=6.0)
    assert_mean(counts.failures[:, 1], 6.0 * (1 - math.exp(-1)) / mean_cycle)
    assert_mean(counts.planned[:, 1], 6.0 * math.exp(-1) / mean_cycle)


def test_a_hidden_repair_is_drawn_from_its_posterior():
    state = state_after(
        Model(2.0, repair="brown-proschan", p=0.3), [[1.0]], [1.5], replicates=REPLICATES
    )
    perfect = 0.3 * math.exp(-(0.5**2))
    minimal = 0.7 * math.exp(1 - 1.5**2)
    assert_mean(state.virtual_age == 0.5, perfect / (perfect + minimal))


def test_replacing_at_the_third_failure_pays_for_three_repairs():
    def wait(age, virtual_age, failures, intensity):
        return np.where(failures < 3, np.inf, 0.0)

    mean_cycle = math.gamma(3.5) / math.gamma(3)
    assert_estimate(
        cycle_cost(Model(2.0), wait, cost_repair=1.0, cost_replace=5.0), 8.0 / mean_cycle
    )


@pytest.mark.parametrize(
    ("model", "share_of_age", "share_of_intensity"),
    [
        (FRAIL, 1.0, lambda age: 3 / (2 + age**2)),
        (Model(2.0, repair="brown-proschan", p=0.3), 0.7, lambda age: 0.7),
        (Model(2.0, repair="intensity", rho=0.4), 1.0, lambda age: 0.6),
    ],
)
def test_a_rule_sees_only_what_an_owner_knows(model, share_of_age, share_of_intensity):
    def wait(age, virtual_age, failures, intensity):
        np.testing.assert_allclose(virtual_age, share_of_age * age)
        np.testing.assert_allclose(intensity, share_of_intensity(age) * 2 * age)
        return np.where(failures < 1, np.inf, 0.0)

    cycle_cost(model, wait, cost_repair=1.0, cost_replace=5.0, paths=100)


def test_common_random_numbers_give_a_sharp_slope():
    def cost(interval):
        return cycle_cost(FRAIL, every(interval), cost_repair=1.0, cost_replace=5.0)

    estimate = slope(cost, at=1.5, step=0.01)
    assert_estimate(estimate, 1 - 5 / 1.5**2)
    assert estimate.stderr < 0.03


def test_without_a_repair_effect_the_best_rule_is_the_best_interval():
    model = Model(2.0, 10.0, repair="kijima-2", rho=0.0)
    for programme in (kijima_rule, kijima_interval):
        best = programme(model, cost_repair=1.0, cost_replace=2.0, cells=500)
        assert best.cost == pytest.approx(2 * math.sqrt(2) / 10, rel=1e-3)


def test_the_kijima_programmes_match_simulation():
    costs = {"cost_repair": 1.0, "cost_replace": 2.0}
    rule = kijima_rule(KIJIMA, **costs, cells=500)
    fixed = kijima_interval(KIJIMA, **costs, cells=500)
    assert rule.cost < fixed.cost
    assert_estimate(cycle_cost(KIJIMA, rule.wait, **costs), rule.cost)
    assert_estimate(cycle_cost(KIJIMA, every(fixed.interval), **costs), fixed.cost)


def test_the_frailty_programmes_match_simulation():
    costs = {"cost_repair": 1.0, "cost_replace": 5.0, "max_age": 6.0}
    rule = frailty_rule(FRAIL, **costs, cells=300, most_failures=30)
    assert frailty_interval(FRAIL, **costs).cost == pytest.approx(2 * math.sqrt(5))
    assert_estimate(cycle_cost(FRAIL, rule.wait, **costs), rule.cost)
