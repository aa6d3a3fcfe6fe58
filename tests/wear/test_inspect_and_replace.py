"""The policy against simulated paths, a search by SciPy, and finite differences."""

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxrel as jr
from experiments.reference.wear import Paths, simulated_rate

COSTS = (0.3, 20.0, 100.0)
POLICY = jr.InspectAndReplace(*COSTS, limit=10.0)
GAMMA = jr.GammaWear(1.5, 0.6)
CASES = {
    "gamma": (GAMMA, Paths(1.5, 0.6)),
    "wiener": (jr.WienerWear(1.0, 0.7), Paths(1.0, volatility=0.7)),
    "power": (jr.WienerWear(0.3, 0.3, 1.5), Paths(0.3, volatility=0.3, power=1.5)),
    "frailty": (
        jr.GammaWear(8.0, 0.1, frailty=jr.GammaFrailty(0.05)),
        Paths(8, 0.1, variance=0.05),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_cost_is_within_half_a_per_cent_of_a_simulation(name):
    model, paths = CASES[name]
    rate, error = simulated_rate(paths, COSTS, 10.0, (1.0, 7.5), units=200_000, splits=4)
    assert error < 0.002 * rate
    assert POLICY.cost(model, interval=1.0, threshold=7.5) == pytest.approx(rate, rel=0.005)


def test_the_optimum_is_scipys_and_mirrors_for_falling_wear():
    best = jr.optimize(POLICY, GAMMA)

    def cost(point):
        return float(POLICY.cost(GAMMA, interval=point[0], threshold=point[1]))

    theirs = optimize.minimize(cost, [2.0, 5.0], method="Nelder-Mead", tol=1e-7)
    found = [best.decision["interval"], best.decision["threshold"]]
    assert best.ok and found == pytest.approx(theirs.x, rel=1e-4)
    mirrored = jr.optimize(jr.InspectAndReplace(*COSTS, limit=-10.0), GAMMA)
    assert mirrored.decision["threshold"] == pytest.approx(-theirs.x[1], rel=1e-4)


def test_readings_that_cannot_pay_are_never_taken():
    best = jr.optimize(jr.InspectAndReplace(5.0, 20.0, 21.0, limit=10.0), GAMMA)
    life = (10 / 0.6 + 0.5) / 1.5  # by renewal theory, for a limit of many scales
    assert np.isinf(best.decision["interval"]) and best.cost == pytest.approx(21 / life, rel=1e-3)


def test_the_optimum_has_true_gradients():
    def interval(inputs):
        policy = jr.InspectAndReplace(inputs[0], 20.0, 100.0, limit=inputs[1])
        return jr.optimize(policy, jr.WienerWear(inputs[2], 0.7)).decision["interval"]

    point, direction = np.array([0.3, 10.0, 1.0]), np.array([0.3, 2.0, -0.5])
    difference = (interval(point + 1e-3 * direction) - interval(point - 1e-3 * direction)) / 2e-3
    assert jax.jvp(interval, (point,), (direction,))[1] == pytest.approx(difference, rel=1e-4)


def test_the_gamma_cost_has_true_gradients():
    def cost(x):
        return POLICY.cost(jr.GammaWear(x[0], x[1]), interval=x[2], threshold=x[3])

    point = np.array([1.5, 0.6, 1.0, 7.5])
    differences = [(cost(point + step) - cost(point - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(cost)(point), differences, rtol=1e-5)


def test_a_model_of_failures_is_refused():
    with pytest.raises(jr.InputError, match="needs `GammaWear` or `WienerWear`"):
        jr.optimize(POLICY, jr.PowerLaw(2.0, 1.0))
