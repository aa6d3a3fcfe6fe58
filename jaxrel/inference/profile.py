"""Profile-likelihood limits."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.inference.space import Space
from jaxrel.models.history import History
from jaxrel.models.likelihood import history_log_likelihood
from jaxrel.models.parameters import assign, owner, parameter_values
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.minimize import minimize
from jaxrel.numerics.roots import find_root
from jaxrel.numerics.trees import compiled, frozen


@compiled
def profile_limits(model: Any, history: History, estimate: Any, covariance: Array, drop: Real) -> tuple[Array, Array]:
    """For each parameter, the values at which the best log-likelihood has fallen by `drop`."""
    model, history, estimate, covariance = frozen((model, history, estimate, covariance))
    space = Space(model, history)
    size = len(space.slots)
    values = jnp.stack(list(parameter_values(estimate, space.names).values()))
    # A parameter is profiled along its own axis, with no coupling, while the others keep theirs.
    plain = jnp.stack([axis.coordinate(value) for axis, value in zip(space.axes, values, strict=True)])
    plain = jnp.clip(plain, space.lower, space.upper)
    centre = find_root(lambda z: _own_values(space, plain, z) - values, space.lower, space.upper, plain)
    slopes = jnp.stack([jax.grad(axis.value)(z) for axis, z in zip(space.axes, plain, strict=True)])
    errors = jnp.clip(jnp.nan_to_num(jnp.sqrt(jnp.diagonal(covariance)) / slopes, nan=0.1), 1e-12, 1.0)
    peak = history_log_likelihood(space.model(centre), history)

    def limit(task: tuple[Array, Array]) -> Array:
        index, side = task
        held = np.arange(size) == index
        room = jnp.where(side > 0, space.upper - plain, plain - space.lower)[index]

        def loss(z: Array) -> Array:
            return -history_log_likelihood(space.model(z, uncoupled=held), history)

        def shortfall(distance: Array) -> Array:
            point = jnp.where(held, plain + side * distance, centre)
            lower, upper = jnp.where(held, point, space.lower), jnp.where(held, point, space.upper)
            best = minimize(loss, point, lower, upper).point
            # By the envelope theorem the others' movement adds nothing to the slope.
            fall = peak + loss(jnp.where(held, point, best))
            return jnp.sqrt(jnp.maximum(fall, 1e-30)) - jnp.sqrt(drop)

        distance = find_root(shortfall, 0.0, room, jnp.minimum(2 * errors[index], room / 2), tolerance=1e-7)
        point = plain + side * distance
        found = jnp.stack([axis.value(z) for axis, z in zip(space.axes, point, strict=True)])
        edges = jnp.stack([_edge(space, k, side) for k in range(size)])
        return jnp.where(distance > room - 1e-6, edges[index], found[index])

    tasks = (np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size))
    low, high = batch_map(limit, tasks, uneven=True).reshape(2, size)
    return low, high


def _edge(space: Space, index: int, side: Array) -> Array:
    axis, domain = space.axes[index], space.slots[index].domain
    return jnp.where(side < 0, domain.low, axis.unit if domain.closed and axis.upper < 1 else jnp.inf)


def _own_values(space: Space, plain: Array, z: Array) -> Array:
    """Each parameter as a function of its own coordinate, with the others at their estimates."""
    base = space.model(plain, uncoupled=np.ones(len(plain), bool))
    values = []
    for index, (slot, axis) in enumerate(zip(space.slots, space.axes, strict=True)):
        value = axis.value(z[index])
        coupled = owner(assign(base, slot.path, value), slot.path)._coupled(slot.path[-1][0], space.scales)
        values.append(coupled if axis.coupled and coupled is not None else value)
    return jnp.stack(values)
