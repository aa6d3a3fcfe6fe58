"""The one minimiser: an Optax-driven loop."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, cast

import equinox as eqx
import jax
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxrel.base.arrays import Real, require_count
from jaxrel.base.errors import InputError
from jaxrel.compute.driving import while_loop, xp
from jaxrel.compute.status import Status
from jaxrel.compute.tracing import closed
from jaxrel.compute.trees import first_match, frozen
from jaxrel.numerics.differences import Expansion
from jaxrel.numerics.newton import NewtonState, newton
from jaxrel.numerics.objectives import Objective, expansion

Optimizer: TypeAlias = optax.GradientTransformation | None
TOLERANCE = 1e-14
COARSE_TOLERANCE = 1e-7  # for a search that only steers
_NEWTON_STEPS = 200
_DESCENT_STEPS = 500
# Line searches can spin for ever once the gradient is rounding error, so a given optimiser stops
# well before.
_LEAST_SLOPE = 1e-5
# With no Newton steps to finish, a point is an optimum if they would gain no more than this share
# of the value.
_UNPOLISHED_GAIN = 1e-6
# A point belongs to a minimum if no coordinate differs by more than the first of these, and the
# curvature there puts its value within the second.
_SAME_PLACE = 0.1
_SAME_HOLLOW = 0.05
_SHARE_OF_ROOM = 0.25


class Solver(eqx.Module):
    """How to descend: by so many `steps` of an Optax `optimizer`, then by Newton's to `polish`."""

    optimizer: Optimizer = None
    steps: int | None = eqx.field(static=True, default=None)
    polish: bool = eqx.field(static=True, default=True)

    def __check_init__(self) -> None:
        if self.steps is not None:
            require_count("steps", self.steps, 0)
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise InputError(
                "`optimizer` must be an Optax optimiser such as `optax.adam(1e-2)`, "
                f"not {self.optimizer!r}."
            )


NEWTON = Solver()


class Descent(NamedTuple):
    point: Float[Array, " size"]
    memory: optax.OptState
    steps: Int[Array, ""]
    done: Bool[Array, ""]


class Minimum(NamedTuple):
    point: Float[Array, " size"]
    value: Float[Array, ""]
    gradient: Float[Array, " size"]
    hessian: Float[Array, "size size"]
    status: Int[Array, ""]
    steps: Int[Array, ""]


def _descend(
    rule: optax.GradientTransformationExtraArgs,
    start: Array,
    box: tuple[Real, Real],
    measure: Callable[[Array], tuple[Array, dict[str, Any]]],
    finished: Callable[[optax.OptState, Array], Array],
    limit: Real,
) -> Descent:
    """The loop of every descent. `measure` gives the gradient, and the rule's other arguments."""

    def step(last: Descent) -> Descent:
        gradient, extra = measure(last.point)
        updates, memory = rule.update(gradient, last.memory, last.point, **extra)
        point = xp.clip(last.point + updates, *box)
        return Descent(point, memory, last.steps + 1, finished(memory, point))

    first = Descent(start, rule.init(start), xp.zeros((), int), xp.asarray(False))
    return while_loop(lambda last: ~last.done & (last.steps < limit), step, first)


def descend_by(
    solver: Solver, objective: Objective, start: Array, lower: Real, upper: Real
) -> Descent:
    """Where the solver's own optimiser ends."""
    assert solver.optimizer is not None

    def first_order(point: Array) -> tuple[Array, dict[str, Any]]:
        value, gradient = jax.value_and_grad(objective)(point)
        return gradient, {"value": value, "grad": gradient, "value_fn": objective}

    def is_level(_: optax.OptState, point: Array) -> Array:
        slope = xp.clip(point - jax.grad(objective)(point), lower, upper) - point
        return ~(xp.max(xp.abs(slope)) > _LEAST_SLOPE)

    steps = _DESCENT_STEPS if solver.steps is None else solver.steps
    limit = xp.where(is_level((), start), 0, steps)
    rule = optax.with_extra_args_support(solver.optimizer)
    return _descend(rule, start, (lower, upper), first_order, is_level, limit)


