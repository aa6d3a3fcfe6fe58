"""The one root-finder."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.compute.tracing import traced
from jaxrel.compute.trees import frozen

_MOST_STEPS = 200
# A Newton step that is longer than this share of the last one gives way to bisection.
_SLOWEST_SHRINKAGE = 0.7


class _Bracket(NamedTuple):
    x: Array
    low: Array
    high: Array
    stride: Array
    steps: int


def find_root(rising: Callable[[Array], Array], low: Real, high: Real, start: Real, tolerance: float = 1e-9) -> Array:
    """Where an elementwise rising function crosses zero, by Newton steps that fall back on bisection.

    A NaN counts as above zero. With no crossing the result is the nearer end of the bracket. Derivatives are implicit.
    """
    low, high, start = frozen(jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in (low, high, start))))
    rising = traced(rising, start)
    search = frozen(rising)
    tolerance = max(tolerance, 100 * float(jnp.finfo(start.dtype).eps))

    def step(last: _Bracket) -> _Bracket:
        value, slope = jax.jvp(search, (last.x,), (jnp.ones_like(last.x),))
        low = jnp.where(value <= 0, last.x, last.low)
        high = jnp.where(value < 0, last.high, last.x)
        guess = last.x - value / slope
        shrinks = jnp.abs(guess - last.x) <= _SLOWEST_SHRINKAGE * last.stride
        trusted = (guess >= low) & (guess <= high) & shrinks & jnp.isfinite(slope)
        x = jnp.where(last.stride > tolerance, jnp.where(trusted, guess, (low + high) / 2), last.x)
        return _Bracket(x, low, high, jnp.abs(x - last.x), last.steps + 1)

    first = _Bracket(jnp.clip(start, low, high), low, high, 2 * (high - low), 0)
    root = jax.lax.while_loop(lambda last: jnp.any(last.stride > tolerance) & (last.steps < _MOST_STEPS), step, first).x

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where((slope == 0) | ~jnp.isfinite(slope), jnp.inf, slope)

    return jax.lax.custom_root(rising, root, lambda _, found: found, divide)


def positive_root(
    rising: Callable[[Array], Array],
    target: Real,
    start: Real = 1.0,
    tolerance: float = 1e-9,
    *,
    within: float | None = None,
) -> Array:
    """The x > 0 at which a positive rising function reaches `target`, whatever its size; infinite if it never does.

    It looks no further than `within` times the start, if that is given.
    """
    reach = 0.6 * float(jnp.finfo(float).maxexp) * 0.693
    target, start = jnp.broadcast_arrays(jnp.asarray(target, float), start)
    wanted = jnp.log(jnp.where(target > 0, target, 1.0))

    def excess(log_x: Array) -> Array:
        return jnp.log(jnp.maximum(rising(jnp.exp(log_x)), jnp.finfo(float).tiny)) - wanted

    high = reach if within is None else jnp.log(start * within)
    log_x = find_root(excess, -reach, high, jnp.log(start), tolerance)
    never = log_x > reach - 1
    return jnp.where(target > 0, jnp.where(never, jnp.inf, jnp.exp(jnp.where(never, 0.0, log_x))), 0.0)
