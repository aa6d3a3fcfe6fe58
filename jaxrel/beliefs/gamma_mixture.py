"""The form of both conjugate beliefs: a few power-law shapes, each with a gamma coefficient."""

import abc
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, is_concrete
from jaxrel.base.errors import warn
from jaxrel.beliefs.belief import Belief, Detail, Mixture, OfModel
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import changed
from jaxrel.models.intensities.families import CoefficientPowerLaw
from jaxrel.models.parameters import Model
from jaxrel.numerics.quadrature import gamma_rule, lattice

_LATTICE_SIZES = {"dense": 10946, "coarse": 233}
INFINITE = (
    "The expectation is infinite: the belief gives too much weight to large shapes for so great an "
    "age. Shorten the horizon, or narrow the prior on the shape."
)


def power_law(shape: Real, log_coefficient: Real) -> CoefficientPowerLaw:
    """A power law, or a stack of them, built without the constructor's checks."""
    blank = object.__new__(CoefficientPowerLaw)
    return changed(blank, shape=shape, log_coefficient=log_coefficient)


class GammaMixture(Belief):
    """A power law c * t ** shapes[l] with probability weights[l].

    Given the shape, c ~ Gamma(a, rate exp(log_rates[l])).
    """

    shapes: Float[Array, " shapes"]
    weights: Float[Array, " shapes"]
    a: Float[Array, ""]
    log_rates: Float[Array, " shapes"]
    # Whether the shapes are quadrature nodes of a distribution with no upper limit.
    unbounded: bool = eqx.field(static=True)

    def expect(self, function: OfModel) -> PyTree:
        return self._average(function, *gamma_rule(self.a))

    def expect_at_mean_coefficients(self, function: OfModel) -> PyTree:
        return self._average(function, jnp.zeros(1), jnp.ones(1))

    def _models(self, log_factors: Float[Array, " factors"]) -> CoefficientPowerLaw:
        """Each shape with each multiple of its mean coefficient, as one stack."""
        log_coefficients = (jnp.log(self.a) - self.log_rates)[:, None] + log_factors
        return power_law(jnp.repeat(self.shapes, len(log_factors)), log_coefficients.ravel())

    def _average(self, function: OfModel, log_factors: Array, chances: Array) -> PyTree:
        values = batch_map(function, self._models(log_factors))

        def total(values: Array) -> Array:
            by_node = jnp.moveaxis(values, 0, -1).reshape(*values.shape[1:], -1, len(chances))
            by_shape = jnp.sum(by_node * chances, axis=-1)
            mean = jnp.sum(self.weights * by_shape, axis=-1)
            if not self.unbounded:
                return mean
            # Where even the last node, of next to no weight, adds to the sum, the integral does not
            # converge.
            last = jnp.argmax(jnp.where(self.weights > 0, self.shapes, 0.0))
            edge = jnp.abs(by_shape[..., last])
            endless = (edge > 1e30) & (self.weights[last] * edge > 1e-6 * jnp.abs(mean))
            is_nan = jnp.isnan(by_shape)
            partly_nan = is_nan.any(axis=-1) & ~is_nan.all(axis=-1)
            overflowed = jnp.isinf(by_shape).any(axis=-1) | partly_nan
            return jnp.where(endless | overflowed, jnp.where(mean < 0, -jnp.inf, jnp.inf), mean)

        return jax.tree.map(total, values)

    def as_mixture(self, detail: Detail) -> Mixture:
        log_factors, chances = gamma_rule(self.a)
        return Mixture(self._models(log_factors), jnp.outer(self.weights, chances).ravel())

    def load(self, age: Real) -> Array:
        """age ** shape / rate, with a last axis over the shapes."""
        return power_law(self.shapes, -self.log_rates).cumulative(jnp.asarray(age)[..., None])

    def typical_model(self) -> Any:
        likeliest = jnp.argmax(self.weights)
        return power_law(self.shapes[likeliest], jnp.log(self.a) - self.log_rates[likeliest])


class Conjugate(Belief):
    """A belief about the power law that updates exactly."""

    @abc.abstractmethod
    def _mixture(self) -> GammaMixture: ...

    @abc.abstractmethod
    def _shape_quantile(self, chance: Array) -> tuple[Array, Array]:
        """The shape at each cumulative probability, and the log rate of its coefficient."""

    def expect(self, function: OfModel) -> PyTree:
        result = self.evaluated().expect(function)
        if is_concrete(result) and any(np.isinf(leaf).any() for leaf in jax.tree.leaves(result)):
            warn(INFINITE)
        return result

    def draws(self, key: PRNGKeyArray, size: int) -> Model:
        return _draws(self, key, size)

    def evaluated(self) -> GammaMixture:
        return _mixture(self)

    def typical_model(self) -> Any:
        return self.evaluated().typical_model()

    def _parameters(self, model: Model) -> dict[str, Real]:
        power = cast(CoefficientPowerLaw, model)
        return {"shape": power.shape, "coefficient": power.coefficient}

    def as_mixture(self, detail: Detail) -> Mixture:
        if detail == "quadrature":
            return self.evaluated().as_mixture(detail)
        return Mixture(*_lattice_points(self, _LATTICE_SIZES[detail]))


@compiled
def _mixture(belief: Conjugate) -> GammaMixture:
    return belief._mixture()


@compiled
def _draws(belief: Conjugate, key: PRNGKeyArray, size: int) -> Model:
    first, second = jax.random.split(key)
    shapes, log_rates = belief._shape_quantile(jax.random.uniform(first, (size,)))
    return power_law(shapes, jax.random.loggamma(second, belief._mixture().a, (size,)) - log_rates)


@compiled
def _lattice_points(belief: Conjugate, size: int) -> tuple[Model, Array]:
    cube = lattice(size, 2)
    a = belief._mixture().a
    shapes, log_rates = belief._shape_quantile(jnp.asarray(cube[:, 0]))
    log_factors, chances = gamma_rule(a, 2000)
    log_factors = jnp.interp(cube[:, 1], jnp.cumsum(chances) - chances / 2, log_factors)
    models = power_law(shapes, jnp.log(a) + log_factors - log_rates)
    return models, jnp.full(len(cube), 1 / len(cube))
