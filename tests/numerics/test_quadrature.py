"""The fixed rules against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxrel.numerics.quadrature import (
    gamma_rule,
    gauss_legendre,
    integrate,
    lattice,
    weighted_quantile,
)


def test_gauss_legendre_is_exact_for_polynomials():
    nodes, weights = gauss_legendre(8)
    np.testing.assert_allclose(
        weights @ nodes[:, None] ** np.arange(16), 1 / np.arange(1, 17), rtol=1e-13
    )


@pytest.mark.parametrize("shape", [0.5, 1.0, 2.5, 8.0])
def test_weibull_survival_integrates_to_the_incomplete_gamma_function(shape):
    wanted = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, 1.5**shape)
    assert integrate(lambda t: jnp.exp(-(t**shape)), 1.5) == pytest.approx(wanted, rel=1e-8)


def test_a_singular_end_point():
    # The rule starts about 4e-13 from each end, so it misses the root of that.
    assert integrate(lambda t: t**-0.5, 4.0) == pytest.approx(4.0, rel=1e-6)


def test_second_derivatives_pass_through_the_integrand_and_the_limit():
    hessian = jax.jit(jax.hessian(lambda x: integrate(lambda t: t ** x[0], x[1])))(
        np.array([2.0, 1.0])
    )
    np.testing.assert_allclose(
        hessian, [[2 / 27, 0], [0, 2]], atol=1e-9
    )  # of x1 ** (x0 + 1) / (x0 + 1)


@pytest.mark.parametrize("shape", [0.5, 2.1, 30.0, 1e4])
def test_gamma_rule_gives_the_moments_and_the_laplace_transform(shape):
    log_nodes, weights = map(np.asarray, jax.jit(gamma_rule)(shape))
    nodes = np.exp(log_nodes)
    found = [weights @ values for values in (nodes, nodes**2, np.exp(-nodes))]
    assert found == pytest.approx([1, 1 + 1 / shape, (1 + 1 / shape) ** -shape], rel=1e-5)


@pytest.mark.parametrize(("size", "dimensions"), [(64, 1), (610, 2), (2039, 4)])
def test_a_lattice_is_even_in_each_coordinate_and_beats_random_points(size, dimensions):
    points = lattice(size, dimensions)
    np.testing.assert_allclose(
        np.sort(points, axis=0).T, [(np.arange(size) + 0.5) / size] * dimensions
    )
    values = np.prod(6 * points * (1 - points), axis=1)
    assert abs(values.mean() - 1) < 0.1 * values.std() / np.sqrt(size)


def test_weighted_quantiles_of_each_column():
    x = np.random.default_rng(0).permutation(np.linspace(-7, 7, 2001))
    found = jax.jit(weighted_quantile)(
        np.stack([x, 3 - 2 * x], axis=1), special.softmax(-(x**2) / 2), np.array([0.025, 0.7])
    )
    np.testing.assert_allclose(found, stats.norm.ppf([[0.025], [0.7]], [0, 3], [1, 2]), atol=1e-4)
