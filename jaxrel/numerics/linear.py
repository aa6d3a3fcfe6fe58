"""Small dense linear algebra that is safe under `vmap`.

On a CPU, JAX hands a batch of LAPACK calls to its thread pool and waits. As many such batches at once as there are
cores leave no thread to do the work, and the program hangs. So here a batch is always taken one matrix at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxrel.compute.driving import host_drives, scan, xp
from jaxrel.compute.strategy import strategy_for

_THREADED_CELLS = 1024
_MOST_BLOCKS = 4


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    return function if strategy_for().vectorise else sequential_vmap(function)


def _solve_on_one_thread(matrix: Float[Array, "n n"], right: Float[Array, "n ..."]) -> Array:
    """A few columns at a time. OpenBLAS shares larger work among threads, which spin for longer than it takes."""
    if strategy_for().vectorise:
        return jnp.linalg.solve(matrix, right)
    factors, _, order = jax.lax.linalg.lu(matrix)
    columns = right.reshape(len(matrix), -1).astype(factors.dtype)[order]
    few = _THREADED_CELLS <= right.size < _MOST_BLOCKS * _THREADED_CELLS
    width = max((_THREADED_CELLS - 1) // len(matrix), 1) if few else columns.shape[1]

    def substituted(block: Array) -> Array:
        forward = jax.lax.linalg.triangular_solve(factors, block, left_side=True, lower=True, unit_diagonal=True)
        return jax.lax.linalg.triangular_solve(factors, forward, left_side=True, lower=False)

    blocks = [columns[:, first : first + width] for first in range(0, columns.shape[1], width)]
    return jnp.hstack(list(map(substituted, blocks))).reshape(right.shape)


def _solve_on_host(matrix: Array, right: Array) -> Array:
    """A singular matrix gives NaN, as it does in JAX."""
    try:
        return xp.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return xp.full(right.shape, np.nan)


def solve(matrix: Array, right: Array) -> Array:
    if len(matrix) == 1:
        return right / matrix[0, 0]
    if host_drives():
        return _solve_on_host(matrix, right)
    divide = _one_at_a_time(_solve_on_one_thread)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, jnp.asarray(right), lambda _, b: divide(matrix, b), lambda _, b: divide(matrix.T, b)
    )


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of a symmetric matrix. Sizes 1 and 2 avoid LAPACK, which dominates a batch."""
    if len(matrix) == 1:
        return matrix[0], xp.ones((1, 1))
    if len(matrix) > 2 and host_drives():
        finite = np.isfinite(matrix).all()
        return xp.linalg.eigh((matrix + matrix.T) / 2) if finite else (np.nan * matrix[0], np.nan * matrix)
    if len(matrix) > 2:
        return _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)))(matrix)
    a, b, d = matrix[0, 0], matrix[0, 1], matrix[1, 1]
    half = (d - a) / 2
    slope = xp.where(b == 0, 0.0, b / (half + xp.where(half < 0, -1, 1) * xp.hypot(half, b)))
    cos = 1 / xp.sqrt(1 + slope**2)
    sin = slope * cos
    return xp.stack([a - slope * b, d + slope * b]), xp.array([[cos, sin], [-sin, cos]])


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular root of a symmetric matrix, with NaN in it unless the matrix is positive definite."""
    index = xp.arange(len(matrix))

    def next_column(rest: Array, k: Array) -> tuple[Array, Array]:
        column = xp.where(index >= k, rest[:, k], 0.0) / xp.sqrt(rest[k, k])
        return rest - xp.outer(column, column), column

    return scan(next_column, (matrix + matrix.T) / 2, index)[1].T