def minimize(
    objective: Objective,
    start: Float[Array, " size"],
    lower: Real,
    upper: Real,
    *,
    solver: Solver = NEWTON,
    tolerance: Real = TOLERANCE,
    max_steps: Real = _NEWTON_STEPS,
    known: Minimum | None = None,
) -> Minimum:
    """Find a local minimum within a box, in coordinates where a step of 1 is large.

    A search that comes to a `known` minimum gives up there. The result carries no derivative:
    `implicit` gives it one.
    """
    start, lower, upper, tolerance = frozen((start, lower, upper, tolerance))
    start = xp.clip(start, lower, upper).astype(float)
    objective = frozen(closed(objective, start))
    if solver.optimizer is not None:
        reached = descend_by(solver, objective, start, lower, upper).point
        if not solver.polish:
            return check_minimum(objective, reached, lower, upper)
        start = xp.where(objective(reached) <= objective(start), reached, start)
    elif solver.steps is not None:
        max_steps = xp.minimum(max_steps, solver.steps + 1)  # the first only looks at the start

    def second_order(point: Array) -> tuple[Array, dict[str, Any]]:
        value, gradient, hessian = expansion(objective, point)
        return gradient, {"value": value, "hessian": hessian}

    def finished(memory: optax.OptState, point: Array) -> Array:
        state = cast(NewtonState, memory)
        if known is None:
            return state.finished
        return state.finished | _comes_to(known, state, point, lower, upper)

    rule = newton(lower, upper, tolerance)
    last = _descend(rule, start, (lower, upper), second_order, finished, max_steps)
    state = cast(NewtonState, last.memory)
    status = _status(state, xp.maximum(tolerance, xp.finfo(start.dtype).eps ** 0.6))
    point = xp.where(state.finished, last.point, state.point)
    return Minimum(point, state.value, state.gradient, state.hessian, status, last.steps)


def _comes_to(known: Minimum, state: NewtonState, point: Array, lower: Real, upper: Real) -> Array:
    """Whether a search that has found nothing lower is about to step to where another ended."""
    offset = point - known.point
    rise = xp.sum(offset[:, None] * known.hessian * offset) / 2
    # Beside a bound there may be a minimum on every scale, so nothing is near to one that is on it.
    room = xp.minimum(known.point - lower, upper - known.point)
    reach = xp.minimum(_SAME_PLACE, _SHARE_OF_ROOM * room)
    is_near = xp.all(xp.abs(offset) < reach) & (xp.abs(rise) < _SAME_HOLLOW)
    return is_near & (known.status == Status.CONVERGED) & (state.value > known.value)


def _first_update(
    objective: Objective, point: Array, lower: Real, upper: Real, tolerance: float
) -> tuple[Expansion, Array, NewtonState]:
    """The expansion at a point, the Newton step from there, and the state that comes with it."""
    value, gradient, hessian = expansion(objective, point)
    rule = newton(lower, upper, tolerance)
    step, state = rule.update(gradient, rule.init(point), point, value=value, hessian=hessian)
    return (value, gradient, hessian), cast(Array, step), cast(NewtonState, state)


def one_step(objective: Objective, start: Array, lower: Real, upper: Real) -> Array:
    """The point after one Newton step, if that is lower. It takes one Hessian, not two."""
    point = xp.clip(start, lower, upper)
    (value, _, _), step, _ = _first_update(objective, point, lower, upper, TOLERANCE)
    trial = xp.clip(point + step, lower, upper)
    return xp.where(objective(trial) <= value, trial, point)


def check_minimum(objective: Objective, point: Array, lower: Real, upper: Real) -> Minimum:
    """The point as it is, with a status that says whether it is a minimum."""
    expanded, _, state = _first_update(objective, point, lower, upper, _UNPOLISHED_GAIN)
    return Minimum(point, *expanded, _status(state, _UNPOLISHED_GAIN), xp.zeros((), int))


def _status(state: NewtonState, negligible_gain: Real) -> Array:
    cases = [
        (~xp.isfinite(state.value), Status.INVALID),
        (state.gain <= negligible_gain, Status.CONVERGED),
    ]
    return first_match(cases, Status.NOT_CONVERGED)
