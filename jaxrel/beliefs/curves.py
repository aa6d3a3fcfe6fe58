"""Each model of a belief as a curve of numbers, for summaries and plots that need no further compiling."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jaxrel.beliefs.averaging import weighty
from jaxrel.beliefs.belief import Belief, joined, log_survival, over_nodes
from jaxrel.compute.compiling import compiled
from jaxrel.compute.threads import in_threads
from jaxrel.compute.trees import AnyArray
from jaxrel.models.parameters import Model

CURVE_POINTS = 256


class Curves(NamedTuple):
    """Those of a new unit that is only minimally repaired."""

    ages: Float[np.ndarray, " ages"]
    rates: Float[np.ndarray, "nodes ages"]
    counts: Float[np.ndarray, "nodes ages"]
    log_survivals: Float[np.ndarray, "nodes ages"]
    weights: Float[np.ndarray, " nodes"]

    def mean(self, values: Float[np.ndarray, "nodes ..."]) -> np.ndarray:
        return self.weights @ values

    def quantiles(self, values: Float[np.ndarray, "nodes ..."], chances: Sequence[float]) -> np.ndarray:
        return np.quantile(values, chances, axis=0, weights=self.weights, method="inverted_cdf")


@compiled
def _of_nodes(belief: Belief, ages: Float[AnyArray, " ages"]) -> tuple[tuple[Array, Array, Array], Array]:
    def curves(model: Model) -> tuple[Array, Array, Array]:
        counts = model.cumulative(ages)
        return model(ages) + 0 * ages, counts, log_survival(model, counts)

    return over_nodes(curves, belief._strata("points"))


def curves_of(belief: Belief, ages: Float[np.ndarray, " ages"]) -> Curves:
    def of_part(part: Belief) -> PyTree:
        return jax.device_get(_of_nodes(part, ages))

    shares, parts = zip(*weighty(belief)._parts(), strict=True)
    stacks = [
        (values, share * weights) for share, (values, weights) in zip(shares, in_threads(of_part, parts), strict=True)
    ]
    values, weights = jax.device_get(joined(stacks))
    kept = weights > 0
    rates, counts, log_survivals = (each[kept] for each in values)
    return Curves(ages, rates, counts, log_survivals, weights[kept] / weights[kept].sum())
