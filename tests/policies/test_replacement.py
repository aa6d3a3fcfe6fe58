"""Periodic and age replacement on cases that have broken other tools.

Quoted values were computed with SciPy.
"""

import jax
import numpy as np
import optax
import pytest
from scipy import optimize as scipy_optimize
from scipy import special

import jaxrel as jr
from jaxrel import AgeReplacement, PeriodicReplacement, PowerLaw, Status, optimize
from tests.policies.reference import argmin, assert_digits, quad


@pytest.mark.parametrize(
    ("shape", "scale", "repair", "replace", "interval"),
    [
        (1.5, 100, 10, 1000, "3419.952"),
        (8, 100, 10, 1000, "139.4321"),
        (2.5, 1000, 5, 1, "446.6584"),
    ],
)
def test_periodic_replacement(shape, scale, repair, replace, interval):
    assert_digits(
        optimize(PeriodicReplacement(repair, replace), PowerLaw(shape, scale)).decision["interval"],
        interval,
    )


@pytest.mark.parametrize(("shape", "rate"), [(1.0, 0.1), (0.8, 0.0), (0.99, 0.0)])
def test_without_wear_out_never_replace(shape, rate):
    best = optimize(PeriodicReplacement(10, 1000), PowerLaw(shape, 100))
    assert best.ok and best.status == Status.NEVER and best.decision["interval"] == np.inf
    assert best.cost == pytest.approx(rate, abs=1e-12)
    assert PeriodicReplacement(10, 1000).cost(
        PowerLaw(shape, 100), interval=np.inf
    ) == pytest.approx(rate, abs=1e-12)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e9])
def test_the_power_laws_closed_form_over_extreme_inputs(scale):
    for shape in (1.0001, 1.01, 2.0, 8.0, 60.0):
        for ratio in (1e-8, 1e-2, 1.0, 1e3, 1e9):
            best = optimize(PeriodicReplacement(1.0, ratio), PowerLaw(shape, scale))
            interval = scale * (ratio / (shape - 1)) ** (1 / shape)
            expected = [interval, ratio * shape / (shape - 1) / interval, ratio / (shape - 1)]
            np.testing.assert_allclose(
                [best.decision["interval"], best.cost, best.failures], expected, rtol=1e-8
            )


def test_free_repairs_and_free_replacements():
    never, always = (
        optimize(PeriodicReplacement(*costs), PowerLaw(2.0, 1.0))
        for costs in [(0.0, 1.0), (1.0, 0.0)]
    )
    assert never.decision["interval"] == np.inf and never.cost == pytest.approx(0, abs=1e-12)
    assert always.decision["interval"] == 0 and always.cost == pytest.approx(0, abs=1e-12)


def test_the_range_within_one_percent():
    """The cost is 2 (u + 1 / u) at u times the best interval, 2."""
    best = optimize(PeriodicReplacement(1.0, 4.0), PowerLaw(2.0, 1.0))
    np.testing.assert_allclose(
        best.near_optimal["interval"], 2 * np.sort(np.roots([1, -2.02, 1])), rtol=1e-4
    )


def test_any_optax_optimiser_gives_the_same_answer():
    best = optimize(PeriodicReplacement(1.0, 4.0), PowerLaw(2.0, 1.0), optimizer=optax.adam(0.05))
    assert best.decision["interval"] == pytest.approx(2.0, rel=1e-9)


@pytest.mark.parametrize("rate", [1e-9, 0.05, 2.0])
def test_discounted_periodic_replacement(rate):
    """At the optimum, ∫ exp(-r t) (λ(T) - λ(t)) dt is the ratio of the costs."""

    def gain(end):
        return quad(lambda t: np.exp(-rate * t) * 2.5 * (end**1.5 - t**1.5), 0, end) - 4

    best = optimize(PeriodicReplacement(1.0, 4.0, rate), PowerLaw(2.5, 1.0))
    assert best.decision["interval"] == pytest.approx(
        scipy_optimize.brentq(gain, 0.1, 20), rel=1e-7
    )


@pytest.mark.parametrize(
    ("scale", "age", "cost"), [(1000.0, "493.0470", "0.003462043"), (1.0, "0.4930470", "3.462043")]
)
def test_age_replacement(scale, age, cost):
    best = optimize(AgeReplacement(5, 1), PowerLaw(2.5, scale))
    assert_digits(best.decision["age"], age)
    assert_digits(best.cost, cost)


