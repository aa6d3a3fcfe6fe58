"""Small dense linear algebra that is safe under `vmap`.

On a CPU, JAX hands a batch of LAPACK calls to its thread pool and waits. As many such batches at once as there are
cores leave no thread to do the work, and the program hangs. So here a batch is always taken one matrix at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    return sequential_vmap(function) if jax.default_backend() == "cpu" else function


def solve(matrix: Array, right: Array) -> Array:
    if len(matrix) == 1:
        return right / matrix[0, 0]
    divide = _one_at_a_time(jnp.linalg.solve)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, jnp.asarray(right), lambda _, b: divide(matrix, b), lambda _, b: divide(matrix.T, b)
    )


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of a symmetric matrix. Sizes 1 and 2 avoid LAPACK, which dominates a batch."""
    if len(matrix) == 1:
        return matrix[0], jnp.ones((1, 1))
    if len(matrix) > 2:
        return _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)))(matrix)
    a, b, d = matrix[0, 0], matrix[0, 1], matrix[1, 1]
    half = (d - a) / 2
    slope = jnp.where(b == 0, 0.0, b / (half + jnp.where(half < 0, -1, 1) * jnp.hypot(half, b)))
    cos = 1 / jnp.sqrt(1 + slope**2)
    sin = slope * cos
    return jnp.stack([a - slope * b, d + slope * b]), jnp.array([[cos, sin], [-sin, cos]])
