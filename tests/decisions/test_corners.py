import jax
import jax.numpy as jnp
import pytest

import jaxrel as jr


class EqualPeriods(jr.Policy):
    def cycle(self, model, interval):
        periods = jnp.ceil(1000 / interval)
        last = 1000 - (periods - 1) * interval
        return (periods - 1) * (5.0 + model.cumulative(interval)) + model.cumulative(last), 1000.0


@pytest.mark.filterwarnings("ignore:The cost is not smooth")
def test_a_cost_that_jumps():
    best = jr.optimize(EqualPeriods(), jr.PowerLaw(2.0, 100.0))
    assert best.cost == pytest.approx(0.04) and best.status == jr.Status.NOT_SMOOTH


class Stepped(jr.Intensity):
    edge: float | None = None

    def cumulative(self, t):
        return 0.1 * t + 5 * jnp.maximum(t - self.edge, 0.0)


def test_an_optimum_on_a_kink_is_found_and_moves_with_it():
    interval, slope = jax.value_and_grad(
        lambda edge: jr.optimize(jr.PeriodicReplacement(1.0, 4.0), Stepped(edge)).decision[
            "interval"
        ]
    )(3.0)
    assert (interval, slope) == pytest.approx((3.0, 1.0), rel=1e-5)
