"""A log in the making."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError, places
from jaxrel.tables.log import Kind, Log, Source
from jaxrel.tables.vocabulary import word

# Kinds that exist only while a log is read.
INSTALL = -1
SEEN = 8  # the row says only that its system was there
RETIRE = 9
FOUND = 10  # a failure at some unknown time before the row's own


@dataclasses.dataclass
class Rows:
    """Typed rows. Most methods need the rows to be sorted by system."""

    system: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    lines: np.ndarray
    columns: dict[str, np.ndarray]
    source: Source
    notes: list[str]

    def select(self, rows: np.ndarray) -> None:
        """Keep these rows, given as a mask or as indices that may repeat."""
        self.system = self.system[rows]
        self.time = self.time[rows]
        self.kind = self.kind[rows]
        self.lines = self.lines[rows]
        self.columns = {name: values[rows] for name, values in self.columns.items()}

    def refuse(self, rows: np.ndarray, reason: str) -> None:
        """Raise for the earliest of these rows in the file. `{}` stands for its system."""
        if rows.any():
            row = np.flatnonzero(rows)[self.lines[rows].argmin()]
            name = self.source.systems[self.system[row]] if self.source.systems else None
            subject = "the system" if name is None else f"system {name}"
            place = f"{self.source.line_word} {self.lines[row]}"
            raise InputError(f"{place}: {reason.replace('{}', subject)}")

    def places(self, rows: np.ndarray) -> str:
        return places(self.source.line_word, np.unique(self.lines[rows]))

    @property
    def first(self) -> Bool[np.ndarray, " rows"]:
        """Which rows are their system's first."""
        return self.system != shifted(self.system, -1)

    @property
    def last(self) -> Bool[np.ndarray, " rows"]:
        """Which rows are their system's last."""
        return np.append(self.first[1:], True)

    @property
    def previous_time(self) -> Float[np.ndarray, " rows"]:
        """The time of the system's row before, and 0 on its first."""
        return np.where(self.first, 0.0, shifted(self.time, 0.0))

    def running(self, values: np.ndarray) -> np.ndarray:
        """The running total of whole numbers within each system."""
        total = np.cumsum(values)
        return total - (total - values)[self.first][self.system]

    def close(self, systems: np.ndarray, time: np.ndarray) -> None:
        """Add an end row, at the given times, to each of these systems."""
        copies = 1 + (self.last & systems[self.system])
        self.select(np.repeat(np.arange(len(copies)), copies))
        added = self.last & systems[self.system]
        self.time[added] = time[systems]
        self.kind[added] = Kind.END
        self.lines[added] = 0

    def finish(self, watched: np.ndarray, **extras: Any) -> Log:
        source = dataclasses.replace(self.source, lines=self.lines, assumptions=tuple(self.notes))
        return Log(self.system, self.time, self.kind, watched, source, self.columns, **extras)

    def add_markers(self, kind: int, times: np.ndarray) -> None:
        """Add a row of this kind to each system, at the first of its `times` that is not NaN.

        Rows that were added before need no time.
        """
        known = np.flatnonzero(~np.isnan(times))
        donors = known[np.unique(self.system[known], return_index=True)[1]]
        size = len(self.kind)
        self.select(np.concatenate([np.arange(size), donors]))
        self.time[size:] = times[donors]
        self.kind[size:] = kind

    def sort(self) -> None:
        self.select(np.lexsort((self.kind, self.time, self.system)))

    @property
    def costs(self) -> list[str]:
        """The columns of money, which add up when rows are merged."""
        return [n for n in self.columns if "cost" in word(n) and n not in self.source.levels]

    def fold(self, into: Int[np.ndarray, " rows"]) -> int:
        """Merge each row into the one that is given for it, and return how many went."""
        for name in self.costs:
            values = self.columns[name]
            known = np.bincount(into, ~np.isnan(values), len(into)) > 0
            totals = np.bincount(into, np.nan_to_num(values), len(into))
            self.columns[name] = np.where(known, totals, np.nan)
        kept = into == np.arange(len(into))
        self.select(kept)
        return int((~kept).sum())

    def keep_systems(self, kept: Bool[np.ndarray, " systems"]) -> None:
        self.select(kept[self.system])
        self.system = (np.cumsum(kept) - 1)[self.system].astype(np.int32)
        names = tuple(itertools.compress(self.source.systems, kept))
        self.source = dataclasses.replace(self.source, systems=names)
