"""Reading a log from a file or a frame."""

import dataclasses
import os
import stat
from collections.abc import Callable
from typing import NamedTuple

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.binary_files import read_parquet
from jaxrel.tables.doubts import check_unused, settle_flag, settle_mode, settle_system
from jaxrel.tables.examples import example
from jaxrel.tables.layouts import counts, events, intervals, lifetimes, nevada, wide
from jaxrel.tables.log import Log
from jaxrel.tables.options import MOST_BYTES, Options
from jaxrel.tables.reshapes.registry import reshaped
from jaxrel.tables.roles import Reading, find_roles
from jaxrel.tables.table import Table, from_frame
from jaxrel.tables.text_files import read_text
from jaxrel.tables.tidying import skip_cancelled
from jaxrel.tables.vocabulary import letters, word
from jaxrel.tables.workbooks import read_workbook


class Layout(NamedTuple):
    suits: Callable[[Reading], bool]
    read: Callable[[Reading], Log]


# Without `layout=`, the first that suits a table reads it.
LAYOUTS = {
    "nevada": Layout(nevada.suits, nevada.read),
    "wide": Layout(wide.suits, wide.read),
    "lifetimes": Layout(lifetimes.suits, lifetimes.read),
    "counts": Layout(counts.suits, counts.read),
    "intervals": Layout(intervals.suits, intervals.read),
    "events": Layout(lambda _: True, events.read),
}
_GRIDS = ("nevada", "wide")  # the layouts in which a column's place, not its header, gives its meaning
_OTHER_LAYOUTS = {
    "count": f"For the failures in each period, pass {option('layout', 'counts')} too. "
    f"For numbers of like units, pass {option('layout', 'lifetimes')}."
}


def read_file(path: str | os.PathLike[str], options: Options) -> Log:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be a file name, not {type(path).__name__}. For frames see `Events.from_table`.")
    if str(path).startswith("example:"):
        data, credit = example(str(path).removeprefix("example:"))
        table = from_frame(data)
        table.notes.append(credit)
        return read_table(table, options)
    content = _content(path)
    if content.startswith(b"PAR1"):
        return read_table(read_parquet(content), options)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_table(read_workbook(content, options), options)
    return read_table(read_text(content, options), options)


def _content(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as stream:
            status = os.fstat(stream.fileno())
            if status.st_size <= MOST_BYTES:
                content = stream.read() if stat.S_ISREG(status.st_mode) else stream.read(MOST_BYTES + 1)
                if len(content) <= MOST_BYTES:
                    return content
    except (OSError, ValueError) as error:
        reason = "the file was not found" if isinstance(error, FileNotFoundError) else None
        raise InputError(f"Cannot read {path}: {reason or getattr(error, 'strerror', error)}.") from None
    raise InputError(f"{path} is over the limit of {MOST_BYTES:,} bytes. Split it, or save it as Parquet.")


def read_table(table: Table, options: Options) -> Log:
    if options.layout not in (None, *LAYOUTS):
        raise InputError(f"{option('layout')} must be one of {listing(LAYOUTS)}, not {options.layout!r}.")
    skip_cancelled(table, options)
    table, settled = reshaped(table, options)
    options = dataclasses.replace(options, layout=options.layout or settled)
    headers = table.frame.columns
    reading = find_roles(table, options)
    if options.drop_duplicates and not (first := table.first_copies()).all():
        table.notes.append(f"Dropped {counted(int((~first).sum()), 'exact duplicate row')}.")
        table.keep(first)
    name = options.layout or next((name for name in _GRIDS if LAYOUTS[name].suits(reading)), None)
    if name not in _GRIDS:
        settle_mode(reading)
        settle_flag(reading)
        settle_system(reading)
    name = name or next(name for name, layout in LAYOUTS.items() if name not in _GRIDS and layout.suits(reading))
    log = LAYOUTS[name].read(reading)
    if name not in _GRIDS:
        check_unused(reading, name)
    for role, given in (("count", "count"), ("mode", "mode"), ("start", "entry"), ("install", "install")):
        if reading.named(role) and reading.roles.get(role, reading.roles.get("install")) not in reading.used:
            raise InputError(f"{option(given)} has no use in a table of {name}. {_OTHER_LAYOUTS.get(role, '')}".strip())

    notes = [*_guesses(reading, name), *dict.fromkeys(log.source.assumptions)]
    if unused := [column for column in headers if column not in reading.used and column in table.frame.columns]:
        notes.append(f"Not used, unless named as a covariate: {listing(unused)}.")
    roles = {column: reading.used.get(column, "unused" if column in unused else "time of day") for column in headers}
    source = dataclasses.replace(log.source, assumptions=tuple(notes), layout=name, roles=roles)
    return dataclasses.replace(log, source=source, resolution=options.resolution)


def _guesses(reading: Reading, layout: str) -> list[str]:
    """A note of the columns whose use neither their header nor the user gave."""
    if layout in _GRIDS:
        return [f"Read the table in the `{layout}` layout."]
    named = {name for role, name in reading.roles.items() if reading.named(role)}
    guessed = [
        f"`{name}` as the {meaning}"
        for name, meaning in reading.used.items()
        if word(name) != letters(meaning) and name not in named
    ]
    return [f"Read column {', '.join(guessed)}."] if guessed else []
