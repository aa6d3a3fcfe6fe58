"""Three expectations that policies need, in closed form where the belief is a gamma mixture."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxrel.base.arrays import Real
from jaxrel.beliefs.belief import Belief, OfModel, survival
from jaxrel.beliefs.gamma_mixture import GammaMixture
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import as_process
from jaxrel.numerics.special import safe_log


def expect_linear(belief: Belief, function: OfModel) -> PyTree:
    """The expectation of a function that is affine in a factor on the intensity."""
    if isinstance(belief, GammaMixture):
        return belief.expect_at_mean_coefficients(function)
    return belief.expect(function)


def mean_survival(belief: Belief, age: Real) -> Array:
    """The probability that a new unit reaches `age` without a failure."""
    if not isinstance(belief, GammaMixture):
        return belief.expect(lambda model: survival(model, age))
    log_load = belief.shapes * safe_log(jnp.asarray(age))[..., None] - belief.log_rates
    return jnp.sum(belief.weights * jnp.exp(-belief.a * jnp.logaddexp(0.0, log_load)), axis=-1)


def repairs_of_survivors(belief: Belief, age: Real) -> Callable[[Real], Array]:
    """The minimal repairs from `age` to a later one, counting only units that reached it sound."""
    if isinstance(belief, GammaMixture) and not belief.unbounded:
        load = belief.load(age)
        factors = belief.weights * belief.a * jnp.exp(-(belief.a + 1) * jnp.log1p(load))
        return lambda later: jnp.sum(factors * (belief.load(later) - load), axis=-1)

    def repairs(model: Model, later: Real) -> Array:
        spent = from_zero(model.cumulative, age, 1.0)
        frailty = as_process(model).frailty
        mean_frailty = 1.0 if frailty is None else 1 / (1 + frailty.variance * spent)
        added = from_zero(model.cumulative, later, 1.0) - spent
        return survival(model, age) * mean_frailty * added

    return lambda later: belief.expect(lambda model: repairs(model, later))
