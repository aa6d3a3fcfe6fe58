import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr


def fleet(seed, systems=6, rate=1.0):
    """Late entry, a gap in observation, ties and costs.

    Each system is (stretches, failure ages, costs).
    """
    rng, histories, rows = np.random.default_rng(seed), [], []
    for name in range(systems):
        edges = np.sort(rng.choice(np.arange(1, 30), 4, replace=False)) * [name % 2, 1, 1, 1]
        stretches = edges.reshape(2, 2)
        ages = np.concatenate(
            [rng.integers(a + 1, b + 1, rng.poisson(rate * (b - a) / 3)) for a, b in stretches]
        )
        costs = rng.uniform(1, 9, len(ages))
        histories.append((stretches, ages, costs))
        rows += [
            (name, t, kind, None)
            for pair in stretches
            for t, kind in zip(pair, ("start", "end"), strict=True)
        ]
        rows += [(name, t, "failure", cost) for t, cost in zip(ages, costs, strict=True)]
    columns = dict(zip(("system", "time", "event", "cost"), zip(*rows, strict=True), strict=True))
    return jr.Events.from_table(columns), histories


def by_age(histories, costly=False):
    """Tables of (system, age 1 to 30): who is at risk, and what each incurred."""
    grid = np.arange(1, 31)
    risk = np.array(
        [sum((grid > a) & (grid <= b) for a, b in stretches) for stretches, _, _ in histories]
    )
    amounts = np.array(
        [np.bincount(ages - 1, costs if costly else None, 30) for _, ages, costs in histories]
    )
    return risk, amounts, amounts.sum(0) / np.maximum(risk.sum(0), 1)


@pytest.mark.parametrize("cost", [None, "cost"])
@pytest.mark.parametrize("seed", range(5))
def test_the_mcf_equals_the_dense_formula(seed, cost):
    events, histories = fleet(seed)
    risk, amounts, steps = by_age(histories, cost is not None)
    scores = np.cumsum(risk * (amounts - steps) / np.maximum(risk.sum(0), 1), axis=1)
    curve, unseen = (
        jr.mcf(events, cost).at(np.arange(1, 31)),
        np.where(np.arange(1, 31) > events.time.max(), np.nan, 0),
    )
    np.testing.assert_allclose(curve.mean, np.cumsum(steps) + unseen, atol=1e-12)
    np.testing.assert_allclose(curve.stderr**2, (scores**2).sum(0) + unseen, atol=1e-10)


def test_the_two_group_test_equals_the_dense_formula():
    (first, a), (second, b) = fleet(0, 20), fleet(1, 30, rate=2.0)
    tables = by_age(a), by_age(b)
    y1, y2 = (table[0].sum(0) for table in tables)
    weight = y1 * y2 / np.maximum(y1 + y2, 1)
    variance = sum(
        (((r * (n - m) * weight / np.maximum(r.sum(0), 1)).sum(1)) ** 2).sum() for r, n, m in tables
    )
    result = jr.mcf_test(first, second)
    assert result.statistic == pytest.approx(
        weight @ (tables[0][2] - tables[1][2]) / math.sqrt(variance)
    )
    assert result.p_value == pytest.approx(2 * stats.norm.sf(abs(result.statistic)))


@pytest.mark.parametrize("method", ["laplace", "mil-hdbk-189", "lewis-robinson"])
def test_trend_tests_hold_their_level_on_unlike_systems(method):
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(200):
        table = {"system": [], "time": [], "event": []}
        for name, (count, end) in enumerate([(15, 5.0), (40, 9.0)]):
            table["system"] += [name] * (count + 1)
            table["time"] += [*rng.uniform(0, end, count), end]
            table["event"] += ["failure"] * count + ["end"]
        rejected += jr.trend_test(jr.Events.from_table(table), method).p_value < 0.1
    assert stats.binomtest(rejected, 200, 0.1).pvalue > 0.001


def test_a_failure_that_ends_the_watch_is_not_counted_in_a_trend():
    assert jr.trend_test(jr.Events.from_times([1, 2, 10])).statistic == pytest.approx(
        -7 / math.sqrt(200 / 12)
    )
    with pytest.raises(ValueError, match="at least 1"):
        jr.trend_test(jr.Events.from_times([4.0]))


