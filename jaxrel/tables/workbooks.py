"""Workbooks: which sheet holds the log, and what its cells really say."""

import datetime
import io
import re
import zipfile
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

from jaxrel.base.errors import Choice, InputError, counted, listing, option
from jaxrel.tables.binary_files import damaged
from jaxrel.tables.options import MOST_BYTES, Options
from jaxrel.tables.sheet_markup import Markup, read_markup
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
_BESIDE_A_LOG = re.compile("^(costs?|prices?|keywords?)$")
_ZIP = b"PK"
_UNCOMPUTED = (
    "Column `{}` holds formulas with no stored value. Open the workbook, save it, and try again."
)
_ZEROED = (
    "Every formula in column `{}` has the stored value 0. "
    "If that is not what the workbook shows, open it, save it, and try again."
)
_EPOCH_1904 = 24107  # 1970-01-01, as a workbook of the 1904 system counts days
_MILLISECONDS_A_DAY = 86_400_000


def sheet_names(content: bytes) -> list[str]:
    import fastexcel

    with damaged("workbook"):
        _open_archive(content)
        return fastexcel.read_excel(content).sheet_names


def read_workbook(content: bytes, options: Options, besides: str | None = None) -> Table:
    """The table on the sheet that is named; or on the likeliest, `besides` that of the register."""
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

        others = [name for name in book.sheet_names if name != besides]
        candidates = [options.sheet] if options.sheet else others
        sheets = {name: load(name, "string") for name in candidates}
        name = _likeliest(sheets, options)
        cells = _unrounded(sheets[name].to_polars(), load(name, "float").to_polars())
        places = [column.absolute_index for column in sheets[name].selected_columns]
        has_markup = archive is not None and "xl/workbook.xml" in archive.namelist()
        markup = read_markup(archive, name) if archive and has_markup else Markup()

    unread = [other for other in others if other != name]
    notes = [f"Read sheet `{name}`, and not {listing(unread)}."] if unread else []
    table = _as_table(cells, places, markup, options, notes)
    if not has_markup:
        table.frame = table.frame.with_columns(map(_early_dates_as_clocks, table.frame))
    return table


def _as_table(
    cells: pl.DataFrame, places: list[int], markup: Markup, options: Options, notes: list[str]
) -> Table:
    """A sheet's cells under their header. `places` gives each column's own place in the sheet."""
    position = find_header(cells.head(ROWS_SEARCHED).rows(), options)
    if position:
        notes.append(f"Skipped {counted(position, 'row')} above the header.")
    first = 0 if position is None else position + 1
    refuse_too_many(cells.height - first)
    header = ["time"] if position is None else cells.row(position)
    columns = zip(cells, places, strict=True)
    cells = pl.DataFrame(_as_shown(column, place, markup) for column, place in columns)
    # A row with nothing of its own only makes the record above it taller.
    has_content = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    columns = zip(cells, places, strict=True)
    cells = pl.DataFrame(_unmerged(c, place, markup, first, has_content) for c, place in columns)
    lines = np.arange(first, cells.height) + 1
    table = from_cells(cells[first:], lines, header, "Row", notes, "workbook")
    if markup.from_1904:
        table.epoch = _EPOCH_1904
    if hidden := int(np.isin(table.lines - 1, markup.hidden_rows).sum()):
        notes.append(f"Read {counted(hidden, 'row')} that the sheet hides or filters out.")
    for label, place in zip(header, places, strict=False):
        if label and place in markup.uncomputed:
            table.unreadable[label.strip()] = _UNCOMPUTED.format(label.strip())
        errors = sorted((c.row + 1, text) for c, text in markup.errors.items() if c.column == place)
        if label and errors:
            table.errors[label.strip()] = dict(errors)
        if label and place in markup.zeroed:
            table.zeroed[label.strip()] = _ZEROED.format(label.strip())
    return table


def _as_shown(cells: pl.Series, place: int, markup: Markup) -> pl.Series:
    """A column with its errors and its durations."""
    shown = {c.row: _clock(days) for c, days in markup.clocks.items() if c.column == place}
    shown |= {c.row: error for c, error in markup.errors.items() if c.column == place}
    shown = {row: text for row, text in shown.items() if row < len(cells)}
    return cells.clone().scatter(list(shown), list(shown.values())) if shown else cells


def _unmerged(
    cells: pl.Series, place: int, markup: Markup, first: int, has_content: np.ndarray
) -> pl.Series:
    """A column with a merged cell's value on each of its rows that has any content."""
    source = np.arange(len(cells))
    for top, bottom in markup.merged:
        if top.column == place and top.row >= first:
            source[top.row : bottom.row + 1] = top.row
    return cells.gather(np.where(has_content, source, np.arange(len(cells))))


def _clock(days: float) -> str:
    """A duration as `hh:mm:ss`, with any fraction of a second."""
    minutes, milliseconds = divmod(round(abs(days) * _MILLISECONDS_A_DAY), 60_000)
    seconds = f"{milliseconds / 1000:06.3f}".removesuffix(".000")
    return f"{'-' * (days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds}"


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
    if options.register is not None:
        rivals = [name for name in rivals if not _BESIDE_A_LOG.search(word(name))] or rivals
        best = rivals[0]
    if len(rivals) > 1:
        raise InputError(
            f"Several sheets could hold the log: {listing(rivals)}. "
            f"Pass {option('sheet')} with one of them. If the log is spread over several, "
            "as failures and survivors may be, first copy its rows into one.",
            [Choice(f"Sheet {listing([name])} holds it.", {"sheet": name}) for name in rivals],
        )
    return best


def _unrounded(text: pl.DataFrame, exact: pl.DataFrame) -> pl.DataFrame:
    """The cells as text, with the numbers that were rounded on the way taken from `exact`."""
    for name in text.columns:
        rounded = (text[name].cast(pl.Float64, strict=False) != exact[name]).fill_null(False)
        text = text.with_columns(exact[name].cast(pl.String).zip_with(rounded, text[name]))
    return text


def _early_dates_as_clocks(cells: pl.Series) -> pl.Series:
    """The old binary format shows no styles, and its durations arrive as the earliest dates."""
    moments = cells.str.to_datetime("%F %T%.f", strict=False)
    if not moments.count() or (moments >= datetime.datetime(1930, 1, 1)).any():
        return cells
    about_dates = "date" in word(cells.name) or word(cells.name) in HEADERS["install"][0]
    if about_dates and word(cells.name) != "datetime":
        return cells
    days = (moments - datetime.datetime(1899, 12, 30)).dt.total_milliseconds() / _MILLISECONDS_A_DAY
    # A workbook counts a 29 February 1900 that never was.
    days -= (moments < datetime.datetime(1900, 3, 1)).cast(pl.Float64)
    clocks = days.map_elements(_clock, pl.String)
    return clocks.zip_with(clocks.is_not_null(), cells)
