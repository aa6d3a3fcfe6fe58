"""Tables as people keep them. Each is read right, or refused with the options that do so."""

import datetime
import io
import re
import shlex
import subprocess
import sys
import zipfile

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app
from tests.tables.logs import (
    ages,
    as_csv,
    as_workbook,
    is_read,
    noted,
    rows,
    with_bad_cells,
    workbook,
)

# The power law's shape and scale, from SciPy.
FITS = {
    "retirement-flag": (1.61473, 1195.018),
    "x-i-c": (1.61473, 1195.018),
    "period-counts": (0.473692, 0.0024842),
    "unknown-id-header": (2.69914, 812.750),
    "float-status": (3.5338, 70.297),
    "install-column": (5.10953, 2154.816),
    "decimal-years": (0.70476, 0.8969),
    "lifetimes-no-id": (3.30776, 728.096),
    "lifetimes-count": (3.63478, 1504.827),
    "lifetimes-entry": (6.14717, 48.5445),
    "start-stop-late": (1.53168, 467.488),
    "start-stop-split": (2.46504, 508.998),
    "age-covariate": (3.93194, 503.027),
    "wide-rows": (3.17201, 653.299),
    "column-per-system": (3.17201, 653.299),
    "units-row": (2.168989, 453.6475),
}


@pytest.fixture
def case(shared):
    return lambda name, **options: jr.read_events(
        shared / "inputs" / "layouts" / f"{name}.csv", **options
    )


@pytest.mark.parametrize("name", FITS)
def test_the_fit_is_right_with_no_option(case, name):
    model = jr.fit(jr.PowerLaw(), case(name)).model
    assert (model.shape, model.scale) == pytest.approx(FITS[name], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "systems", "failures", "unit"),
    [
        ("censor-at-event", 1, 2, None),
        ("unit-suffix", 1, 2, "hours"),
        ("merged-cells", 2, 3, None),
        ("year-month", 1, 2, "days"),
    ],
)
def test_the_counts_are_right(case, name, systems, failures, unit):
    events = case(name)
    assert (events.n_systems, events.n_failures, events.source.unit) == (systems, failures, unit)


def test_placeholder_dates(case):
    assert case("dates-open-end").time.max() < 3000
    assert noted(case("placeholder-1900"), "install date is unknown")
    assert ages(case("censor-at-event"), "end") == [182]


def test_naming_one_part_keeps_every_machine(case):
    events = case("one-component", failure="motor")
    ends = events.source.calendar.births + 86400 * np.array(ages(events, "end"))
    assert events.n_systems == 4 and np.ptp(ends) == 0


def check(path, *options):
    return CliRunner().invoke(app, ["check", str(path), *options], catch_exceptions=False)


def test_the_flags_in_a_refusal_lead_to_the_right_reading(shared):
    path = shared / "inputs" / "layouts" / "work-category.csv"
    refused = check(path)
    assert refused.exit_code == 2 and "Line 3, column `Maintenance category`" in refused.stderr
    read = check(path, *shlex.split(re.search(r"--failure \w+", refused.stderr)[0])).stdout
    # With no install date, the first of the two breakdowns is age zero.
    assert all(
        words in read for words in ("1 failure. Still", "Not counted: 1 failure", "Planned (3)")
    )


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (
            "hours,code\n310,2\n450,1\n520,2\n700,1\n",
            "--event code --failure 2 --end 1",
            "4 units, 2 failures",
        ),
        (
            "hours,status,lot\n310,1,1\n450,0,40\n520,1,1\n700,0,55\n",
            "--count lot",
            "97 units, 2 failures",
        ),
        (
            "hours,status,first seen\n310,1,20\n450,0,40\n520,1,0\n700,0,55\n",
            "--entry 'first seen'",
            "in 3 cases",
        ),
        (
            "Blower,hours\nB-1,10\nB-1,25\nB-2,5\nB-2,30\n",
            "--system Blower",
            "2 systems, 4 failures",
        ),
    ],
)
def test_a_column_that_could_change_the_meaning_stops_the_reader(tmp_path, text, flags, words):
    (tmp_path / "log.csv").write_text(text)
    refused = check(tmp_path / "log.csv")
    assert refused.exit_code == 2 and flags in refused.stderr
    assert words in check(tmp_path / "log.csv", *shlex.split(flags)).stdout


