"""The average of models, and the advice that comes from it."""

import json

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel as jr
from jaxrel.advice.candidates import shortlist
from jaxrel.beliefs.averaging import WindowedAverage, by_evidence
from jaxrel.models.intensities.families import RateStep

KEY = jax.random.key(0)
POLICY = jr.PeriodicReplacement(1.0, 5.0)
TWO = {"constant": jr.Constant(), "power-law": jr.PowerLaw()}
TIMES = np.array([0.9, 1.7, 2.1, 2.6, 2.8, 3.3, 3.5, 3.9])
LOG = jr.Events.from_times(TIMES, end=4.0)


@pytest.fixture(scope="module")
def average():
    return jr.average_models(TWO, LOG)


def test_the_weights_match_quadrature_under_the_documented_priors(average):
    log_shapes, log_levels = np.linspace(-3, 4, 701)[:, None], np.linspace(-5, 5, 1001)

    def evidence(shapes):
        """The level is the failures expected by the end, over those seen."""
        totals = 8 * np.exp(log_levels)
        log_likelihood = (
            8 * np.log(totals * shapes / 4) + (shapes - 1) * np.log(TIMES / 4).sum() - totals
        )
        return np.trapezoid(np.exp(log_likelihood) * stats.norm(0, 10).pdf(log_levels), log_levels)

    wearing = np.trapezoid(
        evidence(np.exp(log_shapes)) * stats.norm(0.4, 0.55).pdf(log_shapes[:, 0]), log_shapes[:, 0]
    )
    assert average.weights["power-law"] == pytest.approx(
        wearing / (wearing + evidence(1.0)), abs=0.003
    )


def test_the_weights_ignore_the_unit_of_time(average):
    assert jr.average_models(TWO, LOG.with_times(LOG.time * 8766)).weights == pytest.approx(
        average.weights, rel=1e-6
    )


def test_costs_and_forecasts_are_the_weighted_means_of_the_parts(average):
    def mean(function):
        return float(
            sum(average.weights[name] * function(part) for name, part in average.beliefs.items())
        )

    for policy, decision in (
        (POLICY, {"interval": 3.0}),
        (jr.AgeReplacement(5.0, 1.0), {"age": 1.0}),
    ):
        assert policy.cost(average, **decision) == pytest.approx(
            mean(lambda part, p=policy, d=decision: p.cost(part, **d)), rel=1e-4
        )
    plan = jr.plan_fleet(jr.PeriodicReplacement(1.0, 500.0), average, LOG, 1.0, 1.0)
    assert plan.due[0] > 1
    assert plan.failures[0] == pytest.approx(float(jr.forecast(average, LOG, 1.0).mean))
    assert jr.forecast(average, LOG, 1.0).mean == pytest.approx(
        mean(lambda part: jr.forecast(part, LOG, 1.0).mean)
    )


def test_an_average_is_saved_swept_and_differentiated(average, tmp_path):
    jr.save(average, tmp_path / "belief.json")
    loaded = jr.load(tmp_path / "belief.json")

    def interval(price):
        return jr.optimize(jr.PeriodicReplacement(1.0, price), loaded).decision["interval"]

    below, above = jr.sweep(interval, price=[4.9999, 5.0001]).values
    assert loaded.weights == average.weights
    assert jax.grad(interval)(5.0) == pytest.approx(float(above - below) / 2e-4, rel=1e-4)


def test_a_policy_says_what_weight_it_left_out():
    belief = jr.average_models(
        {"plain": jr.PowerLaw(), "repairs": jr.Process(jr.PowerLaw(), jr.AgeReduction())}, LOG
    )
    best = jr.optimize(jr.PeriodicPM(1.0, 1.0, 10.0, 1.2), belief)
    assert best.left_out == pytest.approx(belief.weights["repairs"]) and "left out" in best.message


def analysed(log, policy=POLICY, **options):
    return json.loads(jr.analyze(log, policy, **options).to_json())


def test_advice_beyond_the_log_is_to_look_again_unless_a_unit_goes_anyway():
    dear = jr.PeriodicReplacement(1.0, 60.0)
    found = analysed(LOG, dear, models=list(TWO))
    assert found["summary"][0].startswith("Keep running, and look again at age")
    assert 4 < found["policy"]["review_at"] <= 8
    capped = analysed(LOG, dear, models=list(TWO), max_age=5.0)
    assert (capped["policy"]["decision"], capped["policy"]["review_at"]) == (
        {"interval": 5.0},
        None,
    )


def test_never_is_for_when_the_evidence_says_so():
    assert analysed(LOG, models=["constant"])["summary"][0].startswith("Never replace")


def test_the_range_is_that_of_each_models_own_best_interval():
    found = jr.analyze(LOG, POLICY, models=["power-law"])

    def own_best(model):
        return jax.numpy.where(
            model.shape > 1, model.scale * (5 / (model.shape - 1)) ** (1 / model.shape), 1e9
        )

    assert found.advice.range[0] == pytest.approx(
        float(found.belief.interval(own_best, 0.9)[0]), rel=0.01
    )


def test_models_that_disagree_each_give_their_advice():
    opinions = {
        each["model"]: each for each in analysed(LOG, models=list(TWO))["policy"]["by_model"]
    }
    assert opinions["constant"]["decision"] is None and opinions["constant"]["loss_if_wrong"] > 1
    assert 0 < opinions["power-law"]["loss_if_wrong"] < 2


