"""The expected number of failures of a new unit, under any repair effect."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxrel.base.arrays import Real, Scalar, as_float, require
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import changed
from jaxrel.models.dynamics.dynamics import DISCOUNT_REACH, Dynamics
from jaxrel.models.dynamics.questions import NewUnit, Times
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model, require_numbers
from jaxrel.models.process import Process, as_process, require_one_model
from jaxrel.numerics.quadrature import gamma_rule

_FRAILTY_NODES = 40
_FEW_FRAILTY_NODES = 20  # where each costs a numerical solution


def expected_failures(model: Model, age: Real) -> Array:
    """The expected failures of a new unit by `age`, with the model's own repairs and no PM.

    >>> jr.expected_failures(jr.PowerLaw(2.0, 1.0), [1.0, 3.0]).round(6).tolist()
    [1.0, 9.0]
    """
    process = as_process(model)
    require_numbers(process)
    if not process.dynamics.minimal_repair:
        require_one_model(process)
    require("age", age)
    return _expected_failures(model, jnp.asarray(as_float(age), float))


@compiled
def _expected_failures(model: Model, age: Array) -> Array:
    if repairs_minimally(model):
        return from_zero(model.cumulative, age, 1.0)
    count = functools.partial(count_failures, model)
    return batch_map(lambda t: from_zero(count, t, 1.0), age.ravel()).reshape(age.shape)


def repairs_minimally(model: Model) -> bool:
    return as_process(model).dynamics.minimal_repair


def over_frailty(function: Callable[[Model], PyTree], model: Model) -> PyTree:
    """The mean of `function` over units whose frailty is known."""
    if not isinstance(model, Process) or model.frailty is None:
        return function(model)
    size = _FRAILTY_NODES if repairs_minimally(model) else _FEW_FRAILTY_NODES
    log_factors, weights = gamma_rule(1 / jnp.maximum(model.frailty.variance, 1e-12), size)
    factors = model.factor * jnp.exp(jnp.maximum(log_factors, -30.0))

    def given(factor: Array) -> PyTree:
        return function(changed(model, frailty=None, factor=factor))

    values = batch_map(given, factors)
    return jax.tree.map(lambda leaf: jnp.tensordot(weights, leaf, 1), values)


def counted_by(count: Callable[[Dynamics, NewUnit], Array], model: Model) -> Array:
    """The mean of a count of failures over any frailty. Under minimal repair it is linear."""

    def of_unit(unit: Model) -> Array:
        process = as_process(unit)
        return count(process.dynamics, NewUnit(process.mean_multiplier()))

    return of_unit(model) if repairs_minimally(model) else over_frailty(of_unit, model)


def count_failures(
    model: Model, age: Scalar, discount: Scalar | None = None, *, coarse: bool = False
) -> Array:
    """The expected failures by one positive `age`, each discounted to age 0."""
    if discount is not None:
        age = jnp.minimum(age, jax.lax.stop_gradient(DISCOUNT_REACH / discount))
    times = Times(age, discount, coarse)
    return counted_by(lambda dynamics, unit: dynamics.expected_failures(unit, times), model)
