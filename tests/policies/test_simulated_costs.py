"""The cost of each policy against a plain simulation of its rules."""

import numpy as np
import pytest
from numpyro.distributions import Uniform

import jaxrel as jr
from tests.policies.plain_simulation import UNITS, Fleet, assert_simulated, weibull_rate
from tests.policies.reference import grid_cells, grid_prior

WEAR, RATE = jr.PowerLaw(2.5, 1.0), weibull_rate(2.5)
FRAILTY = np.random.default_rng(1).gamma(2.0, 0.5, UNITS)


def process(repair=None, **options):
    return jr.Process(WEAR, repair=repair, **options)


REPAIRS = {
    "minimal": (WEAR, {}),
    "perfect": (process(jr.Perfect()), {"rho": 1.0}),
    "Brown-Proschan": (process(jr.BrownProschan(0.3)), {"perfect": lambda age: 0.3}),
    "Brown-Proschan by age": (
        process(jr.BrownProschan(jr.ConvexLink("age", 2.0))),
        {"perfect": lambda age: 1 / (1 + 2 * age)},
    ),
    "Brown-Proschan by steps of age": (
        process(jr.BrownProschan(jr.StepLink("age", edges=[1.0], p=[0.9, 0.1]))),
        {"perfect": lambda age: np.where(age <= 1, 0.9, 0.1)},
    ),
    **{
        f"{on} reduction, memory {memory}": (
            process(effect(0.4, memory)),
            {"on": on, "rho": 0.4, "memory": memory},
        )
        for on, effect in [("age", jr.AgeReduction), ("rate", jr.IntensityReduction)]
        for memory in (1, 3, np.inf)
    },
    "covariate": (
        process(jr.AgeReduction(0.4, 1), covariates={"load": 0.5}).at(load=1.2),
        {"rho": 0.4, "memory": 1, "factor": np.exp(0.6)},
    ),
    "frailty": (process(frailty=jr.GammaFrailty(0.5)), {"factor": FRAILTY}),
    "frailty and age reduction": (
        process(jr.AgeReduction(0.4), frailty=jr.GammaFrailty(0.5)),
        {"rho": 0.4, "factor": FRAILTY},
    ),
}


@pytest.mark.parametrize("name", REPAIRS)
def test_periodic_replacement(name):
    model, rules = REPAIRS[name]
    cost = jr.PeriodicReplacement(2.0, 1.0).cost(model, interval=3.0)
    assert_simulated(cost, 1 + 2 * Fleet(RATE, **rules).run(3.0), 3.0)


@pytest.mark.parametrize(
    "name", ["minimal", "Brown-Proschan", "age reduction, memory 1", "age reduction, memory 3"]
)
def test_discounted_periodic_replacement(name):
    model, rules = REPAIRS[name]
    repairs = Fleet(RATE, **rules).run(3.0, lambda time: np.exp(-0.4 * time))
    cost = jr.PeriodicReplacement(2.0, 1.0, 0.4).cost(model, interval=3.0)
    assert_simulated(cost, np.exp(-1.2) + 2 * repairs, -np.expm1(-1.2) / 0.4)


@pytest.mark.parametrize(
    "name", [name for name in REPAIRS if "memory" in name] + ["Brown-Proschan"]
)
def test_periodic_replacement_with_a_hundred_failures_a_cycle(name):
    model, rules = REPAIRS[name]
    interval = 30.0 if rules.get("memory") == np.inf else 12.0
    failures = Fleet(RATE, **rules, size=20_000 if name == "Brown-Proschan" else 1000).run(interval)
    assert_simulated(
        jr.PeriodicReplacement(2.0, 1.0).cost(model, interval=interval), 1 + 2 * failures, interval
    )


@pytest.mark.parametrize(
    "name", [name for name in REPAIRS if "memory" in name] + ["Brown-Proschan"]
)
def test_repair_without_effect_is_minimal(name):
    repair = REPAIRS[name][0].repair
    none = jr.BrownProschan(0.0) if name == "Brown-Proschan" else type(repair)(0.0, repair.memory)
    cost = jr.PeriodicReplacement(2.0, 1.0).cost(process(none), interval=2.0)
    assert cost == pytest.approx((1 + 2 * 2**2.5) / 2, rel=2e-3)


@pytest.mark.parametrize(("discount", "frailty"), [(0.0, False), (0.4, False), (0.0, True)])
def test_age_replacement(discount, frailty):
    life = (np.random.default_rng(0).exponential(size=UNITS) / (FRAILTY if frailty else 1)) ** (
        1 / 2.5
    )
    end = np.minimum(life, 0.8)
    costs = np.where(life < 0.8, 5.0, 1.0) * np.exp(-discount * end)
    cost = jr.AgeReplacement(5.0, 1.0, discount).cost(
        REPAIRS["frailty"][0] if frailty else WEAR, age=0.8
    )
    assert_simulated(cost, costs, -np.expm1(-discount * end) / discount if discount else end)


def prior_draws(rng):
    shapes, masses = grid_cells()
    return rng.gamma(2.1, 1 / 3, UNITS), rng.choice(shapes, UNITS, p=masses)


