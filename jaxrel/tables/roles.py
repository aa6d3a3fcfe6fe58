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
from jaxrel.tables.kinds import MEANINGS, flag_words, is_censoring, kinds_by_mode, labels, read_kinds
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

_OPTIONS = {"system": "system", "time": "time", "event": "event", "count": "count", "start": "entry"}
_OPTIONS |= {"mode": "mode", "install": "install"}
ALL_FAILURES = "The log has no event column: every row is a failure."
_MOST_EVENT_WORDS = 20
_FAILURE_FLAGS = ("breakdown", "ausgefallen", "ausfall", "defaillant", "panne", "fallo")
_ORDER_TYPE = re.compile(r"(order|work|job|notif|wo|maint).*type")
_TYPE_CODE = re.compile(r"[A-Z][A-Z0-9]{1,3}")  # as in PM01
_FEWEST_SERIALS = 3
_NOTHING = ("", "-", "–", "#", "no", "text")


@dataclasses.dataclass
class Reading:
    """A table while it is read. `roles` holds the columns that might be used, and `used` those that are."""

    table: Table
    options: Options
    ignored: list[str]  # the columns that the user has said give the rows no meaning
    roles: dict[str, str] = dataclasses.field(default_factory=dict)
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
            self.used[name] = meaning or role
        return name

    def need(self, role: str, meaning: str | None = None) -> str:
        name = self.take(role, meaning)
        if name is None:
            remedy = f"Pass {option(_OPTIONS[role])}." if role in _OPTIONS else f"Give it the header `{role}`."
            raise InputError(f"No column is plainly the {role} among {listing(self.frame.columns, 30)}. {remedy}")
        return name

    def named(self, role: str) -> bool:
        return role in _OPTIONS and getattr(self.options, _OPTIONS[role]) is not None

    def numbers(self, role: str) -> Float[np.ndarray, " rows"] | None:
        return as_numbers(self.frame[self.roles[role]]) if role in self.roles else None

    def spare(self) -> list[str]:
        """The columns with no role, that hold plain numbers or text."""
        plain = [c for c in self.frame if c.dtype.is_numeric() or c.dtype in (pl.String, pl.Boolean)]
        return [column.name for column in plain if column.name not in [*self.roles.values(), *self.ignored]]

    @functools.cached_property
    def kinds(self) -> Int[np.ndarray, " rows"]:
        name = self.take("event")
        if name is not None:
            return read_kinds(self.table, name, self.options)
        if "mode" in self.roles and (kinds := kinds_by_mode(self.frame[self.roles["mode"]], self.options)) is not None:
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
        steps = np.diff(np.nan_to_num(times[order], posinf=0.0, neginf=0.0))[np.diff(systems[order]) == 0]
        return not (steps.min(initial=0) < 0 < steps.max(initial=0) or (strictly and (steps == 0).any()))

    @property
    def one_row_each(self) -> bool:
        return "system" in self.roles and self.frame[self.roles["system"]].n_unique() == self.frame.height

    def rows(self, times: Times, kinds: np.ndarray, *, each_its_own: bool = False) -> Rows:
        """The typed rows, with every column not yet used as a possible covariate."""
        table = self.table
        codes = np.arange(table.frame.height) if each_its_own else np.zeros(table.frame.height)
        names: tuple[str, ...] = ()
        if (self.one_row_each or not each_its_own) and (system := self.take("system")):
            table.refuse(table.frame[system].is_null(), system, "the system is missing.")
            codes, names = encode(as_text(table.frame[system]), sort=False)
            if len({name.casefold() for name in names}) < len(names):
                table.notes.append("Some system names differ only in case. They were kept as different systems.")
        special = {self.roles[role]: role for role in (REPAIR, PM_TYPE) if role in self.roles}
        # These say what the rows are. The others may serve as covariates too.
        taken = [name for name, meaning in self.used.items() if meaning not in ("entry", "install")]
        columns, levels, unreadable = read_other_columns(table, taken, special, self.options)
        self.used |= {name: role for name, role in special.items() if role in columns}
        mode = self.take("mode") if self.roles.get("mode") in columns else None
        source = Source(names, None, table.line_word, levels, unreadable, unit=times.unit, mode=mode)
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
    reading = Reading(table, options, [_named_column(table, "ignore", name) for name in options.named("ignore")])
    roles = reading.roles
    for role, name in _OPTIONS.items():
        if getattr(options, name) is not None:
            roles[role] = _named_column(table, name, getattr(options, name))
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{', '.join(option(_OPTIONS[role]) for role in roles)} must name different columns.")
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


