"""A raw table: the cells of a file or a frame, with the line that each row came from."""

import dataclasses
import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxrel.base.errors import Choice, InputError, counted, listing
from jaxrel.tables.log import Register
from jaxrel.tables.options import MOST_ROWS, Options, Values
from jaxrel.tables.vocabulary import KNOWN_HEADERS, word

_BARE_VALUE = re.compile(r"(?![^,;|\t]*[^\W\d]{3}.*[,;|\t])[-+.]*\d.*", re.DOTALL)  # not `1st,2nd`
ROWS_SEARCHED = 200  # for a header
_NAMED_COLUMN_SCORE = 3  # in a header, against 1 for a usual name


class BadCell(InputError):
    """A cell that its column cannot hold."""


@dataclasses.dataclass
class Table:
    frame: pl.DataFrame
    lines: np.ndarray
    line_word: str
    notes: list[str]
    origin: str = "frame"  # or "workbook", or the separator of a text file
    unreadable: dict[str, str] = dataclasses.field(default_factory=dict)  # column: its flaw
    errors: dict[str, dict[int, str]] = dataclasses.field(
        default_factory=dict
    )  # by column and line
    zeroed: dict[str, str] = dataclasses.field(default_factory=dict)  # column: why to doubt its 0s
    unit: str | None = None  # of the ages, where the cells say it
    epoch: int = 25569  # 1970-01-01, as the table's spreadsheet counts days
    register: Register | None = None
    keywords: Mapping[str, Values] | None = None  # by component
    inferred: dict[str, Any] = dataclasses.field(
        default_factory=dict
    )  # options that the cells prove

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.frame = self.frame.filter(rows)
            self.lines = self.lines[rows]

    def copy(self) -> "Table":
        """A table to read, which leaves this one as it is."""
        return dataclasses.replace(self, notes=list(self.notes), inferred=dict(self.inferred))

    def first_copies(self) -> Bool[np.ndarray, " rows"]:
        """Which rows repeat no earlier row."""
        frame = self.frame.select(pl.exclude(pl.Object))
        return frame.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy()

    def place(self, row: int, column: str | None = None) -> str:
        line = f"{self.line_word} {self.lines[row]}"
        return line if column is None else f"{line}, column `{column}`"

    def refuse(
        self, rows: ArrayLike, column: str, reason: str, choices: Sequence[Choice] = ()
    ) -> None:
        """Raise for the first of these rows, if any. `{}` in the reason stands for its cell."""
        rows = np.asarray(rows)
        if rows.any():
            row = int(rows.argmax())
            cell = self.frame[column][row]
            shown = "a blank" if cell is None else listing([cell])
            others = f" {counted(int(rows.sum()) - 1, 'other row')} too." if rows.sum() > 1 else ""
            message = f"{self.place(row, column)}: {reason.replace('{}', shown)}{others}"
            raise BadCell(message, choices)


def refuse_too_many(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"The log has {rows:,} rows, over the limit of {MOST_ROWS:,}. "
            "Split it by group of systems."
        )


def header_score(cells: Sequence[str | None], options: Options) -> int:
    """How much a row looks like a header."""
    words = {word(cell) for cell in cells if cell}
    has_numbers = any(cell and re.fullmatch(r"[-+0-9.,/: ]+", cell) for cell in cells)
    if has_numbers and not options.named_columns:
        return len(words & {"system", "time", "event"})  # such a row is most likely data
    usual = words & {*KNOWN_HEADERS, "id", "t"}
    named = words & {word(name) for name in options.named_columns}
    return len(usual) + _NAMED_COLUMN_SCORE * len(named)


def find_header(rows: Sequence[Sequence[str | None]], options: Options) -> int | None:
    """The header among a file's first rows; `None` for a bare list of numbers."""
    filled = [[cell for cell in row if cell and cell.strip()] for row in rows]
    scores = [header_score(row, options) for row in filled]
    if max(scores, default=0):
        return scores.index(max(scores))
    if not filled:
        return 0
    widths = [len(row) for row in filled]
    widest = widths.index(max(widths))
    bare = max(widths) == 1 and _BARE_VALUE.fullmatch(filled[widest][0].strip())
    return None if bare else widest


