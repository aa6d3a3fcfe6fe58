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
from jaxrel.tables.notes import unused_note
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
_GRIDS = ("nevada", "wide")  # in these a column's place, not its header, gives its meaning
# The roles that only some layouts use, and the option that names each one's column.
_OPTIONAL_ROLES = {"count": "count", "mode": "mode", "start": "entry", "install": "install"}
_PARQUET_SIGNATURE = b"PAR1"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and xls
_OTHER_LAYOUTS = {
    "count": f"For the failures in each period, pass {option('layout', 'counts')} too. "
    f"For numbers of like units, pass {option('layout', 'lifetimes')}."
}


def read_file(path: str | os.PathLike[str], options: Options) -> Log:
    """The log in a file of any supported format."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"`path` must be a file name, not {type(path).__name__}. "
            "For frames see `Events.from_table`."
        )
    if str(path).startswith("example:"):
        data, credit = example(str(path).removeprefix("example:"))
        table = from_frame(data)
        table.notes.append(credit)
        return read_table(table, options)
    content = _content(path)
    if content.startswith(_PARQUET_SIGNATURE):
        return read_table(read_parquet(content), options)
    if content.startswith(_WORKBOOK_SIGNATURES):
        return read_table(read_workbook(content, options), options)
    return read_table(read_text(content, options), options)


def _content(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as stream:
            status = os.fstat(stream.fileno())
            if status.st_size <= MOST_BYTES:
                # A pipe reports no size, so its reading needs a bound.
                regular = stat.S_ISREG(status.st_mode)
                content = stream.read() if regular else stream.read(MOST_BYTES + 1)
                if len(content) <= MOST_BYTES:
                    return content
    except FileNotFoundError:
        raise InputError(f"Cannot read {path}: the file was not found.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    raise InputError(
        f"{path} is over the limit of {MOST_BYTES:,} bytes. Split it, or save it as Parquet."
    )


def read_table(table: Table, options: Options) -> Log:
    """The log in a table, by the layout that is named or else the first that suits it."""
    if options.layout not in (None, *LAYOUTS):
        raise InputError(
            f"{option('layout')} must be one of {listing(LAYOUTS)}, not {options.layout!r}."
        )
    skip_cancelled(table, options)
    table, settled = reshaped(table, options)
    options = dataclasses.replace(options, layout=options.layout or settled)
    headers = table.frame.columns
    reading = find_roles(table, options)
    if options.drop_duplicates and not (first := table.first_copies()).all():
        table.notes.append(f"Dropped {counted(int((~first).sum()), 'exact duplicate row')}.")
        table.keep(first)
    layout = _choose_layout(reading)
    log = LAYOUTS[layout].read(reading)
    if layout not in _GRIDS:
        check_unused(reading, layout)
    _require_named_columns_used(reading, layout)

    notes = [*_guesses(reading, layout), *dict.fromkeys(log.source.assumptions)]
    unused = [name for name in headers if name not in reading.used and name in table.frame.columns]
    notes += unused_note(unused)
    # A column that has left the table is a time of day, which was joined to its date.
    roles = {
        name: reading.used.get(name, "unused" if name in unused else "time of day")
        for name in headers
    }
    source = dataclasses.replace(log.source, assumptions=tuple(notes), layout=layout, roles=roles)
    return dataclasses.replace(log, source=source, resolution=options.resolution)


def _choose_layout(reading: Reading) -> str:
    """The layout's name. Unless it is a grid, the doubtful columns get their roles first."""
    grids = (name for name in _GRIDS if LAYOUTS[name].suits(reading))
    layout = reading.options.layout or next(grids, None)
    if layout not in _GRIDS:
        settle_mode(reading)
        settle_flag(reading)
        settle_system(reading)
    others = (name for name in LAYOUTS if name not in _GRIDS and LAYOUTS[name].suits(reading))
    return layout or next(others)


def _require_named_columns_used(reading: Reading, layout: str) -> None:
    for role, keyword in _OPTIONAL_ROLES.items():
        # In a table of dated lifetimes, the start has become the install date.
        column = reading.roles.get(role, reading.roles.get("install"))
        if reading.named(role) and column not in reading.used:
            message = f"{option(keyword)} has no use in a table of {layout}."
            raise InputError(f"{message} {_OTHER_LAYOUTS.get(role, '')}".strip())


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
