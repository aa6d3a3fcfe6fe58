"""The plots that only the report draws. Each draws on `ax`."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from jaxrel.advice.deciding import Advice
from jaxrel.advice.modes import Mode
from jaxrel.advice.summaries import ageing_curves
from jaxrel.base.display import number
from jaxrel.beliefs.belief import Belief
from jaxrel.beliefs.curves import CURVE_POINTS, curves_of
from jaxrel.compute.trees import changed
from jaxrel.data.events import Events
from jaxrel.decisions.landscape import Landscape
from jaxrel.diagnostics.mean_cumulative import mcf
from jaxrel.plans.expectation import COST
from jaxrel.plans.plan import Plan
from jaxrel.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    MOST_VECTOR_POINTS,
    ORANGE,
    PALETTE,
    Axes,
    axes,
    label,
)
from jaxrel.report.phrases import per

_PERCENTS = np.array([0.01, 0.1, 1, 5, 10, 25, 50, 90, 99])


def plot_landscape(advice: Advice, unit: str | None, *, ax: Axes) -> None:
    """The cost of each decision, with the band of the belief."""
    land = cast(Landscape, advice.landscape)
    best = math.inf if advice.as_good_as_never else advice.decision
    today = advice.today
    if today is not None and not 0 < today.interval < math.inf:
        today = None
    end = land.values[-1]
    if land.timed:
        axes(ax, advice.main.capitalize(), f"Cost of one unit {per(unit)}", unit)
        centre = best if 0 < best < math.inf else 2 * float(np.median(land.values))
        end = min(max(2.5 * centre, 1.15 * today.interval if today else 0.0), end)
    else:
        axes(ax, advice.main.capitalize(), "Cost")
    shown = slice(np.searchsorted(land.values, end) + 1)
    values = land.values[shown]
    mean = land.mean[shown]
    costs = land.costs[:, shown]
    band = np.quantile(costs, (0.05, 0.95), axis=0, weights=land.weights, method="inverted_cdf")
    if advice.seen < end:
        ax.axvspan(max(advice.seen, 0.0), end, color="#f0f0f0", linewidth=0, label="Beyond the log")
    ax.fill_between(values, *band, color=BLUE, alpha=0.15, linewidth=0, label="90% band")
    ax.plot(values, mean, color=BLUE, label="Expected")
    if math.isfinite(best):
        ax.plot(best, advice.optimum.cost, "o", color=GREEN, label="Cheapest")
    top = 2.5 * np.nanmin(mean)
    if today:
        name = "Oldest" if today.basis == "oldest" else "Today"
        ax.plot(today.interval, today.cost, "s", color=ORANGE, label=name)
        top = max(top, 1.15 * today.cost)
    ax.set(xlim=(0, end), ylim=(0, top) if 0 < top < math.inf else None)
    ax.legend(frameon=False, loc="lower right", ncols=2, fontsize="small")


def plot_probability(belief: Belief, events: Events, *, ax: Axes) -> None:
    """The share failed by each age, on scales on which a Weibull life is a straight line."""
    axes(ax, "Age", "Share failed", events.source.unit)
    # A failure found at an inspection is drawn at that inspection.
    seen = mcf(changed(events, found=None))
    hazards = np.diff(seen.mean, prepend=0.0)
    curves = ageing_curves(belief, float(events.time.max()))
    # Where no unit was watched from new, the points start from what the belief expects by then.
    entry = events.previous_times()[events.watched].min()
    missed = np.interp(entry, curves.ages, -curves.mean(curves.log_survivals), left=0.0)
    after = missed - np.cumsum(np.log1p(-np.minimum(hazards, 0.95)))
    points = (after + np.append(missed, after[:-1])) / 2 if events.found is None else after
    shown = (curves.ages > seen.time[0] / 1.5) & (curves.ages < 1.5 * events.time.max())
    ages = curves.ages[shown]
    cumulative = -curves.log_survivals[:, shown]
    band = curves.quantiles(cumulative, (0.05, 0.95))
    predicted = -np.log(curves.mean(np.exp(-cumulative)) + 1e-300)
    ax.fill_between(ages, *band, color=ORANGE, alpha=0.2, linewidth=0)
    ax.loglog(ages, predicted, color=ORANGE, label="Models, with 90% band")
    many = len(points) > MOST_VECTOR_POINTS
    ax.plot(seen.time, points, "o", color=BLUE, markersize=3, label="Observed", rasterized=many)
    ax.set_yticks(-np.log1p(-_PERCENTS / 100), [f"{share:g}%" for share in _PERCENTS])
    ax.set_yticks([], minor=True)
    ax.xaxis.set_major_formatter(lambda age, _: number(age))
    ax.xaxis.set_minor_formatter(lambda age, _: number(age) if f"{age:e}"[0] in "25" else "")
    ax.set_ylim(max(points[0] / 3, 1e-9), min(3 * points[-1], 7))
    ax.legend(frameon=False, loc="upper left")


def plot_modes(modes: Sequence[Mode], oldest: float, unit: str | None, *, ax: Axes) -> None:
    """The rate of each mode, stacked, so that the top is their sum."""
    axes(ax, "Age", f"Failures {per(unit)}", unit)
    ages = np.linspace(oldest / 50, oldest, CURVE_POINTS)
    curves = [curves_of(mode.belief, ages) for mode in modes]
    labels = [f"{label(mode.name, 24)} ({mode.failures:,})" for mode in modes]
    rates = [each.mean(each.rates) for each in curves]
    bands = ax.stackplot(ages, rates, colors=(BLUE, *PALETTE), alpha=0.8)
    ax.set_xlim(0, oldest)
    ax.legend(bands, labels, frameon=False, loc="upper center", ncols=2, fontsize="small")


class Spending(NamedTuple):
    edges: Float[np.ndarray, " edges"]
    cost: Float[np.ndarray, " periods"]
    limits: Float[np.ndarray, "2 periods"] | None
    planned: Float[np.ndarray, " periods"] | None
    budget: Float[np.ndarray, " periods"] | None

    @staticmethod
    def of(plan: Plan) -> "Spending":
        limits = None if plan.limits is None else np.asarray(plan.limits)[:, :, COST]
        budget = (None, None) if plan.budget is None else (plan.budget.spending, plan.budget.limit)
        return Spending(np.asarray(plan.edges), np.asarray(plan.cost), limits, *budget)


def plot_spending(spending: Spending, level: float, unit: str | None, *, ax: Axes) -> None:
    """The cost of each period, with its interval and any budget."""
    axes(ax, "Time from now", "Cost in the period", unit)
    edges = spending.edges
    middles = (edges[1:] + edges[:-1]) / 2
    widths = 0.8 * np.diff(edges)
    ax.bar(middles, spending.cost, widths, color=BLUE, alpha=0.45, label="In all")
    if spending.planned is not None:
        ax.bar(middles, spending.planned, widths, color=BLUE, label="Planned")
    if spending.budget is not None:
        ax.stairs(
            spending.budget, edges, baseline=None, color=ORANGE, linewidth=1.5, label="Budget"
        )
    if spending.limits is not None:
        low, high = spending.limits
        ax.vlines(middles, low, high, color=GREY, linewidth=1, label=f"{level:.0%} range")
    ax.set(xlim=(0, edges[-1]), ylim=(0, None))
    ax.yaxis.set_major_formatter(lambda value, _: number(value))
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
