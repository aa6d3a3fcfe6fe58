"""Fitting hidden repair types to simulated data, against direct maximisation of a NumPy filter."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import jaxrel as jr
from jaxrel import BrownProschan, PowerLaw, Process, Status, fit
from tests.models.reference import (
    approx,
    covariance_at,
    draw_repairs,
    events_of,
    filter_repairs,
    maximise,
    system_of,
    weibull,
)

X = np.linspace(1, 1 / 30, 30)
UNIT = (1e-12, 1 - 1e-12)
# The link to fit, its formula, the true parameters and their bounds.
LINKS = {
    "constant": (jr.ConstantLink(), lambda p: p + 0 * X, [0.5], [UNIT]),
    "step": (
        jr.StepLink("x", [0.5]),
        lambda low, high: np.where(X > 0.5, high, low),
        [0.3, 0.7],
        [UNIT] * 2,
    ),
    "linear": (jr.LinearLink("x"), lambda gamma: gamma * X, [0.7], [UNIT]),
    "logit": (
        jr.LogitLink(["x"]),
        lambda gamma, level: special.expit(level + gamma * X),
        [2.0, -1.0],
        [(-50, 50)] * 2,
    ),
    "convex": (jr.ConvexLink("x"), lambda gamma: 1 / (1 + gamma * X), [2.0], [(1e-9, 1e9)]),
    "concave": (
        jr.ConcaveLink("x"),
        lambda gamma: 1 - 1 / (1 + np.sqrt(gamma * X)),
        [2.0],
        [(1e-9, 1e9)],
    ),
}


def fitted(link, times, intensity=None, **columns):
    model = Process(intensity or PowerLaw(), repair=BrownProschan(link))
    return fit(model, events_of([system_of(times, times[-1], x=X, **columns)]))


@pytest.mark.parametrize("name", LINKS)
def test_em_never_descends_and_ends_at_the_direct_maximum(name):
    link, formula, truth, bounds = LINKS[name]
    for seed in range(3):
        times = draw_repairs(seed, 3.0, formula(*truth))

        def plain(x, times=times):
            return filter_repairs(*weibull(*x[:2]), times, times[-1], formula(*x[2:]))

        result = fitted(link, times)
        estimate = np.array(list(result.parameters.values()))
        # Of several peaks, the fit must be one, and must beat the one nearest the truth.
        box = [(0.1, 30), (0.01, 10), *bounds]
        starts = [[3.0, 1.0, *truth], np.clip(0.98 * estimate, *np.transpose(box))]
        point, value = max(
            (maximise(plain, start, box) for start in starts), key=lambda found: found[1]
        )
        assert result.ok, result.message
        assert len(result.trace) > 2 and np.diff(result.trace).min() > -1e-9
        assert result.trace[-1] == result.log_likelihood
        assert result.log_likelihood == approx(plain(estimate), abs=1e-6)
        assert result.log_likelihood == approx(value, abs=1e-6)
        np.testing.assert_allclose(estimate, point, rtol=1e-4, atol=1e-6)
        if not result.at_bound.any():
            np.testing.assert_allclose(
                result.covariance, covariance_at(plain, estimate), rtol=1e-3, atol=1e-6
            )


def test_no_point_of_a_grid_beats_the_fit():
    # The likelihood often has several peaks, so this tests the starting points.
    grid = list(itertools.product([0.7, 1.5, 3, 5], [0.5, 0.8, 1.1, 1.6], [0.05, 0.3, 0.6, 0.95]))
    for seed in range(12):
        times = draw_repairs(seed, 2.0, np.full(30, 0.25))
        best = max(
            filter_repairs(*weibull(shape, scale), times, times[-1], p) for shape, scale, p in grid
        )
        assert fitted(jr.ConstantLink(), times).log_likelihood >= best


def test_recorded_types_split_the_likelihood():
    perfect = np.arange(30) % 3 == 0
    times = draw_repairs(0, 3.0, perfect)
    repairs = np.where(perfect, "perfect", "minimal").tolist()
    result = fitted(jr.ConstantLink(), times, repair=repairs)
    point, _ = maximise(
        lambda x: filter_repairs(*weibull(*x), times, times[-1], 1.0 * perfect), [3.0, 1.0]
    )
    assert list(result.parameters.values()) == approx([*point, 1 / 3], rel=1e-6)
    assert result.stderr.repair.link.p == approx(np.sqrt(1 / 3 * 2 / 3 / 30))  # the binomial error


REGULAR = np.cumsum(1 + 0.2 * np.sin(np.arange(30.0)))  # every repair looks perfect
SPEEDING = np.arange(1.0, 31) ** (1 / 3)  # none does


@pytest.mark.parametrize(
    ("name", "times", "limit"),
    [
        ("constant", REGULAR, [1.0]),
        ("constant", SPEEDING, [0.0]),
        ("step", REGULAR, [1.0, 1.0]),
        ("step", SPEEDING, [0.0, 0.0]),
        ("linear", REGULAR, [1.0]),
        ("linear", SPEEDING, [0.0]),
        ("convex", REGULAR, [0.0]),
        ("concave", SPEEDING, [0.0]),
    ],
)
def test_an_estimate_on_a_bound_is_reported(name, times, limit):
    result = fitted(LINKS[name][0], times)
    assert result.status == Status.AT_BOUND and result.ok
    assert "On a bound: `repair.link" in result.message
    assert list(result.parameters.values())[2:] == approx(limit, abs=1e-12)
    assert np.isnan(np.diag(result.covariance)[2:]).all() and np.isfinite(result.stderr.shape)


@pytest.mark.parametrize(
    ("name", "times", "chance"),
    [("convex", SPEEDING, 0), ("concave", REGULAR, 1), ("logit", REGULAR, 1)],
)
def test_a_link_parameter_at_infinity_is_a_bound_too(name, times, chance):
    result = fitted(LINKS[name][0], times)
    assert result.status == Status.AT_BOUND, result.message
    np.testing.assert_allclose(result.model.repair.link.probability(X), chance, atol=1e-4)


def test_at_shape_one_the_link_is_not_identified():
    with pytest.warns(jr.JaxrelWarning, match="Not identified: `repair.link.p`"):
        result = fitted(jr.ConstantLink(), REGULAR, PowerLaw(shape=1.0))
    assert not result.ok
    assert result.model.scale == approx(REGULAR[-1] / 30)


def test_exponential_gaps_are_said_to_hide_the_link():
    gaps = np.random.default_rng(0).permutation(stats.expon.ppf((np.arange(30) + 0.5) / 30))
    result = fitted(jr.ConstantLink(), np.cumsum(gaps))
    assert result.status == Status.WEAKLY_IDENTIFIED and "cannot be identified" in result.message


def test_a_fleet_with_a_life_longer_than_em_holds_reaches_the_maximum():
    lives = [draw_repairs(seed, 3.0, np.full(size, 0.4)) for seed, size in enumerate([280, 25])]
    result = fit(
        Process(PowerLaw(), repair=BrownProschan()),
        events_of([system_of(t, t[-1] + 0.1) for t in lives]),
    )

    def plain(x):
        return sum(filter_repairs(*weibull(*x[:2]), t, t[-1] + 0.1, x[2]) for t in lives)

    estimate = np.array(list(result.parameters.values()))
    assert result.ok and result.log_likelihood == approx(plain(estimate), abs=1e-8)
    assert 0 < 2 * (result.log_likelihood - plain([3.0, 1.0, 0.4])) < stats.chi2.ppf(0.999, 3)
    steps = 1e-4 * np.vstack([np.eye(3), -np.eye(3)])
    assert all(plain(estimate + step) < result.log_likelihood for step in steps)


def test_fit_each_equals_single_fits():
    samples = [draw_repairs(seed, 3.0, 0.7 * X) for seed in range(4)]
    model = Process(PowerLaw(), repair=BrownProschan(jr.LinearLink("x")))
    batch = jr.fit_each(model, events_of([system_of(times, times[-1], x=X) for times in samples]))
    for index, times in enumerate(samples):
        single = fitted(jr.LinearLink("x"), times)
        assert {name: values[index] for name, values in batch.parameters.items()} == approx(
            single.parameters
        )
        assert batch.status[index] == single.status


def test_em_leaves_a_start_from_which_the_first_newton_steps_are_rejected(public):
    model = jr.Process(jr.PowerLaw(), repair=jr.BrownProschan())
    start = jr.Process(jr.PowerLaw(1.5, 10000.0), repair=jr.BrownProschan(0.8))
    result = jr.fit(model, public("offroad_engines"), method="em", start=start, polish=False)
    assert result.log_likelihood == pytest.approx(-2111.967, abs=5e-4)
    assert list(result.parameters.values()) == pytest.approx([2.81132, 15167.7, 0.44951], rel=2e-5)
