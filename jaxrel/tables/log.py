"""The one table of events that every layout is read into."""

import dataclasses
import datetime
import enum
import os
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.arrays import Column, shifted
from jaxrel.tables.questions import Question

REPAIR = "repair"  # the column of repair types: 1 perfect, 0 minimal, NaN unrecorded
PM_TYPE = "pm_type"
# The columns of a log whose units are components; and the components that are no part.
ASSET = "asset"
COMPONENT = "component"
UNMATCHED = "unmatched"
SEVERAL = "several"
TIES = (
    "Models of imperfect repair treat tied failures as closer than the clock's resolution, "
    "not as simultaneous."
)
AGE_ZERO = (
    "a failure at age 0 has no operating time before it. "
    "Remove the row if it only marks the start of service, or give it a small positive age."
)


class Kind(enum.IntEnum):
    """What a row records. Rows at one instant stand in this order."""

    START = 0
    COUNT = 1
    FAILURE = 2
    PM = 3
    REPLACE = 4
    END = 5
    PAD = 6
    SPLIT = 7  # nothing happened, but a covariate changed or the unit was seen to be running


@dataclasses.dataclass(frozen=True, eq=False)
class Calendar:
    """What turns an age back into a date."""

    births: Float[np.ndarray, " systems"]  # seconds since 1970 at age 0
    unit_seconds: float

    def seconds(self, system: np.ndarray | int, age: np.ndarray | float) -> np.ndarray:
        """Since 1970, at these ages of these systems."""
        return self.births[system] + age * self.unit_seconds


def as_date(seconds: float) -> datetime.date:
    """The day on which so many seconds since 1970 fall."""
    return datetime.date(1970, 1, 1) + datetime.timedelta(seconds=round(seconds))


@dataclasses.dataclass(frozen=True, eq=False)
class Register:
    """A table with one row for each asset."""

    tags: tuple[str, ...]
    lines: Int[np.ndarray, " assets"]
    line_word: str
    moments: dict[str, tuple[Float[np.ndarray, " assets"], bool]]  # by role; and whether dates
    columns: dict[str, Float[np.ndarray, " assets"]]
    levels: dict[str, tuple[str, ...]]
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """What is known of a log besides its numbers.

    Compiled code reads only `levels`. So two sources are equal if those are, and a log's names and
    notes cost no trace.
    """

    systems: tuple[str, ...] = ()
    lines: Int[np.ndarray, " rows"] | None = None
    line_word: str = "Row"
    levels: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    # For each column that cannot be a covariate, the reason.
    unreadable: dict[str, str] = dataclasses.field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()  # those of the assumptions that may well be wrong
    unit: str | None = None
    layout: str = "events"
    roles: dict[str, str] = dataclasses.field(default_factory=dict)  # column: what it was read as
    mode: str | None = None  # the column of failure modes
    cost: str | None = None  # the column of what each order cost
    calendar: Calendar | None = None
    register: Register | None = None
    has_components: bool = False
    path: str | os.PathLike[str] | None = None
    questions: tuple[Question, ...] = ()
    options: dict[str, Any] = dataclasses.field(default_factory=dict)  # given, or proved by content
    headers: tuple[str, ...] = ()  # as the file has them
    event_values: tuple[str, ...] = ()
    skipped_values: tuple[str, ...] = ()  # those of them that mean nothing to us

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source) and self.levels == other.levels

    def __hash__(self) -> int:
        return hash(frozenset(self.levels))

    def anonymous(self) -> "Source":
        return Source(levels=self.levels)


@dataclasses.dataclass(frozen=True, eq=False)
class Log:
    """One row an event, sorted by system and age. Every system closes with an end row."""

    system: Int[np.ndarray, " rows"]
    time: Float[np.ndarray, " rows"]
    kind: Int[np.ndarray, " rows"]
    watched: Bool[np.ndarray, " rows"]  # whether the stretch that ends at this row was observed
    source: Source = Source()
    columns: dict[str, Float[np.ndarray, " rows"]] = dataclasses.field(default_factory=dict)
    count: Float[np.ndarray, " rows"] | None = None  # failures in that stretch, for grouped counts
    weight: Float[np.ndarray, " rows"] | None = None  # how many like units the system stands for
    found: Bool[np.ndarray, " rows"] | None = None  # failures somewhere within their stretch
    retired: Bool[np.ndarray, " rows"] | None = None  # end rows that take a system out of service
    resolution: float | None = None  # of the clock, if the user gave it
    lifetimes: bool = False  # whether a unit's first failure is its last

    @property
    def closing(self) -> Bool[np.ndarray, " rows"]:
        """Which rows are their system's last."""
        return np.append(np.diff(self.system) > 0, True)

    @property
    def failures(self) -> Float[np.ndarray, " rows"]:
        """The number of failures that each row records, for one unit."""
        return (self.kind == Kind.FAILURE).astype(float) if self.count is None else self.count

    def total(self, by_row: np.ndarray) -> int:
        """The sum over the rows, with each row of like units counted in full."""
        return int(by_row.sum() if self.weight is None else self.weight @ by_row)


def repeats(system: Column, time: Column, kind: Column) -> Column:
    """Which rows are failures at the same instant as the failure before them."""
    failed = kind == Kind.FAILURE
    same_instant = (time == shifted(time, 0.0)) & (system == shifted(system, -1))
    return failed & shifted(failed, False) & same_instant
