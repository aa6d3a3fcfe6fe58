"""Replace at failure or at a fixed age, whichever comes first."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.inference.belief import Belief, Certain, log_survival, survival
from jaxrel.models.counting import DISCOUNT_REACH
from jaxrel.models.intensity import from_zero
from jaxrel.models.process import as_process
from jaxrel.numerics.quadrature import integrate, running_integral
from jaxrel.numerics.special import exprel
from jaxrel.numerics.trees import frozen
from jaxrel.policies.periodic_replacement import discounting
from jaxrel.policies.policy import Cycle, Policy, Pricer, amount
from jaxrel.policies.problem import time_scale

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
        age = jnp.minimum(age, _longest_life(model))
        return self._cycle(model, age, integrate(lambda t: survival(model, t), age, 96))

    def _cycle(self, model: Any, age: Real, duration: Real) -> Cycle:
        log_survives, rate = log_survival(model, from_zero(model.cumulative, age, 1.0)), self.discount_rate
        survives, fails = jnp.exp(log_survives), -jnp.expm1(log_survives)
        if rate is None:
            return Cycle(self.cost_failure * fails + self.cost_replace * survives, duration, fails, 0.0, survives)
        reach = jnp.minimum(age, frozen(DISCOUNT_REACH / rate))
        length = integrate(lambda t: jnp.exp(-rate * t) * survival(model, t), reach, 160)
        planned = jnp.exp(-rate * age) * survives
        unplanned = -jnp.expm1(log_survives - rate * age) - rate * length
        cost = self.cost_failure * unplanned + self.cost_replace * planned
        return Cycle(cost, length, fails, 0.0, survives, duration)

    def _pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        if not isinstance(belief, Certain):
            return lambda age: Cycle(*belief.expect(lambda model: self.cycle(model, age)))
        model, longest = belief.model, _longest_life(belief.model)
        # A table spares most of the work of each step. Only a life with a very long tail runs beyond it.
        reach = jnp.minimum(longest, 1e6 * time_scale(belief)[0])
        table = running_integral(lambda t: survival(model, t), reach)

        def tail(age: Array) -> Array:
            span = jnp.log(jnp.maximum(age, reach) / reach)
            return integrate(lambda s: reach * jnp.exp(s) * survival(model, reach * jnp.exp(s)), span, 64)

        def price(age: Real) -> Cycle:
            age = jnp.minimum(age, longest)
            beyond = jax.lax.cond(longest > reach, tail, jnp.zeros_like, age)
            return self._cycle(model, age, table(jnp.where(age > reach, reach, age)) + beyond)

        return price


def _longest_life(model: Any) -> Array:
    model = frozen(model)
    frailty = as_process(model).frailty
    spent: Real = _CERTAIN_FAILURE
    if frailty is not None:
        spent = spent * exprel(jnp.minimum(frailty.variance * spent, 300.0))
    return frozen(model.inverse(spent))
