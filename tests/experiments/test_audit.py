"""A quick slice of `python -m experiments.audit`, and checks that it can tell right from wrong."""

import dataclasses

import numpy as np
import pytest

import jaxrel
from experiments.audit import costs
from experiments.audit.beliefs import Known, Mixture
from experiments.audit.likelihoods import Likelihood, Model
from experiments.audit.logs import Unit
from experiments.audit.peaks import highest, is_clear
from experiments.audit.record_likelihood import RecordLikelihood
from experiments.audit.records import Design, Log, Row
from experiments.audit.repairs import Repair, Service, Tabulated
from experiments.audit.run import SHARES, audit, check
from experiments.audit.verdict import FAULTS, Outcome

CASES = {case.name: case for case in SHARES}
SLICE = {
    "fit/PowerLaw/small": 40,
    "fit/GoelOkumoto/small": 40,
    "fit/PowerLaw+kijima-1/small": 40,
    "fit/PowerLaw+kijima-2+ties/few": 8,
    "fit/PowerLaw+perfect-pm/few": 8,
    "fit/PowerLaw+grouped/few": 8,
    "fit/PowerLaw+frailty/few": 8,
    "posterior/PowerLaw/few": 8,
    "policy/PeriodicReplacement/PowerLaw": 40,
    "policy/AgeReplacement/PowerLaw": 40,
    "policy/PeriodicPM/GammaBetaGrid": 40,
    "policy/RepairDepth/PowerLaw": 40,
    "policy/AgeReplacement/laplace:lifetimes": 4,
    "policy/PeriodicReplacement/PowerLaw+bounds+min_reliability+max_intensity": 20,
    "policy/PeriodicReplacement/kijima-2": 4,
}


@pytest.mark.parametrize("name", SLICE)
def test_no_result_is_worse_than_brute_force(name):
    verdicts = [verdict for _, _, verdict in audit({CASES[name]: 1}, SLICE[name], seed=0)]
    assert [verdict for verdict in verdicts if verdict.outcome in FAULTS] == []
    assert sum(verdict.outcome is Outcome.AGREES for verdict in verdicts) >= len(verdicts) / 4


@pytest.mark.parametrize("count", [7, 600, 5_000])
def test_the_count_is_of_all_problems(count, monkeypatch):
    monkeypatch.setattr("experiments.audit.run.check", lambda *_: None)
    assert len(list(audit(SHARES, count, seed=0))) == count


def test_the_audit_catches_a_decision_that_is_one_percent_off(monkeypatch):
    def nearly(policy, belief, optimize=jaxrel.optimize):
        best = optimize(policy, belief)
        return dataclasses.replace(best, decision={"interval": 1.01 * best.decision["interval"]})

    monkeypatch.setattr(jaxrel, "optimize", nearly)
    for _, _, verdict in audit({CASES["policy/PeriodicReplacement/PowerLaw"]: 1}, 10, seed=0):
        assert verdict.outcome is (Outcome.AGREES if "NEVER" in verdict.detail else Outcome.MISS)


@np.errstate(all="ignore")
def test_the_reference_search_finds_a_closed_form_and_knows_a_runaway():
    times = np.array([4.0, 7.0, 9.0, 9.5])
    power, growth = (
        Likelihood(Model(name), [Unit(0.0, times, 10.0, 0.0)])
        for name in ("PowerLaw", "GoelOkumoto")
    )
    peak = highest(power.profile, power.axes())
    assert np.exp(peak.point[0]) == pytest.approx(4 / np.log(10 / times).sum(), rel=1e-5)
    assert is_clear(power.profile, power.axes(), peak)
    assert not is_clear(growth.profile, growth.axes(), highest(growth.profile, growth.axes()))


