"""Learning a rule by gradient descent through its simulated cost."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real, require_count
from jaxrel.base.display import number
from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import drop_negligible
from jaxrel.beliefs.belief import AnyBelief, Belief, as_belief
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.derivatives import no_derivative
from jaxrel.compute.status import Result, Status, warn_if_failed
from jaxrel.compute.trees import changed, nan_to_inf
from jaxrel.decisions.optimizing import best_under
from jaxrel.decisions.pricing import Limits
from jaxrel.decisions.reduction import reduced
from jaxrel.models.parameters import Parameter, Slot, assign, free_slots, map_parameters, slots
from jaxrel.models.process import Process
from jaxrel.models.rule import Observed, Rule, require_rule
from jaxrel.numerics.axis import Axis
from jaxrel.numerics.minimize import Optimizer
from jaxrel.numerics.training import Lesson, Task, trained
from jaxrel.policies.periodic_replacement import PeriodicReplacement
from jaxrel.rules.costing import RuleCost, RuleCosts, compiled_estimate, one_estimate, owners_model

_MOST_UNFINISHED = 1e-3  # of the cycles: a step of training with more is skipped
_LEARNING_RATE = 0.03
_TRIAL_SIZES = np.geomspace(0.1, 30.0, 24)  # of a parameter that is left out, in its natural unit
_TRIAL_PATHS = 4096
_FRESH_PATHS = 2**16
_CLEAR = 2.0  # standard errors


class LearnedRule(Result):
    """A learned `rule`, with its `cost` and `stderr` on fresh paths.

    `trace` is the cost while it learned. `fixed_interval` and `fixed_cost` are the best periodic
    replacement's, and `saving` is the share of that cost saved. `better` says whether the saving is
    more than two standard errors. `plan_fleet` takes it as a policy.

    >>> key, rule, model = jax.random.key(0), jr.VirtualAgeLimit(), jr.PowerLaw(2.0, 1.0)
    >>> learned = jr.learn_rule(key, rule, model, cost_repair=1.0, cost_replace=4.0, steps=50)
    >>> isinstance(learned, jr.LearnedRule), bool(learned.better)
    (True, False)
    """

    rule: Rule
    costs: RuleCosts
    cost: Float[Array, ""]
    stderr: Float[Array, ""]
    trace: Float[Array, " steps"]
    fixed_interval: Float[Array, ""]
    fixed_cost: Float[Array, ""]
    status: Int[Array, ""]

    status_messages = RuleCost.status_messages | {Status.CONVERGED: "Learned a rule."}

    @property
    def saving(self) -> Real:
        return 1 - self.cost / self.fixed_cost

    @property
    def better(self) -> Real:
        return self.cost + _CLEAR * self.stderr < self.fixed_cost

    def explain_status(self, status: Status) -> str:
        if status != Status.CONVERGED:
            return self.status_messages[status]
        if not np.isfinite(self.fixed_cost):
            return (
                "Learned a rule. "
                "The best fixed interval could not be priced, so the two cannot be compared."
            )
        if np.isinf(self.fixed_interval):
            fixed = "never replacing"
        else:
            fixed = f"replacing every {number(self.fixed_interval, 3)}"
        if self.better:
            return f"The rule costs {self.saving:.1%} less than the best fixed interval, {fixed}."
        return f"The rule does not beat the best fixed interval, {fixed}."

    def table_columns(self) -> dict[str, Any]:
        names = ("cost", "stderr", "fixed_interval", "fixed_cost", "saving")
        return {name: getattr(self, name) for name in names}


class _Task(Task):
    """The rule to improve, and what it is priced by."""

    rule: Rule
    belief: Belief
    owners: Process
    costs: RuleCosts
    life: Array
    paths: int = eqx.field(static=True)

    def axis(self, slot: Slot) -> Axis:
        """A parameter's coordinate, in which a step means the same whatever the unit of time."""
        domain = slot.domain
        if math.isfinite(domain.high):
            return Axis("sigmoid", 0.0, 1.0)
        unit = self.life ** (domain.time or 0)
        return Axis("exp" if domain.low == 0 else "line", 0.0, unit)

    def coordinates(self) -> dict[str, Array]:
        return {
            slot.name: self.axis(slot).coordinate(jnp.asarray(slot.numbers, float))
            for slot in slots(self.rule)
        }

    def rule_at(self, z: dict[str, Array]) -> Rule:
        def value(slot: Slot) -> Parameter:
            # A whole number that was found by trial stays exactly as it is.
            tried = self.rule.allowed_values(slot.name) is not None
            return slot.value if tried else slot.with_numbers(self.axis(slot).value(z[slot.name]))

        return map_parameters(value, self.rule)

    def cost(self, key: PRNGKeyArray, rule: Rule, paths: int) -> Array:
        rate, cycles = one_estimate(key, rule, self.belief, self.owners, self.costs, paths)
        return jnp.where(cycles.left + cycles.endless < _MOST_UNFINISHED, rate, jnp.nan)

    def lesson(self, key: PRNGKeyArray, z: dict[str, Array], carried: None, done: Array) -> Lesson:
        cost = self.cost(key, self.rule_at(z), self.paths)
        return Lesson(jnp.log(cost), None, cost)


