import jax.numpy as jnp
import numpy as np
import pytest


def test_r_hat_sees_a_chain_of_another_spread():
    from jaxrel.numerics.convergence import r_hat_and_ess

    draws = np.random.default_rng(0).normal(size=(4, 1000)) * np.array([1, 1, 1, 0.1])[:, None]
    assert r_hat_and_ess(jnp.asarray(draws))[0] == pytest.approx(1.32, abs=0.03)
