"""Each model of a belief as a curve of numbers: one small kernel for each kind of intensity."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.beliefs.averaging import drop_negligible
from jaxrel.beliefs.belief import Belief, Mixture, joined, log_survival
from jaxrel.compute.compiling import prepared, small_work, to_host
from jaxrel.compute.driving import driven_by_host
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import take
from jaxrel.models.parameters import Model
from jaxrel.models.process import as_process

CURVE_POINTS = 256
_TILE = (256, 64)  # the models, and the ages of each, in one call of a kernel


class Curves(NamedTuple):
    """The intensity, count and log survival of a new, minimally repaired unit, for each model."""

    ages: Float[np.ndarray, " ages"]
    rates: Float[np.ndarray, "nodes ages"]
    counts: Float[np.ndarray, "nodes ages"]
    log_survivals: Float[np.ndarray, "nodes ages"]
    weights: Float[np.ndarray, " nodes"]

    def mean(self, values: Float[np.ndarray, "nodes ..."]) -> np.ndarray:
        return self.weights @ values

    def quantiles(
        self, values: Float[np.ndarray, "nodes ..."], chances: Sequence[float]
    ) -> np.ndarray:
        return np.quantile(values, chances, axis=0, weights=self.weights, method="inverted_cdf")


def _tile(models: Model, ages: Float[Array, "models ages"]) -> Float[Array, "2 models ages"]:
    def curves(model: Model, ages: Array) -> Array:
        return jnp.stack([model(ages) + 0 * ages, model.cumulative(ages)])

    return jax.vmap(curves, out_axes=1)(models, ages)


def rates_and_counts(
    models: Model, ages: Float[np.ndarray, " ages"]
) -> Float[np.ndarray, "2 models ages"]:
    """The intensity and its integral, for each of a stack of concrete models."""
    process = as_process(models)
    # Repairs play no part, so without covariates every process of one intensity shares its kernel.
    models = to_host(process if process.coefficients else process.intensity)
    factors = 1.0 if process.coefficients else np.reshape(process.factor, (-1, 1))
    size = len(jax.tree.leaves((models, process.factor))[0])
    lanes, width = _TILE
    pieces = math.ceil(len(ages) / width)
    by_piece = np.pad(ages, (0, pieces * width - len(ages)), "edge").reshape(pieces, width)
    rows = np.arange(math.ceil(size * pieces / lanes) * lanes).reshape(-1, lanes) % (size * pieces)
    tasks = [(take(models, own // pieces), by_piece[own % pieces]) for own in rows]
    with small_work():
        kernel = prepared(_tile, (), tasks[0])
    tiles = np.concatenate(to_host([kernel(*task) for task in tasks]), axis=1)
    return factors * tiles[:, : size * pieces].reshape(2, size, -1)[..., : len(ages)]


def curves_of(belief: Belief, ages: Float[np.ndarray, " ages"]) -> Curves:
    """The curves of every plausible model of a belief, at these ages."""

    def of_stratum(nodes: Mixture) -> tuple[np.ndarray, ...]:
        rates, counts = rates_and_counts(nodes.models, ages)
        with driven_by_host():
            log_survivals = np.asarray(log_survival(to_host(nodes.models), counts.T)).T
        weights = np.asarray(nodes.weights)
        return take((rates, counts, log_survivals, weights), weights > 0)

    strata = drop_negligible(belief).weighted_draws("dense")
    rates, counts, log_survivals, weights = joined(list(in_threads(of_stratum, strata)))
    return Curves(ages, rates, counts, log_survivals, weights / weights.sum())
