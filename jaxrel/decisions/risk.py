"""Measures of cost that weigh the bad cases more than the mean does."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real, as_float, require
from jaxrel.compute.trees import frozen
from jaxrel.numerics.roots import find_root

# How far the search rounds the corner at the tail's edge, as a share of the costs' mean deviation.
_SOFTNESS = 0.02


class CVaR(eqx.Module):
    """The conditional value at risk: the mean cost rate of the worst 1 - `level` of a belief.

    >>> belief = jr.belief_from_draws(jr.PowerLaw(2.0, jnp.array([1.0, 2.0])))
    >>> best = jr.optimize(jr.PeriodicReplacement(1.0, 4.0), belief, risk=jr.CVaR(0.5))
    >>> round(float(best.decision["interval"]), 1)
    2.0
    """

    level: Real = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        require("level", self.level, 0, 1, strict=True)

    def tail_weights(
        self, costs: Float[Array, " draws"], weights: Float[Array, " draws"]
    ) -> Float[Array, " draws"]:
        """The weight of each draw within the worst 1 - `level` of the belief."""
        order = jnp.argsort(-costs)
        reached = jnp.minimum(jnp.cumsum(weights[order]), 1 - self.level)
        shares = jnp.diff(reached, prepend=0.0) / (1 - self.level)
        return jnp.zeros_like(shares).at[order].set(shares, unique_indices=True)

    def exact(self, costs: Float[Array, " draws"], weights: Float[Array, " draws"]) -> Array:
        shares = self.tail_weights(costs, weights)
        return shares @ jnp.where(shares > 0, costs, 0.0)

    def smooth(self, costs: Float[Array, " draws"], weights: Float[Array, " draws"]) -> Array:
        """Rockafellar and Uryasev's form with a soft corner.

        The exact one has a kink wherever two draws change places.
        """
        mean = weights @ costs
        spread = weights @ jnp.hypot(costs - mean, 1e-6 * mean)
        scaled = (costs - mean) / (_SOFTNESS * spread)
        limit = frozen(jnp.max(jnp.abs(scaled))) + 50
        tail = 1 - self.level

        def shortfall(edge: Array) -> Array:
            return tail - weights @ jax.nn.sigmoid(scaled - edge)

        edge = find_root(shortfall, -limit, limit, 0.0)
        beyond_edge = weights @ jax.nn.softplus(scaled - edge) / tail
        return mean + _SOFTNESS * spread * (edge + beyond_edge)
