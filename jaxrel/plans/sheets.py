"""A plan as sheets that a planner can issue: plain headers with units, and one job a row."""

import datetime
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import polars as pl

_DAY = datetime.timedelta(days=1)


def job_list(units: "pl.DataFrame", periods: "pl.DataFrame", unit: str) -> "pl.DataFrame":
    """One job a row, from the units that fall due, each with its `action`, `price` and `period`."""
    import polars as pl

    is_review = (units["action"] == "review").any()
    columns = {"Period": pl.col("period") + 1, "Unit": pl.col("system")}
    if "count" in units.columns:
        columns["Number of units"] = pl.col("count")
    columns["Action"] = pl.col("action").str.to_titlecase()
    if "due_date" in units.columns:
        columns["Due date"] = pl.max_horizontal("due_date", pl.lit(periods["start_date"][0] + _DAY))
    columns |= {
        f"Due in ({unit})": pl.col("due"),
        f"Age now ({unit})": pl.col("age"),
        f"Cost of the job{', if confirmed' if is_review else ''}": pl.col("price"),
        "Chance of failing in period 1 if left (%)": 100 * pl.col("risk"),
        "Cost of waiting one more period": pl.col("cost_of_waiting"),
    }
    if "moved_by" in units.columns:
        columns[f"Put off by the budget ({unit})"] = pl.col("moved_by")
    return units.select(**columns)


def totals(
    periods: "pl.DataFrame", last_day: datetime.date | None, unit: str, level: float
) -> "pl.DataFrame":
    """Each period's totals. With dates, it runs from the day after one edge to the next edge."""
    import polars as pl

    columns = {"Period": pl.lit(np.arange(1, periods.height + 1))}
    if last_day is None:
        columns[f"Starts in ({unit})"] = pl.col("start")
    else:
        columns["From"] = pl.col("start_date") + _DAY
        columns["To"] = pl.col("start_date").shift(-1, fill_value=last_day)
    for name in ("failures", "replacements", "services", "cost"):
        if name in ("replacements", "services") and not periods[name].sum():
            continue
        columns[f"Expected {name}"] = pl.col(name)
        if name in ("failures", "cost") and f"{name}_lower" in periods.columns:
            columns[f"{name.capitalize()}: low ({level:.0%} range)"] = pl.col(f"{name}_lower")
            columns[f"{name.capitalize()}: high ({level:.0%} range)"] = pl.col(f"{name}_upper")
    optional = {"spares": "Spares to hold", "planned_spending": "Planned spending"}
    columns |= {title: pl.col(name) for name, title in optional.items() if name in periods.columns}
    return periods.select(**columns)
