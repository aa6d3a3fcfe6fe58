"""A plant's advice on simulated plants, and its forecast on each year of the excavators' orders."""

import argparse
import datetime
import warnings

import numpy as np
import polars as pl

import jaxrel as jr
from experiments.common import PUBLIC_DATA, print_table
from experiments.reference.plant import Plant, simulate_plant

TYPES = 16
COST_RATIO = 3.0
EXCAVATORS = PUBLIC_DATA / "excavator_work_orders.csv"
KEYWORDS = {
    "bucket": ["bucket", "tooth", "teeth", "lip", "shroud", "adaptor", "adapter"],
    "engine": ["engine", "turbo", "exhaust", "injector", "radiator", "coolant", "muffler"],
    "hydraulics": ["hydraulic", "hyd", "hose", "cylinder", "cyl", "pump", "valve"],
    "greasing": ["grease", "lube"],
    "tracks": ["track", "idler", "roller", "final drive"],
    "slew": ["slew", "swing"],
    "electrics": ["light", "lights", "alternator", "battery", "batteries", "starter", "horn"],
    "cab": ["aircon", "a/c", "seat", "window", "wiper", "door", "radio"],
}
_YEAR = datetime.timedelta(365)


def advised(plant: Plant) -> np.ndarray:
    """Each type's interval."""
    events = jr.Events.from_table(plant.orders, **plant.options)
    costs = {"cost_repair": 1.0, "cost_replace": COST_RATIO}
    plan = jr.plan_plant(events, "Type", horizon=364.0, period=364.0, **costs)
    return plan.groups.sort("name")["interval"].to_numpy()


def regrets(plant: Plant, intervals: np.ndarray) -> np.ndarray:
    """The excess cost rate. A type that is told to keep running goes at twice its greatest age."""
    never = 2.0 * plant.oldest
    best = plant.best_interval(COST_RATIO)
    least, incurred = (
        plant.cost_rate(np.where(np.isfinite(each), each, never), COST_RATIO)
        for each in (best, intervals)
    )
    return incurred / least - 1


def regret_row(spread: float, assets: int, failures: float, plants: int) -> list[str]:
    means, running = [], []
    for seed in range(plants):
        rng = np.random.default_rng([seed, 24])
        shapes = rng.lognormal(np.log(2.1), spread, TYPES)
        plant = simulate_plant(rng, shapes, assets, failures)
        intervals = advised(plant)
        means.append(regrets(plant, intervals).mean())
        running.append(np.isinf(intervals).mean())
    error = np.std(means, ddof=1) / np.sqrt(plants)
    regret = f"{np.mean(means):.1%} ± {error:.1%}"
    return [f"{spread}", f"{assets}", f"{failures:g}", regret, f"{np.mean(running):.1%}"]


def steady_row(failures: float, plants: int) -> list[str]:
    """One type of a steady rate, among others that wear."""
    told = []
    for seed in range(plants):
        rng = np.random.default_rng([seed, 25])
        shapes = np.append(1.0, rng.lognormal(np.log(2.1), 0.2, TYPES - 1))
        told.append(np.isfinite(advised(simulate_plant(rng, shapes, 4, failures))[0]))
    return [f"{failures:g}", f"{np.mean(told):.0%}"]


def excavator_plan(orders: pl.DataFrame, until: datetime.date) -> jr.PlantPlan:
    """A year's forecast from the orders up to a date. A machine silent for a year has left."""
    known = orders.filter(pl.col("BscStartDate") <= until)
    dates = pl.col("BscStartDate")
    register = known.group_by("Asset", maintain_order=True).agg(
        Installed=dates.min() - pl.duration(days=1),
        Retired=pl.when(dates.max() < until - _YEAR).then(dates.max()),
    )
    events = jr.Events.from_table(
        known,
        register=register,
        until=str(until),
        component="OriginalShorttext",
        keywords=KEYWORDS,
        cost="Cost",
        event="PMType",
        failure="PM01",
        replace="PM02" if "PM02" in known["PMType"] else (),
    )
    return jr.plan_plant(events, horizon=365.0, period=365.0)


def backtest_row(orders: pl.DataFrame, year: int) -> list[str]:
    """Against the repairs of that year, on the machines that were known before it."""
    eve = datetime.date(year - 1, 12, 31)
    forecast = excavator_plan(orders, eve).periods.row(0, named=True)
    dates = pl.col("BscStartDate")
    is_known = dates.min().over("Asset") <= eve
    seen = orders.filter(is_known, dates.dt.year() == year, pl.col("PMType") == "PM01")
    row = [str(year)]
    for name, outcome, unit in (("failures", seen.height, 1), ("cost", seen["Cost"].sum(), 1000)):
        mean, low, high = (forecast[name + end] / unit for end in ("", "_lower", "_upper"))
        outcome /= unit
        verdict = "" if low <= outcome <= high else " (missed)"
        row += [f"{mean:,.0f} ({low:,.0f} to {high:,.0f})", f"{outcome:,.0f}{verdict}"]
    return row


def excavators() -> None:
    orders = pl.read_csv(EXCAVATORS, try_parse_dates=True)
    dates = orders["BscStartDate"].sort()
    print(excavator_plan(orders, dates[-1]))
    rows = [backtest_row(orders, year) for year in range(dates[0].year + 1, dates[-1].year + 1)]
    header = ["Year", "Failures forecast", "Seen", "Cost forecast, thousands", "Seen"]
    print_table(f"The orders run from {dates[0]} to {dates[-1]}", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=40)
    plants = parser.parse_args().plants
    warnings.simplefilter("ignore", jr.JaxrelWarning)
    cases = [(0.2, 2, 8), (0.2, 4, 8), (0.2, 8, 8), (0.4, 4, 8), (0.2, 4, 30)]
    header = ["Spread", "Assets a type", "Failures a type", "Mean regret", "Told to keep running"]
    print_table("Plants of 16 types", header, [regret_row(*case, plants) for case in cases])
    rows = [steady_row(failures, plants) for failures in (8, 20, 50)]
    print_table("A steady type", ["Failures a type", "Told to replace"], rows)
    if EXCAVATORS.exists():
        excavators()


if __name__ == "__main__":
    main()
