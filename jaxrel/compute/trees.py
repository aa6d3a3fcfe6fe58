"""Small operations on pytrees, and steering derivatives through them."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state
from jaxtyping import PyTree, PyTreeDef

from jaxrel.base.arrays import Real, is_concrete
from jaxrel.compute.driving import host_drives, xp

T = TypeVar("T")
# Logs and plans hold NumPy arrays on the host, and JAX arrays inside compiled code. The two
# libraries' stubs reject each other's arrays, so for the type checker only the dtype and the shape
# of such an annotation count.
if TYPE_CHECKING:
    AnyArray: TypeAlias = Any
else:
    AnyArray = Array | np.ndarray


with jax.core.eval_context():
    _OUTERMOST = get_opaque_trace_state()


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Skeleton:
    """A pytree without its arrays."""

    structure: PyTreeDef
    constants: tuple[Hashable, ...]  # each leaf; or `None`, where that is an array

    @staticmethod
    def of(tree: PyTree, *, with_floats: bool = False) -> tuple["Skeleton", list[Array]]:
        """The skeleton and the arrays, which may be taken `with_floats` among them."""
        leaves, structure = jax.tree.flatten(tree)
        if with_floats:
            leaves = list(map(_float_to_array, leaves))
        constants = tuple([None if eqx.is_array(leaf) else leaf for leaf in leaves])
        arrays = [
            leaf for leaf, constant in zip(leaves, constants, strict=True) if constant is None
        ]
        return Skeleton(structure, constants), arrays

    def filled(self, arrays: Iterable[Array]) -> PyTree:
        remaining = iter(arrays)
        leaves = [next(remaining) if leaf is None else leaf for leaf in self.constants]
        return self.structure.unflatten(leaves)


def floats_to_arrays(tree: T) -> T:
    return jax.tree.map(_float_to_array, tree)


def _float_to_array(leaf: object) -> object:
    return np.asarray(leaf) if isinstance(leaf, float) else leaf


def is_being_transformed() -> bool:
    """Whether the caller runs inside `jit`, `vmap`, `grad` or another of JAX's transformations."""
    return get_opaque_trace_state() != _OUTERMOST


def is_traced(*trees: object) -> bool:
    """Whether the trees hold tracers, or the caller is being compiled, which traces constants."""
    if not is_being_transformed():
        return not is_concrete(trees)
    return not is_concrete(trees, jax.lax.bitwise_not(np.False_))


def _map_floats(function: Callable[[Any], Any], tree: T) -> T:
    return jax.tree.map(lambda leaf: function(leaf) if eqx.is_inexact_array(leaf) else leaf, tree)


def frozen(tree: T) -> T:
    """The same values, with no derivative."""
    return tree if host_drives() else _map_floats(jax.lax.stop_gradient, tree)


def gated(keep: Real, tree: T) -> T:
    """Pass derivatives only where `keep` holds, so one scenario's NaN spoils no shared input."""
    return _map_floats(lambda leaf: jnp.where(keep, leaf, jax.lax.stop_gradient(leaf)), tree)


def take(tree: T, index: Any) -> T:
    """Index the leading axis of every array."""
    return jax.tree.map(lambda leaf: leaf[index] if eqx.is_array(leaf) else leaf, tree)


def choose(condition: Real, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: xp.where(condition, a, b), if_true, if_false)


def first_match(cases: Sequence[tuple[Real, Real]], default: Real) -> Array:
    """The value of the first case whose condition holds."""
    for condition, value in reversed(cases):
        default = xp.where(condition, value, default)
    return xp.asarray(default)


def nan_to_inf(values: Real) -> Array:
    """Make a NaN lose every comparison for a minimum."""
    return xp.where(xp.isnan(values), xp.inf, values)


def changed(module: T, **fields: Any) -> T:
    """A copy with some fields replaced, unchecked, since it may hold standard errors or tracers."""
    copy = object.__new__(type(module))
    vars(copy).update(vars(module), **fields)
    return copy


def strongly_typed(tree: T) -> T:
    """The tree without weak types, which would cost a second compilation after the first step."""
    return jax.tree.map(
        lambda leaf: leaf.astype(leaf.dtype) if jax.typeof(leaf).weak_type else leaf, tree
    )
