"""Functions whose plain formulas lose their digits, or their derivatives, near zero."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import host_drives, xp
from jaxrel.compute.strategy import strategy_for
from jaxrel.compute.trees import AnyArray, frozen
from jaxrel.numerics.quadrature import gauss_legendre

_SMALL = 0.02  # below this, a series takes the place of log1p
# Stands in for log(0): exp of it is 0, yet sums and products of it stay free of NaN.
LOG_ZERO = -1e30


def _series(x: Array, coefficients: list[float]) -> Array:
    total = xp.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def exprel(x: Real) -> Array:
    """(exp(x) - 1) / x."""
    if host_drives():
        return xp.where(x == 0, 1.0, xp.expm1(x) / x)
    return _exp_moment(0, jnp.asarray(x, float))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _exp_moment(order: int, x: Array) -> Array:
    """The integral of t ** order * exp(x t) over [0, 1]. Its derivative is the next order's."""
    # The series reaches far enough for a plain `exp`, which vectorises where `expm1` does not.
    small = jnp.abs(x) < 0.1
    coefficients = [1 / math.factorial(k) / (k + order + 1) for k in range(10)]
    series = _series(jnp.where(small, x, 0.0), coefficients)
    by_parts = jnp.exp(x) - (order * _exp_moment(order - 1, x) if order else 1.0)
    return jnp.where(small, series, by_parts) / jnp.where(small, 1.0, x)


@_exp_moment.defjvp
def _exp_moment_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return _exp_moment(order, *primals), _exp_moment(order + 1, *primals) * tangents[0]


def logrel(x: Real) -> Array:
    """log(1 + x) / x."""
    small = xp.abs(x) < _SMALL
    safe = xp.where(small, 1.0, x)
    series = _series(xp.where(small, -x, 0.0), [1 / (k + 1) for k in range(9)])
    return xp.where(small, series, xp.log1p(safe) / safe)


def log1p_shortfall(x: Real) -> Array:
    """x - log(1 + x)."""
    small = jnp.abs(x) < _SMALL
    near = jnp.where(small, x, 0.0)
    series = near**2 * _series(-near, [1 / (k + 2) for k in range(9)])
    return jnp.where(small, series, x - jnp.log1p(x))


def safe_log(x: Real) -> Array:
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1.0)), LOG_ZERO)


def log_sigmoid(x: Real) -> Array:
    return -xp.logaddexp(0.0, -x)


def sigmoid(x: Real) -> Array:
    return 1 / (1 + xp.exp(-x)) if host_drives() else jax.nn.sigmoid(x)


def logit(x: Real) -> Array:
    return xp.log(x / (1 - x))


def logsumexp(logs: Float[Array, " terms"]) -> Float[Array, ""]:
    """The logarithm of a sum, from those of its terms."""
    peak = frozen(xp.max(logs))
    return peak + xp.log(xp.sum(xp.exp(logs - peak)))


def softmax(logs: Float[Array, " terms"]) -> Float[Array, " terms"]:
    """Each term's share of a sum, from their logarithms."""
    terms = xp.exp(logs - frozen(xp.max(logs)))
    return terms / xp.sum(terms)


def log_rising(count: Real, step: Real) -> Array:
    """The sum of log(1 + j * step) over j below `count`.

    Stirling's series serves for small steps, where log-gamma would cancel.
    """

    def remainder(x: Array) -> Array:
        return x * _series(x * x, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680])

    small = step < 0.05
    near = jnp.where(small, step, 0.0)
    far = jnp.where(small, 1.0, step)
    grown = count * near
    stirling = count * (logrel(grown) - 1) + (count - 0.5) * jnp.log1p(grown)
    stirling += remainder(near / (1 + grown)) - remainder(near)
    exact = gammaln(count + 1 / far) - gammaln(1 / far) + count * jnp.log(far)
    return jnp.where(small, stirling, exact)


def linear_recurrence(factor: Array, term: Array) -> Array:
    """The value before each step of x = factor * x + term, from x = 0."""

    def advance(x: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        factor, term = step
        return factor * x + term, x

    def compose(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
        first_factor, first_term = first
        factor, term = second
        return first_factor * factor, factor * first_term + term

    if not strategy_for().vectorise:
        # XLA turns a loop with so small a body into one machine-code kernel.
        return jax.lax.scan(advance, jnp.zeros(()), (factor, term))[1]
    _, after = jax.lax.associative_scan(compose, (factor, term))
    return jnp.concatenate([jnp.zeros(1), after[:-1]])


def log_power_gap(
    start: Real, stop: Real, power: Real, active: Bool[AnyArray, "..."] | bool
) -> Array:
    """log(stop ** power - start ** power), with no overflow; `LOG_ZERO` if empty or not active."""
    active = active & (stop > start)
    stop = jnp.where(active, stop, 1.0)
    late = active & (start > 0)
    shortfall = jnp.log(-jnp.expm1(power * jnp.log(jnp.where(late, start / stop, 0.5))))
    return jnp.where(active, power * jnp.log(stop) + jnp.where(late, shortfall, 0.0), LOG_ZERO)


_GAMMA_SERIES_TERMS = 56
_GAMMA_SERIES_SHAPES = 20.0  # above this the series converges too slowly, and quadrature takes over
_GAMMA_TAIL = 38.0  # the integrand is followed until it has fallen to exp(-this)


def gamma_log_survival(shape: Real, x: Real) -> tuple[Array, Array]:
    """For a gamma distribution of scale 1 and x > 0: log P(X > x), and the log of the hazard.

    Unlike `gammaincc`, it keeps its digits far into the tail, and has all derivatives in the shape.
    """
    shape, x = jnp.broadcast_arrays(jnp.asarray(shape, float), x)
    log_front = shape * jnp.log(x) - x - gammaln(shape)
    below = x < shape + 1

    # Either tail is exp(log_front) times an integral over s = |log(t / x)|.
    side = jnp.where(below, -1.0, 1.0)
    reach = jax.lax.stop_gradient(_gamma_reach(shape, x, side))
    nodes, weights = gauss_legendre(28)
    s = (side * reach)[..., None] * nodes
    integrand = jnp.exp(shape[..., None] * s - x[..., None] * jnp.expm1(s))
    tail = reach * jnp.sum(weights * integrand, axis=-1)

    by_series = below & (shape < _GAMMA_SERIES_SHAPES)
    small = jnp.where(by_series, x, 0.0)

    def add_term(total: Array, n: Real) -> tuple[Array, None]:
        return 1 + total * small / (shape + n), None

    series, _ = jax.lax.scan(add_term, jnp.ones_like(x), np.arange(_GAMMA_SERIES_TERMS, 0, -1.0))
    log_tail = jnp.log(jnp.where(by_series, series / shape, tail))

    log_upper = jnp.log1p(-jnp.exp(jnp.where(below, log_front + log_tail, -1.0)))
    log_survival = jnp.where(below, log_upper, log_front + log_tail)
    return log_survival, jnp.where(below, log_front - log_upper, -log_tail) - jnp.log(x)


def _gamma_reach(shape: Array, x: Array, side: Array) -> Array:
    """Roughly where x (exp(side s) - 1) - shape side s reaches `_GAMMA_TAIL`."""
    slope = side * (x - shape)
    parabola = 2 * _GAMMA_TAIL / (slope + jnp.hypot(slope, jnp.sqrt(2 * _GAMMA_TAIL * x)))
    upper = jnp.minimum(parabola, jnp.log1p((_GAMMA_TAIL + shape * parabola) / x))
    return jnp.where(side > 0, upper, 1.6 * parabola)
