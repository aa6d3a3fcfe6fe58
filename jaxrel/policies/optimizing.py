"""`optimize`: the best decision under a belief, differentiable through its optimality condition."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, as_float, is_concrete, require
from jaxrel.base.errors import InputError, listing
from jaxrel.inference.belief import Belief, Certain, as_belief
from jaxrel.inference.gamma_mixture import INFINITE
from jaxrel.models.parameters import slots
from jaxrel.numerics.distributions import is_distribution, support
from jaxrel.numerics.implicit import implicit, reuse
from jaxrel.numerics.minimize import Optimizer
from jaxrel.numerics.roots import find_root
from jaxrel.numerics.status import Status, is_ok
from jaxrel.numerics.tracing import Traced, traced
from jaxrel.numerics.trees import choose, compiled, first_match, frozen, gated
from jaxrel.policies.optimum import Optimum
from jaxrel.policies.policy import Downtime, Policy
from jaxrel.policies.problem import Limits, Problem, limit_at_infinity
from jaxrel.policies.scenarios import over_scenarios
from jaxrel.policies.search import FEASIBLE, Found, Measure, search, violation

_NEAR_OPTIMAL = 0.01
_WORST_ERROR = 0.02
# Active constraints are differentiated as springs this stiff: the bias and the rounding error are both about 1e-8.
_STIFFNESS = 1e8


def optimize(
    policy: Policy,
    belief: Any,
    *,
    bounds: Mapping[str, tuple[Real | None, Real | None]] | None = None,
    min_reliability: Real | None = None,
    max_intensity: Real | None = None,
    min_availability: Real | None = None,
    downtime: Downtime | None = None,
    objective: Literal["cost", "availability"] = "cost",
    optimizer: Optimizer = None,
) -> Optimum:
    """The decision that minimises E[cost] / E[length] over the belief.

    `bounds` maps a decision to its lowest and highest value. `min_reliability` is a floor on the chance of no failure
    between planned actions, and `max_intensity` a cap on the intensity just before one. With a `downtime`, the cost is
    per unit of calendar time, and availability can be a floor or the `objective`. `optimizer` is any Optax optimiser,
    to descend before the Newton steps. Arrays of costs, limits or parameters broadcast to a batch of scenarios.
    """
    limits = make_limits(policy, bounds, min_reliability, max_intensity, min_availability, downtime, objective)
    ranks = (jax.tree.map(lambda _: 0, limits), jax.tree.map(lambda _: 0, optimizer))
    result = over_scenarios(_compiled, policy, as_belief(belief), (limits, optimizer), ranks)
    if is_concrete(result.status) and result.status.ndim == 0 and int(result.status) == Status.INFINITE:
        raise InputError(INFINITE)
    return result._announced()


def make_limits(
    policy: Policy,
    bounds: Mapping[str, Any] | None = None,
    min_reliability: Real | None = None,
    max_intensity: Real | None = None,
    min_availability: Real | None = None,
    downtime: Downtime | None = None,
    objective: str = "cost",
) -> Limits:
    if not isinstance(policy, Policy):
        raise InputError(f"`policy` must be a Policy, not {type(policy).__name__}. The belief comes second.")
    if objective not in ("cost", "availability"):
        raise InputError(f"`objective` must be 'cost' or 'availability', not {objective!r}.")
    if not isinstance(downtime, Downtime) and (downtime, min_availability, objective) != (None, None, "cost"):
        raise InputError("Availability needs `downtime=Downtime(repair=..., replace=...)`.")
    for name, value in {"min_reliability": min_reliability, "min_availability": min_availability}.items():
        if value is not None:
            require(name, value, 0, 1, strict=True)
    if max_intensity is not None:
        require("max_intensity", max_intensity, strict=True)
    if not isinstance(bounds, Mapping | None):
        raise InputError("`bounds` must map a decision to its limits, as in `{'interval': (low, high)}`.")
    pairs = {}
    for name, pair in (bounds or {}).items():
        if name not in policy.decisions():
            raise InputError(f"`bounds`: {type(policy).__name__} decides {listing(policy.decisions())}, not `{name}`.")
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"`bounds` for `{name}` must be a pair (low, high), in which either may be None.")
        pairs[name] = (as_float(pair[0]), as_float(pair[1]))
        for value in filter(lambda value: value is not None, pairs[name]):
            require(f"bounds[{name!r}]", value, -math.inf, finite=False)
    floors = map(as_float, (min_reliability, max_intensity, min_availability))
    return Limits(pairs, *floors, downtime, objective)  # type: ignore[call-arg]


def _inputs_valid(policy: Policy, belief: Belief, limits: Limits) -> Array:
    """The checks that concrete input gets on the host, for scenarios that were traced."""
    checks = [jnp.asarray(belief._usable())]
    leaves = jax.tree.leaves((policy, limits, belief if isinstance(belief, Certain) else None))
    checks += [~jnp.isnan(leaf).any() for leaf in leaves if eqx.is_inexact_array(leaf)]
    for field in dataclasses.fields(policy):
        value = getattr(policy, field.name)
        value = support(value)[0] if is_distribution(value) else value
        if "range" in field.metadata and eqx.is_array(value):
            low, high, strict = field.metadata["range"]
            checks.append((value > low if strict else value >= low) & (value <= high))
    if isinstance(belief, Certain):
        checks += [jnp.all((s.value >= s.domain.low) & (s.value <= s.domain.high)) for s in slots(belief.model)]
    return jnp.all(jnp.stack(checks))


def _measure(problem: Problem) -> Measure:
    return traced(lambda z: problem.measure(problem.decision(z)), problem.lower)


def optimum_of(policy: Policy, belief: Belief, options: tuple[Limits, Optimizer]) -> Optimum:
    inputs, optimizer = (policy, belief, options[0]), options[1]
    problem = Problem(*frozen(inputs))
    measure = _measure(problem)
    found = search(problem, measure, optimizer)
    never, limit = _never(problem, found)
    outcome = _outcome(problem, measure, found, found.point, never, limit)

    error = jnp.zeros(())
    if policy._approximate(problem.belief):
        other = problem.rates(problem.policy._pricer(problem.belief, rough=True)(**problem.decision(found.point)))[0]
        error = jnp.where(never, 0.0, jnp.abs(other / outcome.cost - 1))
    searched = jnp.where(never, Status.CONVERGED, found.status)
    bounded = jnp.any(_held(problem, found)[0] & ~problem.counts) | jnp.any(found.multipliers > 0)
    status = first_match(
        [
            (~_inputs_valid(*frozen(inputs)), Status.INVALID),
            (jnp.any(problem.lower > problem.upper), Status.INFEASIBLE),
            ((searched == Status.INVALID) & _infinite_expectation(problem), Status.INFINITE),
            (~is_ok(searched), searched),
            (~(error <= _WORST_ERROR), Status.INACCURATE),
            (_endless(outcome.decision), Status.NEVER),
            (bounded, Status.AT_BOUND),
        ],
        Status.CONVERGED,
    )
    sound = is_ok(status) | (status == Status.INACCURATE)
    outcome = jax.tree.map(lambda leaf: jnp.where(sound, leaf, jnp.nan), outcome)
    outcome = reuse(outcome, _differentiable, inputs, found, never, sound)
    baseline = policy._baseline()
    saving = None if baseline is None else 1 - outcome.cost / optimum_of(baseline, belief, options).cost
    availability = None if options[0].downtime is None else 1 - outcome.down
    return Optimum(outcome.decision, outcome.cost, outcome.failures, outcome.near, error, status, availability, saving)


class _Outcome(NamedTuple):
    decision: dict[str, Array]
    cost: Array
    down: Array
    failures: Array
    near: dict[str, tuple[Array, Array]]


def _endless(decision: dict[str, Array]) -> Array:
    return jnp.any(jnp.stack([jnp.isinf(value).any() for value in decision.values()]))


def _held(problem: Problem, found: Found) -> tuple[Array, Array]:
    """Which coordinates lie on an edge or are whole numbers, and the point with those on their edges exactly."""
    at_low, at_high = found.point <= problem.lower + problem.margin, found.point >= problem.upper - problem.margin
    edges = first_match([(at_low, problem.lower), (at_high, problem.upper)], found.point)
    return at_low | at_high | problem.counts, edges


def _outcome(problem: Problem, measure: Measure, found: Found, z: Array, never: Array, limit: Array | None) -> _Outcome:
    held, edges = _held(problem, found)
    z = jnp.where(never & problem.counts, problem.lower, jnp.where(held, edges, z))
    # "Never" is priced by its limit, so the ordinary price is taken where its derivatives are finite.
    cycle = problem.price(**problem.decision(jnp.where(never, jnp.clip(0.0, problem.lower, problem.upper), z)))
    decision, (cost, down), failures = problem.reported(z), problem.rates(cycle), cycle.failures
    failures = jnp.where(_endless(decision) & (failures > 0), jnp.inf, failures)
    if limit is not None:
        decision[problem.main_name] = jnp.where(never, jnp.inf, decision[problem.main_name])
        far = (limit[0], limit[1], jnp.where(limit[2] > 1e6, jnp.inf, limit[2]))
        cost, down, failures = choose(never, far, (cost, down, failures))
    best = cost if problem.limits.objective == "cost" else down
    return _Outcome(decision, cost, down, failures, _near_optimal(problem, measure, found, z, best, never))


def _differentiable(inputs: Any, found: Found, never: Array, sound: Array) -> _Outcome:
    """The outcome as a function of the inputs, given where the search ended."""
    problem = Problem(*gated(sound, inputs))
    measure, (held, edges) = _measure(problem), _held(problem, found)
    z = implicit(_lagrangian(measure, found, held, edges), found.point, ~held & sound & ~never)
    far = _far(problem, found)
    limit = None if far is None else limit_at_infinity(gated(never, far), problem.far_ages)
    outcome = _outcome(problem, measure, found, z, never, limit)
    return jax.tree.map(lambda leaf: jnp.where(sound, leaf, jnp.nan), outcome)


_compiled = compiled(optimum_of)


def _lagrangian(measure: Measure, found: Found, held: Array, edges: Array) -> Any:
    """A function whose free minimum moves with the inputs as the constrained optimum does."""
    active = found.multipliers > 0

    def function(z: Array) -> Array:
        value, excess = measure(jnp.where(held, edges, z))
        stretch = jnp.where(active, excess - found.excess, 0.0)
        return value / found.scale + jnp.sum(found.multipliers * stretch + _STIFFNESS / 2 * stretch**2)

    return function


def _with_main(problem: Problem, found: Found, age: Array) -> dict[str, Array]:
    decision = problem.decision(jnp.where(problem.counts, frozen(problem.lower), found.point))
    # Of a vector of times only the first need grow, since the others are then never reached.
    size = problem.main.decision.size
    return decision | {problem.main_name: jnp.where(np.arange(size) == 0, age, problem.life) if size else age}


def _far(problem: Problem, found: Found) -> Traced | None:
    """The cost, downtime and failures as a function of the main decision; `None` if that cannot grow for ever."""
    if not problem.open_ended:
        return None

    def outcome(age: Array) -> Array:
        cycle = problem.price(**_with_main(problem, found, age))
        return jnp.stack([*problem.rates(cycle), cycle.failures])

    return traced(outcome, problem.life)


def _never(problem: Problem, found: Found) -> tuple[Array, Array | None]:
    """Whether the main decision is best left to grow for ever, and the limit of `_far` as it does."""
    far, main = _far(problem, found), problem.main
    if far is None:
        return jnp.asarray(False), None
    limit = limit_at_infinity(far, problem.far_ages)
    value = limit[0 if problem.limits.objective == "cost" else 1]
    # A dip no deeper than the error of a quadrature is no optimum.
    slack = jnp.where(found.point[0] >= problem.upper[0], 1e-6, 1e-9) * jnp.abs(found.value)
    never = jnp.isinf(main.high) & jnp.isfinite(value) & (value <= found.value + slack)
    if problem.constrained:
        never &= violation(problem.measure(_with_main(problem, found, main.value(problem.upper[0])))[1]) <= FEASIBLE
    return never, limit


def _infinite_expectation(problem: Problem) -> Array | bool:
    """Whether the failures expected are infinite, even at the least costly end of the decisions."""
    if isinstance(problem.belief, Certain):
        return False
    return jnp.isinf(frozen(problem.price(**problem.decision(problem.lower)).failures))


def _near_optimal(
    problem: Problem, measure: Measure, found: Found, z: Array, best: Array, never: Array
) -> dict[str, tuple[Array, Array]]:
    main = problem.main
    if main.decision.size or main.decision.kind == "count":
        return {}
    centre = frozen(jnp.where(never, problem.upper[0], z[0]))
    sides = np.array([-1.0, 1.0])
    rooms = frozen(jnp.stack([centre - problem.lower[0], problem.upper[0] - centre]))
    allowed = _NEAR_OPTIMAL * jnp.abs(best) + jnp.finfo(float).tiny

    def beyond(position: Array) -> Array:
        value, excess = measure(z.at[0].set(position))
        # The square root makes a parabola straight, and the logarithm a steep wall gentle.
        rise = jnp.log((1 + jnp.sqrt(jnp.maximum((value - best) / allowed, 1e-12))) / 2)
        return jnp.maximum(rise, jnp.max(excess) - FEASIBLE) if problem.constrained else rise

    guess = jnp.where(never, centre, jnp.sqrt(2 * _NEAR_OPTIMAL / jnp.clip(found.hessian[0, 0], 1e-3, 1e6)))
    distances = find_root(lambda d: jax.vmap(beyond)(centre + sides * d), 0.0, rooms, guess, tolerance=1e-5)
    low, high = jnp.where(
        distances > rooms - 1e-4, jnp.array([main.low, main.high]), main.value(centre + sides * distances)
    )
    return {problem.main_name: (jnp.where(never & (best == 0), jnp.inf, low), high)}
