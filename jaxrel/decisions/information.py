"""How far the best decision would move if the parameters were known, and what that is worth."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, tails
from jaxrel.beliefs.averaging import ModelAverage
from jaxrel.beliefs.belief import AnyBelief, Belief, Certain, as_belief, over_nodes, plausible
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Result, Status, is_ok, warn_if_failed
from jaxrel.compute.trees import gated
from jaxrel.decisions.limits import make_limits, require_known
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.pricing import Limits
from jaxrel.decisions.problem import Problem, price_of
from jaxrel.decisions.reduction import reduced
from jaxrel.decisions.scenarios import require_one_scenario
from jaxrel.decisions.solving import optimum_of
from jaxrel.models.parameters import Model
from jaxrel.numerics.minimize import NEWTON

_MOST_MODELS = 12_000
_MOST_COSTLY_MODELS = 48  # where each is priced by a numerical method


class Information(Result):
    """What knowing the model would change, and what it would save.

    `spread[name]` bounds the decision that one would then take, with probability `level`. `value`
    is the expected value of perfect information: the mean cost saved, in the units of the cost. No
    further data can be worth more. `share` is that over the cost. `chance_never` is the probability
    that, knowing the model, one would never act.

    >>> belief = jr.belief_from_draws(jr.PowerLaw(2.0, jnp.array([1.0, 2.0])))
    >>> worth = jr.value_of_information(jr.PeriodicReplacement(1.0, 4.0), belief)
    >>> ends = [round(float(end), 6) for end in worth.spread["interval"]]
    >>> isinstance(worth, jr.Information), ends
    (True, [2.0, 4.0])
    """

    optimum: Optimum
    spread: dict[str, tuple[Array, Array]]
    value: Real
    share: Real
    chance_never: Real
    status: Real
    level: float = eqx.field(static=True)

    status_messages = Optimum.status_messages | {
        Status.CONVERGED: "Found the best decision for each plausible model.",
        Status.INACCURATE: (
            "For over 1% of the plausible models no best decision was found, "
            "and they were left out."
        ),
    }

    def table_title(self) -> str:
        worth = f"{self.value:.4g}, or {self.share:.1%} of the cost"
        return f"Perfect information is worth {worth}. {self.message}"

    def table_columns(self) -> dict[str, Any]:
        best = {name: np.ravel(self.optimum.decision[name]) for name in self.spread}
        return {
            "decision": [name for name, values in best.items() for _ in values],
            "best": np.concatenate(list(best.values())),
            "lower": np.concatenate([np.ravel(low) for low, _ in self.spread.values()]),
            "upper": np.concatenate([np.ravel(high) for _, high in self.spread.values()]),
        }


def value_of_information(
    policy: Policy, belief: AnyBelief, *, level: float = 0.9, **constraints: Any
) -> Information:
    """The spread of the best decision over a belief, and the expected value of perfect information.

    The other keyword arguments are the constraints of `optimize`. Under them the value can be
    negative, since a limit that held on average must then hold for each model.

    >>> belief = jr.belief_from_draws(jr.PowerLaw(2.0, jnp.array([1.0, 2.0])))
    >>> round(float(jr.value_of_information(jr.PeriodicReplacement(1.0, 4.0), belief).value), 4)
    0.1623
    """
    require_known(value_of_information, constraints, make_limits)
    limits = make_limits(policy, **constraints)
    belief = as_belief(belief)
    require_one_scenario(policy, belief, limits)
    if not limits.limits_exposure:
        belief = reduced(policy, belief).belief
    elif isinstance(belief, ModelAverage):
        belief = belief.without(reduced(policy, belief).refused)
    return warn_if_failed(_information(policy, belief, limits, _Level(level)))


class _Level(eqx.Module):
    """A level that stays a plain number in compiled code."""

    level: float = eqx.field(static=True)


@compiled
def _information(policy: Policy, belief: Belief, limits: Limits, level: _Level) -> Information:
    options = (limits, NEWTON)
    optimum = optimum_of(policy, belief, options)
    most = _MOST_MODELS // np.size(next(iter(optimum.decision.values())))
    if policy._approximate(belief):
        most = _MOST_COSTLY_MODELS

    def informed(model: Model) -> tuple[dict[str, Array], Array, Array, Array]:
        own = optimum_of(policy, Certain(model), options)
        problem = Problem(*gated(own.ok, (policy, Certain(model), limits)))
        paid = price_of(problem, gated(own.ok, optimum.decision))
        return own.decision, own.cost, paid, own.ok

    strata = [plausible(nodes.at_most(most)) for nodes in belief.weighted_draws("dense")]
    (decisions, least, paid, ok), weights = over_nodes(informed, strata)
    found = weights @ ok
    weights = weights * ok / found
    regret = weights @ jnp.where(weights > 0, paid - least, 0.0)
    if not limits.constrained:
        regret = jnp.maximum(regret, 0.0)
    share = regret / jnp.where(regret == 0, 1.0, optimum.cost)

    low, high = tails(level.level)
    spread = {
        name: (_quantile(values, weights, low), _quantile(values, weights, high))
        for name, values in decisions.items()
    }
    columns = [values.reshape(len(weights), -1) for values in decisions.values()]
    never = jnp.isinf(jnp.hstack(columns)).any(axis=1)
    own_status = jnp.where(found < 0.99, Status.INACCURATE, Status.CONVERGED)
    status = jnp.where(is_ok(optimum.status), own_status, optimum.status)
    return Information(optimum, spread, regret, share, weights @ never, status, level.level)


def _quantile(
    values: Float[Array, "nodes ..."], weights: Float[Array, " nodes"], chance: float
) -> Array:
    """A weighted quantile with no interpolation, since "never" is among the values."""
    order = jnp.argsort(values, axis=0)
    place = jnp.argmax(jnp.cumsum(weights[order], axis=0) >= chance, axis=0)
    return jnp.take_along_axis(jnp.sort(values, axis=0), place[None], axis=0)[0]
