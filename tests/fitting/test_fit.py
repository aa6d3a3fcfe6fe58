"""Fits, their intervals, batches, derivatives and compilation, against closed forms and SciPy."""

import math

import jax
import numpy as np
import optax
import pytest
from scipy import optimize, stats

import jaxrel as jr
from jaxrel import Events, PowerLaw, Process, Status, fit, fit_each
from jaxrel.compute.compiling import compiled
from tests.models.reference import (
    approx,
    covariance_at,
    differences,
    events_of,
    maximise,
    poisson,
    reduction,
    system_of,
    weibull,
)

TIMES, END = np.array([11.0, 19, 26, 31, 37, 41, 45, 49, 51, 55, 58]), 60.0
EVENTS = Events.from_times(TIMES, end=END)
KIJIMA_1 = Process(PowerLaw(), repair=jr.AgeReduction(memory=1))


def plain(x):
    return poisson(*weibull(*x), TIMES, END)


def closed_form(times, end=END):
    shape = len(times) / np.log(end / times).sum()
    return np.array([shape, end / len(times) ** (1 / shape)])


def plain_kijima(x):
    return reduction(*weibull(*x[:2]), [system_of(TIMES, END)], lambda *_: (x[2], 1))


def test_estimate_and_information_criteria():
    result = fit(PowerLaw(), EVENTS)
    value = plain(closed_form(TIMES))
    assert result.status == Status.CONVERGED and result.names == ("shape", "scale")
    assert list(result.parameters.values()) == approx(closed_form(TIMES), rel=1e-10)
    assert (result.aic, result.bic) == approx((4 - 2 * value, 2 * math.log(11) - 2 * value))
    assert result.expect(lambda m: m.cumulative(END)) == approx(11)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_wald_intervals_come_from_the_hessian_on_the_log_scale(level):
    result, point = fit(PowerLaw(), EVENTS), closed_form(TIMES)
    errors = np.sqrt(np.diag(covariance_at(plain, point)))
    assert (result.stderr.shape, result.stderr.scale) == approx(errors, rel=1e-5)
    wanted = point[:, None] * np.exp(np.outer(errors / point, stats.norm.interval(level)))
    np.testing.assert_allclose(list(result.intervals(level).values()), wanted, rtol=1e-5)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_profile_intervals(level):
    point = closed_form(TIMES)
    target = plain(point) - stats.chi2.ppf(level, 1) / 2

    def by_shape(shape):
        return plain([shape, END / 11 ** (1 / shape)]) - target

    def by_scale(scale):
        best = optimize.minimize_scalar(
            lambda b: -plain([b, scale]), bounds=(0.1, 20), method="bounded"
        )
        return -best.fun - target

    found = fit(PowerLaw(), EVENTS).profile_intervals(EVENTS, level)
    for name, profile, centre in zip(found, [by_shape, by_scale], point, strict=True):
        wanted = [optimize.brentq(profile, centre, centre * factor) for factor in (0.1, 3)]
        assert found[name] == approx(wanted, rel=1e-6)


def test_virtual_age_estimate_errors_and_profile():
    result = fit(KIJIMA_1, EVENTS)
    point, value = maximise(plain_kijima, [3.0, 10.0, 0.7], [(0.2, 30), (1, 100), (0, 1)])
    assert result.log_likelihood == approx(value, abs=1e-8)
    np.testing.assert_allclose(result.covariance, covariance_at(plain_kijima, point), rtol=1e-3)
    for rho in map(float, result.profile_intervals(EVENTS)["repair.rho"]):
        _, best = maximise(
            lambda x, rho=rho: plain_kijima([*x, rho]), point[:2], [(0.2, 30), (1, 100)]
        )
        assert 2 * (value - best) == approx(stats.chi2.ppf(0.95, 1), abs=1e-5)


