"""Who is planned for, and how: the units in service, each with its costs and its schedule."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray, PyTree

from jaxrel.base.arrays import Real, namespace
from jaxrel.base.errors import InputError
from jaxrel.beliefs.belief import Belief
from jaxrel.compute.trees import AnyArray, changed, frozen, take
from jaxrel.data.events import Events
from jaxrel.decisions.optimizing import optimize
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.models.history import History
from jaxrel.models.parameters import Model
from jaxrel.models.process import Process, as_process
from jaxrel.models.rule import Rule
from jaxrel.models.state import UnitState
from jaxrel.policies.periodic_service import with_one_pm
from jaxrel.prediction.outlook import Bound, Fleet, covariate_factors, final_states, in_setting
from jaxrel.prediction.paths import Schedule, Start, tally_path

_MOST_GROUPS = 32  # of units with like covariates, which share an interval
_FOR_EVER = 1e30

Action: TypeAlias = Literal["replace", "age", "service", "rule"]


class Roster(NamedTuple):
    """One entry for each unit in service, or for several like units that are treated alike."""

    system: Int[AnyArray, " entries"]
    units: Float[AnyArray, " entries"]
    lag: Float[AnyArray, " entries"]  # from the end of its own log to now
    due: Float[AnyArray, " entries"]  # the time from now to its first planned action
    interval: Float[AnyArray, " entries"]  # between the later ones; under a rule, the greatest age
    rate: Float[AnyArray, " entries"]  # the policy's long-run cost rate
    prices: Float[AnyArray, "entries 3"]  # of a failure, a replacement and a service


class Regime(eqx.Module):
    """What the whole fleet has in common."""

    fleet: Fleet
    edges: Float[AnyArray, " edges"]
    discount: Real | None
    action: Action = eqx.field(static=True)
    periods: int | None = eqx.field(static=True, default=None)  # of service between replacements
    pm_type: str | None = eqx.field(static=True, default=None)
    rule: Rule | None = None
    owners: Process | None = None  # the model by which the rule reads a unit's state
    owners_history: History | None = None

    def process(self, model: Model, history: History) -> Process:
        process = in_setting(model, history)
        return with_one_pm(process, self.pm_type) if self.action == "service" else process

    def starts(self, process: Process, history: History, roster: Roster) -> Start:
        """Each entry's state now, and that of its successors."""
        start = Start(*self._states(process, history, roster, as_seen=False))
        if self.owners is None or self.owners_history is None:
            return start
        seen, successor = self._states(self.owners, self.owners_history, roster, as_seen=True)
        return start._replace(seen=jax.vmap(self.owners.dynamics.as_seen)(seen), seen_successor=successor)

    def _states(self, process: Process, history: History, roster: Roster, as_seen: bool) -> tuple[UnitState, UnitState]:
        units = take(final_states(process, history, self.fleet), roster.system)
        units = units._replace(wear=units.wear.aged(roster.lag[:, None]), age=units.age + roster.lag)
        factors = covariate_factors(process, history, self.fleet)[roster.system]
        return units, jax.vmap(lambda f: process.dynamics.new_unit(f, process.frailty_variance, as_seen=as_seen))(
            factors
        )

    def tally(
        self, key: PRNGKeyArray, process: Process, start: Start, entry: Roster, *, expected: bool
    ) -> Float[Array, "periods 3"]:
        """One entry's failures, replacements and services along one path."""
        pms = jnp.asarray(self.fleet.pms)[entry.system]
        schedule = Schedule(self.action, entry.due, entry.interval, pms, self.periods, self.rule)
        start = start._replace(owners=self.owners)
        return tally_path(key, process.dynamics, start, schedule, self.edges, expected=expected)


def in_service(events: Events) -> tuple[Int[np.ndarray, " entries"], Float[np.ndarray, " entries"]]:
    """The systems, and the time from the end of each one's log to now. With dates, now is the last of those ends."""
    systems = np.flatnonzero(np.asarray(events.units_in_service()) > 0)
    if not len(systems):
        raise InputError("No unit is in service: every one in the log has failed for good, or been retired.")
    calendar = events.source.calendar
    if calendar is None:
        return systems, np.zeros(len(systems))
    ends = (calendar.births / calendar.unit_seconds + events.time[events.closing_rows()])[systems]
    return systems, ends.max() - ends


def per_entry(name: str, value: Real, events: Events, systems: np.ndarray) -> Real:
    """A cost as one number, or one for each entry."""
    if np.shape(value) not in ((), (events.n_systems,), (len(systems),)):
        raise InputError(f"`{name}` must be one number, or one for each of the {events.n_systems:,} systems.")
    return namespace(value).asarray(value)[systems] if np.shape(value) == (events.n_systems,) else value


def best_by_entry(
    policy: Policy,
    belief: Belief,
    parts: Sequence[Bound],
    regime: Regime,
    systems: np.ndarray,
    constraints: Mapping[str, Any],
) -> Optimum:
    """The optimum for each entry's costs and covariates; or one for all, where they share both."""
    terms = {term: values[regime.fleet.closing[systems]] for term, values in parts[0].history.exposure.terms.items()}
    if not terms:
        return _best(policy, belief, constraints)
    table = np.column_stack(list(terms.values()))
    patterns, group = np.unique(table, axis=0, return_inverse=True)
    if len(patterns) > _MOST_GROUPS:
        coefficients = frozen(as_process(belief.example_model()).coefficients)
        ranks = np.argsort(np.argsort(table @ np.array([float(coefficients[term]) for term in terms])))
        group = ranks * _MOST_GROUPS // len(ranks)
        patterns = np.array([table[group == index].mean(axis=0) for index in range(_MOST_GROUPS)])
    optima = [_best(policy, _set_to(belief, dict(zip(terms, row, strict=True))), constraints) for row in patterns]

    def of_own_group(*leaves: Array) -> Array:
        stacked = jnp.stack([jnp.broadcast_to(leaf, len(systems)) for leaf in leaves])
        return stacked[group.ravel(), np.arange(len(systems))]

    return jax.tree.map(of_own_group, *optima)


def _best(policy: Policy, belief: Belief, constraints: Mapping[str, Any]) -> Optimum:
    """Its cost is the expected rate, also where the decision was chosen for the worst cases."""
    best = optimize(policy, belief, **constraints)
    if constraints.get("risk") is None:
        return best
    decision = {name: jnp.where(best.ok, jnp.minimum(value, _FOR_EVER), 1.0) for name, value in best.decision.items()}
    return changed(best, cost=policy.cost(belief, **decision))


def _set_to(belief: Belief, terms: dict[str, float]) -> Belief:
    """The belief about a unit with these covariates."""

    def set_in(node: PyTree) -> PyTree:
        if not isinstance(node, Process):
            return node
        shape = np.shape(node.factor)
        return changed(node, setting=node.setting | {term: np.full(shape, value) for term, value in terms.items()})

    return jax.tree.map(set_in, belief, is_leaf=lambda node: isinstance(node, Process))
