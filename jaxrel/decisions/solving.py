"""The optimum of one scenario, differentiable through its optimality condition."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.beliefs.belief import Belief, Certain
from jaxrel.compute.driving import cond, each, with_entry, xp
from jaxrel.compute.loops import anywhere
from jaxrel.compute.status import Status, is_ok
from jaxrel.compute.tracing import closed, traced
from jaxrel.compute.trees import choose, first_match, frozen, gated
from jaxrel.decisions.corners import at_kink
from jaxrel.decisions.cost_model import NEAR_OPTIMAL, CostModel, has_closed_form
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.pricing import Limits, Price, pricing, thinnest_support
from jaxrel.decisions.problem import Problem, limit_at_infinity
from jaxrel.decisions.reduction import Tables
from jaxrel.decisions.search import FEASIBLE, Found, Measure, search, violation
from jaxrel.models.parameters import slots
from jaxrel.numerics.distributions import is_distribution, support
from jaxrel.numerics.implicit import implicit, reuse
from jaxrel.numerics.minimize import Solver
from jaxrel.numerics.objectives import Objective
from jaxrel.numerics.roots import find_root

_WORST_ERROR = 0.02
_COUNTLESS = 1e6  # so many failures in the limit are infinitely many
# To be an optimum, a dip must lie this share below the limit: more than a quadrature's error.
_LEAST_DIP = 1e-9
_LEAST_DIP_AT_END = 1e-6  # at the far end of the search
# Active constraints are differentiated as springs this stiff: the bias and the rounding error are
# then both about 1e-8.
_STIFFNESS = 1e8


class _Outcome(NamedTuple):
    """The parts of an optimum that have derivatives."""

    decision: dict[str, Array]
    cost: Array
    down: Array
    failures: Array
    near: dict[str, tuple[Array, Array]]


def optimum_of(policy: CostModel, belief: Belief, options: tuple[Limits, Solver]) -> Optimum:
    """The best decision of one scenario, with its status and its derivative."""
    if not has_formula(policy, belief, options):
        return _searched(policy, belief, options)
    exact = optimum_by_formula(policy, belief, options)

    def exact_or_searched() -> Optimum:
        return choose(exact.ok, exact, _searched(policy, belief, options))

    return cond(anywhere(~exact.ok), exact_or_searched, lambda: exact)


def has_formula(policy: CostModel, belief: Belief, options: tuple[Limits, Solver]) -> bool:
    limits, solver = options
    unhindered = not (limits.bounds or limits.constrained or limits.downtime or limits.risk)
    by_default = solver.optimizer is None and solver.steps is None
    return unhindered and by_default and has_closed_form(belief, policy)


def optimum_by_formula(
    policy: CostModel, belief: Belief, options: tuple[Limits, Solver]
) -> Optimum:
    """The policy's closed form. Where it does not hold, the result is not `ok`."""
    known = policy.closed_form_optimum(cast(Certain, belief).model)
    (name,) = policy.decisions()
    holds = known.holds & _inputs_valid(*frozen((policy, belief, options[0])))
    status = xp.where(holds, Status.CONVERGED, Status.NOT_CONVERGED).astype(int)
    near = {name: known.near}
    return Optimum({name: known.value}, known.cost, known.failures, near, xp.zeros(()), status)


def _searched(policy: CostModel, belief: Belief, options: tuple[Limits, Solver]) -> Optimum:
    limits, solver = options
    inputs = (policy, belief, limits)
    problem = Problem(*frozen(inputs))
    measure = _measure(problem)
    found = search(problem, measure, solver)
    never, limit = _never(problem, found)
    outcome = _outcome(problem, measure, found, found.point, never, limit)
    error = _error(problem, problem.decision(found.point), outcome.cost, never)

    searched = xp.where(never, Status.CONVERGED, found.status)
    held, _ = _held(problem, found)
    bounded = xp.any(held & ~problem.counts) | xp.any(found.multipliers > 0)
    cases: list[tuple[Array, Real]] = [
        (~_inputs_valid(*frozen(inputs)), Status.INVALID),
        (xp.any(problem.lower > problem.upper), Status.INFEASIBLE),
        ((searched == Status.INVALID) & _infinite_expectation(problem), Status.INFINITE),
        (~is_ok(searched), searched),
        (~(error <= _WORST_ERROR), Status.INACCURATE),
        (_endless(outcome.decision), Status.NEVER),
        (bounded, Status.AT_BOUND),
    ]
    status = first_match(cases, Status.CONVERGED)
    doubtful = (status == Status.INACCURATE) | (status == Status.NOT_SMOOTH)
    unpolished = (status == Status.NOT_CONVERGED) & (not solver.polish)
    sound = is_ok(status) | doubtful | unpolished
    outcome = reuse(_nan_unless(sound, outcome), _differentiable, inputs, found, never, sound)

    decision, cost, down, failures, near = outcome
    baseline = policy.baseline_policy()
    saving = None if baseline is None else 1 - cost / optimum_of(baseline, belief, options).cost
    availability = None if limits.downtime is None else 1 - down
    return Optimum(decision, cost, failures, near, error, status, availability, saving)


