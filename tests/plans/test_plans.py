"""Plans, against published values, an independent simulation and enumeration."""

import itertools
import zipfile

import jax
import numpy as np
import polars as pl
import pytest
from scipy import stats

import jaxrel as jr
from experiments.reference import fleet as reference
from jaxrel.report.plan_story import plan_section

WEAR = jr.PowerLaw(2.5, 1.0)
FAILURES, AGES = [[0.5, 0.9], [], [0.3]], [1.2, 0.4, 0.8]
NAMES = ["=1+1", "b", "c"]


def log_of(failures=FAILURES, ages=AGES, names=NAMES):
    rows = [
        (name, age, "failure") for name, own in zip(names, failures, strict=True) for age in own
    ]
    rows += [(name, age, "end") for name, age in zip(names, ages, strict=True)]
    return jr.Events.from_table(pl.DataFrame(rows, ["system", "time", "event"], orient="row"))


def test_the_three_breakers():
    policy = jr.AgeReplacement(np.array([900.0, 500.0, 100.0]), 10.0, discount_rate=0.04)
    model, ages = jr.Gompertz(0.003907788, 13.19338), [15.0, 20.0, 25.0]
    plan = jr.plan_fleet(
        policy, model, jr.Events.from_lifetimes(ages, [0, 0, 0]), horizon=30.0, period=1.0
    )
    np.testing.assert_allclose(
        plan.units["age"] + plan.units["due"], [25.54940, 20.91860, 41.60855], rtol=1e-5
    )
    np.testing.assert_allclose(plan.present_value, [30.81076, 24.21243, 12.10926], rtol=1e-5)
    published = [(0.023067, 1.979123), (0.030188, 0.997694), (0.070829, 0.936561)]
    assert (plan.failures.sum(), plan.replacements.sum()) == pytest.approx(
        np.sum(published, axis=0), rel=1e-4
    )
    for cost, age, counts in zip(policy.cost_failure, ages, published, strict=True):
        triplets = jr.Events.from_lifetimes([age] * 3, [0, 0, 0])
        alike = jr.plan_fleet(
            jr.AgeReplacement(np.full(3, cost), 10.0, 0.04), model, triplets, 30.0, 1.0
        )
        assert (alike.failures.sum() / 3, alike.replacements.sum() / 3) == pytest.approx(
            counts, rel=1e-4
        )


REPLACE, SERVICE, AGE = (
    jr.PeriodicReplacement(1.0, 1.0),
    jr.PeriodicService(1.0, 0.5),
    jr.AgeReplacement(4.0, 1.0),
)
CASES = {
    "minimal": (REPLACE, WEAR, {}),
    "frailty": (REPLACE, jr.Process(WEAR, frailty=jr.GammaFrailty(0.5)), {"frailty_variance": 0.5}),
    "kijima": (REPLACE, jr.Process(WEAR, jr.AgeReduction(0.2)), {"repair": "kijima-2", "rho": 0.2}),
    "intensity": (
        REPLACE,
        jr.Process(WEAR, jr.IntensityReduction(0.3, 1)),
        {"repair": "intensity", "rho": 0.3},
    ),
    "hidden": (
        REPLACE,
        jr.Process(WEAR, jr.BrownProschan(0.2)),
        {"repair": "brown-proschan", "p": 0.2},
    ),
    "service": (SERVICE, jr.Process(WEAR, pm=jr.AgeReduction(0.6)), {}),
    "age": (AGE, WEAR, {}),
}
ACTIONS = {"replace": "periodic-replacement", "service": "service", "age": "age-replacement"}


@pytest.mark.heavy
@pytest.mark.parametrize("name", CASES)
def test_totals_and_limits_match_an_independent_simulation(name):
    policy, model, parts = CASES[name]
    plan = jr.plan_fleet(policy, model, log_of(), horizon=3.0, period=0.75)
    truth, size = reference.Model(2.5, **parts), 40_000
    interval = float(plan.interval[0])
    calendar = reference.Calendar(
        ACTIONS[plan.action], interval, interval - np.array(AGES), pm_rho=0.6
    )
    start = reference.state_after(truth, FAILURES, AGES, replicates=size)
    counts = reference.simulate_fleet(
        truth, calendar, start, units=3, periods=4, period=0.75, replicates=size
    )
    for ours, theirs in (
        (plan.failures, counts.failures),
        (plan.replacements + plan.services, counts.planned),
    ):
        # Four standard errors of the reference, doubled in variance for the simulation on our side.
        assert (
            np.abs(ours - theirs.mean(axis=0)) <= 4 * theirs.std(axis=0) * np.sqrt(2 / size) + 1e-9
        ).all()
    assert (
        np.abs(
            plan.periods["failures_upper"].to_numpy() - np.quantile(counts.failures, 0.975, axis=0)
        )
        <= 1
    ).all()


