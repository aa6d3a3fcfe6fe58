"""What the rows mean: observation, ties, gaps, merging, covariates and grouped counts."""

import numpy as np
import pytest

from jaxrel import Events
from tests.tables.logs import LOG, ages, assert_same, columns, noted, rows, watched_time


def one_system(text, **options):
    """From text such as "5 failure, 9 end"."""
    return Events.from_table(
        columns([row.split() for row in text.split(",")], ("time", "event")), **options
    )


@pytest.mark.parametrize(
    ("text", "watched"),
    [
        ("5 failure, 9 end", 9),
        ("5 failure, 9 failure", 9),
        ("5 failure, 7 pm", 7),
        ("9 end", 9),
        ("2 start, 5 failure, 9 end", 7),
        ("2 start, 5 failure", 3),
        ("1 pm, 2 start, 9 end, 12 replace", 7),
        ("3 end, 6 start, 7 failure, 9 end", 6),
        ("1 start, 3 end, 6 start, 9 end, 10 start, 14 failure", 9),
        ("4 end, 4 start, 9 end", 9),
        ("1 start, 4 end, 4 start, 4 failure, 9 end", 8),
        ("0 start, 0 end, 3 start, 9 end", 6),
        ("9 end, 9 failure", 9),
        ("100 install, 105 failure, 109 end", 9),
    ],
)
def test_watched_time(text, watched):
    events = one_system(text)
    assert watched_time(events) == watched
    assert events.n_failures == text.count("failure")
    assert rows(events)[-1][2] == "end"


def test_a_full_log():
    events = Events.from_table(columns(LOG))
    assert (events.systems, events.n_failures) == (("Süd", "K2", "K3"), 4)
    assert watched_time(events) == 2040 + 1777.75 - 30 + 640
    assert noted(events, "1 failure fell on the same age", "`merge_within")


def test_a_plain_log_needs_no_assumption():
    assert Events.from_table(columns(LOG[:4])).assumptions == []


def test_events_at_one_instant_have_one_order():
    events = one_system("5 end, 5 replace, 5 pm, 5 failure")
    assert [row[2] for row in rows(events)] == ["failure", "pm", "replace", "end"]


def test_a_missing_end_and_a_repeated_one_are_listed():
    assert noted(one_system("5 failure"), "1 system had no `end`")
    events = one_system("5 failure, 9 end, 9 end")
    assert ages(events, "end") == [9]
    assert noted(events, "Skipped 1 repeated")


def test_naming_the_failures_skips_and_counts_other_rows(read):
    text = "system,time,event\nA,1,leak\nA,2,wash\nA,3,\nA,4,Jam\nA,5,pm\nA,9,end\nB,3,wash\n"
    events = read(text, failure=["leak", "jam"])
    assert rows(events) == [
        ("A", 1, "failure"),
        ("A", 4, "failure"),
        ("A", 5, "pm"),
        ("A", 9, "end"),
        ("B", 3, "end"),
    ]
    assert noted(events, "Skipped 3 rows", "wash (2)", "blank (1)")


@pytest.mark.parametrize(
    ("header", "options"),
    [("TBF", {}), ("Time between failures (h)", {}), ("time", {"gaps": True})],
)
def test_gaps_add_up_within_each_system(read, header, options):
    events = read(
        f"system,{header},event\nA,5,failure\nB,4,failure\nA,2,failure\nB,1,end\nA,0,end\n",
        **options,
    )
    expected = [
        ("A", 5, "failure"),
        ("A", 7, "failure"),
        ("A", 7, "end"),
        ("B", 4, "failure"),
        ("B", 5, "end"),
    ]
    assert_same(events, expected)
    assert noted(events, "since the system's previous row")


def test_times_that_might_be_gaps_get_a_hint(read):
    assert noted(read("time\n5\n2\n4\n"), "`gaps")
    assert ages(read("tbf\n5\n2\n", gaps=False)) == [2, 5]


def test_duplicates_are_kept_unless_asked(read):
    text = "system,time,order\nA,5,1\nA,5,2\nA,5,1\nB,5,1\n"
    kept, dropped = read(text), read(text, drop_duplicates=True)
    assert (kept.n_failures, dropped.n_failures) == (4, 3)
    assert noted(kept, "Kept 1 exact duplicate", "`drop_duplicates")
    assert noted(dropped, "Dropped 1 exact duplicate")


def test_merging_counts_from_the_first_order_and_adds_costs(read):
    events = read("system,time,cost\nA,10,1\nA,11,2\nA,12,4\nA,13,8\nB,13,16\n", merge_within=2)
    assert ages(events) == [10, 13, 13]
    table = events.table_columns()
    assert table["cost"][table["event"] == "failure"].tolist() == [7, 8, 16]
    assert noted(events, "Merged 2 failure rows")


def test_merging_dates_uses_the_unit(read):
    text = "date,event\n2020-01-01,install\n2020-01-02,failure\n2020-01-03,failure\n"
    assert ages(read(text, merge_within=1)) == [1]
    assert ages(read(text, merge_within=1, unit="hours")) == [24, 48]


def test_covariates_follow_their_rows_and_fill_blanks(read):
    text = "system;time;event;load;site\nA;9;end;;\nB;7;end;;south\nA;5;failure;1,5;north\n"
    table = read(text).table_columns()
    np.testing.assert_array_equal(table["load"], [1.5, 1.5, np.nan])
    assert table["site"].tolist() == ["north", "north", "south"]


def test_a_flaw_in_a_spare_column_matters_only_when_it_is_used(read):
    events = read("time,load\n1,10\n2,2O\n3,30\n")
    assert events.n_failures == 3
    with pytest.raises(ValueError, match="Line 3, column `load`: `2O` is not a number"):
        events.column("load")


def test_repair_and_pm_types(read):
    table = read("time,repair\n1,Perfect\n2,\n3,minimal\n").table_columns()
    assert table["repair"][:3].tolist() == ["perfect", "", "minimal"]
    table = read(
        "time,event\n1,oil\n2,failure\n3,overhaul\n", pm=["oil", "overhaul"]
    ).table_columns()
    assert table["pm_type"][:3].tolist() == ["oil", "", "overhaul"]


def test_grouped_counts(read):
    events = read("system,start,stop,count\nA,10,15,0\nB,2,4,1\nA,0,5,3\nA,5,8,2\n")
    assert rows(events) == [("A", 0, 5, 3), ("A", 5, 8, 2), ("A", 10, 15, 0), ("B", 2, 4, 1)]
    assert (events.n_systems, events.n_failures, watched_time(events)) == (2, 6, 15)


def test_one_long_history_does_not_pad_the_others():
    systems = np.r_[np.zeros(5000, int), np.arange(501)]
    event = ["failure"] * 5000 + ["end"] * 501
    events = Events.from_table({"system": systems, "time": np.arange(1.0, 5502), "event": event})
    assert (events.n_systems, events.n_failures) == (501, 5000)
    assert len(events.time) < 2 * 5501
