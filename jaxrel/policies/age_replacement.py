"""Replace at failure or at a fixed age, whichever comes first."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.inference.belief import Belief, Certain, log_survival
from jaxrel.models.counting import DISCOUNT_REACH
from jaxrel.models.intensity import from_zero
from jaxrel.models.process import as_process
from jaxrel.numerics.quadrature import integrate
from jaxrel.numerics.special import exprel
from jaxrel.numerics.trees import frozen
from jaxrel.policies.periodic_replacement import discounting
from jaxrel.policies.policy import Cycle, Policy, Pricer, amount

# No unit outlasts this cumulative intensity, to the precision of a float.
_CERTAIN_FAILURE = 36.0


class AgeReplacement(Policy):
    """Replace at failure, for `cost_failure` in all, or on reaching `age` T, for `cost_replace`.

    cost = (cost_failure * (1 - R(T)) + cost_replace * R(T)) / ∫ R(t) dt over (0, T), with R the survival function.

    Nothing is ever repaired, so the model's repair effect plays no part. With a continuous `discount_rate`, the cost
    is the steady rate of spending that has the same present value.
    """

    cost_failure: Real = amount()
    cost_replace: Real = amount()
    discount_rate: Real = amount(default=0.0, converter=discounting)

    prices_imperfect_repair = True

    def cycle(self, model: Any, age: Real) -> Cycle:
        return self._cycle(model, age, _longest_life(model))

    def _cycle(self, model: Any, age: Real, longest: Real) -> Cycle:
        def survival(t: Array) -> Array:
            return jnp.exp(log_survival(model, model.cumulative(t)))

        age, rate = jnp.minimum(age, longest), self.discount_rate
        log_survives = log_survival(model, from_zero(model.cumulative, age, 1.0))
        survives, fails, duration = jnp.exp(log_survives), -jnp.expm1(log_survives), integrate(survival, age, 56)
        if rate is None:
            return Cycle(self.cost_failure * fails + self.cost_replace * survives, duration, fails, 0.0, survives)
        reach = jnp.minimum(age, frozen(DISCOUNT_REACH / rate))
        length = integrate(lambda t: jnp.exp(-rate * t) * survival(t), reach, 56)
        planned = jnp.exp(-rate * age) * survives
        unplanned = -jnp.expm1(log_survives - rate * age) - rate * length
        return Cycle(
            self.cost_failure * unplanned + self.cost_replace * planned, length, fails, 0.0, survives, duration
        )

    def _pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        if not isinstance(belief, Certain):
            return lambda age: Cycle(*belief.expect(lambda model: self.cycle(model, age)))
        longest = _longest_life(belief.model)
        return lambda age: self._cycle(belief.model, age, longest)


def _longest_life(model: Any) -> Array:
    model = frozen(model)
    frailty, spent = as_process(model).frailty, _CERTAIN_FAILURE
    if frailty is not None:
        spent = spent * exprel(jnp.minimum(frailty.variance * spent, 300.0))
    return frozen(model.inverse(spent))
