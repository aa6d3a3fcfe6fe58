"""A table under one set of options, and what may be doubted about it."""

import enum
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrel.base.errors import Choice, InputError, listing
from jaxrel.tables.content import Column, Profile
from jaxrel.tables.kinds import kinds_of_values
from jaxrel.tables.layouts.intervals import has_stretches
from jaxrel.tables.layouts.registry import grid_of, layout_of, read_as
from jaxrel.tables.log import Kind, Log
from jaxrel.tables.meaning import hints
from jaxrel.tables.options import Options, one_or_list
from jaxrel.tables.patterns import Groups, are_regular
from jaxrel.tables.roles import find_roles
from jaxrel.tables.rows import RETIRE
from jaxrel.tables.table import Table

LEAD = 2.0  # of a reading's score over all the others, by which it stands out
# Relations between columns are sought among so many of each kind.
_MOST_COMPARED = 12


class Weight(enum.IntEnum):
    """What the content says of the rivals of the present reading."""

    REMOTE = 0  # nothing speaks against them, or for them; they are offered if there is room
    POSSIBLE = 1  # they fit too: the table is read, with a question
    PRESSING = 2  # they fit at least as well: the table is refused
    PROVEN = 3  # only they fit, and one that stands out is adopted


class Doubt(NamedTuple):
    text: str
    rivals: Sequence[Choice]  # the likeliest first. Their options are added to the survey's.
    keep: Choice | None = None  # the present reading, with the options that end the doubt
    weight: Weight = Weight.POSSIBLE
    scores: Sequence[float] = ()  # of the rivals, where one may stand out
    # Whether the headers and the usual words give no reading until this is settled.
    is_basic: bool = False

    @property
    def is_of_the_whole(self) -> bool:
        """Whether the table may be no failure log at all, so that there is no rival to offer."""
        return self.keep is not None and not self.rivals


def choice(meaning: str, **options: Any) -> Choice:
    """An option that is `None` undoes an earlier answer's."""
    plain = {name: one_or_list(v) if isinstance(v, list) else v for name, v in options.items()}
    return Choice(meaning, {name: value for name, value in plain.items() if value != []})


def ignoring(present: str, columns: Sequence[Column]) -> Choice:
    """The choice that keeps the `present` reading, and sets these columns aside."""
    names = list(dict.fromkeys(column.name for column in columns))
    return choice(f"{present}, whatever {listing(names)} may say.", ignore=names)


def listed(columns: Sequence[Column]) -> str:
    return listing(column.name for column in columns)


def proof(reading: Choice, *, is_basic: bool = False) -> Doubt:
    """The doubt to which this is the only answer."""
    return Doubt(reading.meaning, [reading], weight=Weight.PROVEN, is_basic=is_basic)


def weight_if(pressing: object) -> Weight:
    return Weight.PRESSING if pressing else Weight.POSSIBLE


