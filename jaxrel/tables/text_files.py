"""Delimited text: its encoding, its separator, and the line that each row begins on."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxrel.base.errors import InputError, counted, option
from jaxrel.tables.options import Options
from jaxrel.tables.table import Table, find_header, from_cells, header_score, refuse_too_many
from jaxrel.tables.vocabulary import folded

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LEGACY = ("cp1252", "cp949", "cp932", "gb18030", "big5", "cp1251", "cp1250", "cp1253", "cp1254", "euc_jp", "mac_roman")
_SAMPLE = 2**17
_BATCH = 100_000
_MOST_COLUMNS = 2_000


def _guess_encoding(content: bytes, options: Options) -> str:
    """The encoding of text that is not Unicode. Names that the caller gave are the best evidence."""
    first = next(re.finditer(rb"[\x80-\xff]", content)).start()
    sample = content[:_SAMPLE] + content[max(first - 100, _SAMPLE) : first + _SAMPLE]
    given = options.named_columns + options.named("failure") + options.named("pm")
    if hints := [folded(name) for name in given if not name.isascii()]:
        for encoding in _LEGACY:
            text = folded(sample.decode(encoding, "replace"))
            if all(hint in text for hint in hints):
                return encoding
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) == 1 for run in runs) > 0.7 * len(runs) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"  # lone accents among plain letters, where statistics have too little to go on
    from charset_normalizer import from_bytes

    best = from_bytes(sample[: sample.rfind(b"\n") + 1] or sample).best()
    return best.encoding if best else "latin-1"


def decode(content: bytes, options: Options, notes: list[str]) -> str:
    encoding = options.encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            encoding = _guess_encoding(content, options)
            notes.append(f"Read the text as {encoding}. If names look wrong, pass {option('encoding')}.")
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"{option('encoding')}: there is no text encoding called `{encoding}`.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} is not valid {encoding} text. Pass {option('encoding')} with the right one."
        ) from None


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line: a quoted cell may span several."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode("utf-8", "replace")), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ", strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {line}: a quotation mark is out of place or never closed ({error}).") from None


def _layout(text: str, options: Options) -> tuple[str, int | None, list[list[str]]]:
    """The separator under which the first rows have the likeliest header and the steadiest width."""
    choices = []
    for separator in options.separator or ",;\t|":
        rows = [row for _, row in itertools.islice(_rows(text[:_SAMPLE], separator, strict=False), 200)]
        header = find_header(rows, options)
        cells = rows[header] if header is not None and rows else [""]
        body = [row for row in rows[(header or 0) + 1 :] if row]
        steady = sum(len(row) == len(cells) for row in body) / max(len(body), 1)
        rank = (header_score(cells, options), header is None, len(cells) > 1 and steady > 0.5, steady, len(cells))
        choices.append((rank, separator, header, rows))
    return max(choices, key=lambda choice: choice[0])[1:]


def read_text(content: bytes, options: Options) -> Table:
    refuse_too_many(content.count(b"\n") - 1)
    notes: list[str] = []
    text = decode(content, options, notes).rstrip("\x1a")  # the end-of-file mark of old exports
    if not text.strip():
        raise InputError("The file is empty.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Line {line} holds binary data: this is not a CSV, TSV, xlsx or Parquet file, or is damaged.")
    separator, position, first_rows = _layout(text, options)
    if not first_rows:
        raise InputError("Line 1 is too long to be a header.")
    header = ["time"] if position is None else first_rows[position]
    if options.layout == "wide":
        widest = max(len(row) for _, row in _rows(text, separator))
        header = header + [""] * (widest - len(header))
    if len(header) > _MOST_COLUMNS:
        raise InputError(f"The header has {len(header):,} columns, over the limit of {_MOST_COLUMNS:,}.")
    if position is None:
        notes.append("The file has no header: its one column was read as `time`.")
    elif position:
        notes.append(f"Skipped {counted(position, 'row')} above the header.")

    rows = itertools.islice(_rows(text, separator), 0 if position is None else position + 1, None)
    width, schema = len(header), {str(index): pl.String for index in range(len(header))}
    frames, lines, total = [pl.DataFrame(schema=schema)], [np.zeros(0, int)], 0
    while True:
        # One flat list of cells: millions of row lists would keep the garbage collector busy.
        cells: list[str] = []
        numbers = []
        for line, row in itertools.islice(rows, _BATCH):
            if len(row) != width:
                if any(cell.strip() for cell in row[width:]):
                    raise InputError(
                        f"Line {line} has {len(row)} cells, but the header has {width}. "
                        f"Put quotation marks round any cell that holds {separator!r}, or pass {option('separator')}. "
                        f"If each row lists the failures of one system, pass {option('layout', 'wide')}."
                    )
                row = (row + [""] * width)[:width]
            cells += row
            numbers.append(line)
        if not numbers:
            return from_cells(pl.concat(frames), np.concatenate(lines), header, "Line", notes, separator)
        total += len(numbers)
        refuse_too_many(total)
        frames.append(pl.DataFrame({name: cells[index::width] for index, name in enumerate(schema)}, schema))
        lines.append(np.array(numbers))
