"""How deeply to repair (Kim and Ahn)."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, is_concrete
from jaxrel.base.errors import InputError, option
from jaxrel.beliefs.belief import Belief
from jaxrel.beliefs.expectations import expect_linear
from jaxrel.decisions.cost_model import Cycle, Decision, Pricer, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import as_process


class RepairDepth(Policy):
    """A repair at `age` of `depth` ρ in [0, 1] multiplies the intensity by 1 - ρ until `horizon`.

    loss = cost_failure * E[Λ(horizon) - Λ(age)] * (1 - ρ) + cost_replace * ρ ** exponent

    The loss is a total, not a rate. `repair_cost`, a function from the depth to its cost, replaces
    the second term.

    >>> policy = jr.RepairDepth(1.0, 2.0, cost_failure=1.0, cost_replace=3.0, exponent=2.0)
    >>> round(float(jr.optimize(policy, jr.PowerLaw(2.0, 1.0)).decision["depth"]), 6)
    0.5
    """

    age: Real = amount()
    horizon: Real = amount()
    cost_failure: Real = amount()
    cost_replace: Real = amount(default=None)
    exponent: Real = amount(strict=True, default=1.0)
    repair_cost: Callable[[Array], Array] | None = eqx.field(default=None, kw_only=True)
    has_fixed_length = True

    def __check_init__(self) -> None:
        if self.cost_replace is None and self.repair_cost is None:
            raise InputError(f"Pass {option('cost_replace')}, or your own `repair_cost` function.")
        if is_concrete(self.age, self.horizon) and np.any(self.horizon < self.age):
            raise InputError(
                f"{option('horizon')} ({self.horizon}) must not come before "
                f"the present {option('age')} ({self.age})."
            )

    @property
    def is_smooth(self) -> bool:  # type: ignore[override]
        return self.repair_cost is None

    def decisions(self) -> dict[str, Decision]:
        return {"depth": Decision("level", 0.0, 1.0)}

    def _failures(self, model: Model) -> Array:
        self.check_model(as_process(model))
        spent = from_zero(model.cumulative, self.age, 1.0)
        failures = from_zero(model.cumulative, self.horizon, 1.0) - spent
        return jnp.where(self.horizon < self.age, jnp.nan, failures)

    def _cost_of_repair(self, depth: Real) -> Array:
        # A concave cost has an infinite slope at 0, which must not reach the derivatives.
        if self.repair_cost is None:
            return from_zero(lambda depth: depth**self.exponent * self.cost_replace, depth, 1.0)
        cost = self.repair_cost(jnp.where(depth > 0, depth, 1.0))
        return jnp.where(depth > 0, cost, self.repair_cost(jnp.zeros(())))

    def _cycle(self, failures: Real, depth: Real) -> Cycle:
        left = failures * (1 - depth)
        loss = self.cost_failure * left + self._cost_of_repair(depth)
        return Cycle(loss, 1.0, left, replacements=depth, duration=self.horizon - self.age)

    def cycle(self, model: Model, depth: Real) -> Cycle:
        return self._cycle(self._failures(model), depth)

    def exposure(self, model: Model, **decision: Real) -> tuple[Real, Real]:
        factor = 1 - decision["depth"]
        return factor * self._failures(model), factor * model(self.horizon)

    def cycle_pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        failures = expect_linear(belief, self._failures)
        return lambda depth: self._cycle(failures, depth)
