"""Each column described by what it holds, whatever its header.

These readings are lenient: a flawed cell is NaN here, and is refused when the column is used.
"""

import functools

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import quoted
from jaxrel.tables.columns import labels
from jaxrel.tables.dates import as_dates
from jaxrel.tables.numbers import as_numbers, loose_numbers, without_blanks
from jaxrel.tables.times import CALENDAR_YEARS, holds_dates, is_compact
from jaxrel.tables.vocabulary import SECONDS, unit_in

_DAY_COUNTS = (25_569, 55_153)  # a spreadsheet's days from 1970 to 2050


class Column:
    def __init__(self, cells: pl.Series) -> None:
        self.cells = cells
        self.name = cells.name

    def __str__(self) -> str:
        return quoted(self.name)

    @property
    def is_plain(self) -> bool:
        """Whether the cells are numbers, text or flags."""
        return self.cells.dtype.is_numeric() or self.cells.dtype in (pl.String, pl.Boolean)

    @functools.cached_property
    def filled(self) -> Bool[np.ndarray, " rows"]:
        """Among numbers or dates, text such as `n/a` is a blank too."""
        has_gaps = self.is_measured and np.isnan(self.times).any()
        return (without_blanks(self.cells) if has_gaps else self.cells).is_not_null().to_numpy()

    @functools.cached_property
    def distinct(self) -> int:
        """The number of different values, with a blank as one of them."""
        return self.cells.n_unique() if self.is_plain or self.is_dated else len(self.cells)

    @functools.cached_property
    def _labels(self) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
        return labels(self.cells)

    @property
    def codes(self) -> Int[np.ndarray, " rows"]:
        """Each cell's index among `values`."""
        return self._labels[0]

    @property
    def values(self) -> tuple[str, ...]:
        return self._labels[1]

    def rows_with(self, value: str) -> Bool[np.ndarray, " rows"]:
        return self.codes == self.values.index(value)

    @functools.cached_property
    def is_dated(self) -> bool:
        return holds_dates(self.cells) or is_compact(self.cells)

    @functools.cached_property
    def times(self) -> Float[np.ndarray, " rows"]:
        """The numbers; or the dates, as seconds since 1970. Any other cell is NaN."""
        values = as_dates(self.cells) if self.is_dated else loose_numbers(self.cells)
        return np.full(len(self.cells), np.nan) if values is None else values

    @functools.cached_property
    def numbers(self) -> Float[np.ndarray, " rows"] | None:
        """The cells, with NaN for blanks; `None` unless all the others are plain numbers."""
        return as_numbers(self.cells)

    @functools.cached_property
    def is_measured(self) -> bool:
        """Whether the cells are numbers or dates."""
        return not np.isnan(self.times).all()

    @property
    def is_numeric(self) -> bool:
        return self.is_measured and not self.is_dated

    @functools.cached_property
    def known(self) -> Float[np.ndarray, " known"]:
        """The numbers, without the blanks. There are none in a column of text or dates."""
        return self.times[~np.isnan(self.times)] if self.is_numeric else np.zeros(0)

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether the cells are whole numbers of at least 0."""
        return are_counts(self.known)

    @property
    def is_label(self) -> bool:
        """Whether the cells could be names or codes."""
        return self.is_plain and not self.is_dated and (self.is_whole or not self.is_numeric)

    @property
    def is_serial(self) -> bool:
        """Whether the cells only count up by one, perhaps afresh from 1."""
        known = self.known
        counts_up = len(known) > 2 and bool(np.all(np.diff(known) == 1))
        return counts_up or (len(known) > 1 and numbers_rows(known))

    @property
    def holds_years(self) -> bool:
        low, high = CALENDAR_YEARS
        return self.is_whole and low <= self.known.min() and self.known.max() < high

    @property
    def may_count_days(self) -> bool:
        """Whether the numbers could be dates, as a spreadsheet keeps them."""
        low, high = _DAY_COUNTS
        in_range = len(self.known) > 0 and low <= self.known.min() and self.known.max() <= high
        return in_range and unit_in(self.name) in (None, "days")

    @property
    def may_be_install(self) -> bool:
        return self.is_dated or self.holds_years

    def precedes(self, other: "Column") -> bool:
        """Whether it never passes the other. Beside dates, a year counts from its first day."""
        times = self.times
        if other.is_dated and self.holds_years:
            times = (times - 1970) * SECONDS["year"] - SECONDS["day"]
        return not (times > other.times).any()


class Profile:
    """The columns of one frame. Each is described once, and only as far as is asked."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame
        self.columns = {cells.name: Column(cells) for cells in frame}

    def of(self, frame: pl.DataFrame) -> "Profile":
        return self if frame is self.frame else Profile(frame)


def are_counts(values: np.ndarray | None) -> bool:
    if values is None or not len(values):
        return False
    return bool(np.all((values >= 0) & (values == np.round(values))))


def numbers_rows(values: np.ndarray) -> bool:
    """Whether a column only counts 1, 2, 3, perhaps afresh for each system."""
    return bool(np.all((values == 1) | (values == shifted(values, 0.0) + 1)))
