"""Workbooks and Parquet files."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, listing
from jaxrel.data.options import MOST_BYTES, Options
from jaxrel.data.table import Table, find_header, from_cells, from_frame, header_score, refuse_too_many


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """The readers fail in many ways on a damaged file, and a panic in their Rust code is not an `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"The file is not a readable {kind}: {reason}") from error


def read_parquet(content: bytes) -> Table:
    with _damaged("Parquet file"):
        refuse_too_many(pl.scan_parquet(io.BytesIO(content)).select(pl.len()).collect().item())
        frame = pl.read_parquet(io.BytesIO(content))
    return from_frame(frame)


def _clock(cells: pl.Series) -> pl.Series:
    """Times of day and durations arrive as dates soon after 1899. Write them as hours, minutes and seconds."""
    moment = pl.col(cells.name).str.extract(r"^((?:1899|19[0-2][0-9])-.*)").str.to_datetime("%F %T%.f", strict=False)
    # A workbook counts a 29 February 1900 that never was.
    epoch = (
        pl.when(moment < pl.datetime(1900, 3, 1)).then(pl.datetime(1899, 12, 31)).otherwise(pl.datetime(1899, 12, 30))
    )
    seconds = ((moment - epoch).dt.total_milliseconds() + 500) // 1000
    parts = [(part).cast(pl.String).str.zfill(2) for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)]
    return (
        cells.to_frame()
        .select(pl.coalesce(pl.concat_str(parts, separator=":"), pl.col(cells.name)).alias(cells.name))
        .to_series()
    )


def read_workbook(content: bytes, options: Options) -> Table:
    import fastexcel

    with _damaged("workbook"):
        if content.startswith(b"PK"):
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
            if size > MOST_BYTES:
                raise InputError(f"The workbook unpacks to {size:,} bytes, over the limit of {MOST_BYTES:,}.")
        book = fastexcel.read_excel(content)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"The workbook has no sheet `{options.sheet}`. It has {listing(book.sheet_names)}.")

        def load(name: str, dtype: str) -> pl.DataFrame:
            return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype).to_polars()  # type: ignore[call-overload]

        sheets = {name: load(name, "string") for name in ([options.sheet] if options.sheet else book.sheet_names)}
        sheets = {name: cells for name, cells in sheets.items() if cells.height}
        if not sheets:
            raise InputError("The workbook is empty.")
        scores = {name: max(header_score(r, options) for r in cells.head(200).rows()) for name, cells in sheets.items()}
        best = [name for name, score in scores.items() if score >= min(max(scores.values()), 2)]
        if len(best) > 1:
            raise InputError(f"Several sheets could hold the log: {listing(best)}. Pass --sheet with one of them.")
        cells, exact = sheets[best[0]], load(best[0], "float")

    # The reader rounds a number when it writes it as text.
    for name in cells.columns:
        rounded = (cells[name].cast(pl.Float64, strict=False) != exact[name]).fill_null(False)
        cells = cells.with_columns(exact[name].cast(pl.String).zip_with(rounded, cells[name]))
        cells = cells.with_columns(_clock(cells[name]))
    notes = [f"Read sheet `{best[0]}`."] * (len(book.sheet_names) > 1)
    position = find_header(cells.head(200).rows(), options)
    if position:
        notes.append(f"Skipped {counted(position, 'row')} above the header.")
    first = 0 if position is None else position + 1
    refuse_too_many(cells.height - first)
    header = ["time"] if position is None else cells.row(position)
    return from_cells(cells[first:], np.arange(first, cells.height) + 1, header, "Row", notes, "workbook")
