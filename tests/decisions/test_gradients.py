"""Derivatives of the optima, under `jit`, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Uniform

import jaxrel as jr
from tests.policies.reference import assert_gradients, log


def outcome(policy, belief, **limits):
    best = jr.optimize(policy, belief, **limits)
    return jnp.append(next(iter(best.decision.values())), best.cost)


def test_periodic_replacement_in_both_modes():
    def function(x):
        return outcome(jr.PeriodicReplacement(*x[:3]), jr.PowerLaw(*x[3:]))

    assert_gradients(function, [2.0, 10.0, 0.003, 2.2, 100.0], (jax.jacfwd, jax.jacrev))


def test_second_derivatives():
    """T = 1 / sqrt(repair) here."""

    def interval(repair):
        return jr.optimize(jr.PeriodicReplacement(repair, 1.0), jr.PowerLaw(2.0, 1.0)).decision[
            "interval"
        ]

    assert jax.hessian(interval)(4.0) == pytest.approx(0.75 * 4**-2.5, rel=1e-8)


def test_age_replacement():
    assert_gradients(
        lambda x: outcome(jr.AgeReplacement(*x[:2]), jr.PowerLaw(*x[2:])), [5.0, 1.0, 2.5, 1000.0]
    )


def test_periodic_pm_through_an_update():
    events = log(failure=[0.61, 0.92, 1.803, 2.586, 3.006], pm=[1.093, 2.186], end=3.279)

    def function(x):
        return outcome(
            jr.PeriodicPM(*x[:3], Uniform(1.0, x[3])),
            jr.GammaBetaGrid(*x[4:10]).update(events, x[10]),
        )

    assert_gradients(function, [2.0, 1.0, 10.0, 1.5, 2.1, 3.0, 2.0, 2.5, 1.0, 3.0, 1.25])


def test_post_warranty_through_an_update_and_its_failure_times():
    def function(x):
        belief = jr.GammaBetaGrid(*x[6:12]).update(
            jr.Events.from_times([x[12], 1.1, 2.0], end=x[13])
        )
        return outcome(jr.PostWarranty(*x[:5], kind="combined", free_length=x[5]), belief)

    assert_gradients(
        function, [0.5, 0.3, 3.0, 0.2, 0.25, 0.2, 2.1, 3.0, 2.0, 2.5, 1.0, 3.0, 0.7, 2.5]
    )


def test_a_post_warranty_period_of_zero_stays_there():
    def function(x):
        return outcome(jr.PostWarranty(*x, kind="pro_rata"), jr.PowerLaw(2.0, 1.0)) + np.array(
            [1.0, 0.0]
        )

    assert function([0.5, 50.0, 3.0, 0.2, 0.2])[0] == 1
    assert_gradients(function, [0.5, 50.0, 3.0, 0.2, 0.2], (jax.jacfwd,))


@pytest.mark.parametrize(
    "wrap", [lambda belief: belief, jr.TierneyKadane], ids=["exact", "Tierney-Kadane"]
)
def test_repair_depth_through_an_update(pump, wrap):
    def function(x):
        return outcome(
            jr.RepairDepth(*x[:5]), wrap(jr.PowerLawConjugate.from_moments(*x[5:]).update(pump))
        )

    assert_gradients(function, [12.3, 20.0, 1e4, 7.5e4, 2.0, 0.1, 1.62, 0.14])


def test_a_concave_repair_cost_at_either_end():
    def function(x):
        return outcome(jr.RepairDepth(1.0, 2.0, *x[:3]), jr.PowerLaw(*x[3:])) + np.array([1.0, 0.0])

    for cost_failure in (1.0, 9.0):
        assert_gradients(function, [cost_failure, 10.0, 0.5, 2.0, 1.0])


def test_sequential_pm():
    def function(x):
        return outcome(jr.SequentialPM(*x[:4], 4, age_reduction=x[4]), jr.PowerLaw(*x[5:]))

    assert_gradients(function, [2.0, 1.0, 10.0, 1.2, 0.7, 2.5, 3.0])


def test_an_active_bound_and_active_constraints():
    """One program, in which each limit in turn is the one that binds."""

    def function(x):
        limits = {
            "bounds": {"interval": (None, x[4])},
            "min_reliability": x[5],
            "max_intensity": x[6],
        }
        return outcome(jr.PeriodicReplacement(*x[:2]), jr.PowerLaw(*x[2:4]), **limits)

    for limits, interval in [
        ([0.5, 0.01, 9.0], 0.5),
        ([9.0, np.exp(-0.64), 9.0], 0.8),
        ([9.0, 0.01, 1.4], 0.7),
    ]:
        assert function([1.0, 4.0, 2.0, 1.0, *map(float, limits)])[0] == pytest.approx(
            interval, rel=1e-8
        )
        assert_gradients(function, [1.0, 4.0, 2.0, 1.0, *limits])


def test_a_constraint_that_binds_only_some_intervals():
    def function(x):
        return outcome(jr.SequentialPM(*x[:4], 4), jr.PowerLaw(*x[4:6]), min_reliability=x[6])

    assert_gradients(function, [2.0, 1.0, 10.0, 1.5, 2.0, 1.0, 0.25])


@pytest.mark.parametrize(
    "repair",
    [
        jr.BrownProschan,
        lambda rho: jr.AgeReduction(rho, 1),
    ],
    ids=["Brown-Proschan", "Kijima I"],
)
def test_imperfect_repair(repair):
    def function(x):
        return outcome(
            jr.PeriodicReplacement(x[0], 2.0), jr.Process(jr.PowerLaw(*x[1:3]), repair=repair(x[3]))
        )

    assert_gradients(function, [1.0, 2.5, 10.0, 0.2])


def test_the_simulated_cost_of_a_finite_memory():
    def function(x):
        model = jr.Process(jr.PowerLaw(*x[1:3]), repair=jr.AgeReduction(x[3], 2))
        return jr.PeriodicReplacement(x[0], 2.0).cost(model, interval=x[4])[None]

    assert_gradients(function, [1.0, 2.5, 10.0, 0.2, 13.0])


def test_the_rate_of_never_replacing():
    """The rate is repair / scale."""

    def cost(x):
        return jr.optimize(jr.PeriodicReplacement(x[0], x[1]), jr.PowerLaw(1.0, x[2])).cost

    np.testing.assert_allclose(
        jax.grad(cost)(np.array([10.0, 1000.0, 100.0])), [0.01, 0, -0.001], atol=1e-12
    )
