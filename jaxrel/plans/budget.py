"""Choosing among each unit's possible schedules, so that the planned spending of every period stays within a budget."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.errors import InputError, option

# Above so many choices, only those that the linear relaxation leaves in doubt are settled by branch and bound.
_MOST_EXACT_CHOICES = 4000
_SECONDS = 60.0
_WHOLE = 1e-7
_INFEASIBLE = 2  # SciPy's status


class Choices(NamedTuple):
    entry: Int[np.ndarray, " choices"]
    cost: Float[np.ndarray, " choices"]  # what each adds, for one unit
    spending: Float[np.ndarray, "choices periods"]


class Allocation(NamedTuple):
    units: Float[np.ndarray, " choices"]  # that take each choice
    cost: float
    shadow_prices: Float[np.ndarray, " periods"]  # what one more unit of money in each period would save
    gap: float  # the most by which another allocation could cost less


def allocate(
    choices: Choices, units: Float[np.ndarray, " entries"], budget: Float[np.ndarray, " periods"]
) -> Allocation:
    """Solve the integer programme with HiGHS."""
    from scipy import optimize, sparse

    size = len(choices.cost)
    # HiGHS has absolute tolerances, so costs and spending are each brought to the order of 1.
    cost_unit = max(np.median(choices.cost), 1e-12 * choices.cost.max()) or 1.0
    money_unit = choices.spending.max() or 1.0
    costs, limits = choices.cost / cost_unit, budget / money_unit
    membership = sparse.csc_array((np.ones(size), (choices.entry, np.arange(size))))
    spending = sparse.csc_array(choices.spending.T / money_unit)
    relaxed = optimize.linprog(costs, spending, limits, membership, units, method="highs")
    if not relaxed.success:
        raise _no_plan(relaxed.status, relaxed.message)

    taken = np.floor(relaxed.x + _WHOLE) if size > _MOST_EXACT_CHOICES else np.zeros(size)
    if size > _MOST_EXACT_CHOICES:
        taken[_nearly_indifferent(choices, relaxed.lower.marginals, taken)] = 0
    left = units - membership @ taken
    free = left[choices.entry] > 0
    bound = relaxed.fun
    if free.any():
        rows = [
            optimize.LinearConstraint(spending[:, free], ub=np.maximum(limits - spending @ taken, 0.0)),
            optimize.LinearConstraint(membership[:, free], left, left),
        ]
        options = {"time_limit": _SECONDS, "mip_rel_gap": 1e-9 if size <= _MOST_EXACT_CHOICES else 1e-4}
        whole = optimize.milp(costs[free], constraints=rows, integrality=1, options=options)
        if whole.x is None:
            raise _no_plan(whole.status, whole.message)
        bound = whole.mip_dual_bound if free.all() else bound
        taken[free] += np.round(whole.x)
    shadow_prices = np.maximum(-relaxed.ineqlin.marginals, 0.0) * cost_unit / money_unit
    return Allocation(
        taken, float(choices.cost @ taken), shadow_prices, max(float(costs @ taken - bound), 0.0) * cost_unit
    )


def _no_plan(status: int, message: str) -> InputError:
    if status != _INFEASIBLE:
        return InputError(f"No plan within the budget was found: {message}")
    return InputError(
        f"{option('budget')} cannot pay for the actions that your limits on age, reliability or intensity demand. "
        "Raise it, or relax a limit."
    )


def _nearly_indifferent(choices: Choices, reduced_costs: np.ndarray, taken: np.ndarray) -> Bool[np.ndarray, " choices"]:
    """The choices of the entries that another choice would suit almost as well."""
    runner_up = np.full(choices.entry.max() + 1, np.inf)
    np.minimum.at(runner_up, choices.entry, np.where(taken > 0, np.inf, reduced_costs))
    room = max(_MOST_EXACT_CHOICES * len(runner_up) // len(taken) // 2, 1)
    return np.isin(choices.entry, np.argsort(runner_up)[:room])
