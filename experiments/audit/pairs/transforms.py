"""Each call that has a true derivative: plain, and under `jit`, `vmap` and `grad`.

No transform is nested in a `jit`, since a call takes other paths when only some inputs are traced.
"""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxrel as jr
from experiments.audit.pairs.checks import Check, close, raised
from experiments.audit.verdict import EXACT

# A central difference errs by about the step squared, and by 1 / step times the noise in a value.
_STEP = 1e-4
_SLOPE_ERROR = 1e-4
_POINTS = 1 + _STEP * np.array([-1.0, 0.0, 1.0])

_TIMES = [0.8, 1.1, 1.3, 1.4, 1.5, 0.9, 1.2, 1.35, 1.45, 1.6]
_LOG = jr.Events.from_table({"system": list("aaaaabbbbb"), "time": _TIMES})
_POLICY = jr.PeriodicReplacement(1.0, 2.0)


def _law(x: Array) -> jr.PowerLaw:
    return jr.PowerLaw(2 * x, 1.0)


def _log(x: Array) -> jr.Events:
    return _LOG.with_times(_LOG.time**x)


def _draws(x: Array) -> jr.Belief:
    models = jr.PowerLaw(x * jnp.array([1.8, 2.5]), jnp.array([1.0, 1.3]))
    return jr.belief_from_draws(models, jnp.stack([x, 1.0]))


def _hidden(x: Array) -> jr.Process:
    return jr.Process(_law(1.0), jr.BrownProschan(0.3 * x))


def _average(events: jr.Events) -> jr.ModelAverage:
    """The model that is named first is not the likeliest."""
    return jr.average_models({"steady": jr.Constant(), "wearing": jr.PowerLaw()}, events)


def _log_density(x: Array) -> Array:
    from numpyro import handlers

    program = handlers.seed(jr.numpyro_model(jr.PowerLaw(None, x), _LOG), 0)
    return handlers.trace(program).get_trace()["posterior"]["fn"].log_factor


def _frailty(x: Array) -> Array:
    model = jr.Process(_law(1.0), frailty=jr.GammaFrailty(0.5 * x))
    return jr.frailties(model, _LOG).frailty[0]


def _rule_cost(rule: jr.Rule, belief: jr.Belief, cost_repair: Array) -> Array:
    costs = {"cost_repair": cost_repair, "cost_replace": 2.0}
    return jr.rule_cost(jax.random.key(0), rule, belief, **costs, max_age=3.0, paths=512).mean


def _plan_under_average(x: Array) -> Array:
    return jr.plan_fleet(jr.PeriodicReplacement(x, 2.0), _average(_LOG), _LOG, 2.0, 1.0).cost.sum()


def _plan_with_downtime(x: Array) -> Array:
    policy = jr.PeriodicReplacement(1.0, 4.0, discount_rate=0.1)
    downtime = jr.Downtime(repair=0.02 * x, replace=0.03, cost=10.0)
    plan = jr.plan_fleet(policy, _draws(x), _LOG, 2.0, 1.0, downtime=downtime, risk=jr.CVaR(0.3))
    return plan.cost.sum() + plan.cost_of_waiting.sum() + plan.present_value.sum()


# By the function's name, and after a comma the case: a number as a function of x, near 1.
def _system_cost(x: Array) -> Array:
    grades = jr.Grades(jnp.array([[1 - 0.2 * x, 0.2 * x], [0, 1]]))
    system = jr.System([jr.Part(grades, 5.0, 1.0)], cost_down=30.0, discount=0.8)
    by_age = jr.ThresholdRule(np.array([[0.0, 1.0]]), inspect=2.0, replace=0.3)
    return jr.system_cost(jax.random.key(0), by_age, system, steps=4, paths=2).mean


CALLS: dict[str, Callable[[Array], Array]] = {
    "log_likelihood": lambda x: jr.log_likelihood(_hidden(x), _LOG),
    "expected_failures": lambda x: jr.expected_failures(_hidden(x), 2.0),
    "fit": lambda x: jr.fit(jr.PowerLaw(), _log(x)).stderr.shape,
    "fit_each": lambda x: jr.fit_each(jr.PowerLaw(), _log(x)).model.shape.sum(),
    "laplace": lambda x: jr.laplace(jr.PowerLaw(), _log(x)).expect(lambda model: model.shape),
    "average_models": lambda x: _average(_log(x)).weights["steady"],
    "belief_from_draws": lambda x: _draws(x).expect(lambda model: model.cumulative(2.0)),
    "numpyro_model": _log_density,
    "system_cost": _system_cost,
    "forecast": lambda x: jr.forecast(_draws(x), _LOG, 1.0).mean,
    "next_failure": lambda x: jr.next_failure(_draws(x), _LOG).quantile(0.5),
    "frailties": _frailty,
    "repair_probabilities": lambda x: jr.repair_probabilities(_hidden(x), _LOG)[0],
    "cause_probabilities": lambda x: jr.cause_probabilities(_law(x) + jr.Constant(1.0), _LOG)[0, 0],
    "optimize": lambda x: jr.optimize(jr.AgeReplacement(5.0, 1.0), _draws(x)).decision["age"],
    "sensitivity": lambda x: jr.sensitivity(_POLICY, _law(x)).decision["interval"]["cost_repair"],
    "value_of_information": lambda x: jr.value_of_information(_POLICY, _draws(x)).value,
    "sweep": lambda x: jr.sweep(lambda age: _law(x).cumulative(age), age=[2.0, 3.0]).values.sum(),
    "simulate": lambda x: jr.simulate(jax.random.key(0), _law(x), n_failures=3).time.sum(),
    "rule_cost": lambda x: _rule_cost(jr.VirtualAgeLimit(x), _law(x), 1.0),
    "rule_cost, under an average": lambda x: _rule_cost(jr.IntensityLimit(6.0), _average(_LOG), x),
    "plan_fleet, under an average": _plan_under_average,
    "plan_fleet, with downtime and risk": _plan_with_downtime,
}
_ALSO_FORWARD = ("plan_fleet, under an average",)


def judge_call(name: str) -> Iterator[Check]:
    call = CALLS[name]
    try:
        values = np.array([call(point) for point in _POINTS.tolist()], float)
    except Exception as error:
        yield raised("plain", error)
        return
    slope = (values[2] - values[0]) / (2 * _STEP)
    yield Check("plain", None if abs(slope) > 0 else f"no slope to check, in {values}")

    # Each transform, with where it is called, what it should give, and the relative error allowed.
    transforms = [
        (jax.jit, 1.0, values[1], EXACT.figure),
        (jax.vmap, _POINTS, values, EXACT.figure),
        (jax.grad, 1.0, slope, _SLOPE_ERROR),
    ]
    if name in _ALSO_FORWARD:
        transforms.append((jax.jacfwd, 1.0, slope, _SLOPE_ERROR))
    for transform, point, right, tolerance in transforms:
        try:
            given = transform(call)(jnp.asarray(point))
        except Exception as error:
            yield raised(transform.__name__, error)
        else:
            yield close(transform.__name__, given, right, tolerance * np.abs(right))
