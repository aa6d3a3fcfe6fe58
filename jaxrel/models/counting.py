"""The expected number of failures of a new unit, under any repair effect."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real, as_float, require
from jaxrel.models import age_chain, forced_paths, volterra
from jaxrel.models.effects import AgeReduction, BrownProschan, Perfect, Reduction
from jaxrel.models.intensity import from_zero
from jaxrel.models.parameters import changed, require_numbers
from jaxrel.models.process import Process, as_process
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.quadrature import gamma_rule, integrate
from jaxrel.numerics.trees import compiled

# Discounting at rate r makes ages beyond this many 1 / r count for nothing.
DISCOUNT_REACH = 40.0


def expected_failures(model: Any, age: Real) -> Array:
    """The expected failures of a new unit by `age`, with the model's own repairs and no PM."""
    require_numbers(as_process(model))
    require("age", age)
    return _expected_failures(model, jnp.asarray(as_float(age), float))


@compiled
def _expected_failures(model: Any, age: Array) -> Array:
    if as_process(model)._minimal:
        return from_zero(model.cumulative, age, 1.0)
    return batch_map(lambda t: from_zero(lambda t: count_failures(model, t), t, 1.0), age.ravel()).reshape(age.shape)


def markov_in_age(process: Process) -> bool:
    """Whether the virtual age alone decides a unit's future."""
    repair = process.repair
    return isinstance(repair, Perfect | BrownProschan) or (
        isinstance(repair, AgeReduction) and repair.memory == math.inf
    )


def over_frailty(function: Any, model: Any, size: int = 40) -> Any:
    """The mean of `function` over units whose frailty is known."""
    if not isinstance(model, Process) or model.frailty is None:
        return function(model)
    log_factors, weights = gamma_rule(1 / jnp.maximum(model.frailty.variance, 1e-12), size)
    factors = model.factor * jnp.exp(jnp.maximum(log_factors, -30.0))
    values = batch_map(lambda factor: function(changed(model, frailty=None, factor=factor)), factors)
    return jax.tree.map(lambda leaf: jnp.tensordot(weights, leaf, 1), values)


def count_failures(model: Any, age: Real, discount: Real | None = None, *, rough: bool = False) -> Array:
    """The expected failures by one positive `age`, each discounted to age 0.

    `rough` repeats an approximate method with other nodes, so that the difference shows its error.
    """
    process = as_process(model)
    if discount is not None:
        age = jnp.minimum(age, jax.lax.stop_gradient(DISCOUNT_REACH / discount))
    if process._minimal:
        total = model.cumulative(age)
        if discount is None:
            return total
        return jnp.exp(-discount * age) * total + discount * integrate(
            lambda t: jnp.exp(-discount * t) * model.cumulative(t), age, 320
        )
    if markov_in_age(process):
        method = age_chain.failures
    elif isinstance(process.repair, Reduction) and process.repair.memory == 1:
        method = volterra.failures
    else:
        method = forced_paths.failures
    return over_frailty(lambda unit: method(unit, age, 0.0 if discount is None else discount, rough), process, 20)
