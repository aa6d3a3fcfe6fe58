"""Small dense linear algebra that is safe under `vmap`.

On a CPU, JAX hands a batch of LAPACK calls to its thread pool and waits. As many such batches at
once as there are cores leave no thread to do the work, and the program hangs. So here a batch is
always taken one matrix at a time.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxrel.compute.driving import host_drives, scan, xp
from jaxrel.compute.strategy import strategy_for

Result = TypeVar("Result")

_THREADED_CELLS = 1024  # OpenBLAS starts its threads for a right-hand side of this size
_MOST_BLOCKS = 4


def _one_at_a_time(function: Callable[..., Result]) -> Callable[..., Result]:
    return function if strategy_for().vectorise else sequential_vmap(function)


def _solve_on_one_thread(matrix: Float[Array, "n n"], right: Float[Array, "n ..."]) -> Array:
    """Solve a few columns at a time.

    OpenBLAS shares larger work among threads, which spin for longer than it takes.
    """
    if strategy_for().vectorise:
        return jnp.linalg.solve(matrix, right)
    size = len(matrix)
    # Eliminating on the matrix with its right-hand side spares a permutation and a substitution.
    eliminated = jax.lax.linalg.lu(jnp.column_stack([matrix, right.reshape(size, -1)]))[0]
    upper = eliminated[:, :size]
    columns = eliminated[:, size:]
    count = columns.shape[1]
    width = count
    if _THREADED_CELLS <= right.size < _MOST_BLOCKS * _THREADED_CELLS:
        width = max((_THREADED_CELLS - 1) // size, 1)
    blocks = [columns[:, first : first + width] for first in range(0, count, width)]
    solved = [jax.lax.linalg.triangular_solve(upper, block, left_side=True) for block in blocks]
    return jnp.hstack(solved).reshape(right.shape)


def _solve_on_host(matrix: Array, right: Array) -> Array:
    """NumPy's solution. A singular matrix gives NaN, as it does in JAX."""
    try:
        return xp.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return xp.full(right.shape, np.nan)


def _solve_by_cramer(matrix: Float[Array, "2 2"], right: Float[Array, "2 ..."]) -> Array:
    """For two unknowns Cramer's rule is as accurate as elimination, and it spares LAPACK."""
    (a, b), (c, d) = matrix
    return jnp.stack([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (a * d - b * c)


def solve(matrix: Float[Array, "n n"], right: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
    """The x for which `matrix @ x` is `right`."""
    if len(matrix) == 1:
        return right / matrix[0, 0]
    if host_drives():
        return _solve_on_host(matrix, right)
    if len(matrix) == 2:
        return _solve_by_cramer(matrix, jnp.asarray(right))
    divide = _one_at_a_time(_solve_on_one_thread)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x,
        jnp.asarray(right),
        solve=lambda _, b: divide(matrix, b),
        transpose_solve=lambda _, b: divide(matrix.T, b),
    )


def eigen(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Eigenvalues and eigenvectors of a symmetric matrix.

    Sizes 1 and 2 avoid LAPACK, which dominates a batch.
    """
    if len(matrix) == 1:
        return matrix[0], xp.ones((1, 1))
    if len(matrix) == 2:
        return _eigen_by_rotation(matrix)
    if not host_drives():
        return _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)))(matrix)
    if not np.isfinite(matrix).all():
        return np.nan * matrix[0], np.nan * matrix
    return xp.linalg.eigh((matrix + matrix.T) / 2)


def _eigen_by_rotation(matrix: Float[Array, "2 2"]) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors from one Jacobi rotation."""
    a = matrix[0, 0]
    b = matrix[0, 1]
    d = matrix[1, 1]
    half = (d - a) / 2
    tan = xp.where(b == 0, 0.0, b / (half + xp.where(half < 0, -1, 1) * xp.hypot(half, b)))
    cos = 1 / xp.sqrt(1 + tan**2)
    sin = tan * cos
    return xp.stack([a - tan * b, d + tan * b]), xp.array([[cos, sin], [-sin, cos]])


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular root of a symmetric matrix. It holds NaN unless positive definite."""
    index = xp.arange(len(matrix))

    def next_column(rest: Array, k: Array) -> tuple[Array, Array]:
        column = xp.where(index >= k, rest[:, k], 0.0) / xp.sqrt(rest[k, k])
        return rest - xp.outer(column, column), column

    return scan(next_column, (matrix + matrix.T) / 2, index)[1].T
