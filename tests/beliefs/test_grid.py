"""The gamma-beta grid, against its update formula written in NumPy."""

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxrel import Events
from tests.policies.reference import grid_cells, grid_prior, log

SHAPES, MASSES = grid_cells()


def assert_posterior(belief, ages, exposure):
    a, rates = 2.1 + len(ages), 3 + exposure
    of_failures = len(ages) * np.log(SHAPES) + (SHAPES - 1) * np.log(ages).sum()
    logs = np.log(MASSES) + of_failures - a * np.log(rates)
    assert belief.gamma_shape == pytest.approx(a)
    np.testing.assert_allclose(belief.gamma_rates, rates, rtol=1e-11)
    np.testing.assert_allclose(belief.weights, special.softmax(logs), rtol=1e-8, atol=1e-250)


@pytest.mark.parametrize(
    ("c", "d"), [(2.0, 2.0), (1.0, 1.0), (0.5, 0.3), (40.0, 3.0), (200.0, 200.0)]
)
def test_each_cell_has_its_beta_mass(c, d):
    np.testing.assert_allclose(grid_prior(c=c, d=d).shapes, SHAPES, rtol=1e-14)
    np.testing.assert_allclose(grid_prior(c=c, d=d).weights, grid_cells(c, d)[1], atol=1e-10)


def test_late_entry_and_gaps():
    events = log(start=[0.5, 2.0], end=[1.5, 3.0], failure=[0.7, 1.2, 2.9])
    assert_posterior(
        grid_prior().update(events),
        [0.7, 1.2, 2.9],
        1.5**SHAPES - 0.5**SHAPES + 3**SHAPES - 2**SHAPES,
    )


def test_a_cycle_without_failures():
    assert_posterior(grid_prior().update(Events.from_times([], end=2.0)), [], 2**SHAPES)


def test_the_pm_factor_starts_afresh_with_each_unit():
    table = {
        "system": ["a"] * 6 + ["b"] * 3,
        "time": [1.0, 1.5, 3.0, 3.25, 4.0, 6.0, 0.4, 2.0, 2.5],
        "event": ["pm", "failure", "pm", "failure", "replace", "end", "failure", "pm", "end"],
    }
    exposure = 1 + 1.3 * 2**SHAPES + 1.3**2 + 2**SHAPES + 2**SHAPES + 1.3 * 0.5**SHAPES
    assert_posterior(
        grid_prior().update(Events.from_table(table), pm_factor=1.3), [0.5, 0.25, 0.4], exposure
    )


def test_grouped_counts():
    table = {"start": [0.0, 1.0, 2.0], "stop": [1.0, 2.0, 4.0], "count": [1, 0, 7]}
    logs = np.log(MASSES) + 7 * np.log(4**SHAPES - 2**SHAPES) - 10.1 * np.log(3 + 4**SHAPES)
    np.testing.assert_allclose(
        grid_prior().update(Events.from_table(table)).weights, special.softmax(logs), rtol=1e-9
    )


@pytest.mark.parametrize("size", [12, 10_000])
def test_two_updates_equal_one(size):
    ages = np.sort(100 * np.random.default_rng(0).random(size) ** (1 / 1.9))
    early = Events.from_times(ages[ages <= 70], end=70.0)
    late = Events.from_times(ages[ages > 70], 70.0, 100.0)
    assert_posterior(grid_prior().update(early).update(late), ages, 100**SHAPES)
    assert_posterior(grid_prior().update(Events.from_times(ages, end=100.0)), ages, 100**SHAPES)


def test_the_expectation_of_any_function():
    """By the Laplace transform, E[R] = (b / (b + w ** β)) ** a; E[α R] = E[R] a / (b + w ** β)."""
    found = grid_prior().expect(
        lambda m: jax.numpy.exp(-m.cumulative(1.7)) * jax.numpy.array([1.0, m.coefficient])
    )
    survival = (3 / (3 + 1.7**SHAPES)) ** 2.1
    np.testing.assert_allclose(
        found, [MASSES @ survival, MASSES @ (survival * 2.1 / (3 + 1.7**SHAPES))], rtol=1e-7
    )


def test_intervals_and_draws():
    def chance(x):
        return stats.gamma(2.1).cdf(np.multiply.outer(x, 3 / 2**SHAPES)) @ MASSES

    limits = [optimize.brentq(lambda x, p=p: chance(x) - p, 0, 100) for p in (0.05, 0.95)]
    np.testing.assert_allclose(
        grid_prior().interval(lambda m: m.cumulative(2.0), 0.9), limits, rtol=5e-3
    )
    draws = grid_prior().draws(jax.random.key(0), 5000)
    failures = np.asarray(draws.coefficient) * 2 ** np.asarray(draws.shape)
    assert stats.kstest(failures, chance).pvalue > 1e-3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"a": 0.0}, "improper.*`a`"),
        ({"b": -1.0}, "improper.*`b`"),
        ({"c": np.nan}, "improper.*`c`"),
        ({"d": np.inf}, "improper.*`d`"),
        ({"low": -1.0}, "`low`"),
        ({"high": 1.0}, "`high`"),
        ({"points": 0}, "`points`"),
        ({"points": 2.5}, "`points`"),
    ],
)
def test_a_bad_prior_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        grid_prior(**change)


def test_a_bad_update_is_named():
    with pytest.raises(ValueError, match="`pm_factor`"):
        grid_prior().update(Events.from_times([1.0]), pm_factor=0.5)
    with pytest.raises(ValueError, match="`events`"):
        grid_prior().update([1.0, 2.0])
