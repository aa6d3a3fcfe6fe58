"""Compiling over pytrees, and steering derivatives through them."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.base.arrays import Real, is_concrete
from jaxrel.base.errors import warn
from jaxrel.numerics.executables import stored

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def floats_to_arrays(tree: T) -> T:
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, tree)


def is_traced(*trees: Any) -> bool:
    """Whether the trees hold tracers, or the caller is being compiled, when even constants give traced results."""
    return not is_concrete(trees, jax.lax.bitwise_not(np.False_))


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    """XLA's older CPU code generator compiles in half the time. Use it where it still exists."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return None
    return options if jax.default_backend() == "cpu" else None


def compiled(function: F) -> F:
    """`jit` that traces Python floats too, so that a new cost or parameter value compiles nothing."""
    inner, lock = eqx.filter_jit(function), threading.Lock()
    # Only the outermost `jit` may have compiler options.
    outermost = functools.cache(lambda: eqx.filter_jit(function, compiler_options=_compiler_options()))  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if not jax.config.read("jax_enable_x64"):
            warn("JAX is in float32, so results may be off by 1e-3 or more. Unset JAX_ENABLE_X64, or set it to 1.")
        args = floats_to_arrays(args)
        if is_traced(args):
            return inner(*args)
        if from_disk := stored(function, args, _compiler_options()):
            return from_disk()
        # Threads that share one `jit` also share its compilation.
        with lock:
            jitted = outermost()
        return jitted(*args)

    return cast(F, call)


def _map_floats(function: Callable[[Any], Any], tree: T) -> T:
    return jax.tree.map(lambda leaf: function(leaf) if eqx.is_inexact_array(leaf) else leaf, tree)


def frozen(tree: T) -> T:
    """The same values, with no derivative."""
    return _map_floats(jax.lax.stop_gradient, tree)


def gated(keep: Real, tree: T) -> T:
    """Pass derivatives only where `keep` holds, so that one scenario's NaN cannot reach an input shared by all."""
    return _map_floats(lambda leaf: jnp.where(keep, leaf, jax.lax.stop_gradient(leaf)), tree)


def take(tree: T, index: Any) -> T:
    """Index the leading axis of every array."""
    return jax.tree.map(lambda leaf: leaf[index] if eqx.is_array(leaf) else leaf, tree)


def choose(condition: Real, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def first_match(cases: list[tuple[Real, Real]], default: Real) -> Real:
    """The value of the first case whose condition holds."""
    for condition, value in reversed(cases):
        default = jnp.where(condition, value, default)
    return default


def nan_to_inf(values: Real) -> Real:
    """Make a NaN lose every comparison for a minimum."""
    return jnp.where(jnp.isnan(values), jnp.inf, values)