def from_cells(
    cells: pl.DataFrame,
    lines: np.ndarray,
    header: Sequence[str | None],
    line_word: str,
    notes: list[str],
    origin: str,
) -> Table:
    """Name the columns of a grid of text, and set aside its empty rows and repeated headers."""
    names = [(name or "").strip() for name in header]
    names += [""] * (cells.width - len(names))
    unique: list[str] = []
    for index, name in enumerate(names):
        usable = name and name not in unique
        unique.append(name if usable else f"{name} (column {index + 1})".strip())
    cells.columns = unique[: cells.width]
    table = tidy(Table(cells, lines, line_word, notes, origin))
    unnamed = [column for column, name in zip(cells.columns, names, strict=False) if not name]
    table.frame = table.frame.drop([name for name in unnamed if table.frame[name].is_null().all()])
    is_header = [pl.col(name).eq_missing(name) for name in table.frame.columns if name in names]
    if not is_header:
        return table
    again = table.frame.select(pl.all_horizontal(is_header)).to_series().to_numpy()
    if again.any():
        notes.append(f"Skipped {counted(int(again.sum()), 'repeated header row')}.")
        table.keep(~again)
    return table


def tidy(table: Table) -> Table:
    """Trim text, and set aside rows with nothing in them."""
    if not table.frame.width:
        raise InputError("The log has no columns.")
    # Polars reads a name of the form ^...$ as a pattern, and * as every column.
    table.frame.columns = [
        f" {name}" if name == "*" or name.startswith("^") else name for name in table.frame.columns
    ]
    table.frame = table.frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Null).cast(pl.String))
    text = pl.col(pl.String).str.strip_chars().replace("", None)
    floats = pl.col(pl.Float32, pl.Float64).fill_nan(None)
    table.frame = table.frame.with_columns(text, floats)
    empty = table.frame.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()
    if empty.any():
        table.notes.append(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
        table.keep(~empty)
    return table


def from_frame(data: object) -> Table:
    """A table from a dict of columns, or a pandas or Polars frame."""
    frame = _as_polars(data)
    refuse_too_many(frame.height)
    return tidy(Table(frame.clone(), np.arange(1, frame.height + 1), "Row", []))


def _as_polars(data: Any) -> pl.DataFrame:
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if isinstance(data, pl.DataFrame):
        return data
    from_pandas = hasattr(data, "iloc") and hasattr(data, "columns")
    if not (from_pandas or isinstance(data, Mapping)):
        raise InputError(
            f"`table` must be a dict of columns or a data frame, not {type(data).__name__}."
        )
    if from_pandas and any(name not in [None, *data.columns] for name in data.index.names):
        data = data.reset_index(allow_duplicates=True)
    columns = [_series(str(name), values) for name, values in data.items()]
    if len({len(column) for column in columns}) > 1:
        lengths = listing(f"{column.name}: {len(column)}" for column in columns)
        raise InputError(f"The columns differ in length: {lengths}.")
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        raise InputError(f"Two columns have the same name among {listing(names)}.")
    return pl.DataFrame(columns)


def _series(name: str, values: object) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(name)
    array = _as_array(values)
    if array.ndim != 1:
        raise InputError(f"Column `{name}` must be a flat list of values.")
    refuse_too_many(len(array))
    kind = array.dtype.kind
    if kind in "Mm":
        return pl.Series(name, array.astype(f"{kind}8[us]"))
    compound = kind == "O" and any(isinstance(cell, complex | np.ndarray | list) for cell in array)
    if kind in "cV" or compound:
        raise InputError(f"Column `{name}` must hold plain numbers, text or dates.")
    return _from_objects(name, array) if kind == "O" else pl.Series(name, array)


def _as_array(values: Any) -> np.ndarray:
    if hasattr(values, "iloc"):
        numpy_backed = isinstance(values.dtype, np.dtype) and values.dtype.kind != "O"
        if not numpy_backed:
            values = values.astype(object).where(values.notna(), None).tolist()
    if isinstance(values, list | tuple):
        return np.array(values, dtype=object)
    if np.ma.is_masked(values):
        return np.ma.filled(values.astype(object), np.nan)
    return np.asarray(values)


def _from_objects(name: str, array: np.ndarray) -> pl.Series:
    """Python objects as floats, flags or durations if all are such, and otherwise as text."""
    cells = [None if _is_missing(cell) else cell for cell in array]
    types = {type(cell) for cell in cells} - {type(None)}
    if types <= {int, float, np.float64, np.int64} and types - {int}:
        floats = [None if cell is None else float(cell) for cell in cells]
        return pl.Series(name, floats, pl.Float64)
    if types == {bool}:
        return pl.Series(name, cells)
    if types and all(issubclass(each, datetime.timedelta) for each in types):
        return pl.Series(name, np.array(cells, "m8[us]"))
    return pl.Series(name, [None if cell is None else _text(cell) for cell in cells], pl.String)


def _is_missing(cell: object) -> bool:
    return cell is None or (not isinstance(cell, str) and str(cell) in ("nan", "NaT", "<NA>"))


def _text(cell: object) -> str:
    """A cell as text. A float gets an exponent, so its point cannot pass for a thousands mark."""
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer():
        return str(int(cell))
    text = str(cell)
    return text if "e" in text else text + "e0"
