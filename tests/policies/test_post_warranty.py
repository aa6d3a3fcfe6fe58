"""Jung and Han's replacement after a warranty.

Quoted values were recomputed from their formulas with SciPy.
"""

import numpy as np
import pytest

from jaxrel import Events, PostWarranty, PowerLaw, Status, optimize
from tests.policies.reference import argmin, assert_digits, grid_cumulative, grid_prior

# The failure ages of the paper's Table 2. Table 3 adds one to each of the last two cycles.
FREE = [
    [0.72126, 0.81027, 0.82646, 0.94030, 0.95923, 0.99640, 1.16608, 2.02939, 2.45501],
    [0.65234, 0.66810, 0.94490, 0.94637, 1.10077, 1.16993, 1.53093, 1.90703],
    [0.80873, 1.07749, 1.18030, 1.24215, 1.24850, 1.39663, 1.63564],
]
PRO_RATA = [FREE[0], [*FREE[1], 2.50951], [*FREE[2], 2.46256]]


def policy(length=0.5, cost_replace=3.0, kind="free", cost_repair=0.3, **options):
    return PostWarranty(length, cost_repair, cost_replace, 0.2, 0.2, kind=kind, **options)


def check(best, period, cost):
    assert_digits(best.decision["period"], period)
    assert_digits(best.cost, cost)


@pytest.mark.parametrize(
    ("length", "cost_replace", "free", "pro_rata"),
    [
        (0.5, 3, ("2.04185", "2.035462"), ("2.16955", "2.169072")),
        (0.5, 20, ("5.16904", "6.027061"), ("5.43612", "6.432020")),
        (0.3, 3, ("2.25147", "2.118617"), ("2.30055", "2.171188")),
        (0.3, 20, ("5.34390", "6.164020"), ("5.44728", "6.322989")),
        (0.7, 3, ("1.83474", "1.887593"), ("2.08686", "2.135190")),
        (0.7, 20, ("5.06325", "5.740828"), ("5.58695", "6.494082")),
    ],
)
def test_table_1(length, cost_replace, free, pro_rata):
    check(optimize(policy(length, cost_replace), grid_prior()), *free)
    check(optimize(policy(length, cost_replace, "pro_rata"), grid_prior()), *pro_rata)


@pytest.mark.parametrize(
    ("kind", "accumulate", "expected"),
    [
        (
            "free",
            False,
            [("1.78617", "2.386134"), ("1.62986", "2.461220"), ("1.43992", "2.544253")],
        ),
        ("free", True, [("1.78617", "2.386134"), ("1.79540", "2.457349"), ("1.70091", "2.519799")]),
        (
            "pro_rata",
            True,
            [("2.33449", "2.590118"), ("2.71384", "2.695282"), ("2.80239", "2.730841")],
        ),
    ],
)
def test_tables_2_and_3(kind, accumulate, expected):
    cycles, ends = (
        (FREE, [2.542, 2.286, 2.130]) if kind == "free" else (PRO_RATA, [2.670, 2.674, 2.602])
    )
    belief = grid_prior()
    for failures, end, values in zip(cycles, ends, expected, strict=True):
        belief = (belief if accumulate else grid_prior()).update(
            Events.from_times(failures, end=end)
        )
        check(optimize(policy(kind=kind), belief), *values)


def test_a_cost_that_rises_from_zero_gives_a_period_of_exactly_zero():
    """The paper's Theorem 1."""
    dear = policy(cost_repair=50.0)
    at_zero = float(dear.cost(grid_prior(), period=0.0))
    assert dear.cost(grid_prior(), period=1e-6) > at_zero
    best = optimize(dear, grid_prior())
    assert best.decision["period"] == 0 and best.ok and best.status == Status.AT_BOUND
    assert best.cost == pytest.approx(at_zero, rel=1e-12)


@pytest.mark.parametrize("kind", ["free", "pro_rata"])
def test_no_warranty_is_periodic_replacement(kind):
    best = optimize(policy(0.0, kind=kind), grid_prior())
    expected = argmin(lambda x: (3 + 0.5 * grid_cumulative(x)) / x, 0.1, 10)
    np.testing.assert_allclose([best.decision["period"], best.cost], expected, rtol=1e-7)


@pytest.mark.parametrize("renewing", [True, False])
def test_combined_terms_run_from_pro_rata_to_free(renewing):
    def cost(kind, length=0.8, **options):
        return float(
            policy(length, kind=kind, renewing=renewing, **options).cost(
                PowerLaw(1.8, 1.1), period=1.5
            )
        )

    assert cost("combined", free_length=0.0) == pytest.approx(cost("pro_rata"), rel=1e-12)
    assert cost("combined", free_length=0.8) == pytest.approx(cost("free"), rel=1e-12)
    assert cost("free") < cost("combined", free_length=0.4) < cost("pro_rata")
    assert cost("combined", 0.0, free_length=0.0) == pytest.approx(
        (3 + 0.5 * (1.5 / 1.1) ** 1.8) / 1.5, rel=1e-12
    )
