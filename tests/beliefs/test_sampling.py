import math

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density
from scipy import special, stats

import jaxrel as jr
from experiments.superposition_data import END, TIMES, paper_events, paper_models
from jaxrel import (
    AgeReduction,
    Constant,
    Erlang2,
    Events,
    GammaFrailty,
    InputError,
    MusaOkumoto,
    PowerLaw,
    Process,
)

pytestmark = pytest.mark.heavy

KEY = jax.random.key(0)
NAMES = ("components[0].weight", "components[0].offset", "components[1].rate")
# The superposition's posterior on the paper's 70 times, by quadrature with SciPy.
MEANS, SDS = (1678.7, 18118.0, 0.114725), (1697.0, 12992.0, 0.06266)


def superposition(method, events=None, draws=1000):
    model = paper_models()["Superposition"]
    return jr.sample(KEY, model, events or paper_events(), chains=10, draws=draws, method=method)


@pytest.fixture(scope="module", params=["nuts", "gibbs"])
def method(request):
    return request.param


@pytest.fixture(scope="module")
def draws(method):
    return superposition(method)


def assert_mean(values, expected):
    """Within four Monte Carlo standard errors, as ArviZ estimates them from (chain, draw)."""
    values = np.asarray(values)
    assert values.mean() == pytest.approx(expected, abs=4 * float(arviz.mcse(values)))


def test_means_and_spreads_match_quadrature(draws):
    assert draws.ok
    for name, mean, sd in zip(NAMES, MEANS, SDS, strict=True):
        assert draws.samples[name].shape == (10, 1000)
        assert draws.r_hat[name] < 1.01
        assert_mean(draws.samples[name], mean)
        assert_mean((np.asarray(draws.samples[name]) - mean) ** 2, sd**2)


def test_diagnostics_match_arviz(draws):
    exported = draws.to_arviz()
    r_hat, ess = arviz.rhat(exported), arviz.ess(exported, method="bulk")
    for name in NAMES:
        assert draws.r_hat[name] == pytest.approx(float(r_hat[name]), abs=1e-6)
        # ArviZ adds half of the first pair of correlations that Geyer's rule drops.
        assert draws.ess[name] == pytest.approx(float(ess[name]), rel=0.02)
    assert int(exported.sample_stats["diverging"].sum()) == draws.divergences


