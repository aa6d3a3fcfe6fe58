"""Wrong answers that a release once gave, each with its right value."""

import os
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpyro.distributions import Gamma

import jaxrel as jr

KEY = jax.random.key(0)
KIJIMA = jr.Process(jr.PowerLaw(), jr.AgeReduction())
ROOT = Path(jr.__file__).parents[1]
posix = pytest.mark.skipif(os.name != "posix", reason="file modes and owners are POSIX's")


def test_age_replacement_under_a_wide_posterior(shared):
    belief = jr.laplace(jr.PowerLaw(), jr.read_events(shared / "inputs/advice/six-of-twenty.csv"))
    best = jr.optimize(jr.AgeReplacement(10.0, 1.0), belief)
    assert (best.decision["age"], best.cost) == pytest.approx((410, 0.00472), rel=0.02)


def test_a_simulated_forecast_has_no_false_zero_gradient():
    log = jr.Events.from_times([0.7, 1.1], end=1.5)
    assert (
        jax.grad(lambda rho: jr.forecast(jr.Process(jr.PowerLaw(2.5, 1.0), jr.AgeReduction(rho)), log, 1.0).mean)(0.4)
        < -1
    )


def test_an_array_in_a_parameter_is_not_spread_over_rows():
    events = jr.simulate(KEY, jr.PowerLaw(2.0, 1.0), 32, end=1e-3)
    with pytest.raises(jr.InputError, match="`scale`.*per_system"):
        jr.log_likelihood(jr.PowerLaw(2.0, np.linspace(1, 2, 32)), events)


def daily_log(moved):
    table = jr.simulate(KEY, jr.Process(jr.PowerLaw(2.0, 12.0), jr.AgeReduction(0.5)), 10, end=120.0).to_frame()
    times = np.ceil(table["time"].to_numpy())
    tied = np.flatnonzero((np.diff(times) == 0) & (table["event"] == "failure").to_numpy()[1:])
    times[tied[0] + 1] += moved
    return jr.Events.from_table({"system": table["system"], "time": times, "event": table["event"]})


@pytest.mark.filterwarnings("ignore:The fit depends on how close")
def test_one_second_does_not_set_the_clock():
    exact, moved = (float(jr.fit(KIJIMA, daily_log(seconds / 86400)).model.shape) for seconds in (0, 1))
    assert moved == pytest.approx(exact, rel=1e-3)


def test_a_fit_that_depends_on_the_clock_says_so(public):
    with pytest.warns(jr.JaxrelWarning, match="resolution"):
        jr.fit(KIJIMA, public("cylinders"))


def test_an_intensity_that_levels_off_can_still_be_capped():
    model = jr.Process(jr.PowerLaw(3.0, 1.0), repair=jr.AgeReduction(0.3))
    best = jr.optimize(jr.PeriodicReplacement(1.0, 4.0), model, max_intensity=3.0)
    assert best.ok
    # By plain simulation, the mean intensity at that interval is the cap.
    rng, left, age = np.random.default_rng(0), np.full(10**6, float(best.decision["interval"])), np.zeros(10**6)
    while left.any():
        gap = np.cbrt(age**3 + rng.exponential(size=len(age))) - age
        age, left = np.where(gap < left, 0.7 * (age + gap), age + left), np.maximum(left - gap, 0.0)
    assert np.mean(3 * age**2) == pytest.approx(3.0, abs=3 * np.std(3 * age**2) / 1000)


class EqualPeriods(jr.Policy):
    def cycle(self, model, interval):
        periods = jnp.ceil(1000 / interval)
        last = 1000 - (periods - 1) * interval
        return (periods - 1) * (5.0 + model.cumulative(interval)) + model.cumulative(last), 1000.0


@pytest.mark.filterwarnings("ignore:The cost is not smooth")
def test_a_cost_that_jumps():
    best = jr.optimize(EqualPeriods(), jr.PowerLaw(2.0, 100.0))
    assert best.cost == pytest.approx(0.04) and best.status == jr.Status.NOT_SMOOTH


class Stepped(jr.Intensity):
    edge: float | None = None

    def cumulative(self, t):
        return 0.1 * t + 5 * jnp.maximum(t - self.edge, 0.0)


def test_an_optimum_on_a_kink_is_found_and_moves_with_it():
    interval, slope = jax.value_and_grad(
        lambda edge: jr.optimize(jr.PeriodicReplacement(1.0, 4.0), Stepped(edge)).decision["interval"]
    )(3.0)
    assert (interval, slope) == pytest.approx((3.0, 1.0), rel=1e-5)


def test_a_simulation_that_runs_out_of_rows_is_flagged():
    counts = jax.vmap(lambda rate: jr.simulate(KEY, jr.Constant(rate), end=1.0).n_failures)(jnp.array([40.0, 400.0]))
    assert 20 < counts[0] < 60 and np.isnan(counts[1])


def test_the_fitted_curve_bends_within_a_stretch(public):
    events = public("offroad_engines")
    ages, mean = jr.plot_mcf(events, jr.PowerLaw(2.15133, 16777.7), ax=Figure().add_subplot()).lines[1].get_data()
    assert np.interp(5000, ages, mean) == pytest.approx((5000 / 16777.7) ** 2.15133, rel=0.03)


