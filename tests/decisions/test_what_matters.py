"""Elasticities and the value of information, against closed forms and brute force."""

import numpy as np
import pytest
from numpyro.distributions import Uniform
from scipy import optimize as scipy_optimize
from scipy import special, stats

import jaxrel as jr
from tests.policies.reference import (
    argmin,
    finite_differences,
    grid_cells,
    grid_cumulative,
    grid_prior,
)

POLICY = jr.PeriodicReplacement(1.0, 4.0)
SHAPES, MASSES = grid_cells()


def test_the_elasticities_of_the_power_law():
    def logs(x):
        repair, replace, shape, scale = x
        interval = scale * (replace / repair / (shape - 1)) ** (1 / shape)
        return np.log([interval, replace * shape / (shape - 1) / interval])

    point, names = (
        np.array([1.0, 4.0, 2.5, 30.0]),
        ["cost_repair", "cost_replace", "shape", "scale"],
    )
    found = jr.sensitivity(POLICY, jr.PowerLaw(2.5, 30.0))
    assert set(found.cost) == set(names)
    table = [[row[name] for name in names] for row in (found.decision["interval"], found.cost)]
    np.testing.assert_allclose(table, finite_differences(logs, point) * point, rtol=1e-7)


def test_the_elasticities_of_never():
    found = jr.sensitivity(POLICY, jr.PowerLaw(1.0, 30.0))
    assert found.ok and not any(found.decision["interval"].values())
    np.testing.assert_allclose(
        [found.cost[k] for k in ("cost_repair", "cost_replace", "scale")], [1, 0, -1], atol=1e-9
    )


def test_the_elasticities_of_periodic_pm_under_a_prior():
    """Five periods stay best nearby. Scaling a parameter scales it in every model of the belief."""

    def logs(x):
        repair, pm, replace, low, high, coefficient, shape = x
        weights, shapes = (
            repair * 0.7 * coefficient * np.sum(((low + high) / 2) ** np.arange(5)) * MASSES,
            shape * SHAPES,
        )
        t = scipy_optimize.brentq(
            lambda t: weights @ ((shapes - 1) * t**shapes) - replace - 4 * pm, 0.1, 9, xtol=1e-15
        )
        return np.log([t, (replace + 4 * pm + weights @ t**shapes) / (5 * t)])

    point = np.array([2.0, 1.0, 10.0, 1.1, 1.4, 1.0, 1.0])
    names = [
        "cost_repair",
        "cost_pm",
        "cost_replace",
        "quality.low",
        "quality.high",
        "coefficient",
        "shape",
    ]
    found = jr.sensitivity(jr.PeriodicPM(2.0, 1.0, 10.0, Uniform(1.1, 1.4)), grid_prior())
    table = [[row[name] for name in names] for row in (found.decision["interval"], found.cost)]
    np.testing.assert_allclose(table, finite_differences(logs, point) * point, rtol=1e-6)
    assert not any(found.decision["periods"].values())
    assert sorted(found.to_frame()["input"]) == sorted(names)


def test_a_binding_limit_takes_the_costs_out_of_the_decision():
    found = jr.sensitivity(POLICY, jr.PowerLaw(2.0, 1.0), max_intensity=2.0).decision["interval"]
    np.testing.assert_allclose([found["cost_repair"], found["scale"]], [0, 2], atol=1e-6)


def test_the_value_of_information_under_a_prior():
    """Knowing α and β, T = (4 / (α (β - 1))) ** (1 / β), at a cost proportional to α ** (1 / β)."""
    moment = special.poch(2.1, 1 / SHAPES) / 3 ** (1 / SHAPES)
    informed = MASSES @ (4 * SHAPES / (SHAPES - 1) * ((SHAPES - 1) / 4) ** (1 / SHAPES) * moment)
    blind = argmin(lambda t: (4 + grid_cumulative(t)) / t, 0.1, 20)[1]

    def below(t):
        return MASSES @ stats.gamma(2.1, scale=1 / 3).sf(4 / (SHAPES - 1) / t**SHAPES)

    found = jr.value_of_information(POLICY, grid_prior())
    np.testing.assert_allclose(
        [found.value, found.share], [blind - informed, 1 - informed / blind], rtol=0.02
    )
    spread = [scipy_optimize.brentq(lambda t, p=p: below(t) - p, 0.1, 1e3) for p in (0.05, 0.95)]
    np.testing.assert_allclose(found.spread["interval"], spread, rtol=0.03)
    assert found.ok and found.chance_never == 0


def test_the_chance_that_one_would_never_replace():
    """Five of the twenty cells of [0.5, 2.5] lie below a shape of 1."""
    found = jr.value_of_information(POLICY, grid_prior(low=0.5, high=2.5))
    assert found.chance_never == pytest.approx(stats.beta(2, 2).cdf(0.25), abs=0.01)
    assert found.spread["interval"][1] == np.inf


def test_information_is_worthless_to_one_who_is_certain():
    found = jr.value_of_information(POLICY, jr.PowerLaw(2.0, 1.0))
    np.testing.assert_allclose([found.value, *found.spread["interval"]], [0, 2, 2], atol=1e-9)
