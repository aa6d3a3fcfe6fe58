"""The root-finder against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxrel.numerics.roots import find_root, positive_root


def lambert(y):
    return find_root(lambda x: x * jnp.exp(x) - y, 0.0, 50.0, jnp.ones_like(y))


def test_roots_and_their_derivatives():
    y = np.array([1e-3, 1.0, 40.0, 1e12])
    w = special.lambertw(y).real
    root, slope = jax.jit(lambda y: jax.jvp(lambert, (y,), (jnp.ones(4),)))(y)
    np.testing.assert_allclose(root, w, rtol=1e-10)
    np.testing.assert_allclose(slope, w / (y * (1 + w)), rtol=1e-9)
    np.testing.assert_allclose(jax.jit(jax.grad(lambda y: lambert(y).sum()))(y), slope, rtol=1e-12)


def test_bisection_takes_over_where_newton_would_diverge():
    assert find_root(lambda x: jnp.arctan(x - 2), -1e3, 1e3, 500.0) == pytest.approx(2.0, abs=1e-9)


def test_with_no_crossing_the_nearer_end_is_returned():
    found = find_root(lambda x: x - jnp.array([-5.0, 5.0]), 0.0, 1.0, jnp.full(2, 0.5))
    np.testing.assert_allclose(found, [0, 1], atol=1e-8)


def test_positive_roots_of_any_size():
    roots = np.array([0.0, 1e-40, 1e-6, 1.0, 1e9, 1e40])
    np.testing.assert_allclose(
        positive_root(lambda x: x**2.5 + x, roots**2.5 + roots), roots, rtol=1e-10
    )


def test_a_target_that_is_never_reached_gives_infinity_and_spoils_no_gradient():
    def roots(total):
        return positive_root(lambda x: -total * jnp.expm1(-x), jnp.array([1.0, 3.0]))

    np.testing.assert_allclose(jax.jit(roots)(2.0), [np.log(2), np.inf])
    assert jax.jit(jax.grad(lambda total: roots(total)[0]))(2.0) == pytest.approx(
        -0.5
    )  # of -log(1 - 1 / total)
