"""Replace at a fixed age, and repair in between."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.base.arrays import Real, Scalar, as_float, is_concrete
from jaxrel.decisions.actions import Action, Ages, EventCosts
from jaxrel.decisions.cost_model import NEAR_OPTIMAL, ClosedForm, Counter, Cycle, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.counting import count_failures, counted_by
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.questions import NewUnit, Times
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process
from jaxrel.numerics.roots import find_root
from jaxrel.numerics.special import exprel

_NEAR_REACH = 0.15  # of the logarithm of the largest float: a greater factor counts as infinite


def discounting(rate: Real) -> Real | None:
    """A discount rate; `None` for a plain 0, so that no integral is compiled for it."""
    rate = as_float(rate)
    return None if isinstance(rate, float) and is_concrete(rate) and rate == 0 else rate


def _near_optimal_factors(shape: Array) -> Float[Array, " 2"]:
    """The factors on a power law's best interval that raise its cost by `NEAR_OPTIMAL`."""
    sides = np.array([-1.0, 1.0])
    reach = _NEAR_REACH * np.log(np.finfo(shape.dtype).max)

    def log_excess(distances: Array) -> Array:
        log_factors = sides * distances
        both_costs = jnp.logaddexp(jnp.log(shape - 1) - log_factors, (shape - 1) * log_factors)
        return both_costs - jnp.log(shape * (1 + NEAR_OPTIMAL))

    by_curvature = jnp.sqrt(2 * NEAR_OPTIMAL / (shape - 1))
    distances = find_root(log_excess, np.zeros(2), reach, by_curvature)
    return jnp.where(distances < reach - 1, jnp.exp(sides * distances), np.array([0.0, np.inf]))


class _ExpectedFailures(Counter):
    def __call__(self, model: Model, age: Array) -> Float[Array, " fractions"]:
        def count(dynamics: Dynamics, unit: NewUnit) -> Array:
            return dynamics.expected_failures(unit, Times.grid(age))

        return counted_by(count, model)

    def is_cumulative(self, process: Process) -> bool:
        return process.dynamics.minimal_repair


class PeriodicReplacement(Policy):
    """Replace every `interval` T, and repair each failure in between. It prices every `Process`.

    cost = (cost_replace + cost_repair * E[failures by T]) / T

    With a continuous `discount_rate`, the cost is the steady rate of spending that has the same
    present value.

    >>> policy = jr.PeriodicReplacement(cost_repair=1.0, cost_replace=4.0)
    >>> best = jr.optimize(policy, jr.PowerLaw(2.0, 1.0))
    >>> round(float(best.decision["interval"]), 6)
    2.0
    """

    cost_repair: Real = amount()
    cost_replace: Real = amount()
    discount_rate: Scalar = amount(default=0.0, converter=discounting)

    prices_imperfect_repair = True
    is_smooth = True
    has_coarse_form = True
    linear_in_intensity = True
    has_fixed_length = True

    def cycle(self, model: Model, interval: Scalar, rough: bool = False) -> Cycle:
        failures = count_failures(model, interval, coarse=rough)
        rate = self.discount_rate
        if rate is None:
            return Cycle(self.cost_replace + self.cost_repair * failures, interval, failures)
        replacements = jnp.exp(-rate * interval)
        repairs = count_failures(model, interval, rate, coarse=rough)
        cost = self.cost_replace * replacements + self.cost_repair * repairs
        length = interval * exprel(-rate * interval)
        discounted = (repairs, 0.0, replacements)
        return Cycle(cost, length, failures, duration=interval, discounted=discounted)

    def next_action(self, state: Ages, **decision: Real) -> Action:
        return Action(decision["interval"] - state.age)

    def event_costs(self) -> EventCosts | None:
        return EventCosts(self.cost_repair, self.cost_replace)

    @property
    def closed_form_model(self) -> type[Model] | None:
        return PowerLaw if self.discount_rate is None else None

    def closed_form_optimum(self, model: Model) -> ClosedForm:
        model = cast(PowerLaw, model)
        worth_replacing = (model.shape > 1) & (self.cost_repair > 0)
        regular = worth_replacing & (self.cost_replace > 0)
        # Harmless stand-ins keep the derivatives finite where the formula does not hold.
        shape = jnp.where(model.shape > 1, model.shape, 2.0)
        cost_repair = jnp.where(regular, self.cost_repair, 1.0)
        cost_replace = jnp.where(regular, self.cost_replace, 1.0)
        failures = cost_replace / (cost_repair * (shape - 1))
        interval = model.scale * jnp.exp(jnp.log(failures) / shape)
        cost = (cost_replace + cost_repair * failures) / interval
        shorter, longer = _near_optimal_factors(shape)
        return ClosedForm(
            holds=regular & (cost > 0) & (cost < jnp.inf),
            value=jnp.where(regular, interval, jnp.where(worth_replacing, 0.0, jnp.inf)),
            cost=cost,
            failures=failures,
            near=(shorter * interval, longer * interval),
        )

    def failure_counter(self) -> Counter | None:
        return _ExpectedFailures()

    def exposure(self, model: Model, **decision: Scalar) -> tuple[Real, Real]:
        age = jnp.asarray(decision["interval"], float)
        _, intensity = jax.jvp(lambda t: count_failures(model, t), (age,), (jnp.ones_like(age),))
        return model.cumulative(age), intensity
