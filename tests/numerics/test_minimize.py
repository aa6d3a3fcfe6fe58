"""The minimiser against SciPy, and its implicit derivatives against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

from jaxrel.compute.status import Status
from jaxrel.numerics.implicit import implicit
from jaxrel.numerics.linear import eigen
from jaxrel.numerics.minimize import Solver, minimize

WIDE = np.full(2, 50.0)


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@jax.jit
def solve_rosenbrock(start, lower, upper):
    return minimize(rosenbrock, start, lower, upper)


@pytest.mark.parametrize(
    ("start", "lower", "upper"),
    [
        ([-1.2, 1], [-50, -50], [50, 50]),
        ([30, -40], [-50, -50], [50, 50]),
        ([-1.2, 1], [-2, -2], [0.5, 2]),
        ([1, 3], [0, 1.5], [2, 4]),
        ([9, 9], [-1, -1], [0.5, 0.1]),
        ([0, 0], [0.3, -2], [0.3, 2]),
        ([0.1] * 4, [-5] * 4, [5] * 4),
        ([0.1] * 4, [-5] * 4, [5, 0.6, 5, 5]),
    ],
    ids=["free", "far", "upper", "lower", "start outside", "held", "four", "four, bounded"],
)
def test_rosenbrock_in_a_box(start, lower, upper):
    found = solve_rosenbrock(*np.array([start, lower, upper], float))
    options = {"ftol": 0, "gtol": 1e-12}
    bounds = optimize.Bounds(lower, upper)
    wanted = optimize.minimize(
        optimize.rosen, start, jac=optimize.rosen_der, bounds=bounds, options=options
    )
    assert found.status == Status.CONVERGED
    np.testing.assert_allclose(found.point, wanted.x, atol=1e-7)
    np.testing.assert_allclose(found.hessian, optimize.rosen_hess(wanted.x), atol=1e-3)


@pytest.mark.parametrize(
    "optimizer", [optax.adam(0.1), optax.lbfgs(), optax.sgd(10.0)], ids=["adam", "lbfgs", "wild"]
)
def test_any_optax_optimiser_ends_at_the_minimum(optimizer):
    found = jax.jit(lambda x: minimize(rosenbrock, x, -WIDE, WIDE, solver=Solver(optimizer)))(
        np.array([-1.2, 1.0])
    )
    assert found.status == Status.CONVERGED
    np.testing.assert_allclose(found.point, 1.0, atol=1e-8)


def test_the_optax_optimiser_really_descends():
    def after(optimizer):
        return jax.jit(
            lambda x: (
                minimize(
                    lambda x: jnp.cosh(x - 7).sum(), x, -WIDE, WIDE, solver=Solver(optimizer)
                ).steps
            )
        )

    assert after(optax.adam(0.5))(np.zeros(2)) < after(None)(np.zeros(2))


def test_a_saddle_point_is_not_a_minimum():
    found = jax.jit(lambda x: minimize(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, x, -WIDE, WIDE))(
        np.array([1.0, 0])
    )
    assert found.value == pytest.approx(0, abs=1e-12)


def test_each_lane_gets_its_own_status_and_nan_is_stepped_around():
    def solve(a):
        return minimize(lambda x: x[0] - a * jnp.log(x[0]), jnp.array([20.0]), -WIDE[:1], WIDE[:1])

    found = jax.jit(jax.vmap(solve))(np.array([0.01, np.nan, 3.0]))
    assert found.status.tolist() == [Status.CONVERGED, Status.INVALID, Status.CONVERGED]
    np.testing.assert_allclose(found.point[::2, 0], [0.01, 3.0], rtol=1e-9)


def test_running_out_of_steps_is_reported():
    found = jax.jit(lambda x: minimize(rosenbrock, x, -WIDE, WIDE, max_steps=3))(
        np.array([-1.2, 1.0])
    )
    assert found.status == Status.NOT_CONVERGED
    assert found.value == pytest.approx(optimize.rosen(np.asarray(found.point)))


@pytest.mark.parametrize(
    "entries", [(2, 1, 3), (3, 1, 2), (1, 0, 1), (0, 2, 0), (1e12, 1, 1e-6), (-1, 5, 4)]
)
def test_small_eigenproblems(entries):
    matrix = np.array([entries[:2], entries[1:]], float)
    values, vectors = map(np.asarray, jax.jit(eigen)(matrix))
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), rtol=1e-12)
    np.testing.assert_allclose(vectors * values @ vectors.T, matrix, rtol=1e-12, atol=1e-14)


def argmin(a, ceiling):
    """The minimum is (x, a * x), where x is the lesser of log(a) and the ceiling."""

    def objective(x):
        return jnp.exp(x[0]) - a * x[0] + (x[1] - a * x[0]) ** 2

    upper = jnp.array([ceiling, 50.0])
    point = minimize(objective, jnp.zeros(2), -WIDE, upper).point
    return implicit(objective, point, point < upper)


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
def test_implicit_derivatives_inside_and_on_a_bound(derivative):
    slopes = jax.jit(derivative(argmin))
    np.testing.assert_allclose(slopes(3.0, 50.0), [1 / 3, np.log(3) + 1], rtol=1e-9)
    np.testing.assert_allclose(slopes(3.0, 0.5), [0, 0.5], rtol=1e-9)


def test_implicit_second_derivatives():
    np.testing.assert_allclose(jax.jit(jax.hessian(argmin))(3.0, 50.0), [-1 / 9, 1 / 3], rtol=1e-9)
