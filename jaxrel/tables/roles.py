"""Which column is which: by the user's word, by its header, or by what it holds."""

import dataclasses
import functools
import re

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from jaxrel.base.errors import InputError, listing, option
from jaxrel.tables.assembly import Rows
from jaxrel.tables.columns import as_text, encode, read_other_columns
from jaxrel.tables.kinds import (
    MEANINGS,
    flag_words,
    is_censoring,
    kinds_by_mode,
    labels,
    read_kinds,
)
from jaxrel.tables.log import PM_TYPE, REPAIR, Kind, Source
from jaxrel.tables.numbers import as_numbers
from jaxrel.tables.options import Options
from jaxrel.tables.table import Table
from jaxrel.tables.tidying import fill_merged_cells, skip_totals
from jaxrel.tables.times import Times
from jaxrel.tables.vocabulary import (
    HEADERS,
    ORDER_STATES,
    SURPYVAL_COLUMNS,
    UNIT_WORDS,
    folded,
    letters,
    without_unit,
    word,
)

# For each role that the user can give to a column, the option that does so.
_OPTIONS = {
    "system": "system",
    "time": "time",
    "event": "event",
    "count": "count",
    "start": "entry",
    "mode": "mode",
    "install": "install",
}
_NEVER_ALL_ZERO = ("system", "time", "stop", "upper", "install")
ALL_FAILURES = "The log has no event column: every row is a failure."
_MOST_EVENT_WORDS = 20
_FAILURE_FLAGS = ("breakdown", "ausgefallen", "ausfall", "defaillant", "panne", "fallo")
_ORDER_TYPE = re.compile(r"(order|work|job|notif|wo|maint).*type")
_TYPE_CODE = re.compile(r"[A-Z][A-Z0-9]{1,3}")  # as in PM01
_FEWEST_SERIALS = 3
_NOTHING = ("", "-", "–", "#", "no", "text")


