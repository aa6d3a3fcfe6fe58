"""`optimize`: the best decision under a belief, differentiable through its optimality condition."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.base.arrays import Real, as_float, is_concrete, require
from jaxrel.base.errors import InputError, listing
from jaxrel.inference.belief import Belief, Certain, as_belief
from jaxrel.inference.gamma_mixture import INFINITE
from jaxrel.models.parameters import changed, slots
from jaxrel.numerics.distributions import is_distribution, support
from jaxrel.numerics.implicit import implicit, reuse
from jaxrel.numerics.minimize import Optimizer
from jaxrel.numerics.roots import find_root
from jaxrel.numerics.status import Status, is_ok
from jaxrel.numerics.tracing import traced
from jaxrel.numerics.trees import compiled, first_match, frozen, gated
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
    return Limits(pairs, *floors, downtime, objective)  # type: ignore[call-arg, arg-type]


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


def optimum_of(policy: Policy, belief: Belief, options: tuple[Limits, Optimizer]) -> Optimum:
    limits, optimizer = options
    valid = _inputs_valid(policy, belief, limits)
    problem = Problem(*gated(valid, (policy, belief, limits)))
    measure = traced(lambda z: problem.measure(problem.decision(z)), problem.lower)
    found = search(problem, measure, optimizer)
    never, limit = _never(problem, found)
    status = jnp.where(never, Status.CONVERGED, found.status)
    sound = valid & is_ok(status) & jnp.all(problem.lower <= problem.upper)

    at_low, at_high = found.point <= problem.lower + problem.margin, found.point >= problem.upper - problem.margin
    held = at_low | at_high | problem.counts
    edges = first_match([(at_low, problem.lower), (at_high, problem.upper)], found.point)
    measure = gated(sound, measure)
    z = jnp.where(held, edges, implicit(_lagrangian(measure, found, held, edges), found.point, ~held & sound & ~never))
    z = jnp.where(never & problem.counts, problem.lower, z)
    # "Never" is priced by its limit, so the ordinary price is taken where its derivatives are finite.
    priced = jnp.where(never, jnp.clip(0.0, problem.lower, problem.upper), z)
    cycle = gated(sound, traced(lambda z: problem.price(**problem.decision(z)), z))(priced)
    cost, down = problem.rates(cycle)
    decision, failures = problem.reported(z), cycle.failures
    if limit is not None:
        decision[problem.main_name] = jnp.where(never, jnp.inf, decision[problem.main_name])
        cost, down, failures = (
            jnp.where(never, far, near) for far, near in zip(limit, (cost, down, failures), strict=True)
        )
    endless = jnp.any(jnp.stack([jnp.isinf(value).any() for value in decision.values()]))
    failures = jnp.where(endless & ~never & (failures > 0), jnp.inf, failures)

    error = jnp.zeros(())
    if policy._approximate(problem.belief):
        other = problem.rates(policy._pricer(frozen(problem.belief), rough=True)(**problem.decision(priced)))[0]
        error = frozen(jnp.where(never, 0.0, jnp.abs(other / cost - 1)))
    status = first_match(
        [
            (~valid, Status.INVALID),
            (jnp.any(problem.lower > problem.upper), Status.INFEASIBLE),
            ((status == Status.INVALID) & _infinite_expectation(problem), Status.INFINITE),
            (~is_ok(status), status),
            (~(error <= _WORST_ERROR), Status.INACCURATE),
            (endless, Status.NEVER),
            (jnp.any((at_low | at_high) & ~problem.counts) | jnp.any(found.multipliers > 0), Status.AT_BOUND),
        ],
        Status.CONVERGED,
    )
    best = cost if limits.objective == "cost" else down
    near = _near_optimal(problem, measure, found, z, best, never)
    baseline = policy._baseline()
    saving = None
    if baseline is not None:
        saving = 1 - cost / optimum_of(baseline, belief, options).cost
    availability = None if limits.downtime is None else 1 - down
    result = Optimum(decision, cost, failures, near, error, status, availability, saving)
    return changed(jax.tree.map(lambda leaf: jnp.where(sound, leaf, jnp.nan), result), status=status)


_compiled = compiled(optimum_of)


def _lagrangian(measure: Measure, found: Found, held: Array, edges: Array) -> Any:
    """A function whose free minimum moves with the inputs as the constrained optimum does."""
    active = found.multipliers > 0

    def function(z: Array) -> Array:
        value, excess = measure(jnp.where(held, edges, z))
        stretch = jnp.where(active, excess - found.excess, 0.0)
        return value / found.scale + jnp.sum(found.multipliers * stretch + _STIFFNESS / 2 * stretch**2)

    return function


def _never(problem: Problem, found: Found) -> tuple[Array, tuple[Array, Array, Array] | None]:
    """Whether the main decision is best left to grow for ever; and the cost, downtime and failures in that limit."""
    main = problem.main
    if main.decision.kind != "time" or isinstance(main.decision.high, float) and math.isfinite(main.decision.high):
        return jnp.asarray(False), None
    others = problem.decision(jnp.where(problem.counts, frozen(problem.lower), found.point))

    def at(age: Array) -> dict[str, Array]:
        return others | {problem.main_name: jnp.broadcast_to(age, others[problem.main_name].shape)}

    def outcome(age: Array) -> Array:
        cycle = problem.price(**at(age))
        return jnp.stack([*problem.rates(cycle), cycle.failures])

    far = traced(outcome, problem.life)
    limit = limit_at_infinity(frozen(far), problem.life)
    value = limit[0 if problem.limits.objective == "cost" else 1]
    at_edge = (found.point[0] >= problem.upper[0]) & (value <= found.value * (1 + 1e-6))
    never = jnp.isinf(main.high) & jnp.isfinite(value) & ((value <= found.value + 1e-13 * found.scale) | at_edge)
    if problem.constrained:
        never &= violation(frozen(problem.measure(at(main.value(problem.upper[0])))[1])) <= FEASIBLE
    cost, down, failures = reuse(limit, limit_at_infinity, gated(never, far), problem.life)
    return never, (cost, down, jnp.where(failures > 1e6, jnp.inf, failures))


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

    guess = jnp.where(never, centre, jnp.sqrt(2 * _NEAR_OPTIMAL / jnp.clip(found.curvature, 1e-3, 1e6)))
    distances = find_root(lambda d: jax.vmap(beyond)(centre + sides * d), 0.0, rooms, guess, tolerance=1e-5)
    low, high = jnp.where(
        distances > rooms - 1e-4, jnp.array([main.low, main.high]), main.value(centre + sides * distances)
    )
    return {problem.main_name: (jnp.where(never & (best == 0), jnp.inf, low), high)}
