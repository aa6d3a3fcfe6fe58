"""Quadrature nodes for a density whose centre and spread are roughly known."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.compute.driving import xp
from jaxrel.numerics.linear import solve
from jaxrel.numerics.quadrature import lattice

_TAIL_BEND = 4.0  # standard deviations: beyond about this, the nodes of long tails spread out exponentially


class Mesh(eqx.Module):
    """A lattice spread as a logistic distribution, whose tails outlast a Gaussian's.

    Where few data leave a tail as wide as the prior's, a mean can rest on it. With `long_tails` the nodes reach there.
    """

    centre: Float[Array, " size"]
    root: Float[Array, "size size"]  # of the covariance, and triangular
    long_tails: bool = eqx.field(static=True)

    @property
    def _width(self) -> float:
        size = len(self.centre)
        return 0.9 if size <= 2 else 0.72 if size <= 4 else 0.62

    def _log_volume(self, count: int) -> Array:
        return xp.sum(xp.log(self._width * xp.abs(xp.diagonal(self.root)))) - np.log(count)

    def nodes(self, count: int) -> tuple[Float[Array, "count size"], Float[Array, " count"]]:
        """The points, and the logarithm of the nodes to a unit of volume at each."""
        cube = lattice(count, len(self.centre))
        offsets, densities = np.log(cube / (1 - cube)), cube * (1 - cube)
        if self.long_tails:
            offsets, densities = _TAIL_BEND * np.sinh(offsets / _TAIL_BEND), densities / np.cosh(offsets / _TAIL_BEND)
        return self.centre + self._width * offsets @ self.root.T, np.log(densities).sum(axis=1) - self._log_volume(
            count
        )

    def log_density(self, points: Float[Array, "points size"], count: int) -> Float[Array, " points"]:
        """The same logarithm, for `count` nodes, at any points."""
        offsets = (points - self.centre) @ solve(self.root, jnp.eye(len(self.centre))).T / self._width
        logits = _TAIL_BEND * jnp.arcsinh(offsets / _TAIL_BEND) if self.long_tails else offsets
        each = jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits)
        if self.long_tails:
            each -= jnp.log(jnp.cosh(logits / _TAIL_BEND))
        return each.sum(axis=1) - self._log_volume(count)

    def widened(self, chosen: Bool[np.ndarray, " size"], spread: float) -> "Mesh":
        """A mesh that spreads the chosen coordinates about 0, and keeps only the margins of the rest."""
        deviations = jnp.where(chosen, spread, jnp.linalg.norm(self.root, axis=1))
        return Mesh(jnp.where(chosen, 0.0, self.centre), jnp.diag(deviations), self.long_tails)
