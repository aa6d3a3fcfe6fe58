"""A table from a file of any supported format, and the tables that go beside a log."""

import dataclasses
import os
import re
import stat
from typing import TypeAlias

from jaxrel.base.errors import InputError, listing, option
from jaxrel.tables.binary_files import read_parquet
from jaxrel.tables.examples import example
from jaxrel.tables.options import MOST_BYTES, Options
from jaxrel.tables.table import Table, from_frame
from jaxrel.tables.text_files import read_text
from jaxrel.tables.vocabulary import word
from jaxrel.tables.workbooks import read_workbook, sheet_names

PathLike: TypeAlias = str | os.PathLike[str]
_PARQUET_SIGNATURE = b"PAR1"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and xls
# The names that a workbook gives to the sheet of each option.
_USUAL_SHEETS = {
    "register": re.compile("regist|asset|equip|anlage"),
    "costs": re.compile("cost|price|kosten"),
    "keywords": re.compile("keyword|component|part"),
}


def table_in(path: PathLike, options: Options) -> Table:
    if str(path).startswith("example:"):
        data, credit = example(str(path).removeprefix("example:"))
        table = from_frame(data)
        table.notes.append(credit)
        return table
    content = _content(path)
    if content.startswith(_PARQUET_SIGNATURE):
        return read_parquet(content)
    if content.startswith(_WORKBOOK_SIGNATURES):
        sheets = sheet_names(content) if options.register is not None else []
        beside = _sheet_for("register", options.register, path, sheets)
        return read_workbook(content, options, besides=beside)
    return read_text(content, options)


def side_table(name: str, given: object, log_path: PathLike | None, options: Options) -> Table:
    """The table that an option gives: a frame, a file, or a sheet of the log's own workbook."""
    if not isinstance(given, str | os.PathLike):
        return from_frame(given)
    plain = Options(day_first=options.day_first, decimal=options.decimal)
    sheet = _sheet_for(name, given, log_path, _sheets_of(log_path))
    try:
        if sheet is not None and log_path is not None:
            return table_in(log_path, dataclasses.replace(plain, sheet=sheet))
        return table_in(given, plain)
    except InputError as error:
        raise InputError(f"{option(name)}: {error.template}") from None


def _sheets_of(path: PathLike | None) -> list[str]:
    if path is None or not os.path.isfile(path):
        return []
    with open(path, "rb") as stream:
        is_workbook = stream.read(len(_PARQUET_SIGNATURE)).startswith(_WORKBOOK_SIGNATURES)
    return sheet_names(_content(path)) if is_workbook else []


def _sheet_for(name: str, given: object, path: PathLike | None, sheets: list[str]) -> str | None:
    """The sheet of the log's workbook that an option means, by its name or by the workbook's."""
    if not sheets or path is None or not isinstance(given, str | os.PathLike):
        return None
    if not os.path.exists(given):
        return str(given) if str(given) in sheets else None
    if not os.path.samefile(given, path):
        return None
    usual = [sheet for sheet in sheets if _USUAL_SHEETS[name].search(word(sheet))]
    if len(usual) != 1:
        raise InputError(f"Pass {option(name)} with the name of its sheet: {listing(sheets)}.")
    return usual[0]


def _content(path: PathLike) -> bytes:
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
