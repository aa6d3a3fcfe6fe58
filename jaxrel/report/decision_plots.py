"""Plots of a decision. Each draws on `ax`, or on a new figure, and returns the axes."""

import functools

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxrel.base.arrays import Real
from jaxrel.base.errors import InputError, listing
from jaxrel.beliefs.averaging import time_scale
from jaxrel.beliefs.belief import AnyBelief, as_belief
from jaxrel.compute.sweep import Sweep
from jaxrel.decisions.global_sensitivity import GlobalSensitivity
from jaxrel.decisions.optimizing import optimize
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.policy import Policy
from jaxrel.decisions.sensitivity import Sensitivity
from jaxrel.models.rule import Rule, require_rule
from jaxrel.report.canvas import BLUE, GREEN, GREY, ORANGE, Axes, axes, label
from jaxrel.rules.costing import owners_model
from jaxrel.rules.learning import LearnedRule
from jaxrel.rules.trails import trails


def plot_cost(
    policy: Policy,
    belief: AnyBelief,
    optimum: Optimum | None = None,
    *,
    current: float | None = None,
    unit: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The cost against the main decision, with the best, the range within 1%, and the `current`.

    For a schedule of intervals it draws the schedule.

    >>> jr.plot_cost(jr.PeriodicReplacement(1.0, 4.0), jr.PowerLaw(2.0, 1.0)).get_xlabel()
    'Interval'
    """
    optimum = optimize(policy, belief) if optimum is None else optimum
    if np.ndim(optimum.status) or not optimum.ok:
        raise InputError(f"There is no single best decision to plot. {optimum.message}")
    name, decision = next(iter(policy.decisions().items()))
    if decision.size:
        ax = axes(ax, "Period", f"Its length ({unit})" if unit else "Its length")
        lengths = np.nan_to_num(optimum.decision[name], posinf=np.nan)
        ax.bar(np.arange(decision.size) + 1, lengths, color=BLUE)
        return ax
    best = float(optimum.decision[name])
    if decision.kind == "time":
        ax = axes(ax, name.capitalize(), "Expected cost rate", unit)
        centre = best if 0 < best < np.inf else 3 * float(time_scale(as_belief(belief))[0])
        first = 0 if decision.from_zero else min(centre / 8, current or np.inf)
        last = max(3 * centre, 1.2 * (current or 0))
    else:
        ax = axes(ax, name.capitalize(), "Expected cost")
        first = float(decision.low)
        last = float(decision.high)
        if decision.kind == "count":
            last = min(last, 3 * best + 3)
    values = np.linspace(first, last, 64)
    costs = np.asarray(policy.cost(belief, **optimum.decision | {name: values}))
    ax.plot(values, costs, color=BLUE)
    if np.isfinite(best):
        low, high = map(float, optimum.near_optimal.get(name, (best, best)))
        high = min(high, values[-1])
        ax.axvspan(low, high, color=GREEN, alpha=0.15, linewidth=0, label="Within 1%")
        ax.plot(best, np.interp(best, values, costs), "o", color=GREEN, label="Best")
    else:
        ax.axhline(float(optimum.cost), color=GREEN, linestyle="--", label="Never")
    today = 0.0
    if current is not None:
        today = float(np.interp(current, values, costs))
        ax.plot(current, today, "s", color=ORANGE, label="Today")
    top = 1.1 * max(min(np.nanmax(costs), 3 * np.nanmin(costs)), today)
    ax.set(xlim=(0, values[-1]), ylim=(0, top) if 0 < top < np.inf else None)
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_tornado(
    result: Sensitivity | GlobalSensitivity, of: str | None = None, *, ax: "Axes | None" = None
) -> Axes:
    """Which inputs matter, the one that matters most on top.

    From `sensitivity` it draws the elasticities `of` a decision (by default the first) or of the
    `"cost"`. From `global_sensitivity` it draws the Sobol indices, ± two standard errors.

    >>> result = jr.sensitivity(jr.PeriodicReplacement(1.0, 4.0), jr.PowerLaw(2.0, 1.0))
    >>> len(jr.plot_tornado(result).patches)
    4
    """
    if isinstance(result, GlobalSensitivity):
        return _plot_indices(result, of or "the result", ax)
    tables = result.decision | {"cost": result.cost}
    of = of or next(iter(result.optimum.near_optimal or result.decision))
    if of not in tables:
        raise InputError(f"`of` must be one of {listing(tables)}, not {of!r}.")
    elasticities = {name: float(np.mean(value)) for name, value in tables[of].items()}
    names = sorted(elasticities, key=lambda name: abs(elasticities[name]))
    values = [elasticities[name] for name in names]
    ax = axes(ax, f"Per cent change in the best {of} for a 1% rise", "")
    colours = [BLUE if value > 0 else ORANGE for value in values]
    bars = ax.barh(range(len(names)), values, color=colours)
    ax.bar_label(bars, fmt="%+.2f", padding=3)
    ax.set_yticks(range(len(names)), [label(name, 30) for name in names])
    ax.axvline(0, color=GREY, linewidth=1)
    reach = 1.3 * max(np.nanmax(np.abs(values)), 0.01)
    ax.set_xlim(-reach, reach)
    return ax


def _plot_indices(result: GlobalSensitivity, of: str, ax: "Axes | None") -> Axes:
    if np.isnan(list(result.total.values())).any():
        raise InputError(f"There are no indices to plot. {result.message}")
    names = sorted(result.total, key=result.total.__getitem__)
    ax = axes(ax, f"Share of the variance of {of}", "")
    series = [
        (0.2, result.first, result.first_stderr, BLUE, "Alone"),
        (-0.2, result.total, result.total_stderr, ORANGE, "With its interactions"),
    ]
    for offset, shares, errors, colour, meaning in series:
        widths = [shares[name] for name in names]
        reaches = [2 * errors[name] for name in names]
        places = np.arange(len(names)) + offset
        ax.barh(places, widths, 0.38, xerr=reaches, color=colour, ecolor=GREY, label=meaning)
    ax.set_yticks(range(len(names)), [label(name, 30) for name in names])
    ax.xaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    ax.set_xlim(0, None)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    if not result.ok:
        ax.set_title("Not reliable: see the message", loc="left", color=ORANGE, fontsize="medium")
    if result.failed:
        left_out = f"{result.failed:,} of {result.scenarios:,} scenarios failed, and are left out"
        ax.set_xlabel(f"{ax.get_xlabel()}\n{left_out}")
    return ax


def plot_sweep(grid: Sweep, column: str | None = None, *, ax: "Axes | None" = None) -> Axes:
    """A heat map of one `column` of `grid.to_frame()`. Grey marks "never" and failed scenarios.

    >>> jr.plot_sweep(jr.sweep(lambda a, b: a * b, a=[1.0, 2.0], b=[3.0, 4.0])).get_xlabel()
    'b'
    """
    if len(grid.names) != 2:
        raise InputError(f"A heat map needs two axes, but the sweep has {len(grid.names)}.")
    table = {name: values for name, values in grid.table_columns().items() if name != "status"}
    results = [name for name in table if name.split(".")[0] not in grid.names]
    decisions = [name for name in ("interval", "age", "period") if name in results]
    column = column or (decisions or results)[0]
    if column not in results:
        raise InputError(f"`column` must be one of {listing(results)}, not {column!r}.")
    ax = axes(ax, grid.names[1], grid.names[0])
    y, x = (
        np.asarray(table.get(name, np.arange(size))).ravel()
        for name, size in zip(grid.names, grid.status.shape, strict=True)
    )
    values = np.ma.masked_invalid(np.where(grid.ok, table[column], np.nan))
    values = values[np.ix_(np.argsort(y), np.argsort(x))]
    ax.set_facecolor("#dddddd")
    mesh = ax.pcolormesh(np.sort(x), np.sort(y), values, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label(column))
    return ax


def plot_rule(
    rule: Rule | LearnedRule,
    belief: AnyBelief,
    *,
    max_age: Real | None = None,
    key: PRNGKeyArray | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Where simulated units were kept, and where they were replaced.

    It is drawn against age and failures so far. Under imperfect repair the virtual age takes the
    place of the failures.

    >>> jr.plot_rule(jr.VirtualAgeLimit(2.0), jr.PowerLaw(2.0, 1.0)).get_xlabel()
    'Age'
    """
    if isinstance(rule, LearnedRule):
        max_age = rule.costs.max_age if max_age is None else max_age
        rule = rule.rule
    require_rule(rule)
    model = owners_model(as_belief(belief))
    key = jax.random.key(0) if key is None else key
    trail = trails(key, rule, model, np.inf if max_age is None else float(max_age))
    ages, failures, virtual_ages, kept, replaced = jax.device_get(trail)
    if model.dynamics.minimal_repair:
        ax = axes(ax, "Age", "Failures so far")
        heights = failures
    else:
        ax = axes(ax, "Age", "Virtual age")
        heights = virtual_ages
    dots = functools.partial(ax.plot, rasterized=True)
    dots(ages[kept], heights[kept], ".", color=BLUE, alpha=0.3, markersize=4, label="Keep")
    dots(ages[replaced], heights[replaced], ".", color=ORANGE, markersize=5, label="Replace")
    ax.set(xlim=(0, None), ylim=(None if model.dynamics.minimal_repair else 0, None))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    return ax
