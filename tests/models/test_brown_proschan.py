"""The Brown-Proschan filter and smoother against a sum over every history of repairs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxrel as jr
from jaxrel import BrownProschan, Events, PowerLaw, Process, log_likelihood, repair_probabilities
from jaxrel.models.dynamics import hidden_filter as hidden
from tests.models.reference import (
    draw_repairs,
    enumerate_repairs,
    events_of,
    filter_repairs,
    system_of,
    weibull,
)

TIMES = np.cumsum([0.9, 0.35, 1.1, 0.2, 0.15, 0.8, 1.05, 0.3])
X = [1, 0.2, 0.9, 0.1, 0.7, 0.8, 0.3, 0.5]
FLEET = [
    system_of(TIMES, TIMES[-1] + 0.4, x=X, w=np.cos(TIMES)),
    [(0.7, "end")],
    [
        (0.5, "failure", {"x": 0.6, "w": 0.3}),
        (0.9, "pm"),
        (1.4, "failure", {"x": 0.0, "w": -1.0}),
        (1.7, "failure", {"x": 0.4, "w": 2.0}),
        (2.0, "replace"),
        (2.8, "failure", {"x": 0.9, "w": 0.5}),
        (2.8, "end"),
    ],
]


class Saturating(jr.Link):
    speed: float | None = None

    def probability(self, x):
        return -jnp.expm1(-self.speed * x)


def hidden_repair(link, **options):
    return Process(PowerLaw(3.0, 1.0), repair=BrownProschan(link), **options)


def assert_enumerated(model, log, chance, curves=None, **options):
    value, smoothed = enumerate_repairs(*(curves or weibull(3.0, 1.0)), log, chance, **options)
    assert log_likelihood(model, events_of(log)) == pytest.approx(value, abs=1e-9)
    np.testing.assert_allclose(
        repair_probabilities(model, events_of(log)), smoothed, rtol=0, atol=1e-9
    )


@pytest.mark.parametrize(
    ("link", "extra", "value"),
    [
        (jr.LinearLink("x", 0.7), 0, -1.961328897),
        (jr.LinearLink("x", 0.7), 0.4, -2.918702784),
        (0.5, 0, -1.568894050),
    ],
)
def test_worked_example(link, extra, value):
    # The figures come from a separate enumeration, so they also check the one that other tests use.
    log = [system_of(TIMES, TIMES[-1] + extra, x=X)]
    assert log_likelihood(hidden_repair(link), events_of(log)) == pytest.approx(value, abs=1e-9)
    by_sum = enumerate_repairs(
        *weibull(3.0, 1.0), log, lambda c, _: link if link == 0.5 else 0.7 * c["x"]
    )[0]
    assert by_sum == pytest.approx(value, abs=1e-9)


LINKS = {
    "constant": (jr.ConstantLink(0.4), lambda c, _: 0.4),
    "never perfect": (jr.ConstantLink(0.0), lambda c, _: 0.0),
    "always perfect": (jr.ConstantLink(1.0), lambda c, _: 1.0),
    "step": (
        jr.StepLink("x", [0.3, 0.7], [0.1, 0.5, 0.9]),
        lambda c, _: 0.1 + 0.4 * ((c["x"] > 0.3) + 1 * (c["x"] > 0.7)),
    ),
    "step, certain": (jr.StepLink("x", [0.3, 0.7], [0, 0, 1]), lambda c, _: 1.0 * (c["x"] > 0.7)),
    "linear": (jr.LinearLink("x", 0.7), lambda c, _: 0.7 * c["x"]),
    "linear, at its limit": (jr.LinearLink("x", 1.0), lambda c, _: c["x"]),
    "logit": (jr.LogitLink("w", -1.5), lambda c, _: special.expit(-1.5 * c["w"])),
    "logit of two": (
        jr.LogitLink(["x", "w"], [2.0, -0.5], intercept=-1.0),
        lambda c, _: special.expit(-1 + 2 * c["x"] - 0.5 * c["w"]),
    ),
    "convex": (jr.ConvexLink("x", 2.0), lambda c, _: 1 / (1 + 2 * c["x"])),
    "concave": (jr.ConcaveLink("x", 2.0), lambda c, _: 1 - 1 / (1 + np.sqrt(2 * c["x"]))),
    "own": (Saturating("x", 1.3), lambda c, _: 1 - np.exp(-1.3 * c["x"])),
    "age": (
        jr.LogitLink(["age", "x"], [1.2, 0.4], intercept=-1.0),
        lambda c, t: special.expit(1.2 * t + 0.4 * c["x"] - 1),
    ),
}


@pytest.mark.parametrize("name", LINKS)
def test_every_link_on_a_fleet_with_pm_and_replacement(name):
    link, chance = LINKS[name]
    assert_enumerated(hidden_repair(link), FLEET, chance)


def test_minimal_pm_leaves_the_age_alone():
    assert_enumerated(hidden_repair(0.4, pm=jr.Minimal()), FLEET, lambda c, _: 0.4, pm_renews=False)


@pytest.mark.parametrize(
    "repairs",
    [["perfect", None, None, "minimal", None, "perfect", None, None], ["perfect", "minimal"] * 4],
    ids=["partly", "fully"],
)
def test_recorded_repair_types(repairs):
    log = [system_of(TIMES, 5.2, x=X, repair=repairs)]
    assert_enumerated(hidden_repair(jr.LinearLink("x", 0.7)), log, lambda c, _: 0.7 * c["x"])


def test_a_recorded_repair_that_the_link_forbids_has_no_likelihood():
    log = [system_of(TIMES, 5.2, x=X, repair=["minimal"] + [None] * 7)]
    assert log_likelihood(hidden_repair(jr.LinearLink("x", 1.0)), events_of(log)) == -np.inf


def test_another_intensity_with_a_proportional_covariate():
    log = [
        [(t, event, {"load": load}) for t, event, *_ in s]
        for s, load in zip(FLEET, [0.5, 2.0, -1.0], strict=True)
    ]
    model = Process(jr.LogLinear(-0.5, 1.5), repair=BrownProschan(0.3), covariates={"load": 0.4})
    curves = (lambda t: np.exp(1.5 * t - 0.5)), (lambda t: np.exp(-0.5) * np.expm1(1.5 * t) / 1.5)
    assert_enumerated(
        model, log, lambda c, _: 0.3, curves, multiplier=lambda c: np.exp(0.4 * c["load"])
    )


def test_a_long_history_is_filtered_in_blocks_with_no_loss():
    x = np.random.default_rng(1).uniform(0.1, 1, 800)
    times = draw_repairs(0, 3.0, 0.7 * x)
    assert len(times) ** 2 > hidden._CELLS_AT_ONCE
    model, events = (
        hidden_repair(jr.LinearLink("x", 0.7)),
        events_of([system_of(times, times[-1] + 0.2, x=x)]),
    )

    def plain(p):
        return filter_repairs(*weibull(3.0, 1.0), times, times[-1] + 0.2, p)

    value, smoothed = plain(0.7 * x), np.asarray(repair_probabilities(model, events))
    assert log_likelihood(model, events) == pytest.approx(value, abs=1e-9)
    for row in (
        0,
        126,
        127,
        128,
        511,
        799,
    ):  # Bayes' rule, on both sides of a block's edge among others
        given_perfect = plain(np.where(np.arange(800) == row, 1.0, 0.7 * x))
        assert smoothed[row] == pytest.approx(
            0.7 * x[row] * np.exp(given_perfect - value), abs=1e-9
        )


def test_next_failure_survival_is_a_ratio_of_likelihoods():
    def plain(end):
        return filter_repairs(*weibull(3.0, 1.0), TIMES, end, 0.7 * np.array(X))

    coming = jr.next_failure(
        hidden_repair(jr.LinearLink("x", 0.7)), events_of([system_of(TIMES, 5.0, x=X)])
    )
    gaps = np.array([0.0, 0.1, 0.5, 1.5])
    np.testing.assert_allclose(
        coming.survival(gaps), [np.exp(plain(5 + gap) - plain(5.0)) for gap in gaps], atol=1e-9
    )


def test_simulated_repairs_follow_the_link_and_renew_the_unit():
    model, x = hidden_repair(jr.LinearLink("x", 0.7)), np.linspace(1, 0.1, 10)
    events = jr.simulate(
        jax.random.key(0), model, 500, n_failures=10, covariates={"x": x}, record_repairs=True
    )
    table = events.to_frame().filter(event="failure")
    perfect = (table["repair"] == "perfect").to_numpy().reshape(500, 10)
    assert (
        stats.chi2.sf(
            np.sum((perfect.mean(0) - 0.7 * x) ** 2 * 500 / (0.7 * x * (1 - 0.7 * x))), 10
        )
        > 1e-3
    )
    age, spent = np.zeros(500), []
    for gap, renewed in zip(
        np.diff(table["time"].to_numpy().reshape(500, 10), prepend=0).T, perfect.T, strict=True
    ):
        spent.append((age + gap) ** 3 - age**3)
        age = np.where(renewed, 0.0, age + gap)
    assert stats.kstest(np.ravel(spent), "expon").pvalue > 1e-3


def test_repair_probabilities_need_hidden_repairs():
    with pytest.raises(jr.InputError, match="needs BrownProschan"):
        repair_probabilities(PowerLaw(3.0, 1.0), Events.from_times(TIMES))
