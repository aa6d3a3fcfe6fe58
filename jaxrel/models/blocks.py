"""A log cut into blocks of one length, so that the same compiled kernels serve any size of log."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool, Int, PyTree

from jaxrel.base.arrays import bucket
from jaxrel.compute.trees import changed, take
from jaxrel.models.history import Chain, History, Stretches
from jaxrel.models.wear.wear import Increments

# The size of a log is counted in cells. A row is one cell, or more if it has many hidden states.
SMALL_LOG = 2048
_LARGE_LOG = 16384
_STATES_A_CELL = 8
_BLOCK_ROWS = 128
_SHORT_WIDTHS = (8, 16, 32)  # the hidden states of a block of short lives


class Block(NamedTuple):
    """Some rows whose likelihood does not depend on the others', and then padding."""

    history: History
    rows: slice  # which of the whole log's stretches of exposure they are


class Stack(NamedTuple):
    """Like blocks along a leading axis, for one call of a kernel to loop over."""

    histories: History
    filled: Int[np.ndarray, ""]  # how many are real: the rest repeat the first


def is_small(history: History) -> bool:
    """Whether compiling a likelihood of this log takes longer than all the arithmetic of a fit."""
    return _cells(history) <= SMALL_LOG


def is_large(history: History) -> bool:
    """Whether the arithmetic of one fit repays optimising its code, and keeping the log whole.

    Short lives with hidden states never do: their filter is quickest at many points of one block.
    """
    return _cells(history) > _LARGE_LOG and not _hides_short_lives(history)


def _hides_short_lives(history: History) -> bool:
    if isinstance(history, Increments) or not history.width:
        return False
    return _longest_life(history) <= _SHORT_WIDTHS[-1]


def _cells(history: History) -> int:
    if isinstance(history, Increments):
        return history.cells
    rows = max(_length(history.failures), _length(history.exposure))
    return rows * max(_width(history) // _STATES_A_CELL, 1)


def blocks_of(history: History) -> list[Block]:
    """The blocks of a concrete history. Their log-likelihoods sum to its own."""
    history = jax.tree.map(np.asarray, history)
    if isinstance(history, Increments):
        return [Block(cast(History, history), slice(0, history.rows))]
    if is_large(history):
        # Its arithmetic outweighs a compilation of its own, and blocks would add their padding.
        return [Block(history, slice(0, len(history.exposure.stop)))]
    cuts = _possible_cuts(history)
    longest_part = int(np.diff(cuts, axis=0).max())
    length = bucket(longest_part) if longest_part > _BLOCK_ROWS else _BLOCK_ROWS
    blocks = []
    first = 0
    while first < len(cuts) - 1:
        # The furthest cut that keeps both the failures and the exposure within the length.
        last = min(np.searchsorted(rows, rows[first] + length, "right") for rows in cuts.T) - 1
        failures, exposure = (slice(int(rows[first]), int(rows[last])) for rows in cuts.T)
        block = _block(history, failures, exposure, length)
        blocks.append(Block(changed(block, width=_width(block)), exposure))
        first = int(last)
    return blocks


def stacks_of(blocks: Sequence[History]) -> list[Stack]:
    """The blocks in stacks, whose depth depends on nothing but the length of a block."""
    alike: dict[Hashable, list[History]] = {}
    for block in blocks:
        alike.setdefault((jax.tree.structure(block), block.rows), []).append(block)
    stacks = []
    for group in alike.values():
        depth = max(SMALL_LOG // group[0].rows, 1)
        for first in range(0, len(group), depth):
            real = group[first : first + depth]
            padded = real + real[:1] * (depth - len(real))
            histories = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
            stacks.append(Stack(histories, np.asarray(len(real))))
    return stacks


def _length(stretches: Stretches) -> int:
    """The rows up to the last active one."""
    return int(np.flatnonzero(stretches.active).max(initial=0)) + 1


def _longest_life(history: History) -> int:
    """In rows."""
    return int(history.required_chain.position.max()) + 1


def _width(history: History) -> int:
    """The padded number of hidden states that a row needs; 0 if there are none."""
    if not history.width:
        return 0
    longest = _longest_life(history)
    short = [width for width in _SHORT_WIDTHS if longest <= width]
    return min(history.width, short[0] if short else bucket(longest))


def _possible_cuts(history: History) -> Int[np.ndarray, "cuts 2"]:
    """The rows of failures and of exposure where each independent part begins, and the ends."""
    failures = history.failures
    exposure = history.exposure
    ends = np.array([_length(failures), _length(exposure)])
    same_length = len(failures.stop) == len(exposure.stop)
    if same_length and np.array_equal(failures.system, exposure.system):
        ends[:] = ends.max()  # the two go row by row
    if history.systems:
        owners = [failures.system[: ends[0]], exposure.system[: ends[1]]]
        systems = np.union1d(*owners)
        starts = np.stack([np.searchsorted(rows, systems) for rows in owners], axis=1)
    elif history.chain is not None:
        births = np.flatnonzero(history.chain.position[: ends[0]] == 0)
        starts = np.stack([births, births], axis=1)
    else:
        starts = np.minimum(np.arange(ends.max())[:, None], ends)
    return np.vstack([starts, ends])


class _Rows(NamedTuple):
    """The rows of a log that one block holds."""

    source: Int[np.ndarray, " length"]  # into the whole log
    real: Bool[np.ndarray, " length"]  # the rest are padding

    @staticmethod
    def of(rows: slice, length: int) -> "_Rows":
        index = rows.start + np.arange(length)
        return _Rows(np.minimum(index, max(rows.stop - 1, 0)), index < rows.stop)

    def chosen(self, columns: PyTree, padding: float = 0) -> PyTree:
        """These rows of every column, and then `padding`."""

        def padded(column: np.ndarray) -> np.ndarray:
            return np.where(self.real, column[self.source], padding).astype(column.dtype)

        return jax.tree.map(padded, columns)


def _block(history: History, failures: slice, exposure: slice, length: int) -> History:
    failure_rows = _Rows.of(failures, length)
    exposure_rows = _Rows.of(exposure, length)
    failed = _stretches(history.failures, failure_rows)
    watched = _stretches(history.exposure, exposure_rows)
    systems = np.union1d(failed.system[failure_rows.real], watched.system[exposure_rows.real])
    if len(systems) > length:
        return _block(history, failures, exposure, 2 * length)

    def renumbered(part: Stretches) -> Stretches:
        return part._replace(system=np.searchsorted(systems[:-1], part.system).astype(np.int32))

    return changed(
        history,
        failures=renumbered(failed),
        exposure=renumbered(watched),
        count=failure_rows.chosen(history.count),
        found=failure_rows.chosen(history.found),
        chain=None if history.chain is None else _chain(history.chain, exposure_rows),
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
        tie_delay=rows.chosen(chain.tie_delay),
    )
