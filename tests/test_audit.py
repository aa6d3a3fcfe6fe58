"""A quick slice of `python -m experiments.audit`, and checks that the audit can tell right from wrong."""

import dataclasses

import numpy as np
import pytest

import jaxrel
from experiments.audit import costs
from experiments.audit.beliefs import Known, Mixture
from experiments.audit.decisions import POLICY_CASES
from experiments.audit.fits import FIT_CASES
from experiments.audit.likelihoods import Likelihood, Model
from experiments.audit.logs import Unit
from experiments.audit.peaks import highest, is_clear
from experiments.audit.run import audit, check
from experiments.audit.verdict import FAULTS, Outcome

CASES = {case.name: case for case in [*FIT_CASES, *POLICY_CASES]}
SLICE = [
    "fit/PowerLaw/small",
    "fit/GoelOkumoto/small",
    "fit/PowerLaw+kijima-1/small",
    "policy/PeriodicReplacement/PowerLaw",
    "policy/AgeReplacement/PowerLaw",
    "policy/PeriodicPM/GammaBetaGrid",
    "policy/RepairDepth/PowerLaw",
]


@pytest.mark.parametrize("name", SLICE)
def test_no_result_is_worse_than_brute_force(name):
    verdicts = [verdict for _, _, verdict in audit([CASES[name]], 40, seed=0)]
    assert [verdict for verdict in verdicts if verdict.outcome in FAULTS] == []
    assert sum(verdict.outcome is Outcome.AGREES for verdict in verdicts) >= 10


def test_the_audit_catches_a_decision_that_is_one_percent_off(monkeypatch):
    def nearly(policy, belief, optimize=jaxrel.optimize):
        best = optimize(policy, belief)
        return dataclasses.replace(best, decision={"interval": 1.01 * best.decision["interval"]})

    monkeypatch.setattr(jaxrel, "optimize", nearly)
    for _, _, verdict in audit([CASES["policy/PeriodicReplacement/PowerLaw"]], 10, seed=0):
        assert verdict.outcome is (Outcome.AGREES if "NEVER" in verdict.detail else Outcome.MISS)


@np.errstate(all="ignore")
def test_the_reference_search_finds_a_closed_form_and_knows_a_runaway():
    times = np.array([4.0, 7.0, 9.0, 9.5])
    power, growth = (Likelihood(Model(name), [Unit(0.0, times, 10.0, 0.0)]) for name in ("PowerLaw", "GoelOkumoto"))
    peak = highest(power.profile, power.axes())
    assert np.exp(peak.point[0]) == pytest.approx(4 / np.log(10 / times).sum(), rel=1e-5)
    assert is_clear(power.profile, power.axes(), peak)
    assert not is_clear(growth.profile, growth.axes(), highest(growth.profile, growth.axes()))


@np.errstate(all="ignore")
def test_the_reference_costs_give_the_validated_values():
    weibull = Known("PowerLaw", {"shape": 2.5, "scale": 1000.0})
    found = costs.cheapest(costs.age_replacement(weibull, 1000.0, 5.0, 1.0), 1000.0)
    assert found == pytest.approx((0.003462043, 493.0470), rel=1e-5)
    prior = Mixture({"a": 2.1, "b": 3.0, "c": 2.0, "d": 2.0, "low": 1.0, "high": 3.0}, np.zeros(0), 0.0)
    found = costs.cheapest(costs.periodic_pm(prior, 1.0, 2.0, 1.0, 10.0, 1.25), 1.0)
    assert found == pytest.approx((5.075431, 1.093617), rel=1e-5)
    prices = {"cost_repair": 0.3, "cost_replace": 3.0, "cost_failure_in_warranty": 0.2, "cost_failure_after": 0.2}
    found = costs.cheapest(costs.post_warranty(prior, 1.0, 0.5, "pro_rata", True, **prices), 1.0)
    assert found == pytest.approx((2.169072, 2.16955), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "seed", "number"),
    [
        pytest.param("policy/AgeReplacement/GammaBetaGrid", 0, 179, id="a tail that falls as a power"),
        pytest.param("policy/AgeReplacement/LogLinear", 0, 178, id="a shallow dip before a plateau"),
        pytest.param("policy/PeriodicPM/GammaBetaGrid", 0, 106, id="an optimum whose square overflows"),
        pytest.param("fit/PowerLaw+kijima-1/small", 0, 53, id="a peak between two rising starts"),
        pytest.param("fit/PowerLaw+kijima-2/large", 1, 31, id="a peak next to perfect repair, with hardly a trend"),
        pytest.param("policy/PeriodicReplacement/GammaBetaGrid", 1, 41, id="an optimum far below the first scan"),
    ],
)
def test_problems_of_the_hardest_kinds(name, seed, number):
    assert check(CASES[name], seed, number).outcome is Outcome.AGREES
