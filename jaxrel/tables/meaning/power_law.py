"""A quick power law, to tell whether two readings of a table differ."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.base.arrays import shifted
from jaxrel.tables.log import Kind, Log

_SAME = 5e-4  # relative
_LOG_SHAPES = (-3.0, 4.0)
_HALVINGS = 32


class Sketch(NamedTuple):
    failures: float
    shape: float
    scale: float
    log_likelihood: float

    def is_like(self, other: "Sketch") -> bool:
        return bool(np.allclose(self[:3], other[:3], rtol=_SAME, atol=0, equal_nan=True))


def sketch(log: Log) -> Sketch:
    """The fit under minimal repair. A failure known only by its stretch is put in the middle."""
    start, stop = _ages(log)
    weight = log.watched * (1.0 if log.weight is None else log.weight)
    failures = weight * log.failures
    spread = np.ones(len(stop), bool) if log.count is not None else log.found
    at = stop if spread is None else np.where(spread, (start + stop) / 2, stop)
    counted = (failures > 0) & (at > 0)
    total = float(failures[counted].sum())
    if not total:
        return Sketch(0.0, np.nan, float(weight @ (stop - start)), 0.0)
    oldest = stop.max()
    log_ages = float(failures[counted] @ np.log(at[counted] / oldest))
    # The exposure is a signed sum over the ages at which stretches begin and end.
    edges, place = np.unique(np.append(start, stop), return_inverse=True)
    signs = np.bincount(place, np.append(-weight, weight))
    needed = (signs != 0) & (edges > 0)
    signs = signs[needed]
    log_edges = np.log(edges[needed] / oldest)

    low, high = _LOG_SHAPES
    with np.errstate(all="ignore"):
        for _ in range(_HALVINGS):
            shape = np.exp((low + high) / 2)
            terms = signs * np.exp(shape * log_edges)
            slope = total / shape + log_ages - total * (terms @ log_edges) / terms.sum()
            low, high = (np.log(shape), high) if slope > 0 else (low, np.log(shape))
        level = total / terms.sum()
        log_likelihood = total * (np.log(level * shape / oldest) - 1) + (shape - 1) * log_ages
        return Sketch(total, shape, oldest * level ** (-1 / shape), log_likelihood)


def _ages(log: Log) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The ages at which each row's stretch begins and ends, since the unit was last new."""
    first = log.system != shifted(log.system, -1)
    before = np.where(first, 0.0, shifted(log.time, 0.0))
    new = first | shifted(np.isin(log.kind, [Kind.REPLACE, Kind.PM]), False)
    birth = before[np.maximum.accumulate(np.where(new, np.arange(len(new)), 0))]
    return before - birth, log.time - birth
