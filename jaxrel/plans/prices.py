"""What each failure and planned action costs, worked out from a policy's own `cycle`.

The cycle is priced under three trial models. Two give the cost of a failure and that of the action
which ends the cycle. The third shows whether those two numbers tell the whole of it.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxrel.base.arrays import Real
from jaxrel.compute.batching import batch_map
from jaxrel.compute.compiling import compiled
from jaxrel.compute.trees import AnyArray, changed
from jaxrel.decisions.actions import Ages, EventCosts
from jaxrel.decisions.cost_model import Cycle, Downtime
from jaxrel.decisions.policy import Policy
from jaxrel.models.intensities.families import PowerLaw
from jaxrel.numerics.quadrature import gauss_legendre

# Each trial is a power law of this shape, which expects so many failures in one interval.
_TRIAL_SHAPES = np.array([2.0, 2.0, 3.0])
_TRIAL_FAILURES = np.array([0.5, 2.0, 1.0])
_TOLERANCE = 1e-4  # of a cycle's cost or length
_NO_DISCOUNT = 1e-12  # over one interval
_YOUNGEST = 1e-6  # of an interval

NEW = Ages(0.0, 0.0)


class Terms(eqx.Module):
    """A policy at its best decision. Each array has a value an entry, or one for them all."""

    policy: Policy
    costs: dict[str, Float[AnyArray, " entries"]]
    decision: dict[str, Float[AnyArray, " entries"]]
    downtime: Downtime | None

    @property
    def by_entry(self) -> "Terms":
        """The arrays alone, to be mapped over."""
        return changed(self, policy=None)

    def policy_of(self, entry: "Terms") -> Policy:
        return changed(self.policy, **entry.costs)


class Inferred(NamedTuple):
    costs: EventCosts
    fits: Bool[Array, "*entries"]  # whether such costs add up to the cycle's


def _inferred(policy: Policy, decision: dict[str, Array]) -> Inferred:
    action = policy.next_action(NEW, **decision)
    if getattr(policy, "discount_rate", None) is not None:
        policy = changed(policy, discount_rate=_NO_DISCOUNT / action.wait)

    def cycle_under(shape: Real, failures: Real) -> tuple[Array, Array]:
        model = PowerLaw(shape, action.wait * failures ** (-1 / shape))
        cycle = Cycle(*policy.cycle(model, **decision))
        return jnp.asarray(cycle.cost), jnp.asarray(cycle.length)

    cost, length = jax.vmap(cycle_under)(_TRIAL_SHAPES, _TRIAL_FAILURES)
    periods = action.periods or 1
    cost_pm = getattr(policy, "cost_pm", 0.0) if periods > 1 else 0.0
    failures, closings, intervals = _trial_counts(action.failure_replaces, periods)
    counts = np.column_stack([failures, closings])
    varying_cost = cost - (periods - 1) * cost_pm
    failure, closing = np.linalg.inv(counts[:2]) @ varying_cost[:2]
    cost_fits = _is_close(counts[2, 0] * failure + counts[2, 1] * closing, varying_cost[2])
    fits = cost_fits & jnp.all(_is_close(intervals * action.wait, length))
    if action.kind == "service" and action.periods is None:
        return Inferred(EventCosts(failure, 0.0, closing), fits)
    return Inferred(EventCosts(failure, closing, cost_pm), fits)


def _trial_counts(failure_replaces: bool, periods: int) -> Float[np.ndarray, "3 trials"]:
    """The failures, the planned ends and the length in intervals of a cycle under each trial."""
    if not failure_replaces:
        return np.array([periods * _TRIAL_FAILURES, np.ones(3), np.full(3, periods)])
    nodes, weights = gauss_legendre(16)
    lived = weights @ np.exp(-_TRIAL_FAILURES * nodes[:, None] ** _TRIAL_SHAPES)
    survival = np.exp(-_TRIAL_FAILURES)
    return np.array([1 - survival, survival, lived])


def _is_close(value: Real, other: Real) -> Array:
    return jnp.abs(value - other) <= _TOLERANCE * jnp.abs(other)


@compiled
def inferred_costs(terms: Terms) -> Inferred:
    def of_entry(entry: Terms) -> Inferred:
        return _inferred(terms.policy_of(entry), entry.decision)

    return batch_map(of_entry, terms.by_entry)


@compiled
def surcharges(terms: Terms, ages: Float[AnyArray, "entries ages"]) -> Float[Array, "entries ages"]:
    """How much more the action costs at each of these ages than at the age planned.

    That is 0 unless the policy's main decision is in proportion to that age.
    """
    main = next(iter(terms.policy.decisions()))

    def of_entry(task: tuple[Terms, Array]) -> Array:
        entry, ages = task
        policy = terms.policy_of(entry)
        interval = policy.next_action(NEW, **entry.decision).wait

        def cost_at(age: Array) -> Array:
            share = jnp.where(age < math.inf, jnp.maximum(age / interval, _YOUNGEST), 1.0)
            decision = entry.decision | {main: share * entry.decision[main]}
            in_proportion = _is_close(policy.next_action(NEW, **decision).wait, share * interval)
            costs = _inferred(policy, decision).costs
            return jnp.where(in_proportion, costs.replacement + costs.service, jnp.nan)

        costs = jax.vmap(cost_at)(jnp.append(interval, ages))
        return jnp.nan_to_num(costs[1:] - costs[0])

    entries = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, len(ages)), terms.by_entry)
    return batch_map(of_entry, (entries, ages))
