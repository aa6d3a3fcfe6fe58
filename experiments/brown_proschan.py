"""Rerun the Monte Carlo study of Lim and Lee beside its Tables 2 to 13 and Figures 3 to 6.

    python -m experiments.brown_proschan [--quick] [--samples N]

All data are simulated. The tables and figures are also written to `experiments/output/`.
"""

import argparse
import itertools

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from experiments.brown_proschan_em import HEADER, em_rows
from experiments.brown_proschan_figures import draw_errors, draw_spread
from experiments.brown_proschan_printed import ESTIMATES
from experiments.brown_proschan_study import LINKS, ORDERS, Cell, Outcome, run_cell
from experiments.common import OUTPUT

NOTES = (
    "Simulated histories of shape 3 and scale 1, {samples:,} a cell. "
    "Each entry is ours, then the printed one in brackets.\n"
    "With u = 1, 1 - 1/n, ..., 1/n, the covariate is u for step and linear links, "
    "20u - 10 for the logit link, and 100u^4\nfor the convex and concave links. "
    "The paper gives only a range for the last three, so compare their pattern.\n"
    "Fits that failed are left out. "
    "An infinite gamma is left out of the mean, variance and CV, but not of the median.\n"
    "The paper reports no infinite gamma, and prints no sign for the logit link's mean gamma."
)
STATISTICS = ("mean", "variance", "CV", "median")


def new_table(title: str, *headers: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD)
    for header in headers:
        table.add_column(header.replace("[", r"\["), justify="right")
    return table


def beside(ours: float, printed: float | None, digits: int) -> str:
    """Our figure, then the printed one in brackets."""
    if np.isnan(ours):
        text = "-"
    elif abs(ours) < 1e4:
        text = f"{ours:.{digits}f}"
    else:
        text = f"{ours:.1e}"
    return text if printed is None else f"{text} ({printed:.{digits}f})"


def summary(values: np.ndarray) -> tuple[float, ...]:
    """The mean, variance, coefficient of variation and median."""
    finite = values[np.isfinite(values)]
    median = np.quantile(values, 0.5, method="lower")
    if len(finite) <= 1:
        return np.nan, np.nan, np.nan, median
    mean = finite.mean()
    variance = finite.var(ddof=1)
    variation = np.sqrt(variance) / abs(mean) if mean else np.nan
    return mean, variance, variation, median


def estimates_table(number: int, outcomes: dict[Cell, Outcome]) -> Table:
    first, example = next(iter(outcomes.items()))
    title = f"Table {number}: estimates under the {first.link} link, falling covariates"
    table = new_table(title, "n", "truth", "failed", "infinite", "", *example.estimates)
    for cell, outcome in outcomes.items():
        columns = [values[outcome.ok] for values in outcome.estimates.values()]
        printed = ESTIMATES.get((cell.link, cell.failures, cell.case), ())
        failed = (~outcome.ok).sum()
        infinite = np.isinf(columns).sum()
        lead = [str(value) for value in (cell.failures, cell.truth, failed, infinite)]
        for row, name in enumerate(STATISTICS):
            ours = [summary(values)[row] for values in columns]
            theirs = printed[row] if row < len(printed) else [None] * len(columns)
            entries = [beside(*pair, 2) for pair in zip(ours, theirs, strict=True)]
            table.add_row(*lead, name, *entries, end_section=name == STATISTICS[-1])
            lead = [""] * len(lead)
    return table


def errors_table(number: int, outcomes: dict[Cell, Outcome]) -> Table:
    title = f"Table {number}: mean squared error of the paper's predictor, in sample"
    fits = ("renewal", "constant link", "covariate link")
    table = new_table(title, "link", "n", "covariates", "truth", *fits)
    for cell, outcome in outcomes.items():
        ours = outcome.in_sample[outcome.ok].mean(0)
        entries = [beside(*pair, 3) for pair in zip(ours, cell.printed_errors, strict=True)]
        table.add_row(cell.link, str(cell.failures), cell.order, str(cell.truth), *entries)
    return table


