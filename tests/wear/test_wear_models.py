"""Readings, the fits of wear, and remaining life."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxrel as jr
from experiments.reference.wear import Paths, as_table
from jaxrel.prediction.remaining_life import _cdf

TIMES = np.array([100.0, 130.0, 400.0, 420.0, 900.0, 1000.0])  # uneven, and the first is late
GAMMA = Paths(0.03, 0.1, variance=0.05)
WIENER = Paths(0.003, volatility=0.01, variance=0.05)


def readings_of(values, **columns):
    return jr.read_readings(as_table(TIMES, values) | columns)


@pytest.fixture(scope="module")
def values():
    return 5 + GAMMA.readings(np.random.default_rng(0), 20, TIMES)


def test_the_lasers_give_the_published_values(shared):
    path = shared / "data" / "gaas_laser.csv"
    readings = jr.read_readings(path, system="unit", time="hours", value="increase")
    gamma, wiener = (jr.fit(model, readings) for model in (jr.GammaWear(), jr.WienerWear()))
    found = [(*each.parameters.values(), each.log_likelihood) for each in (gamma, wiener)]
    published = [(0.02878358, 0.07080102, 69.63518), (0.002037907, 0.01265967, 45.51955)]
    np.testing.assert_allclose(found, published, rtol=1e-6)


def test_a_power_and_a_covariate_are_fitted_as_scipy_fits_them(values):
    load = np.linspace(50.0, 60.0, len(values))
    readings = readings_of(values, load=load.repeat(len(TIMES)))
    result = jr.fit(jr.GammaWear(power=None, covariates=["load"]), readings)

    def loss(z):
        clock = np.diff((TIMES / 1000) ** z[2]) * np.exp(z[3] * (load[:, None] - 55))
        return -stats.gamma.logpdf(np.diff(values), np.exp(z[0]) * clock, 0, np.exp(z[1])).sum()

    best = optimize.minimize(loss, [3.0, -2.0, 1.0, 0.0], tol=1e-9)
    assert result.ok and result.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert result.model.power == pytest.approx(best.x[2], rel=1e-4)
    assert result.model.coefficients["load"] == pytest.approx(best.x[3], abs=1e-5)


def test_a_frailty_is_integrated_out_as_by_quadrature(values):
    readings = readings_of(values[:1])
    rises, steps = np.diff(values[0]), np.diff(TIMES)
    frailty = jr.GammaFrailty(0.05)

    def gamma(z):
        return stats.gamma.pdf(rises, 0.03 * steps, 0, 0.1 / z).prod() * stats.gamma.pdf(
            z, 20, 0, 0.05
        )

    def wiener(z):
        density = stats.norm.pdf(rises, 0.003 * z * steps, 0.02 * steps**0.5).prod()
        return density * stats.norm.pdf(z, 1, 0.05**0.5)

    models = (jr.GammaWear(0.03, 0.1, frailty=frailty), jr.WienerWear(0.003, 0.02, frailty=frailty))
    for model, density in zip(models, (gamma, wiener), strict=True):
        expected = np.log(integrate.quad(density, 0.01, 3.0, points=[1.0])[0])
        assert jr.log_likelihood(model, readings) == pytest.approx(expected, abs=1e-5)


def test_falling_values_mirror_rising_ones_and_survive_saving(values, tmp_path):
    rising, falling = readings_of(values), readings_of(50 - values)
    up, down = (jr.fit(jr.GammaWear(), each) for each in (rising, falling))
    np.testing.assert_allclose(list(down.parameters.values()), list(up.parameters.values()))
    jr.save(down, tmp_path / "fit.json")
    left = jr.remaining_life(jr.load(tmp_path / "fit.json"), falling, limit=38.0).quantile(0.5)
    np.testing.assert_allclose(left, jr.remaining_life(up, rising, 12.0).quantile(0.5), rtol=1e-6)


def test_remaining_life_under_a_known_model_has_its_closed_forms(values):
    readings = readings_of(values)
    left = 12 - values[:, -1]
    gamma = jr.remaining_life(jr.GammaWear(0.03, 0.1), readings, limit=12.0)
    np.testing.assert_allclose(gamma.cdf(1200.0), stats.gamma.sf(left, 36, 0, 0.1), atol=1e-8)
    wiener = jr.remaining_life(jr.WienerWear(0.003, 0.02), readings, limit=12.0)
    shape = (left / 0.02) ** 2
    passage = stats.invgauss(left / 0.003 / shape, scale=shape)
    np.testing.assert_allclose(wiener.quantile(0.05), passage.ppf(0.05), rtol=1e-6)
    np.testing.assert_allclose(wiener.mean, left / 0.003, rtol=1e-3)


@pytest.mark.parametrize(("paths", "family"), [(GAMMA, jr.GammaWear), (WIENER, jr.WienerWear)])
def test_the_90_per_cent_range_holds_87_to_93(paths, family):
    """Each unit is read up to 1,000, and then followed to the limit."""
    times = np.append(TIMES, np.arange(1010.0, 9000.0, 10.0))
    held = []
    for rng in np.random.default_rng(0).spawn(100):
        values = paths.readings(rng, 12, times)
        readings = readings_of(values[:, : len(TIMES)])
        belief = jr.laplace(family(frailty=jr.GammaFrailty()), readings)
        has_failed = np.maximum.accumulate(values, axis=1) >= 7.0
        life = times[has_failed.argmax(axis=1)] - 5.0 - TIMES[-1]
        life = np.where(has_failed[:, -1], life, 1e5)
        left = jr.remaining_life(belief, readings, 7.0)
        chances = _cdf(left.strata, left.units, np.maximum(life, 0)[:, None])[:, 0]
        held += list(np.abs(chances - 0.5)[life > 0] < 0.45)
    assert 0.87 <= np.mean(held) <= 0.93


def test_draws_agree_with_the_nodes(values):
    readings = readings_of(values)
    draws = jr.sample(jax.random.key(0), jr.WienerWear(), readings, draws=400, warmup=200)
    steps = np.diff(TIMES)
    drift = np.diff(values).sum() / (20 * steps.sum())
    assert draws.ok and draws.expect(lambda model: model.drift) == pytest.approx(drift, rel=0.01)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (
            {"unit": "aab", "time": [0, 0, 1], "wear": [1, 2, 3]},
            "two readings at one time, on rows 1, 2",
        ),
        ({"unit": "aab", "time": [0, 1, 1], "x": [1, 2, 3], "y": [1, 2, 4]}, "`value` .* `x`, `y`"),
        ({"unit": "aaa", "time": [0, 1, 2], "wear": [1, 5, 4]}, "Row 3: .* backwards, from 5 to 4"),
        ({"unit": "aaa", "time": [0, 1, 2], "wear": [11, 12, 14]}, "begins at or past the `limit`"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_place(table, said):
    with pytest.raises(jr.InputError, match=said):
        readings = jr.read_readings(table | {"unit": list(table["unit"])})
        jr.remaining_life(jr.GammaWear(1.0, 1.0), readings, limit=10.0)


def test_wear_and_failures_do_not_mix(values, pump):
    for model, data in ((jr.GammaWear(), pump), (jr.PowerLaw(), readings_of(values))):
        with pytest.raises(jr.InputError, match="go with `read_readings`"):
            jr.fit(model, data)
