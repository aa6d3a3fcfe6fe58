"""From points of the unit cube to the values of ranges, distributions and beliefs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import drop_negligible
from jaxrel.beliefs.belief import Belief, Certain, as_belief
from jaxrel.compute.compiling import compiled
from jaxrel.compute.loops import anywhere
from jaxrel.compute.trees import AnyArray, choose, take
from jaxrel.models.parameters import Model
from jaxrel.numerics.distributions import is_distribution

# Points in (0, 1). Those of one replicate are independent of the others'.
Chances: TypeAlias = Float[np.ndarray, "replicates points"]
_SAMPLE = 2**13  # at least, for each replicate, where a distribution has no quantile function


class Drawn(NamedTuple):
    """One input at every point."""

    values: Float[AnyArray, "points ..."]  # for a belief, the number of a node
    # The variance that the input causes is at most the mean of (step * slope) ** 2, which is
    # Poincaré's inequality. `None` where no slope can be had.
    steps: Float[AnyArray, " points"] | None = None
    kinds: tuple[Model, ...] = ()  # for a belief, a stack of nodes for each kind of model

    def kind_of(self, nodes: Int[AnyArray, "..."]) -> Int[AnyArray, "..."]:
        return sum((nodes >= start for start in self._starts[1:]), 0 * nodes)

    @property
    def _starts(self) -> list[int]:
        sizes = [len(jax.tree.leaves(stack)[0]) for stack in self.kinds]
        return [sum(sizes[:place]) for place in range(len(sizes))]

    def given_to(self, function: Callable[[PyTree], PyTree], value: Array) -> PyTree:
        """The function of one of the `values`; for a belief, of that node's model."""
        if not self.kinds:
            return function(value)

        def of_kind(place: int) -> PyTree:
            stack = jax.tree.map(jnp.asarray, self.kinds[place])
            last = len(jax.tree.leaves(stack)[0]) - 1
            return function(take(stack, (value - self._starts[place]).clip(0, last)))

        result = of_kind(0)
        for place in range(1, len(self.kinds)):
            is_own = self.kind_of(value) == place
            # A batch skips the kinds that none of its scenarios has.
            own = jax.lax.cond(anywhere(is_own), lambda k=place: of_kind(k), lambda r=result: r)
            result = choose(is_own, own, result)
        return result


def drawn(name: str, uncertain: object, chances: Chances, key: PRNGKeyArray) -> Drawn:
    if isinstance(uncertain, tuple | list):
        return _from_range(name, uncertain, chances.ravel())
    if is_distribution(uncertain):
        return _from_distribution(uncertain, chances, key)
    if isinstance(uncertain, Belief) and not isinstance(uncertain, Certain):
        return _from_belief(name, as_belief(uncertain), chances.ravel())
    raise InputError(
        f"`{name}` must be a range (low, high), a NumPyro distribution or a posterior, not "
        f"{type(uncertain).__name__}. Put what is known into the function itself. In place of a "
        "fit, pass the result of `laplace` or `sample`."
    )


def checked_range(name: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        raise InputError(f"The range of `{name}` must be two numbers, not {pair!r}.") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"The range of `{name}` must be finite and rise, not {low:g} to {high:g}.")
    return low, high


def _from_range(name: str, pair: object, chances: Float[np.ndarray, " points"]) -> Drawn:
    low, high = checked_range(name, pair)
    return Drawn(low + (high - low) * chances, np.full(len(chances), (high - low) / np.pi))


def _from_distribution(distribution: Any, chances: Chances, key: PRNGKeyArray) -> Drawn:
    is_one_number = not (distribution.batch_shape or distribution.event_shape)
    is_continuous = is_one_number and not distribution.support.is_discrete
    values = _quantiles(distribution, chances.ravel()) if is_continuous else None
    if values is None:
        values = _of_samples(distribution, chances, key)
    if not is_continuous:
        return Drawn(values)
    return Drawn(values, np.asarray(_normal_steps(distribution, chances.ravel(), values)))


def _quantiles(distribution: Any, chances: Float[np.ndarray, " points"]) -> np.ndarray | None:
    try:
        return np.asarray(_icdf(distribution, chances))
    except (NotImplementedError, ImportError):  # some of NumPyro's need TensorFlow Probability
        return None


@compiled
def _icdf(distribution: Any, chances: Float[AnyArray, " points"]) -> Array:
    return distribution.icdf(chances)


def _of_samples(distribution: Any, chances: Chances, key: PRNGKeyArray) -> np.ndarray:
    """The quantiles of samples. Each replicate has its own, so the standard errors count theirs."""
    replicates, points = chances.shape
    size = max(_SAMPLE, 2 * points)
    samples = np.asarray(distribution.sample(key, (replicates, size)))
    if samples.ndim == 2:
        samples = np.sort(samples)
    chosen = samples[np.arange(replicates)[:, None], (chances * size).astype(int)]
    return chosen.reshape(chances.size, *samples.shape[2:])


@compiled
def _normal_steps(
    distribution: Any, chances: Float[AnyArray, " points"], values: Float[AnyArray, " points"]
) -> Array:
    """How far each value moves with the standard normal variable of which it is a transform."""
    normal = jax.scipy.stats.norm
    return jnp.exp(normal.logpdf(normal.ppf(chances)) - distribution.log_prob(values))


def _from_belief(name: str, belief: Belief, chances: Float[np.ndarray, " points"]) -> Drawn:
    if not belief.is_usable():
        raise InputError(f"`{name}` is a posterior that could not be found. See its `message`.")
    strata = drop_negligible(belief, always=True).weighted_draws("dense")
    reached = np.cumsum(np.concatenate([stratum.weights for stratum in strata]))
    nodes = np.searchsorted(reached, chances * reached[-1])
    return Drawn(nodes, kinds=tuple(stratum.models for stratum in strata))
