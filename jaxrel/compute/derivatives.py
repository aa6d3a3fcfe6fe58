"""Where there is no true derivative, asking for one is an error. It is never a silent zero."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxrel.base.arrays import is_concrete
from jaxrel.base.errors import InputError

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def no_derivative(name: str, reason: str, tree: T) -> T:
    """The same values. Differentiating through them raises an error that names the function."""
    if is_concrete(tree):
        return tree
    return _guarded(tree, message=f"`{name}` has no derivative {reason}.")


@eqx.filter_custom_jvp
def _guarded(tree: T, *, message: str) -> T:
    return tree


@_guarded.def_jvp
def _guarded_jvp(primals: PyTree, tangents: PyTree, *, message: str) -> PyTree:
    if jax.tree.leaves(tangents):
        raise InputError(message)
    return primals[0], tangents[0]


def on_host(function: F) -> F:
    """Mark a function that works in NumPy, so that it says so when it is given traced values."""

    @functools.wraps(function)
    def checked(*args: object, **options: object) -> object:
        if not is_concrete(args, options):
            raise InputError(
                f"`{function.__name__}` has no derivative, "
                "and cannot run inside `jit`, `grad` or `vmap`."
            )
        return function(*args, **options)

    return cast(F, checked)
