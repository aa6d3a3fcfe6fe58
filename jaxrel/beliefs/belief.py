"""Beliefs: what is known about a model. Anything with `expect` is one."""

import abc
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, as_float, is_concrete, namespace, require, tails
from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, listing
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray, changed, frozen, take
from jaxrel.fitting.estimate import Fit
from jaxrel.models.binding import in_full
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import (
    Model,
    assign,
    parameter_values,
    require_numbers,
    require_shared,
    slots,
)
from jaxrel.models.process import as_process, extra_axes
from jaxrel.numerics.particles import resample
from jaxrel.numerics.quadrature import weighted_quantile
from jaxrel.numerics.special import logrel

OfModel: TypeAlias = Callable[[Any], PyTree]
# How finely a belief is drawn: for quantiles, for expectations, or for functions that are costly.
Detail: TypeAlias = Literal["dense", "quadrature", "coarse"]
COARSE_NODES = 128
_IMPLAUSIBLE = 1e-12  # of the greatest weight


class Belief(Tabular, eqx.Module):
    """What is known of a model: anything that can average a function of it.

    Posteriors also give intervals and draws.

    >>> belief = jr.belief_from_draws(jr.Constant(jnp.array([1.0, 3.0])))
    >>> float(belief.expect(lambda model: model.cumulative(10.0)))
    20.0
    """

    @abc.abstractmethod
    def expect(self, function: OfModel) -> PyTree:
        """The expectation of `function(model)`, which may be an array or a pytree of arrays."""

    def draws(self, key: PRNGKeyArray, size: int) -> Model:
        """Random models: one model whose every number has a leading axis of this size."""
        nodes = self.as_mixture("dense")
        chosen = jax.random.choice(key, len(nodes.weights), (size,), p=nodes.weights)
        return take(nodes.models, chosen)

    def interval(self, function: OfModel, level: float = 0.95) -> tuple[PyTree, PyTree]:
        """The central credible interval of `function(model)`, elementwise."""
        values, weights = over_nodes(function, self.weighted_draws("dense"))
        limits = _quantiles(values, weights, np.array(tails(level)))
        return take(limits, 0), take(limits, 1)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[Array, Array]]:
        """The credible interval of each uncertain parameter."""
        low, high = self.interval(self._parameters, level)
        return {name: (low[name], high[name]) for name in self._parameters(self.typical_model())}

    def _parameters(self, model: Model) -> dict[str, Real]:
        return parameter_values(model)

    # What each kind of belief may say of itself.

    def as_mixture(self, detail: Detail) -> "Mixture":
        """Weighted draws of the model."""
        name = type(self).__name__
        raise InputError(f"This needs draws of the model, but {name} offers only `expect`.")

    @property
    def has_draws(self) -> bool:
        """Whether `expect` is a sum over its draws. A user's subclass may have none."""
        return all(type(kind).as_mixture is not Belief.as_mixture for _, kind in self.by_kind())

    def by_kind(self) -> "Parts":
        """The beliefs that it averages, each about one kind of model, with their shares."""
        return ((1.0, self),)

    def typical_model(self) -> Any:
        """One plausible model, which shows the structure and the time scale; or `None`."""
        return None

    def is_usable(self) -> Real:
        return True

    def evaluated(self) -> "Belief":
        """The same belief with its draws worked out, for many expectations in a row."""
        return self

    # What follows from those.

    def weighted_draws(self, detail: Detail) -> list["Mixture"]:
        """One stack of models for each kind. Their weights add up to 1 over all."""
        stacks = [(share, kind.as_mixture(detail)) for share, kind in self.by_kind()]
        return [Mixture(stack.models, share * stack.weights) for share, stack in stacks]

    def expect_coarsely(self, function: OfModel) -> PyTree:
        """`expect` over few draws, for a function that is costly."""
        return weighted_sum(
            (share, coarsened(kind).expect(function)) for share, kind in self.by_kind()
        )

    def example_model(self) -> Model:
        """A model with the structure of the belief's, whose numbers may not be used."""
        examples = [self.typical_model()]

        def note(model: Model) -> Array:
            examples.append(model)
            return jnp.ones(())

        if examples[0] is None:
            self.expect(note)
        return examples[-1]

    def table_columns(self) -> dict[str, Any]:
        means = self.expect(self._parameters)
        limits = self.intervals()
        low, high = np.reshape(jax.device_get(list(limits.values())), (-1, 2)).T
        return {
            "parameter": list(limits),
            "mean": [means[name] for name in limits],
            "lower 95%": low,
            "upper 95%": high,
        }


