"""Quadrature nodes for a density whose centre and spread are roughly known."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrel.compute.driving import xp
from jaxrel.numerics.linear import solve
from jaxrel.numerics.quadrature import lattice

# In standard deviations. Beyond about this, the nodes of long tails spread out exponentially.
_TAIL_BEND = 4.0


class Mesh(eqx.Module):
    """A lattice spread as a logistic distribution, whose tails outlast a Gaussian's.

    Where few data leave a tail as wide as the prior's, a mean can rest on it. With `long_tails`
    the nodes reach there.
    """

    centre: Float[Array, " size"]
    root: Float[Array, "size size"]  # of the covariance, and triangular
    long_tails: bool = eqx.field(static=True)

    @property
    def _width(self) -> float:
        """The scale of the logistic distribution, in standard deviations."""
        size = len(self.centre)
        if size <= 2:
            return 0.9
        return 0.72 if size <= 4 else 0.62

    def _log_volume(self, count: int) -> Array:
        return xp.sum(xp.log(self._width * xp.abs(xp.diagonal(self.root)))) - np.log(count)

    def nodes(self, count: int) -> tuple[Float[Array, "count size"], Float[Array, " count"]]:
        """The points, and at each the logarithm of the number of nodes per unit of volume."""
        cube = lattice(count, len(self.centre))
        offsets = np.log(cube / (1 - cube))
        densities = cube * (1 - cube)
        if self.long_tails:
            densities = densities / np.cosh(offsets / _TAIL_BEND)
            offsets = _TAIL_BEND * np.sinh(offsets / _TAIL_BEND)
        points = self.centre + self._width * offsets @ self.root.T
        return points, np.log(densities).sum(axis=1) - self._log_volume(count)

    def log_density(
        self, points: Float[Array, "points size"], count: int
    ) -> Float[Array, " points"]:
        """The logarithm of the nodes per unit of volume at any points, if there are `count`."""
        whiten = solve(self.root, jnp.eye(len(self.centre)))
        offsets = (points - self.centre) @ whiten.T / self._width
        logits = _TAIL_BEND * jnp.arcsinh(offsets / _TAIL_BEND) if self.long_tails else offsets
        each = jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits)
        if self.long_tails:
            each -= jnp.log(jnp.cosh(logits / _TAIL_BEND))
        return each.sum(axis=1) - self._log_volume(count)

    def widened(self, chosen: Bool[np.ndarray, " size"], spread: float) -> "Mesh":
        """A mesh that spreads the chosen coordinates about 0. The rest keep only their margins."""
        deviations = jnp.where(chosen, spread, jnp.linalg.norm(self.root, axis=1))
        return Mesh(jnp.where(chosen, 0.0, self.centre), jnp.diag(deviations), self.long_tails)
