"""A log in the making."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import shifted
from jaxrel.base.errors import InputError, counted, option, places
from jaxrel.tables.log import Kind, Log, Source
from jaxrel.tables.vocabulary import word

# Kinds that exist only while a log is read.
INSTALL = -1
SEEN = 8  # the row says only that its system was there
RETIRE = 9
FOUND = 10  # a failure at some unknown time before the row's own
WORK = (Kind.FAILURE, Kind.PM, Kind.REPLACE)
_FEWEST_ASSETS = 5  # with no install date, for a log to seem a list of work orders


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
            place = (
                f"{self.source.line_word} {self.lines[row]}"
                if self.lines[row]
                else "In the register"
            )
            raise InputError(f"{place}: {reason.replace('{}', subject)}")

    def places(self, rows: np.ndarray) -> str:
        return places(self.source.line_word, np.unique(self.lines[rows]))

    def caution(self, note: str) -> None:
        """Note something that may well make the result wrong."""
        self.notes.append(note)
        self.source = dataclasses.replace(self.source, cautions=(*self.source.cautions, note))

    def note_unborn(self, systems: int, uncounted: int) -> None:
        note = f"{counted(systems, 'system')} had no `install` row: age zero is its first row."
        if uncounted:
            note += f" Not counted: {counted(uncounted, 'failure')} at that instant."
        self.notes.append(note)
        is_bare = not np.isin(self.kind, [INSTALL, Kind.START, Kind.END]).any()
        if systems >= _FEWEST_ASSETS and is_bare:
            self.caution(
                "The log seems to lack its asset register: it has no install dates, and no asset "
                "that never had an order. The ages are then too low, and the failure rate too "
                f"high. Pass {option('register')}, with {option('since')}."
            )

    def set_column(self, name: str, values: np.ndarray, levels: tuple[str, ...] | None) -> None:
        self.columns[name] = values
        others = {key: each for key, each in self.source.levels.items() if key != name}
        self.source = dataclasses.replace(
            self.source, levels=others | ({name: levels} if levels else {})
        )

    def append(self, systems: np.ndarray, kind: int, times: np.ndarray) -> None:
        """Add rows that stand on no line of the file."""
        self.system = np.append(self.system, systems).astype(np.int32)
        self.time = np.append(self.time, times)
        self.kind = np.append(self.kind, np.full(len(systems), kind, np.int8))
        self.lines = np.append(self.lines, np.zeros(len(systems), int))
        blanks = np.full(len(systems), np.nan)
        self.columns = {name: np.append(values, blanks) for name, values in self.columns.items()}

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
        numeric = [name for name in self.columns if name not in self.source.levels]
        return [name for name in numeric if "cost" in word(name) or name == self.source.cost]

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
