"""Every public function of numbers has a true derivative, or raises an error that names it."""

import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jaxrel as jr

KEY = jax.random.key(0)
LOG = jr.Events.from_table(
    {"system": list("aaaabbbb"), "time": [0.5, 0.9, 1.2, 1.4, 0.7, 1.0, 1.3, 1.5]}
)
POLICY = jr.PeriodicReplacement(1.0, 2.0)
RULE_COSTS = {"cost_repair": 1.0, "cost_replace": 2.0}


def law(x):
    return jr.PowerLaw(2 * x, 1.0)


def log(x):
    return LOG.with_times(LOG.time**x)


def draws(x):
    return jr.belief_from_draws(
        jr.PowerLaw(x * jnp.array([1.8, 2.5]), jnp.array([1.0, 1.3])), jnp.stack([x, 1.0])
    )


def hidden(x):
    return jr.Process(law(1.0), jr.BrownProschan(0.3 * x))


def frail(x):
    return jr.Process(law(1.0), frailty=jr.GammaFrailty(0.5 * x))


def seeded(program):
    from numpyro import handlers

    return handlers.trace(handlers.seed(program, 0)).get_trace()["posterior"]["fn"].log_factor


# By the function's name, and after a comma the case: a number as a function of x, near 1.
def bank(x):
    grades = jr.Grades(jnp.array([[1 - 0.2 * x, 0.2 * x], [0, 1]]))
    return jr.System([jr.Part(grades, 5 * x, 1.0)], cost_down=30.0, discount=0.8)


