"""The long-run cost of a rule, by a smooth simulation of its cycles."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real, is_concrete, require_count
from jaxrel.base.errors import InputError
from jaxrel.beliefs.averaging import drop_negligible
from jaxrel.beliefs.belief import AnyBelief, Belief, Certain, as_belief, weighted_sum
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.status import Result, Status, is_ok, warn_if_failed
from jaxrel.compute.trees import first_match, frozen, take
from jaxrel.decisions.cost_model import amount, check_amounts
from jaxrel.models.dynamics.stepping import Step, forced_step, open_uniforms, score_weight
from jaxrel.models.dynamics.walker import Path, Walker, copies, drawn_by
from jaxrel.models.parameters import Model, require_numbers
from jaxrel.models.process import Process, as_process, require_one_model
from jaxrel.models.rule import Observed, Rule, planned_wait, require_rule
from jaxrel.models.state import UnitState
from jaxrel.numerics.particles import resample

T = TypeVar("T")

BATCHES = 16  # independent estimates, whose spread gives the standard error
MODELS_A_BATCH = 8  # drawn from each part of an uncertain belief
_FEWEST_PATHS = 32
_SPENT = 1e-7  # a path of less weight is ended
_MOST_LEFT = 1e-5  # the mean weight that may be left when the steps run out
_ENDLESS = 1e12  # lives: a longer wait is for the next failure, whenever it comes


class RuleCosts(eqx.Module):
    """What a rule is priced by."""

    cost_repair: Real = amount()
    cost_replace: Real = amount()
    max_age: Real | None = amount(strict=True, default=None)
    max_steps: int = eqx.field(static=True, default=512)

    def __check_init__(self) -> None:
        check_amounts(self)
        require_count("max_steps", self.max_steps)
        if any(np.ndim(value) for value in (self.cost_repair, self.cost_replace, self.oldest)):
            raise InputError(
                "A rule takes one number for each cost and for `max_age`. For many use `sweep`."
            )

    @property
    def oldest(self) -> Real:
        return np.inf if self.max_age is None else self.max_age


class RuleCost(Result):
    """A rule's long-run cost rate, as `mean` and `stderr`; and a cycle's `failures` and `length`.

    >>> rule, model = jr.VirtualAgeLimit(2.0), jr.PowerLaw(2.0, 1.0)
    >>> cost = jr.rule_cost(jax.random.key(0), rule, model, cost_repair=1, cost_replace=4)
    >>> isinstance(cost, jr.RuleCost), bool(cost.ok), round(float(cost.length), 1)
    (True, True, 2.0)
    """

    mean: Float[Array, ""]
    stderr: Float[Array, ""]
    failures: Float[Array, ""]
    length: Float[Array, ""]
    status: Int[Array, ""]

    status_messages = {
        Status.CONVERGED: "Every simulated cycle came to its end.",
        Status.INVALID: (
            "The cost is not a number: the rule replaces a new unit at once, "
            "or its wait is not a number."
        ),
        Status.INFINITE: (
            "The rule leaves some units in service for ever, so a cycle has no end. Pass `max_age`."
        ),
        Status.INACCURATE: (
            "Some cycles hold more failures than `max_steps`. Raise that, or lower `max_age`."
        ),
    }

    def table_columns(self) -> dict[str, Any]:
        return {
            "cost": self.mean,
            "stderr": self.stderr,
            "failures": self.failures,
            "length": self.length,
        }


class _Totals(NamedTuple):
    """What a cycle has brought so far. Its path's weight is the chance of coming this far."""

    failures: Float[Array, ""]
    length: Float[Array, ""]
    endless: Float[Array, ""]  # the chance that the unit is never replaced


class _Cycles(NamedTuple):
    """Means over the paths of one model."""

    failures: Array
    length: Array
    left: Array  # the weight of the paths that ran out of steps
    endless: Array


