"""The future of one unit and its successors, under a schedule of planned actions."""

from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.compute.loops import bounded_loop
from jaxrel.compute.trees import AnyArray, choose, frozen
from jaxrel.models.dynamics.dynamics import Dynamics
from jaxrel.models.dynamics.stepping import forced_step, open_uniforms, unit_weight
from jaxrel.models.intensities.intensity import from_zero
from jaxrel.models.process import Process
from jaxrel.models.rule import Rule, planned_wait, seen_after_failure
from jaxrel.models.state import UnitState
from jaxrel.numerics.special import safe_log

FAILURES, REPLACEMENTS, SERVICES = range(3)  # the columns of a tally
MOST_EVENTS = 2**16
_SAME_INSTANT = 1e-9  # of a period: an action so near its end belongs to the next


class Schedule(eqx.Module):
    """What is planned for one unit. A `"life"` is its `action` when it is never repaired, but leaves at its failure."""

    action: Literal["none", "replace", "age", "service", "rule", "life"] = eqx.field(static=True)
    due: Real = jnp.inf  # the time to the first action
    interval: Real = jnp.inf  # to each later one; under a rule, the greatest age
    pms: Real = 0  # since the unit was new
    periods: int | None = eqx.field(static=True, default=None)  # of service, the last of which ends in a replacement
    rule: Rule | None = None


class Start(NamedTuple):
    unit: UnitState
    successor: UnitState
    # Under a rule: the owner's model, and the same two as the owner sees them.
    owners: Process | None = None
    seen: UnitState | None = None
    seen_successor: UnitState | None = None


class _Path(NamedTuple):
    unit: UnitState
    seen: UnitState | None
    time: Array
    planned: Array  # the time of the next action
    pms: Array
    weight: Array
    tally: Float[Array, "periods 3"]


def period_of(time: Real, edges: Float[AnyArray, " edges"]) -> Array:
    """A period holds its start and not its end. A time beyond the last gives their number."""
    return jnp.sum(jnp.asarray(time)[..., None] + _SAME_INSTANT * edges[1] >= edges[1:], axis=-1)


def tally_path(
    key: PRNGKeyArray,
    dynamics: Dynamics,
    start: Start,
    schedule: Schedule,
    edges: Float[AnyArray, " edges"],
    *,
    expected: bool = False,
) -> Float[Array, "periods 3"]:
    """The failures, replacements and services in each period of one random future; infinite if it has too many.

    If `expected`, each failure counts by its chance, and each drawn outcome passes on the derivative of its own. That
    estimates the expected tally, and its derivatives, with no bias.
    """
    horizon, periods = edges[-1], len(edges) - 1
    span = frozen(edges[1])
    certain = expected and dynamics.minimal_repair and schedule.action in ("none", "replace", "service")

    def going(path: _Path) -> Array:
        return period_of(path.time, edges) < periods

    def step(path: _Path, index: Array) -> _Path:
        period = period_of(path.time, edges)
        stop = jnp.asarray(edges)[jnp.minimum(period + 1, periods)] if expected else horizon
        acts = path.planned < stop - _SAME_INSTANT * span
        wait = jnp.where(going(path), jnp.maximum(jnp.where(acts, path.planned, stop) - path.time, 0.0), 0.0)
        if certain:
            # The failures leave no mark, so their expected number can stand for them.
            count = path.unit.factor * from_zero(lambda gap: dynamics.hazard(path.unit.wear, gap)[0], wait, span)
            moved = path._replace(unit=path.unit._replace(wear=path.unit.wear.aged(wait)), time=path.time + wait)
            failed = jnp.asarray(False)
        else:
            moved, failed, chance = _wait_or_fail(
                jax.random.fold_in(key, index), dynamics, start, schedule, path, wait, span
            )
            count = path.weight * chance if expected else 1.0 * failed
        moved, replaced, serviced = _act(dynamics, start, schedule, moved, acts & ~failed)
        failure_period = period if expected else period_of(moved.time, edges)
        tally = path.tally.at[failure_period, FAILURES].add(count, mode="drop")
        actions = moved.weight * jnp.stack([replaced, serviced])
        tally = tally.at[period_of(moved.time, edges), REPLACEMENTS:].add(actions, mode="drop")
        if schedule.action == "life":
            moved = moved._replace(time=jnp.where(failed, horizon, moved.time))
        return choose(going(path), moved._replace(tally=tally), path)

    unit, log_chance = start.unit.known(jax.random.uniform(jax.random.fold_in(key, MOST_EVENTS)))
    due, pms = jnp.asarray(schedule.due, float), jnp.asarray(schedule.pms, int)
    first = _Path(unit, start.seen, jnp.zeros(()), due, pms, unit_weight(log_chance), jnp.zeros((periods, 3)))
    end = bounded_loop(going, step, first, MOST_EVENTS)
    return jnp.where(going(end), jnp.inf, end.tally)


def _wait_or_fail(
    key: PRNGKeyArray, dynamics: Dynamics, start: Start, schedule: Schedule, path: _Path, wait: Array, span: Array
) -> tuple[_Path, Array, Array]:
    """The path at its next failure, or else at the end of the wait; whether it failed; and the chance of that."""
    uniforms = open_uniforms(key, (3,))
    failure = forced_step(dynamics, path.unit, wait, uniforms[:2], span)
    failed = uniforms[2] < failure.chance
    weight = path.weight * unit_weight(safe_log(jnp.where(failed, failure.chance, 1 - failure.chance)))
    older = choose(wait > 0, dynamics.aged(path.unit, jnp.where(wait > 0, wait, span)), path.unit)
    quiet = path._replace(unit=older, time=path.time + wait, weight=weight)
    broken = path._replace(unit=failure.unit, time=path.time + failure.gap, weight=weight * failure.weight)
    if schedule.action == "age":
        broken = broken._replace(unit=start.successor, planned=broken.time + schedule.interval)
    if schedule.rule is not None and start.owners is not None and path.seen is not None:
        seen = seen_after_failure(start.owners, path.seen, failure.gap, span)
        planned = broken.time + planned_wait(schedule.rule, start.owners, seen, schedule.interval)
        broken = broken._replace(seen=seen, planned=planned)
        quiet = quiet._replace(seen=start.owners.dynamics.aged(path.seen, wait))
    return choose(failed, broken, quiet), failed, failure.chance


def _act(dynamics: Dynamics, start: Start, schedule: Schedule, path: _Path, acts: Array) -> tuple[_Path, Array, Array]:
    """The path after any planned action; and whether that was a replacement, or a service."""
    wait = schedule.interval
    if schedule.rule is not None and start.owners is not None and start.seen_successor is not None:
        wait = planned_wait(schedule.rule, start.owners, start.seen_successor, schedule.interval)
    later = path._replace(planned=path.time + wait)
    renewed = later._replace(unit=start.successor, seen=start.seen_successor, pms=0 * path.pms)
    if schedule.action != "service":
        return choose(acts, renewed, path), acts, jnp.asarray(False)
    replaces = acts & (schedule.periods is not None and path.pms + 1 >= schedule.periods)
    serviced = later._replace(unit=dynamics.serviced(path.unit), pms=path.pms + 1)
    return choose(replaces, renewed, choose(acts, serviced, path)), replaces, acts & ~replaces
