"""Which column is which, by the user's word or by its header."""

import dataclasses
import functools
import re

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.columns import as_text, encode, labels, read_other_columns
from jaxrel.tables.content import Column, Profile
from jaxrel.tables.kinds import (
    MEANINGS,
    flag_words,
    is_censoring,
    kinds_by_mode,
    kinds_of_values,
    read_kinds,
    rows_among,
)
from jaxrel.tables.log import PM_TYPE, REPAIR, Kind, Source
from jaxrel.tables.options import COLUMN_ROLES, Options
from jaxrel.tables.patterns import Groups, one_group
from jaxrel.tables.rows import SEEN, Rows
from jaxrel.tables.table import Table
from jaxrel.tables.tidying import fill_merged_cells, skip_totals, skip_units_row
from jaxrel.tables.times import Times
from jaxrel.tables.vocabulary import (
    HEADERS,
    NAME_JOINT,
    ORDER_STATES,
    SURPYVAL_COLUMNS,
    folded,
    letters,
    without_unit,
    word,
)

# A header gives a column one of these roles only if it holds numbers or dates.
_MEASURED_ROLES = ("start", "stop", "count", "total", "exit")
_NEVER_ALL_ZERO = ("system", "time", "stop", "upper", "install")
ALL_FAILURES = "The log has no event column: every row is a failure."
_MOST_EVENT_WORDS = 20
_MOST_CODES = 5
_FAILURE_FLAGS = ("breakdown", "ausgefallen", "ausfall", "defaillant", "panne", "fallo")
_ORDER_TYPE = re.compile(r"(order|work|job|notif|wo|maint).*type")
_TYPE_CODE = re.compile(r"[A-Z][A-Z0-9]{1,3}")  # as in PM01
_FEWEST_SERIALS = 3


@dataclasses.dataclass
class Reading:
    """A table while it is read, with what has been settled about its columns."""

    table: Table
    options: Options
    profile: Profile
    ignored: list[str]  # the columns that the user has said give the rows no meaning
    roles: dict[str, str] = dataclasses.field(default_factory=dict)  # role: the column that has it
    # For a role that several headers claim alike, those columns. It is left open.
    claims: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    parts: dict[str, str] = dataclasses.field(default_factory=dict)  # column: the role it shares
    used: dict[str, str] = dataclasses.field(default_factory=dict)  # column: what it was read as

    @property
    def frame(self) -> pl.DataFrame:
        return self.table.frame

    def column(self, name: str) -> Column:
        self.profile = self.profile.of(self.frame)
        return self.profile.columns[name]

    def copy(self) -> "Reading":
        """A reading to carry through, which leaves this one as it is."""
        return dataclasses.replace(self, table=self.table.copy(), roles=dict(self.roles), used={})

    def keep(self, rows: Bool[np.ndarray, " rows"]) -> None:
        self.kinds = self.kinds[rows]
        self.table.keep(rows)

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
            columns = listing(self.frame.columns, 30)
            raise InputError(
                f"No column is plainly the {role} among {columns}. Pass {option(role)}."
            )
        return name

    def named(self, role: str) -> bool:
        """Whether the user named the column for a role."""
        return any(self.options.named(name) for name, its in COLUMN_ROLES.items() if its == role)

    def numbers(self, role: str) -> Float[np.ndarray, " rows"] | None:
        return self.column(self.roles[role]).numbers if role in self.roles else None

    def free(self) -> list[Column]:
        """The columns that have no role, and that the user has not set aside."""
        taken = [*self.roles.values(), *self.parts, *self.ignored]
        return [self.column(name) for name in self.frame.columns if name not in taken]

    @functools.cached_property
    def kinds(self) -> Int[np.ndarray, " rows"]:
        """What each row records. The first use marks the event column as used, and may refuse."""
        kinds = self._recorded_kinds()
        for keyword, kind in (("skip", SEEN), ("planned", Kind.PM)):
            for named, values in (getattr(self.options, keyword) or {}).items():
                name = named_column(self.table, keyword, named)
                marked = rows_among(self.frame[name], values, keyword) & (kinds == Kind.FAILURE)
                kinds = np.where(marked, kind, kinds)
                rows = counted(int(marked.sum()), "row")
                outcome = "PM" if kind == Kind.PM else "no failure"
                self.table.notes.append(f"Read {rows} as {outcome}, by column `{name}`.")
        return kinds

    def _recorded_kinds(self) -> Int[np.ndarray, " rows"]:
        name = self.take("event")
        if name is not None:
            return read_kinds(self.table, self.column(name), self.options)
        if "mode" in self.roles:
            kinds = kinds_by_mode(self.frame[self.roles["mode"]], self.options)
            if kinds is not None:
                return kinds
        if self.options.names_events:
            self.need("event")
        self.table.notes.append(ALL_FAILURES)
        return np.full(self.frame.height, Kind.FAILURE)

    @property
    def systems(self) -> Groups:
        """The rows of each system."""
        if "system" not in self.roles:
            return one_group(self.frame.height)
        return Groups(self.column(self.roles["system"]).codes)

    @property
    def order_in_time(self) -> Float[np.ndarray, " rows"]:
        """Numbers in the order of the rows' times, as far as a quick reading can tell."""
        time = self.column(self.roles["time"]) if "time" in self.roles else None
        if time is None or not time.is_measured:
            return np.arange(float(self.frame.height))
        return np.nan_to_num(time.times)

    @property
    def one_row_each(self) -> bool:
        """Whether the systems are named, and each has a single row."""
        if "system" not in self.roles:
            return False
        return self.column(self.roles["system"]).distinct == self.frame.height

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


