"""How much effort to put into each repair, where that drives the chance that it is perfect."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrel.base.arrays import Real, Scalar, is_concrete
from jaxrel.base.errors import InputError
from jaxrel.compute.trees import changed
from jaxrel.decisions.cost_model import Cycle, Decision, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process
from jaxrel.policies.periodic_replacement import PeriodicReplacement


class RepairEffort(Policy):
    """Decides the `effort` x of every repair, and the `interval` T between replacements.

    The effort is the value of the `covariate` of the model's Brown-Proschan link, from `low` to
    `high`.

    cost = (cost_replace + (cost_repair + cost_effort * x ** exponent) * E[failures by T | x]) / T

    >>> model = jr.Process(jr.Constant(1.0), repair=jr.BrownProschan(jr.LinearLink("effort", 1.0)))
    >>> policy = jr.RepairEffort(1.0, 2.0, 4.0, "effort")
    >>> round(float(policy.cost(model, interval=2.0, effort=0.5)), 4)
    4.0
    """

    cost_repair: Real = amount()
    cost_effort: Real = amount()
    cost_replace: Real = amount()
    covariate: str = eqx.field(static=True)  # type: ignore[misc]
    low: Real = amount(default=0.0)
    high: Real = amount(default=1.0)
    exponent: Real = amount(strict=True, default=1.0)

    prices_imperfect_repair = True
    is_smooth = True
    has_coarse_form = True
    has_fixed_length = True

    def __check_init__(self) -> None:
        if is_concrete(self.low, self.high) and np.any(self.high <= self.low):
            raise InputError(f"`high` ({self.high}) must be above `low` ({self.low}).")

    def decisions(self) -> dict[str, Decision]:
        return {"interval": Decision(), "effort": Decision("level", self.low, self.high)}

    def check_model(self, process: Process) -> None:
        if self.covariate not in process.dynamics.link_names:
            raise InputError(
                f"RepairEffort needs BrownProschan repair with a link on `{self.covariate}`."
            )

    def _at(self, model: Model, effort: Real) -> tuple[PeriodicReplacement, Process]:
        """The policy and the process that a fixed effort leaves."""
        work = from_zero(lambda x: x**self.exponent, effort, 1.0)
        cost = self.cost_repair + self.cost_effort * work
        process = as_process(model)
        unit = changed(process, setting=process.setting | {self.covariate: jnp.asarray(effort)})
        return PeriodicReplacement(cost, self.cost_replace), unit

    def cycle(self, model: Model, interval: Scalar, effort: Scalar, rough: bool = False) -> Cycle:
        policy, unit = self._at(model, effort)
        return policy.cycle(unit, interval, rough)

    def exposure(self, model: Model, **decision: Scalar) -> tuple[Real, Real]:
        policy, unit = self._at(model, decision["effort"])
        return policy.exposure(unit, **decision)