def _measure(problem: Problem) -> Measure:
    return closed(lambda z: problem.measure(problem.decision(z)), problem.lower)


def _error(problem: Problem, decision: dict[str, Array], cost: Array, never: Array) -> Array:
    """An estimate of the relative numerical error of the cost."""
    terms = (problem.policy, problem.belief, problem.limits, problem.may_overflow)
    error = xp.zeros(())
    if problem.approximate:
        coarse_cost = pricing(*terms, coarse=True)(decision).cost
        share = Tables.ERROR_SHARE if isinstance(problem.belief, Tables) else 1.0
        error = xp.where(never, 0.0, xp.abs(coarse_cost / cost - 1) * share)
    thin = thinnest_support(*terms, decision)
    return xp.where(thin > _WORST_ERROR, xp.maximum(error, thin), error)


def _inputs_valid(policy: CostModel, belief: Belief, limits: Limits) -> Array:
    """The checks that concrete input gets on the host, for scenarios that were traced."""
    checks = [xp.asarray(belief.is_usable())]
    leaves = jax.tree.leaves((policy, limits, belief if isinstance(belief, Certain) else None))
    checks += [~xp.isnan(leaf).any() for leaf in leaves if eqx.is_inexact_array(leaf)]
    for field in dataclasses.fields(policy):
        value = getattr(policy, field.name)
        if is_distribution(value):
            value = support(value)[0]
        if "range" in field.metadata and eqx.is_array(value):
            low, high, strict = field.metadata["range"]
            checks.append((value > low if strict else value >= low) & (value <= high))
    if isinstance(belief, Certain):
        for slot in slots(belief.model):
            inside = (slot.numbers >= slot.domain.low) & (slot.numbers <= slot.domain.high)
            checks.append(xp.all(inside))
    return functools.reduce(xp.logical_and, checks)


def _infinite_expectation(problem: Problem) -> Array | bool:
    """Whether the failures expected are infinite, even at the least costly end of the decisions."""
    if isinstance(problem.belief, Certain):
        return False
    return xp.isinf(frozen(problem.price(problem.decision(problem.lower)).failures))


def _endless(decision: dict[str, Array]) -> Array:
    return xp.any(xp.stack([xp.isinf(value).any() for value in decision.values()]))


def _nan_unless(sound: Array, outcome: _Outcome) -> _Outcome:
    return jax.tree.map(lambda leaf: xp.where(sound, leaf, xp.nan), outcome)


def _held(problem: Problem, found: Found) -> tuple[Array, Array]:
    """Which coordinates are on an edge or whole numbers; and the point put exactly on its edges."""
    at_low = found.point <= problem.lower + problem.margin
    at_high = found.point >= problem.upper - problem.margin
    edges = first_match([(at_low, problem.lower), (at_high, problem.upper)], found.point)
    return at_low | at_high | problem.counts, edges


def _outcome(
    problem: Problem, measure: Measure, found: Found, z: Array, never: Array, limit: Array | None
) -> _Outcome:
    held, edges = _held(problem, found)
    z = xp.where(never & problem.counts, problem.lower, xp.where(held, edges, z))
    # "Never" is priced by its limit, so the ordinary price is taken where its slopes are finite.
    safe = xp.where(never, xp.clip(0.0, problem.lower, problem.upper), z)
    price = problem.price(problem.decision(safe))
    decision = problem.reported(z)
    countless = _endless(decision) & (price.failures > 0)
    price = price._replace(failures=xp.where(countless, xp.inf, price.failures))
    if limit is not None:
        decision[problem.main_name] = xp.where(never, xp.inf, decision[problem.main_name])
        far = Price(*limit)
        far = far._replace(failures=xp.where(far.failures > _COUNTLESS, xp.inf, far.failures))
        price = choose(never, far, price)
    near = _near_optimal(problem, measure, found, z, price.sought, never)
    return _Outcome(decision, price.cost, price.down, price.failures, near)


