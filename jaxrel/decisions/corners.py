"""A cost that may have kinks or jumps, where Newton's steps stall or stop too soon."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxrel.compute.batching import batch_map
from jaxrel.compute.trees import choose, frozen, nan_to_inf

_OFFSETS = 0.6 * np.sinh(np.linspace(-3.2, 3.2, 385))  # of a fine scan around a point
_ZOOMS = 14  # each narrows the bracket fourfold
_SIDE = 1e-6  # how far to either side of a point the cost is probed
_REAL_GAIN = 1e-10  # the share of the cost above which a gain is more than rounding
_JUMP = 1e-4  # the change in value that makes a jump, as a share of the cost
_KINK = 1e-3  # the change in slope that makes a kink, likewise

Line: TypeAlias = Callable[[Array], Array]


class Inspection(NamedTuple):
    """The lowest place on a line, and whether the cost is smooth there."""

    place: Array
    value: Array
    moved: Bool[Array, ""]  # whether that is not the place given
    kink: Bool[Array, ""]
    jump: Bool[Array, ""]


class _Bracket(NamedTuple):
    low: Array
    high: Array
    lowest: Array


def inspect_line(
    cost: Line, place: Array, converged: Array, lower: Array, upper: Array
) -> Inspection:
    """Look for a lower cost along one coordinate, with no derivative."""

    def bracket_among(places: Array) -> _Bracket:
        best = jnp.argmin(nan_to_inf(batch_map(cost, places)))
        before = jnp.maximum(best - 1, 0)
        after = jnp.minimum(best + 1, len(places) - 1)
        return _Bracket(places[before], places[after], places[best])

    def zoom(_: int, last: _Bracket) -> _Bracket:
        return bracket_among(last.low + (last.high - last.low) * np.linspace(0, 1, 9))

    widest = bracket_among(jnp.clip(place + _OFFSETS, lower, upper))
    scanned = jax.lax.fori_loop(0, _ZOOMS, zoom, widest).lowest
    given, value = nan_to_inf(batch_map(cost, jnp.stack([place, scanned])))
    gains = value < given - _REAL_GAIN * jnp.abs(value)
    moved = jnp.isfinite(value) & (gains | ~converged)
    place, value = choose(moved, (scanned, value), (place, given))

    (left, right), (falling, rising) = _sides(cost, place)
    inside = (place - _SIDE > lower) & (place + _SIDE < upper) & jnp.isfinite(left + right)
    jump = inside & (jnp.abs(right - left) > _JUMP * jnp.abs(value))
    kink = inside & ~jump & (rising - falling > _KINK * jnp.abs(value))
    return Inspection(place, value, moved, kink, jump)


def _sides(cost: Line, place: Array) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
    """The values and slopes just to the left and right."""
    return jax.jvp(jax.vmap(cost), (place + _SIDE * np.array([-1.0, 1.0]),), (jnp.ones(2),))


def at_kink(cost: Line, place: Array) -> Array:
    """The place of a kink, with a derivative: it moves so that the two branches go on meeting."""
    (left, right), (falling, rising) = _sides(cost, frozen(place))
    mismatch = (left + _SIDE * falling) - (right - _SIDE * rising)
    bend = frozen(rising - falling)
    return frozen(place) + (mismatch - frozen(mismatch)) / jnp.where(bend > 0, bend, 1.0)
