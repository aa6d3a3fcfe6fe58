import json
import math
import os
import shutil
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

PUMP = ("example:pump", "--unit", "years")
COSTS = ("--cost-repair", "10000", "--cost-replace", "75000")
POWER = ("--model", "power-law")


def run(*arguments):
    return CliRunner().invoke(
        app, ["analyze", "--no-cache", *map(str, arguments)], catch_exceptions=False
    )


def as_json(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(
        result.stdout, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON")
    )


def test_help_does_not_import_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxrel", "analyze", "--help"],
        capture_output=True,
    )
    assert b"--cost-repair" in done.stdout and b"Reading the log" in done.stdout
    assert not [line for line in done.stderr.splitlines() if line.split(b"|")[-1].strip() == b"jax"]


def test_the_pump_shows_no_clear_wear_out():
    text, found = run(*PUMP, *COSTS).stdout, as_json(*PUMP, *COSTS)
    assert "do not show wear-out" in text and "Keep running" in text and "Wolford" in text
    assert found["policy_if_wearing"] is None
    assert sum(model["weight"] for model in found["models"]) == pytest.approx(1)
    power = next(model for model in found["models"] if model["name"] == "power-law")
    assert power["parameters"] == pytest.approx({"shape": 2.066783, "scale": 4.538615}, abs=1e-6)


def test_the_valve_seats(shared):
    found = as_json(shared / "data/valve_seats.csv", *COSTS, "--current-interval", 400)
    assert (found["data"]["systems"], found["data"]["failures"]) == (41, 48)
    assert found["selected"] == max(found["models"], key=lambda model: model["weight"])["name"]
    assert {"kijima-1", "kijima-2", "brown-proschan", "bathtub", "frailty"} <= {
        model["name"] for model in found["models"]
    }
    policy = found["policy"]
    assert policy["name"] == "periodic-replacement"
    assert policy["saving"] == pytest.approx(1 - policy["cost"] / policy["current_cost"])
    assert policy["saving"] > 0


@pytest.mark.parametrize(
    ("name", "best"), [("few-failures", 2236), ("two-modes", 2037), ("bathtub", 2523)]
)
def test_the_logs_that_once_got_bad_advice(shared, name, best):
    found = as_json(
        shared / "inputs" / "advice" / f"{name}.csv", "--cost-repair", 1, "--cost-replace", 5
    )
    low, high = found["policy"]["range"]
    assert best / 1.5 < found["policy"]["decision"]["interval"] < 1.5 * best
    assert low < best < (high or math.inf)
    assert not found["summary"][0].startswith("Never")


def test_six_of_twenty(shared):
    found = as_json(
        shared / "inputs/advice/six-of-twenty.csv", *POWER, "--cost-repair", 10, "--cost-replace", 1
    )
    assert found["policy"]["decision"] == pytest.approx({"age": 410}, rel=0.02)


def test_failure_modes_go_from_their_file_to_a_report(shared, tmp_path):
    found = as_json(
        shared / "data/device_g.csv",
        "--cost-repair",
        5,
        "--cost-replace",
        1,
        "--report",
        tmp_path / "out.html",
    )
    assert {"gompertz", "gamma", "log-logistic", "lognormal"} <= {
        model["name"] for model in found["models"]
    }
    assert [mode["name"] for mode in found["modes"]] == ["surge", "wearout"]
    assert found["life"]["mean"]["lower"] < 196 < found["life"]["mean"]["upper"]
    assert all(
        words in (tmp_path / "out.html").read_text()
        for words in ("Probability plot", "modes matter", "B10")
    )


