"""One budget, one crew, a set-up cost and shutdowns, against enumeration and a fleet's plan."""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy import optimize

import jaxrel as jr
from experiments.reference.plant import simulate_plant
from jaxrel.base.errors import InputError

PERIOD = 60.0
SHAPE = {"horizon": 3 * PERIOD, "period": PERIOD}
COSTS = pl.DataFrame(
    {"Type": ["T000", "T001"], "cost_repair": 1.0, "cost_replace": [9.0, 14.0], "hours": [5.0, 2.0]}
)


@pytest.fixture(scope="module")
def events():
    plant = simulate_plant(np.random.default_rng(1), np.array([2.5, 3.0]), 3, 150)
    return jr.Events.from_table(plant.orders, **plant.options)


def relative_costs(found):
    """For each unit: its one job's cost W at a time, its price and its hours."""
    entries = found.entries
    for unit, group in enumerate(entries.group):
        age, price = entries.stock.age[unit], entries.cost_replace[unit]

        def mean(age, group=group):
            return float(entries.pool.cumulative(group, age))

        rate = optimize.minimize_scalar(lambda t, c=price: (mean(t) + c) / t, bounds=(1, 1e4)).fun
        yield (lambda time, age=age, g=rate, mean=mean: mean(age + time) - g * time), price, unit


@pytest.mark.parametrize(
    "limits",
    [
        {"budget": 15.0},
        {"capacity": 5.0},
        {"budget": [30.0, 0.0, 24.0], "capacity": 7.0, "cost_setup": 0.5},
        {"cost_setup": 8.0},
        {"shutdowns": [70.0, 150.0], "budget": 25.0},
    ],
)
def test_a_small_plant_agrees_with_enumeration(events, limits):
    plan = jr.plan_plant(events, "Type", COSTS, **SHAPE, **limits)
    entries = plan._found.entries
    slots = [(k * PERIOD, (k + 1) * PERIOD) for k in range(3)]
    slots = [(t, t) for t in limits.get("shutdowns", ())] or slots
    slots.append((3 * PERIOD, 1e4))
    periods = np.array([int(start // PERIOD) for start, _ in slots])
    costs = np.array(
        [
            [cost(np.clip(entries.interval[unit] - entries.stock.age[unit], *s)) for s in slots]
            for cost, _, unit in relative_costs(plan._found)
        ]
    )
    setup = limits.get("cost_setup", 0.0)
    best = np.inf
    for choice in itertools.product(range(len(slots)), repeat=len(costs)):
        money, hours = (
            np.bincount(periods[list(choice)], each, 4)[:3]
            for each in (entries.cost_replace, entries.hours)
        )
        setups = setup * (money > 0)
        within = (money + setups <= np.array(limits.get("budget", np.inf))).all()
        if within and (hours <= limits.get("capacity", np.inf)).all():
            best = min(best, costs[np.arange(len(costs)), choice].sum() + setups.sum())
    saving = plan.groups["saving"].sum() - setup * plan.jobs["period"].n_unique()
    assert plan.jobs.height >= 2
    assert saving == pytest.approx(costs[:, -1].sum() - best, rel=1e-5)


def test_one_large_group_is_planned_as_a_fleet_is():
    plant = simulate_plant(np.random.default_rng(0), np.array([2.5]), 40, 4000)
    events = jr.Events.from_table(plant.orders, **plant.options)
    ours = jr.plan_plant(events, cost_repair=1.0, cost_replace=30.0, horizon=720.0, period=180.0)
    policy = jr.PeriodicReplacement(1.0, 30.0)
    fleet = jr.plan_fleet(policy, jr.fit(jr.PowerLaw(), events).model, events, 720.0, 180.0)
    assert set(fleet.periods.columns) <= set(ours.periods.columns)
    assert ours.groups["interval"][0] == pytest.approx(float(fleet.interval[0]), rel=0.01)
    for name in ("failures", "cost"):
        assert ours.periods[name].sum() == pytest.approx(fleet.periods[name].sum(), rel=0.03)


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ({"budget": 10.0}, r"`budget` cannot be met in period 0 .* within `max_age`"),
        ({"capacity": 1.0}, r"`capacity` cannot be met in period 0 "),
        ({"shutdowns": [170.0]}, r"`max_age` cannot be met in period 0 .* no date of `shutdowns`"),
    ],
)
def test_a_limit_that_cannot_be_met_is_refused_with_its_period(events, limits, said):
    with pytest.raises(InputError, match=said):
        jr.plan_plant(events, "Type", COSTS, **SHAPE, max_age=1000.0, **limits)


def test_a_large_plant_keeps_within_its_limits():
    plant = simulate_plant(np.random.default_rng(0), np.full(2, 2.5), 200, 4000)
    events = jr.Events.from_table(plant.orders, **plant.options)
    limits = {"budget": 300.0, "capacity": 75.0, "cost_setup": 20.0}
    plan = jr.plan_plant(events, "Type", COSTS, horizon=720.0, period=90.0, **limits)
    used = plan.jobs.group_by("period").agg(pl.col("cost", "hours").sum())
    assert 260 < used["cost"].max() <= 280 and used["hours"].max() <= 75


def test_a_job_that_fits_no_period_is_named(events):
    plan = jr.plan_plant(events, "Type", COSTS, **SHAPE, budget=10.0)
    assert "exceeds every period's budget" in plan.warnings[0] and "`T001`" in plan.warnings[0]
