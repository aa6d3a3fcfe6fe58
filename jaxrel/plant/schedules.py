"""The schedules open to each unit, and what each is expected to cost.

A schedule's cost is its repairs and jobs up to the horizon, and then the relative cost W of the age
that it leaves, as in a fleet's plan. So a job put off beyond the horizon is still charged for.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.errors import InputError, option
from jaxrel.numerics.roots import bisected
from jaxrel.plant.pooling import SHAPES, Pool
from jaxrel.plant.timeline import Timeline

_LOG_REACH = 12.0  # the best interval is sought within so many e-folds of a typical age
_HALVINGS = 60
_MOST_JOBS = 1000  # of one unit
_ROUNDING = 1e-9


def best_intervals(pool: Pool, group: int, cost_ratio: Float[np.ndarray, " units"]) -> np.ndarray:
    """Where T · Λ'(T) - Λ(T) reaches a replacement's cost in repairs. It crosses only once."""
    ratios, places = np.unique(cost_ratio, return_inverse=True)
    slopes = pool.coefficients[group] * (SHAPES - 1)

    def is_early(factors: np.ndarray) -> np.ndarray:
        return factors[:, None] ** SHAPES @ slopes < ratios

    factors = bisected(is_early, _LOG_REACH, ratios.shape, _HALVINGS)
    # Even a free replacement has an interval, so that its jobs can be counted.
    return pool.span[group] * np.maximum(factors, np.exp(-_LOG_REACH))[places]


@dataclasses.dataclass(frozen=True)
class Units:
    """Some units of one group, each with a finite interval."""

    pool: Pool
    group: int
    age: Float[np.ndarray, " units"]
    interval: Float[np.ndarray, " units"]
    cost_repair: Float[np.ndarray, " units"]
    cost_replace: Float[np.ndarray, " units"]
    max_age: Float[np.ndarray, " units"]  # inf for none

    def repairs(self, unit: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Their expected cost between two ages."""
        ages, places = np.unique(np.stack(np.broadcast_arrays(start, stop)), return_inverse=True)
        before, after = self.pool.cumulative(self.group, ages)[places]
        return self.cost_repair[unit] * (after - before)

    def rate(self, unit: np.ndarray) -> np.ndarray:
        """The long-run cost rate."""
        cycle = self.repairs(unit, np.zeros(()), self.interval[unit]) + self.cost_replace[unit]
        return cycle / self.interval[unit]

    def left_to_run(self, unit: np.ndarray, age: np.ndarray, remaining: np.ndarray) -> np.ndarray:
        """The repairs from this age over the time `remaining`, and W of the age then."""
        replaced_at = np.maximum(age + remaining, self.interval[unit])
        beyond = replaced_at - age - remaining
        rest_of_life = self.repairs(unit, age, replaced_at) + self.cost_replace[unit]
        return rest_of_life - self.rate(unit) * beyond


class Schedules(NamedTuple):
    unit: Int[np.ndarray, " schedules"]
    times: Float[np.ndarray, "schedules jobs"]  # of its jobs, and then inf
    cost: Float[np.ndarray, " schedules"]


def on_time(
    age: np.ndarray, interval: np.ndarray, horizon: float
) -> Float[np.ndarray, "units jobs"]:
    """Each unit's jobs as they fall due, and then inf."""
    jobs = int(np.ceil(horizon / interval.min(initial=np.inf))) + 1
    if jobs > _MOST_JOBS:
        raise InputError(
            f"A unit would be replaced over {_MOST_JOBS:,} times within {option('horizon')}. "
            "Shorten it, or check the costs."
        )
    later = np.where(np.isfinite(interval), interval, horizon)[:, None] * np.arange(jobs)
    times = np.maximum(interval - age, 0.0)[:, None] + later
    return np.where(times < horizon, times, np.inf)


class _Partial(NamedTuple):
    """Schedules that end with their latest job."""

    unit: Int[np.ndarray, " schedules"]
    times: Float[np.ndarray, "schedules jobs"]
    born: Float[np.ndarray, " schedules"]  # the time at which the unit was last new
    spent: Float[np.ndarray, " schedules"]  # up to the latest job

    def where(self, rows: np.ndarray) -> "_Partial":
        return _Partial(*(field[rows] for field in self))


