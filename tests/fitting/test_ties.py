import jax
import numpy as np
import pytest

import jaxrel as jr


def daily_log(moved):
    truth = jr.Process(jr.PowerLaw(2.0, 12.0), jr.AgeReduction(0.5))
    table = jr.simulate(jax.random.key(0), truth, 10, end=120.0).to_frame()
    times = np.ceil(table["time"].to_numpy())
    tied = np.flatnonzero((np.diff(times) == 0) & (table["event"] == "failure").to_numpy()[1:])
    times[tied[0] + 1] += moved
    return jr.Events.from_table({"system": table["system"], "time": times, "event": table["event"]})


@pytest.mark.filterwarnings("ignore:The fit depends on how close")
def test_one_second_does_not_set_the_clock():
    model = jr.Process(jr.PowerLaw(), jr.AgeReduction())
    exact = float(jr.fit(model, daily_log(0.0)).model.shape)
    moved = float(jr.fit(model, daily_log(1 / 86400)).model.shape)
    assert moved == pytest.approx(exact, rel=1e-3)


def test_a_fit_that_depends_on_the_clock_says_so(public):
    with pytest.warns(jr.JaxrelWarning, match="resolution"):
        jr.fit(jr.Process(jr.PowerLaw(), jr.AgeReduction()), public("cylinders"))
