"""Choosing a schedule for each unit, so that every period's planned spending is within a budget.

Units are tied only by those limits. So in a large fleet the limits are given prices, at which most
units choose for themselves, and only the undecided go to the integer programme.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.errors import InputError

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult
    from scipy.sparse import csc_array

_MOST_EXACT_CHOICES = 4000  # that go to one programme, at first
_SECONDS = 60.0  # for each programme
# A search that is given some slack opens fewer choices, and follows only so many branches.
_ROUGH_CHOICES = 500
_ROUGH_NODES = 50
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
    spending: Float[np.ndarray, "choices limits"]  # of each period's money, or its hours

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


class Setups(NamedTuple):
    """A cost that is paid once in each period that has a job."""

    cost: float
    has_job: Bool[np.ndarray, "choices periods"]

    def paid(self, units: Float[np.ndarray, " choices"]) -> float:
        return self.cost * int(self.has_job[units > 0].any(axis=0).sum())


class Infeasible(Exception):
    """No choice of schedules keeps within the limits."""


def allocate(
    choices: Choices,
    units: Float[np.ndarray, " entries"],
    limits: Float[np.ndarray, " limits"],
    setups: Setups | None = None,
    slack: float = 0.0,
) -> Allocation:
    """The number of units that take each choice, at least cost within the limits.

    The search may stop once no other allocation could cost less by more than `slack`.
    """
    # HiGHS has absolute tolerances, so costs and spending are each brought to the order of 1.
    cost_unit = max(np.median(choices.cost), 1e-12 * choices.cost.max()) or 1.0
    money_unit = choices.spending.max() or 1.0
    scaled = Choices(choices.entry, choices.cost / cost_unit, choices.spending / money_unit)
    setups = setups or Setups(0.0, np.zeros((len(choices.cost), 0), bool))
    setups_scaled = setups._replace(cost=setups.cost / cost_unit)
    found = _allocate(scaled, units, limits / money_unit, setups_scaled, slack / cost_unit)
    prices = found.shadow_prices * cost_unit / money_unit
    cost = float(choices.cost @ found.units) + setups.paid(found.units)
    return Allocation(found.units, cost, prices, found.gap * cost_unit)


def _allocate(
    choices: Choices, units: np.ndarray, limits: np.ndarray, setups: Setups, slack: float
) -> Allocation:
    size = len(choices.cost)
    if size <= (_ROUGH_CHOICES if slack else _MOST_EXACT_CHOICES):
        everything = np.ones(size, bool)
        return _programme(choices, units, limits, setups, everything, np.zeros(size), slack)
    found = _by_prices(choices, units, limits, setups, slack)
    # A period in which many units have settled a job cannot be emptied by the programme.
    is_kept = _without_a_period(choices, units, setups, found)
    if is_kept is None:
        return found
    fewer = Choices(*(field[is_kept] for field in choices))
    fewer_setups = setups._replace(has_job=setups.has_job[is_kept])
    try:
        rival = _allocate(fewer, units, limits, fewer_setups, slack)
    except Infeasible:
        return found
    if rival.cost >= found.cost:
        return found
    taken = np.zeros(size)
    taken[is_kept] = rival.units
    return Allocation(taken, rival.cost, rival.shadow_prices, found.gap - found.cost + rival.cost)


def _without_a_period(
    choices: Choices, units: np.ndarray, setups: Setups, found: Allocation
) -> Bool[np.ndarray, " choices"] | None:
    """The choices that avoid the period which is least worth its set-up; `None` if all are."""
    excess, _ = choices.excess(found.shadow_prices)
    in_use = setups.has_job[found.units > 0].any(axis=0)
    avoiding = np.where(setups.has_job[:, in_use], np.inf, excess[:, None])
    avoiding[setups.has_job[:, ~in_use].any(axis=1)] = np.inf
    losses = units @ np.minimum.reduceat(avoiding, choices.firsts)
    if not losses.min(initial=np.inf) < setups.cost:
        return None
    return np.isfinite(avoiding[:, losses.argmin()])


def _by_prices(
    choices: Choices, units: np.ndarray, limits: np.ndarray, setups: Setups, slack: float
) -> Allocation:
    size = len(choices.cost)
    prices = _clearing_prices(choices, units, limits)
    excess, _ = choices.excess(prices)
    # Each entry's favourite is its first choice of no excess.
    favourites = np.minimum.reduceat(np.where(excess > 0, size, np.arange(size)), choices.firsts)
    excess[favourites] = np.inf
    rivals = np.argsort(excess, kind="stable")[: size - len(favourites)]
    room = (_ROUGH_CHOICES if slack else _MOST_EXACT_CHOICES) // 2
    while True:
        is_open = np.zeros(size, bool)
        is_open[rivals[:room]] = True
        undecided = np.logical_or.reduceat(is_open, choices.firsts)
        is_open[favourites[undecided]] = True
        settled = np.zeros(size)
        settled[favourites[~undecided]] = units[~undecided]
        try:
            return _programme(choices, units, limits, setups, is_open, settled, slack)
        except Infeasible:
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
    limits: Float[np.ndarray, " limits"],
    setups: Setups,
    is_open: Bool[np.ndarray, " choices"],
    settled: Float[np.ndarray, " choices"],
    slack: float,
) -> Allocation:
    """Share the units that are not `settled` among the open choices, by HiGHS.

    The unknowns are those numbers of units, and then whether each unpaid set-up is paid.
    """
    from scipy import optimize, sparse

    entries, rows = np.unique(choices.entry[is_open], return_inverse=True)
    size = len(rows)
    unpaid = ~setups.has_job[settled > 0].any(axis=0)
    costs = np.append(choices.cost[is_open], np.full(unpaid.sum(), setups.cost))
    membership = sparse.csc_array(
        (np.ones(size), (rows, np.arange(size))), (len(entries), len(costs))
    )
    spending = sparse.csc_array(np.pad(choices.spending[is_open].T, ((0, 0), (0, unpaid.sum()))))
    links = _links(setups.has_job[is_open][:, unpaid], rows, units[entries])
    uses = sparse.vstack([spending, links], "csc")
    left = np.append(limits - settled @ choices.spending, np.zeros(links.shape[0]))
    time_limit = {"time_limit": _SECONDS}
    relaxed = optimize.linprog(costs, uses, left, membership, units[entries], options=time_limit)
    _require_solution(relaxed)
    constraints = [
        optimize.LinearConstraint(uses, ub=left),
        optimize.LinearConstraint(membership, units[entries], units[entries]),
    ]
    gap = _relative_gap(choices, settled, relaxed.fun, is_open)
    options = time_limit | {"mip_rel_gap": max(gap, slack / (relaxed.fun + slack + _EXACT_GAP))}
    options |= {"node_limit": _ROUGH_NODES} if slack else {}
    whole = optimize.milp(costs, constraints=constraints, integrality=1, options=options)
    _require_solution(whole)

    taken = settled.copy()
    taken[is_open] += np.round(whole.x[:size])
    prices = np.maximum(-relaxed.ineqlin.marginals[: len(limits)], 0.0)
    dual_bound = units @ choices.excess(prices)[1] - prices @ limits
    bound = whole.mip_dual_bound if is_open.all() else dual_bound
    cost = float(choices.cost @ taken) + setups.paid(taken)
    return Allocation(taken, cost, prices, max(cost - float(bound), 0.0))


def _links(
    has_job: Bool[np.ndarray, "choices periods"],
    entry: Int[np.ndarray, " choices"],
    units: Float[np.ndarray, " entries"],
) -> "csc_array":
    """For each entry and period: its units with a job, less all its units if that is set up."""
    from scipy import sparse

    size, periods = has_job.shape
    choice, period = np.nonzero(has_job)
    pairs, row = np.unique(entry[choice] * periods + period, return_inverse=True)
    of_entry, of_period = np.divmod(pairs, max(periods, 1))
    values = np.append(np.ones(len(row)), -units[of_entry])
    places = (np.append(row, np.arange(len(pairs))), np.append(choice, size + of_period))
    return sparse.csc_array((values, places), (len(pairs), size + periods))


def _relative_gap(
    choices: Choices, settled: np.ndarray, open_cost: float, is_open: np.ndarray
) -> float:
    """The share of the open choices' cost within which the programme may stop."""
    if len(is_open) <= _MOST_EXACT_CHOICES:
        return _EXACT_GAP
    return _FLEET_GAP * (1 + float(choices.cost @ settled) / max(open_cost, _EXACT_GAP))


def _require_solution(result: "OptimizeResult") -> None:
    if result.status == _INFEASIBLE:
        raise Infeasible
    if result.x is None:
        raise InputError(f"No plan within the budget was found: {result.message}")
