"""Rerun the Monte Carlo study of Lim and Lee (Tables 2 to 13, Figures 3 to 6) beside its printed figures.

    python -m experiments.brown_proschan [--quick] [--samples N]

All data are simulated. The tables and figures are also written to `experiments/output/`.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from experiments.brown_proschan_em import HEADER, em_rows
from experiments.brown_proschan_figures import draw_errors, draw_spread
from experiments.brown_proschan_printed import ERRORS, ESTIMATES
from experiments.brown_proschan_study import LINKS, ORDERS, Cell, Outcome, run_cell

OUTPUT = Path(__file__).parent / "output"
NOTES = """\
Simulated histories of shape 3 and scale 1, {samples:,} a cell. Each entry is ours, then the printed one in brackets.
With u = 1, 1 - 1/n, ..., 1/n, the covariate is u for step and linear links, 20u - 10 for the logit link, and 100u^4
for the convex and concave links. The paper gives only a range for the last three, so compare their pattern.
Fits that failed are left out. An infinite gamma is left out of the mean, variance and CV, but not of the median.
The paper reports no infinite gamma, and prints no sign for the logit link's mean gamma."""


def new_table(title: str, *headers: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD)
    for header in headers:
        table.add_column(header.replace("[", r"\["), justify="right")
    return table


def beside(ours: float, printed: float | None, digits: int) -> str:
    text = "-" if np.isnan(ours) else f"{ours:.{digits}f}" if abs(ours) < 1e4 else f"{ours:.1e}"
    return text if printed is None else f"{text} ({printed:.{digits}f})"


def summary(values: np.ndarray) -> tuple[float, ...]:
    """The mean, variance, coefficient of variation and median."""
    finite = values[np.isfinite(values)]
    mean, variance = (finite.mean(), finite.var(ddof=1)) if len(finite) > 1 else (np.nan, np.nan)
    return mean, variance, np.sqrt(variance) / abs(mean) if mean else np.nan, np.quantile(values, 0.5, method="lower")


def estimates_table(number: int, outcomes: dict[Cell, Outcome]) -> Table:
    first, example = next(iter(outcomes.items()))
    title = f"Table {number}: estimates under the {first.link} link, falling covariates"
    table = new_table(title, "n", "truth", "failed", "infinite", "", *example.estimates)
    for cell, outcome in outcomes.items():
        columns = [values[outcome.ok] for values in outcome.estimates.values()]
        printed = ESTIMATES.get((cell.link, cell.failures, cell.case), ())
        lead = [str(value) for value in (cell.failures, cell.truth, (~outcome.ok).sum(), np.isinf(columns).sum())]
        for row, name in enumerate(["mean", "variance", "CV", "median"]):
            theirs = printed[row] if row < len(printed) else [None] * len(columns)
            entries = [beside(summary(values)[row], each, 2) for values, each in zip(columns, theirs, strict=True)]
            table.add_row(*(lead if row == 0 else [""] * 4), name, *entries, end_section=row == 3)
    return table


def errors_table(number: int, outcomes: dict[Cell, Outcome]) -> Table:
    title = f"Table {number}: mean squared error of the paper's predictor, in sample"
    table = new_table(title, "link", "n", "covariates", "truth", "renewal", "constant link", "covariate link")
    for cell, outcome in outcomes.items():
        pairs = zip(outcome.in_sample[outcome.ok].mean(0), ERRORS[*cell[:2], cell.order][cell.case], strict=True)
        table.add_row(cell.link, str(cell.failures), cell.order, str(cell.truth), *(beside(*p, 3) for p in pairs))
    return table


def forecast_table(outcomes: dict[Cell, Outcome]) -> Table:
    title = "Out of sample: mean squared error on a gap of a new history"
    table = new_table(title, "link", "n", "gaps", "paper's predictor", "filtered forecast", "gain ± standard error")
    groups: dict[tuple[str, str], list[np.ndarray]] = {}
    for cell, outcome in outcomes.items():
        groups.setdefault((cell.link, str(cell.failures)), []).append(outcome.out_of_sample[outcome.ok])
    groups["all", ""] = list(itertools.chain(*groups.values()))
    for names, parts in groups.items():
        paper, filtered = np.concatenate(parts).T
        gain = f"{np.mean(paper - filtered):.4f} ± {np.std(paper - filtered, ddof=1) / np.sqrt(len(paper)):.4f}"
        table.add_row(*names, f"{len(paper):,}", f"{paper.mean():.4f}", f"{filtered.mean():.4f}", gain)
    return table


def tables(outcomes: dict[Cell, Outcome]) -> list[Table]:
    def of(*links: str, orders: tuple[str, ...] = ORDERS) -> dict[Cell, Outcome]:
        return {cell: outcome for cell, outcome in outcomes.items() if cell.link in links and cell.order in orders}

    names = list(LINKS)
    return [
        *(estimates_table(number, of(link, orders=ORDERS[:1])) for number, link in enumerate(names, 2)),
        errors_table(9, of(*names[:3])),
        *(errors_table(number, of(link)) for number, link in enumerate(names[3:], 10)),
        forecast_table(outcomes),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="50 samples a cell, and tables for 20 failures only")
    parser.add_argument("--samples", type=int, help="samples a cell (default 1,000)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    samples = (50 if options.quick else 1000) if options.samples is None else options.samples
    if samples < 10:
        parser.error("--samples must be at least 10")

    lengths = (20,) if options.quick else (20, 40)
    cells = [Cell(link, n, case, order) for link in LINKS for n in lengths for order in ORDERS for case in range(3)]
    by_length = {str(n): Cell("2-step", n, 1) for n in ((20, 40) if options.quick else (20, 40, 60, 80, 100))}
    by_shape = {str(shape): Cell("2-step", 20, 1, shape=float(shape)) for shape in range(2, 7)}
    by_range = {str(truth): Cell("2-step", 20, case) for case, truth in enumerate(LINKS["2-step"])}
    wanted = dict.fromkeys([*cells, *by_length.values(), *by_shape.values()])
    progress = track(wanted, "Simulating and fitting", console=Console(stderr=True))
    outcomes = {cell: run_cell(cell, samples, options.seed) for cell in progress}

    OUTPUT.mkdir(exist_ok=True)
    stem = "brown-proschan-quick" if options.quick else "brown-proschan"
    console = Console(record=True, width=170, highlight=False)
    console.print(NOTES.format(samples=samples), *tables({cell: outcomes[cell] for cell in cells}), sep="\n")
    methods = new_table("EM beside the default search: 20 failures, a constant link of 0.5", *HEADER)
    for row in em_rows(samples, options.seed):
        methods.add_row(*row)
    console.print(methods)
    console.save_text(str(OUTPUT / f"{stem}.txt"))
    spreads = [("failures", by_length), ("true shape", by_shape), ("true probabilities", by_range)]
    for number, (axis, group) in enumerate(spreads, 3):
        drawn = {label: (cell, outcomes[cell]) for label, cell in group.items()}
        draw_spread(OUTPUT / f"{stem}-figure-{number}.png", f"Figure {number}", axis, drawn)
    draw_errors(OUTPUT / f"{stem}-figure-6.png", {cell: outcomes[cell] for cell in cells if "step" in cell.link})
    console.print(f"The tables and figures are in {OUTPUT}.")


if __name__ == "__main__":
    main()