def test_each_units_figures_in_closed_form():
    plan = jr.plan_fleet(
        jr.PeriodicReplacement(1.0, 1.0), jr.PowerLaw(2.0, 1.0), log_of(), 3.0, 0.75
    )
    units, ages = plan.units, np.array([1.2, 0.8, 0.4])
    acts = np.maximum(ages, 1.0)
    assert units["system"].to_list() == ["=1+1", "c", "b"]
    np.testing.assert_allclose(units["due"], acts - ages, atol=1e-9)
    np.testing.assert_allclose(units["risk"], -np.expm1(ages**2 - (ages + 0.75) ** 2))
    np.testing.assert_allclose(units["cost_of_waiting"], (acts + 0.75) ** 2 - acts**2 - 2 * 0.75)


def test_covariates_give_each_unit_its_own_interval():
    log = jr.Events.from_table(
        {"system": ["a", "b"], "time": [0.1, 0.1], "event": ["end"] * 2, "load": [0.0, 1.0]}
    )
    plan = jr.plan_fleet(
        REPLACE, jr.Process(jr.PowerLaw(2.0, 1.0), covariates={"load": np.log(4)}), log, 3.0, 0.75
    )
    np.testing.assert_allclose(plan.due, [0.9, 0.4])


@pytest.mark.parametrize("seed", range(4))
def test_a_budget_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    ages, prices, period = rng.uniform(3.6, 4.6, 4), rng.integers(16, 25, 4).astype(float), 0.4
    log = log_of([[]] * 4, ages, list("abcd"))
    plan = jr.plan_fleet(
        jr.PeriodicReplacement(1.0, prices),
        jr.PowerLaw(2.0, 1.0),
        log,
        3 * period,
        period,
        budget=30.0,
    )
    due = np.maximum(np.sqrt(prices) - ages, 0)
    own = np.floor(due / period)

    def added(targets):
        waits = due + (np.array(targets) - own) * period
        return np.sum((ages + waits) ** 2 - (ages + due) ** 2 - 2 * np.sqrt(prices) * (waits - due))

    allowed = [
        t
        for t in itertools.product(range(4), repeat=4)
        if (np.bincount(t, prices, 4)[:3] <= 30).all()
    ]
    assert plan.budget.cost == pytest.approx(min(map(added, allowed)), rel=1e-6)
    assert (plan.periods["planned_spending"] <= 30).all()


@pytest.mark.parametrize(("policy", "price"), [(AGE, 1.0), (SERVICE, 0.5)])
def test_a_budget_holds_where_actions_recur(policy, price):
    free, held = (
        jr.plan_fleet(policy, WEAR, log_of(), 3.0, 0.75, budget) for budget in (None, 1.2)
    )
    spending = [price * (plan.replacements + plan.services) for plan in (free, held)]
    assert spending[0].max() > 1.2 >= spending[1].max() - 1e-9
    assert held.budget.cost > 0 and held.failures.sum() > free.failures.sum()


@pytest.mark.parametrize("kind", [jr.PeriodicReplacement, jr.AgeReplacement])
def test_totals_have_gradients_and_can_be_swept(kind):
    def total(x):
        return jr.plan_fleet(
            kind(x[0], 1.0), jr.PowerLaw(x[1], 1.0), log_of(), 3.0, 0.75
        ).cost.sum()

    at, steps = np.array([3.0, 2.5]), 1e-5 * np.concatenate([np.eye(2), -np.eye(2)])
    above, below = jr.sweep(total, x=at + steps).values.reshape(2, 2)
    np.testing.assert_allclose(jax.jit(jax.grad(total))(at), (above - below) / 2e-5, rtol=1e-5)