def _named_column(table: Table, name: str, named: str) -> str:
    columns = table.frame.columns
    for same in (str, folded, letters, word):
        if len(found := [column for column in columns if same(column) == same(str(named))]) == 1:
            return found[0]
    raise InputError(f"{option(name)}: the log has no column `{named}`. Its columns are {listing(columns, 30)}.")


def _usual_column(reading: Reading, role: str) -> str | None:
    for tier in HEADERS[role]:
        taken = [*reading.roles.values(), *reading.ignored]
        plain = without_unit if role in ("lower", "upper") else word
        found = [name for name in reading.frame.columns if plain(name) in tier and name not in taken]
        if len(found) > 1 and role in ("system", "time", "event") and reading.options.layout != "wide":
            raise InputError(
                f"Columns {listing(found)} could each be the {role}. Pass {option(role)} with the right one."
            )
        if found:
            return found[0]
    return None


def _event_is_plain(reading: Reading) -> bool:
    """Not so if there is no column of events; or one such as `Status` holds nothing but `Open` and `Closed`."""
    if "event" not in reading.roles or reading.named("event"):
        return "event" in reading.roles
    values = labels(reading.frame[reading.roles["event"]])[1]
    return not {letters(value) for value in values} <= set(ORDER_STATES)


def _event_by_content(reading: Reading) -> str | None:
    """A column with an unusual header that plainly says which rows are failures."""
    for name in reading.spare():
        cells = reading.frame[name].head(10_000)
        distinct = cells.drop_nulls().unique().to_list() if cells.dtype == pl.String else []
        is_flag = word(name) in _FAILURE_FLAGS and flag_words(labels(cells)[1]) is not None
        if (is_censoring(name) and word(name) != "c") or word(name) in ("failed", "failure") or is_flag:
            return name
        if len(distinct) > 1 and _ORDER_TYPE.fullmatch(word(name)) and all(map(_TYPE_CODE.fullmatch, distinct)):
            return name
        serials = len(distinct) == len(cells) > _FEWEST_SERIALS and all(len(value) == 1 for value in distinct)
        if 0 < len(distinct) < _MOST_EVENT_WORDS and not serials:
            kinds = [MEANINGS.get(letters(value), Kind.END if value in "Ss" else None) for value in distinct]
            spelled = {kind for kind, value in zip(kinds, distinct, strict=True) if len(value) > 1}
            if None not in kinds or Kind.END in kinds or spelled & {Kind.FAILURE, Kind.PM}:
                return name
    return None


def _skip_units_row(reading: Reading) -> None:
    table = reading.table
    if table.frame.height < 2 or "time" not in reading.roles:
        return
    cells = {name: folded(str(cell or "")).strip("()[]") for name, cell in table.frame.row(0, named=True).items()}
    unit = cells.pop(reading.roles["time"])
    no_numbers = not any(re.search(r"\d", cell) or letters(cell) in MEANINGS for cell in cells.values())
    if no_numbers and (unit in UNIT_WORDS or (unit in _NOTHING and set(cells.values()) <= set(_NOTHING))):
        table.notes.append("Skipped 1 row of units under the header.")
        table.unit = UNIT_WORDS.get(unit)
        table.keep(np.arange(table.frame.height) > 0)
