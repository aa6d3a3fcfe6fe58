"""Rules, against an independent simulation and dynamic programming."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from matplotlib.figure import Figure
from scipy import optimize

import jaxrel as jr
from experiments.reference import fleet as reference
from experiments.reference.rules import cycle_cost, slope
from jaxrel.compute.trees import changed

KEY = jax.random.key(0)
COSTS = {"cost_repair": 1.0, "cost_replace": 2.0, "max_age": 10.0}
FRAIL_COSTS = {"cost_repair": 1.0, "cost_replace": 5.0, "max_age": 6.0}
KIJIMA = jr.Process(jr.PowerLaw(2.7, 1.0), jr.AgeReduction(0.15))
FRAIL = jr.Process(jr.PowerLaw(2.0, 1.0), frailty=jr.GammaFrailty(0.5))


class Threshold(jr.Rule):
    limit: float = jr.parameter(time_power=1)

    def wait(self, state):
        return jnp.maximum(self.limit - state.virtual_age - 0.02 * state.intensity, 0.0)


MODELS = {
    "kijima": (
        lambda x: {"repair": jr.AgeReduction(x)},
        lambda x: {"repair": "kijima-2", "rho": x},
    ),
    "intensity": (
        lambda x: {"repair": jr.IntensityReduction(x, 1)},
        lambda x: {"repair": "intensity", "rho": x},
    ),
    "hidden": (
        lambda x: {"repair": jr.BrownProschan(x)},
        lambda x: {"repair": "brown-proschan", "p": x},
    ),
    "frailty": (lambda x: {"frailty": jr.GammaFrailty(x)}, lambda x: {"frailty_variance": x}),
}


@pytest.mark.heavy
@pytest.mark.parametrize("name", MODELS)
def test_costs_and_gradients_match_an_independent_simulation(name):
    parts, settings = MODELS[name]
    at = np.array([0.8, 2.7, 0.2])

    def ours(x, key):
        return jr.rule_cost(
            key,
            Threshold(x[0]),
            jr.Process(jr.PowerLaw(x[1], 1.0), **parts(x[2])),
            **COSTS,
            paths=4096,
        ).mean

    def theirs(x):
        model = reference.Model(x[1], **settings(x[2]))
        return cycle_cost(
            model,
            lambda age, virtual, count, rate: x[0] - virtual - 0.02 * rate,
            **COSTS,
            paths=200_000,
        )

    once = jax.jit(jax.value_and_grad(ours))
    runs = np.array([np.append(*once(at, key)) for key in jax.random.split(KEY, 16)])
    expected = [
        theirs(at),
        *(slope(lambda step, axis=axis: theirs(at + step * axis), 0.0, 0.03) for axis in np.eye(3)),
    ]
    errors = np.hypot(runs.std(axis=0, ddof=1) / 4, [each.stderr for each in expected])
    assert (np.abs(runs.mean(axis=0) - [each.mean for each in expected]) < 4 * errors).all()


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("rule", "model", "costs", "best", "within"),
    [
        (jr.VirtualAgeLimit(0.7), KIJIMA, COSTS, 2.822, 0.005),
        (jr.IntensityLimit(), FRAIL, FRAIL_COSTS, 3.681, 0.005),
        (jr.NeuralRule(KEY), KIJIMA, COSTS, 2.822, 0.01),
        (jr.NeuralRule(KEY), FRAIL, FRAIL_COSTS, 3.681, 0.01),
    ],
    ids=["virtual age", "intensity", "network, Kijima", "network, frailty"],
)
def test_learning_reaches_the_best_known_cost(rule, model, costs, best, within, tmp_path):
    learned = jr.learn_rule(KEY, rule, model, **costs)
    assert learned.ok and learned.better and learned.cost == pytest.approx(best, rel=within)
    jr.save(learned, tmp_path / "rule.json")
    np.testing.assert_array_equal(
        jax.tree.leaves(jr.load(tmp_path / "rule.json").rule), jax.tree.leaves(learned.rule)
    )


@pytest.fixture(scope="module")
def no_better():
    return jr.learn_rule(
        KEY,
        jr.VirtualAgeLimit(1.0),
        jr.PowerLaw(2.0, 1.0),
        **COSTS,
        optimizer=optax.adam(1e-2),
        steps=200,
    )


@pytest.mark.heavy
def test_a_rule_that_cannot_beat_the_calendar_says_so(no_better):
    assert (
        no_better.rule.limit == pytest.approx(2**0.5, rel=0.03)
        and "does not beat" in no_better.message
    )


def test_a_learned_rule_plans_as_its_calendar_does(no_better):
    log, limit = jr.Events.from_times([0.7], end=1.0), float(no_better.rule.limit)
    plan = jr.plan_fleet(no_better, jr.PowerLaw(2.0, 1.0), log, horizon=1.0, period=1.0)
    assert plan.due[0] == pytest.approx(limit - 1)
    assert plan.failures[0] == pytest.approx(limit**2 - 1 + (2 - limit) ** 2, rel=0.02)


def test_the_picture_and_the_simulation_show_the_boundary():
    replaced = (
        jr.plot_rule(jr.VirtualAgeLimit(1.1), KIJIMA, ax=Figure().add_subplot())
        .lines[1]
        .get_ydata()
    )
    np.testing.assert_allclose(replaced, 1.1)
    log = jr.simulate(KEY, KIJIMA, 50, end=100.0, rule=jr.VirtualAgeLimit(1.08)).to_frame()
    assert (
        log.filter(event="failure").height + 2 * log.filter(event="replace").height
    ) / 5000 == pytest.approx(2.822, rel=0.03)


@pytest.mark.parametrize(
    ("options", "words"), [({}, "max_age"), ({"max_age": 9.0, "max_steps": 16}, "max_steps")]
)
def test_a_cycle_that_does_not_end_gives_no_number(options, words):
    with pytest.warns(jr.JaxrelWarning, match=words):
        cost = jr.rule_cost(
            KEY,
            jr.NthFailure(1e9),
            jr.PowerLaw(2.0, 1.0),
            cost_repair=1.0,
            cost_replace=2.0,
            paths=512,
            **options,
        )
    assert np.isnan(cost.mean) and not cost.ok


def test_the_worst_tenth_matches_brute_force_and_has_a_gradient():
    rng = np.random.default_rng(0)
    shapes, scales = rng.uniform(1.5, 3.0, 400), rng.uniform(0.8, 1.3, 400)
    belief = jr.belief_from_draws(jr.PowerLaw(shapes, scales))

    def best(price):
        found = jr.optimize(jr.PeriodicReplacement(1.0, price), belief, risk=jr.CVaR(0.9))
        return jnp.stack([found.decision["interval"], found.cost])

    exact = optimize.minimize_scalar(
        lambda t: np.sort((4 + (t / scales) ** shapes) / t)[-40:].mean(), bounds=(0.5, 3)
    )
    np.testing.assert_allclose(best(4.0), [exact.x, exact.fun], rtol=2e-3)
    np.testing.assert_allclose(
        jax.jacfwd(best)(4.0), (best(4.00001) - best(3.99999)) / 2e-5, rtol=1e-4
    )


class Easing(jr.Effect):
    def age_after(self, age, gained):
        return 0.85 * age


def test_a_users_effect_prices_a_rule_as_its_built_in_twin_does():
    own, built_in = (
        jr.rule_cost(KEY, jr.VirtualAgeLimit(1.08), model, **COSTS, paths=512).mean
        for model in (jr.Process(KIJIMA.intensity, Easing()), KIJIMA)
    )
    assert own == pytest.approx(float(built_in), rel=1e-6)


def test_a_rule_under_an_average_costs_what_its_calendar_does_with_the_same_gradient_in_a_cost():
    log = jr.Events.from_times([0.9, 1.7, 2.1, 2.6, 2.8, 3.3, 3.5, 3.9], end=4.0)
    belief = jr.average_models({"constant": jr.Constant(), "power-law": jr.PowerLaw()}, log)

    def rate(price):
        return jr.rule_cost(
            KEY, jr.VirtualAgeLimit(2.0), belief, cost_repair=1.0, cost_replace=price
        ).mean

    value, gradient = jax.value_and_grad(rate)(5.0)
    assert value == pytest.approx(
        float(jr.PeriodicReplacement(1.0, 5.0).cost(belief, interval=2.0)), rel=0.01
    )
    assert gradient == pytest.approx(1 / 2, rel=0.01)


def test_the_owner_uses_the_weightiest_model_inside_jit_too():
    log = jr.Events.from_times(np.sqrt(np.arange(1.0, 30.0)), end=5.5)
    belief = jr.average_models({"p": jr.PowerLaw(), "c": jr.Constant()}, log)
    lightest_first = changed(belief, parts=belief.parts[::-1], shares=belief.shares[::-1])

    def cost(belief):
        options = {"cost_repair": 1.0, "cost_replace": 4.0, "max_age": 6.0, "paths": 512}
        return jr.rule_cost(jax.random.key(0), jr.IntensityLimit(4.0), belief, **options).mean

    assert jax.jit(cost)(lightest_first) == pytest.approx(float(cost(lightest_first)), rel=1e-9)
