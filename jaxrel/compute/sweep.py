"""A function over every combination of some named axes."""

import dataclasses
import io
import math
import os
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxrel.base.arrays import Real, namespace, require_count
from jaxrel.base.display import may_show_bar, progress_bar
from jaxrel.base.errors import InputError, counted
from jaxrel.base.files import write_atomically
from jaxrel.base.machine import cores, memory
from jaxrel.compute.batching import batch_map, chunk_length, chunk_rows, map_chunks
from jaxrel.compute.checkpoint import Checkpoint, fingerprint
from jaxrel.compute.status import Result, Status, is_ok, warn_if_failed
from jaxrel.compute.strategy import strategy_for
from jaxrel.compute.tracing import Traced, embedded_arrays, traced_once
from jaxrel.compute.trees import AnyArray, is_traced

_CHUNK_BYTES = 2**25
_LONGEST_CHUNK = 16384
_CHUNKS_A_CORE = 2
_STEPS = 16  # chunks, for a progress bar to move and a checkpoint to save work
_WIDEST_COLUMN = 200


class Sweep(Result):
    """`values` is what the function returns, with a leading axis for each of `axes`, in order.

    A scenario's `status` is that of the results in its value; where there are none, it fails if it
    holds a NaN.

    >>> grid = jr.sweep(lambda x: x**2, x=[1.0, 2.0])
    >>> isinstance(grid, jr.Sweep), grid.to_frame().columns
    (True, ['x', 'value', 'status', 'ok'])
    """

    values: PyTree
    status: Int[AnyArray, "..."]
    coordinates: tuple[PyTree, ...]
    names: tuple[str, ...] = eqx.field(static=True)

    status_messages = {status: status.name.lower().replace("_", " ") + "." for status in Status}

    @property
    def axes(self) -> dict[str, Any]:
        return dict(zip(self.names, self.coordinates, strict=True))

    def to_parquet(self, path: str | os.PathLike[str]) -> None:
        buffer = io.BytesIO()
        self.to_frame().write_parquet(buffer)
        write_atomically(path, buffer.getvalue())

    def table_title(self) -> str:
        return f"{counted(self.status.size, 'scenario')}. {self.message}"

    def table_columns(self) -> dict[str, Any]:
        rank = len(self.names)
        table: dict[str, Any] = {}
        for position, (name, axis) in enumerate(self.axes.items()):
            shape = [-1 if k == position else 1 for k in range(rank)]
            leaves = _named(axis, name)
            plain = {key: leaf for key, leaf in leaves.items() if _is_numeric_vector(leaf)}
            plain = plain or {name: np.arange(self.status.shape[position])}
            table |= {key: np.reshape(leaf, shape) for key, leaf in plain.items()}
        for name, leaf in _named(self.values, "").items():
            name = name.removeprefix("decision.") or "value"
            name = f"value.{name}" if name in table else name
            if leaf.ndim == rank:
                table[name] = leaf
            elif math.prod(leaf.shape[rank:]) <= _WIDEST_COLUMN:
                for index in np.ndindex(leaf.shape[rank:]):
                    table[f"{name}{list(index)}"] = leaf[..., *index]
        words = np.full(max(Status) + 1, "", object)
        for status in Status:
            words[status] = status.name.lower()
        return table | {"status": words[self.status], "ok": self.ok}


def _is_numeric_vector(array: np.ndarray) -> bool:
    return array.ndim == 1 and array.dtype.kind in "fiub"


def _named(tree: PyTree, prefix: str) -> dict[str, Any]:
    """The leaves by dotted path, without any random keys."""
    named = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        if isinstance(leaf.dtype, np.dtype):
            name = jax.tree_util.keystr(path, simple=True, separator=".")
            named[f"{prefix}.{name}".strip(".")] = leaf
    return named


def _stack(*leaves: AnyArray) -> AnyArray:
    return np.stack(leaves) if np.isscalar(leaves[0]) else jnp.stack(leaves)


def _as_array(leaf: object) -> AnyArray:
    return leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)


def _axis(name: str, values: object) -> tuple[PyTree, int]:
    """An axis as a pytree of arrays, and its length. A scalar leaf holds for every entry."""
    if isinstance(values, tuple) and all(map(np.isscalar, values)):
        values = list(values)
    if isinstance(values, list | range):
        if not len(values):
            raise InputError(f"Axis `{name}` is empty.")
        try:
            values = jax.tree.map(_stack, *values)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The entries of axis `{name}` must be numbers, or pytrees of one structure."
            ) from error
    values = jax.tree.map(_as_array, values)
    leaves = jax.tree.leaves(values)
    if any(isinstance(leaf, np.ndarray) and leaf.dtype.kind not in "fiub" for leaf in leaves):
        raise InputError(f"Axis `{name}` must hold numbers. For text options run one sweep each.")
    lengths = {len(leaf) for leaf in leaves if leaf.ndim}
    if len(lengths) != 1:
        raise InputError(
            f"Axis `{name}` must be an array, or a pytree of arrays with one leading length."
        )
    if 0 in lengths:
        raise InputError(f"Axis `{name}` is empty.")
    return values, lengths.pop()


