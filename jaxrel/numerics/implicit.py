"""Derivatives of a minimum, from its optimality condition and not from the search for it."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxrel.compute.driving import host_drives
from jaxrel.compute.tracing import closed, traced
from jaxrel.compute.trees import frozen, gated
from jaxrel.numerics.linear import solve
from jaxrel.numerics.newton import held_fixed
from jaxrel.numerics.objectives import Objective, expansion


def implicit(objective: Objective, point: Array, free: Array) -> Array:
    """`point`, a minimum in its `free` coordinates, differentiable in what `objective` uses."""
    if host_drives():
        return point
    point = frozen(point)
    return _stationary(gated(free.any(), traced(objective, point)), point, free)


@eqx.filter_custom_jvp
def _stationary(objective: Objective, point: Array, free: Array) -> Array:
    return point


@_stationary.def_jvp
def _stationary_jvp(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    objective, _, free = primals
    point = _stationary(*primals)
    if not jax.tree.leaves(tangents[0]):
        return point, jnp.zeros_like(point)
    hessian = held_fixed(expansion(objective, point)[2], free)
    _, gradient_change = eqx.filter_jvp(lambda f: jax.grad(f)(point), (objective,), (tangents[0],))
    if gradient_change is None:
        return point, jnp.zeros_like(point)
    shift = -solve(hessian, jnp.where(free, gradient_change, 0.0))
    return point, jnp.where(free, shift, 0.0)


def value_and_hessian(
    objective: Objective, point: Array, known: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The `known` value and Hessian of `objective` at `point`, made differentiable."""
    return reuse(known, _value_and_hessian, closed(objective, point), point)


def _value_and_hessian(objective: Objective, point: Array) -> tuple[Array, Array]:
    value, _, hessian = expansion(objective, point)
    return value, hessian


def reuse(known: PyTree, function: Callable[..., PyTree], *args: PyTree) -> PyTree:
    """The `known` value of `function(*args)`. It is computed again only for a derivative."""
    return known if host_drives() else _reused(args, frozen(known), function=function)


@eqx.filter_custom_jvp
def _reused(args: PyTree, known: PyTree, *, function: Callable[..., PyTree]) -> PyTree:
    return known


@_reused.def_jvp
def _reused_jvp(
    primals: PyTree, tangents: PyTree, *, function: Callable[..., PyTree]
) -> tuple[PyTree, PyTree]:
    args, known = primals
    if not jax.tree.leaves(tangents[0]):
        return known, jax.tree.map(jnp.zeros_like, known)
    return eqx.filter_jvp(function, args, tangents[0])