def learn_rule(
    key: PRNGKeyArray,
    rule: Rule,
    belief: AnyBelief,
    *,
    cost_repair: Real,
    cost_replace: Real,
    max_age: Real | None = None,
    optimizer: Optimizer = None,
    steps: int = 400,
    paths: int = 256,
    max_steps: int = 512,
    progress: bool | None = None,
) -> LearnedRule:
    """Improve the parameters of a rule by gradient descent on its simulated cost.

    An Optax `optimizer`, Adam by default, takes so many `steps`, each on so many fresh `paths`. It
    moves a positive parameter's logarithm, and lowers the logarithm of the cost. A parameter starts
    from its value; one that is left out, from the best of a scan. The rest is as in `rule_cost`.

    >>> key, rule, model = jax.random.key(0), jr.VirtualAgeLimit(), jr.PowerLaw(2.0, 1.0)
    >>> learned = jr.learn_rule(key, rule, model, cost_repair=1.0, cost_replace=4.0, steps=50)
    >>> round(float(learned.rule.limit), 1)
    2.0
    """
    require_rule(rule)
    require_count("steps", steps)
    require_count("paths", paths)
    costs = RuleCosts(cost_repair, cost_replace, max_age, max_steps)
    belief = drop_negligible(as_belief(belief))
    reason = "through its training. Differentiate `rule_cost` at the rule that it returns"
    rule, belief, costs = no_derivative("learn_rule", reason, (rule, belief, costs))
    owners = owners_model(belief)
    scan_key, training_key, fresh_key = jax.random.split(key, 3)
    task = _Task(rule, belief, owners, costs, Observed(owners, owners.new_unit(), 0.0).life, paths)
    if free_slots(rule):
        task = changed(task, rule=_scanned(scan_key, task))
    optimizer = optimizer or _default_optimizer(steps)
    z, trace = trained(training_key, task, task.coordinates(), None, optimizer, steps, progress)
    learned = task.rule_at(z)
    fresh = compiled_estimate(fresh_key, learned, belief, owners, costs, _FRESH_PATHS)

    policy = PeriodicReplacement(cost_repair, cost_replace)
    fixed = best_under(policy, reduced(policy, belief), Limits({"interval": (None, costs.max_age)}))
    result = LearnedRule(
        rule=learned,
        costs=costs,
        cost=fresh.mean,
        stderr=fresh.stderr,
        trace=trace,
        fixed_interval=fixed.decision["interval"],
        fixed_cost=jnp.where(fixed.ok, fixed.cost, jnp.nan),
        status=fresh.status,
    )
    return warn_if_failed(result)


@functools.cache
def _default_optimizer(steps: int) -> optax.GradientTransformation:
    return optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps, alpha=0.1))


@compiled
def _scanned(key: PRNGKeyArray, task: _Task) -> Rule:
    """The rule with each blank parameter set to the best of its trials, one after another."""

    def filled(slot: Slot) -> Parameter:
        if slot.value is None:
            return jnp.full(slot.shape, task.axis(slot).value(0.0))
        return slot.value

    def with_best(rule: Rule, slot: Slot) -> Rule:
        def with_value(value: Array) -> Rule:
            return assign(rule, slot.path, jnp.full(slot.shape, value))

        def cost(value: Array) -> Array:
            return task.cost(key, with_value(value), _TRIAL_PATHS)

        own = task.rule.allowed_values(slot.name)
        trials = task.axis(slot).value(np.log(_TRIAL_SIZES)) if own is None else jnp.asarray(own)
        costs = batch_map(cost, trials, uneven=True)
        return with_value(trials[jnp.argmin(nan_to_inf(costs))])

    blank = free_slots(task.rule)
    if any(slot.value is not None for slot in blank):
        raise InputError("The parameters of a rule take numbers or `None`, not priors.")
    return functools.reduce(with_best, blank, map_parameters(filled, task.rule))