def forecast_table(outcomes: dict[Cell, Outcome]) -> Table:
    title = "Out of sample: mean squared error on a gap of a new history"
    predictors = ("paper's predictor", "filtered forecast")
    table = new_table(title, "link", "n", "gaps", *predictors, "gain ± standard error")
    groups: dict[tuple[str, str], list[np.ndarray]] = {}
    for cell, outcome in outcomes.items():
        errors = outcome.out_of_sample[outcome.ok]
        groups.setdefault((cell.link, str(cell.failures)), []).append(errors)
    groups["all", ""] = list(itertools.chain(*groups.values()))
    for names, parts in groups.items():
        paper, filtered = np.concatenate(parts).T
        gains = paper - filtered
        stderr = np.std(gains, ddof=1) / np.sqrt(len(gains))
        means = [f"{paper.mean():.4f}", f"{filtered.mean():.4f}"]
        table.add_row(*names, f"{len(gains):,}", *means, f"{gains.mean():.4f} ± {stderr:.4f}")
    return table


def tables(outcomes: dict[Cell, Outcome]) -> list[Table]:
    """The paper's Tables 2 to 13, then our table of forecasts."""

    def of(*links: str, orders: tuple[str, ...] = ORDERS) -> dict[Cell, Outcome]:
        cells = [cell for cell in outcomes if cell.link in links and cell.order in orders]
        return {cell: outcomes[cell] for cell in cells}

    links = list(LINKS)
    step_links, smooth_links = links[:3], links[3:]
    found = []
    for number, link in enumerate(links, 2):
        found.append(estimates_table(number, of(link, orders=("falling",))))
    found.append(errors_table(9, of(*step_links)))
    for number, link in enumerate(smooth_links, 10):
        found.append(errors_table(number, of(link)))
    return [*found, forecast_table(outcomes)]


def em_table(samples: int, seed: int) -> Table:
    table = new_table("EM beside the default search: 20 failures, a constant link of 0.5", *HEADER)
    for row in em_rows(samples, seed):
        table.add_row(*row)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="50 samples a cell, and tables for 20 failures only"
    )
    parser.add_argument("--samples", type=int, help="samples a cell (default 1,000)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    samples = options.samples
    if samples is None:
        samples = 50 if options.quick else 1000
    if samples < 10:
        parser.error("--samples must be at least 10")

    lengths = (20,) if options.quick else (20, 40)
    design = itertools.product(LINKS, lengths, ORDERS, range(3))
    cells = [Cell(link, n, case, order) for link, n, order, case in design]
    drawn_lengths = (20, 40) if options.quick else (20, 40, 60, 80, 100)
    by_length = {str(n): Cell("2-step", n, 1) for n in drawn_lengths}
    by_shape = {str(shape): Cell("2-step", 20, 1, shape=float(shape)) for shape in range(2, 7)}
    by_range = {str(truth): Cell("2-step", 20, case) for case, truth in enumerate(LINKS["2-step"])}
    wanted = dict.fromkeys([*cells, *by_length.values(), *by_shape.values()])
    progress = track(wanted, "Simulating and fitting", console=Console(stderr=True))
    outcomes = {cell: run_cell(cell, samples, options.seed) for cell in progress}

    OUTPUT.mkdir(exist_ok=True)
    stem = "brown-proschan-quick" if options.quick else "brown-proschan"
    console = Console(record=True, width=170, highlight=False)
    tabulated = {cell: outcomes[cell] for cell in cells}
    console.print(NOTES.format(samples=samples), *tables(tabulated), sep="\n")
    console.print(em_table(samples, options.seed))
    console.save_text(str(OUTPUT / f"{stem}.txt"))
    spreads = {"failures": by_length, "true shape": by_shape, "true probabilities": by_range}
    for number, (axis, group) in enumerate(spreads.items(), 3):
        drawn = {label: (cell, outcomes[cell]) for label, cell in group.items()}
        draw_spread(OUTPUT / f"{stem}-figure-{number}.png", f"Figure {number}", axis, drawn)
    of_step_links = {cell: outcomes[cell] for cell in cells if "step" in cell.link}
    draw_errors(OUTPUT / f"{stem}-figure-6.png", of_step_links)
    console.print(f"The tables and figures are in {OUTPUT}.")


if __name__ == "__main__":
    main()