@pytest.mark.parametrize(("shape", "failure"), [(1.0, 5.0), (0.5, 5.0), (2.5, 1.0), (2.5, 0.5)])
def test_running_to_failure_costs_a_failure_each_mean_life(shape, failure):
    best = optimize(AgeReplacement(failure, 1.0), PowerLaw(shape, 10.0))
    assert best.status == Status.NEVER and best.decision["age"] == np.inf
    assert best.cost == pytest.approx(failure / (10 * special.gamma(1 + 1 / shape)), rel=1e-8)


def test_ten_thousand_age_replacements_in_one_call():
    """Bisection solves λ(T) ∫ R - F(T) = cost_replace / (cost_failure - cost_replace) for T."""
    failure, low, high = np.linspace(2, 50, 10_000), np.zeros(10_000), np.full(10_000, 5.0)
    for _ in range(50):
        t = (low + high) / 2
        late = 2.5 * t**1.5 * special.gamma(1.4) * special.gammainc(0.4, t**2.5) + np.expm1(
            -(t**2.5)
        ) > 1 / (failure - 1)
        low, high = np.where(late, low, t), np.where(late, t, high)
    ages = np.asarray(optimize(AgeReplacement(failure, 1.0), PowerLaw(2.5, 1000.0)).decision["age"])
    np.testing.assert_allclose(ages, 1000 * t, rtol=1e-8)
    alone = [
        optimize(AgeReplacement(c, 1.0), PowerLaw(2.5, 1000.0)).decision["age"]
        for c in failure[::500].tolist()
    ]
    np.testing.assert_allclose(ages[::500], alone, rtol=1e-9)


def test_each_scenario_of_a_batch_has_its_own_status():
    with pytest.warns(jr.JaxrelWarning, match="1 of 4"):
        best = optimize(
            PeriodicReplacement([1.0, np.nan, 1.0, 4.0], 4.0),
            PowerLaw(np.array([2.0, 2.0, 0.8, 2.0]), 1.0),
        )
    assert best.status.tolist() == [
        Status.CONVERGED,
        Status.INVALID,
        Status.NEVER,
        Status.CONVERGED,
    ]
    np.testing.assert_allclose(best.decision["interval"], [2, np.nan, np.inf, 1], rtol=1e-9)


def test_bad_scenarios_leave_the_gradients_of_the_others_alone():
    """For shape 2, T = scale * sqrt(replace / repair). Scale and replacement cost are shared."""

    def total(repairs, replace, scale):
        def one(repair, shape):
            return optimize(PeriodicReplacement(repair, replace), PowerLaw(shape, scale)).decision[
                "interval"
            ]

        intervals = jax.vmap(one)(repairs, np.array([2.0, 2.0, 0.8, 2.0, 2.0, np.nan]))
        return intervals[0] + intervals[3]

    own, *shared = jax.jit(jax.grad(total, (0, 1, 2)))(
        np.array([1.0, np.nan, 1.0, 4.0, -1.0, 1.0]), 4.0, 1.0
    )
    np.testing.assert_allclose(own, [-1, 0, 0, -1 / 8, 0, 0], rtol=1e-8)
    np.testing.assert_allclose(shared, [3 / 8, 3], rtol=1e-8)


def test_a_sweep_of_optima():
    repair, replace = np.array([1.0, 2.0, 3.0]), np.array([4.0, 9.0])
    grid = jr.sweep(
        lambda a, b: optimize(PeriodicReplacement(a, b), PowerLaw(2.0, 1.0)), a=repair, b=replace
    )
    np.testing.assert_allclose(grid.values.cost, 2 * np.sqrt(np.outer(repair, replace)), rtol=1e-10)
    assert len(grid.to_frame()) == 6


def test_a_bathtub_intensity():
    model = jr.MusaOkumoto(2.0, 0.1) + jr.LogLinear(-3.0, 0.3)
    best = optimize(PeriodicReplacement(1.0, 4.0), model)
    expected = argmin(
        lambda t: (4 + 2 * np.log1p(10 * t) + np.exp(-3) * np.expm1(0.3 * t) / 0.3) / t, 1, 40
    )
    np.testing.assert_allclose([best.decision["interval"], best.cost], expected, rtol=1e-7)


