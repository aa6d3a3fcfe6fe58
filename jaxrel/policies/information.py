"""How far the best decision would move if the parameters were known, and what knowing them is worth."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, tails
from jaxrel.inference.belief import Belief, Certain, as_belief
from jaxrel.numerics.batching import batch_map
from jaxrel.numerics.particles import resample
from jaxrel.numerics.status import Result, Status, is_ok
from jaxrel.numerics.trees import compiled, first_match, frozen, take
from jaxrel.policies.optimizing import make_limits, optimum_of
from jaxrel.policies.optimum import Optimum
from jaxrel.policies.policy import Policy
from jaxrel.policies.problem import Limits, Problem, price_of
from jaxrel.policies.scenarios import require_one_scenario

_MOST_MODELS, _MOST_COSTLY_MODELS = 12_000, 48


class Information(Result):
    """`spread[name]` bounds the decision that one would take knowing the model, with probability `level`.

    `value` is the expected value of perfect information: the mean cost that knowing the model would save, in the
    units of the cost. No further data can be worth more. `share` is that over the cost. `chance_never` is the
    probability that, knowing the model, one would never act.
    """

    optimum: Optimum
    spread: dict[str, tuple[Real, Real]]
    value: Real
    share: Real
    chance_never: Real
    status: Real
    level: float = eqx.field(static=True)

    _wording = Optimum._wording | {
        Status.CONVERGED: "Found the best decision for each plausible model.",
        Status.INACCURATE: "For over 1% of the plausible models no best decision was found, and they were left out.",
    }

    def _title(self) -> str:
        return f"Perfect information is worth {self.value:.4g}, or {self.share:.1%} of the cost. {self.message}"

    def _columns(self) -> dict[str, Any]:
        rows = [(name, self.optimum.decision[name], *limits) for name, limits in self.spread.items()]
        names = [name for name, best, *_ in rows for _ in range(np.size(best))]
        best, low, high = (np.concatenate([np.ravel(row[k]) for row in rows]) for k in (1, 2, 3))
        return {"decision": names, "best": best, "lower": low, "upper": high}


def value_of_information(policy: Policy, belief: Any, *, level: float = 0.9, **constraints: Any) -> Information:
    """The spread of the best decision over the belief, and the expected value of perfect information.

    The other keyword arguments are the constraints of `optimize`. Under them the value can be negative, since a
    limit that held on average must then hold for each model.
    """
    limits, belief = make_limits(policy, **constraints), as_belief(belief)
    require_one_scenario(policy, belief, limits)
    return _information(policy, belief, limits, _Level(level))._announced()


class _Level(eqx.Module):
    level: float = eqx.field(static=True)


@compiled
def _information(policy: Policy, belief: Belief, limits: Limits, level: _Level) -> Information:
    policy, belief, limits = frozen((policy, belief, limits))
    optimum = optimum_of(policy, belief, (limits, None))
    models, weights = belief._points()
    most = (
        _MOST_COSTLY_MODELS
        if policy._approximate(belief)
        else _MOST_MODELS // np.size(next(iter(optimum.decision.values())))
    )
    if len(weights) > most:
        models, weights = take(models, resample(0.5, jnp.log(weights), most)), jnp.full(most, 1 / most)

    def informed(model: Any) -> tuple[dict[str, Array], Array, Array, Array]:
        own = optimum_of(policy, Certain(model), (limits, None))
        return own.decision, own.cost, price_of(Problem(policy, Certain(model), limits), optimum.decision), own.ok

    decisions, least, paid, ok = batch_map(informed, models)
    found = weights @ ok
    weights = weights * ok / found
    regret = jnp.sum(jnp.where(weights > 0, weights * (paid - least), 0.0))
    regret = regret if Problem(policy, belief, limits).constrained else jnp.maximum(regret, 0.0)

    def limit(values: Array, chance: float) -> Array:
        # No interpolation, since "never" is among the values.
        order = jnp.argsort(values, axis=0)
        place = jnp.argmax(jnp.cumsum(weights[order], axis=0) >= chance, axis=0)
        return jnp.take_along_axis(jnp.sort(values, axis=0), place[None], axis=0)[0]

    low, high = tails(level.level)
    spread = {name: (limit(values, low), limit(values, high)) for name, values in decisions.items()}
    never = sum(jnp.isinf(values).reshape(len(weights), -1).any(axis=1) for values in decisions.values()) > 0
    status = first_match(
        [(~is_ok(optimum.status), optimum.status), (found < 0.99, Status.INACCURATE)], Status.CONVERGED
    )
    share = jnp.where(regret == 0, 0.0, regret / optimum.cost)
    return Information(optimum, spread, regret, share, weights @ never, status, level.level)