def test_virtual_age_on_a_bound_is_reported():
    # The gaps are steady or growing, so the repairs are at least perfect.
    gaps = np.array([4.0, 5, 4.5, 5.5, 4.8, 6, 5.2, 6.4, 5.9])
    result = fit(KIJIMA_1, Events.from_times(np.cumsum(gaps)))
    shape, _, scale = stats.weibull_min.fit(gaps, floc=0)
    assert result.status == Status.AT_BOUND and "`repair.rho`" in result.message
    assert list(result.parameters.values()) == approx([shape, scale, 1.0], rel=1e-4)
    assert np.isnan(result.stderr.repair.rho)


def test_a_fixed_parameter_stays_fixed_and_is_not_counted():
    result = fit(PowerLaw(shape=2.0), EVENTS)
    assert (result.model.shape, result.stderr.shape, result.model.scale) == approx(
        (2, 0, END / math.sqrt(11))
    )
    assert result.aic == approx(2 - 2 * plain([2.0, END / math.sqrt(11)]))


def test_a_model_with_nothing_to_estimate_is_scored():
    assert fit(PowerLaw(2.0, 20.0), EVENTS).aic == approx(-2 * plain([2.0, 20.0]))


def test_an_optax_optimiser_reaches_the_same_estimate():
    result = fit(PowerLaw(), EVENTS, optimizer=optax.adam(0.05))
    assert list(result.parameters.values()) == approx(closed_form(TIMES), rel=1e-9)


def test_text_levels_give_the_ratios_of_their_rates():
    log = [
        system_of(TIMES[:n], END, site=[site] * n)
        for n, site in [(4, "west"), (11, "east"), (7, "north")]
    ]
    result = fit(Process(jr.Constant(), covariates=["site"]), events_of(log))
    assert result.model.coefficients == approx(
        {"site=north": math.log(7 / 11), "site=west": math.log(4 / 11)}
    )
    assert result.stderr.coefficients["site=west"] == approx(math.sqrt(1 / 4 + 1 / 11))
    assert result.model.at(site="north")(1.0) == approx(7 / END)


def test_a_covariate_that_never_varies_is_not_identified():
    with pytest.warns(jr.JaxrelWarning, match=r"Not identified:.*coefficients\[z\]"):
        result = fit(
            Process(PowerLaw(), covariates=["z"]), events_of([system_of(TIMES, END, z=[1.0] * 11)])
        )
    assert not result.ok


@pytest.mark.parametrize(
    "counts", [[0, 1, 11, 2, 0, 9], [4, 4, 5, 4, 5, 4]], ids=["uneven", "even"]
)
def test_frailty_is_the_negative_binomial_fit(counts):
    result = fit(
        Process(jr.Constant(), frailty=jr.GammaFrailty()),
        events_of([system_of(TIMES[:n], END) for n in counts]),
    )
    mean = np.mean(counts)
    (variance,), _ = maximise(
        lambda v: stats.nbinom.logpmf(counts, 1 / v, 1 / (1 + v * mean)).sum(), [1], [(1e-6, 9)]
    )
    assert (result.model.rate, result.model.frailty.variance) == approx(
        (mean / END, variance), abs=1e-5
    )
    assert result.status == (Status.CONVERGED if np.var(counts) > mean else Status.AT_BOUND)


def test_fit_each_equals_single_fits_and_isolates_a_failed_one():
    log = [
        system_of(TIMES, END),
        system_of(np.sqrt(np.arange(1.0, 41)), 7),
        [(9, "end")],
        [
            (5, "start"),
            (8, "failure"),
            (12, "failure"),
            (14, "pm"),
            (21, "failure"),
            (25, "failure"),
            (30, "end"),
        ],
    ]
    with pytest.warns(jr.JaxrelWarning, match="1 of 4: This model needs failures"):
        batch = fit_each(PowerLaw(), events_of(log))
    assert list(batch.ok) == [True, True, False, True]
    for index in (0, 1, 3):
        single = fit(PowerLaw(), events_of([log[index]]))
        for part in (
            lambda r: r.model.shape,
            lambda r: r.model.scale,
            lambda r: r.stderr.shape,
            lambda r: r.aic,
        ):
            assert part(batch)[index] == approx(part(single), rel=1e-8)