class Survey:
    """`is_guided` says whether the headers and the usual words led to this reading."""

    def __init__(
        self, table: Table, options: Options, profile: Profile, *, is_guided: bool = True
    ) -> None:
        self._table = table
        self._profile = profile
        self.options = options
        self.is_guided = is_guided
        self.reading = find_roles(table, options, profile)
        self.roles = self.reading.roles
        self.size = self.reading.frame.height

    def given(self, answer: Mapping[str, Any], *, is_guided: bool = True) -> "Survey":
        options = self.options.with_answer(answer)
        return Survey(self._table, options, self._profile, is_guided=is_guided)

    def column(self, role: str) -> Column | None:
        return self.reading.column(self.roles[role]) if role in self.roles else None

    @functools.cached_property
    def outcome(self) -> Log | InputError:
        """The present reading, or why there is none."""
        try:
            return read_as(self.reading)
        except InputError as error:
            return error

    @property
    def log(self) -> Log | None:
        return self.outcome if isinstance(self.outcome, Log) else None

    @functools.cached_property
    def grid(self) -> str | None:
        return grid_of(self.reading.copy())

    @functools.cached_property
    def layout(self) -> str:
        return layout_of(self.reading.copy())

    @property
    def columns(self) -> list[Column]:
        """All that the user has not set aside."""
        names = [name for name in self.reading.frame.columns if name not in self.reading.ignored]
        return list(map(self.reading.column, names))

    @functools.cached_property
    def free(self) -> list[Column]:
        """The columns that have no role."""
        flawed = self.reading.table.unreadable
        return [c for c in self.reading.free() if c.name not in flawed and c.cells.count()]

    @functools.cached_property
    def spare(self) -> list[Column]:
        """The columns that the present reading leaves over, even if a header gave them a role."""
        if self.log is None:
            return self.free
        roles = self.log.source.roles
        idle = [name for name in self.roles.values() if roles.get(name) == "unused"]
        columns = [*self.free, *map(self.reading.column, idle)]
        return [c for c in columns if roles.get(c.name) == "unused" and c.cells.count()]

    @functools.cached_property
    def measured(self) -> list[Column]:
        """The columns that could tell a time, but for one that gives an install date."""
        roles = ("time", "start", "stop", "exit", "lower", "upper")
        claimed = [column for column in map(self.column, roles) if column is not None]
        return [column for column in (*claimed, *self.free) if column.is_measured][:_MOST_COMPARED]

    @functools.cached_property
    def measured_pairs(self) -> list[tuple[Column, Column]]:
        """Each pair of them on one clock, of which the first never passes the second."""
        pairs = itertools.permutations(self.measured, 2)
        return [(a, b) for a, b in pairs if a.is_dated == b.is_dated and a.precedes(b)]

    @property
    def clocks(self) -> list[Column]:
        """The `clock`; or with none, the columns that may be it."""
        return [self.clock] if self.clock else [c for c in self.measured if not c.is_serial]

    def labels(self, most: float) -> list[Column]:
        """The free columns of names or codes that have from two to so many values."""
        found = [column for column in self.free if 1 < column.distinct <= most and column.is_label]
        return found[:_MOST_COMPARED]

    @functools.cached_property
    def units(self) -> Groups:
        return self.reading.systems

    @property
    def has_histories(self) -> bool:
        """Whether the systems are named, and some have several rows."""
        return "system" in self.roles and not self.units.are_single_rows

    @functools.cached_property
    def clock(self) -> Column | None:
        """The column that says when each row's event came."""
        role = "stop" if has_stretches(self.reading) else "time"
        columns = (self.column(each) for each in (role, "upper", "stop"))
        return next((c for c in columns if c is not None and c.is_measured), None)

    @property
    def times(self) -> Float[np.ndarray, " rows"]:
        """Those of the `clock`; or with none, the rows' places in the file."""
        return self.places if self.clock is None else self.clock.times

    @property
    def places(self) -> Float[np.ndarray, " rows"]:
        return np.arange(float(self.size))

    @property
    def is_dated(self) -> bool:
        if self.log is not None:
            return self.log.source.calendar is not None
        return self.clock is not None and self.clock.is_dated

    def is_scheduled(self, units: Groups, rows: Bool[np.ndarray, " rows"]) -> bool:
        """Whether these rows come by some clock's schedule, and not by chance as failures do."""
        clocks = [c for c in self.measured if not (hints.is_money(c) or c.is_serial)]
        return any(are_regular(units, clock.times, rows) for clock in clocks)

    @functools.cached_property
    def value_kinds(self) -> Int[np.ndarray, " values"]:
        """The kind of each value of the event column, `SEEN` where that is not known."""
        event = self.column("event")
        assert event is not None
        return kinds_of_values(event.name, event.values, self.options, [])

    @functools.cached_property
    def kinds(self) -> Int[np.ndarray, " rows"]:
        try:
            return self.reading.copy().kinds
        except InputError:
            event = self.column("event")
            return (
                np.full(self.size, Kind.FAILURE) if event is None else self.value_kinds[event.codes]
            )

    @property
    def failed(self) -> Bool[np.ndarray, " rows"]:
        return self.kinds == Kind.FAILURE

    @property
    def ended(self) -> Bool[np.ndarray, " rows"]:
        return np.isin(self.kinds, [Kind.END, RETIRE])
