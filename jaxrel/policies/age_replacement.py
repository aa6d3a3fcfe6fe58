"""Replace at failure or at a fixed age, whichever comes first."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.base.arrays import Real, Scalar
from jaxrel.beliefs.averaging import time_scale
from jaxrel.beliefs.belief import Belief, Certain, log_survival
from jaxrel.beliefs.expectations import mean_survival
from jaxrel.compute.trees import frozen
from jaxrel.decisions.actions import Action, Ages, EventCosts
from jaxrel.decisions.cost_model import Counter, Cycle, Pricer, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.dynamics.dynamics import CERTAIN_FAILURE, DISCOUNT_REACH
from jaxrel.models.dynamics.questions import GRID_FRACTIONS
from jaxrel.models.intensities.flexible import TabulatedLife
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process
from jaxrel.numerics.quadrature import running_integral
from jaxrel.numerics.special import exprel, safe_log
from jaxrel.policies.periodic_replacement import discounting


class _FirstFailure(Counter):
    follows_repairs = False
    table = TabulatedLife

    def __call__(self, model: Model, age: Array) -> Float[Array, " fractions"]:
        return -log_survival(model, model.cumulative(age * GRID_FRACTIONS))

    def is_cumulative(self, process: Process) -> bool:
        return process.frailty is None


class AgeReplacement(Policy):
    """Replace at failure, for `cost_failure` in all, or on reaching `age` T, for `cost_replace`.

    cost = (cost_failure * (1 - R(T)) + cost_replace * R(T)) / ∫ R(t) dt over (0, T)

    R is the survival function. Under a belief the cost is the mean of that rate over the models.
    Nothing is ever repaired, so the model's repair effect plays no part. With a continuous
    `discount_rate`, the cost is the steady rate of spending that has the same present value.

    >>> policy = jr.AgeReplacement(cost_failure=5.0, cost_replace=1.0)
    >>> best = jr.optimize(policy, jr.PowerLaw(2.5, 1000.0))
    >>> round(float(best.decision["age"]), 2)
    493.05
    """

    cost_failure: Real = amount()
    cost_replace: Real = amount()
    discount_rate: Real = amount(default=0.0, converter=discounting)

    prices_imperfect_repair = True
    is_smooth = True
    has_fixed_length = False
    length_converges = True

    def cycle(self, model: Model, age: Real) -> Cycle:
        return AgeReplacement.cycle_pricer(self, Certain(model))(age=age)

    def next_action(self, state: Ages, **decision: Real) -> Action:
        return Action(decision["age"] - state.age, failure_replaces=True)

    def event_costs(self) -> EventCosts | None:
        return EventCosts(self.cost_failure, self.cost_replace)

    def failure_counter(self) -> Counter | None:
        return _FirstFailure()

    def cycle_pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        rate = self.discount_rate
        reach, longest = _span_of_lives(belief)
        lived = running_integral(lambda t: mean_survival(belief, t), reach, longest)
        if rate is not None:

            def discounted_survival(age: Array) -> Array:
                return jnp.exp(-rate * age) * mean_survival(belief, age)

            far = jnp.minimum(longest, frozen(DISCOUNT_REACH / rate))
            discounted_time = running_integral(discounted_survival, jnp.minimum(reach, far), far)

        def price(age: Real) -> Cycle:
            beyond = _lived_beyond(belief, longest, age)
            age = jnp.minimum(age, longest)
            log_survives = _log_mean_survival(belief, age)
            survives = jnp.exp(log_survives)
            fails = -jnp.expm1(log_survives)
            duration = lived(age) + beyond
            if rate is None:
                cost = self.cost_failure * fails + self.cost_replace * survives
                return Cycle(cost, duration, fails, replacements=survives)
            length = discounted_time(age)
            unplanned = -jnp.expm1(log_survives - rate * age) - rate * length
            planned = jnp.exp(-rate * age) * survives
            cost = self.cost_failure * unplanned + self.cost_replace * planned
            return Cycle(cost, length, fails, 0.0, survives, duration, (unplanned, 0.0, planned))

        return price


def _span_of_lives(belief: Belief) -> tuple[Scalar, Scalar]:
    """The age below which the survival function does most of its falling, and that of its end."""
    typical = belief.typical_model()
    if isinstance(typical, TabulatedLife):
        # All of a belief's tables then share their points of quadrature, and no root is sought.
        return frozen(jnp.exp(typical.log_ages[-1])), jnp.inf
    life = time_scale(belief)[0]
    longest = jnp.inf if typical is None else _longest_life(typical, life)
    return jnp.minimum(longest, 100 * life), longest if isinstance(belief, Certain) else jnp.inf


def _log_mean_survival(belief: Belief, age: Array) -> Array:
    if isinstance(belief, Certain):
        return log_survival(belief.model, from_zero(belief.model.cumulative, age, 1.0))
    return safe_log(mean_survival(belief, age))


def _lived_beyond(belief: Belief, longest: Scalar, age: Real) -> Scalar:
    """The mean time lived between `longest` and `age`, under a known model with frailty.

    Its survival falls only as a power, so the mean life may have no limit.
    """
    if not isinstance(belief, Certain) or as_process(belief.model).frailty is None:
        return 0.0
    model = belief.model
    start = jnp.where(age > longest, longest, 1.0)
    span = jnp.log(jnp.where(age > longest, age, 1.0) / start)
    earlier, last = log_survival(model, model.cumulative(start * np.exp([-1.0, 0.0])))
    return jnp.exp(last + jnp.log(start)) * span * exprel((1 - earlier + last) * span)


def _longest_life(model: Model, life: Array) -> Array:
    """The age at which the integral of the survival function may stop."""
    model = frozen(model)
    frailty = as_process(model).frailty
    spent: Real = CERTAIN_FAILURE
    if frailty is not None:
        spent = spent * exprel(jnp.minimum(frailty.variance * spent, 300.0))
    certain, overflowing = frozen(model.inverse(jnp.array([spent, jnp.finfo(float).max ** 0.6])))
    # Where the last few survivors outlive the rest by so much, they still add to the mean life.
    return jnp.where(certain < 1e5 * life, certain, jnp.maximum(certain, overflowing))
