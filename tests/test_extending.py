"""What a researcher can add: effects, intensities, networks, values by system, draws, and EM."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import integrate, optimize

import jaxrel as jr

KEY = jax.random.key(0)
POLICY = jr.PeriodicReplacement(1.0, 2.0)


class MyKijima(jr.Effect):
    rho: float | None = jr.parameter("unit")

    def age_after(self, age, gained):
        return (1 - self.rho) * age


class Overhaul(jr.Effect):
    depth: float | None = jr.parameter(time_power=1)

    def age_after(self, age, gained):
        return jnp.maximum(age - self.depth, 0.0)


class FromLog(jr.Intensity):
    shape: float | None = jr.parameter()
    scale: float | None = jr.parameter(time_power=1)

    def log_intensity(self, t):
        return jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(t / self.scale)


class Steps(jr.Intensity):
    rates: jax.Array | None = jr.parameter(shape=(6,), time_power=-1)

    def cumulative(self, t):
        widths = jnp.clip(t[..., None] - 0.5 * jnp.arange(6), 0, jnp.array([0.5] * 5 + [jnp.inf]))
        return widths @ self.rates


class Neural(jr.Intensity):
    net: eqx.nn.MLP = jr.weights()

    def log_intensity(self, t):
        return jnp.vectorize(self.net)(t)


@pytest.fixture(scope="module")
def log():
    return jr.simulate(KEY, jr.Process(jr.PowerLaw(2.7, 1.0), jr.AgeReduction(0.2)), 8, end=3.0)


ANSWERS = {
    "fit": lambda effect, log: list(
        jr.fit(jr.Process(jr.PowerLaw(), effect()), log).parameters.values()
    ),
    "laplace": lambda effect, log: (
        jr.laplace(jr.Process(jr.PowerLaw(), effect()), log).log_evidence
    ),
    "simulate": lambda effect, _: (
        jr.simulate(KEY, jr.Process(jr.PowerLaw(2.7, 1.0), effect(0.2)), 3, end=3.0).time
    ),
    "forecast": lambda effect, log: (
        jr.forecast(jr.Process(jr.PowerLaw(2.7, 1.0), effect(0.2)), log, 1.0).mean
    ),
    "optimize": lambda effect, _: (
        jr.optimize(POLICY, jr.Process(jr.PowerLaw(2.7, 1.0), effect(0.15))).cost
    ),
    "gradient": lambda effect, log: jax.grad(
        lambda rho: jr.log_likelihood(jr.Process(jr.PowerLaw(2.7, 1.0), effect(rho)), log)
    )(0.15),
    "service": lambda effect, _: (
        jr.optimize(
            jr.PeriodicService(1.0, 0.5), jr.Process(jr.PowerLaw(2.7, 1.0), pm=effect(0.6))
        ).cost
    ),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_users_kijima_is_the_built_in_one(log, name):
    np.testing.assert_allclose(
        ANSWERS[name](MyKijima, log), ANSWERS[name](jr.AgeReduction, log), rtol=1e-6
    )


def test_an_overhaul_is_recovered_and_saved(tmp_path):
    events = jr.simulate(KEY, jr.Process(jr.PowerLaw(3.0, 1.0), Overhaul(0.3)), 30, end=3.0)
    result = jr.fit(jr.Process(jr.PowerLaw(), Overhaul()), events)
    assert abs(result.model.repair.depth - 0.3) < 3 * result.stderr.repair.depth
    jr.save(result, tmp_path / "fit.json")
    assert (
        jr.load(tmp_path / "fit.json", classes=[Overhaul]).model.repair.depth
        == result.model.repair.depth
    )


def test_an_effect_that_does_nothing_known_is_refused():
    class Unsaid(jr.Effect):
        pass

    with pytest.raises(jr.InputError, match="Unsaid.*age_after"):
        jr.Process(jr.PowerLaw(), Unsaid())


def test_harmful_repair_on_the_halfbeak(public):
    result = jr.fit(
        jr.Process(jr.PowerLaw(), jr.AgeReduction(None, math.inf, harmful=True)), public("halfbeak")
    )
    found = (
        result.model.shape,
        result.model.scale,
        1 - result.model.repair.rho,
        result.log_likelihood,
    )
    assert found == pytest.approx((2.119459, 4.172326, 1.016644, 30.636703), rel=1e-5)


def test_the_log_intensity_alone_is_enough(log):
    ours, built_in = (jr.fit(family(), log) for family in (FromLog, jr.PowerLaw))
    assert ours.parameters == pytest.approx(jax.tree.map(float, built_in.parameters), rel=1e-6)
    assert jr.optimize(POLICY, FromLog(2.0, 1.0)).decision["interval"] == pytest.approx(
        2**0.5, rel=1e-6
    )


@pytest.mark.parametrize(
    "model", [Steps(), jr.Piecewise(0.5 * np.arange(1, 6))], ids=["own", "built in"]
)
def test_step_rates_are_counts_over_exposures(log, model):
    counts = np.histogram(log.to_frame().filter(event="failure")["time"], 0.5 * np.arange(7))[0]
    result = jr.fit(model, log)
    np.testing.assert_allclose(result.model.rates, counts / 4, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(
        result.stderr.rates[counts > 0], np.sqrt(counts[counts > 0]) / 4, rtol=1e-5
    )


def test_an_array_parameter_is_one_model():
    best = jr.optimize(POLICY, Steps(jnp.array([0.1, 0.1, 0.2, 8.0, 8.0, 8.0])))
    assert (best.decision["interval"], best.cost) == pytest.approx((1.5, 2.2 / 1.5), rel=1e-6)


def test_a_spline_integrates_its_intensity_and_has_a_posterior(log):
    spline = jr.Spline([0.0, 1.0, 3.0], jnp.array([-1.0, 0.5, 0.7]))
    assert spline.cumulative(4.0) == pytest.approx(
        integrate.quad(spline, 0, 4, points=[1, 3])[0], rel=1e-9
    )
    belief = jr.laplace(jr.Spline([0.0, 1.0, 3.0]), log)
    assert belief.expect(lambda model: 8 * model.cumulative(3.0)) == pytest.approx(
        log.n_failures, rel=0.02
    )


@pytest.mark.filterwarnings("ignore:The search did not converge")
def test_a_network_is_trained_and_saved_and_has_no_posterior(log, tmp_path):
    model = Neural(eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=KEY))
    result = jr.fit(model, log, optimizer=optax.adam(3e-2), steps=300, polish=False)
    assert result.log_likelihood > jr.fit(jr.PowerLaw(), log).log_likelihood - 1
    jr.save(result.model, tmp_path / "net.json")
    assert jr.load(tmp_path / "net.json", classes=[Neural])(1.0) == pytest.approx(result.model(1.0))
    with pytest.raises(jr.InputError, match="`net` is a network"):
        jr.laplace(model, log)


def test_values_and_likelihoods_by_system(log):
    scales = np.linspace(0.8, 1.5, 8)
    each = [
        jr.log_likelihood(jr.PowerLaw(2.0, scale), log.select(name))
        for scale, name in zip(scales, log.systems, strict=True)
    ]
    np.testing.assert_allclose(
        jr.log_likelihood(jr.PowerLaw(2.0, jr.per_system(scales)), log, per_system=True), each
    )


def test_draws_by_system_end_in_a_decision_for_each():
    scales = np.array([[1.0, 2.0], [3.0, 2.0], [2.0, 2.0]])
    best = jr.optimize(
        POLICY, jr.belief_from_draws(jr.PowerLaw(jnp.full(3, 2.0), jr.per_system(scales)))
    )
    np.testing.assert_allclose(best.decision["interval"], np.sqrt(2 / np.mean(scales**-2, axis=0)))


def test_logs_of_one_shape_trace_once_and_stack():
    logs = [
        jr.Events.from_table({"system": [name] * 2, "time": [age, 4.0]})
        for name, age in (("a", 1.0), ("b", 4.0))
    ]
    traces = []
    function = jax.jit(
        lambda log: traces.append(1) or jr.log_likelihood(jr.PowerLaw(2.0, 1.0), log)
    )
    values = [function(log) for log in logs]
    assert len(traces) == 1
    np.testing.assert_allclose(jr.sweep(function, log=jr.stack_events(logs)).values, values)


HIDDEN = jr.Process(jr.PowerLaw(), jr.BrownProschan())
GUESS = jr.Process(jr.PowerLaw(2.0, 1.0), jr.BrownProschan(0.5))


@pytest.fixture(scope="module")
def hidden():
    return jr.simulate(KEY, jr.Process(jr.PowerLaw(3.0, 1.0), jr.BrownProschan(0.5)), n_failures=30)


@pytest.mark.parametrize("optimizer", [None, optax.adam(1e-2)], ids=["newton", "adam"])
def test_em_climbs_to_the_peak(hidden, optimizer):
    result = jr.fit(HIDDEN, hidden, method="em", start=GUESS, polish=False, optimizer=optimizer)
    assert len(result.trace) > 5 and (np.diff(result.trace) >= 0).all() and result.ok
    assert result.trace[0] == pytest.approx(jr.log_likelihood(GUESS, hidden))

    def loss(x):
        return -jr.log_likelihood(
            jr.Process(jr.PowerLaw(x[0], x[1]), jr.BrownProschan(x[2])), hidden
        )

    peak = optimize.minimize(
        loss, [2, 1, 0.5], method="Nelder-Mead", bounds=[(0.1, 20), (0.1, 9), (0, 1)]
    )
    assert result.log_likelihood == pytest.approx(-peak.fun, abs=1e-4)


def test_an_optimiser_that_stands_still_is_not_rescued(log):
    still = {"optimizer": optax.sgd(0.0), "steps": 5, "polish": False}
    with pytest.warns(jr.JaxrelWarning, match="did not converge"):
        assert jr.fit(
            jr.PowerLaw(), log, start=jr.PowerLaw(1.2, 0.7), **still
        ).parameters == pytest.approx({"shape": 1.2, "scale": 0.7})
    with pytest.warns(jr.JaxrelWarning, match="did not converge"):
        assert not jr.optimize(POLICY, jr.PowerLaw(2.5, 1.0), **still).ok
    moving = jr.optimize(
        POLICY, jr.PowerLaw(2.0, 1.0), optimizer=optax.adam(1e-2), steps=500, polish=False
    )
    assert moving.ok and moving.decision["interval"] == pytest.approx(2**0.5, rel=1e-3)
