"""Properties that any right answer has, with no reference. Every log pads to the same length."""

import itertools

import jax
import numpy as np
import pytest

import jaxrel as jr
from experiments.audit.records import Design, random_log

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.JaxrelWarning")

LOGS = 8
DRAWS = 256
SECOND = 1 / 86_400
# The same problem, written another way, differs only in where each search stops.
SAME = 1e-5
# A second is 2e-5 of the half day by which a tie moves; few failures may magnify that fiftyfold.
HARDLY = 1e-3
# A cost is flat at a free optimum, and a constraint is met to about this share.
COST_ROUNDING = 1e-6
# A mean over draws exceeds its expectation by so many standard errors once in 30,000 times.
STANDARD_ERRORS = 4

MODELS = {
    "minimal": jr.PowerLaw(),
    "kijima-2": jr.Process(jr.PowerLaw(), repair=jr.AgeReduction()),
}
POLICIES = {
    "age": jr.AgeReplacement(cost_failure=10.0, cost_replace=1.0),
    "interval": jr.PeriodicReplacement(cost_repair=1.0, cost_replace=2.0),
}


def daily_tables():
    """Logs of 3 to 15 failures in whole days, each with a tie."""
    rng = np.random.default_rng(0)
    for _ in range(LOGS):
        log = random_log(rng, Design("kijima-2", ties=True), "few")
        table = {name: np.array(column) for name, column in log.as_table().items()}
        yield table | {"time": np.round(table["time"] / log.resolution)}


def in_seconds(table):
    unit = 24.0 * 3600.0
    return table | {"time": unit * table["time"]}, unit


def in_millennia(table):
    unit = 1 / 365.25e3
    return table | {"time": unit * table["time"]}, unit


def shuffled(table):
    order = np.random.default_rng(0).permutation(len(table["time"]))
    return {name: column[order] for name, column in table.items()}, 1.0


def with_a_tie_a_second_late(table):
    tied = (
        (np.diff(table["time"]) == 0)
        & (table["event"][1:] == "failure")
        & (table["event"][:-1] == "failure")
    )
    time = table["time"].copy()
    time[np.flatnonzero(tied)[-1] + 1] += SECOND
    return table | {"time": time}, 1.0


CHANGES = [
    pytest.param(in_seconds, SAME, id="seconds"),
    pytest.param(in_millennia, SAME, id="millennia"),
    pytest.param(shuffled, SAME, id="row order"),
    pytest.param(with_a_tie_a_second_late, HARDLY, id="one second"),
]


def read(table):
    return jr.Events.from_table({name: column.tolist() for name, column in table.items()})


@pytest.mark.parametrize(("change", "tolerance"), CHANGES)
@pytest.mark.parametrize("repair", MODELS)
def test_a_fit_hardly_moves(repair, change, tolerance):
    compared = 0
    for table in daily_tables():
        other, unit = change(table)
        before = jr.fit(MODELS[repair], read(table))
        after = jr.fit(MODELS[repair], read(other))
        assert after.ok == before.ok
        if not before.ok:
            continue
        compared += 1
        estimates = {name: float(value) for name, value in after.parameters.items()}
        estimates["scale"] /= unit
        expected = {name: float(value) for name, value in before.parameters.items()}
        assert estimates == pytest.approx(expected, rel=tolerance, abs=tolerance)
    assert compared >= LOGS / 2


@pytest.mark.parametrize(("change", "tolerance"), CHANGES)
@pytest.mark.parametrize("decision", POLICIES)
def test_an_optimum_hardly_moves(decision, change, tolerance):
    for table in daily_tables():
        other, unit = change(table)
        before = jr.optimize(POLICIES[decision], jr.laplace(jr.PowerLaw(), read(table)))
        after = jr.optimize(POLICIES[decision], jr.laplace(jr.PowerLaw(), read(other)))
        assert before.ok and after.ok
        assert float(after.cost) * unit == pytest.approx(float(before.cost), rel=tolerance)
        assert float(after.decision[decision]) / unit == pytest.approx(
            float(before.decision[decision]), rel=tolerance
        )


def cost_within(policy, model, longest=1e3, min_reliability=1e-9, max_intensity=1e9):
    """The least cost; infinite if infeasible. Every limit is passed, so that one program serves."""
    (decision,) = policy.decisions()
    limits = {"min_reliability": min_reliability, "max_intensity": max_intensity}
    best = jr.optimize(policy, model, bounds={decision: (0.05, longest)}, **limits)
    assert best.ok or best.status == jr.Status.INFEASIBLE
    return float(best.cost) if best.ok else np.inf


@pytest.mark.parametrize(
    ("limit", "ever_looser"),
    [
        ("longest", [0.06, 0.2, 0.5, 1.0, 3.0, 100.0]),
        ("min_reliability", [0.9999, 0.99, 0.9, 0.5, 0.1, 1e-6]),
        ("max_intensity", [0.01, 0.3, 1.0, 3.0, 10.0, 1e3]),
    ],
)
@pytest.mark.parametrize("decision", POLICIES)
def test_a_looser_constraint_never_costs_more(decision, limit, ever_looser):
    for shape in np.exp(np.random.default_rng(0).uniform(np.log(0.5), np.log(6), LOGS)):
        model = jr.PowerLaw(float(shape), 1.0)
        costs = [cost_within(POLICIES[decision], model, **{limit: value}) for value in ever_looser]
        assert np.isfinite(costs[-1])
        assert all(
            looser <= tighter * (1 + COST_ROUNDING) for tighter, looser in itertools.pairwise(costs)
        )


def test_a_looser_cap_never_costs_more_where_repairs_level_the_intensity_off():
    model = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.AgeReduction(0.3))
    policy = jr.PeriodicReplacement(cost_repair=1.0, cost_replace=4.0)
    optima = [jr.optimize(policy, model, max_intensity=cap) for cap in (0.5, 2.0, 3.0, 3.3, 10.0)]
    assert all(best.ok for best in optima)
    assert all(
        looser.cost <= tighter.cost * (1 + COST_ROUNDING)
        for tighter, looser in itertools.pairwise(optima)
    )


@pytest.mark.parametrize("decision", POLICIES)
def test_doubt_never_costs_less_than_knowing_the_model(decision):
    rng = np.random.default_rng(0)
    for design in [Design(lifetimes=True), Design(pm="perfect")] * LOGS:
        belief = jr.laplace(
            jr.PowerLaw(), jr.Events.from_table(random_log(rng, design, "few").as_table())
        )
        best = jr.optimize(POLICIES[decision], belief)
        each = jr.optimize(POLICIES[decision], belief.draws(jax.random.key(0), DRAWS))
        assert best.ok and each.ok.all()
        costs = np.asarray(each.cost)
        assert best.cost >= costs.mean() - STANDARD_ERRORS * costs.std() / np.sqrt(DRAWS)
