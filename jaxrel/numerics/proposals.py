"""Metropolis proposals shaped like a cloud of points, with Student's tails."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.numerics.linear import cholesky, solve

_FREEDOM = 6


def student_noise(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Vectors along the last axis, from the standard multivariate t."""
    normal = jax.random.normal(key, (*shape[:-1], shape[-1] + _FREEDOM))
    return normal[..., _FREEDOM:] / jnp.sqrt(jnp.mean(normal[..., :_FREEDOM] ** 2, axis=-1, keepdims=True))


class Cloud(NamedTuple):
    mean: Array
    root: Array
    whiten: Array

    @classmethod
    def of(cls, mean: Array, covariance: Array) -> "Cloud":
        identity = jnp.eye(len(mean))
        root = cholesky(covariance + 1e-14 * identity)
        return cls(mean, root, solve(root, identity))

    def propose(self, points: Array, noise: Array, afresh: Real, stride: Real) -> tuple[Array, Array]:
        """New points, drawn `afresh` from the cloud or else by a random walk; and what that adds to the log-odds."""
        step = jnp.sum(noise[..., None, :] * self.root, axis=-1)
        proposed = jnp.where(afresh, self.mean + step, points + stride * step)
        return proposed, jnp.where(afresh, self._log_density(points) - self._log_density(proposed), 0.0)

    def _log_density(self, points: Array) -> Array:
        distance = jnp.sum(jnp.sum((points - self.mean)[..., None, :] * self.whiten, axis=-1) ** 2, axis=-1)
        return -(_FREEDOM + len(self.mean)) / 2 * jnp.log1p(distance / _FREEDOM)
