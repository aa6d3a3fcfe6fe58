"""The special functions against 60-digit decimals, on both sides of each switch to a series."""

import decimal
import math
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

from jaxrel.numerics import special

POINTS = np.array([-0.9, -0.0201, -0.0199, -1e-9, 1e-12, 1e-4, 0.0199, 0.0201, 1.0, 200.0])


@pytest.mark.parametrize(
    ("function", "exact", "at_zero"),
    [
        (special.exprel, lambda x: (x.exp() - 1) / x, (1, 1 / 2)),
        (special.logrel, lambda x: (1 + x).ln() / x, (1, -1 / 2)),
        (special.log1p_shortfall, lambda x: x - (1 + x).ln(), (0, 0)),
    ],
    ids=["exprel", "logrel", "log1p_shortfall"],
)
def test_values_and_slopes(function, exact, at_zero):
    with decimal.localcontext(prec=60):
        step = Decimal("1e-20")
        values = [float(exact(Decimal(x))) for x in POINTS]
        slopes = [
            float((exact(Decimal(x) + step) - exact(Decimal(x) - step)) / (2 * step))
            for x in POINTS
        ]
    found = jax.jit(jax.vmap(jax.value_and_grad(function)))(np.append(POINTS, 0.0))
    np.testing.assert_allclose(found[0], [*values, at_zero[0]], rtol=1e-13)
    np.testing.assert_allclose(found[1], [*slopes, at_zero[1]], rtol=1e-11)


@pytest.mark.parametrize("order", [2, 3])
def test_higher_derivatives_of_exprel(order):
    points, function = (
        np.array([-700.0, -3, -0.101, -0.099, 0, 1e-9, 0.099, 0.101, 2, 50]),
        special.exprel,
    )
    for _ in range(order):
        function = jax.grad(function)
    exact = [
        integrate.quad(lambda t, x=x: t**order * math.exp(x * t), 0, 1, epsabs=0, epsrel=1e-12)[0]
        for x in points
    ]
    np.testing.assert_allclose(jax.jit(jax.vmap(function))(points), exact, rtol=1e-10)


def test_log_rising_and_its_slope():
    counts, steps = (
        x.ravel() for x in np.meshgrid([0.0, 1, 2, 7, 500], [0, 1e-9, 1e-3, 0.0499, 0.0501, 1, 100])
    )
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(special.log_rising, 1)))(counts, steps)
    terms = [(np.arange(count), step) for count, step in zip(counts, steps, strict=True)]
    np.testing.assert_allclose(
        values, [np.log1p(j * step).sum() for j, step in terms], rtol=1e-11, atol=1e-12
    )
    np.testing.assert_allclose(
        slopes, [(j / (1 + j * step)).sum() for j, step in terms], rtol=1e-9, atol=1e-9
    )


def test_safe_log_has_no_nan_at_zero():
    values, slopes = jax.vmap(jax.value_and_grad(special.safe_log))(jnp.array([0.0, 2.0]))
    np.testing.assert_allclose([np.exp(values), slopes], [[0, 2], [0, 0.5]])


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_linear_recurrence_on_either_code_path(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    factors, terms = np.random.default_rng(0).uniform(size=(2, 13))
    wanted = [0.0]
    for factor, term in zip(factors, terms, strict=True):
        wanted.append(factor * wanted[-1] + term)
    np.testing.assert_allclose(
        jax.jit(lambda *x: special.linear_recurrence(*x))(factors, terms), wanted[:-1]
    )


def test_log_power_gap_does_not_overflow():
    start, stop = np.array([0.0, 2, 1e9, 3, 1]), np.array([3.0, 3, 2e9, 3, 2])
    found = jax.jit(special.log_power_gap)(start, stop, 100.0, np.arange(5) < 4)
    wanted = [
        math.log(int(b) ** 100 - int(a) ** 100) for a, b in zip(start[:3], stop[:3], strict=True)
    ]
    np.testing.assert_allclose(found, [*wanted, special.LOG_ZERO, special.LOG_ZERO], rtol=1e-13)