def find_roles(table: Table, options: Options, profile: Profile) -> Reading:
    """The column that plays each role, by the options or else by its header."""
    table = table.copy()
    ignored = [named_column(table, "ignore", name) for name in options.named("ignore")]
    reading = Reading(table, options, profile, ignored)
    roles = reading.roles
    _give_named_roles(reading)
    headers = {word(name): name for name in table.frame.columns}
    if {"x", "c"} <= set(headers) <= set(SURPYVAL_COLUMNS) and not roles:
        roles |= {SURPYVAL_COLUMNS[header]: name for header, name in headers.items()}
    for role in HEADERS:
        if role not in roles:
            _give_by_header(reading, role)
    if "time" not in roles and table.frame.width == 1:
        roles.clear()
        roles["time"] = table.frame.columns[0]
    if "time" in roles:
        skip_units_row(table, roles["time"])
    if not table.frame.height:
        raise InputError("The log has a header but no rows.")
    if "system" in roles:
        _tidy_names(reading)
    if options.drop_duplicates and not (first := table.first_copies()).all():
        table.notes.append(f"Dropped {counted(int((~first).sum()), 'exact duplicate row')}.")
        table.keep(first)
    if not _event_is_plain(reading) and (event := _event_by_words(reading)):
        roles["event"] = event
    if "event" not in roles and not reading.named(PM_TYPE) and _types_orders(reading):
        roles["event"] = roles.pop(PM_TYPE)
    _blank_open_ends(reading)
    return reading


def _give_named_roles(reading: Reading) -> None:
    options = reading.options
    given = {name: options.named(name) for name in COLUMN_ROLES if options.named(name)}
    if {"entry", "start"} <= set(given):
        raise InputError(f"Pass only one of {option('entry')} and {option('start')}.")
    columns = []
    for name, named in given.items():
        found = [named_column(reading.table, name, each) for each in named]
        if len(found) > 1 and name != "system" and (name, options.layout) != ("time", "wide"):
            raise InputError(f"{option(name)} must name one column, not {listing(named)}.")
        reading.roles[COLUMN_ROLES[name]] = found[0]
        if len(found) > 1:
            reading.parts |= dict.fromkeys(found, name)
        columns += found
    if len(set(columns)) < len(columns):
        raise InputError(f"{', '.join(map(option, given))} must name different columns.")
    for name in ("skip", "planned"):
        marking = (named_column(reading.table, name, each) for each in getattr(options, name) or {})
        reading.parts |= dict.fromkeys(marking, "event")


def named_column(table: Table, keyword: str, named: str) -> str:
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