def test_the_common_shape_test_is_crows():
    ages = {"a": np.array([1.0, 2, 2.5, 7]), "b": np.array([6.0, 8, 9, 9.5, 9.9])}
    rows = [(k, t, "failure") for k, v in ages.items() for t in v] + [
        (k, 10.0, "end") for k in ages
    ]
    events = jr.Events.from_table(
        dict(zip(("system", "time", "event"), zip(*rows, strict=True), strict=True))
    )
    counts, sums = np.array([4, 5]), np.array([np.log(10 / v).sum() for v in ages.values()])
    gain = counts @ np.log(counts / sums) - 9 * np.log(9 / sums.sum())
    assert jr.common_shape_test(events).statistic == pytest.approx(
        2 * gain / (1 + (1 / 4 + 1 / 5 - 1 / 9) / 6)
    )


def test_mtbf_bounds_equal_the_closed_form():
    times, end = np.array([3.0, 9, 14, 16, 19]), 20.0
    shape, result = 5 / np.log(end / times).sum(), jr.mtbf(jr.Events.from_times(times, end=end))
    assert result.estimate == pytest.approx(end / (5 * shape))
    assert result.upper / result.estimate == pytest.approx(
        np.exp(stats.norm.ppf(0.975) * np.sqrt(2 / 5)), rel=1e-6
    )


def test_residuals_of_the_power_law():
    gaps = jr.residuals(jr.PowerLaw(2.0, 2.0), jr.Events.from_times([2, 4], start=1, end=6))
    np.testing.assert_allclose(gaps.values, [0.75, 3, 5])
    assert gaps.censored.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "parts", [{"repair": jr.BrownProschan(0.4)}, {"frailty": jr.GammaFrailty(1.0)}]
)
def test_residuals_are_exponential_where_the_state_is_hidden(parts):
    model = jr.Process(jr.PowerLaw(3.0, 1.0), **parts)
    gaps = jr.residuals(model, jr.simulate(jax.random.key(0), model, 200, n_failures=8))
    assert stats.kstest(gaps.values[~gaps.censored], "expon").pvalue > 0.001


def test_the_bootstrap_rejects_only_the_wrong_model():
    events = jr.Events.from_times(10 * ((np.arange(25) + 0.5) / 25) ** (1 / 3), end=10.0)
    wrong, right = (
        jr.cramer_von_mises(jax.random.key(0), m, events) for m in (jr.Constant(), jr.PowerLaw())
    )
    reference = stats.cramervonmises(np.asarray(events.time)[1:26] / 10, "uniform")
    assert wrong.statistic == pytest.approx(reference.statistic)
    assert wrong.p_value < 0.01 < 0.5 < right.p_value


def test_repairs_make_a_difference_to_the_car(public):
    events, model = (
        public("amc_ambassador"),
        jr.Process(jr.PowerLaw(), repair=jr.AgeReduction(memory=1)),
    )
    statistic = 2 * (-91.9959 - float(jr.fit(jr.PowerLaw(), events).log_likelihood))
    result = jr.repair_effect_test(model, events)
    assert result.statistic == pytest.approx(statistic, abs=1e-3)
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 1) / 2)


def test_a_model_with_no_estimate_does_not_stop_a_comparison(pump):
    models = {
        "go": jr.GoelOkumoto(),
        "power": jr.PowerLaw(),
        "kijima": jr.Process(jr.PowerLaw(), jr.AgeReduction()),
    }
    comparison = jr.compare(models, pump)
    assert (comparison.best, list(comparison.fits)) == ("power", ["power", "go"])
    assert "unwatched" in comparison.refused["kijima"]
    assert comparison.to_frame()["ok"].to_list() == [True, False]


def test_the_mcf_is_unknown_beyond_the_watch():
    assert np.isnan(jr.mcf(jr.Events.from_times([3.0, 7.0], end=12.0)).at(50.0).mean)


@pytest.mark.parametrize("failures", [4, 10, 32])
def test_lewis_robinson_holds_its_level_or_declines(failures):
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(600):
        log = jr.Events.from_times(np.sort(rng.random(failures)), end=1.0)
        try:
            rejected += jr.trend_test(log, "lewis-robinson").p_value < 0.05
        except jr.InputError as error:
            assert "gaps" in str(error)
    assert rejected / 600 < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 600)