def _differentiable(
    inputs: tuple[CostModel, Belief, Limits], found: Found, never: Array, sound: Array
) -> _Outcome:
    """The outcome as a function of the inputs, given where the search ended."""
    problem = Problem(*gated(sound, inputs))
    measure = _measure(problem)
    held, edges = _held(problem, found)
    kink = xp.asarray(False) if found.kink is None else found.kink
    free = ~held & sound & ~never & ~kink
    z = implicit(_lagrangian(measure, found, held, edges), found.point, free)
    if found.kink is not None:
        line = traced(lambda place: measure(found.point.at[0].set(place))[0], found.point[0])
        z = z.at[0].set(xp.where(kink, at_kink(gated(kink, line), found.point[0]), z[0]))
    far = _far(problem, found)
    limit = None if far is None else limit_at_infinity(gated(never, far), problem)
    return _nan_unless(sound, _outcome(problem, measure, found, z, never, limit))


def _lagrangian(measure: Measure, found: Found, held: Array, edges: Array) -> Objective:
    """A function whose free minimum moves with the inputs as the constrained optimum does."""
    active = found.multipliers > 0

    def function(z: Array) -> Array:
        value, excess = measure(xp.where(held, edges, z))
        stretch = xp.where(active, excess - found.excess, 0.0)
        penalties = found.multipliers * stretch + _STIFFNESS / 2 * stretch**2
        return value / found.scale + xp.sum(penalties)

    return function


def _with_main(problem: Problem, found: Found, age: Array) -> dict[str, Array]:
    """The decision found, with the main one moved to an age and every count at its least."""
    decision = problem.decision(xp.where(problem.counts, frozen(problem.lower), found.point))
    if size := problem.main.decision.size:
        # Of a vector of times only the first need grow, since the others are then never reached.
        age = xp.where(np.arange(size) == 0, age, problem.life)
    return decision | {problem.main_name: age}


def _far(problem: Problem, found: Found) -> Callable[[Array], Array] | None:
    """The price as a function of the main decision; `None` if that cannot grow for ever."""
    if not problem.open_ended:
        return None

    def price(age: Array) -> Array:
        return xp.stack(problem.price(_with_main(problem, found, age)))

    return closed(price, problem.life)


def _never(problem: Problem, found: Found) -> tuple[Array, Array | None]:
    """Whether the main decision is best left to grow for ever, and the price's limit as it does."""
    far = _far(problem, found)
    if far is None:
        return xp.asarray(False), None
    limit = limit_at_infinity(far, problem)
    value = Price(*limit).sought
    at_end = found.point[0] >= problem.upper[0]
    slack = xp.where(at_end, _LEAST_DIP_AT_END, _LEAST_DIP) * xp.abs(found.value)
    never = xp.isinf(problem.main.high) & xp.isfinite(value) & (value <= found.value + slack)
    if problem.limits.constrained:
        farthest = problem.main.axis.value(problem.upper[0])
        _, excess = problem.measure(_with_main(problem, found, farthest))
        never &= violation(excess) <= FEASIBLE
    return never, limit


def _near_optimal(
    problem: Problem, measure: Measure, found: Found, z: Array, best: Array, never: Array
) -> dict[str, tuple[Array, Array]]:
    """The feasible range of the main decision in which the objective stays near its `best`."""
    main = problem.main
    if main.decision.size or main.decision.kind == "count":
        return {}
    centre = frozen(xp.where(never, problem.upper[0], z[0]))
    sides = np.array([-1.0, 1.0])
    rooms = frozen(xp.stack([centre - problem.lower[0], problem.upper[0] - centre]))
    allowed = NEAR_OPTIMAL * xp.abs(best) + xp.finfo(float).tiny

    def beyond(position: Array) -> Array:
        value, excess = measure(with_entry(z, 0, position))
        # The square root makes a parabola straight, and the logarithm a steep wall gentle.
        rise = xp.log((1 + xp.sqrt(xp.maximum((value - best) / allowed, 1e-12))) / 2)
        return xp.maximum(rise, xp.max(excess) - FEASIBLE) if problem.limits.constrained else rise

    def on_each_side(distances: Array) -> Array:
        return each(beyond, centre + sides * distances)

    curvature = xp.clip(found.hessian[0, 0], 1e-3, 1e6)
    guess = xp.where(never, centre, xp.sqrt(2 * NEAR_OPTIMAL / curvature))
    distances = find_root(on_each_side, 0.0, rooms, guess, tolerance=1e-5)
    ends = main.axis.value(centre + sides * distances)
    low, high = xp.where(distances > rooms - 1e-4, xp.array([main.low, main.high]), ends)
    return {problem.main_name: (xp.where(never & (best == 0), xp.inf, low), high)}