@dataclasses.dataclass
class Reading:
    """A table while it is read, with what has been settled about its columns."""

    table: Table
    options: Options
    ignored: list[str]  # the columns that the user has said give the rows no meaning
    roles: dict[str, str] = dataclasses.field(default_factory=dict)  # role: the column that has it
    used: dict[str, str] = dataclasses.field(default_factory=dict)  # column: what it was read as

    @property
    def frame(self) -> pl.DataFrame:
        return self.table.frame

    def take(self, role: str, meaning: str | None = None) -> str | None:
        """The column that has a role, now marked as used."""
        name = self.roles.get(role)
        if name is not None:
            if name in self.table.unreadable:
                raise InputError(self.table.unreadable[name])
            if name in self.table.zeroed and role in _NEVER_ALL_ZERO:
                raise InputError(self.table.zeroed[name])
            if name in self.table.zeroed:
                self.table.notes.append(self.table.zeroed[name])
            self.used[name] = meaning or role
        return name

    def need(self, role: str, meaning: str | None = None) -> str:
        """The column that has a role, now marked as used. It is an error if there is none."""
        name = self.take(role, meaning)
        if name is None:
            remedy = f"Give it the header `{role}`."
            if role in _OPTIONS:
                remedy = f"Pass {option(_OPTIONS[role])}."
            columns = listing(self.frame.columns, 30)
            raise InputError(f"No column is plainly the {role} among {columns}. {remedy}")
        return name

    def named(self, role: str) -> bool:
        """Whether the user named the column for a role."""
        return role in _OPTIONS and getattr(self.options, _OPTIONS[role]) is not None

    def numbers(self, role: str) -> Float[np.ndarray, " rows"] | None:
        return as_numbers(self.frame[self.roles[role]]) if role in self.roles else None

    def spare(self) -> list[str]:
        """The columns with no role, that hold plain numbers or text."""
        taken = [*self.roles.values(), *self.ignored]
        free = [column for column in self.frame if column.name not in taken]
        return [c.name for c in free if c.dtype.is_numeric() or c.dtype in (pl.String, pl.Boolean)]

    @functools.cached_property
    def kinds(self) -> Int[np.ndarray, " rows"]:
        """What each row records. The first use marks the event column as used, and may refuse."""
        name = self.take("event")
        if name is not None:
            return read_kinds(self.table, name, self.options)
        if "mode" in self.roles:
            kinds = kinds_by_mode(self.frame[self.roles["mode"]], self.options)
            if kinds is not None:
                return kinds
        if any(self.options.named(kind) for kind in ("failure", "pm", "replace", "end")):
            self.need("event")
        self.table.notes.append(ALL_FAILURES)
        return np.full(self.frame.height, Kind.FAILURE)

    @property
    def systems(self) -> Int[np.ndarray, " rows"]:
        """Each row's system, as a number."""
        if "system" not in self.roles:
            return np.zeros(self.frame.height, int)
        return labels(self.frame[self.roles["system"]])[0]

    def in_order(self, times: Float[np.ndarray, " rows"], *, strictly: bool = False) -> bool:
        """Whether each system's rows come oldest first, or else newest first."""
        systems = self.systems
        order = np.argsort(systems, kind="stable")
        finite = np.nan_to_num(times[order], posinf=0.0, neginf=0.0)
        steps = np.diff(finite)[np.diff(systems[order]) == 0]
        if strictly and (steps == 0).any():
            return False
        return not steps.min(initial=0) < 0 < steps.max(initial=0)

    @property
    def one_row_each(self) -> bool:
        """Whether the systems are named, and each has a single row."""
        if "system" not in self.roles:
            return False
        return self.frame[self.roles["system"]].n_unique() == self.frame.height

    def rows(self, times: Times, kinds: np.ndarray, *, each_its_own: bool = False) -> Rows:
        """The typed rows, with every column not yet used as a possible covariate."""
        table = self.table
        codes = np.arange(table.frame.height) if each_its_own else np.zeros(table.frame.height)
        names: tuple[str, ...] = ()
        if (self.one_row_each or not each_its_own) and (system := self.take("system")):
            table.refuse(table.frame[system].is_null(), system, "the system is missing.")
            codes, names = encode(as_text(table.frame[system]), sort=False)
            if len({name.casefold() for name in names}) < len(names):
                table.notes.append(
                    "Some system names differ only in case. They were kept as different systems."
                )
        special = {self.roles[role]: role for role in (REPAIR, PM_TYPE) if role in self.roles}
        # These say what the rows are. The others may serve as covariates too.
        taken = [name for name, meaning in self.used.items() if meaning not in ("entry", "install")]
        columns, levels, unreadable = read_other_columns(table, taken, special, self.options)
        self.used |= {name: role for name, role in special.items() if role in columns}
        mode = self.take("mode") if self.roles.get("mode") in columns else None
        source = Source(
            systems=names,
            line_word=table.line_word,
            levels=levels,
            unreadable=unreadable,
            unit=times.unit,
            mode=mode,
        )
        return Rows(
            codes.astype(np.int32),
            times.values.copy(),
            kinds.astype(np.int8),
            table.lines,
            columns,
            source,
            table.notes,
        )


def find_roles(table: Table, options: Options) -> Reading:
    """The column that plays each role, by the options or else by its header."""
    ignored = [_named_column(table, "ignore", name) for name in options.named("ignore")]
    reading = Reading(table, options, ignored)
    roles = reading.roles
    for role, name in _OPTIONS.items():
        if getattr(options, name) is not None:
            roles[role] = _named_column(table, name, getattr(options, name))
    if len(set(roles.values())) < len(roles):
        given = ", ".join(option(_OPTIONS[role]) for role in roles)
        raise InputError(f"{given} must name different columns.")
    headers = {word(name): name for name in table.frame.columns}
    if {"x", "c"} <= set(headers) <= set(SURPYVAL_COLUMNS) and not roles:
        roles |= {SURPYVAL_COLUMNS[header]: name for header, name in headers.items()}
    for role in HEADERS:
        if role not in roles and (found := _usual_column(reading, role)):
            roles[role] = found
    if "time" not in roles and table.frame.width == 1:
        roles.clear()
        roles["time"] = table.frame.columns[0]
    _skip_units_row(reading)
    if not table.frame.height:
        raise InputError("The log has a header but no rows.")
    if "system" in roles:
        skip_totals(table, roles["system"])
        fill_merged_cells(table, roles["system"])
    if not _event_is_plain(reading) and (event := _event_by_content(reading)):
        roles["event"] = event
    return reading


