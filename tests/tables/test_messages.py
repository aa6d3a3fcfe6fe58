"""Bad input gets a message with the place, the cause and any option that settles it."""

import re
import sys

import polars as pl
import pytest

from jaxrel import Events, InputError, read_events
from tests.tables.logs import HEADER, LOG, as_csv, as_parquet, as_workbook, columns

TOP = "system,time,event\n"
GROUPS = "system,start,stop,count\n"
FILES = [
    ("", "The file is empty"),
    (TOP, "header but no rows"),
    (TOP + "A,5,failure\0\n", "Line 2 holds binary data"),
    (TOP + 'A,5,failure\nA,"6,failure\nA,7,end\n', "Line 3: a quotation mark"),
    (TOP + "A,5,failure\nA,6,5,failure\n", "Line 3 has 4 cells, but the header has 3"),
    (TOP + "A,5,failure\nA,,failure\n", "Line 3, column `time`: the time is missing"),
    (TOP + "A,5,failure\n,6,failure\n", "Line 3, column `system`: the system is missing"),
    (
        TOP + "A,5,failure\nA,6 h,failure\nA,x,end\n",
        "Line 3, column `time`: `6 h` is not a number. 1 other row",
    ),
    (TOP + "A,-5,failure\n", "Line 2, column `time`: `-5` is negative"),
    (TOP + "A,1e999,failure\n", "Line 2, column `time`: `1e999` is not a finite number"),
    (TOP + "A,5,failure\nA,0,failure\n", "Line 3: a failure at age 0 … Remove the row"),
    (
        TOP + "A,5,failure\nA,6,wash\n",
        "Line 3, column `event`: `wash` is not a known … `failure`, `wash` … `failure",
    ),
    (TOP + "A,5,failure\nA,6\n", "Line 3, column `event`: a blank is not a known event"),
    (TOP + "A,9,failure\nA,5,end\n", "Line 2: system A fails after its observation ended"),
    (
        TOP + "A,3,end\nA,4,failure\nA,5,start\n",
        "Line 3: system A fails after its observation ended",
    ),
    (TOP + "A,5,start\nA,3,failure\n", "Line 3: system A fails before its observation started"),
    (TOP + "A,5,end\nA,7,end\n", "Line 3: the observation of system A ends a second time"),
    (TOP + "A,5,start\nA,7,start\n", "Line 3: the observation of system A starts a second time"),
    (TOP + "A,5,install\nA,3,failure\n", "Line 3: system A has an event before its installation"),
    (TOP + "A,0,end\n", "no operating time"),
    ('Log\n\nsystem,time,note\n\nA,5,"two\nlines"\nA,x,\n', "Line 7, column `time`"),
    (
        "system;time\nA;1,5\nA;2,5\nA;3.5\n",
        "Line 4, column `time`: `3.5` has a different decimal mark",
    ),
    ("date\n2021-01-01\n2021-02-29\n", "Line 3, column `date`: `2021-02-29` is not a date"),
    ("date\n2021-01-01\n2021-01-02\n44200\n", "Line 4, column `date`: `44200` is not a date"),
    ("date\n2021-01-01 08:00\n2021-01-02 25:00\n", "Line 3 … is not a date"),
    ("date\n13/03/2020\n14/03/2020\n03/15/2020\n", "Line 4 … not a date with the day first"),
    ("a,b\n1,2\n", "No column is plainly the time among `a`, `b` … `time"),
    ("hours,date\n1,2020-01-01\n", "`hours`, `date` could each be the time … `time"),
    ("asset,machine,time\nA,B,1\n", "could each be the system … `system"),
    (
        "time,repair\n1,perfect\n2,good\n",
        "Line 3, column `repair`: `good` must be `perfect`, `minimal` or blank",
    ),
    (GROUPS + "A,0,5,1.5\n", "Line 2, column `count`: `1.5` is not a whole number"),
    (GROUPS + "A,0,5,-1\n", "Line 2, column `count`: `-1` is not a number of at least 0"),
    (GROUPS + "A,5,5,1\n", "Line 2: `stop` must come after `start`"),
    (GROUPS + "A,0,5,1\nA,4,8,1\n", "Line 3: this stretch of system A overlaps"),
    ("time" + ",x" * 3000 + "\n1\n", "3,001 columns, over the limit"),
    (b"PAR1 and no more", "not a readable Parquet file"),
    (b"PK\x03\x04 and no more", "not a readable workbook"),
]
OPTIONS = [
    ({"time": "hours"}, "`time`: the log has no column `hours` … `system`, `time`, `event`"),
    ({"system": "time", "time": "time"}, "different columns"),
    ({"failure": "leak"}, "no value `leak`"),
    ({"failure": "failure", "pm": "failure"}, "two kinds of event"),
    ({"dayfirst": True}, "Unknown option `dayfirst` … `day_first`"),
    ({"decimal": ";"}, "`decimal` must be"),
    ({"separator": "::"}, "`separator` must be one character"),
    ({"merge_within": -1}, "`merge_within`"),
    ({"encoding": "klingon"}, "no text encoding called `klingon`"),
    ({"encoding": "ascii"}, "Line 2 is not valid ascii … `encoding"),
    ({"unit": "miles"}, "`unit` must be one of"),
    ({"gaps": True}, "dates, which cannot be gaps"),
]