Parts: TypeAlias = tuple[tuple[Real, Belief], ...]


class AnyBelief(Protocol):
    """A `Belief`, a `Fit`, a model with numbers, or an object of your own with `expect`."""

    def expect(self, function: OfModel, /) -> PyTree: ...


def coarsened(belief: Belief) -> Belief:
    """A belief about one kind of model, on few draws if it has many."""
    if isinstance(belief, Certain) or not belief.has_draws:
        return belief
    return belief.as_mixture("coarse")


def weighted_sum(terms: Iterable[tuple[Real, PyTree]]) -> PyTree:
    """A term of no weight adds nothing, even if it is infinite or not a number."""
    shares, trees = zip(*terms, strict=True)
    if len(trees) == 1:
        return trees[0]

    def total(*leaves: Array) -> Array:
        pairs = zip(shares, leaves, strict=True)
        return sum((share * xp.where(share > 0, leaf, 0.0) for share, leaf in pairs), xp.zeros(()))

    return jax.tree.map(total, *trees)


def over_nodes(
    function: OfModel, strata: Sequence["Mixture"]
) -> tuple[PyTree, Float[Array, " nodes"]]:
    """The value of a function for every model, and the weights."""
    return joined([(batch_map(function, stratum.models), stratum.weights) for stratum in strata])


def joined(stacks: Sequence[PyTree]) -> PyTree:
    """Like pytrees as one, joined along their leading axis."""
    if len(stacks) == 1:
        return stacks[0]
    return jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves), *stacks)


@compiled
def _quantiles(values: PyTree, weights: Float[Array, " nodes"], probabilities: Real) -> PyTree:
    return jax.tree.map(lambda leaf: weighted_quantile(1.0 * leaf, weights, probabilities), values)


def log_survival(model: Model, spent: Float[AnyArray, "..."]) -> Array:
    """The log-probability of no failure while the mean cumulative intensity grows by `spent`."""
    frailty = as_process(model).frailty
    if frailty is None:
        return -spent
    return -spent * logrel(frailty.variance * xp.minimum(spent, 1e300))


def survival(model: Model, age: Real) -> Array:
    return jnp.exp(log_survival(model, from_zero(model.cumulative, age, 1.0)))


def average(function: OfModel, models: Model, weights: Float[AnyArray, " nodes"]) -> PyTree:
    """The weighted mean of a function over a stack of models."""

    def weighted(values: Array) -> Array:
        return jnp.sum(jnp.expand_dims(weights, range(1, values.ndim)) * values, axis=0)

    return jax.tree.map(weighted, batch_map(function, models))


class Mixture(Belief):
    """Finitely many models, each with a weight."""

    models: Any
    weights: Float[AnyArray, " nodes"]

    def expect(self, function: OfModel) -> PyTree:
        return average(function, self.models, self.weights)

    def each(self, function: OfModel) -> PyTree:
        """A function of each model, stacked."""
        return batch_map(function, self.models)

    def as_mixture(self, detail: Detail) -> "Mixture":
        return self.at_most(COARSE_NODES) if detail == "coarse" else self

    def typical_model(self) -> Any:
        return take(jax.tree.map(xp.asarray, self.models), xp.argmax(self.weights))

    def at_most(self, size: int) -> "Mixture":
        """A resample of at most `size` models, with the same total weight."""
        if len(self.weights) <= size:
            return self
        total = jnp.sum(self.weights)
        chosen = resample(0.5, frozen(jnp.log(self.weights / total)), size)
        weights = jnp.asarray(self.weights)[chosen]
        # Each weight becomes 1, but keeps the derivative of its logarithm.
        positive = weights > 0
        weights = jnp.where(positive, weights / jnp.where(positive, frozen(weights), 1.0), 1.0)
        models = take(jax.tree.map(jnp.asarray, self.models), chosen)
        return Mixture(models, total * weights / jnp.sum(weights))

    def table_title(self) -> str:
        return f"A belief from {len(self.weights):,} draws"