def test_check_imports_no_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxrel", "check", "example:fleet"],
        capture_output=True,
    )
    assert b"40 systems" in done.stdout and b"simulated" in done.stdout
    assert not [line for line in done.stderr.splitlines() if line.split(b"|")[-1].strip() == b"jax"]


def test_durations_in_the_1904_system(read):
    def write(book):
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write_column("A2", [100.5 / 24, 250 / 24], book.add_format({"num_format": "[h]:mm"}))

    assert ages(read(workbook(write, date_1904=True))) == [100.5, 250]


def test_a_date_beside_a_time_of_day_in_the_1904_system(read):
    def write(book):
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["date", "time", "event"])
        sheet.write_column(
            "A2",
            [datetime.date(2020, 1, 1), datetime.date(2020, 1, 3)],
            book.add_format({"num_format": "yyyy-mm-dd"}),
        )
        sheet.write_column("B2", [0.25, 0.75], book.add_format({"num_format": "hh:mm"}))
        sheet.write_column("C2", ["install", "failure"])

    assert ages(read(workbook(write, date_1904=True))) == [2.5]


def test_an_install_date_in_1925(read):
    grid = [
        ("date", "event"),
        (datetime.datetime(1925, 3, 1), "install"),
        (datetime.datetime(1926, 3, 1), "failure"),
    ]
    assert ages(read(as_workbook(grid))) == [365]


def test_a_hidden_sheet_gives_way_to_a_visible_one(read):
    def write(book):
        hidden, shown = book.add_worksheet("Old"), book.add_worksheet("New")
        for sheet, age in ((hidden, 1), (shown, 2)):
            sheet.write_row("A1", ["system", "time", "event"])
            sheet.write_row("A2", ["A", age, "failure"])
        shown.activate()
        hidden.hide()

    events = read(workbook(write))
    assert ages(events) == [2] and noted(events, "sheet `New`")


def test_formulas_with_no_stored_value_are_refused(read):
    content = as_workbook([("time",), ("=1+1",), ("=2+3",)])
    assert b"<f>" in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")
    with pytest.raises(jr.InputError, match="save it"):
        read(content)


def histories(rng):
    """Each system's whole-number failure ages, and its end."""
    ends = rng.integers(60, 100, rng.integers(3, 6)).tolist()
    return {
        f"S{k}": (sorted(rng.choice(np.arange(1, end), rng.integers(2, 5), False).tolist()), end)
        for k, end in enumerate(ends)
    }


def history_files(log):
    events = [(name, age, "failure") for name, (times, _) in log.items() for age in times]
    events += [(name, end, "end") for name, (_, end) in log.items()]
    stretches = [
        (name, start, stop, int(stop != end))
        for name, (times, end) in log.items()
        for start, stop in zip([0, *times], [*times, end], strict=True)
    ]
    wide = [(name, *times, *[""] * (4 - len(times)), end) for name, (times, end) in log.items()]
    return {
        "events": as_csv([("system", "time", "event"), *events]),
        "intervals": as_csv([("id", "start", "stop", "status"), *stretches]),
        "wide": as_csv([("system", "t1", "t2", "t3", "t4", "end"), *wide]),
    }


def lifetime_files(rng):
    """Three months' shipments and returns; and their log-likelihood under `MODEL`."""
    shipped, returns = rng.integers(50, 99, 3), np.triu(rng.integers(1, 6, (3, 3)))
    lives = [(c - r, c - r + 1, returns[r, c]) for r in range(3) for c in range(r, 3)]
    lives += [(3 - r, "", shipped[r] - returns[r].sum()) for r in range(3)]
    chart = [(f"2024-0{r + 1}", shipped[r], *[n or "" for n in returns[r]]) for r in range(3)]
    files = {
        "nevada": as_csv([("Month", "Shipped", "2024-02", "2024-03", "2024-04"), *chart]),
        "lifetimes": as_csv([("lower", "upper", "count"), *lives]),
    }
    return files, sum(
        n * np.log(np.exp(-count(low)) - (np.exp(-count(high)) if high else 0))
        for low, high, n in lives
    )


MODEL = jr.PowerLaw(1.5, 30.0)


def count(age):
    return (np.asarray(age) / 30) ** 1.5


