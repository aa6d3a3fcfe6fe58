import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel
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

FLEET = Events.from_table(
    {
        "system": ["calm", "bad", "bad", "bad", "bad", "bad", "usual", "usual"],
        "time": [20.0, 2.0, 5.0, 9.0, 11.0, 12.0, 3.0, 10.0],
        "event": ["end", "failure", "failure", "failure", "failure", "end", "failure", "end"],
    }
)
AGES = {"calm": [], "bad": [2.0, 5.0, 9.0, 11.0], "usual": [3.0]}
ENDS = {"calm": 20.0, "bad": 12.0, "usual": 10.0}


def test_causes_are_the_shares_of_the_intensity_by_system_then_age():
    model = jaxrel.MusaOkumoto(3.0, 2.0) + jaxrel.Erlang2(0.4) + Constant(0.1)
    t = np.concatenate([AGES[name] for name in FLEET.systems])
    rates = np.stack([3 / (2 + t), 0.16 * t / (1 + 0.4 * t), np.full(len(t), 0.1)], axis=1)
    np.testing.assert_allclose(
        jaxrel.cause_probabilities(model, FLEET), rates / rates.sum(axis=1, keepdims=True)
    )


def test_causes_under_imperfect_repair_use_the_virtual_age():
    model = Process(PowerLaw(2.0, 4.0) + Constant(0.5), repair=AgeReduction(0.5))
    # Each repair halves the virtual age, so failures at 2, 5 and 9 come at 2, 1 + 3 and 2 + 4.
    wear = np.array([2.0, 4.0, 6.0]) / 8
    causes = jaxrel.cause_probabilities(model, Events.from_times([2.0, 5.0, 9.0]))
    np.testing.assert_allclose(causes[:, 0], wear / (wear + 0.5))


def test_causes_are_refused_where_the_age_is_hidden():
    with pytest.raises(InputError, match="BrownProschan"):
        jaxrel.cause_probabilities(
            Process(PowerLaw(2.0, 4.0) + Constant(0.5), repair=BrownProschan(0.5)), FLEET
        )


def frail(variance):
    return Process(PowerLaw(1.5, 8.0), frailty=GammaFrailty(variance))


def test_frailties_match_bayes_rule_by_quadrature():
    found = jaxrel.frailties(frail(0.5), FLEET)
    assert found.systems == FLEET.systems
    for index, name in enumerate(FLEET.systems):
        failures, expected = len(AGES[name]), (ENDS[name] / 8) ** 1.5

        def weight(z, power, expected=expected):
            return z**power * np.exp(-z * expected) * stats.gamma.pdf(z, 2, scale=0.5)

        mass, first, second = (
            integrate.quad(weight, 0, np.inf, (failures + k,))[0] for k in range(3)
        )
        assert found.failures[index] == failures
        assert found.expected[index] == pytest.approx(expected)
        assert found.frailty[index] == pytest.approx(first / mass)
        assert found.sd[index] == pytest.approx(np.sqrt(second / mass - (first / mass) ** 2))


def test_bad_actors_are_listed_first():
    assert list(jaxrel.frailties(frail(0.5), FLEET).to_frame()["system"]) == [
        "bad",
        "usual",
        "calm",
    ]


def test_without_variance_every_system_is_average():
    found = jaxrel.frailties(frail(0.0), FLEET)
    np.testing.assert_array_equal(found.frailty, 1.0)
    np.testing.assert_array_equal(found.sd, 0.0)


def test_frailties_need_a_frailty():
    with pytest.raises(InputError, match="GammaFrailty"):
        jaxrel.frailties(PowerLaw(1.5, 8.0), FLEET)
