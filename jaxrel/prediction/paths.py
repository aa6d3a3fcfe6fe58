"""The future of one unit and its successors, under a schedule of planned actions."""

from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.driving import xp
from jaxrel.compute.trees import AnyArray, choose, frozen
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.stepping import (
    Method,
    Step,
    mean_step,
    open_uniforms,
    plain_step,
    score_weight,
    scored_step,
)
from jaxrel.models.dynamics.walker import Path, Walker, drawn_by
from jaxrel.models.process import Process
from jaxrel.models.rule import Rule, planned_wait
from jaxrel.models.state import UnitState

FAILURES, REPLACEMENTS, SERVICES = range(3)  # the columns of a tally
_MOST_EVENTS = 2**16
_SAME_INSTANT = 1e-9  # of a period: an action so near its end belongs to the next


class Schedule(eqx.Module):
    """What is planned for one unit."""

    action: Literal["none", "replace", "age", "service", "rule"] = eqx.field(static=True)
    due: Real = jnp.inf  # the time to the first action
    interval: Real = jnp.inf  # to each later one; under a rule, the greatest age
    pms: Real = 0  # since the unit was new
    periods: int | None = eqx.field(static=True, default=None)  # of service between replacements
    rule: Rule | None = None


class Start(NamedTuple):
    unit: UnitState
    successor: UnitState
    # Under a rule: the owner's model, and the same two as the owner sees them.
    owners: Process | None = None
    seen: UnitState | None = None
    seen_successor: UnitState | None = None


class _Record(NamedTuple):
    """What is planned next on a path, and what has happened."""

    planned: Float[Array, ""]  # the time of the next action
    pms: Int[Array, ""]
    tally: Float[Array, "periods 3"]


def period_of(time: Real, edges: Float[AnyArray, " edges"]) -> Array:
    """A period holds its start and not its end. A time beyond the last gives their number."""
    return xp.sum(xp.asarray(time)[..., None] + _SAME_INSTANT * edges[1] >= edges[1:], axis=-1)


def tally_path(
    key: PRNGKeyArray,
    dynamics: Dynamics,
    start: Start,
    schedule: Schedule,
    edges: Float[AnyArray, " edges"],
    *,
    expected: bool = False,
) -> Float[Array, "periods 3"]:
    """The failures, replacements and services in each period of one random future.

    They are infinite if it has too many events. If `expected`, each failure counts by its chance,
    and each drawn outcome passes on the derivative of its own. That estimates the expected tally,
    and its derivatives, with no bias.
    """
    future = _Future(dynamics, start, schedule, jnp.asarray(edges), expected)
    unit, log_chance = start.unit.known(jax.random.uniform(jax.random.fold_in(key, _MOST_EVENTS)))
    tally = jnp.zeros((len(edges) - 1, 3))
    record = _Record(jnp.asarray(schedule.due, float), jnp.asarray(schedule.pms, int), tally)
    first = Path.of(unit, record, start.seen)._replace(weight=score_weight(log_chance))

    def uniforms_of_step(index: Array) -> Array:
        return open_uniforms(jax.random.fold_in(key, index), (3 if expected else 2,))

    last = future.walker().walk_while(future.going, first, uniforms_of_step, _MOST_EVENTS)
    return jnp.where(future.going(last), jnp.inf, last.record.tally)


class _Future(NamedTuple):
    dynamics: Dynamics
    start: Start
    schedule: Schedule
    edges: Float[Array, " edges"]
    expected: bool

    @property
    def span(self) -> Array:
        return frozen(self.edges[1])

    def walker(self) -> Walker[_Record]:
        by_calendar = self.schedule.action in ("none", "replace", "service")
        method: Method = plain_step
        if self.expected:
            method = mean_step if by_calendar and self.dynamics.minimal_repair else scored_step
        owners = None if self.start.owners is None else self.start.owners.dynamics
        draw = drawn_by(method, self.dynamics, self.span)
        return Walker(draw, self._wait, self._record, owners, self.span)

    def going(self, path: Path[_Record]) -> Array:
        return period_of(path.time, self.edges) < len(self.edges) - 1

    def _stop(self, path: Path[_Record]) -> Array:
        """The end of the horizon; or that of the period, if failures count by their chances."""
        if not self.expected:
            return self.edges[-1]
        return self.edges[jnp.minimum(period_of(path.time, self.edges) + 1, len(self.edges) - 1)]

    def _acts_first(self, path: Path[_Record]) -> Array:
        return path.record.planned < self._stop(path) - _SAME_INSTANT * self.span

    def _wait(self, path: Path[_Record]) -> Array:
        until = jnp.where(self._acts_first(path), path.record.planned, self._stop(path))
        return jnp.where(self.going(path), jnp.maximum(until - path.time, 0.0), 0.0)

    def _record(self, before: Path[_Record], step: Step, after: Path[_Record]) -> Path[_Record]:
        path = choose(step.failed, self._after_failure(after), after)
        acts = self._acts_first(before) & ~step.failed
        replaces = acts & self._replaces(path)
        services = acts & ~replaces
        path = choose(replaces, self._renewed(path), path)
        if self.schedule.action == "service":
            path = choose(services, self._serviced(path), path)

        period = period_of(after.time, self.edges)
        failure_period = period_of(before.time, self.edges) if self.expected else period
        tally = before.record.tally
        tally = tally.at[failure_period, FAILURES].add(before.weight * step.chance, mode="drop")
        actions = after.weight * jnp.stack([replaces, services])
        tally = tally.at[period, REPLACEMENTS:].add(actions, mode="drop")
        path = path._replace(record=path.record._replace(tally=tally))
        return choose(self.going(before), path, before)

    def _replaces(self, path: Path[_Record]) -> Array | bool:
        """Whether the next planned action is a replacement, and not a service."""
        if self.schedule.action != "service":
            return True
        return self.schedule.periods is not None and path.record.pms + 1 >= self.schedule.periods

    def _replanned(self, path: Path[_Record]) -> Path[_Record]:
        wait = self.schedule.interval
        rule = self.schedule.rule
        if rule is not None and self.start.owners is not None and path.seen is not None:
            wait = planned_wait(rule, self.start.owners, path.seen, self.schedule.interval)
        return path._replace(record=path.record._replace(planned=path.time + wait))

    def _after_failure(self, path: Path[_Record]) -> Path[_Record]:
        if self.schedule.action == "age":
            return self._renewed(path)
        return path if self.schedule.rule is None else self._replanned(path)

    def _renewed(self, path: Path[_Record]) -> Path[_Record]:
        record = path.record._replace(pms=jnp.zeros_like(path.record.pms))
        path = path._replace(unit=self.start.successor, seen=self.start.seen_successor)
        return self._replanned(path._replace(record=record))

    def _serviced(self, path: Path[_Record]) -> Path[_Record]:
        record = path.record._replace(pms=path.record.pms + 1)
        return self._replanned(path._replace(unit=self.dynamics.serviced(path.unit), record=record))
