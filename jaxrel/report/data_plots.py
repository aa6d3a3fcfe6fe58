"""Plots of a log and of a fit to it. Each draws on `ax`, or a new figure, and returns the axes."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.base.arrays import require, tails
from jaxrel.beliefs.belief import AnyBelief, Certain, Foreign, as_belief
from jaxrel.beliefs.curves import CURVE_POINTS, curves_of
from jaxrel.data.events import Events
from jaxrel.diagnostics.goodness import residuals
from jaxrel.diagnostics.mean_cumulative import fitted_mcf, mcf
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
from jaxrel.tables.log import Kind

_MOST_SYSTEMS = 60


def plot_events(events: Events, *, ax: "Axes | None" = None) -> Axes:
    """A timeline of each of the first 60 systems: when it was watched, failed and was serviced.

    >>> jr.plot_events(jr.read_events("example:pump")).get_xlabel()
    'Age (days)'
    """
    shown = min(events.n_systems, _MOST_SYSTEMS)
    title = "System"
    if shown < events.n_systems:
        title = f"First {shown} of {events.n_systems:,} systems"
    ax = axes(ax, "Age", title, events.source.unit)
    rows = events.system < shown
    watched = rows & events.watched
    many = bool(rows.sum() > MOST_VECTOR_POINTS)
    starts = events.previous_times()[watched]
    ax.hlines(events.system[watched], starts, events.time[watched], "#bbbbbb", rasterized=many)
    marks = [
        ("Failure", events.failures_by_row() > 0, "|" if many else "x", ORANGE),
        ("PM", events.kind == Kind.PM, "o", GREEN),
        ("Replacement", events.kind == Kind.REPLACE, "s", BLUE),
    ]
    style: dict[str, Any] = {"markersize": 8 if shown < 15 else 4, "rasterized": many}
    for name, kind, marker, colour in marks:
        if (chosen := rows & kind).any():
            ages = events.time[chosen]
            ax.plot(ages, events.system[chosen], marker, label=name, color=colour, **style)
    ticks = range(0, shown, 1 + shown // 16)
    ax.set_yticks(ticks, [label(events.systems[k], 10) for k in ticks])
    ax.set(ylim=(shown - 0.5, -0.5), xlim=(0, None))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    return ax


def plot_mcf(
    events: Events,
    fits: AnyBelief | Mapping[str, AnyBelief] | None = None,
    *,
    cost: str | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> Axes:
    """The mean cumulative function with its band, and the curve of a fit or of each in a dict.

    >>> jr.plot_mcf(jr.Events.from_times([2.0, 6.0]), jr.Constant(0.3)).get_ylabel()
    'Failures per system so far'
    """
    ax = axes(ax, "Age", f"{cost or 'Failures'} per system so far", events.source.unit)
    ages = np.unique(np.append(events.time, 0.0))
    thinned = np.unique(np.linspace(0, len(ages) - 1, 1000).astype(int))
    curve = mcf(events, cost, level).at(ages[thinned])
    band = (curve.lower, curve.upper)
    ax.fill_between(curve.time, *band, step="post", color=BLUE, alpha=0.15, linewidth=0)
    name = f"Observed, with {level:.0%} band"
    ax.step(curve.time, curve.mean, where="post", color=BLUE, label=name)
    if not isinstance(fits, Mapping):
        fits = {} if fits is None else {"Fitted": fits}
    for (name, belief), colour in zip(fits.items(), itertools.cycle(PALETTE)):
        ax.plot(*fitted_mcf(belief, events), color=colour, label=label(name))
    ax.set_xlim(left=0)
    ax.legend(frameon=False, loc="upper left")
    return ax


def plot_duane(events: Events, fit: AnyBelief | None = None, *, ax: "Axes | None" = None) -> Axes:
    """The cumulative MTBF by age, on log scales. A power law is straight; wear-out slopes down.

    >>> jr.plot_duane(jr.Events.from_times([2.0, 6.0])).lines[0].get_ydata().tolist()
    [2.0, 3.0]
    """
    ax = axes(ax, "Age", "Cumulative MTBF", events.source.unit)
    curve = mcf(events)
    mtbf = curve.time / curve.mean
    many = len(curve.time) > MOST_VECTOR_POINTS
    ax.loglog(curve.time, mtbf, "o", color=BLUE, markersize=4, label="Observed", rasterized=many)
    if fit is not None and len(curve.time):
        ages, mean = fitted_mcf(fit, events)
        seen = (ages >= curve.time[0]) & (mean > 0)
        ax.loglog(ages[seen], ages[seen] / mean[seen], color=ORANGE, label="Fitted")
        ax.legend(frameon=False)
    return ax


def plot_intensity(
    belief: AnyBelief,
    end: float,
    *,
    cumulative: bool = False,
    level: float = 0.95,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The intensity of a new, minimally repaired unit up to age `end`, or its `cumulative` form.

    >>> jr.plot_intensity(jr.PowerLaw(2.0, 4.0), 10.0, unit="years").get_ylabel()
    'Failures per year'
    """
    require("end", end, strict=True)
    ax = axes(ax, "Age", "Expected failures" if cumulative else f"Failures {per(unit)}", unit)
    belief = as_belief(belief)
    ages = np.linspace(end / 50, end, CURVE_POINTS)
    if isinstance(belief, Certain | Foreign):
        values = belief.expect(lambda model: model.cumulative(ages) if cumulative else model(ages))
        ax.plot(ages, values, color=BLUE)
    else:
        curves = curves_of(belief, ages)
        values = curves.counts if cumulative else curves.rates
        band = curves.quantiles(values, tails(level))
        ax.plot(ages, curves.mean(values), color=BLUE, label="Mean")
        ax.fill_between(ages, *band, color=BLUE, alpha=0.15, lw=0, label=f"{level:.0%} band")
        ax.legend(frameon=False)
    ax.set(xlim=(0, end), ylim=(0, None))
    return ax


def plot_residuals(belief: AnyBelief, events: Events, *, ax: "Axes | None" = None) -> Axes:
    """The cumulative hazard of the time-rescaled gaps. It follows the diagonal if the model fits.

    >>> ax = jr.plot_residuals(jr.Constant(0.5), jr.Events.from_times([2.0, 6.0]))
    >>> ax.lines[1].get_xdata().tolist()
    [1.0, 2.0]
    """
    ax = axes(ax, "Rescaled gap between failures", "Its cumulative hazard")
    gaps = residuals(belief, events)
    order = np.argsort(gaps.values)
    failed = ~gaps.censored[order]
    hazard = np.cumsum(failed / np.arange(len(order), 0, -1))
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--", label="A perfect fit")
    many = len(order) > MOST_VECTOR_POINTS
    ended = gaps.values[order][failed]
    ax.plot(ended, hazard[failed], "o", color=BLUE, markersize=4, rasterized=many)
    ax.legend(frameon=False, loc="lower right")
    return ax
