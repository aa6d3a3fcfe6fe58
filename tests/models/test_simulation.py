import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr


def test_a_simulation_that_runs_out_of_rows_is_flagged():
    counts = jax.vmap(
        lambda rate: jr.simulate(jax.random.key(0), jr.Constant(rate), end=1.0).n_failures
    )(jnp.array([40.0, 400.0]))
    assert 20 < counts[0] < 60 and np.isnan(counts[1])
