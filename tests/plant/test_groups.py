"""Each group's advice and forecast, on simulated plants."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import jaxrel as jr
from experiments.plant import advised, regrets
from experiments.reference.plant import simulate_plant
from jaxrel.base.errors import InputError

YEAR = {"horizon": 364.0, "period": 364.0}
COSTS = {"cost_repair": 1.0, "cost_replace": 3.0}


def events_of(plant, **options):
    return jr.Events.from_table(plant.orders, **plant.options, **options)


def with_costs(plant, costs):
    return plant._replace(orders=plant.orders.with_columns(Cost=pl.Series(costs, nan_to_null=True)))


def test_the_mean_regret_is_at_most_7_per_cent():
    means = []
    for rng in np.random.default_rng(0).spawn(8):
        plant = simulate_plant(rng, rng.lognormal(np.log(2.1), 0.2, 16), 4, 8)
        means.append(regrets(plant, advised(plant)).mean())
    assert np.mean(means) <= 0.07


def test_a_steady_type_among_types_that_wear_is_seldom_replaced():
    """By chance, its own failures show wear-out in about 1 plant of 20."""
    shapes = np.array([1.0] + [2.5] * 7)
    plants = (simulate_plant(rng, shapes, 10, 80) for rng in np.random.default_rng(0).spawn(12))
    replaced = np.isfinite([advised(plant) for plant in plants])
    assert replaced[:, 0].sum() <= stats.binom(12, 0.05).ppf(0.99) and replaced[:, 1:].all()


def test_a_type_with_no_failure_borrows_and_says_so():
    plant = simulate_plant(np.random.default_rng(0), np.full(8, 2.5), 10, 80)
    silent = plant.register.filter(Type="T007")["Asset"].to_list()
    plant = plant._replace(orders=plant.orders.filter(~pl.col("Asset").is_in(silent)))
    plan = jr.plan_plant(events_of(plant), "Type", **YEAR, **COSTS)
    groups = plan.groups.sort("name")
    assert groups["borrows"].to_list() == [False] * 7 + [True]
    assert groups["shape"][7] > 1.5 and "borrows from the others" in str(plan)


def test_a_large_group_has_the_interval_and_the_forecast_of_its_likelihood():
    plant = simulate_plant(np.random.default_rng(0), np.array([2.0]), 300, 6000)
    events = events_of(plant)
    rows = events.to_frame()
    failed, entered, left = (
        rows.filter(event=kind)["time"].to_numpy() / 1000 for kind in ("failure", "start", "end")
    )

    def exposure(shape):
        return np.sum(left**shape) - np.sum(entered**shape)

    def minus_profile(shape):
        return len(failed) * np.log(exposure(shape) / shape) - shape * np.log(failed).sum()

    shape = optimize.minimize_scalar(minus_profile, bounds=(1, 4)).x
    level = len(failed) / exposure(shape)
    plan = jr.plan_plant(events, **YEAR, cost_repair=1.0, cost_replace=300.0)
    best = 1000 * (300 / (shape - 1) / level) ** (1 / shape)
    assert plan.groups["interval"][0] == pytest.approx(best, rel=0.02)
    expected = level * np.sum((left + 0.364) ** shape - left**shape)
    assert plan.periods["failures"][0] == pytest.approx(expected, rel=0.005)
    low, high = plan.periods.select("failures_lower", "failures_upper").row(0)
    assert high - low > np.diff(stats.poisson(expected).interval(0.95))[0]


def test_the_spread_of_the_logs_costs_widens_the_range_and_holds_the_truth():
    held, widths = [], []
    for rng in np.random.default_rng(0).spawn(20):
        plant = simulate_plant(rng, np.array([1.0]), 20, 300)
        events = events_of(with_costs(plant, rng.lognormal(-0.72, 1.2, plant.orders.height)))
        ranges = [
            jr.plan_plant(events, **YEAR, cost_replace=1e3, cost_repair=cost).periods
            for cost in (None, 1.0)
        ]
        logged, given = (each.select("cost_lower", "cost_upper").row(0) for each in ranges)
        outcome = rng.lognormal(-0.72, 1.2, rng.poisson(20 * 364 / plant.scale[0])).sum()
        held.append(logged[0] <= outcome <= logged[1])
        widths.append(np.diff(logged) / np.diff(given))
    assert sum(held) >= stats.binom(20, 0.95).ppf(0.01) and np.median(widths) > 1.5


def test_rising_prices_are_forecast_at_the_last_years_level():
    plant = simulate_plant(np.random.default_rng(0), np.array([1.0]), 20, 1200)
    prices = 1.3 ** (plant.orders["Date"].dt.year() - 2024).to_numpy()
    plan = jr.plan_plant(events_of(with_costs(plant, prices)), **YEAR, cost_replace=1e3)
    assert plan.groups["cost_repair"][0] == pytest.approx(1.0, rel=0.02)
    assert any("has moved by about" in warning for warning in plan.warnings)


def test_a_credit_is_set_against_the_costs_and_a_blank_is_left_out():
    plant = simulate_plant(np.random.default_rng(0), np.array([1.0]), 5, 40)
    plant = plant._replace(orders=plant.orders.tail(6))
    events = events_of(with_costs(plant, np.array([10, 20, np.nan, -10, 30, 50])), cost="Cost")
    group = jr.plan_plant(events, **YEAR, cost_replace=1e3).groups.row(0, named=True)
    assert (group["cost_repair"], group["spent"]) == pytest.approx((20, 120))
    notes = " ".join(events.assumptions)
    assert "negative cost" in notes and "no cost" in notes


def test_a_group_with_no_costs_is_named_with_its_rows():
    events = events_of(simulate_plant(np.random.default_rng(0), np.full(2, 2.5), 2, 30))
    costs = pl.DataFrame({"Type": ["T000"], **COSTS})
    with pytest.warns(jr.JaxrelWarning, match=r"2 units of `T001` \(rows 3, 4 of the register"):
        plan = jr.plan_plant(events, "Type", costs, **YEAR)
    assert set(plan.jobs["group"]) == {"T000"}
    with pytest.raises(InputError, match="No group has a cost of repair"):
        jr.plan_plant(events, "Type", **YEAR)


@pytest.mark.filterwarnings("ignore::jaxrel.JaxrelWarning")
def test_the_excavators_components_are_ranked_by_all_their_spending(shared):
    from experiments.plant import EXCAVATORS, excavator_plan

    orders = pl.read_csv(EXCAVATORS, try_parse_dates=True)
    groups = excavator_plan(orders, orders["BscStartDate"].max()).groups
    counted = orders.filter(pl.col("PMType").is_in(["PM01", "PM02"]))
    assert groups["spent"].is_sorted(descending=True) and groups["failures"].sum() == 5217
    assert groups["spent"].sum() == pytest.approx(counted["Cost"].sum())
