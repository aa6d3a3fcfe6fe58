"""What every benchmark shares: timing, and the row that it reports."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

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


def timed(function: Callable[[], Any], repeats: int = 5) -> tuple[Any, float, float]:
    """The result, the time of the first call, and the median time of the later ones."""
    result, first = once(function)
    return result, first, float(np.median([once(function)[1] for _ in range(repeats)]))


def looped(function: Callable[[int], Any], sample: int, total: int) -> tuple[np.ndarray, float]:
    """A peer's loop over the first `sample` of `total` like problems: its answers, and its time scaled to all."""
    function(0)
    answers, seconds = once(lambda: [function(index) for index in range(sample)])
    return np.array(answers), seconds * total / sample


def relative_error(ours: Any, theirs: Any) -> float:
    return float(np.max(np.abs(np.asarray(ours) / np.asarray(theirs) - 1)))
