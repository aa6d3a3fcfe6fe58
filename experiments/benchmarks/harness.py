"""What every benchmark shares: timing, and the row that it reports."""

import dataclasses
import os
import subprocess
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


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
    def ratio(self) -> float:
        return self.ours / self.theirs if self.target.startswith("<") else self.theirs / self.ours

    @property
    def met(self) -> bool:
        if not self.target:
            return self.agrees
        limit = float(self.target.split()[1])
        return self.agrees and (self.ratio <= limit if self.target.startswith("<") else self.ratio >= limit)


def once(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - start


def _warm(function: Callable[[], Any]) -> float:
    """The time of a call. A short one is repeated, since its rival has just emptied the processor's caches."""
    seconds = once(function)[1]
    return seconds if seconds > 0.5 else float(np.median([once(function)[1] for _ in range(3)]))


class Race(NamedTuple):
    answer: Any
    peer_answer: Any
    times: tuple[float, float, float]  # our first call, our later calls, and the peer's


def race(ours: Callable[[], Any], peer: Callable[[], Any], rounds: int, *, sampled: float = 1.0) -> Race:
    """Time both in turn, so that a machine whose speed drifts treats them alike. Each time is a median.

    A peer that loops over like problems may solve only a `sampled` share of them, and its time is scaled up.
    """
    (answer, first), peer_answer = once(ours), peer()
    times = np.median([(_warm(ours), _warm(peer)) for _ in range(rounds)], axis=0)
    return Race(answer, peer_answer, (first, float(times[0]), float(times[1]) / sampled))


def relative_error(ours: Any, theirs: Any) -> float:
    return float(np.max(np.abs(np.asarray(ours) / np.asarray(theirs) - 1)))


def output(*command: Any, **environment: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment).stdout
