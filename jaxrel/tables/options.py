"""How to read a log."""

import dataclasses
import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from jaxrel.base.arrays import require
from jaxrel.base.errors import InputError, listing, option

MOST_ROWS = 20_000_000
MOST_BYTES = 2**31
Values: TypeAlias = str | float | Sequence[str | float] | None
Moment: TypeAlias = str | float | datetime.date | None  # a date, or an age
# The options that name a column, and the role that each gives it.
COLUMN_ROLES = {
    **{name: name for name in ("system", "time", "event", "count", "mode", "install")},
    "entry": "start",
    **{name: name for name in ("start", "stop", "lower", "upper", "exit", "retire", "total")},
    **{name: name for name in ("order", "repair", "pm_type", "cost", "component")},
}
# The options that name values of the event column.
EVENT_OPTIONS = ("failure", "pm", "replace", "end", "installation")


@dataclasses.dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_events`, which documents them."""

    system: str | Sequence[str] | None = None
    time: str | Sequence[str] | None = None
    event: str | None = None
    failure: Values = ()
    pm: Values = ()
    replace: Values = ()
    unit: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    gaps: bool | None = None
    merge_within: float | None = None
    drop_duplicates: bool = False
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    layout: str | None = None
    count: str | None = None
    entry: str | None = None
    mode: str | None = None
    install: str | None = None
    end: Values = ()
    ignore: Values = ()
    resolution: float | None = None
    start: str | None = None
    stop: str | None = None
    lower: str | None = None
    upper: str | None = None
    exit: str | None = None
    retire: str | None = None
    total: str | None = None
    order: str | None = None
    repair: str | None = None
    pm_type: str | None = None
    installation: Values = ()
    skip: Mapping[str, Values] | None = None
    planned: Mapping[str, Values] | None = None
    restart: bool | None = None
    dates: bool | None = None
    since: Moment = None
    until: Moment = None
    register: object = None  # a file, a sheet or a frame
    cost: str | None = None
    component: str | None = None
    keywords: object = None  # a dict, or a table as `register` is
    strict: bool = False
    reading: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            is_text = field.type == str | None and field.name not in COLUMN_ROLES
            if is_text and not isinstance(value, str | None):
                raise InputError(f"{option(field.name)} must be text, not {value!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(
                f"{option('separator')} must be one character, not {self.separator!r}."
            )
        for name in ("day_first", "gaps", "drop_duplicates", "restart", "dates", "strict"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"`{name}` must be True or False, not {getattr(self, name)!r}.")
        for name in ("skip", "planned"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise InputError(f"{option(name)} must be a dict from a column to its values.")
        if self.merge_within is not None:
            require("merge_within", self.merge_within)
        if self.resolution is not None:
            require("resolution", self.resolution, strict=True)

    def named(self, name: str) -> list[str]:
        """The columns, or the event values, that the caller gave for an option."""
        return as_list(getattr(self, name))

    @property
    def named_columns(self) -> list[str]:
        return [column for name in COLUMN_ROLES for column in self.named(name)]

    @property
    def names_events(self) -> bool:
        return any(map(self.named, EVENT_OPTIONS))

    @property
    def given(self) -> dict[str, Any]:
        """The options that say how the table is read, where they are not the defaults."""
        given = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, list | tuple | set):
                value = one_or_list(self.named(field.name))
            if isinstance(value, datetime.date):
                value = value.isoformat()
            if isinstance(value, os.PathLike):
                value = os.fspath(value)
            is_empty = isinstance(value, list) and not value
            if value is not None and not is_empty and value is not field.default:
                given[field.name] = value
        return {name: value for name, value in given.items() if name not in ("strict", "reading")}

    def with_answer(self, answer: Mapping[str, Any]) -> "Options":
        """These options, and an answer's. Its columns to ignore are added to ours."""
        ignored = dict.fromkeys([*self.named("ignore"), *as_list(answer.get("ignore"))])
        return dataclasses.replace(self, **{**answer, "ignore": list(ignored)})


def as_list(values: Values) -> list[str]:
    if values is None:
        return []
    if isinstance(values, Sequence | set) and not isinstance(values, str):
        return [str(value) for value in values]
    return [str(values)]


def one_or_list(values: Sequence[str]) -> str | list[str]:
    return values[0] if len(values) == 1 else list(values)


def make_options(given: dict[str, Any]) -> Options:
    known = [field.name for field in dataclasses.fields(Options)]
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"Unknown option {listing(unknown)}. The options are {listing(known, len(known))}."
        )
    return Options(**given)