def test_a_plan_in_dates_within_a_budget(tmp_path):
    options = ["--horizon", 360, "--period", 90, "--budget", 300_000]
    options += ["--out", tmp_path / "plan.xlsx", "--report", tmp_path / "plan.html"]
    command = ["plan", "example:fleet", "--no-cache", "--json", *POWER, *COSTS, *map(str, options)]
    found = json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)
    assert len(found["units"]) == 40 and found["periods"][0]["start_date"] == "2026-06-30"
    assert max(period["planned_spending"] for period in found["periods"]) <= 300_000
    assert found["budget"]["cost"] > 0
    assert pl.read_excel(tmp_path / "plan.xlsx")["system"].to_list() == [
        unit["system"] for unit in found["units"]
    ]
    assert "The spending in each period" in (tmp_path / "plan.html").read_text()


def test_the_engines_get_a_service_interval(shared):
    path = shared / "data/offroad_engines.csv"
    found = as_json(
        path, "--cost-repair", 5, "--cost-pm", 1, *POWER, "--model", "kijima-2-partial-pm"
    )
    assert (found["selected"], found["policy"]["name"]) == (
        "kijima-2-partial-pm",
        "periodic-service",
    )
    # The published estimates put it at 6,448 hours; uncertainty moves it a little.
    assert found["policy"]["decision"]["interval"] == pytest.approx(6448, rel=0.05)


def test_the_excavators(shared):
    columns = (
        "--system",
        "Asset",
        "--time",
        "BscStartDate",
        "--event",
        "PMType",
        "--failure",
        "PM01",
    )
    text = run(shared / "data/excavator_work_orders.csv", *columns, *POWER).stdout
    assert all(
        words in text
        for words in ("358 exact duplicate", "same day", "Skipped 268 rows", "--merge-within")
    )


@pytest.mark.parametrize(
    ("options", "decision", "expected"),
    [
        (
            "periodic-pm --cost-repair 2 --cost-pm 1 --cost-replace 10 --quality 1:1.5",
            "interval",
            1.093617,
        ),
        (
            "post-warranty --cost-repair 0.3 --cost-replace 3 --warranty-length 0.5 "
            "--warranty-kind pro-rata --cost-failure-in-warranty 0.2 --cost-failure-after 0.2",
            "period",
            2.16955,
        ),
    ],
)
def test_the_papers_policies_under_their_prior(tmp_path, options, decision, expected):
    (tmp_path / "new.csv").write_text("time,event\n1e-12,end\n")
    found = as_json(
        tmp_path / "new.csv",
        "--model",
        "constant",
        "--prior-grid",
        "2.1,3,2,2,1,3",
        "--policy",
        *options.split(),
    )
    assert found["policy"]["decision"][decision] == pytest.approx(expected, abs=5e-6)


def test_a_saved_belief_is_next_times_prior(tmp_path, pump):
    depth = (
        "--policy",
        "repair-depth",
        "--age",
        12.3,
        "--horizon",
        20,
        "--exponent",
        2,
        *COSTS,
        *POWER,
    )
    first, second = tmp_path / "1.json", tmp_path / "2.json"
    found = as_json(
        *PUMP, *depth, "--prior-moments", f"0.1,1.62,{1.62 / 134**0.5}", "--save-belief", first
    )
    assert found["policy"]["decision"]["depth"] == pytest.approx(6.625113 / 15, abs=1e-6)
    as_json(*PUMP, *depth, "--prior", first, "--save-belief", second)
    assert jr.load(second).count == pytest.approx(133 + 20)
    assert "counts time in years" in run("example:pump", "--prior", first).stderr


