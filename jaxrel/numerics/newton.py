"""A trust-region Newton step within a box, as an Optax transformation."""

from typing import Any, NamedTuple

import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray, choose
from jaxrel.numerics.linear import eigen

_WIDEST_STEP = 16.0
_LONGEST_UNCHECKED_STEP = 1e-2
_MOST_IDLE_STEPS = 3
_ROUNDING = 64  # the rounding error of an objective, in machine epsilons


class NewtonState(NamedTuple):
    point: Float[Array, " size"]  # the best point so far; the next three belong to it
    value: Float[Array, ""]
    gradient: Float[Array, " size"]
    hessian: Float[Array, "size size"]
    radius: Float[Array, ""]
    gain: Float[Array, ""]  # the relative fall in value that a further Newton step promises
    idle: Int[Array, ""]  # accepted steps in a row that gained no more than rounding error
    finished: Bool[Array, ""]


def held_fixed(
    hessian: Float[Array, "size size"], free: Bool[AnyArray, " size"]
) -> Float[Array, "size size"]:
    """The Hessian, with the identity's rows and columns for the coordinates that are not free."""
    return xp.where(free[:, None] & free, hessian, xp.eye(len(free)))


def balanced(hessian: Array, value: Array) -> tuple[Array, Array]:
    """The Hessian rescaled so that no stiff coordinate hides the others' curvature in rounding.

    The scales come with it.
    """
    if len(hessian) == 1:
        return hessian, xp.ones(1)
    scales = xp.minimum(1.0, xp.sqrt(1e3 * (1 + xp.abs(value)) / xp.abs(xp.diagonal(hessian))))
    return hessian * scales * scales[:, None], scales


def newton(lower: Real, upper: Real, tolerance: Real) -> optax.GradientTransformationExtraArgs:
    """Newton's method: judge the point just tried, then step from the best point so far.

    Along each eigenvector of the Hessian the step is Newton's, cut to the trust radius. That is the
    exact minimum of the quadratic model in a cube, whatever the signs of the curvatures.
    """

    def init(params: Any) -> NewtonState:
        inf = xp.asarray(np.inf, float)
        return NewtonState(
            point=params,
            value=inf,
            gradient=xp.zeros(len(params)),
            hessian=xp.eye(len(params)),
            radius=xp.ones(()),
            gain=inf,
            idle=xp.zeros((), int),
            finished=xp.asarray(False),
        )

    def update(
        updates: Any, state: Any, params: Any = None, **extra: Any
    ) -> tuple[Array, NewtonState]:
        state = _after_trial(state, params, extra["value"], updates, extra["hessian"])
        step, state = _next_step(state, lower, upper, tolerance, xp.finfo(params.dtype).eps)
        return state.point + step - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _after_trial(
    state: NewtonState, point: Array, value: Array, gradient: Array, hessian: Array
) -> NewtonState:
    """The state once a trial point is accepted or rejected, and the trust radius adjusted."""
    noise = _ROUNDING * xp.finfo(point.dtype).eps * (1 + xp.abs(value))
    accepted = xp.isfinite(value + gradient.sum() + hessian.sum()) & (value <= state.value + noise)
    moved = xp.sqrt(xp.sum((point - state.point) ** 2))
    grown = xp.clip(2 * moved, state.radius, _WIDEST_STEP)
    radius = xp.where(accepted, grown, xp.minimum(moved, state.radius) / 4)
    improved = value < state.value - noise
    idle = xp.where(accepted, xp.where(improved, 0, state.idle + 1), state.idle)
    best = (state.point, state.value, state.gradient, state.hessian)
    best = choose(accepted, (point, value, gradient, hessian), best)
    return NewtonState(*best, radius, state.gain, idle, state.finished)


def _next_step(
    state: NewtonState, lower: Real, upper: Real, tolerance: Real, epsilon: np.floating
) -> tuple[Array, NewtonState]:
    """The step from the best point, and the state with the gain that it promises."""
    held_low = (state.point <= lower) & (state.gradient >= 0)
    held_high = (state.point >= upper) & (state.gradient <= 0)
    free = ~(held_low | held_high)
    matrix, scales = balanced(held_fixed(state.hessian, free), state.value)
    curvature, axes = eigen(matrix)
    axes *= scales[:, None]
    slope = xp.sum(axes * xp.where(free, state.gradient, 0.0)[:, None], axis=0)
    floor = 4 * epsilon * xp.max(xp.abs(curvature)) + epsilon**2
    full_step = -slope / xp.maximum(curvature, floor)
    gains = -slope * xp.clip(full_step, -1, 1)

    # On a saddle there is no slope to follow, only the curvature.
    magnitude = 1 + xp.abs(state.value)
    saddle = (curvature < -1e-4 * magnitude) & (xp.abs(slope) <= floor)
    full_step = xp.where(saddle, 1.0, full_step)
    gain = xp.sum(xp.where(saddle, -curvature, gains)) / magnitude
    trusted_step = xp.clip(full_step, -state.radius, state.radius)
    step = xp.where(free, xp.sum(axes * trusted_step, axis=1), 0.0)

    stalled = (state.idle >= _MOST_IDLE_STEPS) | (state.radius < _ROUNDING * epsilon)
    finished = (gain <= xp.maximum(tolerance, epsilon)) | stalled
    # No evaluation checks the last step, so it is taken only if the quadratic model surely holds.
    too_long = xp.max(xp.abs(full_step)) > _LONGEST_UNCHECKED_STEP
    step = xp.where(finished & too_long, 0.0, step)
    return step, state._replace(gain=gain, finished=finished)