def test_a_log_that_no_model_fits_gets_a_warning_and_one_that_fits_does_not():
    rng = np.random.default_rng(0)
    steady = np.sort(rng.uniform(0, 10, 150))
    humped = np.sort(np.concatenate([rng.uniform(0, 10, 50), rng.normal(5, 0.4, 100)]))

    def is_warned(times):
        found = analysed(jr.Events.from_times(times, end=10.0), models=list(TWO))
        return any("No model fits" in line for line in found["warnings"])

    assert is_warned(humped) and not is_warned(steady)


def test_work_orders_in_fours_count_as_one_breakdown():
    days = np.sort(np.random.default_rng(0).choice(np.arange(1.0, 3000), 60, replace=False))
    once, fourfold = (
        jr.average_models(TWO, jr.Events.from_times(np.repeat(days, n), end=3000.0)) for n in (1, 4)
    )
    widths = [
        np.ptp(belief.beliefs["power-law"].intervals()["shape"]) for belief in (once, fourfold)
    ]
    assert widths[1] == pytest.approx(widths[0], rel=0.25)


def test_a_table_of_lifetimes_gets_its_lives():
    lives = stats.weibull_min(3.0, scale=10.0).ppf((np.arange(100) + 0.5) / 100)
    log = jr.Events.from_lifetimes(lives, np.ones(100))
    life = analysed(log, None, models=["power-law"])["life"]
    for name, value in (
        ("b10", 10 * (-np.log(0.9)) ** (1 / 3)),
        ("mean", 10 * special.gamma(4 / 3)),
    ):
        assert life[name]["lower"] < value < life[name]["upper"]
        assert life[name]["estimate"] == pytest.approx(value, rel=0.02)


def test_a_policy_that_can_price_no_model_with_weight_takes_the_best_of_the_rest():
    regular = jr.Events.from_times(np.arange(1, 9) + 0.01 * np.sin(np.arange(8)), end=8.5)
    belief = jr.average_models(
        {"plain": jr.PowerLaw(), "repairs": jr.Process(jr.PowerLaw(), jr.AgeReduction())}, regular
    )
    belief = eqx.tree_at(lambda average: average.shares, belief, np.array([1.0, 0.0]))
    policy = jr.PeriodicPM(1.0, 1.0, 10.0, 1.2)
    best = jr.optimize(policy, belief)
    assert belief.names[0] == "repairs" and best.left_out == 1
    assert best.cost == pytest.approx(float(jr.optimize(policy, belief.beliefs["plain"]).cost))


def test_further_data_bring_back_a_model_that_had_no_weight(average):
    priors = (("power-law", 1.0), ("constant", 0.05))
    parts = tuple(average.beliefs[name] for name, _ in priors)
    shares = by_evidence(parts, [weight for _, weight in priors], windowed=True)
    before = WindowedAverage(
        parts, shares, average.life, average.oldest, tuple(dict(priors)), (), priors
    )
    after = before.update(jr.Events.from_times(np.linspace(0.05, 3.95, 8) ** 2 / 4, end=4.0))
    assert before.weights["constant"] == 0 < after.weights["constant"]


def test_a_step_in_the_rate_matches_quadrature():
    model = RateStep(0.5, 4.0, 2.0)
    expected = integrate.quad(lambda t: 0.5 * (1 + 4 * special.expit((t - 2) / 0.08)), 0, 3.0)[0]
    assert model.cumulative(3.0) == pytest.approx(expected) and model(2.0) == pytest.approx(1.5)


def test_steep_wear_is_not_taken_for_bursts():
    times = np.cumsum(np.random.default_rng(0).exponential(size=120)) ** (1 / 3)
    assert analysed(jr.Events.from_times(times), models=list(TWO))["warnings"] == []


def test_the_next_look_lies_ahead_of_every_unit_and_says_what_running_on_saves():
    steady = jr.Events.from_times([0.3, 0.8, 1.3, 1.8, 2.3, 2.8, 3.3, 3.8], end=4.0)
    hedged = analysed(steady, jr.PeriodicReplacement(1.0, 0.001), models=list(TWO))
    assert hedged["wear_out"]["probability"] < 0.5 and hedged["policy"]["review_at"] > 4.0
    assert "Running on to that age would save" in " ".join(
        analysed(steady, models=list(TWO), current=2.0)["summary"]
    )


def test_a_prior_is_named_and_never_does_not_stand_beside_wear_out():
    found = analysed(
        LOG, jr.PeriodicReplacement(0.0, 5.0), models=["constant"], prior=jr.PowerLaw(2.0, 1.0)
    )
    assert found["summary"][0] == "Keep running, and look again at age 8 time units."
    assert found["summary"][2].startswith("The prior and the data together show wear-out")


def test_a_warranty_longer_than_the_log_is_told_in_ages():
    found = analysed(
        LOG, jr.PostWarranty(20.0, 1.0, 5.0, 0.0, 0.0, renewing=False), models=["power-law"]
    )
    assert found["policy"]["review_at"] == 8
    assert "the log reaches only 4 time units" in found["summary"][1]


def test_costs_with_no_policy_are_not_dropped_in_silence():
    with pytest.warns(jr.JaxrelWarning, match="without a policy: `cost_repair`"):
        jr.analyze(LOG, models=["constant"], cost_repair=1.0)


def test_a_posterior_with_several_peaks_is_covered(shared):
    log = jr.read_events(shared / "inputs/advice/two-modes.csv")
    belief = jr.average_models({"step": shortlist(log).models["step"]}, log)
    assert 1 / np.sum(belief.parts[0].nodes.weights ** 2) > 100
