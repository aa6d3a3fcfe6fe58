"""Readings of wear: a row is one measurement of one unit."""

import dataclasses
import os
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from jaxrel.base.display import Tabular
from jaxrel.base.errors import InputError, counted, listing, option, places, quoted
from jaxrel.tables.columns import as_text, encode, read_other_columns
from jaxrel.tables.content import Column, Profile
from jaxrel.tables.files import table_in
from jaxrel.tables.meaning.hints import is_wear
from jaxrel.tables.numbers import read_numbers
from jaxrel.tables.options import Options
from jaxrel.tables.table import Table, from_frame
from jaxrel.tables.times import read_times
from jaxrel.tables.vocabulary import any_header, word

TABLE_OPTIONS = ("unit", "day_first", "dates", "decimal", "encoding", "separator", "sheet")
_VALUE_HEADERS = ("value", "reading", "measurement", "level")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Readings(Tabular):
    """Measurements of wear, in the order of the `systems` and then of time.

    `falling` says whether the values fall on the whole, as a wall's thickness does.

    >>> readings = jr.read_readings({"unit": [1, 1], "hours": [0, 50], "wall": [9.0, 8.5]})
    >>> isinstance(readings, jr.Readings), readings.systems, readings.falling
    (True, ('1',), True)
    """

    systems: tuple[str, ...]
    system: Int[np.ndarray, " rows"]
    time: Float[np.ndarray, " rows"]
    value: Float[np.ndarray, " rows"]
    lines: Int[np.ndarray, " rows"]
    line_word: str
    name: str  # of what was measured
    unit: str | None
    columns: dict[str, Float[np.ndarray, " rows"]]
    levels: dict[str, tuple[str, ...]]
    dates: np.ndarray | None
    assumptions: tuple[str, ...]

    @property
    def n_systems(self) -> int:
        return len(self.systems)

    @property
    def is_first(self) -> Bool[np.ndarray, " rows"]:
        return np.diff(self.system, prepend=-1) > 0

    @property
    def is_last(self) -> Bool[np.ndarray, " rows"]:
        return np.roll(self.is_first, -1)

    @property
    def falling(self) -> bool:
        return bool(np.sum(self.value[self.is_last] - self.value[self.is_first]) < 0)

    def table_title(self) -> str:
        rows = counted(len(self.time), "reading")
        return f"{rows} of {quoted(self.name)} on {counted(self.n_systems, 'unit')}."

    def table_columns(self) -> dict[str, Any]:
        names = np.array(self.systems, object)[self.system]
        return {"system": names, "time": self.time, "value": self.value}


def read_readings(
    path: object,
    *,
    system: str | None = None,
    time: str | None = None,
    value: str | None = None,
    **options: Any,
) -> Readings:
    """Readings of wear, from a file, a frame or a dict of columns. A unit's first is its start.

    `system`, `time` and `value` name the columns, where the headers leave a doubt. The options
    `unit`, `day_first`, `dates`, `decimal`, `encoding`, `separator` and `sheet` are those of
    `read_events`.

    >>> jr.read_readings("example:liners").n_systems
    12
    """
    if unknown := [name for name in options if name not in TABLE_OPTIONS]:
        raise InputError(f"Unknown option {listing(unknown)}. See {listing(TABLE_OPTIONS)}.")
    given = Options(system=system, time=time, **options)
    table = table_in(path, given) if isinstance(path, str | os.PathLike) else from_frame(path)
    roles = _roles(table, {"time": time, "system": system, "value": value})
    values = read_numbers(table, roles["value"], given.decimal)
    table.refuse(np.isinf(values), roles["value"], "{} is not a finite number.")
    if (blank := np.isnan(values)).any():
        table.notes.append(f"Skipped {places(table.line_word, table.lines[blank])}: no reading.")
        table.keep(~blank)
    if not table.frame.height:
        raise InputError("The table holds no reading.")
    return _in_order(table, roles, values[~blank], given)


def _roles(table: Table, named: dict[str, str | None]) -> dict[str, str]:
    """The column of each role. With no column of units, all the readings are of one."""
    columns = dict(Profile(table.frame).columns)
    roles = {}
    for role, name in named.items():
        if name is not None:
            alike = [each for each in columns if word(each) == word(name)]
            if name not in columns and len(alike) != 1:
                raise InputError(f"{option(role)}: `{name}` is not among {listing(columns)}.")
            roles[role] = columns.pop(name if name in columns else alike[0]).name
    for role in (role for role in named if role not in roles):
        found = _candidates(role, list(columns.values()))
        if len(found) == 1:
            roles[role] = columns.pop(found[0].name).name
            table.notes.append(f"Read column {found[0]} as the {role}.")
        elif found or role != "system":
            among = listing(column.name for column in found or columns.values())
            raise InputError(f"Pass {option(role)} with the column of the {role}, among {among}.")
    return roles


def _candidates(role: str, columns: list[Column]) -> list[Column]:
    """The columns whose headers suit a role; or else those whose cells do."""
    if role == "time":
        able = [column for column in columns if column.is_measured]
        usual = [column for column in able if word(column.name) in any_header("time")]
        return usual or [column for column in able if column.is_dated]
    if role == "system":
        able = [c for c in columns if c.is_label and c.distinct < len(c.cells)]
        usual = [column for column in columns if word(column.name) in any_header("system")]
        return usual or (able if len(columns) > 1 else [])
    able = [column for column in columns if column.is_numeric]
    return [c for c in able if is_wear(c) or word(c.name) in _VALUE_HEADERS] or able


def _in_order(
    table: Table, roles: dict[str, str], values: Float[np.ndarray, " rows"], options: Options
) -> Readings:
    tags = pl.Series(["1"] * len(values))
    if "system" in roles:
        tags = as_text(table.frame[roles["system"]])
        table.refuse(tags.is_null(), roles["system"], "the unit is missing.")
    codes, systems = encode(tags, sort=False)
    times = read_times(table, roles["time"], options)
    order = np.lexsort((times.values, codes))
    system = codes[order].astype(int)
    time = times.values[order]
    if (tied := np.flatnonzero((np.diff(system) == 0) & (np.diff(time) == 0))).size:
        lines = places(table.line_word, table.lines[order][tied[0] : tied[0] + 2])
        unit = quoted(systems[system[tied[0]]])
        hint = "Keep one, or their mean." if "system" in roles else f"Pass {option('system')}."
        raise InputError(f"Unit {unit} has two readings at one time, on {lines}. {hint}")
    dates = None
    if times.unit_seconds is not None:
        dates = time.astype(int).astype("M8[s]")
        time = (time - time[np.searchsorted(system, system)]) / times.unit_seconds
        table.notes.append("Each unit's age counts from its first reading.")
    columns, levels, _ = read_other_columns(table, list(roles.values()), {}, options)
    return Readings(
        systems=systems,
        system=system,
        time=time,
        value=values[order],
        lines=table.lines[order],
        line_word=table.line_word,
        name=roles["value"],
        unit=options.unit or times.unit,
        columns={name: column[order] for name, column in columns.items()},
        levels=levels,
        dates=dates,
        assumptions=tuple(dict.fromkeys(table.notes)),
    )
