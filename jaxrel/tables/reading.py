"""Reading a log from a file or a frame."""

import dataclasses
import os
import stat
from collections.abc import Callable

from jaxrel.base.errors import Choice, InputError, listing, option
from jaxrel.tables.binary_files import read_parquet
from jaxrel.tables.content import Profile
from jaxrel.tables.examples import example
from jaxrel.tables.layouts.registry import LAYOUTS
from jaxrel.tables.log import Log
from jaxrel.tables.meaning.settling import settle
from jaxrel.tables.meaning.survey import Survey
from jaxrel.tables.options import MOST_BYTES, Options
from jaxrel.tables.reshapes.registry import reshaped
from jaxrel.tables.saved import load_reading
from jaxrel.tables.table import Table, from_frame
from jaxrel.tables.text_files import read_text
from jaxrel.tables.tidying import skip_cancelled
from jaxrel.tables.workbooks import read_workbook

_PARQUET_SIGNATURE = b"PAR1"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and xls


def read_file(path: str | os.PathLike[str], options: Options) -> Log:
    """The log in a file of any supported format."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"`path` must be a file name, not {type(path).__name__}. "
            "For frames see `Events.from_table`."
        )
    return _read(lambda options: table_in(path, options), options)


def read_frame(data: object, options: Options) -> Log:
    """The log in a dict of columns or a frame."""
    return _read(lambda _: from_frame(data), options)


def table_in(path: str | os.PathLike[str], options: Options) -> Table:
    if str(path).startswith("example:"):
        data, credit = example(str(path).removeprefix("example:"))
        table = from_frame(data)
        table.notes.append(credit)
        return table
    content = _content(path)
    if content.startswith(_PARQUET_SIGNATURE):
        return read_parquet(content)
    if content.startswith(_WORKBOOK_SIGNATURES):
        return read_workbook(content, options)
    return read_text(content, options)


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


def _read(load: Callable[[Options], Table], options: Options) -> Log:
    saved = None if options.reading is None else load_reading(options.reading)
    if saved is not None:
        options = saved.under(options)
    if options.layout not in (None, *LAYOUTS):
        raise InputError(
            f"{option('layout')} must be one of {listing(LAYOUTS)}, not {options.layout!r}."
        )
    try:
        table = load(options)
        headers = tuple(table.frame.columns)
        if saved is not None:
            options = saved.suited_to(table, options)
        log = _read_table(table, options)
    except InputError as error:
        whole = [Choice(each.meaning, options.given | each.options) for each in error.choices]
        raise InputError(error.template, whole) from error.__cause__
    log = dataclasses.replace(log, source=dataclasses.replace(log.source, headers=headers))
    return log if saved is None else saved.compared_with(log, options)


def _read_table(table: Table, options: Options) -> Log:
    skip_cancelled(table, options)
    table, settled = reshaped(table, options)
    options = dataclasses.replace(options, layout=options.layout or settled)
    return settle(Survey(table, options, Profile(table.frame)))
