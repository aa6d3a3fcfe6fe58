import itertools
import math

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

import jaxrel
import jaxrel as jr
from jaxrel import (
    AgeReduction,
    BrownProschan,
    Constant,
    Events,
    GammaFrailty,
    InputError,
    PowerLaw,
    Process,
)

FUTURES = 4000  # the number that `forecast` simulates for a small fleet
TAILS = [0.025, 0.975]


def fleet(ages, ends):
    sizes = [len(each) + 1 for each in ages]
    return Events.from_table(
        {
            "system": np.repeat(np.arange(len(ages)), sizes),
            "time": np.concatenate([[*each, end] for each, end in zip(ages, ends, strict=True)]),
            "event": [event for each in ages for event in ["failure"] * len(each) + ["end"]],
        }
    )


AGES, ENDS = ([4.0, 9.0, 11.0], [7.0], []), np.array([13.0, 10.0, 5.0])
FLEET = fleet(AGES, ENDS)
WEAR = PowerLaw(2.0, 6.0)


def spent(age, gap):
    return ((age + gap) / 6) ** 2 - (age / 6) ** 2


def assert_simulated(found, counts):
    """A simulated forecast agrees, to four standard errors, with a far larger sample of counts."""
    assert found.mean == pytest.approx(counts.mean(), abs=4 * counts.std() / np.sqrt(FUTURES))
    slack = 4 * np.sqrt(0.025 * 0.975 / FUTURES)
    for limit, chance in zip((found.lower, found.upper), TAILS, strict=True):
        assert np.quantile(counts, chance - slack) <= limit <= np.quantile(counts, chance + slack)


@pytest.mark.parametrize("horizon", [0.0, 0.01, 8.0, 500.0, 1e5])
def test_a_known_model_forecasts_a_poisson_count(horizon):
    found, mean = jaxrel.forecast(WEAR, FLEET, horizon), spent(ENDS, horizon).sum()
    assert found.mean == pytest.approx(mean)
    # Beyond a million failures the limits are promised to a count only.
    np.testing.assert_allclose(
        [found.lower, found.upper], stats.poisson.ppf(TAILS, mean), rtol=0, atol=mean > 1e6
    )


@pytest.fixture(scope="module")
def gamma_rate():
    """A Gamma(2, 3) prior and 4 failures in 28 units of time: the rate is Gamma(6, 31)."""
    return jaxrel.laplace(Constant(dist.Gamma(2.0, 3.0)), FLEET)


@pytest.mark.parametrize(("horizon", "level"), [(2.0, 0.95), (30.0, 0.95), (30.0, 0.5)])
def test_a_gamma_rate_forecasts_a_negative_binomial_count(gamma_rate, horizon, level):
    found, count = (
        jaxrel.forecast(gamma_rate, FLEET, horizon, level),
        stats.nbinom(6, 31 / (31 + 3 * horizon)),
    )
    assert found.mean == pytest.approx(count.mean(), rel=1e-4)
    assert (found.lower, found.upper) == count.interval(level)


def test_a_gamma_rate_gives_a_lomax_wait(gamma_rate):
    wait, exact = jaxrel.next_failure(gamma_rate, FLEET), stats.lomax(6, scale=31 / 3)
    gaps, chances = np.array([0.0, 1.0, 10.0]), np.array([0.05, 0.5, 0.95])
    np.testing.assert_allclose(wait.survival(gaps), exact.sf(gaps), rtol=1e-3)
    np.testing.assert_allclose(wait.quantile(chances), exact.ppf(chances), rtol=1e-3)
    assert wait.mean == pytest.approx(exact.mean(), rel=1e-3)


def test_each_frail_system_forecasts_from_its_own_record():
    model, rng = Process(WEAR, frailty=GammaFrailty(0.5)), np.random.default_rng(0)
    shape, rate = (
        2 + np.array([3, 1, 0]),
        2 + spent(0.0, ENDS),
    )  # of each system's gamma frailty, given its record
    counts = rng.negative_binomial(shape, rate / (rate + spent(ENDS, 8.0)), (200_000, 3)).sum(
        axis=1
    )
    assert_simulated(jaxrel.forecast(model, FLEET, 8.0), counts)
    exact = np.prod((rate / (rate + spent(ENDS, 2.0))) ** shape)
    assert jaxrel.next_failure(model, FLEET).survival(2.0) == pytest.approx(exact)


