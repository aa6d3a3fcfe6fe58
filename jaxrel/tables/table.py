"""A raw table: the cells of a file or a frame, with the line that each row came from."""

import dataclasses
import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool

from jaxrel.base.errors import InputError, counted, listing
from jaxrel.tables.options import MOST_ROWS, Options
from jaxrel.tables.vocabulary import KNOWN_HEADERS, word


@dataclasses.dataclass
class Table:
    frame: pl.DataFrame
    lines: np.ndarray
    line_word: str
    notes: list[str]
    origin: str = "frame"  # or "workbook", or the separator of a text file
    unreadable: dict[str, str] = dataclasses.field(default_factory=dict)  # column: why it cannot be used
    unit: str | None = None  # of the ages, where the cells say it

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.frame, self.lines = self.frame.filter(rows), self.lines[rows]

    def first_copies(self) -> Bool[np.ndarray, " rows"]:
        frame = self.frame.select(pl.exclude(pl.Object))
        return frame.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy()

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.line_word} {self.lines[row]}" + ("" if column is None else f", column `{column}`")

    def refuse(self, rows: Any, column: str, reason: str) -> None:
        """Raise for the first of these rows, if there is one. `{}` in the reason stands for its cell."""
        rows = np.asarray(rows)
        if rows.any():
            row = int(rows.argmax())
            cell = self.frame[column][row]
            shown = "a blank" if cell is None else listing([cell])
            others = f" {counted(int(rows.sum()) - 1, 'other row')} too." if rows.sum() > 1 else ""
            raise InputError(f"{self.place(row, column)}: {reason.replace('{}', shown)}{others}")


def refuse_too_many(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"The log has {rows:,} rows, over the limit of {MOST_ROWS:,}. Split it by group of systems.")


def header_score(cells: Sequence[str | None], options: Options) -> int:
    """How much a row looks like a header."""
    words = {word(cell) for cell in cells if cell}
    if any(cell and re.fullmatch(r"[-+0-9.,/: ]+", cell) for cell in cells) and not options.named_columns:
        return len(words & {"system", "time", "event"})  # a row that holds numbers is most likely data
    return len(words & {*KNOWN_HEADERS, "id", "t"}) + 3 * len(words & {word(name) for name in options.named_columns})


def find_header(rows: Sequence[Sequence[str | None]], options: Options) -> int | None:
    """The header among a file's first rows; `None` for a bare list of numbers."""
    filled = [[cell for cell in row if cell and cell.strip()] for row in rows]
    scores = [header_score(row, options) for row in filled]
    if max(scores, default=0):
        return scores.index(max(scores))
    widths = [len(row) for row in filled]
    first = widths.index(max(widths, default=0)) if widths else 0
    bare = widths and max(widths) == 1 and filled[first][0].strip().lstrip("+-.")[:1].isdigit()
    return None if bare else first


def from_cells(
    cells: pl.DataFrame, lines: np.ndarray, header: Sequence[str | None], line_word: str, notes: list[str], origin: str
) -> Table:
    """Name the columns of a grid of text, and set aside its empty rows and repeated headers."""
    names = [(name or "").strip() for name in header]
    names += [""] * (cells.width - len(names))
    unique: list[str] = []
    for index, name in enumerate(names):
        unique.append(name if name and name not in unique else f"{name} (column {index + 1})".strip())
    cells.columns = unique[: cells.width]
    table = tidy(Table(cells, lines, line_word, notes, origin))
    unused = [u for u, name in zip(cells.columns, names, strict=False) if not name and table.frame[u].is_null().all()]
    table.frame = table.frame.drop(unused)
    tests = [pl.col(name).eq_missing(name) for name in table.frame.columns if name in names]
    if tests and (again := table.frame.select(pl.all_horizontal(tests)).to_series().to_numpy()).any():
        notes.append(f"Skipped {counted(int(again.sum()), 'repeated header row')}.")
        table.keep(~again)
    return table


def tidy(table: Table) -> Table:
    """Trim text, and set aside rows with nothing in them."""
    if not table.frame.width:
        raise InputError("The log has no columns.")
    # Polars reads a name of the form ^...$ as a pattern, and * as every column.
    table.frame.columns = [f" {n}" if n == "*" or n.startswith("^") else n for n in table.frame.columns]
    table.frame = table.frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Null).cast(pl.String))
    table.frame = table.frame.with_columns(
        pl.col(pl.String).str.strip_chars().replace("", None), pl.col(pl.Float32, pl.Float64).fill_nan(None)
    )
    empty = table.frame.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()
    if empty.any():
        table.notes.append(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
        table.keep(~empty)
    return table


def from_frame(data: Any) -> Table:
    """A table from a dict of columns, or a pandas or Polars frame."""
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if not isinstance(data, pl.DataFrame):
        if not (isinstance(data, Mapping) or hasattr(data, "iloc") and hasattr(data, "columns")):
            raise InputError(f"`table` must be a dict of columns or a data frame, not {type(data).__name__}.")
        if hasattr(data, "iloc") and any(name not in [None, *data.columns] for name in data.index.names):
            data = data.reset_index(allow_duplicates=True)
        columns = [_series(str(name), values) for name, values in data.items()]
        if len({len(column) for column in columns}) > 1:
            raise InputError(f"The columns differ in length: {listing(f'{c.name}: {len(c)}' for c in columns)}.")
        if len({column.name for column in columns}) < len(columns):
            raise InputError(f"Two columns have the same name among {listing(c.name for c in columns)}.")
        data = pl.DataFrame(columns)
    refuse_too_many(data.height)
    return tidy(Table(data.clone(), np.arange(1, data.height + 1), "Row", []))


def _series(name: str, values: Any) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(name)
    if hasattr(values, "iloc") and not (isinstance(values.dtype, np.dtype) and values.dtype.kind != "O"):
        values = values.astype(object).where(values.notna(), None).tolist()
    array = (
        np.array(values, dtype=object)
        if isinstance(values, list | tuple)
        else np.ma.filled(values.astype(object), np.nan)
        if np.ma.is_masked(values)
        else np.asarray(values)
    )
    if array.ndim != 1:
        raise InputError(f"Column `{name}` must be a flat list of values.")
    refuse_too_many(len(array))
    if array.dtype.kind in "Mm":
        return pl.Series(name, array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "cV" or (
        array.dtype.kind == "O" and any(isinstance(c, complex | np.ndarray | list) for c in array)
    ):
        raise InputError(f"Column `{name}` must hold plain numbers, text or dates.")
    if array.dtype.kind != "O":
        return pl.Series(name, array)
    cells = [
        None if cell is None or str(cell) in ("nan", "NaT", "<NA>") and not isinstance(cell, str) else cell
        for cell in array
    ]
    kinds = {type(cell) for cell in cells} - {type(None)}
    if kinds <= {int, float, np.float64, np.int64} and kinds - {int}:
        return pl.Series(name, [None if cell is None else float(cell) for cell in cells], pl.Float64)
    if kinds == {bool}:
        return pl.Series(name, cells)
    if kinds and all(issubclass(kind, datetime.timedelta) for kind in kinds):
        return pl.Series(name, np.array(cells, "m8[us]"))
    return pl.Series(name, [None if cell is None else _text(cell) for cell in cells], pl.String)


def _text(cell: Any) -> str:
    """A true number among text gets an exponent, so that its point cannot pass for a thousands mark."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell) + "e0" * (isinstance(cell, float) and "e" not in str(cell))
