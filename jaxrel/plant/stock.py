"""A plant's units in their groups, with the spells of service and the failures in its log."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.advice.practice import ages_by_row
from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError
from jaxrel.data.events import Events
from jaxrel.plans.roster import in_service
from jaxrel.tables.grouping import column_named, group_name, group_systems, values_by_system
from jaxrel.tables.log import ASSET, COMPONENT, SEVERAL, UNMATCHED, Kind, Log

WHOLE_PLANT = "All"


class Spells(NamedTuple):
    """Stretches of watch within one life of a unit, by its age since it was last new."""

    system: Int[np.ndarray, " spells"]
    start: Float[np.ndarray, " spells"]
    stop: Float[np.ndarray, " spells"]
    before_now: Float[np.ndarray, " spells"]  # from the stop to the start of the plan


class Orders(NamedTuple):
    system: Int[np.ndarray, " orders"]
    age: Float[np.ndarray, " orders"]
    before_now: Float[np.ndarray, " orders"]
    cost: Float[np.ndarray, " orders"]  # NaN where the log gives none
    kind: Int[np.ndarray, " orders"]

    @property
    def is_failure(self) -> Bool[np.ndarray, " orders"]:
        return self.kind == Kind.FAILURE


@dataclasses.dataclass(frozen=True)
class Stock:
    log: Log
    systems: tuple[str, ...]
    names: tuple[str, ...]  # of the groups
    group: Int[np.ndarray, " systems"]  # -1 for a component that no asset of its kind has
    spells: Spells
    orders: Orders
    running: Int[np.ndarray, " entries"]  # the systems in service
    age: Float[np.ndarray, " entries"]  # now, since each was last new
    now: float | None  # in seconds since 1970, if the log has dates
    unit_seconds: float
    is_part: Bool[np.ndarray, " groups"]  # whether it is something that could be replaced
    has_costs: bool

    @property
    def size(self) -> int:
        return len(self.names)

    def tally(self, systems: np.ndarray, amounts: np.ndarray | None = None) -> np.ndarray:
        """The total of each group."""
        return np.bincount(self.group[systems] + 1, amounts, self.size + 1)[1:]

    def rows_by_group(self, systems: np.ndarray) -> list[Int[np.ndarray, " rows"]]:
        """For each group, the places among these systems that are its own."""
        order = np.argsort(self.group[systems], kind="stable")
        cuts = np.searchsorted(self.group[systems][order], np.arange(self.size + 1))
        return [order[start:stop] for start, stop in zip(cuts, cuts[1:], strict=False)]

    @property
    def assets(self) -> list[str]:
        """The asset of each system."""
        if not self.log.source.has_components:
            return list(self.systems)
        return list(map(str, values_by_system(self.log, ASSET)))


def stock_of(events: Events, by: str | Sequence[str] | None) -> Stock:
    if events.lifetimes or events.count is not None:
        kind = "lifetimes" if events.lifetimes else "counts by period"
        raise InputError(
            f"A plant is planned from the failures of units that are repaired, and this is a table "
            f"of {kind}. Analyse each of `events.by(...)` in turn."
        )
    log = events.as_log()
    real = np.asarray(events.kind != Kind.PAD)
    ages = np.asarray(ages_by_row(events, since_pm=False))[real]
    running, lag = in_service(events)
    calendar = log.source.calendar
    ends = log.time[log.closing]
    now = None
    before_now = ends[log.system] - log.time
    if calendar is not None:
        now = float(calendar.seconds(running, ends[running]).max())
        before_now = (now - calendar.seconds(log.system, log.time)) / calendar.unit_seconds

    cost = log.source.cost or column_named(log, "cost")
    has_costs = cost is not None and cost not in log.source.levels
    costs = log.columns[str(cost)] if has_costs else np.full(len(ages), np.nan)
    work = np.isin(log.kind, [Kind.FAILURE, Kind.PM, Kind.REPLACE])
    orders = Orders(log.system[work], ages[work], before_now[work], costs[work], log.kind[work])
    names, group, is_part = _groups(log, by, orders)
    planned = group[running] >= 0
    return Stock(
        log=log,
        systems=events.systems,
        names=names,
        group=group,
        spells=_spells(log, ages, before_now),
        orders=orders,
        running=running[planned],
        age=(ages[log.closing][running] + lag)[planned],
        now=now,
        unit_seconds=1.0 if calendar is None else calendar.unit_seconds,
        is_part=is_part,
        has_costs=has_costs and not np.isnan(orders.cost[orders.is_failure]).all(),
    )


def _groups(
    log: Log, by: str | Sequence[str] | None, orders: Orders
) -> tuple[tuple[str, ...], Int[np.ndarray, " systems"], Bool[np.ndarray, " groups"]]:
    """The names, each system's group, and which are parts. Components are always kept apart."""
    columns = [by] if isinstance(by, str) else list(by or ())
    has_components = log.source.has_components
    if not columns and not has_components:
        return (WHOLE_PLANT,), np.zeros(log.system[-1] + 1, int), np.ones(1, bool)
    parts = values_by_system(log, COMPONENT) if has_components else []
    if has_components and not any(values_by_system(log, name) == parts for name in columns):
        columns.append(COMPONENT)
    keys, group = group_systems(log, columns)
    is_part = np.ones(len(keys), bool)
    if not has_components:
        return tuple(map(group_name, keys)), group, is_part
    is_part[group[np.isin(parts, [UNMATCHED, SEVERAL])]] = False
    # Each asset was given every component. One that never had an order on this kind is not there.
    is_there = np.bincount(group[orders.system], minlength=len(keys)) > 0
    names = tuple(group_name(key) for key, there in zip(keys, is_there, strict=True) if there)
    return names, np.where(is_there, np.cumsum(is_there) - 1, -1)[group], is_part[is_there]


def _spells(log: Log, ages: np.ndarray, before_now: np.ndarray) -> Spells:
    first = log.system != shifted(log.system, -1)
    starts = ages - (log.time - np.where(first, 0.0, shifted(log.time, 0.0)))
    goes_on = shifted(log.watched & (log.kind != Kind.REPLACE), False) & ~first & log.watched
    opens = log.watched & ~goes_on
    closes = log.watched & ~np.append(goes_on[1:], False)
    return Spells(
        log.system[opens], np.maximum(starts[opens], 0.0), ages[closes], before_now[closes]
    )
