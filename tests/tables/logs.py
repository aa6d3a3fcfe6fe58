"""A made-up log, and ways to save a log and to look at what was read."""

import csv
import datetime
import io
import warnings

import numpy as np
import pytest
import xlsxwriter

from jaxrel import InputError, JaxrelWarning

HEADER = ("system", "time", "event")
LOG = [
    ("Süd", 95.5, "failure"),
    ("Süd", 1250.0, "failure"),
    ("Süd", 1300.25, "pm"),
    ("Süd", 2040.0, "end"),
    ("K2", 30.0, "start"),
    ("K2", 412.0, "failure"),
    ("K2", 412.0, "failure"),
    ("K2", 800.0, "replace"),
    ("K2", 1777.75, "end"),
    ("K3", 640.0, "end"),
]


def rows(events):
    """The parsed (system, age, event) rows, or (system, start, stop, count), by system name."""
    table = events.table_columns()
    names = HEADER if "event" in table else ("system", "start", "stop", "count")
    return by_system(zip(*(table[name].tolist() for name in names), strict=True))


def by_system(log):
    return sorted(log, key=lambda row: row[0])


def ages(events, event="failure"):
    return [row[1] for row in rows(events) if row[2] == event]


def watched_time(events):
    return float(np.sum((events.time - events.previous_times())[events.watched]))


def noted(events, *words):
    """Whether one assumption holds all these words."""
    return any(all(word in note for word in words) for note in events.assumptions)


def assert_same(events, log):
    found, expected = rows(events), by_system(log)
    assert [(row[0], row[2]) for row in found] == [(row[0], row[2]) for row in expected]
    assert [row[1] for row in found] == pytest.approx([row[1] for row in expected], rel=1e-12)


def columns(log, header=HEADER):
    return dict(zip(header, map(list, zip(*log, strict=True)), strict=True))


def as_csv(grid, separator=",", ending="\n", **style):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending, **style).writerows(grid)
    return text.getvalue()


def with_bad_cells(rng, text, cells):
    """CSV text with up to three cells replaced by some of `cells`, and now and then cut short."""
    grid = [line.split(",") for line in text.splitlines()]
    for _ in range(rng.integers(1, 4)):
        row = grid[rng.integers(len(grid))]
        row[rng.integers(len(row))] = rng.choice(cells)
    if rng.random() < 0.2:
        grid = grid[: rng.integers(1, len(grid))]
    return "\n".join(map(",".join, grid))


def is_read(read, text, **options):
    """Whether the text is read, with finite ages; or else refused, with a reason."""
    try:
        with warnings.catch_warnings(action="ignore", category=JaxrelWarning):
            events = read(text, **options)
    except InputError as error:
        assert str(error), text
        return False
    assert np.isfinite(events.time).all(), text
    return True


def as_workbook(sheets, formats=None):
    """`sheets` is a grid, or grids by name. `formats` maps a column to its number format."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(
        content, {"in_memory": True, "default_date_format": "dd/mm/yyyy hh:mm"}
    ) as book:
        book.set_properties({"created": datetime.datetime(2020, 1, 1)})
        styles = {
            column: book.add_format({"num_format": code})
            for column, code in (formats or {}).items()
        }
        for name, grid in (sheets if isinstance(sheets, dict) else {"Log": sheets}).items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(grid):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell, styles.get(column))
    return content.getvalue()


def workbook(write, **settings):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, **settings}) as book:
        write(book)
    return content.getvalue()


def as_parquet(frame, **style):
    content = io.BytesIO()
    frame.write_parquet(content, **style)
    return content.getvalue()
