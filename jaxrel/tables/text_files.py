"""Delimited text: its encoding, its separator, and the line that each row begins on."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, option
from jaxrel.tables.options import MOST_BYTES, Options
from jaxrel.tables.table import (
    ROWS_SEARCHED,
    Table,
    find_header,
    from_cells,
    header_score,
    refuse_too_many,
)
from jaxrel.tables.vocabulary import folded

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LEGACY = (
    *("cp1252", "cp949", "cp932", "gb18030", "big5"),
    *("cp1251", "cp1250", "cp1253", "cp1254", "euc_jp", "mac_roman"),
)
_NOT_CP1252 = rb"[\x81\x8d\x8f\x90\x9d]"
_QUOTED = re.compile('"([^"]|"")*"')
_SAMPLE = 2**17  # bytes or characters
_BATCH = 100_000  # rows
_MOST_COLUMNS = 2_000


def _guess_encoding(content: bytes, options: Options) -> str:
    """The encoding of text that is not Unicode. The caller's names are the best evidence."""
    first = next(re.finditer(rb"[\x80-\xff]", content)).start()
    sample = content[:_SAMPLE] + content[max(first - 100, _SAMPLE) : first + _SAMPLE]
    given = options.named_columns + options.named("failure") + options.named("pm")
    if hints := [folded(name) for name in given if not name.isascii()]:
        for encoding in _LEGACY:
            text = folded(sample.decode(encoding, "replace"))
            if all(hint in text for hint in hints):
                return encoding
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Lone accents among plain letters give statistics too little to go on.
    lone_accents = sum(len(run) == 1 for run in runs) > 0.7 * len(runs)
    if lone_accents and not re.search(_NOT_CP1252, content):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample[: sample.rfind(b"\n") + 1] or sample).best()
    return best.encoding if best else "latin-1"


def decode(content: bytes, options: Options, notes: list[str]) -> str:
    marked = (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark))
    encoding = options.encoding or next(marked, None)
    head = content[:4000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            encoding = _guess_encoding(content, options)
            notes.append(
                f"Read the text as {encoding}. If names look wrong, pass {option('encoding')}."
            )
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise InputError(
            f"{option('encoding')}: there is no text encoding called `{encoding}`."
        ) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} is not valid {encoding} text. "
            f"Pass {option('encoding')} with the right one."
        ) from None


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line: a quoted cell may span several."""
    last_read = ""

    def lines() -> Iterator[str]:
        nonlocal last_read
        content = io.BytesIO(text.encode("utf-8", "replace"))
        for each in io.TextIOWrapper(content, "utf-8", newline=""):
            last_read = each
            yield each

    skip_spaces = separator != " "
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=skip_spaces, strict=strict)
    line = 1
    while True:
        try:
            for row in reader:
                yield line, row
                line = reader.line_num + 1
            return
        except csv.Error as error:
            if not strict:
                return
            cells = _with_stray_quotes(last_read, separator) if reader.line_num == line else None
            if cells is None:
                raise InputError(
                    f"Line {line}: a quotation mark is out of place or never closed ({error})."
                ) from None
            yield line, cells
            line += 1


def _with_stray_quotes(line: str, separator: str) -> list[str] | None:
    """The cells of a line whose quotation marks only belong to its text, as in `"A" seal`."""
    cells = line.rstrip("\r\n").split(separator)
    if any(cell.count('"') % 2 for cell in cells):
        return None
    return [cell[1:-1].replace('""', '"') if _QUOTED.fullmatch(cell) else cell for cell in cells]


@contextlib.contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """The `csv` module's limit belongs to the whole process, so it is put back."""
    limit = csv.field_size_limit(MOST_BYTES - 1)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _find_separator(text: str, options: Options) -> tuple[str, int | None, list[list[str]]]:
    """The separator, the header's position, and the first rows.

    The separator is the one that gives the likeliest header, and then the steadiest width.
    """
    choices = []
    for separator in options.separator or ",;\t|":
        sample = _rows(text[:_SAMPLE], separator, strict=False)
        rows = [row for _, row in itertools.islice(sample, ROWS_SEARCHED)]
        position = find_header(rows, options)
        header = rows[position] if position is not None and rows else [""]
        body = [row for row in rows[(position or 0) + 1 :] if row]
        steady = sum(len(row) == len(header) for row in body) / max(len(body), 1)
        tabular = len(header) > 1 and steady > 0.5
        rank = (header_score(header, options), position is None, tabular, steady, len(header))
        choices.append((rank, separator, position, rows))
    return max(choices, key=lambda choice: choice[0])[1:]


@_cells_of_any_length()
def read_text(content: bytes, options: Options) -> Table:
    refuse_too_many(content.count(b"\n") - 1)
    notes: list[str] = []
    text = decode(content, options, notes).rstrip("\x1a")  # the end-of-file mark of old exports
    if not text.strip():
        raise InputError("The file is empty.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"Line {line} holds binary data: "
            "this is not a CSV, TSV, xlsx or Parquet file, or is damaged."
        )
    separator, position, first_rows = _find_separator(text, options)
    if not first_rows:
        raise InputError("Line 1 is too long to be a header.")
    header = ["time"] if position is None else first_rows[position]
    if options.layout == "wide":
        widest = max(len(row) for _, row in _rows(text, separator))
        header = header + [""] * (widest - len(header))
    if len(header) > _MOST_COLUMNS:
        raise InputError(
            f"The header has {len(header):,} columns, over the limit of {_MOST_COLUMNS:,}."
        )
    if position is None:
        notes.append("The file has no header: its one column was read as `time`.")
    elif position:
        notes.append(f"Skipped {counted(position, 'row')} above the header.")

    rows = itertools.islice(_rows(text, separator), 0 if position is None else position + 1, None)
    cells, lines = _gather(rows, len(header), separator)
    return from_cells(cells, lines, header, "Line", notes, separator)


def _gather(
    rows: Iterator[tuple[int, list[str]]], width: int, separator: str
) -> tuple[pl.DataFrame, np.ndarray]:
    """The rows as a frame of text, and the line on which each begins."""
    schema = {str(index): pl.String for index in range(width)}
    frames = [pl.DataFrame(schema=schema)]
    lines = [np.zeros(0, int)]
    total = 0
    while True:
        # One flat list of cells: millions of row lists would keep the garbage collector busy.
        cells: list[str] = []
        numbers = []
        for line, row in itertools.islice(rows, _BATCH):
            cells += row if len(row) == width else _resized(row, width, line, separator)
            numbers.append(line)
        if not numbers:
            return pl.concat(frames), np.concatenate(lines)
        total += len(numbers)
        refuse_too_many(total)
        columns = {name: cells[index::width] for index, name in enumerate(schema)}
        frames.append(pl.DataFrame(columns, schema))
        lines.append(np.array(numbers))


def _resized(row: list[str], width: int, line: int, separator: str) -> list[str]:
    """A row brought to the header's width, by adding or dropping blanks."""
    if any(cell.strip() for cell in row[width:]):
        raise InputError(
            f"Line {line} has {len(row)} cells, but the header has {width}. "
            f"Put quotation marks round any cell that holds {separator!r}, "
            f"or pass {option('separator')}. "
            f"If each row lists the failures of one system, pass {option('layout', 'wide')}."
        )
    return (row + [""] * width)[:width]
