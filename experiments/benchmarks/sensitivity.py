"""Sobol indices of a best replacement interval, beside SALib with a SciPy search."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

import jaxrel as jr
from experiments.benchmarks.harness import Row, race

RANGES = {
    "repair": (1.0, 5.0),
    "replace": (10.0, 20.0),
    "shape": (1.5, 3.0),
    "scale": (80.0, 120.0),
}
_PROBLEM = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": list(RANGES.values())}
_PEER_DRAWS = 8192
_SEEDS = range(20)
_NODES = 24


def _formula(
    repair: ArrayLike, replace: ArrayLike, shape: ArrayLike, scale: ArrayLike
) -> np.ndarray:
    return scale * (replace / repair / (shape - 1)) ** (1 / shape)


def _searched(repair: float, replace: float, shape: float, scale: float) -> float:
    def cost_rate(interval: float) -> float:
        return (replace + repair * (interval / scale) ** shape) / interval

    return optimize.minimize_scalar(cost_rate, bounds=(1.0, 5000.0), method="bounded").x


def _optimized(repair: float, replace: float, shape: float, scale: float) -> jax.Array:
    policy = jr.PeriodicReplacement(repair, replace)
    return jr.optimize(policy, jr.PowerLaw(shape, scale)).decision["interval"]


def _true_indices() -> np.ndarray:
    """The first indices and then the total ones, by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    axes = [low + (high - low) * (nodes + 1) / 2 for low, high in RANGES.values()]
    values = _formula(*np.meshgrid(*axes, indexing="ij"))

    def mean(array: np.ndarray, over: set[int]) -> np.ndarray:
        for axis in over:
            array = np.average(array, axis, weights, keepdims=True)
        return array

    every = set(range(len(RANGES)))

    def explained_without(over: set[int]) -> float:
        squares = (mean(values, over) - mean(values, every)) ** 2
        return mean(np.broadcast_to(squares, values.shape), every).item()

    whole = explained_without(set())
    first = [explained_without(every - {axis}) for axis in every]
    total = [whole - explained_without({axis}) for axis in every]
    return np.array(first + total) / whole


def _by_salib(intervals_at: Callable[[np.ndarray], ArrayLike], seed: int) -> np.ndarray:
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    points = sampling.sample(_PROBLEM, _PEER_DRAWS, calc_second_order=False, seed=seed)
    intervals = np.asarray(intervals_at(points))
    found = analysis.analyze(_PROBLEM, intervals, calc_second_order=False, seed=seed)
    return np.append(found["S1"], found["ST"])


def _by_jaxrel(draws: int, seed: int) -> np.ndarray:
    found = jr.global_sensitivity(jax.random.key(seed), _optimized, draws=draws, **RANGES)
    return np.array([*found.first.values(), *found.total.values()])


def sobol_indices() -> Row:
    """We take the fewest draws whose error, over twenty seeds, is no more than SALib's."""
    truth = _true_indices()

    def error(indices: Callable[[int], np.ndarray]) -> float:
        return float(np.sqrt(np.mean([(indices(seed) - truth) ** 2 for seed in _SEEDS])))

    # SALib's error comes from its points, so here the formula may stand in for the search.
    theirs = error(functools.partial(_by_salib, lambda points: _formula(*points.T)))
    draws = _PEER_DRAWS
    while (ours := error(functools.partial(_by_jaxrel, draws))) > theirs:
        draws *= 2
    jax.clear_caches()

    def peer() -> np.ndarray:
        return _by_salib(lambda points: [_searched(*point) for point in points.tolist()], 0)

    result = race(lambda: _by_jaxrel(draws, 0), peer, 3)
    agrees = np.allclose(result.answer, result.peer_answer, atol=0.01)
    note = f"root-mean-square error {ours:.5f} from {draws:,} draws; theirs {theirs:.5f}"
    work = "Sobol indices of a best interval in four inputs"
    return Row(work, "SALib with a SciPy search", *result.times, ">= 20", note, agrees)