def test_a_sweep_of_costs(tmp_path):
    outputs = ("--heat-map", tmp_path / "map.png", "--sweep-table", tmp_path / "table.csv")
    found = as_json(*PUMP, *POWER, "--sweep-repair", "1:3:3", "--sweep-replace", "2:6:3", *outputs)
    intervals = pl.read_csv(tmp_path / "table.csv")["interval"].to_numpy().reshape(3, 3)
    np.testing.assert_allclose(np.diagonal(intervals), found["policy"]["decision"]["interval"])
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (None, (), "not found"),
        ("time\n1\n2\n", ("--system", "pump"), "no column `pump`"),
        ("time\n1\n-2\n", (), "Line 3"),
        ("time,event\n5,end\n7,failure\n", (), "Line 3"),
        ("time\n1\n2\n", ("--cost-repair", "-1", "--cost-replace", "2"), "--cost-repair must be"),
        ("time\n1\n2\n", ("--cost-repair", "nan", "--cost-replace", "2"), "--cost-repair must be"),
        ("time\n1\n2\n", ("--cost-repair", "1"), "needs --cost-replace"),
        ("time\n1\n2\n", ("--model", "weibull"), "power-law"),
        ("time\n1\n2\n", (*COSTS, "--exponent", "2"), "does not use --exponent"),
        (
            "time\n1\n2\n",
            (*COSTS, "--cost-pm", "1", "--policy", "periodic-pm", "--quality", "0.5"),
            "--quality",
        ),
        ("time\n1\n2\n", ("--prior-grid", "0,3,2,2,1,3"), "improper"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, content, options, words):
    if content:
        (tmp_path / "log.csv").write_text(content)
    result = run(tmp_path / "log.csv", *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr


def test_status_1_where_no_model_fits(tmp_path):
    (tmp_path / "log.csv").write_text("time\n10\n10\n10\n")
    result = run(tmp_path / "log.csv", *POWER, *COSTS)
    assert result.exit_code == 1 and "no finite estimate" in result.stdout


@pytest.mark.skipif(os.name != "posix", reason="links need privileges elsewhere")
def test_the_log_is_never_overwritten(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time\n1\n2\n")
    (tmp_path / "soft.html").symlink_to(log)
    (tmp_path / "hard.html").hardlink_to(log)
    for name in ("log.csv", "soft.html", "hard.html"):
        assert "overwrite" in run(log, "--report", tmp_path / name).stderr
    assert log.read_text() == "time\n1\n2\n"


NAME = "<script>document.title='x'</script>[red]\x1b[2J"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rows = "".join(f"{NAME},{10 * k**0.4:.2f},failure\n" for k in range(1, 21))
    (folder / "<i>.csv").write_text(f"system,time,event\n{rows}{NAME},1,<b>x</b>\n")
    options = ("--failure", "failure", "--current-interval", 10, "--report", folder / "out.html")
    return folder / "out.html", run(folder / "<i>.csv", *POWER, *COSTS, *options).stdout


def test_the_report_leads_with_the_advice_and_keeps_names_as_text(report):
    page = report[0].read_text()
    order = (
        "Replace every",
        "That saves",
        "How sure it is",
        "Knowing them would save",
        "Evidence",
        "Assumptions",
    )
    assert [page.index(words) for words in order] == sorted(page.index(words) for words in order)
    assert "&lt;b&gt;x" in page and not any(tag in page for tag in ("<script", "<b>", "<i>", "://"))
    assert "\x1b" not in report[1]
    assert "10,000 for each failure" in page and " --" not in page and "`" not in page


def test_the_report_opens_in_a_browser(report, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    )
    flags += "--disable-component-update --disable-sync --dump-dom"
    if os.name == "posix" and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path}", report[0].as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<title>Maintenance report: &lt;i&gt;.csv</title>" in page
    assert page.count("<img") == 5


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
def test_a_long_wait_shows_progress_at_a_terminal():
    program = (
        "import time; from jaxrel.base.waiting import waiting\nwith waiting(): time.sleep(2.5)"
    )
    reader, writer = os.openpty()
    subprocess.run([sys.executable, "-c", program], stderr=writer, check=True)
    assert b"Starting... 2 s" in os.read(reader, 4096)
    assert not subprocess.run(
        [sys.executable, "-c", program], capture_output=True, check=True
    ).stderr


def test_the_command_warns_in_float32():
    line = [
        sys.executable,
        "-m",
        "jaxrel",
        "analyze",
        "example:pump",
        "--model",
        "constant",
        "--no-cache",
    ]
    done = subprocess.run(
        line, env=os.environ | {"JAX_ENABLE_X64": "0"}, capture_output=True, check=True
    )
    assert b"float32" in done.stdout
