"""One problem's optimum, plan and budget, by jaxrel and by the reference."""

from collections.abc import Iterator

import numpy as np

import jaxrel as jr
from experiments.audit.pairs.checks import Check, close, raised, within
from experiments.audit.pairs.design import Refusal
from experiments.audit.pairs.problems import PERIODS, Problem
from experiments.audit.pairs.reference import Floats, Valuation, cost_rate, long_run
from experiments.audit.pairs.simulation import (
    FAILURE,
    FUTURES,
    REPLACEMENT,
    SERVICE,
    Futures,
    Schedule,
    simulate,
)
from experiments.audit.verdict import EXACT

# A true figure lies further out about once in two million comparisons.
_STANDARD_ERRORS = 5.0
# CVaR's search rounds its corner over this share of the rates' mean deviation.
_CVAR_SOFTNESS = 0.02
_COUNTS = {"failures": FAILURE, "replacements": REPLACEMENT, "services": SERVICE}


def judge(rng: np.random.Generator, problem: Problem) -> Iterator[tuple[str, Check]]:
    """Every check, with its stage. An error or a status that is not ok ends the problem."""
    stage = "optimum"
    try:
        best = _require_ok(problem.optimize())
        (interval,) = map(float, best.decision.values())
        if np.isinf(interval):
            fault = f"never, at a cost of {float(best.cost):.7g}, not {problem.interval:.7g}"
            yield stage, Check("decision", fault)
            return
        valuation = Valuation(problem.models, problem.terms, interval)
        yield from ((stage, check) for check in optimum_checks(problem, valuation, best))

        stage = "plan"
        plan = _require_ok(problem.plan_fleet())
        yield from ((stage, check) for check in plan_checks(rng, problem, valuation, plan))

        stage = "budget"
        limit = rng.uniform(0.5, 0.95) * float(_spending(problem, plan).max())
        plan = _require_ok(problem.plan_fleet(limit))
        yield from ((stage, check) for check in budget_checks(rng, problem, valuation, plan, limit))
    except Exception as error:
        yield stage, raised("runs", error)


def judge_refusal(refusal: Refusal, problem: Problem) -> Check:
    try:
        getattr(problem, refusal.call)()
    except Exception as error:
        named = all(word in str(error) for word in refusal.words)
        if isinstance(error, jr.InputError | TypeError) and named:
            return Check(refusal.name)
        return raised(refusal.name, error)
    return Check(refusal.name, "it was not refused")


def _require_ok(result: jr.Optimum | jr.Plan) -> jr.Optimum | jr.Plan:
    if not result.ok:
        raise RuntimeError(result.message)
    return result


def optimum_checks(problem: Problem, valuation: Valuation, best: jr.Optimum) -> Iterator[Check]:
    models, terms = problem.models, problem.terms
    least = cost_rate(models, terms, problem.interval)
    reached = cost_rate(models, terms, valuation.interval)
    regret = EXACT.regret * least
    if problem.row.risk:
        # A softplus of width w exceeds the corner that it rounds by at most w ln 2.
        deviation = models.weights @ np.abs(valuation.rates - models.weights @ valuation.rates)
        regret += _CVAR_SOFTNESS * deviation * np.log(2) / terms.tail
    yield close("the decision's true cost", reached, least, regret)
    yield close("cost", best.cost, reached, EXACT.figure * reached)
    if problem.row.downtime:
        share_down = models.weights @ valuation.shares_down
        yield close("availability", best.availability, 1 - share_down, EXACT.figure)


def plan_checks(
    rng: np.random.Generator, problem: Problem, valuation: Valuation, plan: jr.Plan
) -> Iterator[Check]:
    ages = problem.ages[np.asarray(plan.system)]
    time_error = EXACT.figure * valuation.interval
    yield close("interval", plan.interval, valuation.interval, time_error)
    yield close("due", plan.due, [valuation.due(age) for age in ages], time_error)

    waiting = [valuation.cost_of_waiting(age, problem.period) for age in ages]
    yield close("cost_of_waiting", plan.cost_of_waiting, waiting, _value_error(problem, valuation))
    if problem.row.discounting:
        values = np.array([valuation.present_value(age) for age in ages])
        yield close("present_value", plan.present_value, values, EXACT.figure * values)
    yield from _period_checks(rng, problem, plan)


