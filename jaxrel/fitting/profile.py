"""Profile-likelihood limits."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.fitting.space import Space
from jaxrel.models.history import History
from jaxrel.models.likelihood import history_log_likelihood
from jaxrel.models.parameters import Model
from jaxrel.numerics.minimize import minimize
from jaxrel.numerics.roots import find_root

_TOLERANCE = 1e-7


@compiled
def profile_limits(
    model: Model,
    history: History,
    estimate: Model,
    covariance: Float[Array, "size size"],
    drop: Real,
) -> tuple[Array, Array]:
    """For each parameter, the values at which the best log-likelihood has fallen by `drop`."""
    space = Space.of(model, history)
    size = space.size

    def plain_values(z: Array) -> Array:
        pairs = zip(space.axes, space.split(z), strict=True)
        return jnp.concatenate([jnp.ravel(axis.value(part)) for axis, part in pairs])

    # A parameter is profiled along its own axis, with no coupling, while the others keep theirs.
    plain = jnp.clip(space.plain_coordinates(estimate), space.lower, space.upper)
    none = np.zeros(size, bool)
    centre = space.coordinates(estimate, none)
    slopes = jax.jvp(plain_values, (plain,), (jnp.ones(size),))[1]
    errors = jnp.sqrt(jnp.diagonal(covariance)) / slopes
    errors = jnp.clip(jnp.nan_to_num(errors, nan=0.1), 1e-12, 1.0)
    peak = history_log_likelihood(space.model(centre, none), history)
    lowest = space.each([slot.domain.low for slot in space.slots])
    bounded = space.where(lambda slot: slot.domain.closed or math.isfinite(slot.domain.high))
    bounded = bounded & (space.upper < 100)
    highest = jnp.where(bounded, plain_values(jnp.round(space.upper)), jnp.inf)

    def limit(task: tuple[Array, Array]) -> Array:
        index, side = task
        held = np.arange(size) == index
        room = jnp.where(side > 0, space.upper - plain, plain - space.lower)[index]

        def loss(z: Array) -> Array:
            return -history_log_likelihood(space.model(z, uncoupled=held), history)

        def shortfall(distance: Array) -> Array:
            point = jnp.where(held, plain + side * distance, centre)
            lower = jnp.where(held, point, space.lower)
            upper = jnp.where(held, point, space.upper)
            best = minimize(loss, point, lower, upper).point
            # By the envelope theorem the others' movement adds nothing to the slope.
            fall = peak + loss(jnp.where(held, point, best))
            return jnp.sqrt(jnp.maximum(fall, 1e-30)) - jnp.sqrt(drop)

        guess = jnp.minimum(2 * errors[index], room / 2)
        distance = find_root(shortfall, 0.0, room, guess, tolerance=_TOLERANCE)
        edge = jnp.where(side < 0, lowest, highest)
        at_edge = distance > room - 10 * _TOLERANCE
        return jnp.where(at_edge, edge, plain_values(plain + side * distance))[index]

    tasks = (np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size))
    low, high = batch_map(limit, tasks, uneven=True).reshape(2, size)
    return low, high
