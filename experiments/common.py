"""Tables and figures for the scripts that reproduce the papers."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

OUTPUT = Path(__file__).parent / "output"
# These logs are not part of the project, and the studies skip any that is missing.
PUBLIC_DATA = Path(__file__).parents[2] / "shared" / "data"


def markdown_row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def print_header(*names: str) -> None:
    """Start a Markdown table whose rows will be printed as they are found."""
    print(markdown_row(names))
    print(markdown_row(["---"] * len(names)), flush=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, aligned so that it also reads well in a terminal."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        print(markdown_row(padded))


def new_figure(rows: int, columns: int) -> Figure:
    """A figure whose panels are in `axes`."""
    figure = Figure(figsize=(4.4 * columns, 3.3 * rows), layout="constrained")
    figure.subplots(rows, columns)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure


def save_figure(figure: Figure, name: str) -> None:
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=120)
    print(f"\nDrew experiments/output/{name}.png")