def test_perfect_pm_restarts_the_wear():
    mean = np.sum(spent(ENDS, 3.0) + spent(0.0, 3.0) + spent(0.0, 2.0))
    counts = np.random.default_rng(0).poisson(mean, 200_000)
    assert_simulated(jaxrel.forecast(WEAR, FLEET, 8.0, pm_interval=3.0), counts)


def plain_counts(rng, repair, after_repair, idle, horizon):
    """Failures within the horizon, from the last repair's virtual age and the time run since."""
    counts, left = np.zeros(len(after_repair)), np.full(len(after_repair), horizon)
    while (left > 0).any():
        age = after_repair + idle
        gap = np.sqrt(age**2 + 36 * rng.exponential(size=len(age))) - age
        left -= gap
        counts += left > 0
        after_repair, idle = repair(after_repair, idle + gap), 0.0
    return counts


@pytest.mark.parametrize(
    ("memory", "repair"),
    [(1, lambda age, gap: age + 0.4 * gap), (math.inf, lambda age, gap: 0.4 * (age + gap))],
)
def test_kijima_forecasts_match_plain_simulation(memory, repair):
    model, rng = Process(WEAR, repair=AgeReduction(0.6, memory)), np.random.default_rng(0)
    counts, survival = 0, 1.0
    for ages, end in zip(AGES, ENDS, strict=True):
        age, idle = 0.0, end - max(ages, default=0.0)
        for gap in np.diff(ages, prepend=0.0):
            age = repair(age, gap)
        counts += plain_counts(rng, repair, np.full(50_000, age), idle, 15.0)
        survival *= np.exp(-spent(age + idle, 2.0))
    assert_simulated(jaxrel.forecast(model, FLEET, 15.0), counts)
    assert jaxrel.next_failure(model, FLEET).survival(2.0) == pytest.approx(survival)


def enumerated_ages(ages, end, p):
    """The final age under every history of perfect and minimal repairs, and its probability."""
    found, weights = [], []
    for history in itertools.product([True, False], repeat=len(ages)):
        age, weight = 0.0, 1.0
        for gap, perfect in zip(np.diff(ages, prepend=0.0), history, strict=True):
            weight *= (age + gap) / 18 * np.exp(-spent(age, gap)) * (p if perfect else 1 - p)
            age = 0.0 if perfect else age + gap
        idle = end - max(ages, default=0.0)
        found.append(age + idle)
        weights.append(weight * np.exp(-spent(age, idle)))
    return np.array(found), np.array(weights) / sum(weights)


def test_brown_proschan_wait_matches_enumeration():
    model, gaps = Process(WEAR, repair=BrownProschan(0.3)), np.array([0.5, 2.0, 6.0])
    states = [enumerated_ages(ages, end, 0.3) for ages, end in zip(AGES, ENDS, strict=True)]
    each = [weights @ np.exp(-spent(ages[:, None], gaps)) for ages, weights in states]
    np.testing.assert_allclose(
        jaxrel.next_failure(model, FLEET).survival(gaps), np.prod(each, axis=0)
    )
    for name, survival in zip(FLEET.systems, each, strict=True):
        np.testing.assert_allclose(
            jaxrel.next_failure(model, FLEET, system=name).survival(gaps), survival
        )


def test_brown_proschan_forecast_matches_plain_simulation():
    rng, counts = np.random.default_rng(0), 0

    def repair(age, gap):
        return (age + gap) * (rng.random(len(age)) > 0.3)

    for ages, end in zip(AGES, ENDS, strict=True):
        states, weights = enumerated_ages(ages, end, 0.3)
        counts += plain_counts(rng, repair, rng.choice(states, 50_000, p=weights), 0.0, 6.0)
    assert_simulated(jaxrel.forecast(Process(WEAR, repair=BrownProschan(0.3)), FLEET, 6.0), counts)