@np.errstate(all="ignore")
def test_the_reference_costs_give_the_validated_values():
    weibull = Known("PowerLaw", {"shape": 2.5, "scale": 1000.0})
    found = costs.cheapest(costs.age_replacement(weibull, 1000.0, 5.0, 1.0), 1000.0)
    assert found == pytest.approx((0.003462043, 493.0470), rel=1e-5)
    prior = Mixture(
        {"a": 2.1, "b": 3.0, "c": 2.0, "d": 2.0, "low": 1.0, "high": 3.0}, np.zeros(0), 0.0
    )
    found = costs.cheapest(costs.periodic_pm(prior, 1.0, 2.0, 1.0, 10.0, 1.25), 1.0)
    assert found == pytest.approx((5.075431, 1.093617), rel=1e-5)
    prices = {
        "cost_repair": 0.3,
        "cost_replace": 3.0,
        "cost_failure_in_warranty": 0.2,
        "cost_failure_after": 0.2,
    }
    found = costs.cheapest(costs.post_warranty(prior, 1.0, 0.5, "pro_rata", True, **prices), 1.0)
    assert found == pytest.approx((2.169072, 2.16955), rel=1e-5)


@np.errstate(all="ignore")
def test_the_reference_places_a_tied_failure_by_the_resolution():
    rows = [Row(0, 4.0, "failure", 1), Row(0, 4.1, "failure", 1), Row(0, 4.1, "end")]
    likelihood = RecordLikelihood(Design("kijima-2"), Log(rows, resolution=1.0))
    # The first repair halves an age of 4, and the cumulative intensity is t ** 2.
    placed = 2.1 + (0.5 - 0.1) * (1 - 2.1 / 4.1)
    expected = np.log(2 * 4.0) + np.log(2 * placed) - 4.0**2 - (2.1**2 - 2.0**2)
    assert likelihood.at(
        shape=2.0, scale=1.0, effects={"repair": 0.5}, variance=0.0
    ) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["kijima-1", "kijima-2", "brown-proschan"])
def test_the_reference_counts_failures_as_a_simulation_does(kind):
    repair = Repair(kind, shape=2.5, effect=0.4)
    horizon = 2.5
    rng = np.random.default_rng(0)
    time, age, failures = np.zeros((3, 100_000))
    while (time < horizon).any():
        gap = (age**repair.shape + rng.exponential(size=age.size)) ** (1 / repair.shape) - age
        time += gap
        failures += time < horizon
        age = {
            "kijima-1": age + (1 - repair.effect) * gap,
            "kijima-2": (1 - repair.effect) * (age + gap),
            "brown-proschan": (rng.random(age.size) > repair.effect) * (age + gap),
        }[kind]
    counted = np.exp(Tabulated(repair, Service(), scale=1.0).log_failures(horizon))
    assert counted == pytest.approx(
        failures.mean(), abs=4 * failures.std() / np.sqrt(failures.size)
    )


@pytest.mark.parametrize(
    ("name", "seed", "number"),
    [
        pytest.param(
            "policy/AgeReplacement/GammaBetaGrid", 0, 179, id="a tail that falls as a power"
        ),
        pytest.param(
            "policy/AgeReplacement/LogLinear", 0, 178, id="a shallow dip before a plateau"
        ),
        pytest.param(
            "policy/PeriodicPM/GammaBetaGrid", 0, 106, id="an optimum whose square overflows"
        ),
        pytest.param("fit/PowerLaw+kijima-1/small", 0, 53, id="a peak between two rising starts"),
        pytest.param(
            "fit/PowerLaw+kijima-2/large",
            1,
            31,
            id="a peak next to perfect repair, with hardly a trend",
        ),
        pytest.param(
            "policy/PeriodicReplacement/GammaBetaGrid",
            1,
            41,
            id="an optimum far below the first scan",
        ),
        pytest.param(
            "fit/PowerLaw+kijima-1/medium", 1224, 50, id="a deep peak behind a slight rise"
        ),
        pytest.param(
            "posterior/PowerLaw+kijima-2+ties/few", 2026, 12, id="a plateau of repair depths"
        ),
        pytest.param(
            "policy/PeriodicReplacement/laplace:few", 1224, 18, id="a plateau of small shapes"
        ),
        pytest.param(
            "policy/PostWarranty+pro-rata/GammaBetaGrid", 1225, 2, id="a narrow dip very far out"
        ),
    ],
)
def test_problems_of_the_hardest_kinds(name, seed, number):
    assert check(CASES[name], seed, number).outcome is Outcome.AGREES
