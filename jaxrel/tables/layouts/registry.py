"""The layouts, and reading a table by one of them. A new one is a line in `LAYOUTS`."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.base.errors import InputError, option, quoted
from jaxrel.tables.kinds import kinds_of_values
from jaxrel.tables.layouts import counts, events, intervals, lifetimes, nevada, wide
from jaxrel.tables.log import Log
from jaxrel.tables.notes import unused_note
from jaxrel.tables.options import COLUMN_ROLES
from jaxrel.tables.roles import Reading
from jaxrel.tables.rows import SEEN
from jaxrel.tables.table import BadCell
from jaxrel.tables.vocabulary import letters, word


class Layout(NamedTuple):
    row: str  # what a row is
    read: Callable[[Reading], Log]
    suits: Callable[[Reading], bool] = lambda _: False


# Without `layout=`, the first that suits a table reads it.
LAYOUTS = {
    "nevada": Layout("a period's shipments and their returns", nevada.read, nevada.suits),
    "wide": Layout("a system and its failure times, or a column is", wide.read, wide.suits),
    "lifetimes": Layout("the life of a unit", lifetimes.read, lifetimes.suits),
    "counts": Layout("a period and its failures", counts.read, counts.suits),
    "intervals": Layout("a stretch from start to stop", intervals.read, intervals.suits),
    "events": Layout("an event", events.read, lambda _: True),
    "snapshots": Layout("a unit at one stock-take", lifetimes.read_snapshots),
    "totals": Layout("a unit, its age and its number of failures", counts.read_totals),
}
GRIDS = ("nevada", "wide")  # in these a column's place, not its header, gives its meaning
_WITHOUT_WINDOW = ("nevada", "counts", "intervals", "totals")


def grid_of(reading: Reading) -> str | None:
    """The layout, if it is a grid."""
    named = reading.options.layout
    if named is not None:
        return named if named in GRIDS else None
    return next((name for name in GRIDS if LAYOUTS[name].suits(reading)), None)


def layout_of(reading: Reading) -> str:
    suitable = (name for name, layout in LAYOUTS.items() if layout.suits(reading))
    return reading.options.layout or next(suitable)


def read_as(reading: Reading) -> Log:
    """The log, by the roles that the columns have been given."""
    reading = reading.copy()
    headers = reading.frame.columns
    layout = layout_of(reading)
    values, skipped = _event_values(reading)
    log = LAYOUTS[layout].read(reading)
    _require_options_used(reading, layout)
    _refuse_errors(reading)

    notes = [*_guesses(reading, layout), *dict.fromkeys(log.source.assumptions)]
    used = reading.parts | reading.used
    if "system" in reading.parts.values():
        headers.remove(reading.roles["system"])  # which joins the others
    unused = [name for name in headers if name not in used and name in reading.frame.columns]
    # A column that has left the table is a time of day, which was joined to its date.
    roles = {
        name: used.get(name, "unused" if name in unused else "time of day") for name in headers
    }
    source = dataclasses.replace(
        log.source,
        assumptions=(*notes, *unused_note(unused)),
        layout=layout,
        roles=roles,
        options=reading.table.inferred,
        event_values=values,
        skipped_values=skipped,
    )
    return dataclasses.replace(log, source=source, resolution=reading.options.resolution)


def _event_values(reading: Reading) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The values of the event column, and those of them that have no meaning."""
    if "event" not in reading.roles:
        return (), ()
    column = reading.column(reading.roles["event"])
    kinds = kinds_of_values(column.name, column.values, reading.options, [])
    return column.values, tuple(itertools.compress(column.values, kinds == SEEN))


def _refuse_errors(reading: Reading) -> None:
    """Refuse a sheet's error in a column that was used, even one that could pass for a blank."""
    table = reading.table
    for name, errors in table.errors.items():
        role = (reading.parts | reading.used).get(name, "cost")  # a cost may be missing
        lines = np.intersect1d(list(errors), table.lines)
        if role != "cost" and len(lines):
            place = f"{table.line_word} {lines[0]}, column `{name}`"
            raise BadCell(f"{place}: the cell holds the error {quoted(errors[lines[0]])}.")


def _require_options_used(reading: Reading, layout: str) -> None:
    options = reading.options
    # In a table of dated lifetimes, the start has become the install date.
    columns = {"start": reading.roles.get("install"), "stop": reading.roles.get("time")}
    columns |= reading.roles
    idle = [
        name
        for name, role in COLUMN_ROLES.items()
        if options.named(name) and columns.get(role) not in reading.used
    ]
    idle = [name for name in idle if name not in ("system", "time", "event")]
    if layout in _WITHOUT_WINDOW:
        idle += [name for name in ("since", "until", "restart") if getattr(options, name)]
    if layout != "events" and options.register is not None:
        idle.append("register")
    if idle:
        raise InputError(f"{option(idle[0])} has no use in a table of {layout}.")


def _guesses(reading: Reading, layout: str) -> list[str]:
    """A note of the columns whose use neither their header nor the user gave."""
    if layout in GRIDS:
        return [f"Read the table in the `{layout}` layout."]
    named = {name for role, name in reading.roles.items() if reading.named(role)}
    guessed = [
        f"`{name}` as the {meaning}"
        for name, meaning in reading.used.items()
        if word(name) != letters(meaning) and name not in named
    ]
    return [f"Read column {', '.join(guessed)}."] if guessed else []
