"""Loops that XLA lacks: one that runs as one kernel, and one that ends early yet has a gradient."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import PyTree

from jaxrel.compute.strategy import strategy_for
from jaxrel.compute.tracing import Traced, traced
from jaxrel.compute.trees import strongly_typed

State = TypeVar("State")
Loop: TypeAlias = tuple[Traced, Traced]  # whether to go on, and the step


def scan_in_one_kernel(
    step: Callable[[State, PyTree], tuple[State, PyTree]], state: State, inputs: PyTree
) -> tuple[State, PyTree]:
    """`scan`, for a step of plain arithmetic on a few numbers.

    On a CPU, XLA would launch each operation of each step by itself, which takes longer than the
    arithmetic.
    """
    if not strategy_for().one_kernel_loops:
        return jax.lax.scan(step, state, inputs)

    @jax.jit
    def loop(state: State, inputs: PyTree) -> tuple[State, PyTree]:
        with set_xla_metadata(xla_cpu_small_call=None, inlineable=None):
            return jax.lax.scan(step, state, inputs)

    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        return loop(state, inputs)


@custom_vmap
def anywhere(flags: Array) -> Array:
    """`any` over every batch axis too, so that under `vmap` a `cond` on it still skips its work."""
    return jnp.any(flags)


@anywhere.def_vmap
def _anywhere_batched(size: int, batched: Sequence[bool], flags: Array) -> tuple[Array, bool]:
    return anywhere(flags), False


def bounded_loop(
    going: Callable[[State], Array], step: Callable[[State, Array], State], state: State, limit: int
) -> State:
    """Call `step(state, index)` while any of `going` holds, at most `limit` times.

    The step must leave the finished elements alone.
    """
    state = strongly_typed(jax.tree.map(jnp.asarray, state))
    loop = (traced(going, state), traced(step, state, jnp.zeros((), int)))
    return _plain_loop(loop, state, limit=limit)


@eqx.filter_custom_jvp
def _plain_loop(loop: Loop, state: State, *, limit: int) -> State:
    going, step = loop

    def wanted(carry: tuple[State, Array]) -> Array:
        state, index = carry
        return anywhere(going(state)) & (index < limit)

    def advance(carry: tuple[State, Array]) -> tuple[State, Array]:
        state, index = carry
        return step(state, index), index + 1

    return jax.lax.while_loop(wanted, advance, (state, jnp.zeros((), int)))[0]


@_plain_loop.def_jvp
def _plain_loop_jvp(primals: PyTree, tangents: PyTree, *, limit: int) -> tuple[PyTree, PyTree]:
    return eqx.filter_jvp(functools.partial(_reversible_loop, limit=limit), primals, tangents)


def _reversible_loop(loop: Loop, state: State, *, limit: int) -> State:
    """Scans whose steps are skipped once all have finished. They take far longer to compile."""
    going, step = loop
    inner = math.ceil(math.sqrt(limit))
    indices = jnp.arange(inner * math.ceil(limit / inner)).reshape(-1, inner)

    def one(state: State, index: Array) -> tuple[State, None]:
        wanted = anywhere(going(state)) & (index < limit)
        return jax.lax.cond(wanted, step, lambda state, _: state, state, index), None

    def block(state: State, indices: Array) -> tuple[State, None]:
        run = jax.checkpoint(lambda state: jax.lax.scan(one, state, indices)[0])
        return jax.lax.cond(anywhere(going(state)), run, lambda state: state, state), None

    return jax.lax.scan(block, state, indices)[0]