@pytest.mark.parametrize("replace", [0.5, 5.0, 12.0])
def test_an_intensity_that_levels_off(replace):
    """Erlang2 at rate 1 has its optimum where ln(1 + T) - T / (1 + T) is the ratio of the costs."""
    expected = scipy_optimize.brentq(lambda t: np.log1p(t) - t / (1 + t) - replace, 0.1, 1e7)
    best = optimize(PeriodicReplacement(1.0, replace), jr.Erlang2(1.0))
    assert best.decision["interval"] == pytest.approx(expected, rel=1e-6)


def test_a_local_minimum_does_not_hide_never():
    """A delayed S's failures rise at first, but their total is finite, so the rate falls to 0."""
    best = optimize(PeriodicReplacement(1.0, 0.5), jr.DelayedS(100.0, 0.1))
    assert best.decision["interval"] == np.inf and best.cost == pytest.approx(0, abs=1e-12)


def test_age_replacement_under_a_wide_posterior(shared):
    belief = jr.laplace(jr.PowerLaw(), jr.read_events(shared / "inputs/advice/six-of-twenty.csv"))
    best = jr.optimize(jr.AgeReplacement(10.0, 1.0), belief)
    assert (best.decision["age"], best.cost) == pytest.approx((410, 0.00472), rel=0.02)


def test_a_life_with_no_finite_mean_costs_nothing_in_the_long_run():
    """Survival falls as age ** -0.92, so the time lived grows without limit."""
    model = jr.Process(jr.PowerLaw(0.94, 1.0), frailty=jr.GammaFrailty(1.02))
    best = jr.optimize(jr.AgeReplacement(100.0, 1.0), model)
    assert (best.decision["age"], best.cost) == (np.inf, 0.0)


def test_the_closed_form_of_a_power_law_agrees_with_the_search_and_leaves_it_the_edges():
    """A bound that holds nothing back forces the search."""
    shapes = np.array([1.02, 1.3, 2.5, 12.0, 1.0, 0.7, 2.0, 2.0, np.nan])
    repairs = np.array([3.0, 1.0, 0.2, 50.0, 1.0, 1.0, 0.0, 1.0, 1.0])
    replacements = np.array([5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 0.0, 5.0])
    problem = (jr.PeriodicReplacement(repairs, replacements), jr.PowerLaw(shapes, 40.0))
    with pytest.warns(jr.JaxrelWarning, match="1 of 9"):
        exact = jr.optimize(*problem)
    with pytest.warns(jr.JaxrelWarning, match="1 of 9"):
        searched = jr.optimize(*problem, bounds={"interval": (0.0, None)})
    for ours, theirs in zip(jax.tree.leaves(exact), jax.tree.leaves(searched), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_a_grid_that_the_formula_settles_alone_is_what_it_is_beside_a_search():
    shapes = np.array([[1.3], [2.5], [12.0]])
    alone = optimize(PeriodicReplacement(np.array([3.0, 0.2]), 5.0), PowerLaw(shapes, 40.0))
    beside = optimize(PeriodicReplacement(np.array([3.0, 0.2, 0.0]), 5.0), PowerLaw(shapes, 40.0))
    assert (beside.status[:, 2] == Status.NEVER).all()
    assert jax.tree.structure(alone) == jax.tree.structure(beside)
    for ours, theirs in zip(jax.tree.leaves(alone), jax.tree.leaves(beside), strict=True):
        np.testing.assert_allclose(ours, theirs[:, :2], rtol=1e-12, strict=True)


def test_the_closed_form_has_true_gradients_beside_a_scenario_that_is_never_replaced():
    def figures(inputs):
        policy = jr.PeriodicReplacement(inputs[0] * np.array([1.0, 0.0]), inputs[1])
        best = jr.optimize(policy, jr.PowerLaw(inputs[2], inputs[3]))
        numbers = [best.decision["interval"], best.cost, *best.near_optimal["interval"]]
        return sum(number[0] for number in numbers)

    point = np.array([2.0, 5.0, 1.8, 3.0])
    steps = 1e-6 * np.eye(4)
    differences = [(figures(point + step) - figures(point - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(jax.grad(figures)(point), differences, rtol=1e-6)
