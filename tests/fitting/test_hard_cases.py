"""Inputs that break reliability tools. The figures were computed with SciPy, apart from jaxrel."""

import datetime
import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel import Events, InputError, JaxrelWarning, PowerLaw, Process, Status, fit
from tests.models.reference import approx, covariance_at, events_of, maximise, poisson, system_of

TIMES, END = np.array([11.0, 19, 26, 31, 37, 40, 44, 49, 51, 55, 57, 58]), 60.0
KIJIMA_1 = Process(PowerLaw(), repair=jr.AgeReduction(memory=1))


def test_systems_that_never_failed_count_as_exposure():
    result = fit(
        PowerLaw(), events_of([system_of([3, 8, 8, 15], 20), [(12, "end")], [(25, "end")]])
    )
    assert result.ok
    assert (result.model.shape, result.model.scale) == approx((1.004970, 14.27324), rel=1e-6)
    assert result.log_likelihood == approx(-14.626975, abs=1e-6)


def test_all_failures_at_one_instant():
    result = fit(PowerLaw(), Events.from_times([10, 10, 10], end=30))
    assert (result.model.shape, result.model.scale) == approx((0.910239, 8.973255), rel=1e-6)


def test_all_failures_at_the_last_instant_have_no_finite_estimate():
    with pytest.warns(JaxrelWarning, match="no finite estimate"):
        result = fit(PowerLaw(), Events.from_times([10, 10, 10], end=10))
    assert not result.ok


class TestNoFailures:
    events = Events.from_times([], end=50.0)

    def test_the_rate_is_zero_with_an_upper_bound(self):
        result = fit(jr.Constant(), self.events)
        assert result.ok and result.model.rate == 0
        assert result.intervals()["rate"] == approx((0, stats.chi2.ppf(0.95, 2) / 2 / 50))

    def test_a_power_law_says_that_it_needs_failures(self):
        with pytest.warns(JaxrelWarning, match="needs failures"):
            assert not fit(PowerLaw(), self.events).ok

    def test_a_bayesian_update_works(self):
        from numpyro.distributions import Gamma

        belief = jr.laplace(jr.Constant(Gamma(2.0, 30.0)), self.events)
        conjugate_mean = 2 / (30 + 50)
        assert belief.expect(lambda m: m.rate) == approx(conjugate_mean, rel=1e-3)


def test_a_failure_at_age_zero_names_its_row_and_a_remedy():
    with pytest.raises(InputError, match=r"Row 2\b.*age 0.*Remove the row"):
        Events.from_times([4.0, 0.0, 9.0])
    with pytest.raises(InputError, match=r"Row 2\b.*age 0.*Remove the row"):
        Events.from_table({"time": [4.0, 0.0, 9.0]})


@pytest.mark.parametrize("factor", [1e-6, 1e9])
class TestTimeUnits:
    @pytest.mark.parametrize(
        ("model", "times", "powers"),
        [
            (PowerLaw(), TIMES, [0, 1]),
            (jr.Constant(), TIMES, [-1]),
            (jr.GoelOkumoto(), END - TIMES, [0, -1]),
            (jr.MusaOkumoto(), END - TIMES, [0, 1]),
            (KIJIMA_1, np.array([11.0, 19, 26, 31, 37, 41, 45, 49, 51, 55, 58]), [0, 1, 0]),
        ],
        ids=["power law", "constant", "Goel-Okumoto", "Musa-Okumoto", "Kijima I"],
    )
    def test_estimates_and_wald_intervals_are_in_proportion(self, model, times, powers, factor):
        plain, scaled = (
            fit(model, Events.from_times(times * k, end=END * k)) for k in (1.0, factor)
        )
        assert scaled.ok and scaled.status == plain.status
        assert scaled.log_likelihood + len(times) * math.log(factor) == approx(
            plain.log_likelihood, abs=1e-8
        )
        for name, power in zip(plain.names, powers, strict=True):
            found, wanted = ([r.parameters[name], *r.intervals()[name]] for r in (scaled, plain))
            np.testing.assert_allclose(found, np.array(wanted) * factor**power, rtol=1e-6)

    def test_profile_intervals_are_in_proportion(self, factor):
        logs = [Events.from_times(TIMES * k, end=END * k) for k in (1.0, factor)]
        plain, scaled = (fit(PowerLaw(), events).profile_intervals(events) for events in logs)
        np.testing.assert_allclose(scaled["shape"], plain["shape"], rtol=1e-6)
        np.testing.assert_allclose(scaled["scale"], np.array(plain["scale"]) * factor, rtol=1e-6)


def test_a_covariate_far_from_zero_gives_the_same_coefficient():
    def fitted(offset):
        log = [
            system_of(TIMES[::step], END, z=[offset + z] * 12)
            for step, z in [(1, 3.0), (2, 1.0), (3, 0.0)]
        ]
        return fit(Process(PowerLaw(), covariates=["z"]), events_of(log))

    near, far = fitted(0), fitted(2000)
    assert far.ok
    assert far.model.coefficients["z"] == approx(near.model.coefficients["z"], rel=1e-8)
    assert far.stderr.coefficients["z"] == approx(near.stderr.coefficients["z"], rel=1e-8)
    assert far.model.at(z=2001.0).cumulative(END) == approx(
        near.model.at(z=1.0).cumulative(END), rel=1e-8
    )