def test_gradients_with_respect_to_the_failure_times():
    def outputs(times):
        result = fit(PowerLaw(), Events.from_times(times, end=END))
        return jax.numpy.stack([result.model.shape, result.model.scale, result.log_likelihood])

    def exact(times):
        point = closed_form(times)
        return np.array([*point, poisson(*weibull(*point), times, END)])

    np.testing.assert_allclose(
        compiled(jax.jacrev(outputs))(TIMES).T, differences(exact, TIMES), rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize(
    "repair", [jr.AgeReduction(memory=1), jr.BrownProschan()], ids=["Kijima I", "Brown-Proschan"]
)
def test_gradients_through_imperfect_repair(repair):
    times = TIMES
    if isinstance(repair, jr.BrownProschan):
        times = 5 * np.cumsum([0.9, 0.35, 1.1, 0.2, 0.15, 0.8, 1.05, 0.3])

    def shape(times):
        return fit(Process(PowerLaw(), repair=repair), Events.from_times(times)).model.shape

    np.testing.assert_allclose(
        compiled(jax.grad(shape))(times), differences(shape, times), rtol=1e-5, atol=1e-7
    )


def test_gradient_with_respect_to_a_fixed_parameter():
    slope = compiled(jax.grad(lambda shape: fit(PowerLaw(shape=shape), EVENTS).model.scale))(2.0)
    assert slope == approx(END / math.sqrt(11) * math.log(11) / 4)  # of END * n ** (-1 / shape)


@pytest.mark.parametrize(
    ("function", "model"),
    [(fit, PowerLaw()), (fit, KIJIMA_1), (jr.log_likelihood, PowerLaw(2.0, 9.0))],
)
def test_data_of_similar_size_compile_nothing(function, model, caplog):
    function(model, EVENTS)
    with jax.log_compiles():
        function(model, Events.from_times(3 * TIMES[:8], end=170.0))
        function(model, events_of([system_of(TIMES, END), system_of(TIMES[:5] + 1, 40)]))
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records  # so a compilation would have been seen


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("first", "rest"),
    [
        ((2.5, 0.5), (2.5, 0.5)),
        ((0.6, 0.9999), (0.6, 0.9999)),
        ((0.7, 0.95), (3.0, 0.1)),
        ((2, 0.5), (0.5, 0.9999)),
    ],
    ids=["wear-out", "deep repairs", "a misleading beginning", "deep repairs after it"],
)
def test_a_long_log_whose_starts_come_from_its_beginning(first, rest):
    shape, rho = np.repeat([first, rest], [100, 300], axis=0).T
    age, gaps = np.zeros(400), []
    for luck in np.random.default_rng(0).exponential(size=(44, 400)):
        gaps.append((age**shape + luck) ** (1 / shape) - age)
        age = (1 - rho) * (age + gaps[-1])
    times = np.cumsum(gaps, axis=0)

    def loss(z):
        shape, scale, kept = np.exp(z)
        age = total = 0.0
        for gap in np.diff(times, axis=0, prepend=0.0) / scale:
            log_rate = np.log(shape / scale * (age + gap) ** (shape - 1))
            total += np.sum(log_rate - (age + gap) ** shape + age**shape)
            age = kept * (age + gap)
        return -total

    box = [(-2, 2), (-5, 5), (-30, 0)]
    best = min(
        optimize.minimize(loss, [0.3, 0, kept], bounds=box).fun for kept in (-9, -3, -1, -0.05)
    )
    events = Events.from_table({"system": np.tile(np.arange(400), 44), "time": times.ravel()})
    result = fit(Process(PowerLaw(), repair=jr.AgeReduction(memory=math.inf)), events)
    assert result.ok and result.log_likelihood == pytest.approx(-best, abs=1e-3)
