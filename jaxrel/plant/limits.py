"""One schedule for each unit, within the plant's budget, its crew's hours and its shutdowns."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.base.display import number
from jaxrel.base.errors import InputError, listing, option
from jaxrel.plans.budget import Choices, Infeasible, Setups, allocate
from jaxrel.plant.schedules import Schedules
from jaxrel.plant.timeline import Timeline

# With more schedules than the first, the search stops within the second share of what is at stake.
_MOST_EXACT_SCHEDULES = 200
_SLACK = 0.002


@dataclasses.dataclass(frozen=True)
class Limits:
    budget: Float[np.ndarray, " periods"] | None
    capacity: Float[np.ndarray, " periods"] | None
    cost_setup: float


class Chosen(NamedTuple):
    times: Float[np.ndarray, "entries jobs"]
    gap: float  # the most by which another choice of these schedules could cost less
    shadow_prices: Float[np.ndarray, " periods"]  # of the budget


class Demands(NamedTuple):
    """What one job of each entry takes."""

    names: np.ndarray
    money: Float[np.ndarray, " entries"]
    hours: Float[np.ndarray, " entries"]


def jobs_by_period(
    times: Float[np.ndarray, "rows jobs"], timeline: Timeline
) -> Int[np.ndarray, "rows periods"]:
    row, job = np.nonzero(np.isfinite(times))
    cells = row * timeline.periods + timeline.period_of(times[row, job])
    return np.bincount(cells, minlength=len(times) * timeline.periods).reshape(len(times), -1)


def choose(schedules: Schedules, demands: Demands, limits: Limits, timeline: Timeline) -> Chosen:
    """The cheapest choice, by the integer programme that a fleet's budget uses."""
    jobs = jobs_by_period(schedules.times, timeline)
    firsts = np.flatnonzero(np.diff(schedules.unit, prepend=-1))
    added = schedules.cost - np.minimum.reduceat(schedules.cost, firsts)[schedules.unit]
    money = jobs * demands.money[schedules.unit, None]
    # The programme takes all the limits on one scale.
    an_hour = demands.money.max() / np.nanmax(demands.hours) if limits.capacity is not None else 0.0
    uses = [money]
    caps = [np.full(timeline.periods, money.sum() + 1.0)]
    if limits.budget is not None:
        caps = [np.maximum(limits.budget - limits.cost_setup, 0.0)]
    if limits.capacity is not None:
        uses.append(an_hour * jobs * demands.hours[schedules.unit, None])
        caps.append(an_hour * limits.capacity)
    choices = Choices(schedules.unit, added, np.hstack(uses))
    setups = Setups(limits.cost_setup, jobs > 0) if limits.cost_setup else None
    at_stake = np.maximum.reduceat(added, firsts).sum()
    slack = _SLACK * at_stake if len(added) > _MOST_EXACT_SCHEDULES else 0.0
    try:
        found = allocate(choices, np.ones(len(firsts)), np.concatenate(caps), setups, slack)
    except Infeasible:
        reason = _why_not(choices, np.concatenate(caps), demands, limits, timeline)
        raise InputError(reason) from None
    prices = found.shadow_prices[: timeline.periods]
    return Chosen(schedules.times[found.units > 0], found.gap, prices)


def _why_not(
    choices: Choices, caps: np.ndarray, demands: Demands, limits: Limits, timeline: Timeline
) -> str:
    """The first limit, in the order of the periods, that the greatest ages make impossible."""
    periods = timeline.periods
    no_costs = choices._replace(cost=np.zeros(len(choices.cost)))
    in_force = np.full(len(caps), choices.spending.sum() + 1.0)
    for column in sorted(range(len(caps)), key=lambda column: column % periods):
        in_force[column] = caps[column]
        try:
            allocate(no_costs, np.ones(len(demands.money)), in_force)
        except Infeasible:
            break
    period = column % periods
    so_far = choices.spending[:, : period + 1].sum(axis=1)
    bound = np.minimum.reduceat(so_far, choices.firsts) > 0
    name, needs, limit = ("budget", demands.money, limits.budget)
    if column >= periods:
        name, needs, limit = ("capacity", demands.hours, limits.capacity)
    assert limit is not None
    set_up = " besides the set-up" if name == "budget" and limits.cost_setup else ""
    return (
        f"{option(name)} cannot be met in {timeline.name_of(period)}. By its end "
        f"{listing(demands.names[bound], 6)} must be replaced, to stay within {option('max_age')}. "
        f"That takes at least {number(needs[bound].sum())}{set_up}, and the limit of that period "
        f"is {number(limit[period])}."
    )
