"""Figures 3 to 6 of Lim and Lee, drawn from our rerun of their study."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.brown_proschan_printed import ERRORS
from experiments.brown_proschan_study import Cell, Outcome


def draw_spread(path: Path, title: str, axis: str, outcomes: dict[str, tuple[Cell, Outcome]]) -> None:
    """The mean and central 95% of each estimate of a two-step link, over its true value for the shape."""
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    figure.suptitle(f"{title}: mean and central 95% of the estimates on simulated data; crosses are true values")
    panels = {"scale": "scale", "shape": "shape / true shape", "p[0]": "p for x ≤ 0.5", "p[1]": "p for x > 0.5"}
    for index, (axes, name) in enumerate(zip(figure.subplots(1, 4), panels, strict=True)):
        for place, (cell, outcome) in enumerate(outcomes.values()):
            values = outcome.estimates[name][outcome.ok] / (cell.shape if name == "shape" else 1)
            axes.vlines(place, *np.quantile(values, [0.025, 0.975]), color="C0")
            axes.plot(place, values.mean(), "o", color="C0")
            axes.plot(place, (1, 1, *cell.truth)[index], "x", color="C3")
        axes.set_xticks(range(len(outcomes)), list(outcomes))
        axes.set(title=panels[name], xlabel=axis, xlim=(-0.5, len(outcomes) - 0.5))
    figure.savefig(path, dpi=130)


def draw_errors(path: Path, outcomes: dict[Cell, Outcome]) -> None:
    cells = sorted(outcomes, key=lambda cell: (cell.case, cell.failures, cell.order != "falling", cell.link))
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    axes = figure.subplots()
    for index, name in enumerate(["renewal", "constant link", "step link"]):
        ours = [outcomes[cell].in_sample[outcomes[cell].ok, index].mean() for cell in cells]
        printed = [ERRORS[cell.link, cell.failures, cell.order][cell.case][index] for cell in cells]
        axes.plot(ours, "o", color=f"C{index}", label=f"{name}, ours")
        axes.plot(printed, "_", color=f"C{index}", markersize=14, label=f"{name}, printed")
    labels = [f"{cell.truth} n={cell.failures} {cell.link} {cell.order}" for cell in cells]
    axes.set_xticks(range(len(cells)), labels, rotation=90, fontsize=8)
    axes.set(title="Figure 6: the paper's predictor on simulated data", ylabel="mean squared error", ylim=(0, None))
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=130)