def test_new_data_of_the_same_size_compile_nothing(draws, method):
    stages = []

    def record(event, duration, **_):
        stages.append(event)

    other = Events.from_times(0.9 * np.array(TIMES[:-2]), end=END)
    jax.monitoring.register_event_duration_secs_listener(record)
    try:
        again = superposition(method, other)
        during = [stage for stage in stages if "mlir" in stage or "backend_compile" in stage]
        jax.jit(lambda x: x + 1)(1.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(record)
    assert any("mlir" in stage for stage in stages), "the listener must notice a real compilation"
    assert during == []
    assert not np.array_equal(again.samples[NAMES[0]], draws.samples[NAMES[0]])


def test_posterior_cause_probabilities_average_the_share_of_each_intensity(draws):
    weight, offset, rate = (np.reshape(draws.samples[name], (-1, 1)) for name in NAMES)
    times = np.array(TIMES)
    early, late = weight / (offset + times), rate**2 * times / (1 + rate * times)
    shares = np.mean([early / (early + late), late / (early + late)], axis=1).T
    np.testing.assert_allclose(jr.cause_probabilities(draws, paper_events()), shares, rtol=1e-9)


def test_intensity_band_is_the_quantiles_of_the_draws(draws):
    weight, offset, rate = (np.reshape(draws.samples[name], (-1, 1)) for name in NAMES)
    ages = np.array([1.0, 100.0, 300.0])
    rates = weight / (offset + ages) + rate**2 * ages / (1 + rate * ages)
    np.testing.assert_allclose(draws.expect(lambda m: m(ages)), rates.mean(axis=0), rtol=1e-9)
    for limit, chance in zip(draws.interval(lambda m: m(ages), 0.9), (0.05, 0.95), strict=True):
        np.testing.assert_allclose(np.mean(rates <= np.asarray(limit), axis=0), chance, atol=1e-3)


def test_draws_are_a_belief_for_a_policy(draws):
    weight, offset, rate = (np.ravel(draws.samples[name]) for name in NAMES)
    start, stop = (
        weight * np.log1p(t / offset) + rate * t - np.log1p(rate * t) for t in (360.0, 400.0)
    )
    policy = jr.RepairDepth(
        age=360.0, horizon=400.0, cost_failure=1.0, cost_replace=10.0, exponent=2.0
    )
    best = jr.optimize(policy, draws)
    assert best.ok
    # With N failures expected, the loss N * (1 - depth) + 10 * depth**2 is least at N / 20.
    assert best.decision["depth"] == pytest.approx(np.mean(stop - start) / 20)


class TestImperfectRepair:
    """Kijima II with a fixed scale, so that a grid in two dimensions gives the posterior."""

    TIMES = np.array([31.0, 52, 66, 90, 103, 127, 139, 150, 178, 191, 214, 222, 247, 270, 279, 301])
    MODEL = Process(
        PowerLaw(dist.Uniform(1.0, 6.0), 35.0), repair=AgeReduction(dist.Beta(2.0, 2.0), math.inf)
    )

    def test_means_match_a_grid(self):
        draws = jr.sample(KEY, self.MODEL, Events.from_times(self.TIMES))
        middles = (np.arange(300) + 0.5) / 300
        shape, rho = np.meshgrid(1 + 5 * middles, middles)
        log_density, age = stats.beta.logpdf(rho, 2, 2), 0.0
        for gap in np.diff(self.TIMES, prepend=0.0) / 35.0:
            log_density += (
                np.log(shape) + (shape - 1) * np.log(age + gap) - (age + gap) ** shape + age**shape
            )
            age = (1 - rho) * (age + gap)
        weights = special.softmax(log_density)
        assert_mean(draws.samples["shape"], np.sum(weights * shape))
        assert_mean(draws.samples["repair.rho"], np.sum(weights * rho))

    def test_too_few_draws_warn(self):
        with pytest.warns(jr.JaxrelWarning, match="not mixed"):
            short = jr.sample(KEY, self.MODEL, Events.from_times(self.TIMES), draws=10)
        assert not short.ok
        assert "R-hat" in short.message


def test_frailty_posterior_matches_a_grid():
    counts, end = np.array([0, 1, 1, 2, 3, 3, 5, 9]), 10.0
    rows = [(k, end * (i + 1) / (n + 1), "failure") for k, n in enumerate(counts) for i in range(n)]
    rows += [(k, end, "end") for k in range(len(counts))]
    events = Events.from_table(
        dict(zip(("system", "time", "event"), map(list, zip(*rows, strict=True)), strict=True))
    )
    model = Process(Constant(dist.Gamma(2.0, 5.0)), frailty=GammaFrailty(dist.Exponential(1.0)))
    draws = jr.sample(KEY, model, events, method="gibbs")

    # At a constant rate the counts are sufficient, and each is negative binomial.
    middles = (np.arange(400) + 0.5) / 400
    rate, variance = np.meshgrid(2.5 * middles, 10 * middles)
    each = stats.nbinom.logpmf(counts[:, None, None], 1 / variance, 1 / (1 + variance * rate * end))
    weights = special.softmax(each.sum(axis=0) + stats.gamma.logpdf(rate, 2, scale=0.2) - variance)
    assert_mean(draws.samples["rate"], np.sum(weights * rate))
    assert_mean(draws.samples["frailty.variance"], np.sum(weights * variance))


class TestGammaPoisson:
    """A Gamma(2, 3) prior on a constant rate, and 4 failures in 10, give Gamma(6, 13)."""

    EVENTS = Events.from_times([1.0, 2.5, 4.0, 8.0], end=10.0)
    POSTERIOR = stats.gamma(6, scale=1 / 13)

    def run(self, program):
        mcmc = MCMC(NUTS(program), num_warmup=300, num_samples=3000, progress_bar=False)
        mcmc.run(KEY)
        return np.asarray(mcmc.get_samples(group_by_chain=True)["rate"])

    def test_numpyro_model_runs_under_numpyro(self):
        rate = self.run(jr.numpyro_model(Constant(dist.Gamma(2.0, 3.0)), self.EVENTS))
        assert_mean(rate, self.POSTERIOR.mean())
        assert_mean(np.log(rate), special.digamma(6) - np.log(13))

    def test_log_likelihood_is_a_factor_in_a_users_own_model(self):
        def program():
            rate = numpyro.sample("rate", dist.Gamma(2.0, 3.0))
            numpyro.factor("failures", jr.log_likelihood(Constant(rate), self.EVENTS))

        joint = stats.gamma.logpdf(0.7, 2, scale=1 / 3) + 4 * np.log(0.7) - 7.0
        assert log_density(program, (), {}, {"rate": 0.7})[0] == pytest.approx(joint)
        assert_mean(self.run(program), self.POSTERIOR.mean())


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: Erlang2(dist.ImproperUniform(dist.constraints.positive, (), ())), "improper"),
        (lambda: Erlang2(dist.Gamma(1.0, 1.0).mask(False)), "improper"),
        (lambda: Erlang2(dist.Gamma(0.0, 0.0, validate_args=False)), "improper"),
        (lambda: Erlang2(dist.Uniform(0.0, math.inf, validate_args=False)), "improper"),
        (lambda: Erlang2(dist.LogUniform(0.0, 1.0, validate_args=False)), "improper"),
        (lambda: MusaOkumoto(offset=dist.Normal(200.0, 10.0)), "offset.*domain"),
        (lambda: PowerLaw(shape=dist.Uniform(-1.0, 3.0)), "shape.*domain"),
        (lambda: Process(PowerLaw(), repair=AgeReduction(dist.Gamma(2.0, 4.0))), "rho.*domain"),
        (lambda: PowerLaw(shape=dist.Poisson(2.0)), "continuous"),
        (lambda: PowerLaw(shape=dist.Gamma(np.ones(2), 1.0)), "one number"),
    ],
)
def test_bad_priors_are_refused_with_the_reason(build, reason):
    with pytest.raises(InputError, match=reason):
        jr.numpyro_model(build(), paper_events())