def test_the_mcf_is_unknown_beyond_the_watch():
    assert np.isnan(jr.mcf(jr.Events.from_times([3.0, 7.0], end=12.0)).at(50.0).mean)


@pytest.mark.parametrize("failures", [4, 10, 32])
def test_lewis_robinson_holds_its_level_or_declines(failures):
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(600):
        log = jr.Events.from_times(np.sort(rng.random(failures)), end=1.0)
        try:
            rejected += jr.trend_test(log, "lewis-robinson").p_value < 0.05
        except jr.InputError as error:
            assert "gaps" in str(error)
    assert rejected / 600 < 0.05 + 2 * np.sqrt(0.05 * 0.95 / 600)


def test_r_hat_sees_a_chain_of_another_spread():
    from jaxrel.numerics.convergence import mixing

    draws = np.random.default_rng(0).normal(size=(4, 1000)) * np.array([1, 1, 1, 0.1])[:, None]
    assert mixing(jnp.asarray(draws))[0] == pytest.approx(1.32, abs=0.03)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_thinning_counts_every_divergence():
    model, log = jr.Constant(Gamma(1.0, 1.0)) + jr.Erlang2(), jr.Events.from_times(np.arange(1.0, 9))
    draws = jr.sample(KEY, model, log, chains=2, draws=50, warmup=50, target_accept=0.01)
    assert draws.diverging.max() == 2 and draws.divergences == draws.diverging.sum()


def test_a_checkpoint_is_refused_once_a_large_closed_over_array_has_changed(tmp_path):
    def run(table):
        return jr.sweep(lambda x: jax.jit(lambda x: jnp.sum(x * table))(x), x=[1.0, 2.0], checkpoint=tmp_path)

    run(np.ones(1000))
    with pytest.raises(jr.InputError, match="another sweep"):
        run(np.append(np.ones(999), 2.0))


def test_each_failure_warns_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(2):
            jr.fit(jr.PowerLaw(), jr.Events.from_times([], end=1.0))
    assert [warning.filename for warning in caught] == [__file__] * 2


def command(*arguments, **environment):
    line = [sys.executable, "-m", "jaxrel", "analyze", *map(str, arguments)]
    return subprocess.run(line, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_the_command_warns_in_float32():
    assert "float32" in command("example:pump", "--model", "constant", "--no-cache", JAX_ENABLE_X64="0").stdout


def test_worker_threads_inherit_jaxs_settings():
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = jr.compare({"a": jr.Constant(), "b": jr.Constant()}, jr.Events.from_times([1.0, 2.0])).fits
    assert fits["b"].log_likelihood.dtype == np.float32


def test_the_workers_respect_a_cpu_quota(tmp_path, monkeypatch):
    from jaxrel.base import machine

    (tmp_path / "cpu.max").write_text("50000 100000\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    assert machine.cores() == 1


def test_no_compiler_option_is_asked_of_a_release_that_lacks_it(monkeypatch):
    from jaxrel.compute import compiling

    monkeypatch.setattr(compiling, "_RELEASE", "0.99")
    with compiling.one_kernel_loops(True):
        assert compiling._cpu_options() == ()


def test_any_covariate_name_exports_to_arviz():
    model = jr.Process(jr.Constant(jnp.ones(8)), covariates={"km/h": jnp.arange(8.0)})
    draws = jr.Draws(model, jnp.zeros((2, 4), int), {}, {}, 0, ("coefficients[km/h]",))
    assert not [name for name in draws.to_arviz().posterior.data_vars if "/" in name]


@posix
def test_writing_a_file_keeps_its_mode(tmp_path):
    (tmp_path / "model.json").touch(0o600)
    jr.save(jr.Constant(1.0), tmp_path / "model.json")
    assert stat.S_IMODE((tmp_path / "model.json").stat().st_mode) == 0o600


def test_no_batch_of_factorisations_goes_to_lapack(pump):
    def evidence(times):
        return jr.laplace(jr.PowerLaw(), pump.with_times(times)).log_evidence

    assert "cholesky" not in str(jax.make_jaxpr(evidence)(pump.time)).replace("name=cholesky", "")


def test_the_manual_makes_neither_of_two_false_statements():
    pages = " ".join(" ".join(path.read_text().split()) for path in (ROOT / "docs").glob("*.md"))
    assert "has `expect` alone" not in pages
    assert not [path for path in (ROOT / "jaxrel" / "numerics").glob("*.py") if "failure" in path.read_text()]


def test_a_life_with_no_finite_mean_costs_nothing_in_the_long_run():
    """Survival falls as age ** -0.92, so the time lived grows without limit."""
    model = jr.Process(jr.PowerLaw(0.94, 1.0), frailty=jr.GammaFrailty(1.02))
    best = jr.optimize(jr.AgeReplacement(100.0, 1.0), model)
    assert (best.decision["age"], best.cost) == (np.inf, 0.0)
