"""The sample files and the public excavator log."""

import csv
import datetime

import numpy as np
import pytest

from jaxrel import InputError, read_events
from tests.tables.logs import ages, assert_same, noted, rows, watched_time

KOREAN = {"system": "설비", "time": "가동시간", "event": "구분", "failure": "고장"}
EXCAVATOR = {"system": "Asset", "time": "BscStartDate", "event": "PMType", "failure": "PM01"}


def plain_rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(map(tuple, csv.reader(stream)))[1:]


@pytest.mark.parametrize(
    "name", ["clean.csv", "european.csv", "unicode-text.txt", "korean.csv", "dates.csv"]
)
def test_each_way_of_saving_gives_the_clean_log(shared, name):
    events = read_events(shared / "inputs" / name, **(KOREAN if name == "korean.csv" else {}))
    assert (events.n_systems, events.n_failures) == (4, 13)
    names = dict(zip(["P-01", "P-02", "P-03", "P-04"], sorted(events.systems), strict=True))
    assert_same(
        events, [(names[s], float(t), e) for s, t, e in plain_rows(shared / "inputs" / "clean.csv")]
    )
    times, ends = np.array(ages(events)), np.array(ages(events, "end"))
    shape, scale = 2.168989, 453.6475
    likelihood = np.sum(np.log(shape / scale * (times / scale) ** (shape - 1))) - np.sum(
        (ends / scale) ** shape
    )
    assert likelihood == pytest.approx(-80.28025, abs=1e-5)
    assert watched_time(events) == pytest.approx(3000)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ambiguous-dates.csv", "read either way.*`day_first=True` or `day_first=False`"),
        ("after-end.csv", "Line 4: system A fails after its observation ended"),
        ("bad-number.csv", "Line 3, column `time`: `2O5` is not a number"),
    ],
)
def test_bad_samples_name_their_cause(shared, name, message):
    with pytest.raises(InputError, match=message):
        read_events(shared / "inputs" / name)


@pytest.mark.parametrize("options", [{}, {"drop_duplicates": True}])
def test_every_excavator_order_is_read_or_counted(shared, public, options):
    orders = plain_rows(shared / "data" / "excavator_work_orders.csv")
    assert len(orders) == 5485
    if options:
        orders = list(dict.fromkeys(tuple(cell.strip() for cell in order) for order in orders))
    events = public("excavator_work_orders", **EXCAVATOR, **options)
    born = {
        asset: min(order[0] for order in orders if order[1] == asset) for asset in events.systems
    }
    day = datetime.date.fromisoformat
    repairs = [
        (asset, (day(date) - day(born[asset])).days)
        for date, asset, _, kind, _ in orders
        if kind == "PM01"
    ]
    expected = sorted(repair for repair in repairs if repair[1] > 0)
    assert [row[:2] for row in rows(events) if row[2] == "failure"] == expected
    assert events.n_systems == 5
    assert noted(events, "Dropped" if options else "Kept", "358 exact duplicate")
    assert noted(events, f"Skipped {len(orders) - len(repairs)} rows", "PM02")
    assert noted(events, "its first row", f"Not counted: {len(repairs) - len(expected)} failure")
    assert noted(
        events, f"{len(expected) - len(set(expected)):,} failures", "same day", "`merge_within"
    )


def test_merging_same_day_excavator_orders_leaves_one_a_day(public):
    every, merged = (
        public("excavator_work_orders", **EXCAVATOR, **more) for more in ({}, {"merge_within": 0})
    )
    assert rows(merged) == list(dict.fromkeys(rows(every)))


def test_the_bundled_pump(pump):
    assert (pump.n_systems, pump.n_failures) == (1, 10)
    assert ages(pump, "start") + ages(pump, "end") == pytest.approx([1576 / 365.25, 5266 / 365.25])
