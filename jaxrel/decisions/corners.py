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
# As shares of the cost: a gain that is more than rounding,
# and the changes in value and slope that make a jump and a kink.
_REAL_GAIN = 1e-10
_JUMP = 1e-4
_KINK = 1e-3

Line: TypeAlias = Callable[[Array], Array]


class Inspection(NamedTuple):
    place: Array
    value: Array
    moved: Bool[Array, ""]  # whether that is not the place given
    kink: Bool[Array, ""]
    jump: Bool[Array, ""]


def inspect_line(cost: Line, place: Array, converged: Array, lower: Array, upper: Array) -> Inspection:
    """Look for a lower cost along one coordinate, with no derivative; and say what the lowest place is like."""

    def lowest(places: Array) -> tuple[Array, Array, Array]:
        values = nan_to_inf(batch_map(cost, places))
        best = jnp.argmin(values)
        return places[jnp.maximum(best - 1, 0)], places[jnp.minimum(best + 1, len(places) - 1)], places[best]

    def zoom(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high = bracket[:2]
        return lowest(low + (high - low) * np.linspace(0, 1, 9))

    scanned = jax.lax.fori_loop(0, _ZOOMS, zoom, lowest(jnp.clip(place + _OFFSETS, lower, upper)))[2]
    given, value = nan_to_inf(batch_map(cost, jnp.stack([place, scanned])))
    moved = jnp.isfinite(value) & ((value < given - _REAL_GAIN * jnp.abs(value)) | ~converged)
    place, value = choose(moved, (scanned, value), (place, given))
    (left, right), (falling, rising) = _sides(cost, place)
    inside = (place - _SIDE > lower) & (place + _SIDE < upper) & jnp.isfinite(left + right)
    jump = inside & (jnp.abs(right - left) > _JUMP * jnp.abs(value))
    return Inspection(place, value, moved, inside & ~jump & (rising - falling > _KINK * jnp.abs(value)), jump)


def _sides(cost: Line, place: Array) -> tuple[Float[Array, "2"], Float[Array, "2"]]:
    """The values and slopes just to the left and right."""
    return jax.jvp(jax.vmap(cost), (place + _SIDE * np.array([-1.0, 1.0]),), (jnp.ones(2),))


def at_kink(cost: Line, place: Array) -> Array:
    """The place of a kink, with a derivative: it moves so that the two branches go on meeting."""
    (left, right), (falling, rising) = _sides(cost, frozen(place))
    mismatch = (left + _SIDE * falling) - (right - _SIDE * rising)
    bend = frozen(rising - falling)
    return frozen(place) + (mismatch - frozen(mismatch)) / jnp.where(bend > 0, bend, 1.0)
