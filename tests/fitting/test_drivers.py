"""The host's search, by autodiff or by differences, ends where the compiled one does."""

import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.compute.compiling import small_work

MODELS = {
    "power-law": jr.PowerLaw(),
    "kijima": jr.Process(jr.PowerLaw(), repair=jr.AgeReduction()),
    "hidden": jr.Process(jr.PowerLaw(), repair=jr.BrownProschan()),
}


@pytest.fixture(scope="module")
def log():
    truth = jr.Process(jr.PowerLaw(2.5, 1.0), repair=jr.BrownProschan(0.4))
    return jr.simulate(jax.random.key(0), truth, 8, end=6.0)


@pytest.mark.parametrize("name", MODELS)
def test_fits_agree(log, name):
    whole = jax.jit(lambda times: jr.fit(MODELS[name], log.with_times(times)))(log.time)
    by_autodiff = jr.fit(MODELS[name], log)
    with small_work():
        by_differences = jr.fit(MODELS[name], log)
    for found in (by_autodiff, by_differences):
        assert found.status == whole.status
        assert found.log_likelihood == pytest.approx(float(whole.log_likelihood), abs=1e-9)
        np.testing.assert_allclose(
            jax.tree.leaves(found.model), jax.tree.leaves(whole.model), rtol=1e-6
        )
        np.testing.assert_allclose(found.covariance, whole.covariance, rtol=1e-5)


def test_weights_and_decisions_agree(log):
    def advice(times):
        belief = jr.average_models(
            {"steady": jr.Constant(), "wearing": jr.PowerLaw()}, log.with_times(times)
        )
        return belief.weights, jr.optimize(jr.PeriodicReplacement(1.0, 0.2), belief).decision

    with small_work():
        weights, decision = advice(log.time)
    whole_weights, whole_decision = jax.jit(advice)(log.time)
    assert weights == pytest.approx(jax.tree.map(float, whole_weights), abs=1e-6)
    assert decision == pytest.approx(jax.tree.map(float, whole_decision), rel=1e-5)