@pytest.mark.parametrize("times", [TIMES, END - TIMES], ids=["rising", "falling"])
def test_log_linear_parameters_may_be_negative(times):
    def plain(x):
        return poisson(
            lambda t: np.exp(x[0] + x[1] * t),
            lambda t: np.exp(x[0]) * np.expm1(x[1] * t) / x[1],
            times,
            END,
        )

    result = fit(jr.LogLinear(), Events.from_times(times, end=END))
    point, value = maximise(plain, [-1.0, 0.01])
    assert result.model.intercept < 0 and (result.model.slope > 0) == (times is TIMES)
    assert (result.model.intercept, result.model.slope, result.log_likelihood) == approx(
        (*point, value), 1e-5
    )


@pytest.mark.parametrize(
    "model", [jr.GoelOkumoto(), jr.MusaOkumoto()], ids=lambda m: type(m).__name__
)
def test_growth_models_run_to_infinity_when_failures_speed_up(model):
    with pytest.warns(JaxrelWarning, match="no finite estimate"):
        result = fit(model, Events.from_times(TIMES, end=END))
    assert result.status == Status.DIVERGED


def test_goel_okumoto_runs_to_infinity_on_halfbeak(public):
    with pytest.warns(JaxrelWarning, match="no finite estimate.*`total`"):
        assert not fit(jr.GoelOkumoto(), public("halfbeak")).ok


def test_a_tie_under_kijima_gives_no_spike():
    events = Events.from_times([4, 11, 11, 16, 19, 23, 24])
    result = fit(KIJIMA_1, events)
    assert result.ok
    assert any("resolution" in text for text in [result.message, *events.assumptions])
    # Taken literally, the tie adds (1 - shape) * log(10) each time that 1 - rho falls tenfold.
    models = [
        Process(PowerLaw(0.5, 3.0), repair=jr.AgeReduction(1 - q, memory=1))
        for q in (1e-14, 1e-15, 0.0)
    ]
    values = [float(jr.log_likelihood(model, events)) for model in models]
    assert values == approx([values[0]] * 3, abs=1e-5)
    minimal = fit(PowerLaw(), events).log_likelihood
    assert minimal - 1e-6 <= result.log_likelihood < minimal + stats.chi2.ppf(0.95, 1) / 2


def test_ages_gaps_dates_and_shuffled_rows_give_one_fit():
    kinds, ages = np.array(["failure"] * len(TIMES) + ["end"]), np.append(TIMES, END)
    order = np.random.default_rng(0).permutation(len(ages))
    dates = [
        str(datetime.date(2019, 12, 20) + datetime.timedelta(days=age)) for age in [0.0, *ages]
    ]
    wanted = fit(PowerLaw(), Events.from_times(TIMES, end=END))
    for events in [
        Events.from_table({"time": ages[order], "event": kinds[order]}),
        Events.from_table({"time": np.diff(ages, prepend=0), "event": kinds}, gaps=True),
        Events.from_table({"time": dates, "event": ["install", *kinds]}, unit="days"),
    ]:
        assert fit(PowerLaw(), events).parameters == approx(wanted.parameters, rel=1e-10)


def test_a_parameter_above_710_has_finite_gradients_and_errors():
    # Steep wear late in life: exp(intercept) and exp(slope * t) are far outside a float's range.
    times, start, end = 30_000 + TIMES, 30_000.0, 30_000 + END
    events = Events.from_times(times, start=start, end=end)
    late = fit(jr.LogLinear(), events)
    early = fit(jr.LogLinear(), Events.from_times(TIMES, end=END))
    assert late.ok and late.model.intercept < -710
    assert (late.model.slope, late.stderr.slope) == approx(
        (early.model.slope, early.stderr.slope), rel=1e-5
    )
    assert np.isfinite(jax.tree.leaves(jax.grad(jr.log_likelihood)(late.model, events))).all()


def test_a_shape_above_710_has_finite_gradients_and_errors():
    times = 1e9 * (1 - np.array([0.1, 0.4, 0.7, 1.2, 2.1]) * 1e-3)
    events = Events.from_times(times, end=1e9)
    result = fit(PowerLaw(), events)
    # The closed forms for one system.
    shape = len(times) / np.log(1e9 / times).sum()
    assert result.ok and shape > 710
    assert (result.model.shape, result.stderr.shape) == approx(
        (shape, shape / math.sqrt(5)), rel=1e-6
    )
    gradient = jax.grad(jr.log_likelihood)(result.model, events)
    assert np.isfinite([result.stderr.scale, *jax.tree.leaves(gradient)]).all()


def test_a_total_above_710_has_the_right_error():
    times = -np.log1p(-(np.arange(900) + 0.5) / 1000)
    result = fit(jr.GoelOkumoto(), Events.from_times(times))

    def plain(x):
        return poisson(
            lambda t: x[0] * x[1] * np.exp(-x[1] * t),
            lambda t: -x[0] * np.expm1(-x[1] * t),
            times,
            times[-1],
        )

    assert result.model.total > 710
    np.testing.assert_allclose(
        result.covariance, covariance_at(plain, list(result.parameters.values())), rtol=1e-4
    )


def test_simulating_more_failures_than_a_model_holds_ends_and_says_so():
    with pytest.warns(JaxrelWarning, match="ran out"):
        events = jr.simulate(jax.random.key(0), jr.GoelOkumoto(30.0, 0.1), n_failures=100)
    assert stats.poisson.ppf(1e-4, 30) <= events.n_failures <= stats.poisson.ppf(1 - 1e-4, 30)
    assert np.isfinite(events.time).all()