def _cycles(
    key: PRNGKeyArray, rule: Rule, model: Model, owners: Process, costs: RuleCosts, paths: int
) -> _Cycles:
    process = as_process(model)
    life = frozen(Observed(owners, owners.new_unit(), 0.0).life)
    for_ever = _ENDLESS * life

    def planned(path: Path[_Totals]) -> Array:
        return planned_wait(rule, owners, cast(UnitState, path.seen), costs.oldest)

    def going(path: Path[_Totals]) -> Array:
        return path.weight > _SPENT

    def wait(path: Path[_Totals]) -> Array:
        asked = planned(path)
        return jnp.where(going(path), jnp.where(asked > for_ever, for_ever, asked), 0.0)

    def record(before: Path[_Totals], step: Step, after: Path[_Totals]) -> Path[_Totals]:
        fails = before.weight * step.chance
        survives = before.weight - fails
        unplanned = step.wait >= for_ever
        length = fails * step.gap + jnp.where(unplanned, 0.0, survives * step.wait)
        added = _Totals(fails, length, jnp.where(unplanned, survives, 0.0))
        return after._replace(record=jax.tree.map(jnp.add, before.record, added))

    def uniforms_of_step(index: Array) -> Float[Array, "paths 2"]:
        # Paths come in pairs whose failures lie at opposite quantiles.
        uniforms = open_uniforms(jax.random.fold_in(key, index), (paths // 2, 2))
        return jnp.concatenate([uniforms, 1 - uniforms])

    zero = jnp.zeros(())
    new = Path.of(process.new_unit(), _Totals(zero, zero, zero), owners.new_unit(as_seen=True))
    draw = drawn_by(forced_step, process.dynamics, life)
    walker = Walker(draw, wait, record, owners.dynamics, life)
    ends = walker.walk_while(going, copies(new, paths // 2 * 2), uniforms_of_step, costs.max_steps)
    endless = ends.record.endless + ends.weight * jnp.isinf(jax.vmap(planned)(ends))
    totals = _Cycles(ends.record.failures, ends.record.length, ends.weight, endless)
    return jax.tree.map(jnp.mean, totals)


def one_estimate(
    key: PRNGKeyArray, rule: Rule, belief: Belief, owners: Process, costs: RuleCosts, paths: int
) -> tuple[Array, _Cycles]:
    """The cost rate from about so many paths for each part of the belief, and its cycles."""

    def rate(key: PRNGKeyArray, model: Model, paths: int) -> tuple[Array, _Cycles]:
        cycles = _cycles(key, rule, model, owners, costs, paths)
        return (costs.cost_replace + costs.cost_repair * cycles.failures) / cycles.length, cycles

    def under(key: PRNGKeyArray, part: Belief, paths: int) -> tuple[Array, _Cycles]:
        if isinstance(part, Certain):
            return rate(key, part.model, paths)
        offset_key, key = jax.random.split(key)
        nodes = jax.tree.map(jnp.asarray, part.as_mixture("dense"))
        offset = jax.random.uniform(offset_key)
        chosen = resample(offset, frozen(jnp.log(nodes.weights)), MODELS_A_BATCH)
        each = max(paths // MODELS_A_BATCH, _FEWEST_PATHS)
        keys = jax.random.split(key, MODELS_A_BATCH)
        models = take(nodes.models, chosen)
        results = jax.vmap(lambda key, model: rate(key, model, each))(keys, models)
        scores = score_weight(jnp.log(nodes.weights[chosen])) - 1

        def mean(values: Float[Array, " models"]) -> Array:
            # A drawn model passes on the derivative of its weight. Centring lessens the noise.
            centred = frozen(values - values.mean())
            return values.mean() + scores @ centred / (MODELS_A_BATCH - 1)

        return jax.tree.map(mean, results)

    parts = belief.by_kind()
    # All kinds of model share their random numbers, so that their order does not matter.
    (key,) = jax.random.split(key, 1)
    return weighted_sum((share, under(key, part, paths // len(parts))) for share, part in parts)


def estimate(
    key: PRNGKeyArray, rule: Rule, belief: Belief, owners: Process, costs: RuleCosts, paths: int
) -> RuleCost:
    """A rule's cost rate and its standard error, from independent batches of paths."""

    def batch(key: PRNGKeyArray) -> tuple[Array, _Cycles]:
        return one_estimate(key, rule, belief, owners, costs, max(paths // BATCHES, _FEWEST_PATHS))

    rates, cycles = batch_map(batch, jax.random.split(key, BATCHES), uneven=True)
    cycles = jax.tree.map(jnp.mean, cycles)
    faults = [
        (cycles.endless > _MOST_LEFT, Status.INFINITE),
        (cycles.left > _MOST_LEFT, Status.INACCURATE),
        (~jnp.isfinite(rates).all() | ~jnp.asarray(belief.is_usable()), Status.INVALID),
    ]
    status = first_match(faults, Status.CONVERGED)
    stderr = jnp.sqrt(jnp.var(rates, ddof=1) / BATCHES + jnp.finfo(float).tiny)
    figures = (jnp.mean(rates), stderr, cycles.failures, cycles.length)
    # A factor, since selecting a NaN would hide the failure behind a derivative of 0.
    factor = jnp.where(is_ok(status), 1.0, jnp.nan)
    mean, stderr, failures, length = (figure * factor for figure in figures)
    return RuleCost(mean, stderr, failures, length, status)


compiled_estimate = compiled(estimate)


def owners_model(belief: Belief) -> Process:
    """The belief's most plausible model, by which the owner works out virtual age and intensity."""
    if not belief.has_draws and belief.typical_model() is None:
        raise InputError(
            "A rule needs draws of the model, but this belief offers only `expect`. "
            "See `belief_from_draws`."
        )
    require_one_model(belief.typical_model())
    return as_process(belief.typical_model())


def with_owners_model(function: Callable[[Process], T], belief: Belief) -> T:
    """A function of the `owners_model`. Where the weights are traced, so is the choice of it."""
    shares, kinds = zip(*belief.by_kind(), strict=True)
    if is_concrete(shares):
        return function(owners_model(belief))
    branches = [functools.partial(function, owners_model(kind)) for kind in kinds]
    return jax.lax.switch(jnp.argmax(jnp.stack(shares)), branches)


def rule_cost(
    key: PRNGKeyArray,
    rule: Rule,
    belief: AnyBelief,
    *,
    cost_repair: Real,
    cost_replace: Real,
    max_age: Real | None = None,
    paths: int = 2**15,
    max_steps: int = 512,
) -> RuleCost:
    """The long-run cost rate of a rule, averaged over a belief.

    cost = (cost_replace + cost_repair * E[failures]) / E[length]

    Every failure is paid for, even if the unit is then replaced. No unit passes `max_age`. The
    estimate comes from so many simulated `paths`, of at most `max_steps` failures. It has
    derivatives in the rule, the costs and the belief.

    >>> key, model = jax.random.key(0), jr.PowerLaw(2.0, 1.0)
    >>> def cost(limit):
    ...     rule = jr.VirtualAgeLimit(limit)
    ...     return jr.rule_cost(key, rule, model, cost_repair=1.0, cost_replace=4.0).mean
    >>> round(float(jax.grad(cost)(1.0)), 1)
    -3.0
    """
    require_rule(rule)
    require_numbers(rule)
    require_count("paths", paths)
    costs = RuleCosts(cost_repair, cost_replace, max_age, max_steps)
    belief = drop_negligible(as_belief(belief))

    def cost_under(owners: Process) -> RuleCost:
        return compiled_estimate(key, rule, belief, owners, costs, paths)

    return warn_if_failed(with_owners_model(cost_under, belief))
