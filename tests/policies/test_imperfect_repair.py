"""Optima under imperfect repair, against closed forms and the renewal equation solved in NumPy."""

import numpy as np
import pytest
from scipy import special

import jaxrel as jr
from jaxrel import PeriodicReplacement, PowerLaw, Process, Status, optimize
from tests.policies.plain_simulation import Fleet, weibull_rate
from tests.policies.reference import argmin

AGES = np.linspace(0, 6, 3001)


def brown_proschan_failures(p):
    """Perfect repairs, the share p of all, are a renewal process with survival exp(-p Λ)."""
    ended, renewals = -np.expm1(-p * AGES**2.5), np.zeros_like(AGES)
    mass = np.diff(ended)
    for k in range(1, len(AGES)):
        middles = (renewals[1 : k + 1] + renewals[:k]) / 2
        renewals[k] = (ended[k] + mass[:k] @ middles[::-1]) / (1 - mass[0] / 2)
    return renewals / p


def brown_proschan(p):
    return Process(PowerLaw(2.5, 1.0), repair=jr.BrownProschan(p))


@pytest.mark.parametrize("p", [0.05, 0.3])
def test_brown_proschan_against_the_renewal_equation(p):
    rates = (1 + brown_proschan_failures(p)[1:]) / AGES[1:]
    best = optimize(PeriodicReplacement(1.0, 1.0), brown_proschan(p))
    assert best.decision["interval"] == pytest.approx(AGES[1:][rates.argmin()], abs=0.002)
    assert best.cost == pytest.approx(rates.min(), rel=1e-5)
    assert best.error < 1e-4


def test_repairs_that_renew_often_enough_make_replacement_pointless():
    """The long-run rate is 1 / p failures in each mean time between perfect repairs."""
    best = optimize(PeriodicReplacement(1.0, 10.0), brown_proschan(0.5))
    assert best.status == Status.NEVER
    assert best.cost == pytest.approx(2 / (special.gamma(1.4) * 0.5**-0.4), rel=1e-5)


@pytest.mark.parametrize("rho", [0.2, 0.6])
@pytest.mark.heavy
def test_the_estimator_for_a_finite_memory_is_within_one_percent_of_the_optimum(rho):
    """A memory of 70 is as good as infinite, but is priced by the estimator, not by quadrature."""
    policy = PeriodicReplacement(1.0, 0.8)
    exact, estimate = (
        optimize(policy, Process(PowerLaw(2.5, 1.0), repair=jr.AgeReduction(rho, m)))
        for m in (np.inf, 70)
    )
    np.testing.assert_allclose(estimate.decision["interval"], exact.decision["interval"], rtol=0.01)
    np.testing.assert_allclose(estimate.cost, exact.cost, rtol=0.005)
    assert 0 < estimate.error < 0.01


@pytest.mark.parametrize("replace", [2.0, 50.0])
@pytest.mark.heavy
def test_a_finite_memory_has_an_optimum_that_a_simulation_confirms(replace):
    """The simulated cost is no lower a fifth to either side."""
    best = optimize(
        PeriodicReplacement(1.0, replace),
        Process(PowerLaw(2.5, 1.0), repair=jr.AgeReduction(0.4, 2)),
    )
    ends = float(best.decision["interval"]) * np.array([0.8, 1.0, 1.2])
    fleet = Fleet(weibull_rate(2.5), rho=0.4, memory=2, size=20_000)
    rates = (
        replace + np.cumsum([fleet.run(gap).mean() for gap in np.diff(ends, prepend=0)])
    ) / ends
    assert rates.argmin() == 1 and best.cost == pytest.approx(rates[1], rel=0.01)


def test_repair_effort_against_a_grid():
    efforts = np.linspace(0.02, 1, 50)
    rates = np.array(
        [(1 + (1 + 2 * x**2) * brown_proschan_failures(0.8 * x)[1:]) / AGES[1:] for x in efforts]
    )
    best = optimize(
        jr.RepairEffort(1.0, 2.0, 1.0, "effort", exponent=2.0),
        brown_proschan(jr.LinearLink("effort", 0.8)),
    )
    assert best.ok and best.decision["effort"] == pytest.approx(
        efforts[rates.min(axis=1).argmin()], abs=0.02
    )
    assert best.cost <= rates.min() * (1 + 1e-5)


def test_repair_effort_when_it_is_best_never_to_replace():
    """The long-run cost goes as (1 + 2 x²) * x ** (1 / shape - 1), and is least at x² = 3 / 14."""
    model = brown_proschan(jr.LinearLink("effort", 0.8))
    best = optimize(jr.RepairEffort(1.0, 2.0, 3.0, "effort", exponent=2.0), model)
    assert best.status == Status.NEVER and best.decision["effort"] == pytest.approx(
        (3 / 14) ** 0.5, rel=1e-6
    )


@pytest.mark.parametrize("rho", [0.3, 1.0])
def test_service_in_the_steady_state(rho):
    """The virtual age settles between T (1 - rho) / rho and T / rho."""
    best = optimize(
        jr.PeriodicService(2.0, 1.0), Process(PowerLaw(2.5, 1.0), pm=jr.AgeReduction(rho))
    )
    expected = argmin(lambda t: (1 + 2 * (t / rho) ** 2.5 * (1 - (1 - rho) ** 2.5)) / t, 0.01, 5)
    np.testing.assert_allclose([best.decision["interval"], best.cost], expected, rtol=1e-7)


def test_how_often_to_service_the_off_road_engines(public):
    result = jr.fit(Process(PowerLaw(), pm=jr.AgeReduction()), public("offroad_engines"))
    shape, scale, rho = map(float, (result.model.shape, result.model.scale, result.model.pm.rho))
    expected = argmin(
        lambda t: (1 + 4 * (t / rho / scale) ** shape * (1 - (1 - rho) ** shape)) / t, 100, 1e5
    )
    best = optimize(jr.PeriodicService(4.0, 1.0), result)
    np.testing.assert_allclose([best.decision["interval"], best.cost], expected, rtol=1e-6)
