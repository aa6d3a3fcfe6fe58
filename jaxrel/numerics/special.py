"""Functions whose plain formulas lose their digits, or their derivatives, near zero."""

import functools
import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from jaxrel.base.arrays import Real

_SMALL = 0.02
# Stands in for log(0): exp of it is 0, yet sums and products of it stay free of NaN.
LOG_ZERO = -1e30


def _series(x: Array, coefficients: list[float]) -> Array:
    total = jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def exprel(x: Real) -> Array:
    """(exp(x) - 1) / x."""
    return _exp_moment(0, jnp.asarray(x, float))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _exp_moment(order: int, x: Array) -> Array:
    """The integral of t ** order * exp(x t) over [0, 1]. Its derivative is that of the next order."""
    # The series reaches far enough for a plain `exp`, which vectorises where `expm1` does not.
    small = jnp.abs(x) < 0.1
    series = _series(jnp.where(small, x, 0.0), [1 / math.factorial(k) / (k + order + 1) for k in range(10)])
    by_parts = jnp.exp(x) - (order * _exp_moment(order - 1, x) if order else 1.0)
    return jnp.where(small, series, by_parts) / jnp.where(small, 1.0, x)


@_exp_moment.defjvp
def _exp_moment_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _exp_moment(order, *primals), _exp_moment(order + 1, *primals) * tangents[0]


def logrel(x: Real) -> Array:
    """log(1 + x) / x."""
    small = jnp.abs(x) < _SMALL
    safe = jnp.where(small, 1.0, x)
    series = _series(jnp.where(small, -x, 0.0), [1 / (k + 1) for k in range(9)])
    return jnp.where(small, series, jnp.log1p(safe) / safe)


def log1p_shortfall(x: Real) -> Array:
    """x - log(1 + x)."""
    small = jnp.abs(x) < _SMALL
    near = jnp.where(small, x, 0.0)
    return jnp.where(small, near**2 * _series(-near, [1 / (k + 2) for k in range(9)]), x - jnp.log1p(x))


def safe_log(x: Real) -> Array:
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1.0)), LOG_ZERO)


def log_rising(count: Real, step: Real) -> Array:
    """The sum of log(1 + j * step) over j below `count`, by Stirling's series where log-gamma would cancel."""

    def remainder(x: Array) -> Array:
        return x * _series(x * x, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680])

    small = step < 0.05
    near, far = jnp.where(small, step, 0.0), jnp.where(small, 1.0, step)
    grown = count * near
    stirling = count * (logrel(grown) - 1) + (count - 0.5) * jnp.log1p(grown)
    stirling += remainder(near / (1 + grown)) - remainder(near)
    return jnp.where(small, stirling, gammaln(count + 1 / far) - gammaln(1 / far) + count * jnp.log(far))


def linear_recurrence(factor: Array, term: Array) -> Array:
    """The value before each step of x = factor * x + term, from x = 0."""
    if jax.default_backend() == "cpu":
        # XLA turns a loop with so small a body into one machine-code kernel.
        return jax.lax.scan(lambda x, step: (step[0] * x + step[1], x), jnp.zeros(()), (factor, term))[1]
    _, after = jax.lax.associative_scan(lambda a, b: (a[0] * b[0], b[0] * a[1] + b[1]), (factor, term))
    return jnp.concatenate([jnp.zeros(1), after[:-1]])


def log_power_gap(start: Real, stop: Real, power: Real, active: Real) -> Array:
    """log(stop ** power - start ** power), with no overflow; `LOG_ZERO` where the stretch is empty or not active."""
    active = active & (stop > start)
    stop = jnp.where(active, stop, 1.0)
    late = active & (start > 0)
    shortfall = jnp.log(-jnp.expm1(power * jnp.log(jnp.where(late, start / stop, 0.5))))
    return jnp.where(active, power * jnp.log(stop) + jnp.where(late, shortfall, 0.0), LOG_ZERO)
