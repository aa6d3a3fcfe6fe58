"""The command's sweep of the two costs."""

import io
import warnings
from typing import Any

import numpy as np

from jaxrel.advice.deciding import Advice
from jaxrel.base.errors import InputError, JaxrelWarning, option
from jaxrel.base.files import write_atomically
from jaxrel.beliefs.belief import as_belief
from jaxrel.command.choices import numbers_in
from jaxrel.command.flags import Arguments
from jaxrel.compute.sweep import sweep
from jaxrel.compute.trees import changed
from jaxrel.decisions.limits import make_limits
from jaxrel.decisions.optimizing import best_under
from jaxrel.decisions.optimum import Optimum
from jaxrel.decisions.reduction import reduced
from jaxrel.policies.registry import failure_cost_field, planned_cost_field
from jaxrel.tables.exporting import write_csv

_MOST_POINTS = 10_000


def sweep_axes(arguments: Arguments, notes: list[str]) -> list[np.ndarray]:
    """The two axes of costs. A swept cost that is not also given is analysed at its middle."""
    swept = arguments.given("sweep_repair", "sweep_replace")
    outputs = arguments.given("heat_map", "sweep_table")
    if not swept and not outputs:
        return []
    if len(swept) < 2 or not outputs:
        raise InputError(
            f"A sweep needs {option('sweep_repair')}, {option('sweep_replace')}, and "
            f"{option('heat_map')} or {option('sweep_table')}."
        )
    axes = []
    for name in swept:
        low, high, points = numbers_in(arguments, name, 3)
        if not (0 <= low < high and 2 <= points <= _MOST_POINTS):
            raise InputError(
                f"{option(name)} needs 0 <= LOW < HIGH, and 2 to {_MOST_POINTS:,} POINTS."
            )
        axes.append(np.linspace(low, high, int(points)))
        cost = name.replace("sweep", "cost")
        if getattr(arguments, cost) is None:
            middle = (low + high) / 2
            setattr(arguments, cost, middle)
            notes.append(f"The advice takes {option(cost)} as {middle:g}, the middle of its sweep.")
            arguments.cost_ranges[cost] = (low, high)
    return axes


def write_sweep(advice: Advice, axes: list[np.ndarray], arguments: Arguments) -> None:
    policy = advice.policy
    limits = make_limits(policy, **advice.constraints)
    view = reduced(policy, as_belief(advice.belief), constrained=limits.limits_exposure)
    named: dict[str, Any] = {
        failure_cost_field(policy): axes[0],
        planned_cost_field(policy): axes[1],
    }

    def best_at(**costs: float) -> Optimum:
        return best_under(changed(policy, **costs), view, limits)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrelWarning)  # each scenario's status is in the output
        grid = sweep(best_at, progress=False, **named)
    if table := arguments.sweep_table:
        if table.suffix.lower() == ".parquet":
            grid.to_parquet(table)
        else:
            write_csv(table, grid.to_frame())
    if picture := arguments.heat_map:
        from matplotlib.figure import Figure

        from jaxrel.report.decision_plots import plot_sweep

        figure = Figure(layout="constrained")
        buffer = io.BytesIO()
        plot_sweep(grid, ax=figure.add_subplot())
        figure.savefig(buffer, format=picture.suffix[1:].lower(), dpi=150)
        write_atomically(picture, buffer.getvalue())
