"""`Events.from_table` and `Events.from_times`."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxrel import Events, InputError
from tests.tables.logs import LOG, ages, assert_same, columns, noted, rows, watched_time

MAKERS = {
    "dict": dict,
    "arrays": lambda table: {name: np.array(values) for name, values in table.items()},
    "pandas": pd.DataFrame,
    "nullable pandas": lambda table: pd.DataFrame(table).convert_dtypes(),
    "categorical pandas": lambda table: pd.DataFrame(table).astype("category"),
    "shuffled pandas": lambda table: pd.DataFrame(table).sample(frac=1, random_state=0),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
}


@pytest.mark.parametrize("maker", MAKERS)
def test_kinds_of_table(maker):
    assert_same(Events.from_table(MAKERS[maker](columns(LOG))), LOG)


@pytest.mark.parametrize("maker", [pd.DataFrame, pl.DataFrame])
def test_the_frame_is_left_alone(maker):
    table = columns(LOG[::-1]) | {"*": [" x "] * len(LOG)}
    frame = maker(table)
    assert_same(Events.from_table(frame), LOG)
    assert frame.equals(maker(table))


def test_options_name_columns_and_values():
    table = {"a": [1, 1, 1, 1], "b": [2, 4, 6, 8], "c": [10, 20, 30, 40]}
    events = Events.from_table(
        table, system="A", time="b", event="c", failure=[10, "40"], pm=20, replace="30"
    )
    assert [row[1:] for row in rows(events)] == [
        (2, "failure"),
        (4, "pm"),
        (6, "replace"),
        (8, "failure"),
        (8, "end"),
    ]


@pytest.mark.parametrize(
    "times",
    [
        [datetime.date(2020, 1, 1), datetime.date(2020, 1, 11)],
        [datetime.datetime(2020, 1, 1, 6), datetime.datetime(2020, 1, 11, 6)],
        np.array(["2020-01-01", "2020-01-11"], "M8[D]"),
        pd.Series(pd.to_datetime(["2020-01-01", "2020-01-11"])),
        pd.Series(pd.to_datetime(["2020-01-01", "2020-01-11"]).tz_localize("UTC")),
        [datetime.timedelta(0), datetime.timedelta(10)],
        pd.Series(pd.to_timedelta([0, 10], "D")),
        [pd.Timedelta(days=0), pd.Timedelta(days=10)],
    ],
)
def test_date_and_duration_objects(times):
    assert ages(Events.from_table({"time": times, "event": ["install", "failure"]})) == [10]


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, pd.NaT, "", "n/a"])
def test_a_missing_time_is_refused_however_it_is_written(blank):
    with pytest.raises(InputError, match="Row 2, column `time`: the time is missing"):
        Events.from_table({"system": ["A", "A"], "time": [5, blank]})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([1, 2], "dict of columns or a data frame"),
        ({}, "no columns"),
        ({"time": []}, "no rows"),
        ({"time": 5}, "`time` must be a flat list"),
        ({"time": [1, 2], "system": ["A"]}, "differ in length"),
        (pd.DataFrame([[1, 2]], columns=["time", "time"]), "same name"),
        ({"time": [1, np.inf]}, "Row 2.*not a finite number"),
        ({"time": np.array([1j, 2])}, "`time`"),
        ({"time": [True, True]}, "`time`"),
        ({"time": [np.ones(2), np.ones(3)]}, "`time`"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(InputError, match=message):
        Events.from_table(table)


def test_from_times_sorts_and_keeps_ties():
    events = Events.from_times([7, 3, 7], start=1, end=10)
    assert [row[1:] for row in rows(events)] == [
        (1, "start"),
        *[(t, "failure") for t in (3, 7, 7)],
        (10, "end"),
    ]
    assert (events.n_systems, events.n_failures, watched_time(events)) == (1, 3, 9)
    assert noted(events, "tied failures")


def test_from_times_without_an_end_or_without_failures():
    events = Events.from_times(np.array([3.1, 7.4]))
    assert ages(events, "end") == [7.4]
    assert noted(events, "ends at the last failure")
    quiet = Events.from_times([], end=10)
    assert (quiet.n_failures, watched_time(quiet)) == (0, 10)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([], {}, "pass `end`"),
        (["x"], {}, "must be numbers"),
        ([[1, 2]], {}, "flat list"),
        ([1, np.nan], {}, "Row 2.*not a finite number"),
        ([1, -1], {}, "Row 2.*negative"),
        ([1, 0], {}, "Row 2.*age 0.*Remove the row"),
        ([3, 1], {"start": 2}, "Row 2.*before `start`"),
        ([1, 3], {"end": 2}, "Row 2.*after `end`"),
        ([3], {"start": 4, "end": 2}, "`end`"),
        ([3], {"start": -1}, "`start`"),
        ([3], {"end": [9, 10]}, "`end`"),
        (np.array(["2020-01-01"], "M8[D]"), {}, "`times`"),
    ],
)
def test_bad_times(times, options, message):
    with pytest.raises(InputError, match=message):
        Events.from_times(times, **options)
