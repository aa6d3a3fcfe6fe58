"""A quick slice of `python -m experiments.audit --pairs` and `--transforms`."""

import dataclasses
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import jaxrel as jr
from experiments.audit.pairs import transforms
from experiments.audit.pairs.design import BELIEFS, POLICIES, REFUSALS, ROWS, Row
from experiments.audit.pairs.reference import (
    Event,
    Models,
    Terms,
    Valuation,
    best_interval,
    cost_rate,
)
from experiments.audit.pairs.run import check_refusal, check_row
from experiments.audit.pairs.simulation import Schedule, simulate

SLICE = Row("service+replace", "draws", downtime=True, risk=True)
PERIODIC = Terms(failure=Event(1.0), replacement=Event(4.0))


def equally_likely(*scales):
    size = len(scales)
    return Models(np.full(size, 2.0), np.array(scales), np.full(size, 1 / size))


def at_optimum(models, terms):
    return Valuation(models, terms, best_interval(models, terms, life=1.0))


def faults(findings):
    return {(group, check.name): check.fault for group, _, check in findings if check.fault}


def test_every_pair_of_levels_meets_or_is_refused():
    levels = [POLICIES, BELIEFS, *[(False, True)] * 3]
    rows = [*ROWS, *(refusal.row for refusal in REFUSALS)]
    for first, second in itertools.combinations(range(len(levels)), 2):
        met = {(row[first], row[second]) for row in rows}
        assert met >= set(itertools.product(levels[first], levels[second]))


def test_a_row_of_many_features_agrees_with_the_reference():
    findings = check_row(SLICE, seed=0, number=0)
    assert faults(findings) == {}
    assert {finding.group for finding in findings} == {"optimum", "plan", "budget"}


@pytest.mark.parametrize("refusal", REFUSALS, ids=lambda refusal: refusal.name)
def test_a_pair_that_cannot_work_is_refused_by_name(refusal):
    assert check_refusal(refusal, seed=0).check.fault is None


def test_the_audit_catches_a_plan_that_is_one_percent_off_and_an_unexpected_refusal(monkeypatch):
    def nearly(
        policy, belief, events, horizon, period, budget, plan_fleet=jr.plan_fleet, **options
    ):
        if budget is not None:
            raise jr.InputError("No budget.")
        plan = plan_fleet(policy, belief, events, horizon, period, **options)
        names = ("cost", "cost_of_waiting")
        return dataclasses.replace(plan, **{name: 1.01 * getattr(plan, name) for name in names})

    monkeypatch.setattr(jr, "plan_fleet", nearly)
    assert set(faults(check_row(SLICE, seed=0, number=0))) >= {
        ("plan", "cost of the counts"),
        ("plan", "cost_of_waiting"),
        ("budget", "runs"),
    }


def test_the_reference_gives_values_worked_out_apart():
    known = equally_likely(1.0)
    slow_repairs = PERIODIC._replace(failure=Event(1.0, stop=0.01))
    interval = best_interval(known, slow_repairs, life=1.0)
    assert interval == pytest.approx(2.0404, abs=5e-5)
    assert cost_rate(known, slow_repairs, interval) == pytest.approx(3.9208, abs=5e-5)

    cautious = at_optimum(equally_likely(1.0, 2.0), PERIODIC._replace(tail=0.5))
    assert cautious.cost_of_waiting(age=2.0, period=0.25) == pytest.approx(0.0625)

    by_age = Terms(Event(5.0), Event(1.0), failure_renews=True, discount=0.3)
    discounted = at_optimum(equally_likely(0.5, 2.0), by_age)
    assert discounted.cost_of_waiting(age=0.1, period=1.0) == pytest.approx(0.0095, abs=5e-5)
    assert discounted.present_value(age=0.1) == pytest.approx(19.324, abs=5e-4)

    stopped = at_optimum(known, Terms(Event(1.0, 0.02), Event(4.0, 0.02), cost_of_downtime=100.0))
    assert stopped.cost_of_waiting(age=0.5, period=0.25) == pytest.approx(0.177, abs=5e-4)
    assert stopped.cost_of_moving(age=0.5, wait=stopped.due(0.5) + 1.25) == pytest.approx(
        4.43, abs=5e-3
    )


@pytest.mark.parametrize("renews", [False, True])
def test_the_simulation_spends_at_the_reference_rate(renews):
    models = equally_likely(1.0, 2.0)
    terms = Terms(Event(5.0, 0.2), Event(1.0, 0.1), failure_renews=renews, cost_of_downtime=3.0)
    schedule = Schedule(age=np.zeros(1), due=np.ones(1), interval=np.ones(1))
    futures = simulate(np.random.default_rng(0), models, terms, schedule, end=30.0)
    prices = np.array([terms.price(terms.failure), terms.price(terms.replacement)])
    (early, late), errors = futures.totals(prices[futures.kind], np.array([10.0, 30.0]))
    right = 20 * cost_rate(models, terms, 1.0)
    assert late - early == pytest.approx(right, abs=4 * errors.sum())


def test_the_transforms_cover_every_true_derivative_in_the_reference():
    lines = (Path(__file__).parents[1] / "docs" / "reference.md").read_text().splitlines()
    (line,) = (line for line in lines if line.startswith("| True |"))
    listed = set(re.findall(r"`(\w+)`", line)) & set(jr.__all__)
    assert listed == {name.partition(",")[0] for name in transforms.CALLS}


def test_a_call_gives_the_same_under_every_transform():
    checks = dict(transforms.judge_call("belief_from_draws"))
    assert checks == dict.fromkeys(["plain", "jit", "vmap", "grad"])


def test_the_audit_catches_a_call_that_changes_when_traced(monkeypatch):
    monkeypatch.setitem(transforms.CALLS, "odd", lambda x: x if isinstance(x, float) else 1.01 * x)
    found = {name for name, fault in transforms.judge_call("odd") if fault}
    assert found == {"jit", "vmap", "grad"}
