"""Metropolis proposals shaped like a cloud of points, with Student's tails."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.numerics.linear import cholesky, solve

_FREEDOM = 6  # degrees of freedom


def student_noise(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Vectors along the last axis, from the standard multivariate t."""
    normal = jax.random.normal(key, (*shape[:-1], shape[-1] + _FREEDOM))
    mean_square = jnp.mean(normal[..., :_FREEDOM] ** 2, axis=-1, keepdims=True)
    return normal[..., _FREEDOM:] / jnp.sqrt(mean_square)


class Cloud(NamedTuple):
    """A multivariate t, fitted to some points."""

    mean: Float[Array, " size"]
    root: Float[Array, "size size"]  # of the covariance
    whiten: Float[Array, "size size"]  # the inverse of the root

    @classmethod
    def of(cls, mean: Array, covariance: Array) -> "Cloud":
        identity = jnp.eye(len(mean))
        root = cholesky(covariance + 1e-14 * identity)
        return cls(mean, root, solve(root, identity))

    def propose(
        self, points: Array, noise: Array, afresh: Real, stride: Real
    ) -> tuple[Array, Array]:
        """New points, and their Hastings correction to the log-odds of acceptance.

        They are drawn `afresh` from the cloud, or else by a random walk.
        """
        step = jnp.sum(noise[..., None, :] * self.root, axis=-1)
        proposed = jnp.where(afresh, self.mean + step, points + stride * step)
        correction = self._log_density(points) - self._log_density(proposed)
        return proposed, jnp.where(afresh, correction, 0.0)

    def _log_density(self, points: Array) -> Array:
        whitened = jnp.sum((points - self.mean)[..., None, :] * self.whiten, axis=-1)
        squared_distance = jnp.sum(whitened**2, axis=-1)
        return -(_FREEDOM + len(self.mean)) / 2 * jnp.log1p(squared_distance / _FREEDOM)
