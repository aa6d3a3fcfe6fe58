"""Writing frames for a spreadsheet, in which a user's text must stay text."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from jaxrel.base.errors import InputError, listing
from jaxrel.base.files import write_atomically

if TYPE_CHECKING:
    import polars as pl

SUFFIXES = (".xlsx", ".csv")
_MOST_SHEET_ROWS = 1_048_575
# A spreadsheet that opens a CSV file runs a cell that begins with one of these.
_FORMULA = r"^([=+\-@\t\r])"


def companions(path: str | os.PathLike[str], names: Sequence[str]) -> list[Path]:
    """The files that tables of these names are written to.

    A CSV file holds one table, so the others stand beside it.
    """
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} must end in one of {listing(SUFFIXES)}.")
    return [path, *(path.with_stem(f"{path.stem}-{name}") for name in names[1:] if path.suffix.lower() == ".csv")]


def write_tables(path: str | os.PathLike[str], tables: Mapping[str, "pl.DataFrame"]) -> None:
    import polars as pl

    paths = companions(path, list(tables))
    finite = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))
    frames = {name: frame.with_columns(finite) for name, frame in tables.items()}
    if paths[0].suffix.lower() == ".xlsx":
        write_atomically(path, _workbook(frames))
        return
    for target, frame in zip(paths, frames.values(), strict=True):
        quoted = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'$1"))
        write_atomically(target, quoted.write_csv().encode())


def _workbook(frames: Mapping[str, "pl.DataFrame"]) -> bytes:
    import polars as pl
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        heading, date = book.add_format({"bold": True, "bottom": 1}), book.add_format({"num_format": "yyyy-mm-dd"})
        for name, frame in frames.items():
            if frame.height > _MOST_SHEET_ROWS:
                raise InputError(f"A sheet cannot hold {frame.height:,} rows. Write a CSV file.")
            sheet = book.add_worksheet(name.capitalize())
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, frame.height, frame.width - 1)
            for place, column in enumerate(frame):
                sheet.set_column(place, place, max(len(column.name) + 4, 12))
                sheet.write_string(0, place, column.name, heading)
                write = {pl.String: sheet.write_string, pl.Date: sheet.write_datetime}.get(
                    column.dtype.base_type(), sheet.write_number
                )
                style = date if column.dtype == pl.Date else book.add_format({"num_format": _number_format(column)})
                for row, cell in enumerate(column, 1):
                    if cell is not None:
                        write(row, place, cell, style)
    return buffer.getvalue()


def _number_format(column: "pl.Series") -> str:
    if not column.dtype.is_numeric():
        return "@"
    largest = cast(float, column.abs().max() or 0)
    whole = (column.drop_nulls() % 1 == 0).all()
    return "#,##0" if largest >= 1000 or whole else "0.0" if largest >= 100 else "0.00" if largest >= 1 else "0.0000"
