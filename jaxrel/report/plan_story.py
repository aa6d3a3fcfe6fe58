"""A plan in plain words and tables."""

from typing import Any

import numpy as np

from jaxrel.base.display import number
from jaxrel.base.errors import counted, option
from jaxrel.base.text import Grid, Section
from jaxrel.plans.plan import Plan
from jaxrel.report.phrases import percent, rounded, span

_UNITS_SHOWN = 15
_PERIODS_SHOWN = 40


def plan_section(plan: Plan | None) -> Section:
    if plan is None:
        return Section("Plan")
    if not plan.ok:
        return Section("Plan", [f"No plan could be made. {plan.message}"])
    units, periods = plan.units, plan.periods
    unit, horizon = plan.labels.unit, float(plan.edges[-1])
    count, due = np.asarray(plan.count), np.asarray(plan.due)
    action = "service" if plan.action == "service" else "replacement"
    if plan.replaces is not None:
        action = "service or replacement"
    lines = [
        f"Due for {action} within {span(horizon, unit)}: {int(count[due < horizon].sum()):,} of "
        f"{counted(int(count.sum()), 'unit')} in service. Due now: {int(count[due == 0].sum()):,}.",
        f"Expect {rounded(np.sum(plan.failures))} failures in that time, and a "
        f"cost of {rounded(np.sum(plan.cost))} in all.",
        f"Each range holds with probability {plan.level:.0%}. The spares cover a period's failures and replacements "
        f"{(1 + plan.level) / 2:.1%} of the time.",
        *_budget(plan),
    ]
    listed = units.filter(units["due"] < horizon)
    if listed.height > _UNITS_SHOWN:
        lines.append(f"The list shows the {_UNITS_SHOWN} most urgent. For all of them pass {option('out')}.")
    if periods.height > _PERIODS_SHOWN:
        lines.append(f"The table shows the first {_PERIODS_SHOWN} periods.")
    grids = [
        _due_list(listed.head(_UNITS_SHOWN).to_dicts(), unit),
        _by_period(periods.head(_PERIODS_SHOWN).to_dicts(), plan),
    ]
    return Section("Plan", lines, [grid for grid in grids if grid.rows])


def _budget(plan: Plan) -> list[str]:
    if plan.budget is None:
        return []
    budget = plan.budget
    if not budget.cost > 0:
        return ["The budget covers every planned action, so nothing was moved."]
    count, moved = np.asarray(plan.count), np.asarray(budget.moved_by)
    changes = {
        "puts off the next action of": moved > 0,
        "brings forward the next action of": moved < 0,
        "lengthens the later intervals of": np.asarray(budget.stretched),
    }
    made = [f"{verb} {counted(int(count[which].sum()), 'unit')}" for verb, which in changes.items() if which.any()]
    return [
        f"The budget {', and '.join(made)}. In the long run that adds {rounded(budget.cost, 2)} to the expected cost.",
        f"One more unit of money in every period would save about {rounded(np.sum(budget.shadow_prices), 2)}.",
    ]


def _due_list(rows: list[dict[str, Any]], unit: str | None) -> Grid:
    def cells(row: dict[str, Any]) -> list[str]:
        name = row["system"] + (f" ({row['count']:,} units)" if row.get("count", 1) > 1 else "")
        when = (
            "now" if row["due"] == 0 else str(row["due_date"]) if row.get("due_date") else f"in {rounded(row['due'])}"
        )
        if "action" in row:
            when = f"{row['action']} {when}"
        return [name, rounded(row["age"]), when, percent(row["risk"]), rounded(row["cost_of_waiting"], 2)]

    header = ["Unit", f"Age ({unit})" if unit else "Age", "Due", "Risk in first period", "Cost of a period's wait"]
    return Grid(header, list(map(cells, rows)))


def _by_period(rows: list[dict[str, Any]], plan: Plan) -> Grid:
    def ranged(row: dict[str, Any], name: str) -> str:
        low, high = (rounded(row[f"{name}_{end}"]) for end in ("lower", "upper"))
        return rounded(row[name]) if low == high == rounded(row[name]) else f"{rounded(row[name])} ({low} to {high})"

    shown = ["failures", *(name for name in ("replacements", "services") if np.any(getattr(plan, name))), "cost"]
    cells = [
        [
            str(row.get("start_date") or number(row["start"])),
            *(ranged(row, name) for name in shown),
            f"{row['spares']:,.0f}",
        ]
        for row in rows
    ]
    return Grid(["From", *map(str.capitalize, shown), "Spares"], cells)
