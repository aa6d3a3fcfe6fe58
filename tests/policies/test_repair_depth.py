"""Kim and Ahn's repair depth. Quoted values were recomputed from their formulas with SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import LogLinear, RepairDepth, Status, TierneyKadane, optimize
from tests.policies.reference import assert_digits, pump_prior

N1 = (
    134
    * np.diff((134 / 1.62 / (134 / 1.62 * 1340 ** (1 / 134) - np.log([12.3, 20.0]))) ** 134).item()
)


def policy(exponent, cost_failure=10_000.0, horizon=20.0):
    return RepairDepth(12.3, horizon, cost_failure, 75_000.0, exponent)


def test_the_pump_under_the_prior():
    best = optimize(policy(2.0), pump_prior())
    assert_digits(best.decision["depth"], "0.386010")
    assert_digits(best.cost, "46726.19")
    assert best.status == Status.CONVERGED


@pytest.mark.parametrize("exponent", [0.05, 0.5, 0.99, 1.0, 1.01, 1.2, 2.0, 5.0, 30.0])
@pytest.mark.parametrize("cost_failure", [0.0, 500.0, 10_000.0, 12_900.0, 13_000.0, 20_000.0, 1e6])
def test_every_exponent_has_its_closed_form(exponent, cost_failure):
    """The paper's Tables 1 and 2.

    With 10,000 and exponent 0.5, the first row of Table 2 as printed would say 1.
    """
    stake = cost_failure * N1 / 75_000
    depth = min(1.0, stake / exponent) ** (1 / (exponent - 1)) if exponent > 1 else float(stake > 1)
    best = optimize(policy(exponent, cost_failure), pump_prior())
    assert best.ok
    assert best.decision["depth"] == pytest.approx(depth, abs=1e-7 if 0 < depth < 1 else 0)
    assert best.cost == pytest.approx(75_000 * (stake * (1 - depth) + depth**exponent), rel=1e-8)


@pytest.mark.parametrize(("wrap", "failures"), [(lambda b: b, 6.625113), (TierneyKadane, 6.642391)])
def test_the_posterior_of_the_whole_watch(pump, wrap, failures):
    belief = wrap(pump_prior().update(pump))
    assert optimize(policy(2.0), belief).decision["depth"] == pytest.approx(failures / 15, abs=1e-7)
    for exponent in (0.5, 1.0):
        assert optimize(policy(exponent), belief).decision["depth"] == 0


def test_a_users_own_repair_cost_with_another_intensity():
    """The loss 100 N (1 - ρ) + 20 (exp(3ρ) - 1) is least where 60 exp(3ρ) = 100 N."""
    own = RepairDepth(2.0, 6.0, 100.0, repair_cost=lambda depth: 20 * jnp.expm1(3 * depth))
    failures = (np.exp(-1 + 0.2 * 6) - np.exp(-1 + 0.2 * 2)) / 0.2
    best = optimize(own, LogLinear(-1.0, 0.2))
    assert best.decision["depth"] == pytest.approx(np.log(100 * failures / 60) / 3, rel=1e-8)


def test_a_horizon_at_the_present_age_needs_no_repair():
    best = optimize(policy(2.0, horizon=12.3), pump_prior())
    assert best.ok and best.decision["depth"] == 0 and best.cost == 0


def test_an_infinite_expectation_is_named():
    """N is infinite once ln(horizon) passes r + ln y, which is 87.3 here."""
    with pytest.raises(ValueError, match="infinite"):
        optimize(policy(2.0, horizon=float(np.exp(90))), pump_prior())
