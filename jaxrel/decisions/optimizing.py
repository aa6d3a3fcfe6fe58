"""`optimize`: the best decision under a belief, differentiable through its optimality condition."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, is_concrete, namespace
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import AnyBelief, Belief, Certain, as_belief
from jaxrel.beliefs.gamma_mixture import INFINITE
from jaxrel.compute.compiling import compiled, host_may_drive, is_small_work, to_host
from jaxrel.compute.driving import driven_by_host, each, with_entry, xp
from jaxrel.compute.status import Status, is_ok
from jaxrel.compute.tracing import closed, traced
from jaxrel.compute.trees import changed, choose, first_match, floats_to_arrays, frozen, gated
from jaxrel.decisions.corners import at_kink
from jaxrel.decisions.cost_model import CostModel, Downtime
from jaxrel.decisions.limits import make_limits
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.pricing import Limits, Price, pricing, thinnest_support
from jaxrel.decisions.problem import Problem, limit_at_infinity
from jaxrel.decisions.reduction import Reduced, Tables, reduced
from jaxrel.decisions.risk import CVaR
from jaxrel.decisions.scenarios import over_scenarios
from jaxrel.decisions.search import FEASIBLE, Found, Measure, search, violation
from jaxrel.models.parameters import slots
from jaxrel.numerics.distributions import is_distribution, support
from jaxrel.numerics.implicit import implicit, reuse
from jaxrel.numerics.minimize import NEWTON, Optimizer, Solver
from jaxrel.numerics.objectives import Objective
from jaxrel.numerics.roots import find_root

_NEAR_OPTIMAL = 0.01
_WORST_ERROR = 0.02
_COUNTLESS = 1e6  # so many failures in the limit are infinitely many
# A dip no deeper than the error of a quadrature is no optimum; nor, at the end of the search, a much smaller one.
_LEAST_DIP, _LEAST_DIP_AT_END = 1e-9, 1e-6
# Active constraints are differentiated as springs this stiff: the bias and the rounding error are both about 1e-8.
_STIFFNESS = 1e8


def optimize(
    policy: Policy,
    belief: AnyBelief,
    *,
    bounds: Mapping[str, tuple[Real | None, Real | None]] | None = None,
    min_reliability: Real | None = None,
    max_intensity: Real | None = None,
    min_availability: Real | None = None,
    downtime: Downtime | None = None,
    objective: Literal["cost", "availability"] = "cost",
    optimizer: Optimizer = None,
    steps: int | None = None,
    polish: bool = True,
    criterion: Literal["rate", "pooled"] | None = None,
    risk: CVaR | None = None,
) -> Optimum:
    """The decision of least long-run cost under a belief. Arrays of costs, limits or parameters broadcast to a batch.

    Args:
        bounds: maps a decision to its lowest and highest value.
        min_reliability: a floor on the chance of no failure between planned actions.
        max_intensity: a cap on the intensity just before one.
        downtime: makes the cost one per unit of calendar time. `min_availability` and `objective` need it.
        criterion: `"rate"` is E[cost / length], and `"pooled"` is E[cost] / E[length]. By default the policy's.
        risk: `CVaR(level)` minimises the mean cost rate of the worst of the belief.
        optimizer: an Optax optimiser, which descends from the best point of a scan for at most so many `steps`.
        polish: whether Newton steps finish. If not, the decision is where the optimiser ended.

    >>> def interval(cost_replace):
    ...     return jr.optimize(jr.PeriodicReplacement(1.0, cost_replace), jr.PowerLaw(2.0, 1.0)).decision["interval"]
    >>> round(float(interval(4.0)), 6), round(float(jax.grad(interval)(4.0)), 6)
    (2.0, 0.25)
    """
    limits = make_limits(
        policy,
        bounds,
        min_reliability,
        max_intensity,
        min_availability,
        downtime,
        objective,
        criterion,
        risk,
    )
    seen = reduced(policy, as_belief(belief, shared=False), constrained=limits.limits_exposure)
    return best_under(policy, seen, limits, Solver(optimizer, steps, polish)).warn_if_failed()


def best_under(policy: Policy, seen: Reduced, limits: Limits, solver: Solver = NEWTON) -> Optimum:
    options = (limits, solver)
    result = over_scenarios(
        _driven_optimum, policy, seen.belief, options, jax.tree.map(lambda _: 0, options)
    )
    if (
        is_concrete(result.status)
        and result.status.ndim == 0
        and int(result.status) == Status.INFINITE
    ):
        raise InputError(INFINITE)
    if seen.left_out is None:
        return result
    return changed(
        result, left_out=namespace(seen.left_out).broadcast_to(seen.left_out, result.status.shape)
    )


def _inputs_valid(policy: CostModel, belief: Belief, limits: Limits) -> Array:
    """The checks that concrete input gets on the host, for scenarios that were traced."""
    checks = [xp.asarray(belief.is_usable())]
    leaves = jax.tree.leaves((policy, limits, belief if isinstance(belief, Certain) else None))
    checks += [~xp.isnan(leaf).any() for leaf in leaves if eqx.is_inexact_array(leaf)]
    for field in dataclasses.fields(policy):
        value = getattr(policy, field.name)
        value = support(value)[0] if is_distribution(value) else value
        if "range" in field.metadata and eqx.is_array(value):
            low, high, strict = field.metadata["range"]
            checks.append((value > low if strict else value >= low) & (value <= high))
    if isinstance(belief, Certain):
        checks += [
            xp.all((s.numbers >= s.domain.low) & (s.numbers <= s.domain.high))
            for s in slots(belief.model)
        ]
    return xp.all(xp.stack(checks))


def _measure(problem: Problem) -> Measure:
    return closed(lambda z: problem.measure(problem.decision(z)), problem.lower)


def optimum_of(policy: CostModel, belief: Belief, options: tuple[Limits, Solver]) -> Optimum:
    limits, solver = options
    inputs = (policy, belief, limits)
    problem = Problem(*frozen(inputs))
    measure = _measure(problem)
    found = search(problem, measure, solver)
    never, limit = _never(problem, found)
    outcome = _outcome(problem, measure, found, found.point, never, limit)

    error = xp.zeros(())
    if problem.approximate:
        second_opinion = pricing(
            problem.policy, problem.belief, problem.limits, problem.huge, rough=True
        )
        difference = xp.abs(second_opinion(problem.decision(found.point)).cost / outcome.cost - 1)
        error = xp.where(
            never, 0.0, difference * (Tables.ERROR_SHARE if isinstance(belief, Tables) else 1.0)
        )
    thin = thinnest_support(
        problem.policy, problem.belief, problem.limits, problem.huge, problem.decision(found.point)
    )
    error = xp.where(thin > _WORST_ERROR, xp.maximum(error, thin), error)
    searched = xp.where(never, Status.CONVERGED, found.status)
    bounded = xp.any(_held(problem, found)[0] & ~problem.counts) | xp.any(found.multipliers > 0)
    status = first_match(
        [
            (~_inputs_valid(*frozen(inputs)), Status.INVALID),
            (xp.any(problem.lower > problem.upper), Status.INFEASIBLE),
            ((searched == Status.INVALID) & _infinite_expectation(problem), Status.INFINITE),
            (~is_ok(searched), searched),
            (~(error <= _WORST_ERROR), Status.INACCURATE),
            (_endless(outcome.decision), Status.NEVER),
            (bounded, Status.AT_BOUND),
        ],
        Status.CONVERGED,
    )
    doubtful = (status == Status.INACCURATE) | (status == Status.NOT_SMOOTH)
    sound = is_ok(status) | doubtful | ((status == Status.NOT_CONVERGED) & (not solver.polish))
    outcome = jax.tree.map(lambda leaf: xp.where(sound, leaf, xp.nan), outcome)
    outcome = reuse(outcome, _differentiable, inputs, found, never, sound)
    baseline = policy.baseline_policy()
    saving = (
        None if baseline is None else 1 - outcome.cost / optimum_of(baseline, belief, options).cost
    )
    availability = None if limits.downtime is None else 1 - outcome.down
    return Optimum(
        outcome.decision,
        outcome.cost,
        outcome.failures,
        outcome.near,
        error,
        status,
        availability,
        saving,
    )


class _Outcome(NamedTuple):
    decision: dict[str, Array]
    cost: Array
    down: Array
    failures: Array
    near: dict[str, tuple[Array, Array]]


def _endless(decision: dict[str, Array]) -> Array:
    return xp.any(xp.stack([xp.isinf(value).any() for value in decision.values()]))


def _held(problem: Problem, found: Found) -> tuple[Array, Array]:
    """Which coordinates lie on an edge or are whole numbers, and the point with those on their edges exactly."""
    at_low, at_high = (
        found.point <= problem.lower + problem.margin,
        found.point >= problem.upper - problem.margin,
    )
    edges = first_match([(at_low, problem.lower), (at_high, problem.upper)], found.point)
    return at_low | at_high | problem.counts, edges


def _outcome(
    problem: Problem, measure: Measure, found: Found, z: Array, never: Array, limit: Array | None
) -> _Outcome:
    held, edges = _held(problem, found)
    z = xp.where(never & problem.counts, problem.lower, xp.where(held, edges, z))
    # "Never" is priced by its limit, so the ordinary price is taken where its derivatives are finite.
    cost, down, failures, best = problem.price(
        problem.decision(xp.where(never, xp.clip(0.0, problem.lower, problem.upper), z))
    )
    decision = problem.reported(z)
    failures = xp.where(_endless(decision) & (failures > 0), xp.inf, failures)
    if limit is not None:
        decision[problem.main_name] = xp.where(never, xp.inf, decision[problem.main_name])
        far = Price(*limit)
        far = far._replace(failures=xp.where(far.failures > _COUNTLESS, xp.inf, far.failures))
        cost, down, failures, best = choose(never, far, Price(cost, down, failures, best))
    return _Outcome(
        decision, cost, down, failures, _near_optimal(problem, measure, found, z, best, never)
    )


def _differentiable(
    inputs: tuple[CostModel, Belief, Limits], found: Found, never: Array, sound: Array
) -> _Outcome:
    """The outcome as a function of the inputs, given where the search ended."""
    problem = Problem(*gated(sound, inputs))
    measure, (held, edges) = _measure(problem), _held(problem, found)
    kink = xp.asarray(False) if found.kink is None else found.kink
    z = implicit(
        _lagrangian(measure, found, held, edges), found.point, ~held & sound & ~never & ~kink
    )
    if found.kink is not None:
        along = gated(
            kink, traced(lambda place: measure(found.point.at[0].set(place))[0], found.point[0])
        )
        z = z.at[0].set(xp.where(kink, at_kink(along, found.point[0]), z[0]))
    far = _far(problem, found)
    limit = None if far is None else limit_at_infinity(gated(never, far), problem)
    outcome = _outcome(problem, measure, found, z, never, limit)
    return jax.tree.map(lambda leaf: xp.where(sound, leaf, xp.nan), outcome)


_compiled_optimum = compiled(optimum_of)


def _driven_optimum(policy: CostModel, belief: Belief, options: tuple[Limits, Solver]) -> Optimum:
    """In `small_work` the host drives the search for one interval, if each price is a smooth sum over tables."""
    limits, solver = options
    cheap = isinstance(belief, Tables) and policy.has_fixed_length and limits.risk is None
    plain = not limits.constrained and solver.optimizer is None
    if cheap and plain and is_small_work() and host_may_drive(policy, belief, options):
        with driven_by_host():
            return optimum_of(*to_host(floats_to_arrays((policy, belief, options))))
    return _compiled_optimum(policy, belief, options)


def _lagrangian(measure: Measure, found: Found, held: Array, edges: Array) -> Objective:
    """A function whose free minimum moves with the inputs as the constrained optimum does."""
    active = found.multipliers > 0

    def function(z: Array) -> Array:
        value, excess = measure(xp.where(held, edges, z))
        stretch = xp.where(active, excess - found.excess, 0.0)
        return value / found.scale + xp.sum(
            found.multipliers * stretch + _STIFFNESS / 2 * stretch**2
        )

    return function


def _with_main(problem: Problem, found: Found, age: Array) -> dict[str, Array]:
    decision = problem.decision(xp.where(problem.counts, frozen(problem.lower), found.point))
    # Of a vector of times only the first need grow, since the others are then never reached.
    size = problem.main.decision.size
    return decision | {
        problem.main_name: xp.where(np.arange(size) == 0, age, problem.life) if size else age
    }


def _far(problem: Problem, found: Found) -> Callable[[Array], Array] | None:
    """The price as a function of the main decision; `None` if that cannot grow for ever."""
    if not problem.open_ended:
        return None

    def outcome(age: Array) -> Array:
        return xp.stack(problem.price(_with_main(problem, found, age)))

    return closed(outcome, problem.life)


def _never(problem: Problem, found: Found) -> tuple[Array, Array | None]:
    """Whether the main decision is best left to grow for ever, and the limit of `_far` as it does."""
    far, main = _far(problem, found), problem.main
    if far is None:
        return xp.asarray(False), None
    limit = limit_at_infinity(far, problem)
    value = Price(*limit).sought
    slack = xp.where(found.point[0] >= problem.upper[0], _LEAST_DIP_AT_END, _LEAST_DIP) * xp.abs(
        found.value
    )
    never = xp.isinf(main.high) & xp.isfinite(value) & (value <= found.value + slack)
    if problem.limits.constrained:
        never &= (
            violation(
                problem.measure(_with_main(problem, found, main.axis.value(problem.upper[0])))[1]
            )
            <= FEASIBLE
        )
    return never, limit


def _infinite_expectation(problem: Problem) -> Array | bool:
    """Whether the failures expected are infinite, even at the least costly end of the decisions."""
    if isinstance(problem.belief, Certain):
        return False
    return xp.isinf(frozen(problem.price(problem.decision(problem.lower)).failures))


def _near_optimal(
    problem: Problem, measure: Measure, found: Found, z: Array, best: Array, never: Array
) -> dict[str, tuple[Array, Array]]:
    main = problem.main
    if main.decision.size or main.decision.kind == "count":
        return {}
    centre = frozen(xp.where(never, problem.upper[0], z[0]))
    sides = np.array([-1.0, 1.0])
    rooms = frozen(xp.stack([centre - problem.lower[0], problem.upper[0] - centre]))
    allowed = _NEAR_OPTIMAL * xp.abs(best) + xp.finfo(float).tiny

    def beyond(position: Array) -> Array:
        value, excess = measure(with_entry(z, 0, position))
        # The square root makes a parabola straight, and the logarithm a steep wall gentle.
        rise = xp.log((1 + xp.sqrt(xp.maximum((value - best) / allowed, 1e-12))) / 2)
        return xp.maximum(rise, xp.max(excess) - FEASIBLE) if problem.limits.constrained else rise

    guess = xp.where(
        never, centre, xp.sqrt(2 * _NEAR_OPTIMAL / xp.clip(found.hessian[0, 0], 1e-3, 1e6))
    )
    distances = find_root(
        lambda d: each(beyond, centre + sides * d), 0.0, rooms, guess, tolerance=1e-5
    )
    low, high = xp.where(
        distances > rooms - 1e-4,
        xp.array([main.low, main.high]),
        main.axis.value(centre + sides * distances),
    )
    return {problem.main_name: (xp.where(never & (best == 0), xp.inf, low), high)}
