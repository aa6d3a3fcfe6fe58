"""Whichever strategy `batch_map` picks, it equals a loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.compute.batching import batch_map


@pytest.mark.parametrize(
    ("size", "width", "uneven"),
    [(1, 3, False), (11, 3, False), (11, 3, True), (11, 5000, False), (3, 40_000, False)],
    ids=["one", "one block", "uneven", "blocks with a remainder", "too wide to vectorise"],
)
def test_values_and_gradients(size, width, uneven):
    grid, inputs = np.linspace(0, 1, width), {"x": np.linspace(1, 2, size), "n": np.arange(size)}

    def total(rate):
        outputs = batch_map(
            lambda row: (jnp.exp(rate * row["x"] * grid).mean(), row["n"] + 1),
            inputs,
            uneven=uneven,
        )
        return outputs[0].sum(), outputs

    slope, (means, numbers) = jax.jit(jax.grad(total, has_aux=True))(0.7)
    exponents = np.outer(inputs["x"], grid)
    np.testing.assert_allclose(means, np.exp(0.7 * exponents).mean(1), rtol=1e-12)
    np.testing.assert_array_equal(numbers, inputs["n"] + 1)
    assert slope == pytest.approx((exponents * np.exp(0.7 * exponents)).mean(1).sum(), rel=1e-12)
