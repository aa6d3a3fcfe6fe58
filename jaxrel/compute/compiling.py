"""The one way in which a kernel is compiled and called."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxrel.base.context import holding
from jaxrel.base.errors import warn
from jaxrel.compute.cache import Call, Options, stored
from jaxrel.compute.driving import host_drives
from jaxrel.compute.strategy import strategy_for, using
from jaxrel.compute.trees import Skeleton, is_traced

F = TypeVar("F", bound=Callable[..., Any])

FLOAT32 = (
    "JAX is in float32, so results may be off by 1e-3 or more. "
    "Unset JAX_ENABLE_X64, or set it to 1."
)

# XLA refuses an unknown option, so some are asked only of the releases known to have them.
_RELEASE = jax.lib.__version__.rpartition(".")[0]
_HAVE_OLDER_GENERATOR = ("0.10",)
_HAVE_LIBRARY_FUSION = ("0.10", "0.12")
_QUICK: Options = (
    ("xla_llvm_disable_expensive_passes", True),
    ("xla_cpu_parallel_codegen_split_count", 1),
    ("xla_cpu_prefer_vector_width", 512),  # in bits; ignored by a processor with narrower ones
    # These split a loop among threads and a sum into stages, which repays only on long arrays.
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner,tree_reduction_rewriter"),
)
_MOST_PROGRAMS = 4096
_small_work = contextvars.ContextVar("small_work", default=False)
_lock = threading.Lock()


def small_work(is_small: bool = True) -> contextlib.AbstractContextManager[None]:
    """Say whether the kernels called here run for less time than it would take to optimise them."""
    return holding(_small_work, is_small)


def is_small_work() -> bool:
    return _small_work.get()


def one_kernel_loops(wanted: bool, *inputs: PyTree) -> contextlib.AbstractContextManager[None]:
    """Let `scan_in_one_kernel` take effect. It needs a compiler option, so not inside a `jit`."""
    strategy = strategy_for(inputs)
    possible = _RELEASE in _HAVE_LIBRARY_FUSION and not strategy.vectorise and not is_traced(inputs)
    if wanted and possible:
        return using(strategy._replace(one_kernel_loops=True))
    return contextlib.nullcontext()


def _cpu_options(busy: bool = False) -> Options:
    """Level 0 of LLVM's optimiser compiles twice as fast as level 1, and runs half as fast."""
    options: Options = ()
    if _small_work.get():
        options += (*_QUICK, ("xla_backend_optimization_level", int(busy)))
    if _RELEASE in _HAVE_OLDER_GENERATOR:
        options += (("xla_cpu_use_fusion_emitters", False),)  # which compiles in half the time
    if strategy_for().one_kernel_loops:
        # Such a kernel cannot call that library.
        options += (("xla_cpu_experimental_ynn_fusion_type", ""),)
    return options


def in_float32() -> bool:
    return not jax.enable_x64.value


def compiled(function: F) -> F:
    """`jit` that traces Python floats too, so that a new cost or parameter value compiles nothing.

    Where the host drives, its results are NumPy arrays.
    """

    @functools.wraps(function)
    def call(*args: PyTree) -> PyTree:
        if in_float32():
            warn(FLOAT32)
        whole, arrays = Call.of(function, args)
        strategy = strategy_for(arrays)
        with using(strategy):
            if is_traced(arrays):  # only the outermost `jit` may have compiler options
                return _jitted(whole, ())(*arrays)
            result = _program(whole, arrays)(*arrays)
        return to_host(result) if host_drives() else jax.block_until_ready(result)

    return cast(F, call)


def host_may_drive(*inputs: PyTree) -> bool:
    """Whether NumPy may run a search: not on traced values, nor in float32, as it uses float64."""
    return not (is_traced(inputs) or in_float32())


def to_host(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, Array) else leaf, tree)


def prepared(
    function: Callable[..., PyTree],
    fixed: tuple[PyTree, ...],
    examples: tuple[PyTree, ...],
    *,
    busy: bool = False,
    least_placed: int = 0,
) -> Callable[..., PyTree]:
    """`function(*fixed, ...)` compiled for many calls from the host, on arrays like the `examples`.

    A call costs a fraction of one of `compiled`. Its results are JAX arrays, which may still be on
    their way. A `busy` kernel is optimised a little, even in `small_work`. A fixed array stays on
    the device if it has `least_placed` numbers.
    """
    if in_float32():
        warn(FLOAT32)
    call, arrays = Call.of(function, (*fixed, *examples))
    strategy = strategy_for(arrays)
    with using(strategy):
        program = _program(call, arrays, busy)
    held = arrays[: len(arrays) - len(jax.tree.leaves(examples))]
    large = [each for each in held if each.size >= least_placed]
    if large and jax.device_count() == 1:
        placed = iter(jax.device_put(large))
        held = [next(placed) if each.size >= least_placed else each for each in held]

    def kernel(*varying: PyTree) -> PyTree:
        with using(strategy):
            return program(*held, *jax.tree.leaves(varying))

    return kernel


def _program(call: Call, arrays: list[Array], busy: bool = False) -> Callable[..., PyTree]:
    """The call as a function of such arrays, from the disk if it is kept there."""
    if strategy_for().vectorise:
        return _jitted(call, ())
    options = _cpu_options(busy)
    return stored(call, arrays, options) or _jitted(call, options)


def _jitted(call: Call, options: Options) -> Callable[..., PyTree]:
    with _lock:  # threads that share one `jit` also share its compilation
        return _new_jit(call, options)


@functools.lru_cache(maxsize=_MOST_PROGRAMS)
def _new_jit(call: Call, options: Options) -> Callable[..., PyTree]:
    def kernel(*arrays: Array) -> tuple[Skeleton, list[Array]]:
        return Skeleton.of(call(*arrays))

    kernel.__name__ = call.function.__name__
    jitted = jax.jit(kernel, compiler_options=dict(options) or None)
    return lambda *arrays: Skeleton.filled(*jitted(*arrays))
