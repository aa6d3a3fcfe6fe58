"""The one minimiser: an Optax-driven loop."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jaxrel.base.arrays import Real
from jaxrel.numerics.newton import newton
from jaxrel.numerics.status import Status
from jaxrel.numerics.tracing import traced
from jaxrel.numerics.trees import first_match, frozen

Objective: TypeAlias = Callable[[Array], Array]
Optimizer: TypeAlias = optax.GradientTransformation | None
TOLERANCE = 1e-14


class Minimum(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array
    status: Array
    steps: Array


def expansion(objective: Objective, point: Array) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian in one pass."""
    if len(point) == 1:
        one = jnp.ones(1)
        (value, slope), (_, curvature) = jax.jvp(lambda x: jax.jvp(objective, (x,), (one,)), (point,), (one,))
        return value, slope[None], curvature[None, None]

    def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(objective)(x)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return value, slope, hessian


def minimize(
    objective: Objective,
    start: Array,
    lower: Real,
    upper: Real,
    *,
    optimizer: Optimizer = None,
    tolerance: Real = TOLERANCE,
    max_steps: Real = 200,
) -> Minimum:
    """Find a local minimum within a box, in coordinates where a step of 1 is large.

    `optimizer` descends first, if given, and Newton steps finish. The result carries no derivative: `implicit`
    gives it one.
    """
    start, lower, upper, tolerance = frozen((start, lower, upper, tolerance))
    start = jnp.clip(start, lower, upper).astype(float)
    objective = frozen(traced(objective, start))

    def descend(rule: Any, point: Array, measure: Any, finished: Any, limit: Real) -> tuple[Array, Any, Array]:
        def step(carry: Any) -> Any:
            point, state, steps, _ = carry
            gradient, extra = measure(point)
            updates, state = rule.update(gradient, state, point, **extra)
            moved = jnp.clip(optax.apply_updates(point, updates), lower, upper)
            return moved, state, steps + 1, finished(state, point, moved)

        first = (point, rule.init(point), jnp.zeros((), int), jnp.asarray(False))
        return jax.lax.while_loop(lambda carry: ~carry[3] & (carry[2] < limit), step, first)[:3]

    def first_order(point: Array) -> tuple[Array, dict[str, Any]]:
        value, gradient = jax.value_and_grad(objective)(point)
        return gradient, {"value": value, "grad": gradient, "value_fn": objective}

    def second_order(point: Array) -> tuple[Array, dict[str, Any]]:
        value, gradient, hessian = expansion(objective, point)
        return gradient, {"value": value, "hessian": hessian}

    def near(point: Array, moved: Array) -> Array:
        # Line searches can spin for ever once the gradient is rounding error, so hand over to Newton well before.
        pull = jnp.clip(moved - jax.grad(objective)(moved), lower, upper) - moved
        return ~(jnp.max(jnp.abs(pull)) > 1e-5) | ~jnp.isfinite(point.sum())

    if optimizer is not None:
        rule = optax.with_extra_args_support(optimizer)
        limit: Any = jnp.where(near(start, start), 0, 500)
        reached, _, _ = descend(rule, start, first_order, lambda _, point, moved: near(point, moved), limit)
        start = jnp.where(objective(reached) <= objective(start), reached, start)

    point, state, steps = descend(
        newton(lower, upper, tolerance), start, second_order, lambda state, *_: state.finished, max_steps
    )
    good_enough = jnp.maximum(tolerance, jnp.finfo(start.dtype).eps ** 0.6)
    status = first_match(
        [(~jnp.isfinite(state.value), Status.INVALID), (state.gain <= good_enough, Status.CONVERGED)],
        Status.NOT_CONVERGED,
    )
    point = jnp.where(state.finished, point, state.point)
    return Minimum(point, state.value, state.gradient, state.hessian, status, steps)
