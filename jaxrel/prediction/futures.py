"""Random futures of a fleet, each under one draw of the model: the source of simulated limits."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, bucket, is_concrete
from jaxrel.beliefs.belief import Mixture
from jaxrel.compute.batching import batch_map
from jaxrel.compute.trees import AnyArray, take
from jaxrel.models.parameters import Model
from jaxrel.numerics.particles import resample

_MOST_SIMULATED_UNITS = 400  # a larger fleet's totals come from their means and variances
_PATH_BUDGET = 200_000
_FEWEST_FUTURES = 1000
_MOST_FUTURES = 4000
_PAIRS = 4096  # of paths of one unit, whose differences give the variances
_PAIR_BATCHES = 16  # each under one draw of the model
_FEW_EVENTS = 10.0
_MANY_EVENTS = 1e9  # among which chance no longer shows

Tallies: TypeAlias = Float[Array, "units periods quantities"]  # a fleet's are their sums
# From a model, the index of some units and a key for each.
Simulator: TypeAlias = Callable[[Model, Int[Array, " units"], PRNGKeyArray], Tallies]


def unit_list(units: Float[AnyArray, " systems"]) -> Int[np.ndarray, " listed"] | None:
    """The system of each unit in service, padded with -1; `None` if too many to simulate each."""
    if not is_concrete(units):
        return np.arange(len(units)) if len(units) <= _MOST_SIMULATED_UNITS else None
    if np.sum(units) > _MOST_SIMULATED_UNITS:
        return None
    listed = np.repeat(np.arange(len(units)), np.asarray(units, int))
    return np.pad(listed, (0, bucket(len(listed), 8) - len(listed)), constant_values=-1)


def _by_stratum(
    key: PRNGKeyArray, strata: Sequence[Mixture], size: int, task: Callable[..., PyTree]
) -> PyTree:
    """The results of `task(stratum, node, key)` at `size` nodes, drawn evenly by their weights."""
    weights = jnp.concatenate([stratum.weights for stratum in strata])
    offset_key, key = jax.random.split(key)
    nodes = resample(jax.random.uniform(offset_key), jnp.log(weights), size)
    starts = np.cumsum([0, *(len(stratum.weights) for stratum in strata)])

    def one(drawn: tuple[Array, PRNGKeyArray]) -> PyTree:
        node, key = drawn
        branches = [
            functools.partial(task, k, jnp.clip(node - starts[k], 0, length - 1), key)
            for k, length in enumerate(np.diff(starts))
        ]
        return jax.lax.switch(jnp.sum(node >= starts[1:-1]), branches)

    return batch_map(one, (nodes, jax.random.split(key, size)), uneven=len(strata) > 1)


def simulated_futures(
    key: PRNGKeyArray,
    strata: Sequence[Mixture],
    simulators: Sequence[Simulator],
    chosen: Int[AnyArray, " units"],
    summary: Callable[[Array], Array],
) -> Float[Array, "futures ..."]:
    """A summary of the tallies of some units, in each future."""
    futures = int(np.clip(_PATH_BUDGET // len(chosen), _FEWEST_FUTURES, _MOST_FUTURES))

    def future(stratum: int, node: Array, key: PRNGKeyArray) -> Array:
        model = take(jax.tree.map(jnp.asarray, strata[stratum].models), node)
        return summary(simulators[stratum](model, chosen, jax.random.split(key, len(chosen))))

    return _by_stratum(key, strata, futures, future)


def simulated_totals(
    key: PRNGKeyArray,
    strata: Sequence[Mixture],
    simulators: Sequence[Simulator],
    listed: Int[AnyArray, " listed"],
    units: Real,
) -> Float[Array, "futures periods quantities"]:
    """The totals of a small fleet, whose every unit is run through each future."""
    in_service = ((listed >= 0) & (jnp.asarray(units)[listed] > 0))[:, None, None]
    chosen = jnp.where(listed >= 0, listed, listed[0])

    def total(tallies: Tallies) -> Array:
        return jnp.where(in_service, tallies, 0.0).sum(axis=0)

    return simulated_futures(key, strata, simulators, chosen, total)


def matched_totals(
    key: PRNGKeyArray,
    strata: Sequence[Mixture],
    simulators: Sequence[Simulator],
    units: Float[Array, " systems"],
    means: Float[Array, "nodes periods quantities"],
) -> Float[Array, "futures periods quantities"]:
    """The totals of a large fleet, as scaled Poisson counts with the mean under each model.

    Their variance is simulated, and is taken to grow with the mean. Units are independent given
    the model, so their variances add.
    """
    pair_key, node_key, count_key = jax.random.split(key, 3)

    def pairs(stratum: int, node: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
        model = take(jax.tree.map(jnp.asarray, strata[stratum].models), node)
        offset_key, key = jax.random.split(key)
        log_shares = jnp.log(units / jnp.sum(units))
        chosen = resample(jax.random.uniform(offset_key), log_shares, _PAIRS // _PAIR_BATCHES)
        keys = jax.random.split(key, 2 * len(chosen))
        first, second = jnp.split(simulators[stratum](model, jnp.tile(chosen, 2), keys), 2)
        return jnp.sum((first - second) ** 2, axis=0), jnp.sum(first + second, axis=0)

    squares, sums = _by_stratum(pair_key, strata, _PAIR_BATCHES, pairs)
    dispersion = _shrunk_dispersion(squares.sum(axis=0), sums.sum(axis=0))

    weights = jnp.concatenate([stratum.weights for stratum in strata])
    drawn = means[resample(jax.random.uniform(node_key), jnp.log(weights), _MOST_FUTURES)]
    events = drawn / jnp.where(dispersion > 0, dispersion, 1.0)
    poisson = jax.random.poisson(count_key, jnp.minimum(events, _MANY_EVENTS))
    counts = jnp.where(events < _MANY_EVENTS, poisson, events)
    return jnp.where(dispersion > 0, counts * dispersion, drawn)


def _shrunk_dispersion(squares: Array, sums: Array) -> Float[Array, "periods quantities"]:
    """The variance over the mean, from the squared differences and the sums of pairs of paths.

    A period in which the sample saw little leans on the others. With nothing seen, it is Poisson.
    """
    pooled_sums = sums.mean(axis=0)
    pooled = jnp.where(pooled_sums > 0, squares.mean(axis=0) / pooled_sums, 1.0)
    shrinkage = _FEW_EVENTS * jnp.maximum(pooled, 1e-12)
    certain = (squares == 0) & (sums > shrinkage)
    return jnp.where(certain, 0.0, (squares + shrinkage * pooled) / (sums + shrinkage))


def central_limits(
    totals: Float[Array, "futures periods quantities"], probabilities: Real
) -> Float[Array, "2 periods quantities"]:
    return jnp.sort(totals, axis=0)[jnp.ceil(probabilities * len(totals)).astype(int) - 1]
