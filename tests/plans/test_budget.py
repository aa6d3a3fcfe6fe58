import numpy as np
import pytest
from scipy import optimize, sparse

from jaxrel.plans.budget import Choices, Infeasible, allocate

ENTRIES = 800
PERIODS = 6


def fleet(seed):
    """Each unit acts in one period, or in none; the later or earlier, the dearer."""
    rng = np.random.default_rng(seed)
    entry = np.repeat(np.arange(ENTRIES), PERIODS + 1)
    target = np.tile(np.arange(PERIODS + 1), ENTRIES)
    cost = rng.uniform(0.5, 2, ENTRIES)[entry] * (target - rng.uniform(0, 3, ENTRIES)[entry]) ** 2
    return Choices(entry, cost, np.eye(PERIODS + 1)[target, :PERIODS])


@pytest.mark.parametrize("seed", range(2))
def test_pricing_the_periods_finds_the_optimum_of_the_whole_programme(seed):
    choices = fleet(seed)
    budget = np.full(PERIODS, 100.0)
    found = allocate(choices, np.ones(ENTRIES), budget)
    membership = sparse.csc_array(
        (np.ones(len(choices.entry)), (choices.entry, np.arange(len(choices.entry))))
    )
    whole = optimize.linprog(choices.cost, choices.spending.T, budget, membership, np.ones(ENTRIES))
    assert (found.units @ choices.spending <= budget).all()
    assert (membership @ found.units == 1).all()
    assert found.cost == pytest.approx(whole.fun, rel=1e-4)
    assert found.cost - found.gap <= whole.fun * (1 + 1e-9)


def test_a_large_fleet_that_cannot_be_paid_for_is_refused():
    choices = fleet(0)
    must_act = Choices(*(column[choices.spending.any(axis=1)] for column in choices))
    with pytest.raises(Infeasible):
        allocate(must_act, np.ones(ENTRIES), np.full(PERIODS, 100.0))
