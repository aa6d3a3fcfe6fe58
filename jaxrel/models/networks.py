"""An Equinox network as one array of weights, so that it is a parameter like any other."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jaxrel.base.errors import InputError


class _Hole(NamedTuple):
    """The place of an array of this shape among a network's leaves."""

    shape: tuple[int, ...]


class Network(eqx.Module):
    """A network whose arrays are held as one vector of `values`.

    It is called as the network is, and has its attributes. `module` is the network itself.
    """

    values: Float[Array, " weights"]
    structure: Any = eqx.field(static=True)
    leaves: tuple[object, ...] = eqx.field(static=True)

    @staticmethod
    def of(module: PyTree) -> "Network":
        if isinstance(module, Network):
            return module
        leaves, structure = jax.tree.flatten(module)
        arrays = [jnp.ravel(leaf) for leaf in leaves if eqx.is_inexact_array(leaf)]
        if not arrays:
            raise InputError(
                "A field declared with `weights()` needs a network with arrays in it, "
                f"not {module!r}."
            )
        rest = tuple(_Hole(leaf.shape) if eqx.is_inexact_array(leaf) else leaf for leaf in leaves)
        return Network(jnp.concatenate(arrays).astype(float), structure, rest)

    @property
    def module(self) -> PyTree:
        leaves = []
        used = 0
        for leaf in self.leaves:
            if isinstance(leaf, _Hole):
                size = math.prod(leaf.shape)
                leaf = jnp.reshape(self.values[used : used + size], leaf.shape)
                used += size
            leaves.append(leaf)
        return jax.tree.unflatten(self.structure, leaves)

    def __call__(self, *args: PyTree, **options: PyTree) -> PyTree:
        return self.module(*args, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not isinstance(vars(self).get("values"), jax.Array | np.ndarray):
            raise AttributeError(name)
        return getattr(self.module, name)

    # JAX looks functions up by hash, and arrays have none.
    __hash__ = object.__hash__
    __eq__ = object.__eq__