@pytest.mark.parametrize("seed", range(8))
def test_every_layout_gives_the_same_likelihood(read, seed):
    rng = np.random.default_rng(seed)
    log = histories(rng)
    expected = sum(
        np.log(1.5 * count(times) / times).sum() - count(end) for times, end in log.values()
    )
    for files, value in ((history_files(log), expected), lifetime_files(rng)):
        for layout, text in files.items():
            events = read(text)
            assert events.source.layout == layout
            assert jr.log_likelihood(MODEL, events) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_counts_by_period_and_by_stretch_agree(read, seed):
    counts = np.random.default_rng(seed).poisson(3, 8)
    periods = read(as_csv([("week", "failures"), *enumerate(counts, 1)]))
    stretches = read(
        as_csv([("start", "stop", "count"), *((k, k + 1, n) for k, n in enumerate(counts))])
    )
    assert rows(periods) == rows(stretches) and periods.n_failures == counts.sum()


CELLS = [
    "",
    "-1",
    "0",
    "1e999",
    "x",
    "2020-13-45",
    "2021-02-03",
    "1,5",
    '"',
    "failure",
    "end",
    "NaN",
    "9" * 30,
    "=1+1",
]


@pytest.mark.parametrize("seed", range(12))
def test_damage_ends_in_a_result_or_a_clear_error(read, seed):
    rng = np.random.default_rng(seed)
    files = history_files(histories(rng)) | lifetime_files(rng)[0]
    files |= {
        "counts": "T,FC,CFC\n1,4,4\n2,1,5\n3,0,5\n4,2,7\n",
        "lives": "hours,status,entry,n\n5,1,0,1\n7,0,2,9\n9,1,3,2\n",
    }
    damaged = [with_bad_cells(rng, text, CELLS) for text in list(files.values()) * 8]
    were_read = [is_read(read, text) for text in damaged]
    assert np.mean(were_read) >= 0.05, "Too few damaged tables were read."


def test_a_row_of_a_million_units_costs_one_row():
    events = jr.Events.from_lifetimes([3.0, 5.0], [1, 0], count=[2, 1_000_000])
    assert len(events.time) == 32 and events.n_units == 1_000_002
    assert jr.fit(jr.Constant(), events).model.rate == pytest.approx(2 / 5_000_006)


def test_a_retired_unit_is_left_out_of_forecasts():
    table = pl.DataFrame(
        {
            "system": list("aabb"),
            "time": [1, 2, 1, 3],
            "event": ["failure", "retire", "failure", "end"],
        }
    )
    assert jr.forecast(
        jr.Constant(2.0), jr.Events.from_table(table), 1.0, by="system"
    ).mean.tolist() == [0, 2]


def test_a_wide_table_loses_no_column_to_a_thousands_mark_or_a_flawed_cell():
    table = {"unit": ["A", "B", "C"], "t1": ["410", "520", "300"], "t2": ["1 700", "900", "1 050"]}
    assert jr.Events.from_table(table).n_failures == 6
    with pytest.raises(jr.InputError, match="`about 410` is not a number"):
        jr.Events.from_table(table | {"t1": ["about 410", "520", "300"]})


def test_wide_times_that_do_not_rise_may_be_gaps():
    table = {
        "unit": ["A", "B", "C"],
        "t1": [410, 520, 300],
        "t2": [90, 200, 450],
        "t3": [30, 60, None],
    }
    with pytest.raises(jr.InputError, match="do not always rise"):
        jr.Events.from_table(table)
    assert jr.Events.from_table(table, layout="wide", gaps=True).time.max() == 780


@pytest.mark.parametrize(
    "text", [",system,time\n1,A,12\n2,A,30\n3,B,55\n", ",time\n0,12\n1,30\n2,55\n"]
)
def test_a_frames_index_is_no_failure_time(text, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    failures = jr.read_events(tmp_path / "log.csv").to_frame().filter(event="failure")
    assert failures["time"].to_list() == [12, 30, 55]


def test_a_censoring_code_that_programs_disagree_on_is_asked_about():
    table = {"time": [5, 8, 12, 20, 22], "cens": [1, 0, 1, 0, 1]}
    with pytest.raises(jr.InputError, match="reads either way"):
        jr.Events.from_table(table)
    assert jr.Events.from_table(table, event="cens", failure="1", end="0").n_failures == 3


def test_two_lists_of_ages():
    lives = jr.Events.from_table({"Failures": [100, 150, 220], "Suspensions": [300, 300, None]})
    assert (lives.lifetimes, lives.n_units, lives.n_failures) == (True, 5, 3)
