"""What every intensity must do: each family, a superposition, a subclass with only `cumulative`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from tests.models.reference import covariance_at, differences, maximise, poisson

END = 10.0


class Gompertz(jr.Intensity):
    level: float | None = None
    scale: float | None = None

    def cumulative(self, t):
        return self.level * jnp.expm1(t / self.scale)


class Case(NamedTuple):
    make: Callable
    values: tuple
    formula: Callable  # the cumulative intensity from its definition, of the age and the parameters

    @property
    def model(self):
        return self.make(*self.values)

    def curves(self, values):
        # A complex step gives the derivative to rounding error.
        return (lambda t: self.formula(t + 1e-30j, *values).imag * 1e30), (
            lambda t: self.formula(t, *values)
        )


CASES = {
    "Constant": Case(jr.Constant, (2.0,), lambda t, r: r * t),
    "PowerLaw": Case(jr.PowerLaw, (1.8, 2.0), lambda t, b, s: (t / s) ** b),
    "LogLinear": Case(
        jr.LogLinear, (1.5, -0.2), lambda t, a, b: np.exp(a) * (np.exp(b * t) - 1) / b
    ),
    "GoelOkumoto": Case(jr.GoelOkumoto, (22.0, 0.25), lambda t, a, b: a * (1 - np.exp(-b * t))),
    "DelayedS": Case(
        jr.DelayedS, (22.0, 0.45), lambda t, a, b: a * (1 - (1 + b * t) * np.exp(-b * t))
    ),
    "InflectionS": Case(
        jr.InflectionS,
        (22.0, 0.6, 9.0),
        lambda t, a, b, c: a * (1 - np.exp(-b * t)) / (1 + c * np.exp(-b * t)),
    ),
    "MusaOkumoto": Case(jr.MusaOkumoto, (8.0, 0.9), lambda t, w, o: w * np.log(1 + t / o)),
    "Erlang2": Case(jr.Erlang2, (2.3,), lambda t, r: r * t - np.log(1 + r * t)),
    "Superposition": Case(
        lambda w=None, o=None, r=None: jr.MusaOkumoto(w, o) + jr.Erlang2(r),
        (2.0, 0.1, 1.3),
        lambda t, w, o, r: w * np.log(1 + t / o) + r * t - np.log(1 + r * t),
    ),
    "own subclass": Case(Gompertz, (3.0, 5.0), lambda t, a, s: a * (np.exp(t / s) - 1)),
}
AGES = np.array([0.003, 0.4, 1.0, 3.7, 9.5])


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def fleet(case):
    return jr.simulate(jax.random.key(0), case.model, n_systems=30, end=END)


def failure_times(events):
    return events.to_frame().filter(event="failure")["time"].to_numpy()


def test_curves_and_inverse_equal_the_formula(case):
    rate, cumulative = case.curves(case.values)

    @jax.jit
    def curves(model, ages, failures):
        return (
            model.cumulative(ages),
            model.inverse(failures),
            model(ages[1:]),
            model.log_intensity(ages[1:]),
        )

    ages = np.append(0.0, AGES)
    found = curves(case.model, ages, cumulative(ages))
    for value, wanted in zip(
        found, [cumulative(ages), ages, rate(AGES), np.log(rate(AGES))], strict=True
    ):
        np.testing.assert_allclose(value, wanted, rtol=1e-8)


def test_likelihood_and_its_gradient_equal_the_formula(case):
    def plain(values):
        return poisson(*case.curves(values), AGES, END)

    events = jr.Events.from_times(AGES, end=END)
    value, gradient = jax.jit(
        jax.value_and_grad(lambda x: jr.log_likelihood(case.make(*x), events))
    )(case.values)
    assert value == pytest.approx(plain(case.values), rel=1e-11)
    np.testing.assert_allclose(gradient, differences(plain, case.values, 1e-6), rtol=1e-6)


def test_simulated_failures_form_the_poisson_process(case, fleet):
    cumulative = case.curves(case.values)[1]
    assert fleet.n_systems == 30
    assert 5e-4 < stats.poisson.cdf(fleet.n_failures, 30 * cumulative(END)) < 1 - 5e-4
    assert stats.kstest(cumulative(failure_times(fleet)) / cumulative(END), "uniform").pvalue > 1e-3


def test_fit_finds_scipys_maximum_and_covers_the_truth(case, fleet):
    times = failure_times(fleet)

    def plain(values):
        rate, cumulative = case.curves(values)
        return np.log(rate(times)).sum() - 30 * cumulative(END)

    result = jr.fit(case.make(), fleet)
    point, value = maximise(plain, case.values)
    assert result.status == jr.Status.CONVERGED
    assert result.log_likelihood == pytest.approx(value, abs=1e-7)
    np.testing.assert_allclose(list(result.parameters.values()), point, rtol=1e-5)
    np.testing.assert_allclose(result.covariance, covariance_at(plain, point), rtol=1e-3)
    assert 2 * (result.log_likelihood - plain(case.values)) < stats.chi2.ppf(0.999, len(point))


@pytest.mark.parametrize(
    "model",
    [jr.GoelOkumoto(5.0, 1.0), jr.DelayedS(5.0, 1.0), jr.LogLinear(np.log(5.0), -1.0)],
    ids=repr,
)
def test_a_count_beyond_the_total_is_never_reached(model):
    assert model.inverse(5.5) == np.inf


def test_coefficient_of_a_power_law():
    assert jr.PowerLaw(2.0, 100.0).coefficient == pytest.approx(1e-4)


def test_log_linear_is_smooth_through_slope_zero():
    value, slope = jax.jit(jax.value_and_grad(lambda b: jr.LogLinear(0.0, b).cumulative(3.0)))(0.0)
    assert (value, slope) == pytest.approx((3.0, 4.5))  # t + b * t**2 / 2 + ...


def test_sums_are_flat():
    parts = (jr.Constant(1.0), jr.Erlang2(2.0), jr.PowerLaw(2.0, 3.0))
    assert (parts[0] + (parts[1] + parts[2])).components == parts
