"""Finding roots."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import host_drives, while_loop, xp
from jaxrel.compute.tracing import closed
from jaxrel.compute.trees import frozen

_MOST_STEPS = 200
# A Newton step that is longer than this share of the last one gives way to bisection.
_SLOWEST_SHRINKAGE = 0.7
_CHORD = 1e-7  # on the host, the slope is that of a chord so long


class _Bracket(NamedTuple):
    x: Array
    low: Array
    high: Array
    stride: Array  # the length of the last step
    steps: int


def _value_and_slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    if not host_drives():
        return jax.jvp(function, (x,), (xp.ones_like(x),))
    value = function(x)
    return value, (function(x + _CHORD) - value) / _CHORD


def find_root(
    rising: Callable[[Array], Array],
    low: Real,
    high: Real,
    start: Real,
    tolerance: float = 1e-9,
    *,
    implicit: bool = True,
) -> Array:
    """Where an elementwise rising function crosses zero, by Newton steps or else bisection.

    A NaN counts as above zero. With no crossing the result is the nearer end of the bracket.
    Derivatives are `implicit`; otherwise there are none, which is quicker to compile.
    """
    floats = [xp.asarray(x, float) for x in (low, high, start)]
    low, high, start = frozen(xp.broadcast_arrays(*floats))
    rising = closed(rising, start)
    search = frozen(rising)
    tolerance = max(tolerance, 100 * float(xp.finfo(start.dtype).eps))

    def step(last: _Bracket) -> _Bracket:
        value, slope = _value_and_slope(search, last.x)
        low = xp.where(value <= 0, last.x, last.low)
        high = xp.where(value < 0, last.high, last.x)
        guess = last.x - value / slope
        shrinks = xp.abs(guess - last.x) <= _SLOWEST_SHRINKAGE * last.stride
        trusted = (guess >= low) & (guess <= high) & shrinks & xp.isfinite(slope)
        proposed = xp.where(trusted, guess, (low + high) / 2)
        x = xp.where(last.stride > tolerance, proposed, last.x)
        return _Bracket(x, low, high, xp.abs(x - last.x), last.steps + 1)

    def unsettled(last: _Bracket) -> Array:
        return xp.any(last.stride > tolerance) & (last.steps < _MOST_STEPS)

    first = _Bracket(xp.clip(start, low, high), low, high, 2 * (high - low), 0)
    root = while_loop(unsettled, step, first).x
    if host_drives() or not implicit:
        return frozen(root)

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(xp.ones_like(value))
        return value / xp.where((slope == 0) | ~xp.isfinite(slope), xp.inf, slope)

    return jax.lax.custom_root(rising, root, lambda _, found: found, divide)


def positive_root(
    rising: Callable[[Array], Array],
    target: Real,
    start: Real = 1.0,
    tolerance: float = 1e-9,
    *,
    within: float | None = None,
    implicit: bool = True,
) -> Array:
    """The x > 0 at which a positive rising function reaches `target`; infinite if it never does.

    It may be of any size, but no more than `within` times the start, if that is given.
    """
    reach = 0.6 * float(jnp.finfo(float).maxexp) * 0.693  # most of the log of the largest float
    target, start = jnp.broadcast_arrays(jnp.asarray(target, float), start)
    wanted = jnp.log(jnp.where(target > 0, target, 1.0))

    def excess(log_x: Array) -> Array:
        return jnp.log(jnp.maximum(rising(jnp.exp(log_x)), jnp.finfo(float).tiny)) - wanted

    high = reach if within is None else jnp.log(start * within)
    log_x = find_root(excess, -reach, high, jnp.log(start), tolerance, implicit=implicit)
    never = log_x > reach - 1
    root = jnp.where(never, jnp.inf, jnp.exp(jnp.where(never, 0.0, log_x)))
    return jnp.where(target > 0, root, 0.0)


def bisected(
    is_below: Callable[[np.ndarray], np.ndarray],
    reach: float,
    shape: tuple[int, ...],
    halvings: int,
) -> np.ndarray:
    """On the host, the factors at which a test stops holding, for one too flat for Newton's steps.

    They are sought within so many e-folds of 1. Beyond that `reach` they are 0 or infinite.
    """
    low = np.full(shape, -reach)
    high = -low
    for _ in range(halvings):
        middle = (low + high) / 2
        below = is_below(np.exp(middle))
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return np.select([high == reach, low == -reach], [np.inf, 0.0], np.exp(high))
