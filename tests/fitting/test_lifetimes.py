"""Lifetime tables and failure modes, against public values and SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("ignore:A fit is a point estimate")

FITS = [
    ("power_transformers", jr.Weibull, (3.465972, 81.44324), -1698.2428),
    ("power_transformers", jr.Gompertz, (0.0086573, 16.49443), -1685.1122),
    ("power_transformers", jr.Gamma, (5.357097, 15.09934), None),
    ("power_transformers", jr.LogLogistic, (3.926140, 75.00472), None),
    ("power_transformers", jr.LogNormal, (0.554714, 79.05114), None),
    ("circuit_breakers", jr.Weibull, (3.726745, 81.14733), None),
    ("circuit_breakers", jr.Gompertz, (0.003907788, 13.19338), None),
    ("bearing_cage", jr.Weibull, (2.035319, 11792.178), None),
    ("heat_exchanger_tubes", jr.Weibull, (1.345515, 23.61992), -54.414705),
    ("heat_exchanger_tubes", jr.LogNormal, (1.696286, 41.99569), None),
    ("warranty_nevada", jr.Weibull, (1.393701, 15.35112), None),
]


@pytest.mark.parametrize(("name", "family", "values", "log_likelihood"), FITS)
def test_public_fits(public, name, family, values, log_likelihood):
    result = jr.fit(family(), public(name))
    assert [result.parameters[key] for key in result.names] == pytest.approx(values, rel=1e-5)
    if log_likelihood is not None:
        assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "horizon", "mean"),
    [("power_transformers", 1, 16.20035), ("bearing_cage", 300, 5.058209)],
)
def test_only_the_survivors_are_forecast(public, name, horizon, mean):
    events = public(name)
    assert jr.forecast(jr.fit(jr.Weibull(), events), events, horizon).mean == pytest.approx(
        mean, rel=1e-5
    )


def test_next_months_returns(public):
    events = public("warranty_nevada")
    returns = jr.forecast(jr.fit(jr.Weibull(), events), events, 1.0, by="system").mean
    assert returns[returns > 0].tolist() == pytest.approx([4.398666, 5.814657, 5.187078], rel=1e-5)


def test_two_modes(public):
    events = public("device_g")
    surge, wear = (jr.fit(jr.Weibull(), events.of_mode(mode)).model for mode in events.modes)
    assert (surge.shape, surge.scale, wear.shape, wear.scale) == pytest.approx(
        (0.670993, 449.4689, 4.337282, 340.3842), rel=1e-5
    )
    mean_life, _ = integrate.quad(lambda t: np.exp(-(surge + wear).cumulative(t)), 0, 2000)
    assert mean_life == pytest.approx(196.0081, rel=1e-5)


def test_start_stop_rows(public):
    events = public("bladder")
    assert (events.n_systems, events.n_failures) == (85, 112)


def test_sandwich_errors(public):
    model, events = jr.Process(jr.PowerLaw(), covariates=["treat"]), public("cgd")
    errors = [
        next(iter(jr.fit(model, events, robust=robust).stderr.coefficients.values()))
        for robust in (False, True)
    ]
    assert errors == pytest.approx([0.260544, 0.314005], rel=1e-5)


def test_crows_exact_bounds(public):
    bounds = jr.mtbf(public("mil_hdbk_189"), level=0.9, exact=True)
    assert (bounds.lower, bounds.upper) == pytest.approx((9.867247, 26.086125), rel=1e-6)


FAMILIES = {
    jr.Gompertz: (0.3, lambda shape: stats.gompertz(shape, scale=2.0)),
    jr.Gamma: (3.7, lambda shape: stats.gamma(shape, scale=2.0)),
    jr.LogLogistic: (2.5, lambda shape: stats.fisk(shape, scale=2.0)),
    jr.LogNormal: (0.6, lambda shape: stats.lognorm(shape, scale=2.0)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_matches_scipy_into_its_tails_and_has_second_derivatives(family):
    shape, reference = FAMILIES[family]
    ages = np.geomspace(0.02, 12 if family is jr.Gompertz else 300, 12)
    model, known = family(shape, 2.0), reference(shape)
    np.testing.assert_allclose(model.cumulative(ages), -known.logsf(ages), rtol=1e-8, atol=1e-15)
    np.testing.assert_allclose(
        model.log_intensity(ages), known.logpdf(ages) - known.logsf(ages), rtol=1e-8, atol=1e-9
    )
    hessian = jax.jit(jax.hessian(lambda shape: family(shape, 2.0).cumulative(ages[4:]).sum()))
    curvature = hessian(shape)
    sums = [
        -reference(shape + step).logsf(ages[4:]).sum() for step in (-0.01, -0.005, 0, 0.005, 0.01)
    ]
    assert curvature == pytest.approx(
        np.dot([-1, 16, -30, 16, -1], sums) / (12 * 0.005**2), rel=1e-4, abs=1e-5
    )
    assert np.isfinite(model.log_intensity(1e6 if family is not jr.Gompertz else 1e3))
