"""How far the best decision would move if the parameters were known, and what knowing them is worth."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, tails
from jaxrel.beliefs.averaging import ModelAverage
from jaxrel.beliefs.belief import AnyBelief, Belief, Certain, as_belief, over_nodes, plausible
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Result, Status, is_ok
from jaxrel.compute.trees import first_match, gated
from jaxrel.decisions.limits import make_limits, require_known
from jaxrel.decisions.optimizing import optimum_of
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.pricing import Limits
from jaxrel.decisions.problem import Problem, price_of
from jaxrel.decisions.reduction import reduced
from jaxrel.decisions.scenarios import require_one_scenario
from jaxrel.models.parameters import Model
from jaxrel.numerics.minimize import NEWTON

_MOST_MODELS, _MOST_COSTLY_MODELS = 12_000, 48


class Information(Result):
    """`spread[name]` bounds the decision that one would take knowing the model, with probability `level`.

    `value` is the expected value of perfect information: the mean cost that knowing the model would save, in the
    units of the cost. No further data can be worth more. `share` is that over the cost. `chance_never` is the
    probability that, knowing the model, one would never act.

    >>> belief = jr.belief_from_draws(jr.PowerLaw(2.0, jnp.array([1.0, 2.0])))
    >>> worth = jr.value_of_information(jr.PeriodicReplacement(1.0, 4.0), belief)
    >>> isinstance(worth, jr.Information), [round(float(end), 6) for end in worth.spread["interval"]]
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
        Status.INACCURATE: "For over 1% of the plausible models no best decision was found, and they were left out.",
    }

    def table_title(self) -> str:
        return f"Perfect information is worth {self.value:.4g}, or {self.share:.1%} of the cost. {self.message}"

    def table_columns(self) -> dict[str, Any]:
        rows = [
            (name, self.optimum.decision[name], *limits) for name, limits in self.spread.items()
        ]
        names = [name for name, best, *_ in rows for _ in range(np.size(best))]
        best, low, high = (np.concatenate([np.ravel(row[k]) for row in rows]) for k in (1, 2, 3))
        return {"decision": names, "best": best, "lower": low, "upper": high}


def value_of_information(
    policy: Policy, belief: AnyBelief, *, level: float = 0.9, **constraints: Any
) -> Information:
    """The spread of the best decision over the belief, and the expected value of perfect information.

    The other keyword arguments are the constraints of `optimize`. Under them the value can be negative, since a
    limit that held on average must then hold for each model.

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
    return _information(policy, belief, limits, _Level(level)).warn_if_failed()


class _Level(eqx.Module):
    level: float = eqx.field(static=True)


@compiled
def _information(policy: Policy, belief: Belief, limits: Limits, level: _Level) -> Information:
    options = (limits, NEWTON)
    optimum = optimum_of(policy, belief, options)
    costly = policy._approximate(belief)
    most = (
        _MOST_COSTLY_MODELS
        if costly
        else _MOST_MODELS // np.size(next(iter(optimum.decision.values())))
    )

    def informed(model: Model) -> tuple[dict[str, Array], Array, Array, Array]:
        own = optimum_of(policy, Certain(model), options)
        paid = price_of(
            Problem(*gated(own.ok, (policy, Certain(model), limits))),
            gated(own.ok, optimum.decision),
        )
        return own.decision, own.cost, paid, own.ok

    strata = [plausible(nodes.at_most(most)) for nodes in belief.weighted_draws("dense")]
    (decisions, least, paid, ok), weights = over_nodes(informed, strata)
    found = weights @ ok
    weights = weights * ok / found
    regret = weights @ jnp.where(weights > 0, paid - least, 0.0)
    regret = regret if limits.constrained else jnp.maximum(regret, 0.0)

    def limit(values: Array, chance: float) -> Array:
        # No interpolation, since "never" is among the values.
        order = jnp.argsort(values, axis=0)
        place = jnp.argmax(jnp.cumsum(weights[order], axis=0) >= chance, axis=0)
        return jnp.take_along_axis(jnp.sort(values, axis=0), place[None], axis=0)[0]

    low, high = tails(level.level)
    spread = {name: (limit(values, low), limit(values, high)) for name, values in decisions.items()}
    never = (
        sum(
            jnp.isinf(values).reshape(len(weights), -1).any(axis=1) for values in decisions.values()
        )
        > 0
    )
    status = first_match(
        [(~is_ok(optimum.status), optimum.status), (found < 0.99, Status.INACCURATE)],
        Status.CONVERGED,
    )
    share = regret / jnp.where(regret == 0, 1.0, optimum.cost)
    return Information(optimum, spread, regret, share, weights @ never, status, level.level)
