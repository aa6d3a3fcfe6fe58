"""The one batching function, and its spread over cores, devices and hosts."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrel.numerics.tracing import traced
from jaxrel.numerics.trees import compiled, is_traced, take

# Numbers in the largest array of one block: a CPU wants them in cache, an accelerator wants all it can hold.
_BLOCK_SIZE = {"cpu": 2**16}
_ACCELERATOR_BLOCK_SIZE = 2**24


def _length(inputs: Any) -> int:
    return len(jax.tree.leaves(inputs)[0])


def batch_map(function: Callable[[Any], Any], inputs: Any, *, uneven: bool = False) -> Any:
    """Apply `function` along the leading axis of `inputs`, vectorised in blocks that suit the back end.

    A vectorised loop runs every lane until the slowest ends. So on a CPU `uneven` work runs one element at a time.
    """
    size = _length(inputs)
    inputs = jax.tree.map(jnp.asarray, inputs)
    function = traced(function, take(inputs, 0))
    backend = jax.default_backend()
    room = _BLOCK_SIZE.get(backend, _ACCELERATOR_BLOCK_SIZE) // function.program.footprint
    if room <= 1 or (uneven and backend == "cpu"):
        return jax.lax.map(function, inputs)
    blocks = math.ceil(size / room)
    if blocks == 1:
        return jax.vmap(function)(inputs)
    lanes = math.ceil(size / blocks)
    # Filling the last block with copies spares a second compilation for the remainder.
    index = np.minimum(np.arange(blocks * lanes), size - 1).reshape(blocks, lanes)
    outputs = jax.lax.map(jax.vmap(function), take(inputs, index))
    return jax.tree.map(lambda leaf: leaf.reshape(blocks * lanes, *leaf.shape[2:])[:size], outputs)


def workers() -> int:
    """How many chunks to run at once. One CPU device runs calls from several threads on as many cores."""
    if jax.device_count() > 1 or jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chunk(function: Callable[[Any], Any], inputs: Any, uneven: bool, mesh: Mesh | None) -> Any:
    def local(arrays: Any, inputs: Any) -> Any:
        return batch_map(eqx.combine(arrays, function), inputs, uneven=uneven)

    arrays = eqx.filter(function, eqx.is_array)
    if mesh is None:
        return local(arrays, inputs)
    split, everywhere = PartitionSpec("batch"), PartitionSpec()
    outputs = jax.shard_map(local, mesh=mesh, in_specs=(everywhere, split), out_specs=split, check_vma=False)
    return jax.lax.with_sharding_constraint(outputs(arrays, inputs), NamedSharding(mesh, everywhere))


_compiled_chunk = compiled(_chunk)


def map_chunks(function: Callable[[Any], Any], chunks: Iterable[Any], *, uneven: bool = False) -> Iterator[Any]:
    """Yield `batch_map(function, chunk)` for equal chunks, in order and as NumPy arrays, using every core or device.

    A chunk's length must be a multiple of the number of devices. `function` may be a pytree that holds arrays.
    """
    mesh = Mesh(np.array(jax.devices()), ("batch",)) if jax.device_count() > 1 else None
    threads = workers()

    def run(chunk: Any) -> Any:
        return jax.tree.map(np.asarray, _compiled_chunk(function, chunk, uneven, mesh))

    if threads == 1:
        yield from map(run, chunks)
        return
    pending: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for chunk in chunks:
            pending.append(pool.submit(run, chunk))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def chunk_length(size: int, longest: int) -> int:
    """The length of the fewest equal chunks that hold `size` rows."""
    return math.ceil(size / math.ceil(size / longest))


def chunk_rows(index: int, length: int, size: int) -> np.ndarray:
    """The rows of one chunk. Copies of its last row fill it up, to a length that the devices share evenly."""
    filled = jax.device_count() * math.ceil(length / jax.device_count())
    return np.minimum(index * length + np.arange(filled), min((index + 1) * length, size) - 1)


def map_all(function: Callable[[Any], Any], inputs: Any, *, longest: int, uneven: bool = False) -> Any:
    """`batch_map`, spread over the machine in chunks where the inputs are concrete."""
    if is_traced(function, inputs):
        return batch_map(function, inputs, uneven=uneven)
    size = _length(inputs)
    length = chunk_length(size, longest)
    chunks = (take(inputs, chunk_rows(index, length, size)) for index in range(math.ceil(size / length)))
    parts = map_chunks(function, chunks, uneven=uneven)
    return jax.tree.map(lambda *leaves: np.concatenate([leaf[:length] for leaf in leaves])[:size], *parts)
