"""The one way in which a kernel is compiled and called."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxrel.base.errors import warn
from jaxrel.compute.cache import stored
from jaxrel.compute.strategy import strategy_for, using
from jaxrel.compute.trees import floats_to_arrays, is_traced

F = TypeVar("F", bound=Callable[..., Any])

FLOAT32 = "JAX is in float32, so results may be off by 1e-3 or more. Unset JAX_ENABLE_X64, or set it to 1."


@functools.cache
def _cpu_options() -> dict[str, bool] | None:
    """XLA's older CPU code generator compiles in half the time. It is asked for only in releases that have it."""
    return {"xla_cpu_use_fusion_emitters": False} if jax.lib.__version__.startswith("0.10.") else None


def in_float32() -> bool:
    return not jax.enable_x64.value


def compiled(function: F) -> F:
    """`jit` that traces Python floats too, so that a new cost or parameter value compiles nothing."""
    inner = eqx.filter_jit(function)
    # Only the outermost `jit` may have compiler options.
    on_cpu = functools.cache(lambda: eqx.filter_jit(function, compiler_options=_cpu_options()))  # type: ignore[call-overload]
    lock = threading.Lock()

    @functools.wraps(function)
    def call(*args: PyTree) -> PyTree:
        if in_float32():
            warn(FLOAT32)
        args = floats_to_arrays(args)
        strategy = strategy_for(args)
        with using(strategy):
            if strategy.vectorise or is_traced(args):
                return inner(*args)
            if from_disk := stored(function, args, _cpu_options()):
                return from_disk()
            # Threads that share one `jit` also share its compilation.
            with lock:
                jitted = on_cpu()
            return jitted(*args)

    return cast(F, call)
