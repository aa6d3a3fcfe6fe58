"""Workbooks: which sheet holds the log, and what its cells really say."""

import datetime
import io
import re
import zipfile
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.binary_files import damaged
from jaxrel.tables.options import MOST_BYTES, Options
from jaxrel.tables.table import (
    ROWS_SEARCHED,
    Table,
    find_header,
    from_cells,
    header_score,
    refuse_too_many,
)
from jaxrel.tables.vocabulary import HEADERS, word

if TYPE_CHECKING:
    from fastexcel import ExcelSheet

_SURVIVORS = re.compile("suspen|censor|surviv|running|unfailed")  # in the name of a sheet
_ZIP = b"PK"
_FORMULA = re.compile(rb'<c r="([A-Z]+)\d+"[^>]*><f[ >/][^<]*(?:</f>)?(?:<v>([^<]*)</v>)?')
_UNCOMPUTED = (
    "Column `{}` holds formulas with no stored value. Open the workbook, save it, and try again."
)


def read_workbook(content: bytes, options: Options) -> Table:
    import fastexcel

    with damaged("workbook"):
        archive = _open_archive(content)
        book = fastexcel.read_excel(content)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(
                f"The workbook has no sheet `{options.sheet}`. It has {listing(book.sheet_names)}."
            )

        def load(name: str, dtype: Literal["string", "float"]) -> "ExcelSheet":
            return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)

        candidates = [options.sheet] if options.sheet else book.sheet_names
        sheets = {name: load(name, "string") for name in candidates}
        name = _likeliest(sheets, options)
        cells = _unrounded(sheets[name].to_polars(), load(name, "float").to_polars())
        index = _member(archive, "xl/workbook.xml")
        uncomputed = _uncomputed_columns(_sheet_xml(archive, index, book.sheet_names.index(name)))

    unread = [other for other in book.sheet_names if other != name]
    notes = [f"Read sheet `{name}`, and not {listing(unread)}."] if unread else []
    position = find_header(cells.head(ROWS_SEARCHED).rows(), options)
    if position:
        notes.append(f"Skipped {counted(position, 'row')} above the header.")
    first = 0 if position is None else position + 1
    refuse_too_many(cells.height - first)
    header = ["time"] if position is None else cells.row(position)
    lines = np.arange(first, cells.height) + 1
    table = from_cells(cells[first:], lines, header, "Row", notes, "workbook")
    from_1904 = re.search(rb'date1904="(1|true)"', index) is not None
    table.frame = table.frame.with_columns(_as_clock(column, from_1904) for column in table.frame)
    for label, column in zip(header, sheets[name].selected_columns, strict=False):
        if label and column.absolute_index in uncomputed:
            table.unreadable[label.strip()] = _UNCOMPUTED.format(label.strip())
    return table


def _open_archive(content: bytes) -> zipfile.ZipFile | None:
    """The workbook as a zip archive; `None` for the old binary format."""
    if not content.startswith(_ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    if size > MOST_BYTES:
        raise InputError(
            f"The workbook unpacks to {size:,} bytes, over the limit of {MOST_BYTES:,}."
        )
    return archive


def _sheet_score(sheet: "ExcelSheet", options: Options) -> int:
    return max(header_score(row, options) for row in sheet.to_polars().head(ROWS_SEARCHED).rows())


def _likeliest(sheets: dict[str, "ExcelSheet"], options: Options) -> str:
    """The name of the sheet that holds the log."""
    filled = {name: sheet for name, sheet in sheets.items() if sheet.height}
    if not filled:
        raise InputError("The workbook is empty.")
    shown = {name: sheet for name, sheet in filled.items() if sheet.visible == "visible"} or filled
    scores = {name: _sheet_score(sheet, options) for name, sheet in shown.items()}
    best = max(scores, key=lambda name: scores[name])
    # A longer sheet with any sign of a log may be the real one, and the best-labelled its summary.
    rivals = [
        name
        for name, score in scores.items()
        if score >= min(scores[best], 2)
        or (score and shown[name].height > shown[best].height)
        or _SURVIVORS.search(word(name))
    ]
    if len(rivals) > 1:
        raise InputError(
            f"Several sheets could hold the log: {listing(rivals)}. "
            f"Pass {option('sheet')} with one of them. If the log is spread over several, "
            "as failures and survivors may be, first copy its rows into one."
        )
    return best


def _unrounded(text: pl.DataFrame, exact: pl.DataFrame) -> pl.DataFrame:
    """The cells as text, with the numbers that were rounded on the way taken from `exact`."""
    for name in text.columns:
        rounded = (text[name].cast(pl.Float64, strict=False) != exact[name]).fill_null(False)
        text = text.with_columns(exact[name].cast(pl.String).zip_with(rounded, text[name]))
    return text


def _as_clock(cells: pl.Series, from_1904: bool) -> pl.Series:
    """Write times of day and durations, which arrive as the earliest dates, as `hh:mm:ss`."""
    moments = cells.str.to_datetime("%F %T%.f", strict=False)
    if not moments.count() or (moments >= datetime.datetime(1930, 1, 1)).any():
        return cells
    about_dates = "date" in word(cells.name) or word(cells.name) in HEADERS["install"][0]
    if about_dates and word(cells.name) != "datetime":
        return cells
    moment = pl.lit(moments)
    if from_1904:
        epoch = pl.when(moment < pl.datetime(1904, 1, 1)).then(pl.datetime(1899, 12, 31))
        start = epoch.otherwise(pl.datetime(1904, 1, 1))
    else:
        # A workbook counts a 29 February 1900 that never was.
        epoch = pl.when(moment < pl.datetime(1900, 3, 1)).then(pl.datetime(1899, 12, 31))
        start = epoch.otherwise(pl.datetime(1899, 12, 30))
    seconds = ((moment - start).dt.total_milliseconds() + 500) // 1000
    fields = (seconds // 3600, seconds // 60 % 60, seconds % 60)
    clock = pl.concat_str([field.cast(pl.String).str.zfill(2) for field in fields], separator=":")
    return pl.select(pl.coalesce(clock, pl.lit(cells)).alias(cells.name)).to_series()


def _member(archive: zipfile.ZipFile | None, name: str) -> bytes:
    return archive.read(name) if archive and name in archive.namelist() else b""


def _sheet_xml(archive: zipfile.ZipFile | None, index: bytes, position: int) -> bytes:
    keys = re.findall(rb'<sheet [^>]*r:id="([^"]+)"', index)[position : position + 1]
    links = _member(archive, "xl/_rels/workbook.xml.rels")
    for link in re.findall(rb"<Relationship [^>]*>", links):
        target = re.search(rb'Target="(?:/xl/)?([^"]+)"', link)
        if keys and target and b'Id="' + keys[0] + b'"' in link:
            return _member(archive, "xl/" + target[1].decode())
    return b""


def _uncomputed_columns(sheet: bytes) -> set[int]:
    """The columns with formulas, if no formula has a value.

    Programs that cannot compute formulas store 0 or nothing.
    """
    columns = set()
    for match in _FORMULA.finditer(sheet):
        if match[2] not in (None, b"", b"0"):
            return set()
        columns.add(match[1])
    return {_column_index(name) for name in columns}


def _column_index(name: bytes) -> int:
    """0 for column A, and 26 for AA."""
    number = 0
    for letter in name:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
