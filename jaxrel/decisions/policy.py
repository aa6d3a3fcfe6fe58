"""The interface of a policy."""

import numpy as np
from jax import Array

from jaxrel.base.arrays import Real, as_float, is_concrete, require
from jaxrel.base.errors import InputError, listing
from jaxrel.beliefs.belief import AnyBelief, Belief, as_belief
from jaxrel.compute.compiling import compiled
from jaxrel.decisions.cost_model import CostModel
from jaxrel.decisions.pricing import NO_LIMITS
from jaxrel.decisions.problem import Problem, price_of
from jaxrel.decisions.reduction import reduced
from jaxrel.decisions.scenarios import over_scenarios


class Policy(CostModel):
    """A maintenance policy. A subclass declares its costs and writes `cycle`.

    The arguments of `cycle` after the model are its decisions. Each is a positive time unless
    `decisions` says otherwise. A policy is refused a model with imperfect repair unless it sets
    `prices_imperfect_repair`. Its `criterion` is the default of `optimize`.

    >>> class Overhaul(jr.Policy):
    ...     cost_repair: float
    ...     cost_overhaul: float
    ...
    ...     def cycle(self, model, interval):
    ...         failures = model.cumulative(interval)
    ...         return self.cost_overhaul + self.cost_repair * failures, interval
    >>> round(float(Overhaul(1.0, 4.0).cost(jr.PowerLaw(2.0, 1.0), interval=2.0)), 6)
    4.0
    """

    def cost(self, belief: AnyBelief, **decision: Real) -> Array:
        """The cost rate of any decision under a belief, by the policy's `criterion`.

        Arrays of decisions broadcast.
        """
        ranges = self.decisions()
        if set(decision) != set(ranges):
            given = listing(decision) or "none"
            raise InputError(f"{type(self).__name__} decides {listing(ranges)}, but got {given}.")
        decision = {name: as_float(value) for name, value in decision.items()}
        for name, value in decision.items():
            kind, low, high, size, from_zero = ranges[name]
            if is_concrete(low, high) and not np.ndim(low + high):
                strict = kind == "time" and not from_zero
                require(name, value, low, high, strict=strict, finite=False)
            if size is not None and np.shape(value)[-1:] != (size,):
                raise InputError(f"`{name}` must hold {size} values, not {np.shape(value)}.")
        ranks = {name: 0 if ranges[name].size is None else 1 for name in decision}
        priced = reduced(self, as_belief(belief, shared=False)).belief
        return over_scenarios(_cost, self, priced, decision, ranks)


@compiled
def _cost(policy: CostModel, belief: Belief, decision: dict[str, Array]) -> Array:
    return price_of(Problem(policy, belief, NO_LIMITS), decision)
