"""The files in `stored/version-2/` must load for ever: never rewrite them."""

import numpy as np
import pytest

import jaxrel as jr
from tests.storage.test_storage import STORED, assert_identical

FOLDER = STORED / "version-2"
MODELS = {
    "families": (
        jr.Bathtub(0.5, 1.0, 3.0, 2.0)
        + jr.Gompertz(0.1, 2.0)
        + jr.Gamma(2.0, 1.5)
        + jr.LogLogistic(3.0, 2.0)
        + jr.LogNormal(0.5, 2.0)
        + jr.Piecewise([1.0], [0.5, 2.0])
        + jr.Spline([0.0, 2.0], [0.1, 0.3])
    ),
    "harmful": jr.Process(
        jr.PowerLaw(2.0, jr.per_system([1.0, 2.0])), jr.AgeReduction(-0.1, harmful=True)
    ),
    "virtual-age-limit": jr.VirtualAgeLimit(1.5),
    "intensity-limit": jr.IntensityLimit(4.0),
    "nth-failure": jr.NthFailure(3),
    "gamma-wear": jr.GammaWear(2.0, 0.5, 1.5, {"load": 0.1}, jr.GammaFrailty(0.2)),
    "wiener-wear": jr.WienerWear(-2.0, 0.5),
    "system": jr.System(
        [jr.Part(jr.Grades([[0.9, 0.1], [0, 1]]), 5.0, 1.0)], cost_down=9.0, discount=0.8
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_or_rule_opens_exactly(name):
    assert_identical(jr.load(FOLDER / f"{name}.json"), MODELS[name])


def test_an_average_opens_whole():
    average = jr.load(FOLDER / "average.json")
    assert average.weights == pytest.approx({"steady": 0.67364867, "wearing": 0.32635133})
    assert average.expect(lambda model: model.cumulative(8.0)) == pytest.approx(4.00077782)


def test_a_learned_network_opens_whole():
    learned = jr.load(FOLDER / "learned-rule.json")
    assert (learned.costs.cost_replace, learned.costs.max_age) == (4.0, 6.0)
    assert (learned.cost, learned.rule.net(np.ones(4))) == pytest.approx((4.01072531, -0.08720721))


def test_a_learned_system_rule_weighs_its_actions_as_it_did():
    learned = jr.load(FOLDER / "learned-system-rule.json")
    logits = learned.network.logits(np.array([[0.9, 0.1], [0.2, 0.8]]))
    np.testing.assert_allclose(logits, [[1.241, -3.049, 3.009], [-0.73, 4.532, -4.295]], atol=1e-3)
    assert learned.cost == 118.71
