"""Workbooks and Parquet files."""

import datetime

import polars as pl
import pytest

from jaxrel import InputError
from tests.tables.logs import (
    HEADER,
    LOG,
    ages,
    as_parquet,
    as_workbook,
    assert_same,
    columns,
    noted,
)

GRID = [HEADER, *LOG]
BIRTH = datetime.datetime(2019, 3, 14)
DATED = [(system, BIRTH, "install") for system in ("Süd", "K2", "K3")]
DATED += [(system, BIRTH + datetime.timedelta(time), event) for system, time, event in LOG]
VARIATIONS = {
    "clean": GRID,
    "other names, reversed": [
        ("Asset", "Hours", "Type"),
        *((f" {s} ", t, e.upper()) for s, t, e in LOG[::-1]),
    ],
    "numbers as text": [HEADER, *((s, f"{t:,.2f}", e) for s, t, e in LOG)],
    "decimal commas": [HEADER, *((s, str(t).replace(".", ","), e) for s, t, e in LOG)],
    "empty rows": [*GRID[:4], (None, None, None), *GRID[4:]],
    "dates": [HEADER, *DATED],
    "dates as text": [HEADER, *((s, f"{t:%d/%m/%Y %H:%M}", e) for s, t, e in DATED)],
}


@pytest.mark.parametrize("name", VARIATIONS)
def test_variations_in_both_formats(read, name):
    header, *body = VARIATIONS[name]
    assert_same(read(as_workbook([header, *body])), LOG)
    assert_same(read(as_parquet(pl.DataFrame(columns(body, header)))), LOG)


def test_a_table_away_from_the_corner_keeps_its_row_numbers(read):
    grid = [(), (None, "Pump log"), (), *((None, *row) for row in GRID)]
    events = read(as_workbook(grid))
    assert_same(events, LOG)
    assert noted(events, "3 rows above the header")
    with pytest.raises(InputError, match="Row 15, column `time`: `soon` is not a number"):
        read(as_workbook([*grid, (None, "K3", "soon", "failure")]))


def test_true_cells_mixed_with_typed_text(read):
    numbers = [(s, str(t).replace(".", ",") if t % 1 else t, e) for s, t, e in LOG]
    dates = [
        (s, f"{t:%d.%m.%Y %H:%M}" if index % 2 else t, e) for index, (s, t, e) in enumerate(DATED)
    ]
    assert_same(read(as_workbook([HEADER, *numbers])), LOG)
    assert_same(read(as_workbook([HEADER, *dates])), LOG)


def test_a_cell_keeps_its_full_value_whatever_it_shows(read):
    values = [1.5e-12, 1 / 3, 1234.5678, 1e15 + 2]
    events = read(
        as_workbook([("system", "time"), *((101, value) for value in values)], {1: "#,##0"})
    )
    assert ages(events) == pytest.approx(values, rel=1e-15, abs=0)
    assert events.systems == ("101",)


def test_the_sheet_with_the_log_is_found_or_asked_for(read):
    events = read(as_workbook({"Cover": [("Pump log",)], "Blank": [], "Data": GRID}))
    assert_same(events, LOG)
    assert noted(events, "sheet `Data`")
    years = as_workbook({"2019": GRID[:5], "2020": GRID})
    with pytest.raises(InputError, match="`2019`, `2020`.*`sheet"):
        read(years)
    assert_same(read(years, sheet="2020"), LOG)
    with pytest.raises(InputError, match="no sheet `2021`"):
        read(years, sheet="2021")


def test_an_empty_workbook(read):
    with pytest.raises(InputError, match="workbook is empty"):
        read(as_workbook([]))


@pytest.mark.parametrize(
    "cast",
    [
        pl.col("time").cast(pl.Float32),
        pl.col("time").cast(pl.Decimal(10, 2)),
        pl.duration(minutes=(pl.col("time") * 1440).cast(int)).alias("time"),
        pl.col("system", "event").cast(pl.Categorical),
        pl.concat_list("time").alias("readings"),
    ],
)
def test_parquet_column_types(read, cast):
    assert_same(read(as_parquet(pl.DataFrame(columns(LOG)).with_columns(cast))), LOG)


@pytest.mark.parametrize(
    "dtype", [pl.Datetime("ms"), pl.Datetime("ns"), pl.Datetime("us", "Europe/Berlin")]
)
def test_parquet_timestamps(read, dtype):
    assert_same(
        read(as_parquet(pl.DataFrame(columns(DATED)).with_columns(pl.col("time").cast(dtype)))), LOG
    )
