"""NumPyro distributions of one number, handled without importing NumPyro, which takes time."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Scalar
from jaxrel.compute.trees import frozen


def is_distribution(value: Any) -> bool:
    return hasattr(value, "log_prob")


def support(distribution: Any) -> tuple[Scalar | None, Scalar | None]:
    """The lower and upper limit; `None` where there is none."""
    low, high = (getattr(distribution.support, name, None) for name in ("lower_bound", "upper_bound"))
    steps = getattr(distribution, "transforms", ())
    if low is None and high is None and steps and all(type(step).__name__ == "AffineTransform" for step in steps):
        # NumPyro forgets the limits of a shifted distribution.
        low, high = support(distribution.base_dist)
        for step in steps:
            low, high = (None if limit is None else step(limit) for limit in (low, high))
            if isinstance(step.scale, int | float | np.ndarray) and step.scale < 0:
                low, high = high, low
    return low, None if isinstance(high, float) and math.isinf(high) else high


def distribution_rule(distribution: Any, size: int = 64) -> tuple[Array, Array]:
    """Nodes and weights for expectations under a continuous distribution with a lower limit."""
    low, high = support(distribution)
    assert low is not None

    def value(z: Array) -> Array:
        return low + (jnp.exp(z) if high is None else (high - low) * jax.nn.sigmoid(z))

    excess = distribution.sample(jax.random.key(0), (256,)) - low
    seen = jnp.clip(jnp.log(excess if high is None else excess / (high - low - excess)), -30, 30)
    z = frozen(jnp.mean(seen) + 2 * jnp.std(seen) * np.sinh(np.linspace(-2.8, 2.8, size)))
    inside = jnp.abs(z) < 30
    nodes, slopes = jax.jvp(value, (jnp.where(inside, z, 0.0),), (np.cosh(np.linspace(-2.8, 2.8, size)),))
    return nodes, jax.nn.softmax(jnp.where(inside, distribution.log_prob(nodes) + jnp.log(slopes), -jnp.inf))


def mean_of(distribution: Any) -> Array:
    try:
        return distribution.mean
    except NotImplementedError:
        nodes, weights = distribution_rule(distribution)
        return weights @ nodes
