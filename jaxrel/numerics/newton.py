"""A trust-region Newton step within a box, as an Optax transformation."""

from typing import Any, NamedTuple

import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray, choose
from jaxrel.numerics.linear import eigen

_WIDEST_STEP = 16.0


class NewtonState(NamedTuple):
    point: Array  # the best point so far; the next three belong to it
    value: Array
    gradient: Array
    hessian: Array
    radius: Array
    gain: Array  # the fall in value that a further Newton step promises, relative to the value
    idle: Array  # accepted steps in a row that gained no more than rounding error
    finished: Array


def held_fixed(hessian: Float[Array, "size size"], free: Bool[AnyArray, " size"]) -> Float[Array, "size size"]:
    """The Hessian with the rows and columns of fixed coordinates replaced by those of the identity."""
    return xp.where(free[:, None] & free, hessian, xp.eye(len(free)))


def balanced(hessian: Array, value: Array) -> tuple[Array, Array]:
    """Rescale any coordinate so stiff that rounding would hide the others' curvature. Also return the scales."""
    scales = xp.minimum(1.0, xp.sqrt(1e3 * (1 + xp.abs(value)) / xp.abs(xp.diagonal(hessian))))
    return (hessian, xp.ones(1)) if len(hessian) == 1 else (hessian * scales * scales[:, None], scales)


def newton(lower: Real, upper: Real, tolerance: Real) -> optax.GradientTransformationExtraArgs:
    """Each update judges the point just tried, then proposes the next from the best point so far.

    Along each eigenvector of the Hessian the step is Newton's, cut to the trust radius. That is the exact minimum of
    the quadratic model in a cube, whatever the signs of the curvatures.
    """

    def init(params: Any) -> NewtonState:
        size, inf = len(params), xp.asarray(np.inf, float)
        return NewtonState(
            params, inf, xp.zeros(size), xp.eye(size), xp.ones(()), inf, xp.zeros((), int), xp.asarray(False)
        )

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Array, NewtonState]:
        value, hessian = extra["value"], extra["hessian"]
        epsilon = xp.finfo(params.dtype).eps
        noise = 64 * epsilon * (1 + xp.abs(value))
        accepted = xp.isfinite(value + updates.sum() + hessian.sum()) & (value <= state.value + noise)
        moved = xp.sqrt(xp.sum((params - state.point) ** 2))
        grown = xp.clip(2 * moved, state.radius, _WIDEST_STEP)
        radius = xp.where(accepted, grown, xp.minimum(moved, state.radius) / 4)
        idle = xp.where(accepted, xp.where(value < state.value - noise, 0, state.idle + 1), state.idle)
        point, value, gradient, hessian = choose(accepted, (params, value, updates, hessian), tuple(state[:4]))

        free = ~(((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0)))
        matrix, scales = balanced(held_fixed(hessian, free), value)
        curvature, axes = eigen(matrix)
        axes *= scales[:, None]
        slope = xp.sum(axes * xp.where(free, gradient, 0.0)[:, None], axis=0)
        floor = 4 * epsilon * xp.max(xp.abs(curvature)) + epsilon**2
        full = -slope / xp.maximum(curvature, floor)
        gain = -slope * xp.clip(full, -1, 1)
        # On a saddle there is no slope to follow, only the curvature.
        saddle = (curvature < -1e-4 * (1 + xp.abs(value))) & (xp.abs(slope) <= floor)
        full, gain = xp.where(saddle, 1.0, full), xp.sum(xp.where(saddle, -curvature, gain)) / (1 + xp.abs(value))
        step = xp.where(free, xp.sum(axes * xp.clip(full, -radius, radius), axis=1), 0.0)

        finished = (gain <= xp.maximum(tolerance, epsilon)) | (idle >= 3) | (radius < 64 * epsilon)
        # The last step is not checked by an evaluation, so it is taken only where the quadratic model surely holds.
        step = xp.where(finished & (xp.max(xp.abs(full)) > 1e-2), 0.0, step)
        return point + step - params, NewtonState(point, value, gradient, hessian, radius, gain, idle, finished)

    return optax.GradientTransformationExtraArgs(init, update)
