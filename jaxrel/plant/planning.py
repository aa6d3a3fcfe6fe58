"""The steps of a plant's plan: pool, price, schedule, and simulate."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.advice.weighing import clustering
from jaxrel.base.arrays import require, tails
from jaxrel.base.display import progress_bar
from jaxrel.base.errors import InputError, option
from jaxrel.base.waiting import now_doing
from jaxrel.data.events import Events
from jaxrel.plans.planning import period_limits
from jaxrel.plant.advising import Entries, advise, missing_costs
from jaxrel.plant.futures import FUTURES, Futures, accumulated, yearly_variation
from jaxrel.plant.limits import Chosen, Limits, jobs_by_period
from jaxrel.plant.pooling import SHAPES, pool
from jaxrel.plant.prices import prices_of
from jaxrel.plant.schedules import on_time
from jaxrel.plant.scheduling import schedule
from jaxrel.plant.spending import RepairCosts, repair_costs
from jaxrel.plant.stock import Stock, stock_of
from jaxrel.plant.timeline import Timeline, timeline_of
from jaxrel.tables.grouping import column_named
from jaxrel.tables.log import repeats
from jaxrel.tables.notes import assumptions_given
from jaxrel.tables.options import Moment
from jaxrel.tables.vocabulary import SECONDS

_QUARTER = 3  # months
_YEAR_DAYS = 365
_SHARE_AHEAD = 0.25


class Brief(NamedTuple):
    """What the user asked for. `defaults` are the costs of a unit that is given no others."""

    by: str | Sequence[str] | None
    costs: object
    defaults: Mapping[str, float | None]
    horizon: float
    period: float | str
    budget: float | Sequence[float] | None = None
    capacity: float | Sequence[float] | None = None
    cost_setup: float = 0.0
    shutdowns: Sequence[Moment] | Moment = None
    level: float = 0.95


def yearly_brief(
    events: Events,
    by: str | Sequence[str] | None,
    costs: object,
    defaults: Mapping[str, float | None],
) -> Brief:
    """For advice with no plan: a year ahead; or with no calendar, a share of the greatest age."""
    calendar = events.source.calendar
    horizon = _SHARE_AHEAD * float(np.max(events.time))
    if calendar is not None:
        horizon = _YEAR_DAYS * SECONDS["day"] / calendar.unit_seconds
    return Brief(by, costs, defaults, horizon, horizon)


class Course(NamedTuple):
    """What one set of schedules is expected to cost each group, by each shape's term."""

    repairs: Float[np.ndarray, "2 groups shapes"]  # at the costs given, and at those from the log
    jobs: Float[np.ndarray, " groups"]


class Totals(NamedTuple):
    failures: Float[np.ndarray, "groups periods"]  # expected
    repairs: Float[np.ndarray, "groups periods"]  # their expected cost
    simulated_failures: Float[np.ndarray, "futures periods"]
    simulated_repairs: Float[np.ndarray, "futures periods"]
    group_repairs: Float[np.ndarray, "futures groups"]  # over the whole horizon
    spares_failures: Float[np.ndarray, "groups quarters"]  # expected, by `quarters`
    spares: Float[np.ndarray, "groups quarters"]  # the upper limit of the failures


class Saving(NamedTuple):
    """Against putting off every job beyond the horizon, and counting the wear that is left."""

    by_group: Float[np.ndarray, " groups"]
    draws: Float[np.ndarray, " futures"]  # of the whole, less the set-ups
    unlimited: float  # the whole, were there no limits and no set-ups
    repairs_without: float  # the expected cost of repairs with no jobs


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PlantFindings:
    title: str
    events: Events
    entries: Entries
    timeline: Timeline
    quarters: Timeline  # by the calendar; or the periods, if there are no dates
    limits: Limits
    chosen: Chosen
    totals: Totals
    savings: Saving
    logged: RepairCosts | None
    clustering: Float[np.ndarray, " groups"]
    variation: float  # of the yearly failures, beyond chance
    level: float
    notes: list[str]
    cautions: list[str]

    @property
    def stock(self) -> Stock:
        return self.entries.stock

    def planned(
        self, amounts: np.ndarray | float = 1.0, *, by: Timeline | None = None
    ) -> np.ndarray:
        """The sum of an amount over each group's jobs in each period."""
        jobs = jobs_by_period(self.chosen.times, by or self.timeline)
        sums = np.zeros((self.stock.size, jobs.shape[1]))
        np.add.at(sums, self.entries.group, jobs * np.nan_to_num(np.reshape(amounts, (-1, 1))))
        return sums

    @property
    def setups(self) -> Float[np.ndarray, " periods"]:
        return np.where(self.planned().any(axis=0), self.limits.cost_setup, 0.0)

    @property
    def planned_spending(self) -> Float[np.ndarray, " periods"]:
        return self.planned(self.entries.cost_replace).sum(axis=0) + self.setups

    def range_of(self, simulated: np.ndarray) -> np.ndarray:
        return np.quantile(simulated, tails(self.level), axis=0, method="inverted_cdf")


