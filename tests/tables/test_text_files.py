"""One log, saved as text in many ways."""

import codecs
import csv
import random

import pytest

from jaxrel import InputError
from tests.tables.logs import HEADER, LOG, ages, as_csv, assert_same, noted

GRID = [HEADER, *LOG]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_separators_line_endings_and_quotes(read, separator, ending, quoting):
    assert_same(read(as_csv(GRID, separator, ending, quoting=quoting)), LOG)


@pytest.mark.parametrize("separator", [":", " "])
def test_an_unusual_separator_can_be_named(read, separator):
    assert_same(read(as_csv(GRID, separator), separator=separator), LOG)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_are_detected(read, encoding):
    events = read(as_csv(GRID).encode(encoding))
    assert_same(events, LOG)
    assert noted(events, "`encoding") == (encoding == "cp1252")


def test_big_endian_mark_and_a_named_encoding(read):
    assert_same(read(codecs.BOM_UTF16_BE + as_csv(GRID).encode("utf-16-be")), LOG)
    assert_same(read(as_csv(GRID).encode("cp850"), encoding="cp850"), LOG)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp949", ("장비", "시간", "종류", "고장")),
        ("cp932", ("装置", "時間", "区分", "故障")),
        ("gb18030", ("设备", "时间", "类型", "故障")),
        ("cp1251", ("Агрегат", "Наработка", "Событие", "Отказ")),
    ],
)
def test_named_columns_settle_a_legacy_encoding(read, encoding, names):
    log = [(f"{names[0]} {system[-1]}", time, event) for system, time, event in LOG]
    text = as_csv([names[:3], *log]).replace("failure", names[3])
    assert_same(
        read(text.encode(encoding), **dict(zip((*HEADER, "failure"), names, strict=True))), log
    )


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("group", ["", "other", " ", "\u00a0", "\u202f", "'"])
def test_decimal_and_thousands_marks(read, separator, decimal, group):
    group = {".": ",", ",": "."}[decimal] if group == "other" else group
    marks = str.maketrans({",": group, ".": decimal})
    grid = [
        (system, f"{time:,.2f}".removesuffix(".00").translate(marks), event)
        for system, time, event in LOG
    ]
    assert_same(read(as_csv([HEADER, *grid], separator)), LOG)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1e3", 1e3),
        ("1,5E+02", 150),
        ("+7", 7),
        (".5", 0.5),
        ("5.", 5),
        ("007", 7),
        ("12,34,567", 1234567),
    ]
    + [("1.234.567", 1234567), ("1 234 567", 1234567), ("0,125", 0.125), ("1234,567", 1234.567)],
)
def test_spellings_of_a_number(read, cell, value):
    assert ages(read(f"system;time\nA;{cell}\n")) == [value]


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_a_mark_that_reads_two_ways_needs_the_option(read, mark, other):
    text = f"system;time\nA;980\nB;1{mark}250\n"
    with pytest.raises(InputError, match="Line 3.*reads two ways.*`decimal"):
        read(text)
    assert ages(read(text, decimal=mark)) == [980, 1.25]
    assert ages(read(text, decimal=other)) == [980, 1250]


@pytest.mark.parametrize(
    "title",
    [
        "Pump log\n",
        "Pump log,,\n,,\n",
        "sep=,\n",
        "# exported 2020-01-01, 08:00\n\n\n",
        "Asset,Pump 7\nSite,North\n",
    ],
)
def test_rows_above_the_header_are_counted(read, title):
    events = read(title + as_csv(GRID))
    assert_same(events, LOG)
    assert noted(events, f"Skipped {len(title.splitlines())} row", "above the header")


def test_empty_rows_and_repeated_headers_are_counted(read):
    events = read(as_csv([*GRID[:3], (), ("", " ", ""), HEADER, *GRID[3:], ("", "", "")]))
    assert_same(events, LOG)
    assert noted(events, "3 empty rows")
    assert noted(events, "1 repeated header")


def test_stray_spaces_spare_columns_and_any_column_order(read):
    grid = [
        ("", f" {event} ", f"\u00a0{time} ", f" {system}", "", "") for system, time, event in GRID
    ]
    assert_same(read(as_csv(grid).rstrip()), LOG)


@pytest.mark.parametrize(
    "header",
    [
        ("SYSTEM", "Time", "Event"),
        ("Asset ID", "Operating Hours", "Event Type"),
        ("equipment_no", "Time (h)", "Status"),
        ("Unit", "Age [days]", "Type"),
        ("Anlage", "Betriebsstunden", "Ereignis"),
        ("Vehicle", "Mileage", "What happened"),
    ],
)
def test_usual_headers(read, header):
    assert_same(read(as_csv([header, *LOG])), LOG)


@pytest.mark.parametrize(
    "words",
    [
        ("FAILURE", "PM", "Replace", "Start", "End"),
        ("Breakdown", "Preventive maintenance", "Planned replacement", "Entry", "Suspension"),
        ("CM", "Service", "Renewal", "Begin", "Censored"),
        ("F", "pm", "replaced", "S", "E"),
        ("F", "pm", "replaced", "start", "S"),
    ],
)
def test_usual_event_names(read, words):
    spelled = dict(zip(("failure", "pm", "replace", "start", "end"), words, strict=True))
    assert_same(
        read(as_csv([HEADER, *((system, time, spelled[event]) for system, time, event in LOG)])),
        LOG,
    )


@pytest.mark.parametrize(
    ("name", "failed", "ended"),
    [("event", 1, 0), ("status", "TRUE", "FALSE"), ("Failed", "yes", "no"), ("censored", 0, 1)],
)
def test_indicator_columns_say_how_they_were_read(read, name, failed, ended):
    events = read(f"system,time,{name}\nA,5,{failed}\nA,9,{ended}\n")
    assert_same(events, [("A", 5, "failure"), ("A", 9, "end")])
    assert noted(events, f"read {str(failed).lower()} as a failure")


@pytest.mark.parametrize("seed", range(5))
def test_row_order_does_not_matter(read, seed):
    assert_same(read(as_csv([HEADER, *random.Random(seed).sample(LOG, len(LOG))])), LOG)


def test_names_stay_text(read):
    names = ("007", "7", "7.0", "NA", "1e3", "a,b", 'say "hi"', "<b>")
    assert read(as_csv([("system", "time"), *((name, 5) for name in names)])).systems == names


@pytest.mark.parametrize(
    "text", ["1.5\n7\n9\n", "time\n1.5\n7\n9\n", "Pump 7\n1,5\n7\n9\n", "1,5\n7\n9\n"]
)
def test_one_column_is_one_system(read, text):
    assert ages(read(text)) == [1.5, 7, 9]


def test_quotation_marks_within_a_cell_stay_in_it(read):
    text = 'system\ttime\tnote\nA\t5\t"A" seal leaked\nA\t9\t"6"" pipe"\n'
    assert read(text).table_columns()["note"][:2].tolist() == ['"A" seal leaked', '6" pipe']


def test_a_cell_may_be_very_long(read):
    limit = csv.field_size_limit()
    events = read(as_csv([(*HEADER, "note"), *((*row, "x" * 140_000) for row in LOG)]))
    assert_same(events, LOG)
    assert csv.field_size_limit() == limit
