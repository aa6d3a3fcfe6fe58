"""Scoring an optimum by the reference's cost and constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxrel as jr
from experiments.audit import costs
from experiments.audit.curves import Array
from experiments.audit.verdict import EXACT, Outcome, Tolerance, Verdict, judge

_ZERO = 1e-100  # a cost that falls to 0 is still about 1e-260 at the end of the grid
_STILL_FALLING = 1e-7  # the least fall, over the far half of the grid, that is not rounding


class Problem(NamedTuple):
    """A policy problem as the reference sees it."""

    cost: costs.Cost
    life: float
    tolerance: Tolerance = EXACT
    search: costs.Search = costs.FINE
    load: Callable[[Array], Array] | None = None  # the greatest ratio of a quantity to its limit
    bounds: tuple[float, float] = (0.0, np.inf)

    def allows(self, decision: Array, slack: float) -> Array:
        """Whether a decision is in bounds, with every limit loosened by the share `slack`."""
        low, high = self.bounds
        inside = (decision >= low * (1 - EXACT.figure)) & (decision <= high * (1 + EXACT.figure))
        return inside if self.load is None else inside & (self.load(decision) <= 1 + slack)

    def cheapest(self, slack: float = 0.0) -> tuple[float, float]:
        def cost(decision: Array) -> Array:
            decision = np.clip(decision, *self.bounds)
            return np.where(self.allows(decision, slack), self.cost(decision), np.inf)

        # Clipping puts the bounds themselves on the grid, however close together they are.
        log_bounds = np.log(np.divide(self.bounds, self.life))
        log_ages = np.unique(np.clip(self.search.log_ages, *log_bounds))
        least, where = costs.cheapest(cost, self.life, self.search._replace(log_ages=log_ages))
        return least, float(np.clip(where, *self.bounds))


def score(result: jr.Optimum, problem: Problem, call: str) -> Verdict:
    """The verdict on what `optimize` returned. `call` is how to repeat it."""
    # A limit is computed no better than a cost, so any answer between those of a looser and a
    # tighter one is right.
    slack = problem.tolerance.figure
    least, where = problem.cheapest(slack)
    least_if_tight = least if problem.load is None else problem.cheapest(-slack)[0]
    decision = {name: float(value) for name, value in result.decision.items()}
    reported = float(result.cost)
    status = jr.Status(int(result.status)).name
    detail = f"{call}: {status} {decision}, cost {reported:.9g}"
    detail += f"; reference {least:.9g} at {where:.9g}"
    if not result.ok:
        # There is a best decision, if only "never", so long as some decision is allowed and finite.
        return Verdict(Outcome.GAVE_UP if np.isfinite(least_if_tight) else Outcome.DECLINED, detail)
    others = {name: value for name, value in decision.items() if name == "periods"}
    (main,) = (value for name, value in decision.items() if name != "periods")
    far = problem.life * np.exp(costs.LOG_AGES[-1] * np.array([0.5, 1.0]))
    points = far if np.isinf(main) else np.full(2, main)
    if not problem.allows(points, slack)[-1]:
        return Verdict(Outcome.MISS, f"{detail}; it breaks a constraint")
    nearer, actual = problem.cost(points, **others)
    # A cost that is still falling at the end of the grid only bounds its limit.
    unsettled = nearer > actual * (1 + _STILL_FALLING) and 0 <= reported <= actual
    target = min(max(actual, least), least_if_tight) if np.isfinite(least) else actual
    size = max(target, _ZERO)
    discrepancy = 0.0 if unsettled else (reported - actual) / size
    outcome = judge((actual - target) / size, discrepancy, problem.tolerance)
    return Verdict(outcome, f"{detail}; recomputed {actual:.9g}")