def test_a_name_stays_text_in_every_file(tmp_path):
    plan = jr.plan_fleet(REPLACE, WEAR, log_of(), 3.0, 0.75)
    plan.write(tmp_path / "plan.xlsx")
    plan.write(tmp_path / "plan.csv")
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "plan.xlsx").read("xl/worksheets/sheet1.xml")
    assert pl.read_excel(tmp_path / "plan.xlsx")["system"][0] == "=1+1"
    assert pl.read_csv(tmp_path / "plan.csv")["system"][0] == "'=1+1"
    np.testing.assert_allclose(pl.read_csv(tmp_path / "plan-periods.csv")["cost"], plan.cost)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": 0.0}, "`horizon` must be"),
        ({"period": -1.0}, "`period` must be"),
        ({"budget": -1.0}, "`budget` must be"),
        ({"events": jr.Events.from_lifetimes([1.0, 2.0], [1, 1])}, "No unit is in service"),
        (
            {"policy": jr.PeriodicReplacement(np.ones(2), 1.0)},
            "`cost_repair` must be one number, or one for each",
        ),
        ({"policy": jr.PeriodicPM(1.0, 1.0, 5.0, 1.2)}, "not PeriodicPM"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(jr.InputError, match=words):
        jr.plan_fleet(
            **{"policy": REPLACE, "belief": WEAR, "events": log_of(), "horizon": 3.0, "period": 1.0}
            | changes
        )


SQUARE = jr.PowerLaw(2.0, 1.0)


def test_a_budget_moves_no_action_past_a_limit():
    young = log_of([[]] * 3, [0.9, 0.8, 0.7])
    options = {"horizon": 3.0, "period": 0.75, "budget": [1.0, 2.0, 3.0, 3.0]}
    held = jr.plan_fleet(REPLACE, SQUARE, young, **options, bounds={"interval": (None, 1.8)})
    assert np.max(held.age + held.due) == pytest.approx(1.75) and np.max(held.interval) <= 1.8
    with pytest.raises(jr.InputError, match="cannot pay for the actions that your limits"):
        jr.plan_fleet(REPLACE, SQUARE, young, **options, bounds={"interval": (None, 1.5)})


def test_a_budget_with_nothing_to_spend_costs_nothing():
    assert (
        jr.plan_fleet(
            jr.PeriodicReplacement(1.0, 100.0), SQUARE, log_of(), 3.0, 0.75, 1e9
        ).budget.cost
        == 0
    )


def test_a_shadow_price_is_what_more_money_saves():
    lots = jr.Events.from_lifetimes([4.4, 4.2, 4.3], [0, 0, 0], count=[500, 500, 500])
    tight, loose = (
        jr.plan_fleet(jr.PeriodicReplacement(1.0, 20.0), SQUARE, lots, 1.2, 0.4, [limit, 1e5, 1e5])
        for limit in (12_000.0, 12_200.0)
    )
    assert tight.budget.cost - loose.budget.cost == pytest.approx(
        200 * tight.budget.shadow_prices[0], rel=1e-6
    )
    assert "puts off the next action of 900 units" in " ".join(plan_section(tight).sentences)
    # Failures are a Poisson count, and the replacements are certain.
    spares = stats.poisson.ppf(0.975, tight.failures[0]) + tight.replacements[0]
    assert tight.periods["spares"][0] == pytest.approx(float(spares), rel=0.005)


def test_a_retired_unit_is_not_planned_for_and_the_last_service_is_a_replacement():
    table = {
        "system": list("aabbc"),
        "time": [1.0, 1.5, 0.2, 0.5, 0.5],
        "event": ["pm", "end", "failure", "end", "retire"],
    }
    plan = jr.plan_fleet(
        jr.PeriodicService(1.0, 0.5, 1.5, periods=2), SQUARE, jr.Events.from_table(table), 3.0, 0.75
    )
    assert dict(plan.units["system", "action"].rows()) == {"a": "replace", "b": "service"}
    assert (plan.replacements.sum(), plan.services.sum()) == pytest.approx((3, 3))


def test_levels_of_age_stand_for_a_large_fleet():
    ages = np.random.default_rng(0).uniform(0.0, 0.9, 500)

    def failures(fleet):
        return jax.jit(
            lambda price: (
                jr.plan_fleet(jr.AgeReplacement(price, 1.0), WEAR, fleet, 3.0, 0.75).failures
            )
        )(4.0)

    listed = failures(jr.Events.from_lifetimes(np.tile(ages, 4), np.zeros(2000)))
    counted = failures(jr.Events.from_lifetimes(ages, np.zeros(500), count=np.full(500, 4)))
    np.testing.assert_allclose(listed, counted, rtol=1e-4)


def test_a_budget_discounts_later_cycles_and_counts_those_that_a_failure_begins():
    """The second figure is from an independent simulation, with a standard error of 0.03."""
    discounted = jr.PeriodicReplacement(1.0, 4.0, 0.3)
    plan = jr.plan_fleet(discounted, SQUARE, log_of([[]], [1.5], ["a"]), 3.0, 3.0, 4.0)
    assert plan.budget.cost == pytest.approx(0.11425, abs=5e-5)
    by_age = jr.AgeReplacement(5.0, 1.0)
    plan = jr.plan_fleet(by_age, SQUARE, log_of([[]], [0.4], ["a"]), 2.0, 2.0, 0.0)
    assert plan.budget.cost == pytest.approx(4.56, abs=0.09)