BY_AGE = jr.ThresholdRule(jnp.array([[0.0, 1.0]]), inspect=2.0, replace=0.3)
TRUE = {
    "log_likelihood": lambda x: jr.log_likelihood(hidden(x), LOG),
    "expected_failures": lambda x: jr.expected_failures(hidden(x), 2.0),
    "fit": lambda x: jr.fit(jr.PowerLaw(), log(x)).stderr.shape,
    "fit_each": lambda x: jr.fit_each(jr.PowerLaw(), log(x)).model.shape.sum(),
    "laplace": lambda x: jr.laplace(jr.PowerLaw(), log(x)).expect(lambda model: model.shape),
    "average_models": lambda x: jr.average_models(
        {"a": jr.Constant(), "b": jr.PowerLaw()}, log(x)
    ).weights["a"],
    "belief_from_draws": lambda x: draws(x).expect(lambda model: model.cumulative(2.0)),
    "numpyro_model": lambda x: seeded(jr.numpyro_model(jr.PowerLaw(None, x), LOG)),
    "forecast": lambda x: jr.forecast(draws(x), LOG, 1.0).mean,
    "forecast, frailty": lambda x: jr.forecast(frail(x), LOG, 1.0).mean,
    "forecast, hidden": lambda x: jr.forecast(hidden(x), LOG, 1.0).mean,
    "forecast, Kijima": lambda x: (
        jr.forecast(jr.Process(law(1.2), jr.AgeReduction(0.4 * x)), LOG, 1.0).mean
    ),
    "next_failure": lambda x: jr.next_failure(draws(x), LOG).quantile(0.5),
    "frailties": lambda x: jr.frailties(frail(x), LOG).frailty[0],
    "repair_probabilities": lambda x: jr.repair_probabilities(hidden(x), LOG)[0],
    "cause_probabilities": lambda x: jr.cause_probabilities(law(x) + jr.Constant(1.0), LOG)[0, 0],
    "optimize": lambda x: jr.optimize(jr.AgeReplacement(5.0, 1.0), draws(x)).decision["age"],
    "sensitivity": lambda x: jr.sensitivity(POLICY, law(x)).decision["interval"]["cost_repair"],
    "value_of_information": lambda x: jr.value_of_information(POLICY, draws(x)).value,
    "sweep": lambda x: jr.sweep(lambda a: law(x).cumulative(a), a=[2.0, 3.0]).values.sum(),
    "simulate": lambda x: jr.simulate(KEY, law(x), n_failures=3).time.sum(),
    "rule_cost": lambda x: (
        jr.rule_cost(KEY, jr.VirtualAgeLimit(x), law(x), **RULE_COSTS, paths=512).mean
    ),
    "plan_fleet": lambda x: jr.plan_fleet(POLICY, draws(x), LOG, 2.0, 1.0).cost.sum(),
    "system_cost": lambda x: jr.system_cost(KEY, BY_AGE, bank(x), steps=4, paths=2).mean,
}
REFUSED = {
    "simulate, to an age": lambda x: jr.simulate(KEY, law(x), end=2.0).n_failures,
    "simulate, hidden": lambda x: jr.simulate(KEY, hidden(x), n_failures=3).time.sum(),
    "sample": lambda x: jr.sample(KEY, jr.PowerLaw(None, x), LOG).expect(lambda model: model.shape),
    "profile_intervals": lambda x: jr.fit(jr.PowerLaw(), log(x)).profile_intervals(log(x))["shape"][
        0
    ],
    "learn_rule": lambda x: jr.learn_rule(KEY, jr.VirtualAgeLimit(1.0), law(x), **RULE_COSTS).cost,
    "plan_fleet, budget": lambda x: jr.plan_fleet(
        POLICY, law(x), LOG, 2.0, 1.0, budget=1.0
    ).cost.sum(),
    "analyze": lambda x: jr.analyze(log(x)),
    "global_sensitivity": lambda x: jr.global_sensitivity(KEY, lambda a: a * x, a=(0.0, 1.0)),
    "compare": lambda x: jr.compare({"a": law(x)}, LOG),
    "prequential": lambda x: jr.prequential(KEY, jr.PowerLaw(None, x), LOG),
    "rank_subsets": lambda x: jr.rank_subsets(KEY, [jr.PowerLaw(None, x)], LOG),
    "residuals": lambda x: jr.residuals(law(x), LOG),
    "cramer_von_mises": lambda x: jr.cramer_von_mises(KEY, jr.PowerLaw(), log(x)),
    "repair_effect_test": lambda x: jr.repair_effect_test(jr.PowerLaw(), log(x)),
    "mcf_test": lambda x: jr.mcf_test(log(x), LOG),
    "plan_plant": lambda x: jr.plan_plant(log(x), horizon=1.0, period=1.0),
    "remaining_life": lambda x: jr.remaining_life(jr.GammaWear(x, 1.0), None, 1.0),
    "learn_system_rule": lambda x: jr.learn_system_rule(KEY, bank(x)),
} | {
    name: lambda x, name=name: getattr(jr, name)(log(x))
    for name in ("mcf", "mtbf", "trend_test", "unbiased_shape", "common_shape_test")
}
NO_NUMBER = {"load", "save", "read_events", "stack_events", "parameter", "weights", "per_system"}
NO_NUMBER.add("read_readings")


@pytest.mark.parametrize("name", TRUE)
def test_the_gradient_matches_finite_differences(name):
    function = jax.jit(jax.value_and_grad(TRUE[name]))
    (above, _), (below, _), (_, slope) = (function(x) for x in (1.0 + 1e-5, 1.0 - 1e-5, 1.0))
    assert slope != 0 and float(slope) == pytest.approx(float(above - below) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("name", REFUSED)
def test_there_is_no_derivative_and_the_error_says_so(name):
    with pytest.raises(jr.InputError, match=f"`{name.partition(',')[0]}` has no derivative"):
        jax.grad(REFUSED[name])(1.0)


def test_every_function_is_covered_and_the_reference_says_which():
    functions = {
        name
        for name in jr.__all__
        if inspect.isfunction(getattr(jr, name)) and not name.startswith("plot_")
    }
    assert functions - NO_NUMBER <= {name.partition(",")[0] for name in TRUE | REFUSED}
    section = (
        (Path(__file__).parents[1] / "docs" / "reference.md").read_text().split("## Derivatives")[1]
    )
    rows = [
        set(re.findall(r"`(\w+)`", line))
        for line in section.splitlines()
        if line.startswith(("| True", "| An error"))
    ]
    assert {name.partition(",")[0] for name in TRUE} <= rows[0]
    assert {name.partition(",")[0] for name in REFUSED} <= set.union(*rows[1:])