def _give_by_header(reading: Reading, role: str) -> None:
    plain = without_unit if role in ("lower", "upper") else word
    must_be_one = role in ("system", "time", "event") and reading.options.layout != "wide"
    if role == "time" and (reading.named("stop") or reading.named("upper")):
        return
    free = reading.free()
    for tier in HEADERS[role]:
        found = [column for column in free if plain(column.name) in tier]
        if role in _MEASURED_ROLES:
            found = [each for each in found if each.is_measured or not each.filled.any()]
        if role == "event" and (reading.named("upper") or reading.named("exit")):
            found = [each for each in found if _holds_events(each, reading.options)]
        if len(found) > 1 and must_be_one:
            reading.claims[role] = [column.name for column in found]
            return
        if found:
            reading.roles[role] = found[0].name
            return


def _holds_events(column: Column, options: Options) -> bool:
    """Whether any of its values is a usual event, or may be a named one."""
    if options.named("failure") or not column.is_plain:
        return column.is_plain
    return bool((kinds_of_values(column.name, column.values, Options(), []) != SEEN).any())


def _tidy_names(reading: Reading) -> None:
    """Leave one column that names each row's system, even if several do so together."""
    table = reading.table
    parts = [name for name, role in reading.parts.items() if role == "system"]
    skip_totals(table, reading.roles["system"])
    for name in parts or [reading.roles["system"]]:
        fill_merged_cells(table, name)
    for name in parts:
        table.refuse(table.frame[name].is_null(), name, "the system is missing.")
    if parts:
        joined = pl.concat_str([as_text(table.frame[n]) for n in parts], separator=NAME_JOINT)
        reading.roles["system"] = NAME_JOINT.join(parts)
        table.frame = table.frame.with_columns(joined.alias(reading.roles["system"]))


def _blank_open_ends(reading: Reading) -> None:
    """With no events to mark, `end` names what stands for "still running" among the times."""
    name = reading.roles.get("upper", reading.roles.get("time"))
    if name is None or not reading.options.named("end") or {"event", "mode"} & set(reading.roles):
        return
    cells = reading.frame[name]
    running = pl.Series(rows_among(cells, reading.options.end, "end"))
    reading.table.frame = reading.frame.with_columns(cells.set(running, None))
    reading.options = dataclasses.replace(reading.options, end=())


def _types_orders(reading: Reading) -> bool:
    """Whether a header such as `PM type` stands over codes for every row, failures among them."""
    column = reading.column(reading.roles[PM_TYPE]) if PM_TYPE in reading.roles else None
    return column is not None and bool(column.filled.all()) and column.distinct > 1


def _event_is_plain(reading: Reading) -> bool:
    """Whether there is a column of events that holds more than `Open`, `Closed` and the like."""
    if "event" not in reading.roles:
        return False
    if reading.named("event"):
        return True
    values = reading.column(reading.roles["event"]).values
    return not {letters(value) for value in values} <= set(ORDER_STATES)


def _event_by_words(reading: Reading) -> str | None:
    """A column with an unusual header that plainly says which rows are failures."""
    for column in reading.free():
        if not column.is_plain:
            continue
        name = column.name
        cells = column.cells.head(10_000)
        distinct = cells.drop_nulls().unique().to_list() if cells.dtype == pl.String else []
        header = word(name)
        says_so = (is_censoring(name) and header != "c") or header in ("failed", "failure")
        if says_so and not _holds_times(column):
            return name
        if header in _FAILURE_FLAGS and flag_words(labels(cells)[1]) is not None:
            return name
        coded = len(distinct) > 1 and all(map(_TYPE_CODE.fullmatch, distinct))
        if coded and _ORDER_TYPE.fullmatch(header):
            return name
        all_differ = len(distinct) == len(cells) > _FEWEST_SERIALS
        serials = all_differ and all(len(value) == 1 for value in distinct)
        worded = 0 < len(distinct) < _MOST_EVENT_WORDS and not serials and _are_events(distinct)
        if worded and not _holds_times(column):
            return name
    return None


def _holds_times(column: Column) -> bool:
    return column.is_measured and column.distinct > _MOST_CODES


def _are_events(values: list[str]) -> bool:
    """Whether all are words for events, or one spells out a failure, a PM or an end."""
    kinds = [MEANINGS.get(letters(value), Kind.END if value in "Ss" else None) for value in values]
    spelled = {kind for kind, value in zip(kinds, values, strict=True) if len(value) > 1}
    return None not in kinds or bool(spelled & {Kind.FAILURE, Kind.PM, Kind.END})
