"""NumPyro distributions of one number, handled without importing NumPyro, which takes time."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Scalar
from jaxrel.compute.trees import frozen

_LARGEST_LOG = 30  # of a node's distance from the lower limit, or of its odds between two limits


def is_distribution(value: object) -> bool:
    return hasattr(value, "log_prob")


def support(distribution: Any) -> tuple[Scalar | None, Scalar | None]:
    """The lower and upper limit; `None` where there is none."""
    low = getattr(distribution.support, "lower_bound", None)
    high = getattr(distribution.support, "upper_bound", None)
    if low is None and high is None and _is_affine(distribution):
        # NumPyro forgets the limits of a shifted distribution.
        low, high = support(distribution.base_dist)
        for transform in distribution.transforms:
            low = None if low is None else transform(low)
            high = None if high is None else transform(high)
            if isinstance(transform.scale, int | float | np.ndarray) and transform.scale < 0:
                low, high = high, low
    if isinstance(high, float) and math.isinf(high):
        return low, None
    return low, high


def _is_affine(distribution: object) -> bool:
    """Whether it is another distribution, only shifted and scaled."""
    transforms = getattr(distribution, "transforms", ())
    return {type(transform).__name__ for transform in transforms} == {"AffineTransform"}


def distribution_rule(distribution: Any, size: int = 64) -> tuple[Array, Array]:
    """Nodes and weights for expectations under a continuous distribution with a lower limit."""
    low, high = support(distribution)
    assert low is not None

    def value(z: Array) -> Array:
        return low + (jnp.exp(z) if high is None else (high - low) * jax.nn.sigmoid(z))

    # A fixed sample shows where, and how widely, to spread the nodes.
    excess = distribution.sample(jax.random.key(0), (256,)) - low
    sample = jnp.log(excess if high is None else excess / (high - low - excess))
    sample = jnp.clip(sample, -_LARGEST_LOG, _LARGEST_LOG)
    grid = np.linspace(-2.8, 2.8, size)
    z = frozen(jnp.mean(sample) + 2 * jnp.std(sample) * np.sinh(grid))
    inside = jnp.abs(z) < _LARGEST_LOG
    nodes, slopes = jax.jvp(value, (jnp.where(inside, z, 0.0),), (np.cosh(grid),))
    log_weights = distribution.log_prob(nodes) + jnp.log(slopes)
    return nodes, jax.nn.softmax(jnp.where(inside, log_weights, -jnp.inf))


def mean_of(distribution: Any) -> Array:
    try:
        return distribution.mean
    except NotImplementedError:
        nodes, weights = distribution_rule(distribution)
        return weights @ nodes