def plausible(nodes: Mixture) -> Mixture:
    """The mixture with its likeliest model in place of any of negligible weight, lest it be NaN."""
    weights = frozen(xp.asarray(nodes.weights))
    keep = weights > _IMPLAUSIBLE * xp.max(weights)
    rows = xp.where(keep, xp.arange(len(weights)), xp.argmax(weights))
    return changed(nodes, models=take(jax.tree.map(xp.asarray, nodes.models), rows))


class Certain(Belief):
    """One model, with no doubt about it."""

    model: Model
    ok: Real = True

    def expect(self, function: OfModel) -> PyTree:
        return function(self.model)

    def as_mixture(self, detail: Detail) -> Mixture:
        return Mixture(jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], self.model), jnp.ones(1))

    def typical_model(self) -> Any:
        return self.model

    def is_usable(self) -> Real:
        return self.ok


class Foreign(Belief):
    """A user's object with an `expect` method."""

    belief: AnyBelief

    def expect(self, function: OfModel) -> PyTree:
        # It need only average arrays, so a pytree goes through it as one.
        rebuilds = []

        def flat(model: Model) -> Array:
            floats = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), function(model))
            values, rebuild = ravel_pytree(floats)
            rebuilds.append(rebuild)
            return values

        mean = self.belief.expect(flat)
        return rebuilds[0](jnp.asarray(mean, float))


def as_belief(belief: AnyBelief, *, shared: bool = True) -> Belief:
    """Any kind of belief as a `Belief`. Unless `shared` is false, it refuses `per_system`."""
    if isinstance(belief, Belief):
        if shared and isinstance(belief, Mixture):
            require_shared(belief.models)
        return belief
    if isinstance(belief, Fit):
        return Certain(belief.model, belief.ok)
    if isinstance(belief, Model):
        require_numbers(belief, shared=shared)
        return Certain(belief)
    if not callable(getattr(belief, "expect", None)):
        raise InputError(
            "`belief` must be a model with numbers, a fit or a posterior, "
            f"not {type(belief).__name__}."
        )
    # An object that is no pytree may change between calls, so a new function stands for it each
    # time.
    return Foreign(belief if isinstance(belief, eqx.Module) else _Latest(belief))


class _Latest:
    def __init__(self, belief: AnyBelief) -> None:
        self.expect = belief.expect


def belief_from_draws(models: Model, weights: Real | None = None) -> Belief:
    """A belief from a model whose parameters have a leading axis of draws, as from NumPyro.

    A parameter that is one number holds for every draw. The `weights` need not add up to 1, and are
    equal by default.

    >>> models = jr.PowerLaw(2.0, jnp.array([1.0, 2.0]))
    >>> belief = jr.belief_from_draws(models, weights=[3.0, 1.0])
    >>> float(belief.expect(lambda model: model.scale))
    1.25
    """
    require_numbers(in_full(models), shared=False)
    extra = extra_axes(models)
    leading_shapes = list(set(extra.values()))
    if len(leading_shapes) != 1 or len(leading_shapes[0]) != 1:
        shapes = listing(f"{slot.name}: {np.shape(slot.numbers)}" for slot in slots(models))
        raise InputError(
            "The parameters need one leading axis of draws, of one length, "
            f"but their shapes are {shapes}."
        )
    (size,) = leading_shapes[0]
    weights = np.ones(size) if weights is None else as_float(weights)
    require("weights", weights)
    if np.shape(weights) != (size,) or (is_concrete(weights) and not np.sum(weights) > 0):
        raise InputError(f"`weights` must be {size:,} numbers, one for each draw, and not all 0.")

    def for_every_draw(leaf: Real) -> AnyArray:
        return namespace(leaf).broadcast_to(leaf, (size, *np.shape(leaf)))

    stacked = jax.tree.map(for_every_draw, models)
    for slot in slots(models):
        if is_concrete(slot.numbers) and np.isnan(slot.numbers).any():
            raise InputError(f"A draw of `{slot.name}` is not a number.")
        if slot.path in extra:
            stacked = assign(stacked, slot.path, slot.value)
    return Mixture(stacked, weights / namespace(weights).sum(weights))
