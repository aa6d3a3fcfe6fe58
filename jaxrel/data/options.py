"""How to read a log, and the words that logs use."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from jaxrel.base.arrays import require
from jaxrel.base.errors import InputError, listing

MOST_ROWS = 20_000_000
MOST_BYTES = 2**31


@dataclasses.dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_events`, which documents them."""

    system: str | None = None
    time: str | None = None
    event: str | None = None
    failure: Any = ()
    pm: Any = ()
    replace: Any = ()
    unit: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    gaps: bool | None = None
    merge_within: float | None = None
    drop_duplicates: bool = False
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"`decimal` must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"`separator` must be one character, not {self.separator!r}.")
        for name in ("day_first", "gaps", "drop_duplicates"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"`{name}` must be True or False, not {getattr(self, name)!r}.")
        if self.merge_within is not None:
            require("merge_within", self.merge_within)

    def named(self, kind: str) -> list[str]:
        """The event values that the caller gave for failures, PMs or replacements."""
        values = getattr(self, kind)
        several = isinstance(values, Sequence | set) and not isinstance(values, str)
        return [] if values is None else [str(value) for value in (values if several else [values])]

    @property
    def named_columns(self) -> list[str]:
        return [name for name in (self.system, self.time, self.event) if name is not None]


def make_options(given: dict[str, Any]) -> Options:
    known = [field.name for field in dataclasses.fields(Options)]
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"Unknown option {listing(unknown)}. The options are {listing(known, 20)}.")
    return Options(**given)


def folded(text: str) -> str:
    """Text without its case or stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def letters(text: str) -> str:
    """An event value without its case or punctuation."""
    return re.sub(r"[\W_]+", "", folded(text[:200]))


def word(text: str) -> str:
    """A header without its case, its punctuation, or a unit in brackets."""
    return letters(re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", folded(text[:200])))


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_THINGS = _words("system asset equipment machine unit vehicle engine device item serial tag")
GAP_HEADERS = _words("tbf timebetweenfailures timesbetweenfailures hoursbetweenfailures daysbetweenfailures") + _words(
    "interarrival interarrivaltime interarrivaltimes interfailuretime timesincelastfailure gap gaps"
)
DATE_HEADERS = _words("date datetime timestamp eventdate failuredate datum fecha")
# Each role has its usual headers, in tiers. Two columns in the best tier found are ambiguous.
HEADERS = {
    "system": (
        ("system",),
        tuple(thing + end for thing in _THINGS for end in ("", "id", "no", "number", "name") if thing + end != "unit"),
        _words("unit id anlage maschine equipo"),
    ),
    "time": (
        ("time",),
        _words("operatinghours operatingtime runninghours runhours runtime hours cumulativetime cumulativehours")
        + _words("failuretime failuretimes eventtime timetoevent times days cycles mileage miles km odometer")
        + _words("zeit betriebsstunden temps tiempo")
        + DATE_HEADERS,
        ("age", "t", *GAP_HEADERS),
    ),
    "event": (("event",), _words("eventtype eventkind events ereignis evento"), _words("type status state kind")),
    "start": (_words("start from begin"),),
    "stop": (_words("stop to end"),),
    "count": (_words("count counts failures"),),
    "repair": (_words("repair repairtype"),),
    "pm_type": (("pmtype",),),
}
EVENT_WORDS = {
    "failure": _words("failure failures fail failed f breakdown fault repair cm corrective correctivemaintenance")
    + _words("ausfall panne fallo"),
    "pm": _words("pm preventive preventative preventivemaintenance preventativemaintenance service wartung"),
    "replace": _words("replace replaced replacement plannedreplacement renewal"),
    "install": _words("install installed installation commissioned commissioning inservice"),
    "start": _words("start begin entry startofobservation observationstart"),
    "end": _words("end e stop suspension suspended censored censor censoring retired retirement ende fin")
    + _words("endofobservation observationend"),
}
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800, "month": 2629800, "year": 31557600}
KNOWN_HEADERS = frozenset(name for tiers in HEADERS.values() for tier in tiers for name in tier)
