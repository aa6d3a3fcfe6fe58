"""How to read a log."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

from jaxrel.base.arrays import require
from jaxrel.base.errors import InputError, listing, option

MOST_ROWS = 20_000_000
MOST_BYTES = 2**31
Values: TypeAlias = str | float | Sequence[str | float] | None


@dataclasses.dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_events`, which documents them."""

    system: str | None = None
    time: str | None = None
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

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(
                f"{option('separator')} must be one character, not {self.separator!r}."
            )
        for name in ("day_first", "gaps", "drop_duplicates"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"`{name}` must be True or False, not {getattr(self, name)!r}.")
        if self.merge_within is not None:
            require("merge_within", self.merge_within)
        if self.resolution is not None:
            require("resolution", self.resolution, strict=True)

    def named(self, kind: str) -> list[str]:
        """The values that the caller gave for one kind of event, or the columns to ignore."""
        values = getattr(self, kind)
        if values is None:
            return []
        if isinstance(values, Sequence | set) and not isinstance(values, str):
            return [str(value) for value in values]
        return [str(values)]

    @property
    def named_columns(self) -> list[str]:
        return [name for name in (self.system, self.time, self.event) if name is not None]


def make_options(given: dict[str, Any]) -> Options:
    known = [field.name for field in dataclasses.fields(Options)]
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"Unknown option {listing(unknown)}. The options are {listing(known, 30)}."
        )
    return Options(**given)