def examine_plant(events: Events, brief: Brief, title: str) -> PlantFindings:
    tails(brief.level)
    notes = assumptions_given(events.source, covariates=list(events.source.roles))  # none is taken
    cautions = list(events.source.cautions)
    stock = stock_of(events, brief.by)
    timeline = timeline_of(
        stock.now, stock.unit_seconds, brief.horizon, brief.period, brief.shutdowns, cautions
    )
    limits = _limits(brief, timeline)
    prices = prices_of(stock, brief.costs, brief.defaults, cautions)
    needs_log = stock.has_costs and np.isnan(prices.cost_repair[stock.running]).any()
    logged = repair_costs(stock) if needs_log else None
    if stock.has_costs and events.source.cost is None:
        notes.append(
            f"Read column `{column_named(stock.log, 'cost')}` as each order's cost. To have its "
            f"blank and negative values listed, pass {option('cost')}."
        )
    now_doing("Fitting the groups")
    clusters = _clustering(events, stock)
    entries = advise(stock, pool(stock, clusters), prices, logged)
    if np.isnan(entries.cost_repair).all():
        raise InputError(
            f"No group has a cost of repair. Pass {option('costs')} or {option('cost_repair')}; "
            f"or {option('cost')}, if a column of the log holds the costs."
        )
    cautions += missing_costs(entries, logged)
    now_doing("Scheduling the jobs")
    chosen = schedule(entries, limits, timeline)
    variation = yearly_variation(stock, entries.pool, clusters)
    years_a_unit = 0.0 if stock.now is None else stock.unit_seconds / SECONDS["year"]
    rng = np.random.default_rng(0)
    futures = Futures(entries.pool, logged, clusters, variation, years_a_unit, rng)
    quarters = timeline if stock.now is None else timeline.by_calendar(_QUARTER)
    totals = _totals(entries, chosen.times, timeline, quarters, futures, brief.level)
    setups = limits.cost_setup * jobs_by_period(chosen.times, timeline).any(axis=0).sum()
    saving = _saving(entries, chosen.times, timeline.horizon, futures, setups)
    return PlantFindings(
        title,
        events,
        entries,
        timeline,
        quarters,
        limits,
        chosen,
        totals,
        saving,
        logged,
        clusters,
        variation,
        brief.level,
        notes,
        cautions,
    )


def _limits(brief: Brief, timeline: Timeline) -> Limits:
    require("cost_setup", brief.cost_setup)
    given = {"budget": brief.budget, "capacity": brief.capacity}
    caps = [
        None if cap is None else period_limits(n, np.asarray(cap), timeline.periods)
        for n, cap in given.items()
    ]
    return Limits(caps[0], caps[1], float(brief.cost_setup))


def _clustering(events: Events, stock: Stock) -> Float[np.ndarray, " groups"]:
    log = stock.log
    ties = stock.tally(log.system[repeats(log.system, log.time, log.kind)])
    clusters = np.ones(stock.size)
    for group in np.flatnonzero(ties):
        clusters[group] = clustering(events.of_systems(stock.group == group))
    return clusters


def _cost_weights(entries: Entries, own: np.ndarray) -> Float[np.ndarray, "2 units"]:
    """Each unit's cost of a repair: first where it was given, then where it comes from the log."""
    logged = entries.is_logged[own]
    return np.nan_to_num(entries.cost_repair[own]) * np.array([~logged, logged])


