"""Fixed quadrature rules. Being fixed, they can be differentiated any number of times."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, Scalar

_LEAST_POWER = 0.01
_GOLDEN_SECTION = 0.6180339887


@functools.cache
def gauss_legendre(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1) for smooth integrands."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def tanh_sinh(size: int, reach: float = 2.9) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1) for integrands with a power singularity at either end.

    The nodes in reverse order are 1 - x.
    """
    steps = np.linspace(-reach, reach, size)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    weights = np.cosh(steps) * nodes * nodes[::-1]
    return nodes, weights / weights.sum()


def integrate(integrand: Callable[[Array], Array], upper: Scalar, size: int = 64) -> Array:
    """The integral over (0, upper), along the last axis of what the integrand returns."""
    nodes, weights = tanh_sinh(size)
    return upper * jnp.sum(weights * integrand(upper * nodes), axis=-1)


def integral_from_zero(log_integrand: Callable[[Array], Array], upper: Array) -> Array:
    """The integral over (0, upper) of a positive function, whatever the scale of its features.

    It is elementwise in `upper`. The panels are even in the logarithm just below `upper`, and widen
    towards 0. Below the last, the function is taken to be a power.
    """
    # The panels' edges, as log(upper / x).
    depths = np.concatenate([np.arange(0, 3, 1 / 6), np.arange(3, 9, 0.5), np.arange(9, 25.0, 2)])
    widths = np.diff(depths)
    nodes, weights = gauss_legendre(6)
    shares = np.exp(-(depths[:-1, None] + widths[:, None] * nodes).ravel())
    ends = np.exp(-depths[-2:])
    logs = log_integrand(upper[..., None] * np.append(shares, ends))
    panels = jnp.exp(logs[..., :-2]) @ (shares * (widths[:, None] * weights).ravel())

    log_tiny = np.log(np.finfo(np.float32).tiny)
    fall = jnp.maximum(logs[..., -2], log_tiny) - jnp.maximum(logs[..., -1], log_tiny)
    power = jnp.maximum(1 + fall / widths[-1], _LEAST_POWER)
    return upper * (panels + jnp.exp(logs[..., -1]) * ends[-1] / power)


def running_integral(
    integrand: Callable[[Array], Array], reach: Real, end: Real
) -> Callable[[Real], Array]:
    """The integral over (0, x) as a function of x, for an integrand that is nothing beyond `end`.

    It is tabulated once, so that a call is short. The panels are closest just below `reach`. Above
    it they widen until they span all that a float can hold: a tail may fall as slowly as a power.
    """
    # The panels' edges, as log(x / reach).
    far_below = np.linspace(-36, -7, 44, endpoint=False)
    just_below = np.linspace(-7, 0, 96)
    above = 0.8 * np.expm1(np.arange(1, 108) / 16)
    offsets = np.concatenate([far_below, just_below, above])
    largest = jnp.finfo(float).max
    top = jax.lax.stop_gradient(jnp.log(jnp.minimum(end, largest**0.97)))
    edges = jax.lax.stop_gradient(jnp.minimum(jnp.log(reach) + offsets, top))
    nodes, weights = gauss_legendre(5)

    def piece(low: Array, high: Real) -> Array:
        x = jnp.exp(low[..., None] + (high - low)[..., None] * nodes)
        return (high - low) * jnp.sum(weights * x * integrand(x), axis=-1)

    totals = jnp.append(0.0, jnp.cumsum(piece(edges[:-1], edges[1:])))
    least = jnp.exp(edges[0])
    at_zero = integrand(least[None])[0]

    def integral(x: Real) -> Array:
        position = jnp.where(x < jnp.exp(top), jnp.log(jnp.clip(x, least, largest)), top)
        panel = jnp.maximum(jnp.searchsorted(edges, position, method="scan_unrolled") - 1, 0)
        return at_zero * jnp.minimum(x, least) + totals[panel] + piece(edges[panel], position)

    return integral


def gamma_rule(shape: Real, size: int = 40) -> tuple[Array, Array]:
    """The logarithms of the nodes, and the weights, for a gamma distribution of mean 1.

    It is the trapezoid rule, in a variable whose density is nearly normal for any shape.
    """
    y = jnp.arcsinh(np.linspace(-10.0, 9.0, size) / (4 * jnp.sqrt(shape)))
    log_nodes = 2 * y - jnp.expm1(-2 * y)
    log_slope = jnp.log1p(jnp.exp(-2 * y)) - jnp.log(jnp.cosh(y))
    return log_nodes, jax.nn.softmax(log_slope - shape * (jnp.expm1(log_nodes) - log_nodes))


@functools.cache
def lattice(size: int, dimensions: int) -> np.ndarray:
    """A rank-1 lattice in the open unit cube. Its Korobov generator has least worst-case error."""
    index = np.arange(size)
    x = index / size
    roughness = 1 + 6 * (x * x - x + 1 / 6)

    def column(generator: int, axis: int) -> np.ndarray:
        return index * pow(generator, axis, size) % size

    def error(generator: int) -> float:
        product = roughness
        for axis in range(1, dimensions):
            product = product * roughness[column(generator, axis)]
        return product.sum() / size

    candidates = [g for g in range(1, size // 2 + 1) if math.gcd(g, size) == 1]
    best = min(candidates[:: max(1, len(candidates) // 200)], key=error)
    points = np.column_stack([column(best, axis) for axis in range(dimensions)])
    # Without the shift one point would lie in the far corner, in every coordinate's tail at once.
    shift = (np.arange(dimensions) * _GOLDEN_SECTION * size).astype(int)
    return ((points + shift) % size + 0.5) / size


def weighted_quantile(values: Array, weights: Array, probabilities: Real) -> Array:
    """Quantiles along the first axis of `values`, which the probabilities' axis replaces."""

    def of_column(column: Array) -> Array:
        order = jnp.argsort(column)
        mass = weights[order]
        return jnp.interp(jnp.asarray(probabilities), jnp.cumsum(mass) - mass / 2, column[order])

    columns = values.reshape(len(values), -1)
    return jax.vmap(of_column, in_axes=1, out_axes=1)(columns).reshape(-1, *values.shape[1:])
