"""Sobol indices from replicated quasi-random designs, with standard errors by the jackknife."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# More would make the standard errors surer, and the indices less so: sixteen double their error.
REPLICATES = 8
_BITS = 30  # of SciPy's points


class Indices(NamedTuple):
    first: Float[np.ndarray, " inputs"]
    total: Float[np.ndarray, " inputs"]
    total_bound: Float[np.ndarray, " inputs"]


class Estimates(NamedTuple):
    indices: Indices
    stderr: Indices
    mean: float
    variance: float
    kept: float  # the share of the points at which every value was finite
    heaviest: float  # the greatest squared deviation of any value, over the two designs' sum


def scrambled_points(
    seed: np.random.Generator, size: int, inputs: int
) -> Float[np.ndarray, "inputs replicates 2 size"]:
    """For each replicate, two designs of `size` points in the open unit cube."""
    from scipy.stats import qmc

    cubes = [qmc.Sobol(2 * inputs, bits=_BITS, rng=seed).random(size) for _ in range(REPLICATES)]
    inside = np.reshape(cubes, (REPLICATES, size, 2, inputs)) + 0.5 ** (_BITS + 1)
    return inside.transpose(3, 0, 2, 1)


def estimated(
    values: Float[np.ndarray, "inputs+2 replicates size"],
    slopes: Float[np.ndarray, "inputs replicates size"],
) -> Estimates:
    """The indices by Saltelli's estimator of the first, and Jansen's of the total.

    The `values` are at the first design with one input after another taken from the second, and
    then at the two designs. A point with any value that is not finite is left out whole.
    """
    kept = np.isfinite(values).all(axis=0)
    with np.errstate(all="ignore"):
        mean = values[-2:, kept].sum() / (2 * kept.sum())
        centred = np.where(kept, values - mean, 0.0)
        *_, at_first, at_second = centred
        moves = centred[:-2] - at_first
        squares = centred[-2:] ** 2
        terms = np.stack([at_second * moves, moves**2 / 2, np.where(kept, slopes, 0.0) ** 2])
        sums = terms.sum(axis=-1)
        spreads = squares.sum(axis=(0, 2)) / 2
        indices = sums.sum(axis=-1) / spreads.sum()
        less_one = (sums.sum(axis=-1, keepdims=True) - sums) / (spreads.sum() - spreads)
        stderr = np.sqrt((REPLICATES - 1) * less_one.var(axis=-1))
        variance = spreads.sum() / kept.sum()
        heaviest = np.max(centred**2) / squares.sum()
    return Estimates(Indices(*indices), Indices(*stderr), mean, variance, kept.mean(), heaviest)