def _entry(axis: PyTree, index: Real) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index] if leaf.ndim else leaf, axis)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Scenario:
    function: Traced
    axes: tuple[PyTree, ...]
    lengths: tuple[np.ndarray, ...]

    def __call__(self, number: Array) -> PyTree:
        later: list[Array] = []  # the index along each axis but the first
        for length in reversed(self.lengths[1:]):
            later.insert(0, number % length)
            number //= length
        axes = jax.tree.map(jnp.asarray, self.axes)
        return self.function(*map(_entry, axes, [number, *later]))


def sweep(
    function: Callable[..., Any],
    /,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    **axes: Any,
) -> Sweep:
    """Call `function` on every combination of the axes' entries, each as a keyword argument.

    An axis is an array, or a pytree of arrays with a leading axis. The work is compiled once and
    runs in chunks on every core or device. With a `checkpoint` folder, the same call resumes after
    a kill.

    >>> jr.sweep(lambda a, b: a * b, a=[1.0, 2.0], b=[3.0, 4.0]).values.tolist()
    [[3.0, 4.0], [6.0, 8.0]]
    """
    if not axes:
        raise InputError("Pass at least one named axis, as in `sweep(function, cost=[1.0, 2.0])`.")
    if chunk_size is not None:
        require_count("chunk_size", chunk_size)
    names = tuple(axes)
    coordinates, shape = zip(*(_axis(name, values) for name, values in axes.items()), strict=True)
    size = math.prod(shape)
    firsts = {name: _entry(axis, 0) for name, axis in zip(names, coordinates, strict=True)}
    one = traced_once(function, firsts)
    outputs, structure = jax.tree.flatten(one.shapes)
    bytes_each = 8 + sum(out.size * out.dtype.itemsize for out in outputs)
    if size * bytes_each > 0.8 * memory():
        raise InputError(
            f"The results of {size:,} scenarios need {size * bytes_each / 1e9:,.1f} GB, more than "
            "fits in memory. Use shorter axes, or return less from the function."
        )
    scenario = _Scenario(one, coordinates, tuple(np.asarray(length) for length in shape))
    if is_traced(scenario):
        if checkpoint is not None:
            raise InputError("`checkpoint` cannot be used inside `jit`, `grad` or `vmap`.")
        leaves = jax.tree.leaves(batch_map(scenario, np.arange(size)))
    else:
        in_steps = checkpoint is not None or may_show_bar(progress)
        chunks = _STEPS if in_steps and size > 4 * _STEPS else _CHUNKS_A_CORE * cores()
        on_cpu = max(1, min(_CHUNK_BYTES // bytes_each, _LONGEST_CHUNK, math.ceil(size / chunks)))
        numbers_each = math.ceil(bytes_each / 8)
        longest = chunk_size or strategy_for(scenario).chunk_limit(on_cpu, numbers_each)
        leaves = _run(scenario, size, chunk_length(size, longest), outputs, checkpoint, progress)
    leaves = [leaf.reshape(shape + leaf.shape[1:]) for leaf in leaves]
    values = jax.tree.unflatten(structure, leaves)
    return warn_if_failed(Sweep(values, _status(values, shape), coordinates, names))


def _run(
    scenario: _Scenario,
    size: int,
    length: int,
    outputs: list[PyTree],
    folder: str | os.PathLike[str] | None,
    progress: bool | None,
) -> PyTree:
    store = None
    if folder is not None:
        program = jax.jit(lambda scenario: scenario(jnp.zeros((), int))).lower(scenario).as_text()
        arrays = (scenario, embedded_arrays(scenario.function.program.jaxpr))
        store = Checkpoint(folder, fingerprint(program, arrays), length)
        length = store.chunk_size
    results = [np.empty((size, *out.shape), out.dtype) for out in outputs]
    chunks = range(math.ceil(size / length))
    with progress_bar("Sweep", len(chunks), progress) as advance:

        def place(index: int, arrays: list[np.ndarray] | None) -> bool:
            if arrays is None:
                return False
            start = index * length
            for result, array in zip(results, arrays, strict=True):
                result[start : start + length] = array[: min(length, size - start)]
            advance()
            return True

        waiting = [index for index in chunks if not (store and place(index, store.load(index)))]
        computed = map_chunks(scenario, (chunk_rows(index, length, size) for index in waiting))
        for index, values in zip(waiting, computed, strict=True):
            place(index, jax.tree.leaves(values))
            if store:
                store.save(index, jax.tree.leaves(values))
    return results


def _status(values: PyTree, shape: tuple[int, ...]) -> Int[AnyArray, "..."]:
    xp = namespace(values)
    status = xp.zeros(shape, np.int8)
    for node in jax.tree.leaves(values, is_leaf=lambda node: hasattr(node, "status")):
        own = node.status if hasattr(node, "status") else xp.isnan(node) * np.int8(Status.INVALID)
        if own.shape != shape:
            own = own.reshape(*shape, -1).max(axis=-1, initial=0)
        own = own.astype(np.int8)
        status = xp.where(is_ok(status), xp.maximum(status, own), status)
    return status
