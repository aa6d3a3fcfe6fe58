"""What every benchmark shares: timing, and the row that it reports."""

import dataclasses
import os
import subprocess
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

_SHORT_CALL_SECONDS = 0.5


@dataclasses.dataclass
class Row:
    work: str
    beside: str
    first: float  # seconds, with compilation
    ours: float  # seconds, once compiled
    theirs: float
    target: str  # ">= 10" for theirs / ours, "<= 3" for ours / theirs, or "" for none
    agreement: str
    agrees: bool
    peak_mb: float = 0.0

    @property
    def target_is_ceiling(self) -> bool:
        return self.target.startswith("<")

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs if self.target_is_ceiling else self.theirs / self.ours

    @property
    def met(self) -> bool:
        if not self.target:
            return self.agrees
        limit = float(self.target.split()[1])
        fast_enough = self.ratio <= limit if self.target_is_ceiling else self.ratio >= limit
        return self.agrees and fast_enough


def once(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call, and the seconds that it took."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - start


def _warm(function: Callable[[], Any]) -> float:
    """The seconds of a call. A short one is repeated: its peer has just emptied the CPU caches."""
    seconds = once(function)[1]
    if seconds > _SHORT_CALL_SECONDS:
        return seconds
    return float(np.median([once(function)[1] for _ in range(3)]))


class Race(NamedTuple):
    answer: Any
    peer_answer: Any
    times: tuple[float, float, float]  # our first call, our later calls, and the peer's


def race(
    ours: Callable[[], Any], peer: Callable[[], Any], rounds: int, *, sampled: float = 1.0
) -> Race:
    """Time both in turn, so that a machine whose speed drifts treats them alike.

    Each time is a median. A peer that loops over like problems may solve only a `sampled` share of
    them, and its time is scaled up.
    """
    answer, first = once(ours)
    peer_answer = peer()
    our_time, peer_time = np.median([(_warm(ours), _warm(peer)) for _ in range(rounds)], axis=0)
    return Race(answer, peer_answer, (first, float(our_time), float(peer_time) / sampled))


def relative_error(ours: ArrayLike, theirs: ArrayLike) -> float:
    return float(np.max(np.abs(np.asarray(ours) / np.asarray(theirs) - 1)))


def output(*command: str | os.PathLike[str], **environment: str) -> str:
    """What a command prints, with these variables added to its environment."""
    variables = os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, check=True, env=variables).stdout
