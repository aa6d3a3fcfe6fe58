"""The one batching function, and its spread over cores, devices and hosts."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxrel.compute.compiling import prepared, to_host
from jaxrel.compute.driving import host_drives, stacked
from jaxrel.compute.memory import keeper
from jaxrel.compute.strategy import strategy_for
from jaxrel.compute.threads import in_threads
from jaxrel.compute.tracing import traced
from jaxrel.compute.trees import Skeleton, is_traced, take

_WORTH_A_THREAD = 1e-3  # seconds: to start threads and hand out a quicker chunk takes as long
_WORTH_PLACING = 2**15  # numbers: fewer are sooner passed with every chunk
_QUICK_AT_ONCE = 8  # chunks that are sent off before any is waited for
_TIMES_RECALLED = 8
_pace_for = keeper(256)


def _length(inputs: PyTree) -> int:
    return len(jax.tree.leaves(inputs)[0])


def batch_map(
    function: Callable[[PyTree], PyTree], inputs: PyTree, *, uneven: bool = False
) -> PyTree:
    """Apply `function` along the leading axis of `inputs`, in blocks that suit the back end.

    A vectorised loop runs every lane until the slowest ends. So on a CPU `uneven` work runs one
    element at a time.
    """
    size = _length(inputs)
    if host_drives():
        return stacked([function(take(inputs, index)) for index in range(size)])
    inputs = jax.tree.map(jnp.asarray, inputs)
    strategy = strategy_for(inputs)
    if uneven and not strategy.vectorise:
        # A new lambda, as in `traced`, keeps JAX from reusing an earlier trace.
        return jax.lax.map(lambda element: function(element), inputs)
    function = traced(function, take(inputs, 0))
    room = strategy.block_numbers // function.program.footprint
    if room <= 1:
        return jax.lax.map(function, inputs)
    blocks = math.ceil(size / room)
    if blocks == 1:
        return jax.vmap(function)(inputs)
    lanes = math.ceil(size / blocks)
    # Filling the last block with copies spares a second compilation for the remainder.
    index = np.minimum(np.arange(blocks * lanes), size - 1).reshape(blocks, lanes)
    outputs = jax.lax.map(jax.vmap(function), take(inputs, index))
    return jax.tree.map(lambda leaf: leaf.reshape(blocks * lanes, *leaf.shape[2:])[:size], outputs)


def _chunk(
    function: Callable[[PyTree], PyTree], uneven: bool, mesh: Mesh | None, inputs: PyTree
) -> PyTree:
    def local(arrays: PyTree, inputs: PyTree) -> PyTree:
        return batch_map(eqx.combine(arrays, function), inputs, uneven=uneven)

    arrays = eqx.filter(function, eqx.is_array)
    if mesh is None:
        return local(arrays, inputs)
    split = PartitionSpec("batch")
    everywhere = PartitionSpec()
    sharded = jax.shard_map(
        local, mesh=mesh, in_specs=(everywhere, split), out_specs=split, check_vma=False
    )
    outputs = sharded(arrays, inputs)
    return jax.lax.with_sharding_constraint(outputs, NamedSharding(mesh, everywhere))


def map_chunks(
    function: Callable[[PyTree], PyTree], chunks: Iterable[PyTree], *, uneven: bool = False
) -> Iterator[PyTree]:
    """Yield `batch_map` of each equal chunk, in order and in NumPy, using every core or device.

    A chunk's length must be a multiple of the number of devices. `function` may be a pytree that
    holds arrays.
    """
    mesh = Mesh(np.array(jax.devices()), ("batch",)) if jax.device_count() > 1 else None
    waiting = iter(chunks)
    if (first := next(waiting, None)) is None:
        return iter(())
    kernel = prepared(_chunk, (function, uneven, mesh), (first,), least_placed=_WORTH_PLACING)
    recent_seconds = _pace_for((Skeleton.of(function)[0], _length(first)))

    def run(group: list[PyTree]) -> list[PyTree]:
        start = time.perf_counter()
        outputs = to_host([kernel(chunk) for chunk in group])
        seconds_each = (time.perf_counter() - start) / len(group)
        recent_seconds[:] = [seconds_each, *recent_seconds][:_TIMES_RECALLED]
        return outputs

    # The least time is the truest: cold caches slow a chunk, and so do the threads themselves.
    was_quick = min(recent_seconds, default=math.inf) < _WORTH_A_THREAD
    spread, at_once = (map, _QUICK_AT_ONCE) if was_quick else (in_threads, 1)
    groups = _in_groups(itertools.chain([first], waiting), at_once)
    return itertools.chain.from_iterable(spread(run, groups))


def _in_groups(chunks: Iterator[PyTree], size: int) -> Iterator[list[PyTree]]:
    while group := list(itertools.islice(chunks, size)):
        yield group


def chunk_length(size: int, longest: int) -> int:
    """The length of the fewest equal chunks that hold `size` rows."""
    return math.ceil(size / math.ceil(size / longest))


def chunk_rows(index: int, length: int, size: int) -> np.ndarray:
    """The rows of one chunk, padded with its last to a length that the devices share evenly."""
    devices = jax.device_count()
    start = index * length
    rows = np.arange(start, start + devices * math.ceil(length / devices))
    end = min(start + length, size)
    rows[end - start :] = end - 1
    return rows


def map_all(
    function: Callable[[PyTree], PyTree], inputs: PyTree, *, longest: int, uneven: bool = False
) -> PyTree:
    """`batch_map`, spread over the machine in chunks where the inputs are concrete.

    On a CPU a chunk holds at most `longest` elements. On an accelerator it holds as many as fit in
    memory.
    """
    if is_traced(function, inputs):
        return batch_map(function, inputs, uneven=uneven)
    size = _length(inputs)
    numbers_each = sum(math.prod(np.shape(leaf)[1:]) for leaf in jax.tree.leaves(inputs))
    length = chunk_length(size, strategy_for((function, inputs)).chunk_limit(longest, numbers_each))
    indices = range(math.ceil(size / length))
    chunks = (take(inputs, chunk_rows(index, length, size)) for index in indices)

    def joined(*leaves: np.ndarray) -> np.ndarray:
        return np.concatenate([leaf[:length] for leaf in leaves])[:size]

    return jax.tree.map(joined, *map_chunks(function, chunks, uneven=uneven))
