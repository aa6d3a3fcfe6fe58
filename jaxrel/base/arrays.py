"""Host-side helpers for values that may be traced. They never import JAX themselves."""

import contextlib
import contextvars
import math
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union

import numpy as np

from jaxrel.base.context import holding
from jaxrel.base.errors import InputError, option

if TYPE_CHECKING:
    from jax import Array

# A number, or an array of them that broadcasts: from NumPy or JAX, traced or not.
Real: TypeAlias = Union[float, np.ndarray, "Array"]
# One number, which may be traced.
Scalar: TypeAlias = Union[float, "Array"]
Column = TypeVar("Column", np.ndarray, "Array")


def is_concrete(*trees: object) -> bool:
    """Whether no value is being traced by JAX."""
    jax = sys.modules.get("jax")
    if jax is None:
        return True
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: object) -> ModuleType:
    """NumPy for concrete values, which spares a compilation an operation; else `jax.numpy`."""
    return np if is_concrete(trees) else sys.modules["jax"].numpy


def shifted(values: Column, fill: float) -> Column:
    """Each row's predecessor, with `fill` before the first."""
    xp = namespace(values)
    values = xp.asarray(values)
    return xp.concatenate([xp.full_like(values[:1], fill), values[:-1]])


_least_rows = contextvars.ContextVar("least_rows", default=0)


def bucket(size: int, least: int = 32) -> int:
    """The padded length for `size` entries. Few distinct lengths mean few compilations."""
    if size <= 32:
        return least if size <= least else 32
    # The lengths are 2 to each doubling, and 8 where padding would waste more.
    bits_kept = 2 if size <= 4096 else 4
    step = 2 ** (int(size - 1).bit_length() - bits_kept)
    return step * math.ceil(size / step)


def padded_rows(size: int) -> int:
    """The padded length for so many rows or systems of a log."""
    return max(bucket(size), _least_rows.get())


def one_size(rows: int) -> contextlib.AbstractContextManager[None]:
    """Pad every shorter log to `rows` rows, so that one compiled program serves them all."""
    return holding(_least_rows, max(rows, _least_rows.get()))


def as_float(value: Any) -> Any:
    """Turn integers and lists into floats and arrays, and leave anything else alone."""
    if isinstance(value, int | np.integer):
        return float(value)
    if isinstance(value, list | tuple | range):
        return namespace(value).asarray(value, dtype=float)
    if isinstance(getattr(value, "dtype", None), np.dtype) and value.dtype.kind in "iu":
        return value.astype(float)
    return value


def require(
    name: str,
    value: Any,
    low: Real = 0.0,
    high: Real = math.inf,
    *,
    strict: bool = False,
    finite: bool = True,
) -> None:
    """Refuse a concrete value outside [low, high], or (low, high) if `strict`.

    A NaN in a batch passes, and gets a status later.
    """
    if not is_concrete(value):
        return
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{option(name)} must be a number, not {value!r}.")
    bad = (array < low) | (array > high) | (np.isinf(array) & finite)
    if strict:
        bad |= (array == low) | ((array == high) & np.isfinite(array))
    if array.ndim == 0:
        bad |= np.isnan(array)
    if bad.any():
        wanted = _describe_range(low, high, strict=strict, finite=finite)
        raise InputError(f"{option(name)} must be {wanted}, not {array[bad].flat[0]:g}.")


def _describe_range(low: Real, high: Real, *, strict: bool, finite: bool) -> str:
    if math.isfinite(high):
        between = "strictly between" if strict else "between"
        return f"{between} {low:g} and {high:g}"
    number = "a finite number" if finite else "a number"
    if not math.isfinite(low):
        return number
    return f"{number} above {low:g}" if strict else f"{number} of at least {low:g}"


def require_count(name: str, value: object, low: int = 1) -> None:
    if not isinstance(value, int | np.integer) or value < low:
        raise InputError(f"{option(name)} must be a whole number of at least {low}, not {value!r}.")


def tails(level: float) -> tuple[float, float]:
    """The two probabilities that bound a central interval."""
    require("level", level, 0, 1, strict=True)
    return (1 - level) / 2, (1 + level) / 2
