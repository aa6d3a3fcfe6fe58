"""A few models that keep the mean and the covariance of many."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.beliefs.belief import Belief, Certain, Mixture, plausible
from jaxrel.compute.compiling import compiled
from jaxrel.models.wear.wear import Wear
from jaxrel.numerics.linear import cholesky

_JITTER = 1e-12  # of a variance, so that a fixed parameter has a root


def condensed_wear(belief: Belief) -> Belief:
    """A frailty is costly to price, and blurs the parameters, so their first two moments do."""
    is_costly = cast(Wear, belief.example_model()).frailty is not None
    if is_costly and belief.has_draws and not isinstance(belief, Certain):
        return _sigma_points(belief.as_mixture("dense"))
    return belief


@compiled
def _sigma_points(nodes: Mixture) -> Mixture:
    """Two models for each number in one. A number that is always positive goes by its logarithm."""
    leaves, structure = jax.tree.flatten(plausible(nodes).models)
    values = jnp.stack(leaves, axis=1)
    is_positive = jnp.all(values > 0, axis=0)
    points = jnp.where(is_positive, jnp.log(jnp.where(is_positive, values, 1.0)), values)
    mean = nodes.weights @ points
    covariance = (points - mean).T * nodes.weights @ (points - mean)
    jitter = _JITTER * jnp.diagonal(covariance) + np.finfo(float).eps ** 2
    offsets = np.sqrt(len(leaves)) * cholesky(covariance + jnp.diag(jitter)).T
    points = mean + jnp.concatenate([offsets, -offsets])
    values = jnp.where(is_positive, jnp.exp(jnp.where(is_positive, points, 0.0)), points)
    weights = jnp.full(len(values), 1 / len(values))
    return Mixture(jax.tree.unflatten(structure, list(values.T)), weights)
