"""Cells of a workbook that show more than their plain value."""

import datetime
import io
import zipfile

import pytest

from jaxrel import InputError
from tests.tables.logs import ages, as_workbook, noted, workbook

DAY = datetime.date(2020, 1, 1)


def register(book):
    """Four units, of which the first has failed."""
    sheet, style = book.add_worksheet(), book.add_format({"num_format": "yyyy-mm-dd"})
    sheet.write_row("A1", ["Asset", "Installed", "Failed on"])
    sheet.write_column("A2", list("abcd"))
    sheet.write_column("B2", [DAY] * 4, style)
    sheet.write("C2", DAY + datetime.timedelta(50), style)
    return sheet, style


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#VALUE!"])
def test_an_error_is_refused_by_cell(read, error):
    def dated(book):
        register(book)[0].write_formula("C3", "=Z1", None, error)

    def bounded(book):
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["lower", 0, 10, 20, 20])
        sheet.write_column("B1", ["upper", 10, 20])
        sheet.write_formula("B4", "=Z1", None, error)
        sheet.write_formula("B5", "=Z1", None, error)

    with pytest.raises(InputError, match=f"Row 3, column `Failed on`: `{error}` is not a date"):
        read(workbook(dated))
    with pytest.raises(InputError, match=f"Row 4, column `upper`: `{error}` is not a number"):
        read(workbook(bounded))


def test_a_merged_cell_holds_for_each_of_its_rows(read):
    def write(book):
        sheet, style = register(book)
        sheet.merge_range("C3:C4", DAY + datetime.timedelta(70), style)

    assert ages(read(workbook(write))) == [50, 70, 70]


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize(
    ("code", "hours"),
    [
        ("[h]:mm", [10, 1439, 1440, 1450, 1463.5, 1464]),
        ("[h]:mm:ss", [100, 270_000]),
        ("mm:ss.00", [1.25 / 3600, 1.4 / 3600]),
    ],
)
def test_a_duration_is_the_age_that_it_shows(read, code, hours, from_1904):
    def write(book):
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["system", *"A" * len(hours)])
        sheet.write("B1", "time")
        sheet.write_column("B2", [h / 24 for h in hours], book.add_format({"num_format": code}))

    assert ages(read(workbook(write, date_1904=from_1904))) == pytest.approx(hours, rel=1e-12)


def patched(content, member, old, new):
    source, copy = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    assert old in source.read(member)
    with zipfile.ZipFile(copy, "w") as archive:
        for name in source.namelist():
            text = source.read(name)
            archive.writestr(name, text.replace(old, new) if name == member else text)
    return copy.getvalue()


def test_formulas_may_all_give_zero(read):
    rows = [(5, "failure", "=1-1"), (7, "end", "=2-2"), (9, "failure", "=3-3")]
    content = as_workbook([("time", "event", "entry"), *rows])
    computed = patched(content, "xl/workbook.xml", b' fullCalcOnLoad="1"', b"")
    empty = patched(content, "xl/worksheets/sheet1.xml", b"</f><v>0</v>", b"</f>")
    assert noted(read(content, layout="lifetimes"), "stored value 0")
    assert not noted(read(computed, layout="lifetimes"), "stored value")
    with pytest.raises(InputError, match="no stored value"):
        read(empty, layout="lifetimes", entry="entry")


@pytest.mark.parametrize(("from_1904", "year"), [(False, 2020), (True, 2024)])
def test_day_counts_start_from_the_workbooks_own_epoch(read, from_1904, year):
    def write(book):
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["date", 43900, 43910])
        sheet.write_column("B1", ["event", "install", "failure"])

    birth = read(workbook(write, date_1904=from_1904)).source.calendar.births[0]
    assert datetime.datetime.fromtimestamp(birth, datetime.UTC).year == year


def test_hidden_rows_are_read_and_counted(read):
    def write(book):
        sheet = register(book)[0]
        for row in (1, 3, 9):
            sheet.set_row(row, options={"hidden": True})

    events = read(workbook(write))
    assert events.n_units == 4 and noted(events, "2 rows", "hides")


@pytest.mark.parametrize("cell", ["A3", "C3"])
def test_an_error_passes_for_no_name_and_no_blank(read, cell):
    with pytest.raises(InputError, match="Row 3.*the error `#N/A`"):
        read(workbook(lambda book: register(book)[0].write_formula(cell, "=Z1", None, "#N/A")))


def test_a_record_that_is_two_rows_tall_is_one(read):
    def write(book):
        sheet, style = book.add_worksheet(), book.add_format({"num_format": "0.0_h"})
        sheet.write_row("A1", ["system", "time"])
        for row, age in ((1, 10), (3, 30), (5, 50)):
            sheet.merge_range(row, 0, row + 1, 0, "A")
            sheet.merge_range(row, 1, row + 1, 1, age, style)

    assert ages(read(workbook(write))) == [10, 30, 50]
