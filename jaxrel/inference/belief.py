"""Beliefs: what is known about a model. Anything with `expect` is one; these also give intervals and draws."""

import abc
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray

from jaxrel.base.arrays import Real, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError
from jaxrel.inference.estimate import Fit
from jaxrel.models.intensity import from_zero
from jaxrel.models.parameters import Model, parameter_values, require_numbers
from jaxrel.models.process import as_process
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.quadrature import weighted_quantile
from jaxrel.numerics.special import logrel
from jaxrel.numerics.trees import compiled, take

OfModel: TypeAlias = Callable[[Any], Any]


class Belief(Tabular, eqx.Module):
    """The methods that begin with an underscore let a belief answer the policies' commonest questions faster."""

    @abc.abstractmethod
    def expect(self, function: OfModel) -> Any:
        """The expectation of `function(model)`, which may be an array or a pytree of arrays."""

    def draws(self, key: PRNGKeyArray, size: int) -> Any:
        """Random models: one model whose every number has a leading axis of this size."""
        models, weights = self._points()
        return take(models, jax.random.choice(key, len(weights), (size,), p=weights))

    def interval(self, function: OfModel, level: float = 0.95) -> tuple[Any, Any]:
        """The central credible interval of `function(model)`, elementwise."""
        models, weights = self._points()
        limits = _quantiles(batch_map(function, models), weights, np.array(tails(level)))
        return take(limits, 0), take(limits, 1)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[Array, Array]]:
        """The credible interval of each uncertain parameter."""
        low, high = self.interval(self._parameters, level)
        return {name: (low[name], high[name]) for name in self._parameters(self._typical())}

    def _parameters(self, model: Any) -> dict[str, Real]:
        return parameter_values(model)

    def _points(self) -> tuple[Any, Array]:
        """Stacked models and their weights, dense enough for quantiles."""
        raise InputError(f"This needs draws of the model, but {type(self).__name__} offers only `expect`.")

    def _typical(self) -> Any:
        """One plausible model, from which to read the structure and the time scale; `None` if there is none."""
        return None

    def _example(self) -> Any:
        """A model with the structure of the belief's, whose numbers may not be used."""
        examples = [self._typical()]
        if examples[0] is None:
            self.expect(lambda model: examples.append(model) or jnp.ones(()))  # type: ignore[func-returns-value]
        return examples[-1]

    def _usable(self) -> Real:
        return True

    def _prepared(self) -> "Belief":
        """The same belief with its nodes worked out, for many expectations in a row."""
        return self

    def _coarse(self) -> "Belief":
        """The same belief on few nodes, for functions that are costly."""
        return self

    def _expect_linear(self, function: OfModel) -> Any:
        """`expect`, for a function that is affine in a factor on the intensity."""
        return self.expect(function)

    def _survival(self, age: Real) -> Array:
        """The probability that a new unit reaches `age` without a failure."""
        return self.expect(lambda model: survival(model, age))

    def _survivors(self, age: Real) -> Callable[[Real], Array]:
        """The expected minimal repairs between `age` and a later one, counting only units that reached `age` sound."""

        def repairs(model: Any, later: Real) -> Array:
            spent, frailty = from_zero(model.cumulative, age, 1.0), as_process(model).frailty
            robustness = 1.0 if frailty is None else 1 / (1 + frailty.variance * spent)
            return survival(model, age) * robustness * (from_zero(model.cumulative, later, 1.0) - spent)

        return lambda later: self.expect(lambda model: repairs(model, later))

    def _columns(self) -> dict[str, Any]:
        means, limits = self.expect(self._parameters), self.intervals()
        low, high = np.reshape(jax.device_get(list(limits.values())), (-1, 2)).T
        return {
            "parameter": list(limits),
            "mean": [means[name] for name in limits],
            "lower 95%": low,
            "upper 95%": high,
        }


@compiled
def _quantiles(values: Any, weights: Array, probabilities: Real) -> Any:
    return jax.tree.map(lambda leaf: weighted_quantile(1.0 * leaf, weights, probabilities), values)


def log_survival(model: Any, spent: Real) -> Array:
    """The log-probability of no failure while the mean cumulative intensity grows by `spent`."""
    frailty = as_process(model).frailty
    return -spent if frailty is None else -spent * logrel(frailty.variance * jnp.minimum(spent, 1e300))


def survival(model: Any, age: Real) -> Array:
    return jnp.exp(log_survival(model, from_zero(model.cumulative, age, 1.0)))


def average(function: OfModel, models: Any, weights: Array) -> Any:
    def weighted(values: Array) -> Array:
        return jnp.sum(jnp.expand_dims(weights, range(1, values.ndim)) * values, axis=0)

    return jax.tree.map(weighted, batch_map(function, models))


class Mixture(Belief):
    """Finitely many models, each with a weight."""

    models: Any
    weights: Array

    def expect(self, function: OfModel) -> Any:
        return average(function, self.models, self.weights)

    def _points(self) -> tuple[Any, Array]:
        return self.models, self.weights

    def _typical(self) -> Any:
        return take(jax.tree.map(jnp.asarray, self.models), jnp.argmax(self.weights))


class Certain(Belief):
    """One model, with no doubt about it."""

    model: Any
    ok: Real = True

    def expect(self, function: OfModel) -> Any:
        return function(self.model)

    def _points(self) -> tuple[Any, Array]:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], self.model), jnp.ones(1)

    def _typical(self) -> Any:
        return self.model

    def _usable(self) -> Real:
        return self.ok


class Foreign(Belief):
    """A user's object with an `expect` method."""

    belief: Any

    def expect(self, function: OfModel) -> Any:
        # It need only average arrays, so a pytree goes through it as one.
        rebuilds = []

        def flat(model: Any) -> Array:
            values, rebuild = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), function(model)))
            rebuilds.append(rebuild)
            return values

        mean = self.belief.expect(flat)
        return rebuilds[0](jnp.asarray(mean, float))


def as_belief(belief: Any) -> Belief:
    if isinstance(belief, Belief):
        return belief
    if isinstance(belief, Fit):
        return Certain(belief.model, belief.ok)
    if isinstance(belief, Model):
        require_numbers(belief)
        return Certain(belief)
    if not callable(getattr(belief, "expect", None)):
        raise InputError(f"`belief` must be a model with numbers, a fit or a posterior, not {type(belief).__name__}.")
    # An object that is no pytree may change between calls, so a new function stands for it each time.
    return Foreign(belief if isinstance(belief, eqx.Module) else _Latest(belief))


class _Latest:
    def __init__(self, belief: Any) -> None:
        self.expect = belief.expect
