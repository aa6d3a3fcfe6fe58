"""Bad models, and those that do not suit a log, are refused with a message that names the fault."""

import jax
import numpy as np
import pytest
from numpyro.distributions import Gamma

import jaxrel as jr
from jaxrel import AgeReduction, BrownProschan, Events, PowerLaw, Process, fit
from tests.models.reference import events_of, system_of

KNOWN = PowerLaw(2.0, 3.0)
PLAIN = Events.from_times([1.0, 2.0, 4.0], end=5.0)
LATE = Events.from_times([2.0, 4.0], start=1.0, end=5.0)
GROUPED = Events.from_table({"start": [0, 1], "stop": [1, 2], "count": [3, 4]})


def with_x(*values):
    return events_of([system_of([1, 2, 4], 5, x=values)])


def linked(link):
    return Process(PowerLaw(), repair=BrownProschan(link))


def simulate(*args, **options):
    return jr.simulate(jax.random.key(0), *args, **options)


REFUSALS = [
    (lambda: PowerLaw(shape=-1.0), "`shape`.*above 0"),
    (lambda: PowerLaw(scale=0.0), "`scale`.*above 0"),
    (lambda: PowerLaw(scale=np.nan), "`scale`"),
    (lambda: PowerLaw(shape="2"), "`shape` must be a number"),
    (lambda: AgeReduction(1.5), "`rho`.*between 0 and 1"),
    (lambda: AgeReduction(memory=0), "`memory`"),
    (lambda: AgeReduction(memory=1.5), "`memory`"),
    (lambda: jr.ConstantLink(1.1), "`p`.*between 0 and 1"),
    (lambda: jr.StepLink("x", [0.5, 0.2]), "`edges`.*rising"),
    (lambda: jr.StepLink("x", [0.5], p=[0.1, 0.2, 0.3]), "`p` needs 2 values"),
    (lambda: jr.GammaFrailty(-0.1), "`variance`"),
    (lambda: KNOWN + 1.0, "Only intensities can be added"),
    (lambda: Process("power law"), "`intensity`"),
    (lambda: Process(KNOWN, repair="minimal"), "`repair`"),
    (lambda: Process(KNOWN, pm=BrownProschan()), "`pm`"),
    (lambda: Process(KNOWN, repair=AgeReduction(), pm=jr.IntensityReduction()), "cannot be mixed"),
    (lambda: Process(KNOWN, repair=BrownProschan(), pm=AgeReduction()), "BrownProschan"),
    (lambda: Process(KNOWN, covariates={"x": 1.0}).cumulative(1.0), "`x` needs a value"),
    (lambda: Process(KNOWN, covariates={"x": 1.0}).at(y=1.0), "no covariate `y`"),
    (lambda: PowerLaw(shape=2.0).cumulative(1.0), "`scale`"),
    (lambda: jr.log_likelihood(PowerLaw(shape=2.0), PLAIN), "`scale` has none"),
    (lambda: fit(PowerLaw, PLAIN), "`model`"),
    (lambda: fit(PowerLaw(), [1.0, 2.0]), "`events`"),
    (lambda: fit(PowerLaw(shape=Gamma(2.0, 1.0)), PLAIN), "no priors.*`shape`"),
    (lambda: jr.laplace(KNOWN, PLAIN), "Every parameter"),
    (lambda: fit(Process(PowerLaw(), covariates=["load"]), PLAIN), "no column `load`"),
    (
        lambda: fit(Process(PowerLaw(), covariates=["x"]), with_x(1.0, None, 2.0)),
        r"Row 2\b.*`x` is missing",
    ),
    (lambda: fit(linked(jr.LogitLink("x")), with_x(1.0, None, 2.0)), r"Row 2\b.*`x` is missing"),
    (
        lambda: fit(linked(jr.LinearLink("x")), with_x(1.0, 0.5, -2.0)),
        r"Row 3\b.*LinearLink.*negative",
    ),
    (lambda: fit(linked(jr.ConvexLink("x")), with_x(-1.0, 0.5, 2.0)), r"Row 1\b.*ConvexLink"),
    (lambda: fit(linked(jr.ConcaveLink("x")), with_x(1.0, -0.5, 2.0)), r"Row 2\b.*ConcaveLink"),
    (
        lambda: fit(linked(jr.LinearLink("x", 0.7)), with_x(1.0, 2.0, 0.5)),
        r"Row 2\b.*outside 0 to 1",
    ),
    (lambda: fit(linked(jr.LogitLink("x")), with_x("a", "b", "a")), "`x` holds text"),
    (lambda: fit(linked(jr.ConstantLink()), GROUPED), "grouped counts"),
    (lambda: fit(Process(PowerLaw(), repair=AgeReduction()), GROUPED), "grouped counts"),
    (lambda: fit(linked(jr.ConstantLink()), LATE), "unwatched"),
    (lambda: fit(Process(PowerLaw(), repair=AgeReduction()), LATE), "unwatched"),
    (
        lambda: fit(
            Process(PowerLaw(), pm={"oil": jr.Perfect()}),
            events_of([[(1, "pm", {"pm_type": "wash"})]]),
        ),
        r"Row 1\b.*`wash`",
    ),
    (lambda: simulate(KNOWN), "`end` or `n_failures`"),
    (lambda: simulate(KNOWN, end=-1.0), "`end`"),
    (lambda: simulate(KNOWN, 0, end=1.0), "`n_systems`"),
    (lambda: simulate(PowerLaw(), end=1.0), "numbers"),
    (lambda: simulate(Process(KNOWN, covariates={"x": 1.0}), end=1.0), "covariate `x`"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusal(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_array_in_a_parameter_is_not_spread_over_rows():
    events = jr.simulate(jax.random.key(0), jr.PowerLaw(2.0, 1.0), 32, end=1e-3)
    with pytest.raises(jr.InputError, match="`scale`.*per_system"):
        jr.log_likelihood(jr.PowerLaw(2.0, np.linspace(1, 2, 32)), events)
