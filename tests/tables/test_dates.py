"""Logs that are kept by the calendar."""

import datetime

import pytest

from jaxrel import InputError
from tests.tables.logs import ages, as_csv, assert_same, noted, rows

BIRTH = datetime.datetime(2019, 3, 14)
DAYS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%m-%Y",
    "%d/%m/%y",
]
DAYS += [
    "%m/%d/%y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d %B %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%A, %B %d, %Y",
    "%Y년 %m월 %d일",
]
CLOCKS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%Y, %H:%M:%S",
]


@pytest.mark.parametrize("spelling", DAYS + CLOCKS)
def test_spellings_of_a_date(read, spelling):
    days = [0, 20.5, 352.75, 900] if spelling in CLOCKS else [0, 20, 352, 900]
    log = list(zip("AAAA", days, ["install", "failure", "failure", "end"], strict=True))
    grid = [
        (system, (BIRTH + datetime.timedelta(day)).strftime(spelling), event)
        for system, day, event in log
    ]
    assert_same(read(as_csv([("system", "date", "event"), *grid])), log[1:])


def test_time_zones_are_taken_into_account(read):
    events = read(
        "time,event\n2021-03-28T00:00+01:00,install\n2021-03-28T12:00+02:00,failure\n", unit="hours"
    )
    assert ages(events) == [11]


@pytest.mark.parametrize(("day_first", "age"), [(True, 31), (False, 1)])
def test_the_option_settles_ambiguous_dates(read, day_first, age):
    text = "date,event\n01/01/2020,install\n01/02/2020,failure\n"
    with pytest.raises(
        InputError, match="Line 3.*either way.*`day_first=True` or `day_first=False`"
    ):
        read(text)
    assert ages(read(text, day_first=day_first)) == [age]


@pytest.mark.parametrize(
    ("unit", "age"), [(None, 1461), ("hours", 35064), ("Weeks", 1461 / 7), ("year", 4)]
)
def test_dates_become_the_unit(read, unit, age):
    assert ages(read("date,event\n2016-01-01,install\n2020-01-01,failure\n", unit=unit)) == [
        pytest.approx(age)
    ]


def test_what_is_assumed_without_install_or_end(read):
    events = read(
        "system,date\nA,2020-01-01\nA,2020-01-01\nA,2020-01-11\nB,2020-01-06\nB,2020-01-31\n"
    )
    assert rows(events) == [
        ("A", 10, "failure"),
        ("A", 30, "end"),
        ("B", 25, "failure"),
        ("B", 25, "end"),
    ]
    assert noted(events, "2 systems had no `install`", "Not counted: 3 failures")
    assert noted(events, "2 systems had no `end`", "last date")


def test_a_system_that_was_only_installed_is_watched_to_the_last_date(read):
    events = read(
        "system,date,event\nA,2020-01-01,install\nB,2020-01-03,install\nA,2020-01-11,failure\n"
    )
    assert rows(events) == [("A", 10, "failure"), ("A", 10, "end"), ("B", 8, "end")]


def test_a_second_installation_is_a_replacement(read):
    events = read(
        "date,event\n2020-01-01,install\n2020-01-05,install\n2020-01-05,failure\n2020-01-09,end\n"
    )
    assert rows(events) == [("1", 4, "failure"), ("1", 4, "replace"), ("1", 8, "end")]
    assert noted(events, "1 later `install` row")


def test_spreadsheet_day_numbers_are_dates(read):
    events = read("date,event\n43831,install\n43841.5,failure\n")
    assert ages(events) == [10.5]
    assert noted(events, "spreadsheet dates")


def test_a_time_of_day_joins_the_date_beside_it(read):
    events = read("date,time,event\n2020-01-05,06:00,install\n2020-01-09,18:00,failure\n")
    assert ages(events) == [4.5]
    assert noted(events, "time of day", "`date`")


def test_hours_and_minutes_are_an_age(read):
    assert ages(read("system,hours\nA,12:15\nA,1250:30\n")) == [12.25, 1250.5]
