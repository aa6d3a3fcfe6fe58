"""Replacement after a warranty (Jung and Han)."""

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, is_concrete
from jaxrel.base.errors import InputError, listing, option
from jaxrel.beliefs.belief import Belief, Certain
from jaxrel.beliefs.expectations import expect_linear, mean_survival, repairs_of_survivors
from jaxrel.decisions.cost_model import Cycle, Decision, Pricer, amount
from jaxrel.decisions.policy import Policy
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.parameters import Model
from jaxrel.models.process import as_process
from jaxrel.numerics.quadrature import tanh_sinh

_KINDS = ("free", "pro_rata", "combined")


class PostWarranty(Policy):
    """Keep a unit for a `period` x after its warranty of `length` w ends; then replace it.

    A failure under warranty at age t costs the owner `cost_failure_in_warranty`, and a share of a
    price: none if the warranty is `"free"`, t / w if `"pro_rata"`, and if `"combined"` none until
    `free_length`, then rising evenly to all of it at w. A `renewing` warranty gives a new unit and
    a new warranty, at that share of `cost_replace`. Otherwise the unit is minimally repaired, at
    that share of `cost_repair`, and the warranty runs on.

    Each later failure is minimally repaired, for `cost_repair + cost_failure_after`. The criterion
    is the paper's, E[cost] / E[length].

    >>> policy = jr.PostWarranty(
    ...     0.5, 0.3, 3.0, cost_failure_in_warranty=0.2, cost_failure_after=0.2
    ... )
    >>> best = jr.optimize(policy, jr.GammaBetaGrid(a=2.1, b=3.0, c=2.0, d=2.0, low=1.0, high=3.0))
    >>> round(float(best.decision["period"]), 3)
    2.042
    """

    length: Real = amount()
    cost_repair: Real = amount()
    cost_replace: Real = amount()
    cost_failure_in_warranty: Real = amount()
    cost_failure_after: Real = amount()
    kind: str = eqx.field(static=True, default="free")
    renewing: bool = eqx.field(static=True, default=True)
    free_length: Real = amount(default=None, kw_only=True)

    is_smooth = True
    has_fixed_length = False
    criterion = "pooled"

    def __check_init__(self) -> None:
        if self.kind not in _KINDS:
            kinds = listing(_KINDS)
            raise InputError(f"{option('kind')} must be one of {kinds}, not {self.kind!r}.")
        free = self.free_length
        if (self.kind == "combined") != (free is not None):
            raise InputError(
                f"{option('free_length')} goes with {option('kind', 'combined')}: "
                "pass both or neither."
            )
        if free is not None and is_concrete(self) and np.any(free > self.length):
            raise InputError(
                f"{option('free_length')} ({free}) must not exceed "
                f"{option('length')} ({self.length})."
            )

    def decisions(self) -> dict[str, Decision]:
        return {"period": Decision(from_zero=True)}

    def cycle(self, model: Model, period: Real) -> Cycle:
        return PostWarranty.cycle_pricer(self, Certain(model))(period=period)

    def exposure(self, model: Model, **decision: Real) -> tuple[Real, Real]:
        end = self.length + decision["period"]
        spent = from_zero(model.cumulative, self.length, 1.0)
        return from_zero(model.cumulative, end, 1.0) - spent, model(end)

    def cycle_pricer(self, belief: Belief, rough: bool = False) -> Pricer:
        w = self.length
        nodes, weights = tanh_sinh(48)
        # The owner's share rises evenly from `free` to w, so by parts its mean is a plain average
        # over those ages.
        free = {"free": None, "pro_rata": 0.0, "combined": self.free_length}[self.kind]
        paying_ages = None if free is None else free + (w - free) * nodes

        def cumulative(age: Real) -> Array:
            def one(model: Model) -> Array:
                self.check_model(as_process(model))
                return from_zero(model.cumulative, age, 1.0)

            return expect_linear(belief, one)

        spent = cumulative(w)
        owners_share: Real = 0.0
        outlasts: Real = 1.0  # the chance that the unit sees the end of its warranty
        if self.renewing:
            outlasts = mean_survival(belief, w)
            repairs = repairs_of_survivors(belief, w)
            early = 1 - outlasts
            warranty_time = w * (weights @ mean_survival(belief, w * nodes))
            if paying_ages is not None:
                paid = weights @ mean_survival(belief, paying_ages) - outlasts
                owners_share = self.cost_replace * paid
        else:

            def repairs(age: Real) -> Array:
                return cumulative(age) - spent

            early = spent
            warranty_time = w
            if paying_ages is not None:
                owners_share = self.cost_repair * (spent - weights @ cumulative(paying_ages))
        fixed = owners_share + self.cost_failure_in_warranty * early + self.cost_replace * outlasts

        def price(period: Real) -> Cycle:
            late = repairs(w + period)
            cost = fixed + (self.cost_repair + self.cost_failure_after) * late
            length = warranty_time + period * outlasts
            return Cycle(cost, length, early + late, replacements=outlasts)

        return price
