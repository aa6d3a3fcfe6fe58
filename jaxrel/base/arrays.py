"""Host-side helpers for values that may or may not be traced."""

import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.base.errors import InputError

# A Python number, a NumPy array or a JAX array, traced or not.
Real: TypeAlias = Any


def is_concrete(*trees: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """NumPy for concrete values, which spares a compilation for every operation; otherwise `jax.numpy`."""
    return np if is_concrete(trees) else jnp


def bucket(size: int, least: int = 32) -> int:
    """The padded length for `size` rows. Few distinct lengths mean few compilations."""
    if size <= 32:
        return least if size <= least else 32
    step = 2 ** (int(size - 1).bit_length() - (2 if size <= 4096 else 4))
    return step * math.ceil(size / step)


def as_float(value: Any) -> Any:
    """Turn integers and lists into floats and arrays, and leave anything else alone."""
    if isinstance(value, int | np.integer):
        return float(value)
    if isinstance(value, list | tuple | range):
        return namespace(value).asarray(value, dtype=float)
    if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "iu":
        return value.astype(float)
    return value


def require(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, strict: bool = False, finite: bool = True
) -> None:
    """Refuse a concrete value outside [low, high], or (low, high) if `strict`. A NaN in a batch gets a status later."""
    if not is_concrete(value):
        return
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise InputError(f"`{name}` must be a number, not {value!r}.")
    bad = (array < low) | (array > high) | (np.isinf(array) & finite)
    if strict:
        bad |= (array == low) | ((array == high) & np.isfinite(array))
    if array.ndim == 0:
        bad |= np.isnan(array)
    if bad.any():
        if math.isfinite(high):
            wanted = f"{'strictly ' * strict}between {low:g} and {high:g}"
        else:
            floor = f" {'above' if strict else 'of at least'} {low:g}" if math.isfinite(low) else ""
            wanted = f"a {'finite ' * finite}number{floor}"
        raise InputError(f"`{name}` must be {wanted}, not {array[bad].flat[0]:g}.")


def require_count(name: str, value: Any, low: int = 1) -> None:
    if not isinstance(value, int | np.integer) or value < low:
        raise InputError(f"`{name}` must be a whole number of at least {low}, not {value!r}.")


def tails(level: float) -> tuple[float, float]:
    """The two probabilities that bound a central interval."""
    require("level", level, 0, 1, strict=True)
    return (1 - level) / 2, (1 + level) / 2
