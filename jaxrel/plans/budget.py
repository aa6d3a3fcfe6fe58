"""Choosing a schedule for each unit, so that every period's planned spending is within a budget.

Units are tied only by those limits. So in a large fleet the limits are given prices, at which most
units choose for themselves, and only the undecided go to the integer programme.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.errors import InputError, option

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MOST_EXACT_CHOICES = 4000  # that go to one programme, at first
_SECONDS = 60.0  # for each programme
_EXACT_GAP = 1e-9
_FLEET_GAP = 1e-4
_INFEASIBLE = 2  # SciPy's status
# The softness of the units' choices, in typical costs, at each stage of the search for prices.
_SOFTNESSES = np.geomspace(1.0, 1e-4, 9)
_STEPS_A_STAGE = 40


class Choices(NamedTuple):
    """The schedules open to the entries, in the order of the entries."""

    entry: Int[np.ndarray, " choices"]
    cost: Float[np.ndarray, " choices"]  # what each adds, for one unit
    spending: Float[np.ndarray, "choices periods"]

    @property
    def firsts(self) -> Int[np.ndarray, " entries"]:
        """Where each entry's choices begin."""
        return np.flatnonzero(np.diff(self.entry, prepend=-1))

    def excess(self, prices: Float[np.ndarray, " periods"]) -> tuple[np.ndarray, np.ndarray]:
        """At these prices: each choice's cost over its entry's least, and that least."""
        priced = self.cost + self.spending @ prices
        least = np.minimum.reduceat(priced, self.firsts)
        return priced - least[self.entry], least


class Allocation(NamedTuple):
    units: Float[np.ndarray, " choices"]  # that take each choice
    cost: float
    shadow_prices: Float[np.ndarray, " periods"]  # the saving from each further 1 of budget
    gap: float  # the most by which another allocation could cost less


class _Infeasible(Exception):
    pass


def allocate(
    choices: Choices, units: Float[np.ndarray, " entries"], budget: Float[np.ndarray, " periods"]
) -> Allocation:
    """The number of units that take each choice, at least cost within the budget."""
    # HiGHS has absolute tolerances, so costs and spending are each brought to the order of 1.
    cost_unit = max(np.median(choices.cost), 1e-12 * choices.cost.max()) or 1.0
    money_unit = choices.spending.max() or 1.0
    scaled = Choices(choices.entry, choices.cost / cost_unit, choices.spending / money_unit)
    try:
        found = _allocate(scaled, units, budget / money_unit)
    except _Infeasible:
        raise InputError(
            f"{option('budget')} cannot pay for the actions that your limits on age, reliability "
            "or intensity demand. Raise it, or relax a limit."
        ) from None
    prices = found.shadow_prices * cost_unit / money_unit
    return Allocation(found.units, float(choices.cost @ found.units), prices, found.gap * cost_unit)


def _allocate(choices: Choices, units: np.ndarray, limits: np.ndarray) -> Allocation:
    size = len(choices.cost)
    if size <= _MOST_EXACT_CHOICES:
        return _programme(choices, units, limits, np.ones(size, bool), np.zeros(size))
    prices = _clearing_prices(choices, units, limits)
    excess, _ = choices.excess(prices)
    # Each entry's favourite is its first choice of no excess.
    favourites = np.minimum.reduceat(np.where(excess > 0, size, np.arange(size)), choices.firsts)
    excess[favourites] = np.inf
    rivals = np.argsort(excess, kind="stable")[: size - len(favourites)]
    room = _MOST_EXACT_CHOICES // 2
    while True:
        is_open = np.zeros(size, bool)
        is_open[rivals[:room]] = True
        undecided = np.logical_or.reduceat(is_open, choices.firsts)
        is_open[favourites[undecided]] = True
        settled = np.zeros(size)
        settled[favourites[~undecided]] = units[~undecided]
        try:
            return _programme(choices, units, limits, is_open, settled)
        except _Infeasible:
            if room >= len(rivals):
                raise
            room *= 4


def _clearing_prices(
    choices: Choices, units: np.ndarray, limits: np.ndarray
) -> Float[np.ndarray, " periods"]:
    """Maximise the Lagrangian dual, with each unit's choice softened less and less."""
    from scipy import optimize, sparse

    spending = sparse.csr_array(choices.spending)
    firsts = choices.firsts
    fleet = units.sum()

    def minus_dual(prices: np.ndarray, softness: float) -> tuple[float, np.ndarray]:
        priced = choices.cost + spending @ prices
        least = np.minimum.reduceat(priced, firsts)
        odds = np.exp(np.maximum((least[choices.entry] - priced) / softness, -50.0))
        totals = np.add.reduceat(odds, firsts)
        dual = units @ (least - softness * np.log(totals)) - prices @ limits
        demand = ((units / totals)[choices.entry] * odds) @ spending
        return -dual / fleet, (limits - demand) / fleet

    prices = np.zeros(len(limits))
    options = {"maxiter": _STEPS_A_STAGE, "ftol": 1e-12, "gtol": 0.1 / fleet}
    for softness in _SOFTNESSES:
        bounds = optimize.Bounds(0.0, np.inf)
        prices = optimize.minimize(
            minus_dual, prices, (softness,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x
    return prices


def _programme(
    choices: Choices,
    units: Float[np.ndarray, " entries"],
    limits: Float[np.ndarray, " periods"],
    is_open: Bool[np.ndarray, " choices"],
    settled: Float[np.ndarray, " choices"],
) -> Allocation:
    """Share the units that are not `settled` among the open choices, by HiGHS."""
    from scipy import optimize, sparse

    entries, rows = np.unique(choices.entry[is_open], return_inverse=True)
    membership = sparse.csc_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
    spending = sparse.csc_array(choices.spending[is_open].T)
    costs = choices.cost[is_open]
    left = limits - settled @ choices.spending
    time_limit = {"time_limit": _SECONDS}
    relaxed = optimize.linprog(
        costs, spending, left, membership, units[entries], options=time_limit
    )
    _require_solution(relaxed)
    constraints = [
        optimize.LinearConstraint(spending, ub=left),
        optimize.LinearConstraint(membership, units[entries], units[entries]),
    ]
    options = time_limit | {"mip_rel_gap": _relative_gap(choices, settled, relaxed.fun, is_open)}
    whole = optimize.milp(costs, constraints=constraints, integrality=1, options=options)
    _require_solution(whole)

    taken = settled.copy()
    taken[is_open] += np.round(whole.x)
    prices = np.maximum(-relaxed.ineqlin.marginals, 0.0)
    dual_bound = units @ choices.excess(prices)[1] - prices @ limits
    bound = whole.mip_dual_bound if is_open.all() else dual_bound
    cost = float(choices.cost @ taken)
    return Allocation(taken, cost, prices, max(cost - float(bound), 0.0))


def _relative_gap(
    choices: Choices, settled: np.ndarray, open_cost: float, is_open: np.ndarray
) -> float:
    """The share of the open choices' cost within which the programme may stop."""
    if len(is_open) <= _MOST_EXACT_CHOICES:
        return _EXACT_GAP
    return _FLEET_GAP * (1 + float(choices.cost @ settled) / max(open_cost, _EXACT_GAP))


def _require_solution(result: "OptimizeResult") -> None:
    if result.status == _INFEASIBLE:
        raise _Infeasible
    if result.x is None:
        raise InputError(f"No plan within the budget was found: {result.message}")
