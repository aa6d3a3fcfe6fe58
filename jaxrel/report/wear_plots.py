"""Plots of wear, and of a rule for a system."""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxrel.advice.wear import WearFindings
from jaxrel.base.errors import InputError
from jaxrel.report.canvas import BLUE, GREEN, GREY, MOST_VECTOR_POINTS, ORANGE, Axes, axes
from jaxrel.systems.costing import as_rule, require_system, sample_path
from jaxrel.systems.learning import LearnedSystemRule
from jaxrel.systems.parts import INSPECT, REPLACE, System
from jaxrel.systems.rules import SystemRule

_FARTHEST = 4.0  # times the greatest age, beyond which an outlook is not drawn


def plot_paths(found: WearFindings, names: Sequence[str], *, ax: Axes) -> None:
    readings = found.readings
    axes(ax, "Age", readings.name, readings.unit)
    is_alone = len(names) == 1
    is_many = not is_alone and len(readings.time) > MOST_VECTOR_POINTS
    line = functools.partial(ax.plot, color=BLUE, linewidth=1.0, rasterized=is_many)
    places = {name: place for place, name in enumerate(readings.systems)}
    for unit in found.units.filter(found.units["system"].is_in(names)).to_dicts():
        own = readings.system == places[unit["system"]]
        line(readings.time[own], readings.value[own], ".-" if is_alone else "-")
        left = np.array([unit[f"life_{end}"] for end in ("lower", "median", "upper")])
        if unit["action"] == "failed" or not left[1] < _FARTHEST * readings.time.max():
            continue
        low, median, high = unit["age"] + np.minimum(left, 2 * _FARTHEST * readings.time.max())
        line([unit["age"], median], [unit["value"], found.limit], ":")
        if is_alone:
            corners = ([unit["age"], low, high], [unit["value"], found.limit, found.limit])
            ax.fill(*corners, color=BLUE, alpha=0.15, linewidth=0)
    ax.axhline(found.limit, color=ORANGE, label="Limit")
    policy = found.policy
    if policy is not None and np.isfinite(policy.interval) and not policy.is_by_age:
        ax.axhline(policy.threshold, color=GREY, linestyle="--", linewidth=1, label="Threshold")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)


def plot_system_rule(
    rule: SystemRule | LearnedSystemRule,
    system: System | None = None,
    *,
    steps: int = 30,
    key: PRNGKeyArray | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """What a rule does to each part on one simulated path, over its chance of having failed.

    >>> part = jr.Part(jr.Grades([[0.9, 0.1], [0, 1]]), cost_replace=50.0, cost_inspect=5.0)
    >>> rule = jr.ThresholdRule(jnp.array([[0.0, 1.0]]), inspect=0.2, replace=0.5)
    >>> jr.plot_system_rule(rule, jr.System([part], cost_down=750.0, discount=0.8)).get_xlabel()
    'Step of one simulated path'
    """
    if system is None and isinstance(rule, LearnedSystemRule):
        system = rule.network.system
    if system is None:
        raise InputError("Pass the `system` on which the rule acts.")
    require_system(system)
    key = jax.random.key(0) if key is None else key
    path = jax.device_get(sample_path(key, as_rule(rule), system, steps))
    ax = axes(ax, "Step of one simulated path", "Part")
    shading = ax.imshow(path.failed.T, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    ax.figure.colorbar(shading, ax=ax, label="Chance of having failed")
    marks = ((INSPECT, "o", GREEN, "Inspect"), (REPLACE, "s", ORANGE, "Replace"))
    for action, marker, color, name in marks:
        ax.plot(*np.nonzero(path.actions == action), marker, color=color, markersize=4, label=name)
    ax.locator_params(integer=True)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    return ax