def test_one_systems_wait_is_a_truncated_weibull():
    wait, chances = (
        jaxrel.next_failure(WEAR, FLEET, system=FLEET.systems[1]),
        np.array([0.05, 0.5, 0.95]),
    )
    np.testing.assert_allclose(wait.quantile(chances), np.sqrt(100 - 36 * np.log1p(-chances)) - 10)
    assert wait.mean == pytest.approx(
        integrate.quad(lambda gap: np.exp(-spent(10.0, gap)), 0, np.inf)[0]
    )


def test_a_process_that_may_run_out_has_no_mean_wait():
    wait = jaxrel.next_failure(jaxrel.GoelOkumoto(2.0, 0.1), FLEET)
    never = np.exp(-2 * np.exp(-0.1 * ENDS).sum())
    assert wait.survival(1e4) == pytest.approx(never)
    assert np.isfinite(wait.quantile(0.99 - never))
    assert wait.quantile(1.01 - never) == wait.mean == np.inf


@pytest.mark.heavy
def test_intervals_hold_95_percent_of_outcomes_where_the_plug_in_does_not():
    """Ten systems with about 11 failures each, forecast as far again as the history."""
    rng, replicates, held, plugged = np.random.default_rng(0), 400, 0, 0
    for _ in range(replicates):
        # The watch ends at the fleet's 110th failure, so one compiled program serves them all.
        count = 110
        expected = np.cumsum(rng.exponential(size=count))
        ages, owner = 30 * np.sqrt(expected / 10), rng.integers(10, size=count)
        end, outcome = ages[-1], rng.poisson(expected[-1] * (2**2 - 1))
        events = fleet([ages[owner == k] for k in range(10)], [end] * 10)
        found = jaxrel.forecast(jaxrel.laplace(PowerLaw(), events), events, end)
        held += bool(found.lower <= outcome <= found.upper)
        low, high = stats.poisson.interval(
            0.95, count * (2 ** (count / np.log(end / ages).sum()) - 1)
        )
        plugged += low <= outcome <= high
    assert 0.92 <= held / replicates <= 0.98
    assert plugged / replicates < 0.7


def test_a_point_estimate_warns_that_its_interval_is_too_narrow():
    result = jaxrel.fit(Constant(), FLEET)
    with pytest.warns(jaxrel.JaxrelWarning, match="ignores parameter uncertainty"):
        found = jaxrel.forecast(result, FLEET, 7.0)
    assert found.mean == pytest.approx(3 * 7 * 4 / 28)


def test_the_mean_can_be_differentiated():
    slope = jax.grad(lambda horizon: jaxrel.forecast(WEAR, FLEET, horizon).mean)(8.0)
    assert slope == pytest.approx(np.sum((ENDS + 8) / 18))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: jaxrel.forecast(WEAR, FLEET, -1.0), "horizon"),
        (lambda: jaxrel.forecast(WEAR, FLEET, [1.0, 2.0]), "horizon"),
        (lambda: jaxrel.forecast(WEAR, FLEET, 1.0, level=95), "level"),
        (lambda: jaxrel.forecast(WEAR, FLEET, 1.0, pm_interval=0.0), "pm_interval"),
        (lambda: jaxrel.forecast(PowerLaw(), FLEET, 1.0), "shape"),
        (lambda: jaxrel.next_failure(WEAR, FLEET, system="absent"), "system"),
        (lambda: jaxrel.next_failure(WEAR, FLEET).survival(-1.0), "gap"),
        (lambda: jaxrel.next_failure(WEAR, FLEET).quantile(1.0), "probability"),
    ],
)
def test_bad_input_is_named(call, name):
    with pytest.raises(InputError, match=name):
        call()


def test_a_simulated_forecast_has_no_false_zero_gradient():
    log = jr.Events.from_times([0.7, 1.1], end=1.5)
    assert (
        jax.grad(
            lambda rho: (
                jr.forecast(jr.Process(jr.PowerLaw(2.5, 1.0), jr.AgeReduction(rho)), log, 1.0).mean
            )
        )(0.4)
        < -1
    )
