"""Figures 3 to 6 of Lim and Lee, drawn from our rerun of their study."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.brown_proschan_study import ORDERS, Cell, Outcome

_PANEL_TITLES = {
    "scale": "scale",
    "shape": "shape / true shape",
    "p[0]": "p for x ≤ 0.5",
    "p[1]": "p for x > 0.5",
}


def draw_spread(
    path: Path, title: str, axis: str, outcomes: dict[str, tuple[Cell, Outcome]]
) -> None:
    """The mean and central 95% of each estimate of a two-step link."""
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    figure.suptitle(
        f"{title}: mean and central 95% of the estimates on simulated data; crosses are true values"
    )
    for index, (axes, name) in enumerate(zip(figure.subplots(1, 4), _PANEL_TITLES, strict=True)):
        for place, (cell, outcome) in enumerate(outcomes.values()):
            truths = (1, 1, *cell.truth)
            values = outcome.estimates[name][outcome.ok]
            if name == "shape":
                values = values / cell.shape
            axes.vlines(place, *np.quantile(values, [0.025, 0.975]), color="C0")
            axes.plot(place, values.mean(), "o", color="C0")
            axes.plot(place, truths[index], "x", color="C3")
        axes.set_xticks(range(len(outcomes)), list(outcomes))
        axes.set(title=_PANEL_TITLES[name], xlabel=axis, xlim=(-0.5, len(outcomes) - 0.5))
    figure.savefig(path, dpi=130)


def draw_errors(path: Path, outcomes: dict[Cell, Outcome]) -> None:
    def position(cell: Cell) -> tuple[int, int, int, str]:
        return cell.case, cell.failures, ORDERS.index(cell.order), cell.link

    cells = sorted(outcomes, key=position)
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    axes = figure.subplots()
    for index, name in enumerate(["renewal", "constant link", "step link"]):
        ours = [outcomes[cell].in_sample[outcomes[cell].ok, index].mean() for cell in cells]
        printed = [cell.printed_errors[index] for cell in cells]
        axes.plot(ours, "o", color=f"C{index}", label=f"{name}, ours")
        axes.plot(printed, "_", color=f"C{index}", markersize=14, label=f"{name}, printed")
    labels = [f"{cell.truth} n={cell.failures} {cell.link} {cell.order}" for cell in cells]
    axes.set_xticks(range(len(cells)), labels, rotation=90, fontsize=8)
    axes.set_title("Figure 6: the paper's predictor on simulated data")
    axes.set(ylabel="mean squared error", ylim=(0, None))
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=130)
