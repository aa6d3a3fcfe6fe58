"""A log cut into blocks of one length, so that the same compiled kernels serve a log of any size."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int, PyTree

from jaxrel.base.arrays import bucket
from jaxrel.compute.trees import changed, take
from jaxrel.models.history import Chain, History, Stretches

_SMALL_LOG = 2048  # cells
_LARGE_LOG = 16384
_SHORT_BLOCK = 128
_LONG_BLOCK = 2048
_CELLS_A_ROW = 8  # the hidden states of a row that count as one cell; also the fewest that a block holds


class Block(NamedTuple):
    """Some rows whose likelihood does not depend on the others', and then padding."""

    history: History
    rows: slice  # which of the whole log's stretches of exposure they are


def is_small(history: History) -> bool:
    """Whether compiling a likelihood of this log takes longer than all the arithmetic of a fit."""
    return _cells(history) <= _SMALL_LOG


def is_large(history: History) -> bool:
    """Whether the arithmetic of one fit repays optimising its code."""
    return _cells(history) > _LARGE_LOG


def _cells(history: History) -> int:
    rows = max(_length(history.failures), _length(history.exposure))
    return rows * max(_width(history) // _CELLS_A_ROW, 1)


def blocks_of(history: History) -> list[Block]:
    """The log-likelihood of a concrete history is the sum of those of its blocks."""
    history = jax.tree.map(np.asarray, history)
    cuts = _possible_cuts(history)
    longest_part = int(np.diff(cuts, axis=0).max())
    length = _SHORT_BLOCK if cuts.max() <= _SMALL_LOG else _LONG_BLOCK
    if longest_part > length:
        length = bucket(longest_part)
    blocks, first = [], 0
    while first < len(cuts) - 1:
        last = min(np.searchsorted(column, column[first] + length, "right") for column in cuts.T) - 1
        failures, exposure = (slice(int(column[first]), int(column[last])) for column in cuts.T)
        block = _block(history, failures, exposure, length)
        blocks.append(Block(changed(block, width=_width(block)), exposure))
        first = int(last)
    return blocks


def _length(stretches: Stretches) -> int:
    """The rows up to the last active one."""
    return int(np.flatnonzero(stretches.active).max(initial=0)) + 1


def _width(history: History) -> int:
    if not history.width:
        return 0
    return min(history.width, bucket(int(history.links.position.max()) + 1, _CELLS_A_ROW))


def _possible_cuts(history: History) -> Int[np.ndarray, "cuts 2"]:
    """The rows of failures, and of exposure, at which an independent part of the log begins or the last one ends."""
    failures, exposure = history.failures, history.exposure
    ends = np.array([_length(failures), _length(exposure)])
    row_by_row = len(failures.stop) == len(exposure.stop) and np.array_equal(failures.system, exposure.system)
    if row_by_row:
        ends[:] = ends.max()
    if history.systems:
        systems = [failures.system[: ends[0]], exposure.system[: ends[1]]]
        starts = np.stack([np.searchsorted(rows, np.union1d(*systems)) for rows in systems], axis=1)
    elif history.chain is not None:
        starts = np.flatnonzero(history.chain.position[: ends[0]] == 0)[:, None].repeat(2, axis=1)
    else:
        starts = np.minimum(np.arange(ends.max())[:, None], ends)
    return np.vstack([starts, ends])


class _Rows(NamedTuple):
    source: Int[np.ndarray, " length"]  # into the whole log
    real: Bool[np.ndarray, " length"]  # the rest are padding

    @staticmethod
    def of(rows: slice, length: int) -> "_Rows":
        index = rows.start + np.arange(length)
        return _Rows(np.minimum(index, max(rows.stop - 1, 0)), index < rows.stop)

    def chosen(self, columns: PyTree, padding: float = 0) -> PyTree:
        return jax.tree.map(lambda each: np.where(self.real, each[self.source], padding).astype(each.dtype), columns)


def _block(history: History, failures: slice, exposure: slice, length: int) -> History:
    rows = [_Rows.of(failures, length), _Rows.of(exposure, length)]
    parts = [_stretches(whole, own) for whole, own in zip((history.failures, history.exposure), rows, strict=True)]
    systems = np.union1d(*(part.system[own.real] for part, own in zip(parts, rows, strict=True)))
    if len(systems) > length:
        return _block(history, failures, exposure, 2 * length)
    renumbered = [np.searchsorted(systems[:-1], part.system).astype(np.int32) for part in parts]
    return changed(
        history,
        failures=parts[0]._replace(system=renumbered[0]),
        exposure=parts[1]._replace(system=renumbered[1]),
        count=rows[0].chosen(history.count),
        found=rows[0].chosen(history.found),
        chain=None if history.chain is None else _chain(history.chain, rows[1]),
        systems=length if history.systems else 0,
    )


def _stretches(stretches: Stretches, rows: _Rows) -> Stretches:
    return take(stretches, rows.source)._replace(
        start=rows.chosen(stretches.start),
        stop=rows.chosen(stretches.stop),
        active=rows.chosen(stretches.active),
    )


def _chain(chain: Chain, rows: _Rows) -> Chain:
    previous = np.where(chain.previous >= 0, chain.previous - rows.source[0], -1)
    return take(chain, rows.source)._replace(
        position=rows.chosen(chain.position),
        acting=rows.chosen(chain.acting),
        previous=rows.chosen(previous, -1),
        since=rows.chosen(chain.since),
        nudge=rows.chosen(chain.nudge),
    )
