"""One figure of jaxrel's beside the range that the reference allows it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Check(NamedTuple):
    name: str
    fault: str | None = None


def within(name: str, given: ArrayLike, low: ArrayLike, high: ArrayLike, error: ArrayLike) -> Check:
    """Elementwise, with so much `error` beyond either limit. A NaN is a fault."""
    given, low, high, error = map(np.ravel, np.broadcast_arrays(given, low, high, error))
    excess = np.maximum(low - given, given - high) - error
    if np.all(excess <= 0):
        return Check(name)
    worst = np.argmax(excess)
    right = f"{low[worst]:.7g}"
    if high[worst] != low[worst]:
        right += f" to {high[worst]:.7g}"
    place = f"entry {worst} is " if len(given) > 1 else ""
    return Check(name, f"{place}{given[worst]:.7g}, not {right} ± {error[worst]:.2g}")


def close(name: str, given: ArrayLike, right: ArrayLike, error: ArrayLike) -> Check:
    return within(name, given, right, right, error)


def raised(name: str, error: Exception) -> Check:
    first_line = str(error).strip().partition("\n")[0]
    return Check(name, f"{type(error).__name__}: {first_line}")
