"""Logs that invite a wrong reading. Each is read rightly or refused, and a fair guess is listed."""

import datetime

import numpy as np
import pandas as pd
import pytest

from jaxrel import Events, InputError
from tests.tables.logs import ages, as_workbook, noted, rows, watched_time


def right_or_refused(reading, is_right, cause):
    """Whether the log is read rightly, or refused for `cause`. With no cause it must be read."""
    try:
        events = reading()
    except InputError as error:
        if cause is None:
            raise
        return cause in str(error)
    return is_right(events)


def has_ages(*expected):
    return lambda events: ages(events) == pytest.approx(expected)


TOP = "system,time,event\n"
TEXTS = {
    "a clock beside the date": ("date,time\n2020-01-05,0830\n2020-01-06,0830\n", {}, has_ages(1)),
    "a qualified repair": (TOP + "A,5,failure\nA,7,Repair (preventive)\n", {}, has_ages(5)),
    "a qualified replacement": (
        TOP + "A,5,failure\nA,7,Replacement (failure)\n",
        {},
        has_ages(5, 7),
    ),
    "counts by week": (
        "time,failures\n1,4\n2,0\n3,7\n",
        {},
        lambda events: events.n_failures == 11,
    ),
    "counts by system": (
        "system,time,count\nA,1,4\nA,2,0\n",
        {},
        lambda events: events.n_failures == 4,
    ),
    "a total": (
        "system,time\nA,5\nA,9\nTotal,14\n",
        {},
        lambda e: e.n_failures == 2 or noted(e, "Total"),
    ),
    "an entry column": (
        "system,start,time,event\nA,100,150,failure\nA,100,200,end\n",
        {},
        lambda events: watched_time(events) == 100 or noted(events, "`start`"),
    ),
    "censoring beside the event": (
        "system,time,event,censored\nA,5,failure,0\nA,6,failure,1\n",
        {},
        lambda events: events.n_failures == 1 or noted(events, "`censored`"),
    ),
    "an unusual event header": ("time,Art\n5,Ausfall\n6,Inspektion\n9,Ende\n", {}, has_ages(5)),
    "order numbers as systems": (
        "id,pump,time\n1,A,5\n2,A,9\n",
        {},
        lambda e: e.n_systems == 1 or noted(e, "`id`"),
    ),
    "repair hours as ages": (
        "asset,reported,hours\nA,2020-01-01,2\n",
        {},
        lambda events: noted(events, "`hours`"),
    ),
    "a letter code": (
        "time,type\n5,B\n9,S\n",
        {"failure": "B"},
        lambda events: any("`s" in note.lower() or " S " in note for note in events.assumptions),
    ),
    "gaps across a skipped row": (
        "tbf,event\n5,leak\n7,wash\n3,leak\n",
        {"failure": "leak"},
        has_ages(5, 15),
    ),
    "dates of skipped rows": (
        "date,event\n2020-01-01,wash\n2020-01-11,leak\n2020-01-21,leak\n2020-01-31,wash\n",
        {"failure": "leak"},
        lambda events: (
            watched_time(events) == 30
            or (noted(events, "first row used") and noted(events, "was used"))
        ),
    ),
    "merging across a replacement": (
        TOP + "A,5,failure\nA,6,replace\nA,7,failure\n",
        {"merge_within": 3},
        has_ages(5, 7),
    ),
    "zero for a failure": (
        "time,status\n5,0\n9,1\n",
        {"failure": 0},
        lambda events: watched_time(events) == 9,
    ),
    "a word for a switch": ("time\n5\n9\n", {"gaps": "no"}, has_ages(5, 9)),
}


# The texts that may be refused, and what the refusal must say.
CAUSES = {
    "a clock beside the date": "looks like a time of day",
    "a qualified repair": "`Repair (preventive)` is not a known event",
    "a qualified replacement": "`Replacement (failure)` is not a known event",
    "censoring beside the event": "marks a failure as censored",
    "an unusual event header": "`Inspektion` is not a known event",
    "a word for a switch": "`gaps` must be True or False",
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(read, name):
    text, options, is_right = TEXTS[name]
    assert right_or_refused(lambda: read(text, **options), is_right, CAUSES.get(name))


def test_a_clock_beside_the_date_in_a_workbook(read):
    grid = [
        ("date", "time"),
        *((datetime.date(2020, 1, day), datetime.time(hour)) for day, hour in [(5, 6), (9, 18)]),
    ]
    content = as_workbook(grid, {0: "yyyy-mm-dd", 1: "hh:mm"})
    assert ages(read(content)) == pytest.approx([4.5])


def test_hours_formatted_as_a_duration(read):
    content = as_workbook([("system", "hours"), ("A", 100 / 24), ("A", 2500 / 24)], {1: "[h]:mm"})
    assert ages(read(content, unit="hours")) == pytest.approx((100, 2500))


@pytest.mark.parametrize(
    ("table", "is_right", "cause"),
    [
        (
            pd.DataFrame({"system": ["A", "B"], "time": [5, 7]}).set_index("system"),
            lambda e: e.n_systems == 2,
            None,
        ),
        ({"time": [1.125, "2,5"]}, has_ages(1.125, 2.5), "a different decimal mark"),
        ({"time": np.ma.array([1.0, 99.0], mask=[False, True])}, has_ages(1), None),
    ],
    ids=["system in the index", "numbers among decimal commas", "a masked cell"],
)
def test_frames(table, is_right, cause):
    assert right_or_refused(lambda: Events.from_table(table), is_right, cause)


def test_a_row_of_data_is_not_taken_for_the_header(read):
    events = read("pump,hours,what\nEngine,5,repair\nEngine,9,end\n")
    assert [row[1:] for row in rows(events)] == [(5, "failure"), (9, "end")]
