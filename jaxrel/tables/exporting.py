"""Writing frames for a spreadsheet, in which a user's text must stay text."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from jaxrel.base.errors import InputError, counted, listing, warn
from jaxrel.base.files import write_atomically

if TYPE_CHECKING:
    import polars as pl
    from xlsxwriter import Workbook
    from xlsxwriter.worksheet import Worksheet

SUFFIXES = (".xlsx", ".csv")
_MOST_SHEET_ROWS = 1_048_575
_LONGEST_CELL = 32_767  # characters
# The width of a column, in characters.
_NARROWEST = 12
_WIDEST_NUMBERS = 24
_WIDEST_TEXT = 100
_HEADER_HEIGHT = 32  # points: two lines
# A spreadsheet that opens a CSV file runs a cell that begins with one of these.
_FORMULA = r"^([=+\-@\t\r])"


def companions(path: str | os.PathLike[str], names: Sequence[str]) -> list[Path]:
    """The files that tables of these names are written to.

    A CSV file holds one table, so the others stand beside it.
    """
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} must end in one of {listing(SUFFIXES)}.")
    if path.suffix.lower() == ".xlsx":
        return [path]
    return [path, *(path.with_stem(f"{path.stem}-{name}") for name in names[1:])]


def write_tables(
    path: str | os.PathLike[str],
    tables: Mapping[str, "pl.DataFrame"],
    sheets: Mapping[str, "pl.DataFrame"],
) -> None:
    """Write CSV files or a workbook. A workbook also gets the `sheets`, and opens at the first."""
    paths = companions(path, list(tables) or list(sheets))
    if paths[0].suffix.lower() == ".xlsx":
        write_atomically(path, _workbook({**tables, **sheets}, first_shown=next(iter(sheets))))
        return
    for target, frame in zip(paths, tables.values(), strict=True):
        write_csv(target, _with_blanks(frame))


def write_csv(path: str | os.PathLike[str], frame: "pl.DataFrame") -> None:
    """Write a CSV file, with the byte-order mark that Excel needs for anything but ASCII."""
    import polars as pl

    text = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'$1")).write_csv()
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _with_blanks(frame: "pl.DataFrame") -> "pl.DataFrame":
    """A blank for each number that is not finite."""
    import polars.selectors

    floats = polars.selectors.float()
    return frame.with_columns(polars.when(floats.is_finite()).then(floats))


def _workbook(frames: Mapping[str, "pl.DataFrame"], first_shown: str) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True})
        for name, frame in frames.items():
            if frame.height > _MOST_SHEET_ROWS:
                raise InputError(f"A sheet cannot hold {frame.height:,} rows. Write a CSV file.")
            sheet = book.add_worksheet(name.capitalize())
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, frame.height, frame.width - 1)
            sheet.set_row(0, _HEADER_HEIGHT)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.repeat_rows(0)
            for place, column in enumerate(_with_blanks(frame)):
                sheet.write_string(0, place, column.name, heading)
                _write_column(book, sheet, place, column)
            if name == first_shown:
                sheet.activate()
    return buffer.getvalue()


def _write_column(book: "Workbook", sheet: "Worksheet", place: int, column: "pl.Series") -> None:
    import polars as pl

    width = min(max(len(column.name) + 4, _NARROWEST), _WIDEST_NUMBERS)
    if column.dtype == pl.String:
        lengths = column.str.len_chars()
        if too_long := int((lengths > _LONGEST_CELL).sum()):
            warn(
                f"A workbook's cell holds at most {_LONGEST_CELL:,} characters, so "
                f"{counted(too_long, 'cell')} of `{column.name}` lost the rest. Write a CSV file."
            )
        width = min(max(width, cast(int, lengths.max() or 0) + 2), _WIDEST_TEXT)
        write = sheet.write_string
        style = {"num_format": "@", "text_wrap": width == _WIDEST_TEXT}
    elif column.dtype == pl.Date:
        write = sheet.write_datetime
        style = {"num_format": "yyyy-mm-dd"}
    else:
        write = sheet.write_number
        style = {"num_format": _number_format(column)}
    is_empty = 0 < len(column) == column.null_count()
    sheet.set_column(place, place, width, options={"hidden": is_empty})
    cell_format = book.add_format(style)
    for row, cell in enumerate(column, 1):
        if cell is not None:
            write(row, place, cell, cell_format)


def _number_format(column: "pl.Series") -> str:
    largest = cast(float, column.abs().max() or 0)
    if largest >= 1000 or (column.drop_nulls() % 1 == 0).all():
        return "#,##0"
    if largest >= 100:
        return "0.0"
    return "0.00" if largest >= 1 else "0.0000"
