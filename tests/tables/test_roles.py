"""Every role can be named. Each table has the likelihood of its data written plainly."""

import pytest

from jaxrel import InputError
from tests.tables.answering import log_likelihood_of
from tests.tables.logs import ages, noted, rows

TOP = "system,time,event\n"
TWO = TOP + "A,10,failure\nA,30,failure\nA,40,end\nB,20,failure\nB,50,end\n"
BETWEEN = "lower,upper\n0,10\n10,20\n20,\n"
DATED = "Asset,Installed,Date\nA,2020-01-01,2020-01-11\nA,2020-01-01,2020-01-31\n"
DATED += "B,2020-01-21,2020-02-10\n"
CASES = {
    "a unit of two columns": (
        "a,b,t,e\nx,1,10,F\nx,1,30,F\nx,1,40,E\ny,1,20,F\ny,1,50,E\n",
        {"system": ["a", "b"], "time": "t", "event": "e"},
        TWO,
    ),
    "stretches": (
        "system,p,q,event\nA,0,10,1\nA,10,30,1\nA,30,40,0\nB,0,20,1\nB,20,50,0\n",
        {"start": "p", "stop": "q"},
        TWO,
    ),
    "bounds and a marker": (
        "p,q\n0,10\n10,20\n20,x\n",
        {"lower": "p", "upper": "q", "end": "x"},
        BETWEEN,
    ),
    "dated bounds": (
        "n,p,q\n2020-01-01,2020-01-01,2020-01-11\n2020-02-01,2020-02-11,2020-02-21\n"
        "2020-03-01,2020-03-21,\n",
        {"install": "n", "lower": "p", "upper": "q"},
        BETWEEN,
    ),
    "an exit": (
        "system,time,q\nA,10,40\nA,30,40\nB,20,50\nC,,5\n",
        {"exit": "q"},
        TWO + "C,5,end\n",
    ),
    "orders": (
        "system,time,event,n\nA,11,failure,7\nA,10,failure,7\nA,30,failure,8\nA,40,end,\n"
        "B,20,failure,7\nB,50,end,\n",
        {"order": "n"},
        TWO,
    ),
    "several failures at once": (
        "system,time,event,k\nA,10,failure,2\nA,20,failure,0\nA,40,end,0\n",
        {"layout": "events", "count": "k"},
        TOP + "A,10,failure\nA,10,failure\nA,40,end\n",
    ),
    "planned repairs": (
        "system,time,event,o\nA,10,repair,x\nA,20,repair,y\nA,30,repair,z\nA,40,end,y\n",
        {"planned": {"o": "y"}, "skip": {"o": ["z"]}},
        TOP + "A,10,failure\nA,20,pm\nA,40,end\n",
    ),
    "a meter that restarts": (
        TOP + "A,10,failure\nA,20,replace\nA,30,failure\nA,35,replace\nA,5,end\n",
        {"restart": True},
        TOP + "A,10,failure\nA,20,replace\nA,50,failure\nA,55,replace\nA,60,end\n",
    ),
    "snapshots": (
        "system,time,event\nA,10,0\nA,15,1\nA,20,1\nB,10,0\nB,20,0\nC,8,1\n",
        {"layout": "snapshots"},
        TOP + "A,15,failure\nB,20,end\nC,8,failure\n",
    ),
    "totals": (
        "p,q\n50,2\n30,0\n",
        {"layout": "totals", "time": "p", "count": "q"},
        "system,start,stop,count\nA,0,50,2\nB,0,30,0\n",
    ),
    "times across": (
        "n,z,p,q\nA,40,10,30\nB,50,20,\n",
        {"layout": "wide", "system": "n", "time": ["p", "q"], "exit": "z"},
        TWO,
    ),
    "numbered times": (
        "Unit,Time,Time 2,Time 3\nA,10,30,35\nB,20,,\n",
        {"layout": "wide"},
        TOP + "A,10,failure\nA,30,failure\nA,35,failure\nB,20,failure\n",
    ),
    "records that begin late and end early": (
        DATED,
        {"since": "2020-01-16", "until": "2020-02-05"},
        TOP + "A,15,start\nA,30,failure\nA,35,end\nB,15,end\n",
    ),
    "records that go on": (
        DATED,
        {"until": "2020-03-01"},
        TOP + "A,10,failure\nA,30,failure\nA,60,end\nB,20,failure\nB,40,end\n",
    ),
    "a window of ages": (
        TWO,
        {"since": 15, "until": 45},
        TOP + "A,15,start\nA,30,failure\nA,40,end\nB,15,start\nB,20,failure\nB,45,end\n",
    ),
    "lives in a window": (
        "Asset,Installed,Failed on\nA,2020-01-01,2020-01-06\nB,2020-01-01,2020-01-21\n"
        "C,2020-01-16,\nD,2020-01-01,2020-03-01\n",
        {"since": "2020-01-11", "until": "2020-01-31"},
        "time,event,entry\n20,1,10\n15,0,0\n30,0,10\n",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_that_of_the_plain_form(read, name):
    text, options, plain = CASES[name]
    events, expected = read(text, **options, strict=True), read(plain)
    assert (events.lifetimes, events.n_failures) == (expected.lifetimes, expected.n_failures)
    assert log_likelihood_of(events)(1.5, 30.0) == pytest.approx(
        log_likelihood_of(expected)(1.5, 30.0)
    )


def test_what_lies_outside_the_records_is_counted_by_line(read):
    events = read(DATED + "C,2020-03-01,2020-03-05\n", since="2020-01-16", until="2020-02-05")
    assert noted(events, "1 event before the records begin", "line 2")
    assert noted(events, "2 events after the records end", "lines 4, 5")
    assert noted(events, "Left out 1 system", "`C`") and events.systems == ("A", "B")


def test_with_no_install_date_ages_count_from_the_start_of_the_records(read):
    events = read("system,date\nA,2020-01-11\nB,2020-01-21\n", since="2020-01-01")
    assert rows(events) == [
        ("A", 10, "failure"),
        ("A", 20, "end"),
        ("B", 20, "failure"),
        ("B", 20, "end"),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": "soon"}, "`since` must be a date"),
        ({"since": "2020-02-01", "until": "2020-01-01"}, "`until` must come after `since`"),
        ({"until": "2001-01-01"}, "Every system came into service after"),
        ({"skip": "Date"}, "`skip` must be a dict"),
        ({"skip": {"Asset": "Z"}}, "no value `Z`"),
        ({"time": ["Date", "Installed"]}, "`time` must name one column"),
        ({"restart": True}, "`restart` needs ages"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(DATED, **options)


def test_an_install_year_counts_from_its_middle_or_from_before_the_first_row(read):
    events = read(
        "Asset,Install year,Date\nA,2019,2019-07-12\nB,2018,2019-07-12\nB,2018,2019-08-01\n"
    )
    assert ages(events) == [96, 375, 395]


def test_dates_run_together_are_dates_under_any_header(read):
    text = "system,time,event\nA,20200101,install\nA,20200201,failure\nA,20200301,end\n"
    assert ages(read(text)) == [31] and ages(read(text, dates=False)) == [100]


def test_a_bare_day_month_or_year_takes_in_all_of_itself(read):
    text = (
        "date,event\n2020-01-01 00:00,install\n2020-12-31 06:00,failure\n2021-01-01 00:00,failure\n"
    )
    for until in ("2020-12-31", "2020-12", 2020):
        assert ages(read(text, until=until)) == ages(read(text, until=until), "end") == [365.25]
    assert ages(read(text, until="2020-12-31 00:00")) == []


def test_what_only_resembles_a_marker_or_an_event_is_none(read):
    assert read("lower,upper\n310,420\n700,850\n880,999\n10,20\n30,40\n").n_failures == 5
    sites = "unit,hours,site\n" + "".join(f"u{n},{n}0,{'NS'[n % 2]}\n" for n in range(1, 9))
    assert read(sites).n_failures == 8
    cycles = "system,time\nA,20100312\nA,20110101\nA,20111205\n"
    assert ages(read(cycles, unit="cycles"))[0] == 20100312
    assert len(rows(read("system,time,Observed until\nA,10,40\nA,20,40\nC,,80\n"))) == 4
