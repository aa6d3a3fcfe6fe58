"""Which inputs matter most to the best decision and to its cost."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxrel.base.arrays import Real
from jaxrel.beliefs.averaging import ModelAverage
from jaxrel.beliefs.belief import AnyBelief, Belief, Certain, Detail, Mixture, OfModel, as_belief
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Result, warn_if_failed
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.decisions.limits import make_limits, require_known
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.pricing import Limits
from jaxrel.decisions.reduction import reduced
from jaxrel.decisions.scenarios import require_one_scenario
from jaxrel.decisions.solving import optimum_of
from jaxrel.models.parameters import Model, Slot, map_parameters, slots
from jaxrel.numerics.distributions import is_distribution
from jaxrel.numerics.minimize import NEWTON


class Sensitivity(Result):
    """Elasticities: the per cent by which a result moves when an input moves by one per cent.

    `decision[name][input]` and `cost[input]` are keyed by the policy's numbers and the model's
    parameters.

    >>> moves = jr.sensitivity(jr.PeriodicReplacement(1.0, 4.0), jr.PowerLaw(2.0, 1.0))
    >>> isinstance(moves, jr.Sensitivity), round(float(moves.cost["scale"]), 6)
    (True, -1.0)
    """

    optimum: Optimum
    decision: dict[str, dict[str, Array]]
    cost: dict[str, Array]

    status_messages = Optimum.status_messages

    @property
    def status(self) -> Int[AnyArray, "..."]:
        return self.optimum.status

    def table_columns(self) -> dict[str, Any]:
        names = sorted(self.cost, key=lambda name: -abs(float(self.cost[name])))
        moves = {
            key: [np.mean(by_input[name]) for name in names]
            for key, by_input in self.decision.items()
        }
        return {"input": names} | moves | {"cost": [self.cost[name] for name in names]}


def _label(slot: Slot) -> str:
    return slot.name.replace("log_coefficient", "coefficient")


class _Scaled(Belief):
    """A belief in which each parameter is multiplied by exp(shift), in every model at once."""

    belief: Belief
    shifts: dict[str, Array]

    def _scale(self, model: Model) -> Model:
        def scaled(slot: Slot) -> Real:
            shift = self.shifts[_label(slot)]
            is_logarithm = _label(slot) != slot.name
            if is_logarithm:
                return slot.value + shift
            return slot.with_numbers(slot.numbers * jnp.exp(shift))

        return map_parameters(scaled, model)

    def expect(self, function: OfModel) -> PyTree:
        return self.belief.expect(lambda model: function(self._scale(model)))

    def as_mixture(self, detail: Detail) -> Mixture:
        nodes = self.belief.as_mixture(detail)
        return Mixture(self._scale(nodes.models), nodes.weights)

    @property
    def has_draws(self) -> bool:
        return self.belief.has_draws

    def typical_model(self) -> Any:
        return self.belief.typical_model()

    def is_usable(self) -> Real:
        return self.belief.is_usable()


def _scaled(belief: Belief, shifts: dict[str, Array]) -> Belief:
    if isinstance(belief, ModelAverage):
        return changed(belief, parts=tuple(_Scaled(part, shifts) for part in belief.parts))
    scaled = _Scaled(belief, shifts)
    if isinstance(belief, Certain):
        return changed(belief, model=scaled._scale(belief.model))
    return scaled


def sensitivity(policy: Policy, belief: AnyBelief, **constraints: Any) -> Sensitivity:
    """The elasticity of the best decision, and of its cost, to every cost and parameter.

    One differentiation gives them all. Under a posterior, a parameter's elasticity is for scaling
    it in every model at once. A whole-number decision, or one of 0 or "never", has elasticity 0.
    The keyword arguments are the constraints of `optimize`.

    >>> moves = jr.sensitivity(jr.PeriodicReplacement(1.0, 4.0), jr.PowerLaw(2.0, 1.0))
    >>> round(float(moves.decision["interval"]["cost_replace"]), 6)
    0.5
    """
    require_known(sensitivity, constraints, make_limits)
    limits = make_limits(policy, **constraints)
    belief = as_belief(belief)
    require_one_scenario(policy, belief, limits)
    return warn_if_failed(_sensitivity(policy, belief, limits))


def _numbers(policy: Policy) -> dict[str, tuple[str, str | None]]:
    """Each number of a policy by name: its field, and within a distribution its parameter."""
    found: dict[str, tuple[str, str | None]] = {}
    for field in dataclasses.fields(policy):
        value = getattr(policy, field.name)
        if is_distribution(value):
            for name in value.arg_constraints:
                if eqx.is_inexact_array(vars(value).get(name)):
                    found[f"{field.name}.{name}"] = (field.name, name)
        elif (eqx.is_array(value) or isinstance(value, int)) and not field.metadata.get("static"):
            found[field.name] = (field.name, None)
    return found


@compiled
def _sensitivity(policy: Policy, belief: Belief, limits: Limits) -> Sensitivity:
    belief = belief.evaluated()
    numbers = _numbers(policy)
    models = [part.example_model() for _, part in belief.by_kind()]
    parameters = [_label(slot) for model in models for slot in slots(model)]

    def best(own: dict[str, Array], shifts: dict[str, Array]) -> tuple[PyTree, Optimum]:
        moved = policy
        for name, (field, inner) in numbers.items():
            value = getattr(moved, field)
            factor = jnp.exp(own[name])
            scaled = value * factor if inner is None else _rebuilt(value, inner, factor)
            moved = changed(moved, **{field: scaled})
        seen = reduced(moved, _scaled(belief, shifts), constrained=limits.limits_exposure)
        found = optimum_of(moved, seen.belief, (limits, NEWTON))
        return (found.decision, found.cost), found

    zeros = [{name: jnp.zeros(()) for name in names} for names in (numbers, parameters)]
    (decisions, cost), optimum = jax.jacfwd(best, (0, 1), has_aux=True)(*zeros)

    def elasticities(slopes: PyTree, value: Array) -> dict[str, Array]:
        still = (value == 0) | jnp.isinf(value)
        by_policy, by_model = slopes
        named = dict(by_model)
        for name, slope in by_policy.items():
            named[f"policy.{name}" if name in by_model else name] = slope
        return {name: jnp.where(still, 0.0, slope / value) for name, slope in named.items()}

    by_decision = {
        name: elasticities(decisions[name], value) for name, value in optimum.decision.items()
    }
    return Sensitivity(optimum, by_decision, elasticities(cost, optimum.cost))


def _rebuilt(distribution: Any, name: str, factor: Array) -> Any:
    """The distribution with one parameter scaled wherever it is held, as in its support."""
    old = getattr(distribution, name)
    new = old * factor
    return jax.tree.map(lambda leaf: new if leaf is old else leaf, distribution)