def _totals(
    entries: Entries,
    times: Float[np.ndarray, "entries jobs"],
    timeline: Timeline,
    quarters: Timeline,
    futures: Futures,
    level: float,
) -> Totals:
    stock = entries.stock
    fitted = entries.pool
    conditions = futures.conditions(timeline.edges)
    busy_quarters, _ = futures.conditions(quarters.edges)
    simulated = np.zeros((2, FUTURES, timeline.periods))
    by_group = []
    with progress_bar("Simulating the groups", stock.size, None) as advance:
        for group, own in enumerate(stock.rows_by_group(stock.running)):
            now_doing(f"Simulating group {group + 1} of {stock.size}")
            weights = np.vstack([np.ones(len(own)), _cost_weights(entries, own)])
            schedules = (fitted, group, stock.age[own], times[own])
            terms = accumulated(*schedules, timeline.edges, weights)
            failures, given, logged = terms @ fitted.coefficients[group]
            outcome = futures.outcome(group, terms, conditions)
            simulated += outcome
            (by_quarter,) = accumulated(*schedules, quarters.edges, weights[:1])
            counts = futures.failures(group, futures.means(group, by_quarter) * busy_quarters)
            spares = np.quantile(counts, tails(level)[1], axis=0, method="inverted_cdf")
            expected = by_quarter @ fitted.coefficients[group]
            by_group.append(
                (failures, given + logged, outcome.repairs.sum(axis=1), expected, spares)
            )
            advance()
    failures, repairs, group_repairs, expected, spares = map(np.array, zip(*by_group, strict=True))
    return Totals(failures, repairs, simulated[0], simulated[1], group_repairs.T, expected, spares)


def _course(
    entries: Entries, times: np.ndarray, horizon: float, *, with_wear: bool = True
) -> Course:
    """The repairs and jobs to the horizon; and `with_wear`, the W of the ages that are left."""
    stock = entries.stock
    fitted = entries.pool
    repairs = np.zeros((2, stock.size, len(SHAPES)))
    jobs = np.nan_to_num(entries.cost_replace) * np.isfinite(times).sum(axis=1)
    born = np.where(np.isfinite(times), times, -stock.age[:, None]).max(axis=1)
    for group, own in enumerate(stock.rows_by_group(stock.running)):
        ends = np.array([0.0, horizon])
        terms = accumulated(
            fitted, group, stock.age[own], times[own], ends, _cost_weights(entries, own)
        )
        repairs[:, group] = terms[:, 0]
        own = own[np.isfinite(entries.interval[own]) & with_wear]
        interval = entries.interval[own]
        age = horizon - born[own]
        unused = np.maximum(1 - age / interval, 0.0)  # the share of a cycle that is left to run
        wear = fitted.terms(group, np.maximum(age, interval)) - fitted.terms(group, age)
        wear -= unused[:, None] * fitted.terms(group, interval)
        repairs[:, group] += _cost_weights(entries, own) @ wear
        jobs[own] += entries.cost_replace[own] * (1 - unused)
    return Course(repairs, stock.tally(stock.running, jobs))


def _saving(
    entries: Entries, times: np.ndarray, horizon: float, futures: Futures, setups: float
) -> Saving:
    coefficients = entries.pool.coefficients
    never = np.full((len(times), 1), np.inf)
    without = _course(entries, never, horizon)

    def saved_by(times: np.ndarray) -> tuple[Course, Float[np.ndarray, " groups"]]:
        course = _course(entries, times, horizon)
        saved = Course(without.repairs - course.repairs, without.jobs - course.jobs)
        return saved, np.sum(saved.repairs * coefficients, axis=(0, 2)) + saved.jobs

    saved, by_group = saved_by(times)
    draws = np.full(FUTURES, saved.jobs.sum() - setups)
    _, prices = futures.conditions(np.array([0.0, horizon]))
    for group in range(len(by_group)):
        given, logged = futures.means(group, saved.repairs[:, group]).T
        draws += given + logged * futures.price_errors[:, group] * prices[:, 0]
    unlimited = saved_by(on_time(entries.stock.age, entries.interval, horizon))[1].sum()
    cash = _course(entries, never, horizon, with_wear=False).repairs
    return Saving(by_group, draws, float(unlimited), float(np.sum(cash * coefficients)))
