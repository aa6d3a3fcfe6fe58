"""A plant's plan as frames."""

import numpy as np
import polars as pl

from jaxrel.plant.limits import jobs_by_period
from jaxrel.plant.planning import PlantFindings
from jaxrel.tables.log import Kind

FEW_FAILURES = 15  # a group with fewer rests largely on the others


def _past_costs(found: PlantFindings) -> np.ndarray:
    """What each order cost; or where the log does not say, what its kind of job costs."""
    stock = found.stock
    orders = stock.orders
    usual = np.full((2, stock.size + 1), np.nan)
    usual[:, :-1] = [
        _by_group(found, found.entries.cost_replace),
        _by_group(found, found.entries.cost_repair),
    ]
    is_pm = orders.kind == Kind.PM
    typical = np.where(is_pm, 0.0, usual[orders.is_failure.astype(int), stock.group[orders.system]])
    return np.nan_to_num(np.where(np.isnan(orders.cost), typical, orders.cost))


def _by_group(found: PlantFindings, values: np.ndarray) -> np.ndarray:
    """The median over each group's units in service; NaN where none has a value."""
    known = [
        values[own][~np.isnan(values[own])]
        for own in found.stock.rows_by_group(found.stock.running)
    ]
    return np.array([np.quantile(v, 0.5, method="lower") if len(v) else np.nan for v in known])


def groups(found: PlantFindings) -> pl.DataFrame:
    """The costliest first."""
    stock = found.stock
    entries = found.entries
    pool = entries.pool
    jobs = found.planned(entries.cost_replace).sum(axis=1)
    low, high = found.range_of(found.totals.group_repairs) + jobs
    frame = pl.DataFrame(
        {
            "name": stock.names,
            "units": stock.tally(np.arange(len(stock.systems))),
            "failures": pool.failures,
            "interval": np.nan_to_num(
                _by_group(found, entries.interval), nan=np.inf, posinf=np.inf
            ),
            "cost_repair": _by_group(found, entries.cost_repair),
            "cost_replace": _by_group(found, entries.cost_replace),
            "saving": found.savings.by_group,
            "verdict": list(map(str, entries.verdicts)),
            "borrows": (pool.failures < FEW_FAILURES) & (stock.size > 1),
            "shape": pool.shape,
            "wear_out": pool.wear_out,
            "spent": stock.tally(stock.orders.system, _past_costs(found)),
            "jobs": found.planned().sum(axis=1).astype(int),
            "forecast_failures": found.totals.failures.sum(axis=1),
            "forecast": found.totals.repairs.sum(axis=1) + jobs,
            "forecast_lower": low,
            "forecast_upper": high,
        }
    )
    return frame.fill_nan(None).sort("spent", "forecast", descending=True, maintain_order=True)


def assets(found: PlantFindings) -> pl.DataFrame:
    """Each asset's failures and spending in the log, the costliest first."""
    stock = found.stock
    orders = stock.orders
    by_order = {
        "asset": np.array(stock.assets)[orders.system],
        "failures": orders.is_failure.astype(int),
        "spent": _past_costs(found),
    }
    totals = pl.DataFrame(by_order).group_by("asset", maintain_order=True).sum()
    return totals.sort("spent", descending=True, maintain_order=True)


def _waiting(found: PlantFindings, entry: np.ndarray, age: np.ndarray) -> np.ndarray:
    """What it adds to put off a job by one period, on a unit of this age."""
    entries = found.entries
    wait = found.timeline.edges[1]
    added = np.zeros(len(entry))
    for group, own in enumerate(found.stock.rows_by_group(found.stock.running[entry])):
        units = entries.units(group, entry[own])
        each = np.arange(len(own))
        added[own] = units.repairs(each, age[own], age[own] + wait) - wait * units.rate(each)
    return added


def jobs(found: PlantFindings) -> pl.DataFrame:
    """In the order of their times, and then of what a delay costs."""
    stock = found.stock
    entries = found.entries
    timeline = found.timeline
    times = found.chosen.times
    entry, job = np.nonzero(np.isfinite(times))
    due = times[entry, job]
    age = due - np.column_stack([-stock.age, times])[entry, job]
    columns = {
        "system": pl.Series(entries.names[entry], dtype=pl.String),
        "group": pl.Series(np.array(stock.names)[entries.group[entry]], dtype=pl.String),
        "period": timeline.period_of(due),
        "action": pl.Series(["replace"] * len(entry), dtype=pl.String),
        "cost": entries.cost_replace[entry],
        "hours": entries.hours[entry],
        "due": due,
        "age": age,
        "cost_of_waiting": _waiting(found, entry, age),
    }
    if timeline.now is not None:
        columns["due_date"] = timeline.working_days(due)
    return (
        pl.DataFrame(columns)
        .fill_nan(None)
        .sort("due", "cost_of_waiting", descending=[False, True])
    )


def units(found: PlantFindings) -> pl.DataFrame:
    """The units in service, with the columns of a fleet's plan."""
    stock = found.stock
    entries = found.entries
    due = found.chosen.times[:, 0]
    expected = np.zeros(len(due))
    for group, own in enumerate(stock.rows_by_group(stock.running)):
        pool = entries.pool
        growth = np.diff(
            pool.terms(group, stock.age[own, None] + found.timeline.edges[:2]), axis=1
        )[:, 0]
        quiet = (1 + growth / pool.exposure[group]) ** -pool.count[group]
        expected[own] = 1 - quiet @ pool.weights[group]
    beyond = np.maximum(entries.interval - stock.age, found.timeline.horizon)
    due = np.where(np.isfinite(due), due, beyond)
    planned = np.flatnonzero(np.isfinite(due))
    waiting = np.zeros(len(due))
    waiting[planned] = _waiting(found, planned, (stock.age + due)[planned])
    columns = {
        "system": entries.names,
        "group": np.array(stock.names)[entries.group],
        "age": stock.age,
        "due": due,
        "risk": expected,
        "cost_of_waiting": waiting,
        "interval": entries.interval,
    }
    return pl.DataFrame(columns).sort("due", "cost_of_waiting", descending=[False, True])


def periods(found: PlantFindings) -> pl.DataFrame:
    timeline = found.timeline
    totals = found.totals
    starts = timeline.edges[:-1]
    replacements = jobs_by_period(found.chosen.times, timeline).sum(axis=0).astype(float)
    spending = found.planned_spending
    quantities = {
        "failures": (totals.failures.sum(axis=0), *found.range_of(totals.simulated_failures)),
        "replacements": (replacements,) * 3,
        "services": (0 * replacements,) * 3,
        "cost": (totals.repairs.sum(axis=0), *found.range_of(totals.simulated_repairs)) + spending,
    }
    table = {"start": starts} | (
        {} if timeline.now is None else {"start_date": timeline.dates(starts)}
    )
    for name, (mean, low, high) in quantities.items():
        table |= {name: mean, f"{name}_lower": low, f"{name}_upper": high}
    table["spares"] = table["failures_upper"] + replacements
    table["planned_spending"] = spending
    table["planned_hours"] = found.planned(found.entries.hours).sum(axis=0)
    if found.limits.budget is not None:
        table["shadow_price"] = found.chosen.shadow_prices
    return pl.DataFrame(table)
