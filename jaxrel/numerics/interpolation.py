"""Smooth interpolation of a rising function from a table."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp

_STENCIL = 5


def rising_slopes(knots: Float[Array, " knots"], values: Float[Array, "... knots"]) -> Float[Array, "... knots"]:
    """The slope at each knot: that of a quartic through five neighbours, limited so that the curve never falls."""
    size = len(knots)
    first = np.clip(np.arange(size) - _STENCIL // 2, 0, size - _STENCIL)
    others = np.array([[k for k in range(start, start + _STENCIL) if k != row] for row, start in enumerate(first)])
    offsets = knots[others] - knots[:, None]
    apart = offsets[:, None, :] - offsets[:, :, None]
    itself = np.eye(_STENCIL - 1, dtype=bool)
    weights = xp.prod(xp.where(itself, 1.0, offsets[:, None, :] / xp.where(itself, 1.0, apart)), axis=2) / offsets
    slopes = xp.sum(weights * (values[..., others] - values[..., None]), axis=-1)

    chords = xp.maximum(xp.diff(values) / xp.diff(knots), 0.0)
    before = xp.concatenate([chords[..., :1], chords], axis=-1)
    after = xp.concatenate([chords, chords[..., -1:]], axis=-1)
    # Fritsch and Carlson's bound. The ends take their chord, along which the curve goes on.
    limited = xp.clip(slopes, 0.0, 3 * xp.minimum(before, after))
    return xp.where((np.arange(size) == 0) | (np.arange(size) == size - 1), before, limited)


def hermite(
    knots: Float[Array, " knots"], values: Float[Array, " knots"], slopes: Float[Array, " knots"], x: Real
) -> Array:
    """The cubic through these values and slopes, continued straight beyond the ends."""
    inside = jnp.where(x < knots[0], knots[0], jnp.where(x > knots[-1], knots[-1], x))
    cell = jnp.sum(inside[..., None] >= knots[1:-1], axis=-1)
    width = knots[cell + 1] - knots[cell]
    share = (inside - knots[cell]) / width
    rise = values[cell + 1] - values[cell]
    bend = (1 - share) * (slopes[cell] * width - rise) - share * (slopes[cell + 1] * width - rise)
    beyond = (x - inside) * jnp.where(x < knots[0], slopes[0], slopes[-1])
    return values[cell] + share * (rise + (1 - share) * bend) + beyond
