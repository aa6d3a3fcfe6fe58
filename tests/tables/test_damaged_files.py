"""Whatever is done to a file, the reader gives a sound log or an `InputError`."""

import io
import random
import zipfile

import numpy as np
import polars as pl
import pytest

from jaxrel import InputError
from tests.tables.logs import (
    HEADER,
    LOG,
    as_csv,
    as_parquet,
    as_workbook,
    columns,
    rows,
    watched_time,
)

JUNK = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-",
    b".",
    b"e9",
    b"<",
    b"0",
    b"/",
    b"\xef\xbb\xbf",
]
CELLS = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "1,250",
    "٣",
    "2020-02-30",
    "01/02/2020",
    "9999-12-31",
    "*",
]
CELLS += [
    "^.*$",
    "{}",
    "S",
    "x" * 300,
    "install",
    "start",
    "end",
    "pm",
    "repair",
    "pm_type",
    "count",
    "tbf",
    *HEADER,
]
OPTIONS = [
    {},
    {},
    {"failure": "failure"},
    {"pm": "pm"},
    {"gaps": True},
    {"merge_within": 50, "drop_duplicates": True},
]
GRIDS = [
    [(*HEADER, "cost"), *((*row, 10) for row in LOG)],
    [
        ("system", "date", "event"),
        *(
            (s, str(np.datetime64("2019-01-01") + np.timedelta64(int(t), "D")), e)
            for s, t, e in LOG
        ),
    ],
    [("system", "start", "stop", "count"), ("A", 0, 5, 2), ("A", 5, 9, 0), ("B", 1, 4, 1)],
]


def damaged_bytes(rng, content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        start, stop, patch = rng.choice(
            [
                (at, at + 1, rng.randbytes(1)),
                (at, at + 1, rng.choice(JUNK)),
                (at, at, rng.choice(JUNK)),
                (at, at + rng.randint(1, 20), b""),
                (at, at, content[other : other + 30]),
                (max(at, other), len(content), b""),
            ]
        )
        content[start:stop] = patch
    return bytes(content)


def damaged_cells(rng):
    grid = [list(row) for row in rng.choice(GRIDS)]
    for _ in range(rng.randint(1, 3)):
        row = rng.choice(grid)
        row[rng.randrange(len(row))] = rng.choice(CELLS)
    return grid[: rng.randint(1, 2 * len(grid))]


def damaged_member(rng):
    """A sound archive round a damaged part, which gets past the checksums."""
    source = zipfile.ZipFile(io.BytesIO(as_workbook(rng.choice(GRIDS))))
    part = rng.choice(["worksheets/sheet1", "sharedStrings", "workbook", "styles"])
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as target:
        for name in source.namelist():
            member = source.read(name)
            if name == f"xl/{part}.xml":
                member = damaged_bytes(rng, member)
            target.writestr(name, member)
    return content.getvalue()


def parquet(grid):
    return as_parquet(pl.DataFrame(columns(grid[1:], grid[0])), compression="uncompressed")


DAMAGE = {
    "text bytes": lambda rng: damaged_bytes(
        rng, as_csv(rng.choice(GRIDS)).encode(rng.choice(["utf-8", "utf-16"]))
    ),
    "text cells": lambda rng: as_csv(damaged_cells(rng), rng.choice(",;\t")),
    "workbook bytes": lambda rng: damaged_bytes(rng, as_workbook(rng.choice(GRIDS))),
    "workbook parts": damaged_member,
    "workbook cells": lambda rng: as_workbook(damaged_cells(rng)),
    "parquet bytes": lambda rng: damaged_bytes(rng, parquet(rng.choice(GRIDS))),
}


# The least share of each kind that must be read: about half of what is.
LEAST_SHARE_READ = {
    "text bytes": 0.06,
    "text cells": 0.12,
    "workbook bytes": 0.05,
    "workbook parts": 0.14,
    "workbook cells": 0.10,
    "parquet bytes": 0.04,
}


def assert_sound(events):
    assert np.isfinite(events.time).all()
    assert (events.time >= events.previous_times()).all()
    assert watched_time(events) > 0
    assert {row[0] for row in rows(events)} == set(events.systems)


@pytest.mark.filterwarnings("ignore::jaxrel.JaxrelWarning")
@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_gives_a_log_or_a_clear_error(read, kind):
    # Few damaged binary files are readable, so their share needs many tries to be steady.
    tries = 60 if kind in ("workbook parts", "workbook cells") else 200
    n_read = 0
    for seed in range(tries):
        rng = random.Random(seed)
        try:
            assert_sound(read(DAMAGE[kind](rng), **rng.choice(OPTIONS)))
            n_read += 1
        except InputError as error:
            assert 0 < len(str(error)) < 2000
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    assert n_read / tries >= LEAST_SHARE_READ[kind], "Too few damaged files were read."
