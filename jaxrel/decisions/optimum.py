"""The result of `optimize`."""

from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxrel.base.arrays import Real
from jaxrel.base.errors import listing
from jaxrel.beliefs.gamma_mixture import INFINITE
from jaxrel.compute.status import Result, Status


class Optimum(Result):
    """The best decision and its cost.

    "Never" is an answer: the decision is infinite, `cost` is the limiting rate, and it is `ok`.

    `failures` is the number expected in a cycle. `near_optimal` gives the lowest and highest value
    of the main decision that stay within 1% of the best, with any other decision held. `error`
    estimates the relative numerical error of a cost under imperfect repair, and is otherwise 0.
    `availability` needs a `downtime`. `saving` is the share of cost saved over the best even
    schedule, for `SequentialPM`. Under a model average, `left_out` is the weight of the models that
    the policy cannot price.

    >>> best = jr.optimize(jr.PeriodicReplacement(1.0, 4.0), jr.PowerLaw(2.0, 1.0))
    >>> round(float(best.cost), 6), best.message
    (4.0, 'Found the best decision.')
    """

    decision: dict[str, Array]
    cost: Float[Array, "*batch"]
    failures: Float[Array, "*batch"]
    near_optimal: dict[str, tuple[Array, Array]]
    error: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    availability: Real | None = None
    saving: Real | None = None
    left_out: Real | None = None

    status_messages = {
        Status.CONVERGED: "Found the best decision.",
        Status.AT_BOUND: "The best decision lies on a bound or a constraint.",
        Status.NEVER: (
            "Never: the cost keeps falling as the decision grows, towards the rate given."
        ),
        Status.NOT_CONVERGED: (
            "The search did not converge. Check that the cost is smooth in the decision."
        ),
        Status.INVALID: (
            "The cost is not a number, an input is out of range, "
            "or the belief is a fit that failed."
        ),
        Status.INFEASIBLE: (
            "The constraints are infeasible: no decision can meet them all. "
            "Relax a bound or a limit."
        ),
        Status.INFINITE: INFINITE,
        Status.INACCURATE: (
            "The cost could not be computed to within 2% at the best decision: see `error`."
        ),
        Status.NOT_SMOOTH: (
            "The cost is not smooth in the decision, so this is only the best point found. "
            "If it jumps with a whole number, decide that number: see `Decision`."
        ),
    }

    def explain_status(self, status: Status) -> str:
        if self.left_out is not None and self.left_out > 0:
            return (
                f"{self._reason(status)} Models with {float(self.left_out):.1%} of the weight "
                "were left out: the policy cannot price them."
            )
        return self._reason(status)

    def _reason(self, status: Status) -> str:
        if status != Status.NEVER:
            return self.status_messages[status]
        endless = [name for name, value in self.decision.items() if np.isinf(value).any()]
        if endless == ["periods"]:
            return (
                "More periods are always better, since PM wears nothing out: never replace. "
                "The cost is the limit."
            )
        return f"Never: the cost keeps falling as {listing(endless)} grows, towards the rate given."

    def table_columns(self) -> dict[str, Any]:
        batch = np.ndim(self.status)
        table: dict[str, Any] = {}
        for name, value in self.decision.items():
            if np.ndim(value) > batch > 0:
                table |= {f"{name}[{k}]": value[..., k] for k in range(value.shape[-1])}
            else:
                table[name] = value
        for name, (low, high) in self.near_optimal.items():
            table |= {f"{name} low": low, f"{name} high": high}
        table |= {
            "cost": self.cost,
            "failures": self.failures,
            "availability": self.availability,
            "saving": self.saving,
            "left_out": self.left_out,
            "ok": self.ok,
        }
        return {name: value for name, value in table.items() if value is not None}