def refused(message):
    return pytest.raises(InputError, match=".*".join(map(re.escape, message.split(" … "))))


@pytest.mark.parametrize(("content", "message"), FILES, ids=[message for _, message in FILES])
def test_bad_files(read, content, message):
    with refused(message):
        read(content)


@pytest.mark.parametrize(("options", "message"), OPTIONS)
def test_bad_options(read, options, message):
    with refused(message):
        read(TOP + "Süd,2020-01-01,install\nSüd,2020-02-01,failure\n", **options)


def test_naming_failures_needs_an_event_column(read):
    with refused("`event"):
        read("time,code\n5,leak\n", failure="leak")


def test_bad_paths(tmp_path):
    for path, message in [
        (tmp_path / "absent.csv", "absent.csv: the file was not found"),
        (tmp_path, "Cannot read"),
        ("example:turbine", "no example `turbine` … `pump`"),
        ({"time": [1]}, "`Events.from_table`"),
    ]:
        with refused(message):
            read_events(path)


def set_limit(monkeypatch, name, value):
    for path, module in list(sys.modules.items()):
        if path.startswith("jaxrel.tables") and hasattr(module, name):
            monkeypatch.setattr(module, name, value)


SAVED = {
    "text": lambda: as_csv([HEADER, *LOG]),
    "text with bare returns": lambda: as_csv([HEADER, *LOG], ending="\r"),
    "workbook": lambda: as_workbook([HEADER, *LOG]),
    "parquet": lambda: as_parquet(pl.DataFrame(columns(LOG))),
}


@pytest.mark.parametrize("kind", SAVED)
def test_the_row_limit_in_files(monkeypatch, read, kind):
    set_limit(monkeypatch, "MOST_ROWS", len(LOG))
    assert read(SAVED[kind]()).n_failures == 4
    set_limit(monkeypatch, "MOST_ROWS", len(LOG) - 1)
    with refused("10 rows, over the limit of 9"):
        read(SAVED[kind]())


@pytest.mark.parametrize("maker", [dict, pl.DataFrame])
def test_the_row_limit_in_tables(monkeypatch, maker):
    set_limit(monkeypatch, "MOST_ROWS", 9)
    with refused("10 rows, over the limit of 9"):
        Events.from_table(maker(columns(LOG)))


def test_the_size_limit_holds_for_a_file_and_for_what_it_unpacks_to(monkeypatch, read):
    workbook = as_workbook([HEADER, *LOG])
    set_limit(monkeypatch, "MOST_BYTES", len(workbook))
    with refused("unpacks to … over the limit"):
        read(workbook)
    with refused("over the limit of … bytes"):
        read("time\n" + "1\n" * len(workbook))