def budget_checks(
    rng: np.random.Generator, problem: Problem, valuation: Valuation, plan: jr.Plan, limit: float
) -> Iterator[Check]:
    spending = _spending(problem, plan)
    yield within("spending", spending, 0.0, limit, EXACT.figure * limit)
    yield close("budget.spending", plan.budget.spending, spending, EXACT.figure * limit)
    yield from _period_checks(rng, problem, plan)
    yield _added_cost_check(rng, problem, valuation, plan)


def _value_error(problem: Problem, valuation: Valuation) -> float:
    """A relative value is a difference of terms as large as the cost of the horizon."""
    return EXACT.figure * float(valuation.weights @ valuation.rates) * problem.horizon


def _prices(problem: Problem) -> Floats:
    terms = problem.terms
    return np.array([terms.price(e) for e in (terms.failure, terms.replacement, terms.service)])


def _spending(problem: Problem, plan: jr.Plan) -> Floats:
    prices = _prices(problem)
    return np.asarray(prices[REPLACEMENT] * plan.replacements + prices[SERVICE] * plan.services)


def _schedule(problem: Problem, plan: jr.Plan) -> Schedule:
    ages = problem.ages[np.asarray(plan.system)]
    return Schedule(ages, np.asarray(plan.due), np.asarray(plan.interval))


def _stoppages(problem: Problem, schedule: Schedule) -> tuple[float, float]:
    """The greatest share of time that a cycle is down, and the time down in the longest cycle.

    A plan that spreads its stoppages evenly may misplace an event by the second.
    """
    longest = max(np.max(schedule.interval), np.max(schedule.age + schedule.due))
    models, terms = problem.models, problem.terms
    cycles = (longest, np.min(schedule.interval))
    shares = [models.weights @ long_run(models, terms, cycle).share_down for cycle in cycles]
    return max(shares), shares[0] * longest


def _bracket(
    futures: Futures, amounts: Floats, times: Floats, slack: float
) -> tuple[Floats, Floats, Floats]:
    """The totals of the amounts a little before and after some times, and their sampling error."""
    early, early_error = futures.totals(amounts, times - slack)
    late, late_error = futures.totals(amounts, times + slack) if slack else (early, early_error)
    # An event so rare that no future held it has no standard error.
    unseen = _STANDARD_ERRORS * np.abs(amounts).max() / FUTURES
    error = _STANDARD_ERRORS * (np.maximum(early_error, late_error) + unseen)
    return np.minimum(early, late), np.maximum(early, late), error


def _period_checks(rng: np.random.Generator, problem: Problem, plan: jr.Plan) -> Iterator[Check]:
    """The totals by the end of each period, under the plan's own schedule."""
    ends = problem.period * np.arange(1, PERIODS + 1)
    schedule = _schedule(problem, plan)
    share_down, slack = _stoppages(problem, schedule)
    futures = simulate(rng, problem.models, problem.terms, schedule, ends[-1] + slack)
    prices = _prices(problem)
    amounts = {name: 1.0 * (futures.kind == kind) for name, kind in _COUNTS.items()}
    for name, each in (amounts | {"cost": prices[futures.kind]}).items():
        low, high, error = _bracket(futures, each, ends, slack)
        error += share_down * high[-1] / PERIODS
        yield within(f"{name} so far", np.cumsum(getattr(plan, name)), low, high, error)
    priced = prices @ np.array([getattr(plan, name) for name in _COUNTS])
    yield close("cost of the counts", plan.cost, priced, EXACT.figure * priced.max())


def _added_cost_check(
    rng: np.random.Generator, problem: Problem, valuation: Valuation, plan: jr.Plan
) -> Check:
    """Each first action moves, and each cycle that begins within the horizon has the new length."""
    terms = problem.terms
    schedule = _schedule(problem, plan)
    moves = np.array(list(map(valuation.cost_of_moving, schedule.age, schedule.due)))
    stretches = np.array(list(map(valuation.cost_of_stretching, schedule.interval)))

    share_down, slack = _stoppages(problem, schedule)
    counted = problem.models._replace(weights=valuation.weights)
    futures = simulate(rng, counted, terms, schedule, problem.horizon + slack)
    begins_cycle = (futures.kind != FAILURE) | terms.failure_renews
    worth = np.where(begins_cycle, np.exp(-terms.discount * futures.running_time), 0.0)
    amounts = worth * stretches[futures.unit, futures.model]
    low, high, error = _bracket(futures, amounts, np.array([problem.horizon]), slack)
    error += share_down * np.abs(high) + _value_error(problem, valuation)
    # A budget takes no credit for a move that happens to save.
    low += moves.sum()
    high += np.maximum(moves, 0.0).sum()
    return within("budget.cost", plan.budget.cost, low, high, error)
