"""The host's search, by autodiff or by differences, ends where the compiled one does."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import gamma, gammainc

import jaxrel as jr
from jaxrel.compute.compiling import small_work
from jaxrel.compute.driving import driven_by_host
from jaxrel.fitting.loss import Loss, loss_in
from jaxrel.fitting.space import Space
from jaxrel.models.binding import bind
from jaxrel.numerics.objectives import expansion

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


def test_a_posteriors_expansion_follows_from_the_likelihoods(log):
    model, history = bind(MODELS["kijima"], log)
    space = Space.of(model, history, "default")
    by_autodiff = jax.jit(lambda z: expansion(loss_in(space, history, 0.7), z))
    for point in np.array([[0.5, -0.3, 0.2], [1.0, 0.4, -9.0], [0.1, -1.0, 7.0]]):
        with driven_by_host():
            found = Loss(space, history, 0.7).expansion(point)
        for ours, theirs in zip(found, by_autodiff(point), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7)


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


@pytest.fixture(scope="module")
def lives(log):
    return jr.average_models({"wearing": jr.PowerLaw()}, log)


def test_ages_of_replacement_agree(lives):
    """The host's search over tables, the compiled one, and SciPy's over the posterior itself."""
    policy = jr.AgeReplacement(5.0, 1.0)
    with small_work():
        by_host = jr.optimize(policy, lives)
    whole = jr.optimize(policy, lives)
    np.testing.assert_allclose(jax.tree.leaves(by_host)[:5], jax.tree.leaves(whole)[:5], rtol=1e-6)

    nodes = lives.beliefs["wearing"].nodes
    shape, scale = nodes.models.shape, nodes.models.scale

    def cost(age):
        spent = (age / scale) ** shape
        lived = scale * gamma(1 + 1 / shape) * gammainc(1 / shape, spent)
        return nodes.weights @ ((5 - 4 * np.exp(-spent)) / lived)

    best = minimize_scalar(cost, bounds=(0.01, 10.0), options={"xatol": 1e-9})
    assert by_host.cost == pytest.approx(best.fun, rel=1e-6)
    assert by_host.decision["age"] == pytest.approx(best.x, rel=1e-4)


def test_an_age_from_tables_has_its_derivative(lives):
    def scales(belief):
        return belief.parts[0].nodes.models.scale

    @jax.jit
    def cost(stretch):
        stretched = eqx.tree_at(scales, lives, stretch * scales(lives))
        return jr.AgeReplacement(5.0, 1.0).cost(stretched, age=0.7)

    difference = (cost(1 + 1e-5) - cost(1 - 1e-5)) / 2e-5
    assert jax.grad(cost)(1.0) == pytest.approx(float(difference), rel=1e-6)


def test_the_host_keeps_to_a_floor_on_reliability(lives):
    policy = jr.PeriodicReplacement(1.0, 5.0)
    with small_work():
        best = jr.optimize(policy, lives, min_reliability=0.9)
        with pytest.warns(jr.JaxrelWarning):
            none = jr.optimize(policy, lives, min_reliability=0.9, bounds={"interval": (1.0, 2.0)})
    nodes = lives.beliefs["wearing"].nodes
    spent = (best.decision["interval"] / nodes.models.scale) ** nodes.models.shape
    assert best.status == jr.Status.AT_BOUND and none.status == jr.Status.INFEASIBLE
    assert nodes.weights @ np.exp(-spent) == pytest.approx(0.9, rel=1e-6)
