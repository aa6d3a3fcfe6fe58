"""How every result prints, in a terminal and in a notebook, and how long runs show progress."""

import html
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.base.arrays import is_concrete
from jaxrel.base.errors import printable

if TYPE_CHECKING:
    import polars as pl

_ROWS_SHOWN = 20
_SECONDS_BEFORE_BAR = 2


def number(value: Any, digits: int = 4) -> str:
    """A number as an engineer writes it: no exponent at everyday sizes."""
    value = float(value)
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


class Tabular:
    """A result that is a title and a table. Subclasses write `table_title` and `table_columns`."""

    def table_title(self) -> str:
        return type(self).__name__

    def table_columns(self) -> dict[str, Any]:
        raise NotImplementedError

    def _flat_columns(self) -> dict[str, np.ndarray]:
        columns = self.table_columns()
        arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
        return {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}

    def to_frame(self) -> "pl.DataFrame":
        """The table as a Polars data frame."""
        import polars as pl

        columns = self._flat_columns()
        for_polars = {name: c.tolist() if c.dtype == object else c for name, c in columns.items()}
        return pl.DataFrame(for_polars)

    def _cells(self) -> list[list[str]]:
        columns = self._flat_columns()
        rows = [list(map(printable, columns))]
        for row in zip(*(column[:_ROWS_SHOWN] for column in columns.values()), strict=True):
            rows.append([_cell_text(cell) for cell in row])
        if any(len(column) > _ROWS_SHOWN for column in columns.values()):
            rows.append(["..."] * len(columns))
        return rows

    def __repr__(self) -> str:
        if not is_concrete(vars(self)):
            return f"{type(self).__name__}(traced)"
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([printable(self.table_title()), *lines])

    def _repr_html_(self) -> str:
        header, *body = self._cells()
        rows = _html_row(header, "th") + "".join(_html_row(row, "td") for row in body)
        return f"<p>{html.escape(self.table_title())}</p><table>{rows}</table>"


def _cell_text(cell: object) -> str:
    return number(cell, 6) if isinstance(cell, np.floating) else printable(cell)


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _bar_delay(show: bool | None) -> float:
    if show:
        return 0
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    return _SECONDS_BEFORE_BAR if show is None and interactive else math.inf


def may_show_bar(show: bool | None) -> bool:
    return _bar_delay(show) < math.inf


@contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[], None]]:
    """Yield a function that marks one step done.

    With `show=None` a bar appears after two seconds, in a terminal or a notebook.
    """
    due = time.monotonic() + _bar_delay(show)
    done = 0
    bar = None
    with ExitStack() as stack:

        def advance() -> None:
            nonlocal done, bar
            done += 1
            if bar is None and time.monotonic() >= due:
                from rich.console import Console
                from rich.progress import Progress

                console = Console(stderr=True)
                bar = stack.enter_context(Progress(console=console, redirect_stdout=False))
                bar.add_task(label, total=total)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

        yield advance
