"""A user's own policy and belief, and the pairing of policies with every kind of belief."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel import PowerLaw, optimize
from tests.policies.reference import argmin, pump_prior, quad


class Overhaul(jr.Policy):
    cost_repair: float
    cost_overhaul: float

    def cycle(self, model, interval):
        return self.cost_overhaul + self.cost_repair * model.cumulative(interval), interval


class Derate(jr.Policy):
    """Running at a lower load costs output and saves failures."""

    cost_repair: float

    def decisions(self):
        return {"interval": jr.Decision(), "load": jr.Decision("level", 0.2, 1.0)}

    def cycle(self, model, interval, load):
        return 4 + self.cost_repair * model.cumulative(load * interval) + interval / load, interval


class Either:
    """A plain object that believes in either of two power laws."""

    chance = 0.3

    def expect(self, function):
        first, second = function(PowerLaw(1.5, 1.0)), function(PowerLaw(3.0, 4.0))
        return jax.tree.map(lambda a, b: self.chance * a + (1 - self.chance) * b, first, second)


def test_an_own_policy_gets_optima_gradients_limits_and_elasticities():
    """The cost is 4 / T + T."""
    model = PowerLaw(2.0, 1.0)
    assert optimize(Overhaul(1, 4), model).decision["interval"] == pytest.approx(2, rel=1e-9)
    assert jax.grad(lambda c: optimize(Overhaul(c, 4.0), model).cost)(1.0) == pytest.approx(
        2, rel=1e-9
    )
    best = optimize(Overhaul(1.0, 4.0), model, max_intensity=2.0, downtime=jr.Downtime(repair=0.25))
    np.testing.assert_allclose([best.decision["interval"], best.availability], [1, 0.8], rtol=1e-7)
    assert jr.sensitivity(Overhaul(1, 4), model).decision["interval"][
        "cost_overhaul"
    ] == pytest.approx(0.5, rel=1e-8)
    np.testing.assert_allclose(
        Overhaul(1.0, 4.0).cost(model, interval=[1.0, 4.0]), [5, 5], rtol=1e-12
    )


def test_an_own_policy_with_two_decisions():
    """At the best interval, 2 / load, the cost is 4 load + 1 / load."""
    best = optimize(Derate(1.0), PowerLaw(2.0, 1.0))
    np.testing.assert_allclose(
        [best.decision["load"], best.decision["interval"], best.cost], [0.5, 4, 4], rtol=1e-8
    )


def test_an_own_belief_gives_the_mean_of_the_cost_rates_and_is_read_afresh():
    belief = Either()
    for belief.chance in (0.3, 0.9):
        survivals = (lambda t: np.exp(-(t**1.5)), lambda t: np.exp(-((t / 4) ** 3)))
        rates = [(9 - 8 * survival(0.7)) / quad(survival, 0, 0.7) for survival in survivals]
        expected = np.dot([belief.chance, 1 - belief.chance], rates)
        assert jr.AgeReplacement(9.0, 1.0).cost(belief, age=0.7) == pytest.approx(
            expected, rel=1e-9
        )
    best = optimize(jr.PeriodicReplacement(1.0, 4.0), belief)
    expected = argmin(lambda t: (4 + 0.9 * t**1.5 + 0.1 * (t / 4) ** 3) / t, 0.1, 20)
    np.testing.assert_allclose([best.decision["interval"], best.cost], expected, rtol=1e-7)


def test_an_own_belief_that_averages_only_arrays():
    class Arrays:
        def expect(self, function):
            return 0.5 * function(PowerLaw(2.0, 1.0)) + 0.5 * function(PowerLaw(2.0, 0.5))

    assert jr.PeriodicReplacement(1.0, 4.0).cost(Arrays(), interval=2.0) == pytest.approx(
        (4 + 2.5 * 4) / 2
    )


class Cubic(jr.Intensity):
    weight: float = jr.parameter()

    def cumulative(self, t):
        return self.weight * (t + t**3 / 50)


@pytest.fixture(scope="module")
def beliefs(pump):
    posterior = pump_prior().update(pump)
    return {
        "own intensity": Cubic(0.2),
        "conjugate": posterior,
        "Laplace, log-linear": jr.laplace(jr.LogLinear(), pump),
    }


@pytest.mark.parametrize("name", ["own intensity", "conjugate", "Laplace, log-linear"])
def test_the_papers_policies_under_other_beliefs(beliefs, name):
    """Each cost is its formula in the belief's own expectations.

    The warranty's time is integrated on Gauss-Legendre nodes.
    """
    belief, (nodes, weights) = beliefs[name], np.polynomial.legendre.leggauss(40)

    def parts(model):
        spent = model.cumulative(np.concatenate([[2.0, 6.0], nodes + 1]))
        alive = jnp.exp(-spent)
        return jnp.stack(
            [spent[0], spent[1], alive[0], alive[0] * (spent[1] - spent[0]), weights @ alive[2:]]
        )

    early, late, reach, repairs, time = np.asarray(belief.expect(parts))
    found = [
        jr.PeriodicPM(2.0, 1.0, 10.0, 1.5).cost(belief, interval=6.0, periods=2),
        jr.RepairDepth(2.0, 6.0, 3.0, 8.0, 2.0).cost(belief, depth=0.25),
        jr.PostWarranty(2.0, 0.3, 3.0, 0.1, 0.2).cost(belief, period=4.0),
    ]
    warranty = (0.1 * (1 - reach) + 3 * reach + 0.5 * repairs) / (time + 4 * reach)
    np.testing.assert_allclose(
        found, [(11 + 5 * late) / 12, 2.25 * (late - early) + 0.5, warranty], rtol=1e-6
    )


def test_periodic_replacement_under_the_conjugate_prior():
    """E[Λ(T)] = k (r / (r + ln y - ln T)) ** k."""
    r = 134 / 1.62
    expected = argmin(
        lambda t: (7.5 + 134 * (r / (r * 1340 ** (1 / 134) - np.log(t))) ** 134) / t, 1, 100
    )
    best = optimize(jr.PeriodicReplacement(1.0, 7.5), pump_prior())
    np.testing.assert_allclose([best.decision["interval"], best.cost], expected, rtol=1e-7)


def test_a_batch_of_fits_gives_a_batch_of_decisions():
    table = {"system": [1] * 4 + [2] * 4, "time": [5, 8, 9, 10, 3, 6, 7, 7.5]}
    fits = jr.fit_each(PowerLaw(), jr.Events.from_table(table))
    expected = fits.model.scale * (4 / (fits.model.shape - 1)) ** (1 / fits.model.shape)
    np.testing.assert_allclose(
        optimize(jr.PeriodicReplacement(1.0, 4.0), fits).decision["interval"], expected, rtol=1e-8
    )
