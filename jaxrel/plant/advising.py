"""Each group's advice, and each unit's interval."""

import dataclasses
import enum

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.errors import counted, listing, option, places
from jaxrel.plant.pooling import Pool
from jaxrel.plant.prices import Prices
from jaxrel.plant.schedules import Units, best_intervals
from jaxrel.plant.spending import RepairCosts
from jaxrel.plant.stock import Stock


class Verdict(enum.StrEnum):
    REPLACE = "replace"
    BEYOND = "replace, at an age that none has reached"
    AT_MAX_AGE = "replace at the greatest age allowed"
    NO_WEAR = "keep running: no wear-out shown"
    NO_COSTS = "no costs given"
    NO_PART = "not a part"
    GONE = "none in service"


@dataclasses.dataclass(frozen=True)
class Entries:
    """The units in service, each with its costs and its interval."""

    stock: Stock
    pool: Pool
    cost_repair: Float[np.ndarray, " entries"]  # NaN where nothing gives one
    is_logged: Bool[np.ndarray, " entries"]  # whether that comes from the log
    cost_replace: Float[np.ndarray, " entries"]
    hours: Float[np.ndarray, " entries"]
    max_age: Float[np.ndarray, " entries"]  # inf for none
    interval: Float[np.ndarray, " entries"]  # inf for never
    verdicts: list[Verdict]  # by group

    @property
    def group(self) -> Int[np.ndarray, " entries"]:
        return self.stock.group[self.stock.running]

    @property
    def names(self) -> np.ndarray:
        return np.array(self.stock.systems)[self.stock.running]

    def units(self, group: int, entries: Int[np.ndarray, " units"]) -> Units:
        # With no cost of a repair, only a greatest age can have given an interval.
        repair = np.nan_to_num(self.cost_repair)
        fields = (self.stock.age, self.interval, repair, self.cost_replace, self.max_age)
        return Units(self.pool, group, *(field[entries] for field in fields))


def advise(stock: Stock, pool: Pool, prices: Prices, logged: RepairCosts | None) -> Entries:
    given = Prices(*(values[stock.running] for values in prices))
    is_logged = np.isnan(given.cost_repair) & (logged is not None)
    cost_repair = given.cost_repair
    if logged is not None:
        cost_repair = np.where(is_logged, logged.mean[stock.group[stock.running]], cost_repair)
    max_age = np.where(np.isnan(given.max_age + given.cost_replace), np.inf, given.max_age)
    ratio = given.cost_replace / cost_repair
    interval = np.full(len(ratio), np.inf)
    oldest = np.zeros(stock.size + 1)
    np.maximum.at(oldest, stock.group[stock.spells.system], stock.spells.stop)
    wears = pool.wears
    verdicts = []
    for group, own in enumerate(stock.rows_by_group(stock.running)):
        priced = own[~np.isnan(ratio[own])]
        if wears[group] and stock.is_part[group]:
            interval[priced] = best_intervals(pool, group, ratio[priced])
        if not stock.is_part[group]:
            max_age[own] = np.inf
            verdicts.append(Verdict.NO_PART)
        elif not len(own):
            verdicts.append(Verdict.GONE)
        elif np.any(max_age[own] < interval[own]):
            verdicts.append(Verdict.AT_MAX_AGE)
        elif not wears[group] or (len(priced) and np.isinf(interval[own]).all()):
            verdicts.append(Verdict.NO_WEAR)
        elif not len(priced):
            verdicts.append(Verdict.NO_COSTS)
        elif interval[own].min() > oldest[group]:
            verdicts.append(Verdict.BEYOND)
        else:
            verdicts.append(Verdict.REPLACE)
    interval = np.minimum(interval, max_age)
    fields = (cost_repair, is_logged, given.cost_replace, given.hours, max_age, interval)
    return Entries(stock, pool, *fields, verdicts)


def missing_costs(entries: Entries, logged: RepairCosts | None) -> list[str]:
    """A caution for the units that lack each of the two costs."""
    is_part = entries.stock.is_part[entries.group]
    uncosted = entries.is_logged & (logged is not None and logged.orders[entries.group] == 0)
    no_jobs = "no job is planned for them, whatever their age or its limit"
    lacks = (
        ("cost_repair", np.isnan(entries.cost_repair), "their repairs are left out of every cost"),
        ("cost_repair", uncosted, "the mean of the whole plant's orders stands in"),
        ("cost_replace", np.isnan(entries.cost_replace) & is_part, no_jobs),
    )
    return [
        f"There is no `{name}` for {naming(entries, lacking)}, so {outcome}. "
        f"Give it in {option('costs')}."
        for name, lacking, outcome in lacks
        if lacking.any()
    ]


def naming(entries: Entries, chosen: Bool[np.ndarray, " entries"]) -> str:
    """Some units by their groups, and by their lines in the register."""
    stock = entries.stock
    groups = listing(np.array(stock.names)[np.unique(entries.group[chosen])])
    words = f"{counted(int(chosen.sum()), 'unit')} of {groups}"
    register = stock.log.source.register
    if register is None:
        return f"{words} ({listing(entries.names[chosen], 4)})"
    assets = np.array(stock.assets)[stock.running[chosen]]
    lines = register.lines[np.isin(register.tags, assets)]
    return f"{words} ({places(register.line_word, lines)} of the register)"