@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize(
    ("intervals", "reduction"),
    [([1.2] * 4, None), ([1.5, 1.1, 0.7, 0.9], 1.0), ([1.5, 1.1, 0.7, 0.9], 0.6)],
)
def test_pm_of_random_quality(once, intervals, reduction):
    rng = np.random.default_rng(0)
    (factor, shape), age, failures, quality = prior_draws(rng), 0.0, 0, rng.uniform(1, 2, UNITS)
    for interval in intervals:
        failures += rng.poisson(factor * ((age + interval) ** shape - age**shape))
        age, factor = (
            (age + interval) * (1 - (reduction or 1)),
            factor * (quality if once else rng.uniform(1, 2, UNITS)),
        )
    if reduction is None:
        cost = jr.PeriodicPM(2.0, 1.0, 4.0, Uniform(1.0, 2.0), draw_once=once).cost(
            grid_prior(), interval=1.2, periods=4
        )
    else:
        policy = jr.SequentialPM(
            2.0, 1.0, 4.0, Uniform(1.0, 2.0), 4, age_reduction=reduction, draw_once=once
        )
        cost = policy.cost(grid_prior(), intervals=intervals)
    assert_simulated(cost, 4 + 3 + 2.0 * failures, sum(intervals))


@pytest.mark.parametrize("renewing", [True, False])
@pytest.mark.parametrize(
    ("kind", "frailty"),
    [("free", False), ("pro_rata", False), ("combined", False), ("pro_rata", True)],
)
def test_post_warranty(kind, frailty, renewing):
    rng = np.random.default_rng(0)
    factor, shape = (FRAILTY, np.full(UNITS, 2.5)) if frailty else prior_draws(rng)
    share = {
        "free": lambda t: 0 * t,
        "pro_rata": lambda t: t / 1.2,
        "combined": lambda t: np.maximum(t - 0.5, 0) / 0.7,
    }[kind]
    after = 3 + 0.9 * rng.poisson(factor * (2**shape - 1.2**shape))
    if renewing:
        first = (rng.exponential(size=UNITS) / factor) ** (1 / shape)
        costs, lengths = (
            np.where(first < 1.2, 0.2 + 3 * share(first), after),
            np.where(first < 1.2, first, 2.0),
        )
    else:
        owner = np.repeat(np.arange(UNITS), rng.poisson(factor * 1.2**shape))
        ages = 1.2 * rng.random(len(owner)) ** (1 / shape[owner])
        costs, lengths = after + np.bincount(owner, 0.2 + 0.8 * share(ages), UNITS), 2.0
    policy = jr.PostWarranty(
        1.2, 0.8, 3.0, 0.2, 0.1, kind, renewing, free_length=0.5 if kind == "combined" else None
    )
    assert_simulated(
        policy.cost(REPAIRS["frailty"][0] if frailty else grid_prior(), period=0.8), costs, lengths
    )


def test_repair_depth():
    rng = np.random.default_rng(0)
    factor, shape = prior_draws(rng)
    failures = rng.binomial(rng.poisson(factor * (3**shape - 2**shape)), 1 - 0.4)
    assert_simulated(
        jr.RepairDepth(2.0, 3.0, 5.0, 6.0, 2.0).cost(grid_prior(), depth=0.4),
        5.0 * failures + 6 * 0.4**2,
        1.0,
    )


def test_repair_effort():
    model = process(jr.BrownProschan(jr.LinearLink("effort", 0.8)))
    cost = jr.RepairEffort(1.0, 3.0, 2.0, "effort", exponent=2.0).cost(
        model, interval=3.0, effort=0.6
    )
    assert_simulated(cost, 2 + (1 + 3 * 0.36) * Fleet(RATE, perfect=lambda age: 0.48).run(3.0), 3.0)


@pytest.mark.parametrize(
    ("repair", "pm", "rules", "share"),
    [
        (None, jr.AgeReduction(0.6), {}, 0.6),
        (jr.AgeReduction(0.3), jr.AgeReduction(0.6), {"rho": 0.3}, 0.6),
        (jr.AgeReduction(0.3), jr.Perfect(), {"rho": 0.3}, 1.0),
    ],
)
@pytest.mark.parametrize("periods", [None, 4])
def test_periodic_service(repair, pm, rules, share, periods):
    fleet, failures = Fleet(RATE, **rules, size=60_000), []
    for _ in range(periods or 12):
        failures.append(fleet.run(1.1))
        fleet.service(share)
    cost = jr.PeriodicService(2.0, 0.5, periods and 3.0, periods).cost(
        process(repair, pm=pm), interval=1.1
    )
    costs = 3 + 3 * 0.5 + 2 * sum(failures) if periods else 0.5 + 2 * failures[-1]
    assert_simulated(cost, costs, 1.1 * (periods or 1))


@pytest.mark.parametrize(
    ("on", "effect", "memory"), [("age", jr.AgeReduction, 2), ("rate", jr.IntensityReduction, 1)]
)
def test_periodic_service_with_a_short_memory(on, effect, memory):
    fleet, failures = Fleet(RATE, on=on, memory=memory, size=60_000), 0
    service, fleet.act = fleet.act, lambda *repair: None
    for _ in range(4):
        failures += fleet.run(0.7)
        service(np.arange(fleet.size), fleet.now, 0.6)
    cost = jr.PeriodicService(2.0, 0.5, 3.0, 4).cost(process(pm=effect(0.6, memory)), interval=0.7)
    assert_simulated(cost, 4.5 + 2 * failures, 2.8)


def test_service_without_effect_is_periodic_replacement():
    cost = jr.PeriodicService(2.0, 0.0, 3.0, 4).cost(process(pm=jr.AgeReduction(0.0)), interval=0.5)
    assert cost == pytest.approx((3 + 2 * 2**2.5) / 2, rel=1e-12)
