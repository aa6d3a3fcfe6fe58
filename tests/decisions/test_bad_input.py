"""Bad input, and pairings for which the mathematics does not hold, are refused by name."""

import jax
import numpy as np
import pytest
from numpyro.distributions import Normal, Uniform

import jaxrel as jr
from jaxrel import PowerLaw, Process, optimize

POLICY, MODEL = jr.PeriodicReplacement(1.0, 4.0), PowerLaw(2.0, 1.0)
PM, WARRANTY = jr.PeriodicPM(2.0, 1.0, 10.0, 1.2), (0.5, 0.3, 3.0, 0.2, 0.2)
SEQUENTIAL = jr.SequentialPM(2.0, 1.0, 10.0, 1.2, 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jr.PeriodicReplacement(-1.0, 4.0), "`cost_repair`"),
        (lambda: jr.PeriodicReplacement(1.0, np.nan), "`cost_replace`"),
        (lambda: jr.PeriodicReplacement(1.0, np.inf), "`cost_replace`"),
        (lambda: jr.PeriodicReplacement("1", 4.0), "`cost_repair`"),
        (lambda: jr.PeriodicReplacement(None, 4.0), "`cost_repair`"),
        (lambda: jr.PeriodicReplacement([1.0, -1.0], 4.0), "`cost_repair`"),
        (lambda: jr.PeriodicReplacement(Uniform(1.0, 2.0), 4.0), "`cost_repair`"),
        (lambda: jr.AgeReplacement(5.0, 1.0, -0.1), "`discount_rate`"),
        (lambda: jr.PeriodicPM(2.0, 1.0, 10.0, 0.9), "`quality`"),
        (lambda: jr.PeriodicPM(2.0, 1.0, 10.0, Uniform(0.5, 2.0)), "`quality`"),
        (lambda: jr.PeriodicPM(2.0, 1.0, 10.0, Normal(1.5, 0.1)), "`quality`"),
        (lambda: jr.SequentialPM(2.0, 1.0, 10.0, 1.2, 0), "`periods`"),
        (lambda: jr.SequentialPM(2.0, 1.0, 10.0, 1.2, 3, age_reduction=1.5), "`age_reduction`"),
        (lambda: jr.PeriodicService(2.0, 1.0, 10.0), "`periods`"),
        (lambda: jr.PostWarranty(-0.5, *WARRANTY[1:]), "`length`"),
        (lambda: jr.PostWarranty(*WARRANTY, kind="prorata"), "`kind`.*pro_rata"),
        (lambda: jr.PostWarranty(*WARRANTY, kind="combined"), "`free_length`"),
        (lambda: jr.PostWarranty(*WARRANTY, kind="combined", free_length=0.6), "`free_length`"),
        (
            lambda: jr.PostWarranty([0.1, 0.5], *WARRANTY[1:], kind="combined", free_length=0.3),
            "`free_length`",
        ),
        (lambda: jr.RepairDepth(12.0, 10.0, 1.0, 1.0, 2.0), "`horizon`"),
        (lambda: jr.RepairDepth(1.0, 10.0, 1.0, 1.0, 0.0), "`exponent`"),
        (lambda: jr.RepairDepth(1.0, 10.0, 1.0), "`cost_replace`"),
        (lambda: jr.RepairEffort(1.0, 1.0, 1.0, "x", low=1.0, high=0.5), "`high`"),
        (lambda: jr.Downtime(repair=-1.0), "`repair`"),
        (lambda: optimize(MODEL, POLICY), "`policy`"),
        (lambda: optimize(POLICY, "posterior.json"), "`belief`"),
        (lambda: optimize(POLICY, PowerLaw(shape=2.0)), "scale"),
        (lambda: optimize(POLICY, Process(MODEL, covariates={"load": 0.5})), "`load`"),
        (lambda: optimize(POLICY, MODEL, bounds={"age": (1, 2)}), "`interval`"),
        (lambda: optimize(POLICY, MODEL, bounds={"interval": 2}), "`bounds`"),
        (lambda: optimize(POLICY, MODEL, bounds=(1, 2)), "`bounds`"),
        (lambda: optimize(POLICY, MODEL, min_reliability=95), "`min_reliability`"),
        (lambda: optimize(POLICY, MODEL, max_intensity=0), "`max_intensity`"),
        (lambda: optimize(POLICY, MODEL, min_availability=0.9), "downtime"),
        (lambda: optimize(POLICY, MODEL, objective="profit"), "`objective`"),
        (lambda: optimize(jr.PeriodicReplacement([1.0, 2.0], [1.0, 2.0, 3.0]), MODEL), "broadcast"),
        (lambda: POLICY.cost(MODEL, age=1.0), "`interval`"),
        (lambda: POLICY.cost(MODEL, interval=-1.0), "`interval`"),
        (lambda: PM.cost(MODEL, interval=1.0, periods=0), "`periods`"),
        (lambda: SEQUENTIAL.cost(MODEL, intervals=[1.0, 1.0]), "`intervals`"),
        (lambda: jr.value_of_information(POLICY, MODEL, level=90), "`level`"),
        (lambda: jr.sensitivity(jr.PeriodicReplacement([1.0, 2.0], 4.0), MODEL), "scenario"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    "policy", [PM, SEQUENTIAL, jr.PostWarranty(*WARRANTY), jr.RepairDepth(1.0, 2.0, 1.0, 1.0)]
)
@pytest.mark.parametrize("repair", [jr.AgeReduction(0.5), jr.BrownProschan(0.5)])
def test_a_minimal_repair_policy_refuses_imperfect_repair(policy, repair):
    with pytest.raises(ValueError, match=f"{type(policy).__name__}.*{type(repair).__name__}"):
        optimize(policy, Process(MODEL, repair=repair))


@pytest.mark.parametrize(
    ("policy", "model", "words"),
    [
        (PM, Process(MODEL, pm=jr.AgeReduction(0.5)), "PeriodicPM.*AgeReduction"),
        (
            jr.PeriodicService(2.0, 1.0),
            Process(MODEL, pm=jr.AgeReduction(0.5, 1)),
            "PeriodicService.*AgeReduction",
        ),
        (jr.PeriodicService(2.0, 1.0), Process(MODEL, pm={"oil": jr.Perfect()}), "`pm_type`.*oil"),
        (jr.RepairEffort(1.0, 1.0, 1.0, "effort"), MODEL, "RepairEffort.*BrownProschan"),
    ],
)
def test_a_policy_refuses_effects_it_cannot_price(policy, model, words):
    with pytest.raises(ValueError, match=words):
        optimize(policy, model)


def test_traced_bad_input_gets_a_status():
    def status(quality, shape):
        return optimize(jr.PeriodicPM(2.0, 1.0, 10.0, quality), PowerLaw(shape, 1.0)).status

    found = jax.jit(jax.vmap(status))(np.array([1.2, 0.9, 1.2]), np.array([2.0, 2.0, -2.0]))
    assert found.tolist() == [jr.Status.CONVERGED, jr.Status.INVALID, jr.Status.INVALID]