def _named_column(table: Table, keyword: str, named: str) -> str:
    """The column that an option names, matched ever more loosely until just one does."""
    columns = table.frame.columns
    for simplified in (str, folded, letters, word):
        found = [column for column in columns if simplified(column) == simplified(str(named))]
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{option(keyword)}: the log has no column `{named}`. "
        f"Its columns are {listing(columns, 30)}."
    )


def _usual_column(reading: Reading, role: str) -> str | None:
    taken = [*reading.roles.values(), *reading.ignored]
    free = [name for name in reading.frame.columns if name not in taken]
    plain = without_unit if role in ("lower", "upper") else word
    must_be_one = role in ("system", "time", "event") and reading.options.layout != "wide"
    for tier in HEADERS[role]:
        found = [name for name in free if plain(name) in tier]
        if len(found) > 1 and must_be_one:
            raise InputError(
                f"Columns {listing(found)} could each be the {role}. "
                f"Pass {option(role)} with the right one."
            )
        if found:
            return found[0]
    return None


def _event_is_plain(reading: Reading) -> bool:
    """Whether there is a column of events that holds more than `Open`, `Closed` and the like."""
    if "event" not in reading.roles:
        return False
    if reading.named("event"):
        return True
    values = labels(reading.frame[reading.roles["event"]])[1]
    return not {letters(value) for value in values} <= set(ORDER_STATES)


def _event_by_content(reading: Reading) -> str | None:
    """A column with an unusual header that plainly says which rows are failures."""
    for name in reading.spare():
        cells = reading.frame[name].head(10_000)
        distinct = cells.drop_nulls().unique().to_list() if cells.dtype == pl.String else []
        header = word(name)
        if (is_censoring(name) and header != "c") or header in ("failed", "failure"):
            return name
        if header in _FAILURE_FLAGS and flag_words(labels(cells)[1]) is not None:
            return name
        coded = len(distinct) > 1 and all(map(_TYPE_CODE.fullmatch, distinct))
        if coded and _ORDER_TYPE.fullmatch(header):
            return name
        all_differ = len(distinct) == len(cells) > _FEWEST_SERIALS
        serials = all_differ and all(len(value) == 1 for value in distinct)
        if 0 < len(distinct) < _MOST_EVENT_WORDS and not serials and _are_events(distinct):
            return name
    return None


def _are_events(values: list[str]) -> bool:
    """Whether all are words for events, or one is an end, or one spells out a failure or a PM."""
    kinds = [MEANINGS.get(letters(value), Kind.END if value in "Ss" else None) for value in values]
    spelled = {kind for kind, value in zip(kinds, values, strict=True) if len(value) > 1}
    return None not in kinds or Kind.END in kinds or bool(spelled & {Kind.FAILURE, Kind.PM})


def _skip_units_row(reading: Reading) -> None:
    table = reading.table
    if table.frame.height < 2 or "time" not in reading.roles:
        return
    first_row = table.frame.row(0, named=True)
    cells = {name: folded(str(cell or "")).strip("()[]") for name, cell in first_row.items()}
    unit = cells.pop(reading.roles["time"])
    has_data = any(re.search(r"\d", cell) or letters(cell) in MEANINGS for cell in cells.values())
    unitless = unit in _NOTHING and set(cells.values()) <= set(_NOTHING)
    if not has_data and (unit in UNIT_WORDS or unitless):
        table.notes.append("Skipped 1 row of units under the header.")
        table.unit = UNIT_WORDS.get(unit)
        table.keep(np.arange(table.frame.height) > 0)
