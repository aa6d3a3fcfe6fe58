"""A loop that ends early, and can still be differentiated in reverse."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxrel.compute.trees import frozen

State = TypeVar("State")


@custom_vmap
def _anywhere(flags: Array) -> Array:
    """`any` over every batch axis too, so that under `vmap` a `cond` on it still skips its work."""
    return jnp.any(flags)


@_anywhere.def_vmap
def _anywhere_batched(size: int, batched: Sequence[bool], flags: Array) -> tuple[Array, bool]:
    return _anywhere(flags), False


def bounded_loop(
    going: Callable[[State], Array],
    step: Callable[[State, Array], State],
    state: State,
    limit: int,
    *,
    reversible: bool = True,
) -> State:
    """Call `step(state, index)` while any of `going` holds, at most `limit` times. It must leave the finished alone.

    A loop that need not be `reversible` is quicker, and gives no derivative.
    """
    if not reversible:
        return _plain_loop(going, step, state, limit)
    inner = math.ceil(math.sqrt(limit))
    indices = jnp.arange(inner * math.ceil(limit / inner)).reshape(-1, inner)

    def one(state: State, index: Array) -> tuple[State, None]:
        wanted = _anywhere(going(state)) & (index < limit)
        return jax.lax.cond(wanted, step, lambda state, _: state, state, index), None

    def block(state: State, indices: Array) -> tuple[State, None]:
        run = jax.checkpoint(lambda state: jax.lax.scan(one, state, indices)[0])
        return jax.lax.cond(_anywhere(going(state)), run, lambda state: state, state), None

    return jax.lax.scan(block, state, indices)[0]


def _plain_loop(
    going: Callable[[State], Array], step: Callable[[State, Array], State], state: State, limit: int
) -> State:
    def wanted(carry: tuple[State, Array]) -> Array:
        state, index = carry
        return _anywhere(going(state)) & (index < limit)

    def advance(carry: tuple[State, Array]) -> tuple[State, Array]:
        state, index = carry
        return frozen(step(state, index)), index + 1

    return jax.lax.while_loop(wanted, advance, (frozen(state), jnp.zeros((), int)))[0]