@pytest.mark.parametrize(
    "build",
    [
        lambda: PowerLaw() + PowerLaw(),
        lambda: Erlang2(dist.Gamma(2.0, 1.0)) + MusaOkumoto() + Erlang2(dist.Gamma(2.0, 1.0)),
        lambda: Constant(dist.Gamma(2.0, 1.0)) + Constant(dist.Gamma(3.0, 1.0)),
    ],
)
def test_twin_components_get_a_warning(build):
    with pytest.warns(jr.JaxrelWarning, match="cannot be told apart"):
        jr.numpyro_model(build(), paper_events())


def test_components_that_their_priors_tell_apart_get_no_warning(recwarn):
    bathtub = PowerLaw(shape=dist.Uniform(0.1, 1.0)) + PowerLaw(shape=dist.Uniform(1.0, 5.0))
    jr.numpyro_model(bathtub, paper_events())
    assert not [entry for entry in recwarn if entry.category is jr.JaxrelWarning]


@pytest.mark.parametrize(
    "option",
    [{"method": "hmc"}, {"chains": 0}, {"draws": 2.5}, {"warmup": -1}, {"target_accept": 1.0}],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        jr.sample(KEY, PowerLaw(), paper_events(), **option)


def test_a_model_with_nothing_to_estimate_is_refused():
    with pytest.raises(InputError, match="fixed"):
        jr.sample(KEY, PowerLaw(2.0, 10.0), paper_events())


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_thinning_counts_every_divergence():
    model = jr.Constant(dist.Gamma(1.0, 1.0)) + jr.Erlang2()
    log = jr.Events.from_times(np.arange(1.0, 9))
    draws = jr.sample(KEY, model, log, chains=2, draws=50, warmup=50, target_accept=0.01)
    assert draws.diverging.max() == 2 and draws.divergences == draws.diverging.sum()


def test_any_covariate_name_exports_to_arviz():
    model = jr.Process(jr.Constant(jnp.ones(8)), covariates={"km/h": jnp.arange(8.0)})
    draws = jr.Draws(model, jnp.zeros((2, 4), int), {}, {}, 0, ("coefficients[km/h]",))
    assert not [name for name in draws.to_arviz().posterior.data_vars if "/" in name]
