"""Smooth interpolation of a rising function from a table."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp

_STENCIL = 5


def rising_slopes(
    knots: Float[Array, " knots"], values: Float[Array, "... knots"]
) -> Float[Array, "... knots"]:
    """The slope at each knot, limited so that the curve through the values never falls."""
    slopes = _quartic_slopes(knots, values)
    chords = xp.maximum(xp.diff(values) / xp.diff(knots), 0.0)
    before = xp.concatenate([chords[..., :1], chords], axis=-1)
    after = xp.concatenate([chords, chords[..., -1:]], axis=-1)
    # Fritsch and Carlson's bound. The ends take their chord, along which the curve goes on.
    limited = xp.clip(slopes, 0.0, 3 * xp.minimum(before, after))
    index = np.arange(len(knots))
    return xp.where((index == 0) | (index == len(knots) - 1), before, limited)


def _quartic_slopes(
    knots: Float[Array, " knots"], values: Float[Array, "... knots"]
) -> Float[Array, "... knots"]:
    """The slope at each knot of Lagrange's polynomial through it and four neighbours."""
    index = np.arange(len(knots))
    first = np.clip(index - _STENCIL // 2, 0, len(knots) - _STENCIL)
    window = first[:, None] + np.arange(_STENCIL)
    neighbours = window[window != index[:, None]].reshape(len(knots), -1)
    offsets = knots[neighbours] - knots[:, None]
    apart = offsets[:, None, :] - offsets[:, :, None]
    itself = np.eye(_STENCIL - 1, dtype=bool)
    factors = xp.where(itself, 1.0, offsets[:, None, :] / xp.where(itself, 1.0, apart))
    weights = xp.prod(factors, axis=2) / offsets
    return xp.sum(weights * (values[..., neighbours] - values[..., None]), axis=-1)


def hermite(
    knots: Float[Array, " knots"],
    values: Float[Array, " knots"],
    slopes: Float[Array, " knots"],
    x: Real,
) -> Array:
    """The cubic through these values and slopes, continued straight beyond the ends."""
    inside = jnp.where(x < knots[0], knots[0], jnp.where(x > knots[-1], knots[-1], x))
    cell = jnp.sum(inside[..., None] >= knots[1:-1], axis=-1)
    width = knots[cell + 1] - knots[cell]
    share = (inside - knots[cell]) / width
    rise = values[cell + 1] - values[cell]
    left_excess = slopes[cell] * width - rise
    right_excess = slopes[cell + 1] * width - rise
    bend = (1 - share) * left_excess - share * right_excess
    beyond = (x - inside) * jnp.where(x < knots[0], slopes[0], slopes[-1])
    return values[cell] + share * (rise + (1 - share) * bend) + beyond
