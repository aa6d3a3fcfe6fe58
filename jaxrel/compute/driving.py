"""The two drivers of a search. It is written once, with `xp` for its arrays and the loops below.

By default it is traced, and compiled whole. Where the host drives, the same steps run in NumPy, and
only the function that is searched is compiled. That spares most of the wait on small work.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxrel.base.arrays import Real
from jaxrel.base.context import holding

State = TypeVar("State")

_host_drives = contextvars.ContextVar("host_drives", default=False)


def host_drives() -> bool:
    return _host_drives.get()


@contextlib.contextmanager
def driven_by_host(drives: bool = True) -> Iterator[None]:
    """As in compiled code, an overflow or a NaN is then a value and not a warning."""
    quietly = np.errstate(all="ignore") if drives else contextlib.nullcontext()
    with holding(_host_drives, drives), quietly:
        yield


class _Arrays:
    """NumPy where the host drives, and otherwise `jax.numpy`."""

    def __getattr__(self, name: str) -> object:
        return getattr(np if _host_drives.get() else jnp, name)


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Arrays()


def stacked(trees: list[PyTree]) -> PyTree:
    """Like pytrees as one, with a leading axis."""
    return jax.tree.map(lambda *leaves: xp.stack(leaves), *trees)


def with_entry(array: Array, index: Real, value: Real) -> Array:
    """A copy with one entry, or one row, replaced."""
    if not host_drives():
        return jnp.asarray(array).at[index].set(value)
    copy = np.array(array)
    copy[index] = value  # type: ignore[index]
    return xp.asarray(copy)


def each(function: Callable[[Array], PyTree], inputs: Array) -> PyTree:
    """`vmap`, for a few inputs."""
    return stacked(list(map(function, inputs))) if host_drives() else jax.vmap(function)(inputs)


def cond(condition: Real, if_true: Callable[[], State], if_false: Callable[[], State]) -> State:
    if not host_drives():
        return jax.lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


def while_loop(
    going: Callable[[State], Real], step: Callable[[State], State], state: State
) -> State:
    if not host_drives():
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def scan(
    step: Callable[[State, PyTree], tuple[State, PyTree]], state: State, inputs: PyTree
) -> tuple[State, PyTree]:
    if not host_drives():
        return jax.lax.scan(step, state, inputs)
    columns, structure = jax.tree.flatten(inputs)
    outputs = []
    for row in zip(*columns, strict=True):
        state, output = step(state, jax.tree.unflatten(structure, row))
        outputs.append(output)
    return state, stacked(outputs)
