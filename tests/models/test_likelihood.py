"""Minimal repair under every kind of row that a log can hold, against formulas written out."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr
from jaxrel import Events, PowerLaw, Process, log_likelihood
from tests.models.reference import events_of, poisson, system_of, weibull

MODEL, CURVES = PowerLaw(1.7, 4.0), weibull(1.7, 4.0)


def window(times, end, start=0.0):
    return poisson(*CURVES, times, end, start)


LOGS = {
    "ends at a failure": ([[(2, "failure"), (5, "failure")]], window([2, 5], 5)),
    "late entry": ([[(3, "start"), (5, "failure"), (9, "end")]], window([5], 9, 3)),
    "gap": (
        [[(2, "failure"), (3, "end"), (6, "start"), (7, "failure"), (9, "end")]],
        window([2], 3) + window([7], 9, 6),
    ),
    "tie": ([[(2, "failure"), (2, "failure"), (9, "end")]], window([2, 2], 9)),
    "pm": (
        [[(2, "failure"), (4, "pm"), (7, "failure"), (9, "end")]],
        window([2], 4) + window([3], 5),
    ),
    "pm at a failure": ([[(4, "pm"), (4, "failure"), (9, "end")]], window([4], 4) + window([], 5)),
    "replacement": ([[(4, "replace"), (7, "failure"), (9, "end")]], window([], 4) + window([3], 5)),
    "pm within a gap": (
        [[(3, "end"), (4, "pm"), (6, "start"), (7, "failure"), (9, "end")]],
        window([], 3) + window([3], 5, 2),
    ),
    "fleet": (
        [system_of([1, 6], 8), [(12, "end")], [(2, "start"), (5, "failure"), (6, "end")]],
        window([1, 6], 8) + window([], 12) + window([5], 6, 2),
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_rows(name):
    log, wanted = LOGS[name]
    assert log_likelihood(MODEL, events_of(log)) == pytest.approx(wanted, abs=1e-11)


def test_minimal_pm_changes_nothing_but_a_replacement_still_renews():
    events = events_of(
        [[(2, "failure"), (4, "pm"), (7, "failure"), (9, "replace"), (10, "failure")]]
    )
    assert log_likelihood(Process(MODEL, pm=jr.Minimal()), events) == pytest.approx(
        window([2, 7], 9) + window([1], 1)
    )


def test_grouped_counts_with_a_gap():
    start, stop, count = np.array([0.0, 2, 6, 1]), np.array([2.0, 5, 9, 4]), np.array([1, 0, 4, 2])
    events = Events.from_table(
        {"system": ["a", "a", "a", "b"], "start": start, "stop": stop, "count": count}
    )
    wanted = stats.poisson.logpmf(count, CURVES[1](stop) - CURVES[1](start)).sum()
    assert log_likelihood(MODEL, events) == pytest.approx(wanted, abs=1e-11)


def test_numeric_and_text_covariates_multiply_the_intensity():
    units = [
        ([1, 6], 8, 0.5, "east", 0.0),
        ([3], 9, -1.0, "north", 0.3),
        ([2, 4, 5], 6, 2.0, "west", -0.6),
    ]
    log = [
        system_of(times, end, load=[load] * 3, site=[site] * 3)
        for times, end, load, site, _ in units
    ]
    model = Process(MODEL, covariates={"load": 0.4, "site": {"north": 0.3, "west": -0.6}})
    wanted = sum(
        window(times, 0)
        + len(times) * (0.4 * load + shift)
        - np.exp(0.4 * load + shift) * CURVES[1](end)
        for times, end, load, _, shift in units
    )
    assert log_likelihood(model, events_of(log)) == pytest.approx(wanted, abs=1e-11)
    assert model.at(load=2.0, site="west").cumulative(4.0) == pytest.approx(np.exp(0.8 - 0.6))
    assert model.at(load=0.0, site="east").cumulative(4.0) == pytest.approx(1.0)


FRAIL = [([1, 2, 4, 6, 7], 8), ([], 12), ([5], 6)]


@pytest.mark.parametrize("variance", [0.01, 0.049, 0.051, 0.8, 3.0])
def test_frailty_against_quadrature(variance):
    def moment(times, end, power):
        # Over u = log(frailty), where the integrand has no singularity.
        def integrand(u):
            density = stats.loggamma.logpdf(u - np.log(variance), 1 / variance)
            return np.exp(density + (len(times) + power) * u - np.exp(u) * CURVES[1](end))

        grid = np.linspace(-90, 6, 20_001)
        return integrate.trapezoid(integrand(grid), grid)

    model, events = (
        Process(MODEL, frailty=jr.GammaFrailty(variance)),
        events_of([system_of(*unit) for unit in FRAIL]),
    )
    wanted = sum(window(times, 0) + np.log(moment(times, end, 0)) for times, end in FRAIL)
    assert log_likelihood(model, events) == pytest.approx(wanted, abs=1e-9)
    means = [moment(*unit, 1) / moment(*unit, 0) for unit in FRAIL]
    np.testing.assert_allclose(jr.frailties(model, events).frailty, means, rtol=1e-9)


def test_a_frailty_of_no_variance_is_the_plain_process():
    model, events = (
        Process(MODEL, frailty=jr.GammaFrailty(0.0)),
        events_of([system_of(*unit) for unit in FRAIL]),
    )
    assert log_likelihood(model, events) == pytest.approx(
        sum(window(*unit) for unit in FRAIL), abs=1e-11
    )
