"""The one root-finder."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.numerics.tracing import traced
from jaxrel.numerics.trees import frozen


def find_root(rising: Callable[[Array], Array], low: Real, high: Real, start: Real, tolerance: float = 1e-9) -> Array:
    """Where an elementwise rising function crosses zero, by Newton steps that fall back on bisection.

    A NaN counts as above zero. With no crossing the result is the nearer end of the bracket. Derivatives are implicit.
    """
    low, high, start = frozen(jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in (low, high, start))))
    rising = traced(rising, start)
    search = frozen(rising)
    tolerance = max(tolerance, 100 * float(jnp.finfo(start.dtype).eps))

    def step(carry: Any) -> Any:
        x, low, high, stride, steps = carry
        value, slope = jax.jvp(search, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value <= 0, x, low), jnp.where(value < 0, high, x)
        guess = x - value / slope
        trusted = (guess >= low) & (guess <= high) & (jnp.abs(guess - x) <= 0.7 * stride) & jnp.isfinite(slope)
        moved = jnp.where(stride > tolerance, jnp.where(trusted, guess, (low + high) / 2), x)
        return moved, low, high, jnp.abs(moved - x), steps + 1

    first = (jnp.clip(start, low, high), low, high, 2 * (high - low), 0)
    root = jax.lax.while_loop(lambda carry: jnp.any(carry[3] > tolerance) & (carry[4] < 200), step, first)[0]

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where((slope == 0) | ~jnp.isfinite(slope), jnp.inf, slope)

    return jax.lax.custom_root(rising, root, lambda _, found: found, divide)


def positive_root(rising: Callable[[Array], Array], target: Real, start: Real = 1.0, tolerance: float = 1e-9) -> Array:
    """The x > 0 at which a positive rising function reaches `target`, whatever its size; infinite if it never does."""
    reach = 0.6 * float(jnp.finfo(float).maxexp) * 0.693
    target, start = jnp.broadcast_arrays(jnp.asarray(target, float), start)
    wanted = jnp.log(jnp.where(target > 0, target, 1.0))

    def excess(log_x: Array) -> Array:
        return jnp.log(jnp.maximum(rising(jnp.exp(log_x)), jnp.finfo(float).tiny)) - wanted

    log_x = find_root(excess, -reach, reach, jnp.log(start), tolerance)
    never = log_x > reach - 1
    return jnp.where(target > 0, jnp.where(never, jnp.inf, jnp.exp(jnp.where(never, 0.0, log_x))), 0.0)