def alternatives(units: Units, timeline: Timeline, width: int) -> Schedules:
    """Every way to give each unit jobs in some of the slots, each as near its due time as may be.

    A job that would save nothing is left out, unless the unit's greatest age demands it. Of the
    schedules with one first slot and one number of jobs, the `width` most promising are kept.
    """
    size = len(units.age)
    partial = _Partial(np.arange(size), np.zeros((size, 0)), -units.age, np.zeros(size))
    found = []
    while len(partial.unit):
        cost, is_allowed = _if_no_more(units, partial, timeline.horizon)
        found.append(Schedules(partial.unit, partial.times, np.where(is_allowed, cost, np.inf)))
        parent, longer = _with_another_job(units, partial, timeline)
        saves = _if_no_more(units, longer, timeline.horizon)[0] < cost[parent] * (1 - _ROUNDING)
        partial = _most_promising(units, longer.where(saves | ~is_allowed[parent]), timeline, width)
    return joined(found)


def joined(parts: list[Schedules]) -> Schedules:
    """The allowed schedules of them all, in the order of their units."""
    jobs = max(part.times.shape[1] for part in parts)
    times = [
        np.pad(p.times, ((0, 0), (0, jobs - p.times.shape[1])), constant_values=np.inf)
        for p in parts
    ]
    unit = np.concatenate([part.unit for part in parts])
    cost = np.concatenate([part.cost for part in parts])
    order = np.flatnonzero(np.isfinite(cost))
    order = order[np.argsort(unit[order], kind="stable")]
    return Schedules(unit[order], np.concatenate(times)[order], cost[order])


def _if_no_more(
    units: Units, partial: _Partial, horizon: float
) -> tuple[Float[np.ndarray, " schedules"], Bool[np.ndarray, " schedules"]]:
    """The cost with no further job, and whether the unit then stays within its greatest age."""
    latest = np.maximum(partial.born, 0.0)
    rest = units.left_to_run(partial.unit, latest - partial.born, horizon - latest)
    is_allowed = horizon - partial.born <= units.max_age[partial.unit] * (1 + _ROUNDING)
    return partial.spent + rest, is_allowed


def _with_another_job(
    units: Units, partial: _Partial, timeline: Timeline
) -> tuple[np.ndarray, _Partial]:
    earliest, latest = timeline.slots
    born = partial.born[:, None]
    due = np.maximum(born + units.interval[partial.unit, None], 0.0)
    times = np.clip(due, earliest, latest)
    # One that is too old already must go in the first period.
    deadline = (born + units.max_age[partial.unit, None]) * (1 + _ROUNDING)
    in_time = (times <= deadline) | ((deadline <= 0) & (times < timeline.edges[1]))
    is_next = (times > born) | (not partial.times.size)
    # A slot takes a second job only when that falls due within it.
    is_new_slot = (earliest > born) | (times == due) | (not partial.times.size)
    parent, slot = np.nonzero(in_time & is_next & is_new_slot)
    time = times[parent, slot]
    unit, before, born, spent = partial.where(parent)
    repairs = units.repairs(unit, np.maximum(born, 0.0) - born, time - born)
    spent = spent + repairs + units.cost_replace[unit]
    return parent, _Partial(unit, np.column_stack([before, time]), time, spent)


def _most_promising(units: Units, partial: _Partial, timeline: Timeline, width: int) -> _Partial:
    """Those that have so far cost least over the long-run rate."""
    if not len(partial.unit):
        return partial
    excess = partial.spent - units.rate(partial.unit) * partial.born
    first_slot = np.searchsorted(timeline.slots[0], partial.times[:, 0], "right")
    family = partial.unit * (len(timeline.slots[0]) + 1) + first_slot
    order = np.lexsort((excess, family))
    rank = np.arange(len(order)) - np.searchsorted(family[order], family[order])
    return partial.where(order[rank < width])
