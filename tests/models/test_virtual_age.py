"""Age and intensity reduction against a loop over rows, and Doyen and Gaudoin's closed forms."""

import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel import AgeReduction, Events, IntensityReduction, PowerLaw, Process, log_likelihood
from tests.models.reference import events_of, poisson, reduction, system_of, weibull

BASE, CURVES = PowerLaw(2.4, 3.0), weibull(2.4, 3.0)
TIMES = [2.1, 3.4, 5.0, 5.6, 7.7, 8.1, 9.9]
OIL, OVERHAUL = {"pm_type": "oil"}, {"pm_type": "overhaul"}
FLEET = [
    system_of(TIMES, 11),
    [(4, "end")],
    [
        (1, "pm", OIL),
        (2, "failure"),
        (3, "pm", OVERHAUL),
        (3.5, "failure"),
        (4, "failure"),
        (5, "pm", OIL),
    ]
    + [
        (6.5, "failure"),
        (7, "replace"),
        (9, "failure"),
        (10, "pm", OVERHAUL),
        (11, "failure"),
        (11.5, "end"),
    ],
]
KINDS = pytest.mark.parametrize("kind", [AgeReduction, IntensityReduction])
MEMORIES = pytest.mark.parametrize("memory", [1, 3, math.inf])


@KINDS
@MEMORIES
def test_repairs_against_the_closed_form(kind, memory):
    # ARA subtracts rho * sum((1 - rho)**j * T[n - j]) from the age, and ARI the same sum of the
    # intensities at T.
    rate, cumulative = CURVES
    wanted, edges = 0.0, [0.0, *TIMES, 11.0]
    for n, (start, stop) in enumerate(zip(edges, edges[1:], strict=False)):
        weights = {edges[n - j]: 0.6 * 0.4**j for j in range(min(memory, n))}
        shift = sum(weight * t for t, weight in weights.items()) if kind is AgeReduction else 0.0
        relief = (
            0.0 if kind is AgeReduction else sum(weight * rate(t) for t, weight in weights.items())
        )
        wanted -= cumulative(stop - shift) - cumulative(start - shift) - relief * (stop - start)
        wanted += math.log(rate(stop - shift) - relief) if n < len(TIMES) else 0.0
    model = Process(BASE, repair=kind(0.6, memory))
    assert log_likelihood(model, Events.from_times(TIMES, end=11)) == pytest.approx(
        wanted, abs=1e-10
    )


@KINDS
@pytest.mark.parametrize("memories", [(1, 1, 1), (3, 2, math.inf), (math.inf, 1, 2)], ids=str)
def test_separate_effects_for_repairs_and_each_type_of_pm(kind, memories):
    effects = dict(
        zip(
            ["failure", "oil", "overhaul"],
            zip([0.3, 0.15, 0.8], memories, strict=True),
            strict=True,
        )
    )
    pm = {name: kind(*effects[name]) for name in ("oil", "overhaul")}
    wanted = reduction(
        *CURVES,
        FLEET,
        lambda event, c: effects[c.get("pm_type", event)],
        kind is IntensityReduction,
    )
    model = Process(BASE, repair=kind(*effects["failure"]), pm=pm)
    assert log_likelihood(model, events_of(FLEET)) == pytest.approx(wanted, abs=1e-10)


@KINDS
def test_minimal_repair_with_partial_pm_and_a_covariate(kind):
    log = [
        [(t, event, {"z": z}) for t, event, *_ in s]
        for s, z in zip(FLEET, [0.5, 2.0, -1.0], strict=True)
    ]
    wanted = reduction(
        *CURVES,
        log,
        lambda event, _: (0.7, 1) if event == "pm" else None,
        kind is IntensityReduction,
        lambda c: math.exp(0.4 * c["z"]),
    )
    model = Process(BASE, pm=kind(0.7, 1), covariates={"z": 0.4})
    assert log_likelihood(model, events_of(log)) == pytest.approx(wanted, abs=1e-10)


@KINDS
@MEMORIES
def test_no_reduction_is_minimal_repair_even_with_ties(kind, memory):
    times = [*TIMES, TIMES[-1]]
    value = log_likelihood(
        Process(BASE, repair=kind(0.0, memory)), Events.from_times(times, end=11)
    )
    assert value == pytest.approx(poisson(*CURVES, times, 11), abs=1e-10)


@pytest.mark.parametrize(
    "repair", [jr.Perfect(), AgeReduction(1.0, 1), AgeReduction(1.0), jr.BrownProschan(1.0)]
)
def test_full_reduction_is_a_renewal_process(repair):
    life = stats.weibull_min(2.4, scale=3.0)
    wanted = life.logpdf(np.diff(TIMES, prepend=0)).sum() + life.logsf(11 - TIMES[-1])
    assert log_likelihood(
        Process(BASE, repair=repair), Events.from_times(TIMES, end=11)
    ) == pytest.approx(wanted)


def test_reducing_a_falling_intensity_below_zero_has_no_likelihood():
    model = Process(PowerLaw(0.3, 3.0), repair=IntensityReduction(0.95, 1))
    assert log_likelihood(model, Events.from_times(TIMES, end=11)) == -np.inf


@pytest.mark.parametrize(("kind", "memory"), [(AgeReduction, 2), (IntensityReduction, math.inf)])
def test_simulation_follows_the_likelihood(kind, memory):
    # Under the true model the score has mean zero. The likelihood here is the plain loop's.
    model = Process(BASE, repair=kind(0.4, memory), pm=kind(0.7, 1))
    table = jr.simulate(
        jax.random.key(0), model, 300, end=10.0, pm_interval=4.0, max_events=31
    ).to_frame()
    log = [part.select("time", "event").rows() for part in table.partition_by("system")]
    assert all([t for t, event in system if event == "pm"] == [4.0, 8.0] for system in log)

    def plain(system, x):
        effects = {"failure": (x[2], memory), "pm": (x[3], 1)}
        return reduction(
            *weibull(*x[:2]), [system], lambda event, _: effects[event], kind is IntensityReduction
        )

    truth = np.array([2.4, 3.0, 0.4, 0.7])
    scores = np.array(
        [[plain(s, truth + h) - plain(s, truth - h) for h in 1e-6 * np.eye(4)] for s in log]
    )
    assert (
        stats.chi2.sf(scores.sum(0) @ np.linalg.solve(scores.T @ scores, scores.sum(0)), 4) > 1e-3
    )
