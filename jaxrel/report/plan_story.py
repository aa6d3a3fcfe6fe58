"""A plan in plain words and tables."""

import math
from typing import Any

import numpy as np

from jaxrel.advice.findings import Findings
from jaxrel.base.display import number
from jaxrel.base.errors import counted, option
from jaxrel.base.text import Grid, Section
from jaxrel.plans.plan import Budget, Plan
from jaxrel.report.phrases import percent, rounded, span
from jaxrel.report.savings import saving_of

_UNITS_SHOWN = 15
_PERIODS_SHOWN = 40


def plan_section(plan: Plan | None, found: Findings | None = None) -> Section:
    """The plan in words and tables. Given the findings behind it, also what it saves."""
    if plan is None:
        return Section("Plan")
    if not plan.ok:
        return Section("Plan", [f"No plan could be made. {plan.message}"])
    units = plan.units
    periods = plan.periods
    horizon = float(plan.edges[-1])
    lines = [*_overview(plan), *_ranges(plan, found), *_budget(plan), *_net_saving(plan, found)]
    listed = units.filter(units["due"] < horizon)
    if listed.height > _UNITS_SHOWN:
        lines.append(
            f"The list shows the {_UNITS_SHOWN} most urgent. For all of them pass {option('out')}."
        )
    if periods.height > _PERIODS_SHOWN:
        lines.append(f"The table shows the first {_PERIODS_SHOWN} periods.")
    actions = [name for name in ("replacements", "services") if np.any(getattr(plan, name))]
    grids = [
        _due_list(listed.head(_UNITS_SHOWN).to_dicts(), plan.labels.unit, plan.labels.reviews),
        period_grid(periods.head(_PERIODS_SHOWN).to_dicts(), actions),
    ]
    return Section("Plan", lines, [grid for grid in grids if grid.rows])


def _overview(plan: Plan) -> list[str]:
    horizon = float(plan.edges[-1])
    count = np.asarray(plan.count)
    due = np.asarray(plan.due)
    action = "service" if plan.action == "service" else "replacement"
    if plan.replaces is not None:
        action = "service or replacement"
    due_for = f"Due for {'review' if plan.labels.reviews else action}"
    lines = [
        f"{due_for} within {span(horizon, plan.labels.unit)}: {count[due < horizon].sum():,.0f} of "
        f"{counted(int(count.sum()), 'unit')} in service. Due now: {count[due == 0].sum():,.0f}.",
        f"Expect {rounded(np.sum(plan.failures))} failures in that time, and a "
        f"cost of {rounded(np.sum(plan.cost))} in all.",
    ]
    if plan.labels.reviews and np.any(due < horizon):
        lines.append(
            f"That allows for a {action} at each review, which the review may not confirm."
        )
    return lines


def _ranges(plan: Plan, found: Findings | None) -> list[str]:
    holds = f"Each range holds with probability {plan.level:.0%}"
    if found is not None and not found.verdict.models_fit:
        holds = f"Each range would hold with probability {plan.level:.0%} if the models fitted"
    return [
        f"{holds}. The spares cover a period's failures and replacements "
        f"{(1 + plan.level) / 2:.1%} of the time.",
        "The ranges allow for chance and for doubt about the failure rate. They take each job to "
        "cost what was entered, so they leave out costly repairs, price rises and changes in use.",
    ]


def _net_saving(plan: Plan, found: Findings | None) -> list[str]:
    if plan.budget is None or not plan.budget.cost > 0 or found is None:
        return []
    saving = saving_of(found)
    if saving is None or saving.amount <= 0:
        return []
    horizon = float(plan.edges[-1])
    gross = saving.claimed * float(np.sum(plan.count)) * horizon
    net = gross - float(plan.budget.cost)
    return [
        f"At its long-run rate the advice saves about {rounded(gross, 2)} in "
        f"{span(horizon, plan.labels.unit)}. Less what the budget adds, that is a net "
        f"{'saving' if net >= 0 else 'loss'} of about {rounded(abs(net), 2)}."
    ]


def _budget(plan: Plan) -> list[str]:
    if plan.budget is None:
        return []
    budget = plan.budget
    if not budget.cost > 0:
        return ["The budget covers every planned action, so nothing was moved."]
    count = np.asarray(plan.count)
    moved = np.asarray(budget.moved_by)
    changes = {
        "puts off the next action of": moved > 0,
        "brings forward the next action of": moved < 0,
        "lengthens the later intervals of": np.asarray(budget.stretched),
    }
    made = [
        f"{verb} {counted(int(count[which].sum()), 'unit')}"
        for verb, which in changes.items()
        if which.any()
    ]
    return [
        f"The budget {', and '.join(made)}. "
        f"In the long run that adds {rounded(budget.cost, 2)} to the expected cost.",
        *_more_money(budget),
    ]


def _more_money(budget: Budget) -> list[str]:
    """What a round sum, of at most a tenth of the budget, would save."""
    mean_limit = float(np.mean(budget.limit))
    saved = float(np.sum(budget.shadow_prices))
    if not (mean_limit > 0 and saved > 0):
        return []
    step = 10.0 ** (math.floor(math.log10(mean_limit)) - 1)
    return [
        f"Each {rounded(step)} added to every period's budget would save about "
        f"{rounded(step * saved, 2)} in all, by letting jobs be done nearer their best time."
    ]


def _due_list(rows: list[dict[str, Any]], unit: str | None, reviews: bool) -> Grid:
    def cells(row: dict[str, Any]) -> list[str]:
        name = row["system"]
        if row.get("count", 1) > 1:
            name += f" ({row['count']:,} units)"
        when = "now"
        if row["due"] != 0:
            when = str(row.get("due_date") or f"in {rounded(row['due'])}")
        if reviews:
            when = f"review {when}"
        elif "action" in row:
            when = f"{row['action']} {when}"
        cost_of_waiting = rounded(row["cost_of_waiting"], 2)
        return [name, rounded(row["age"]), when, percent(row["risk"]), cost_of_waiting]

    age = f"Age ({unit})" if unit else "Age"
    header = ["Unit", age, "Due", "Risk in first period", "Cost of a period's wait"]
    return Grid(header, list(map(cells, rows)))


def period_grid(rows: list[dict[str, Any]], actions: list[str]) -> Grid:
    def ranged(row: dict[str, Any], name: str) -> str:
        low, high = (rounded(row[f"{name}_{end}"]) for end in ("lower", "upper"))
        mean = rounded(row[name])
        return mean if low == high == mean else f"{mean} ({low} to {high})"

    shown = ["failures", *actions, "cost"]
    cells = [
        [
            str(row.get("start_date") or number(row["start"])),
            *(ranged(row, name) for name in shown),
            f"{row['spares']:,.0f}",
        ]
        for row in rows
    ]
    return Grid(["From", *map(str.capitalize, shown), "Spares"], cells)
