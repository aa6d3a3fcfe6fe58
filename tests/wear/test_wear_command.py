"""`jaxrel wear`."""

import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from experiments.reference.wear import Paths, as_table
from jaxrel.advice.wear import WearCosts, WearPolicy
from jaxrel.cli import app

COSTS = ("--cost-inspect=0.3", "--cost-replace=20", "--cost-failure=100")


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), env={"JAXREL_NO_CACHE": "1"})
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def wall(tmp_path):
    """Dated readings of a thickness, which sometimes go back."""
    times = np.arange(0.0, 800.0, 50.0)
    values = 30 - Paths(0.01, volatility=0.07).readings(np.random.default_rng(0), 8, times)
    table = pl.DataFrame(as_table(times, values))
    dates = pl.date(2024, 1, 1) + pl.duration(days=pl.col("time").cast(int))
    table.select(Pipe=pl.format("<b>{}", "unit"), Date=dates, Wall="wear").write_csv(
        tmp_path / "w.csv"
    )
    return tmp_path / "w.csv"


def test_readings_that_go_back_get_a_due_list_from_the_model_that_fits(wall, tmp_path):
    told = json.loads(
        run("wear", wall, "--limit=20", *COSTS, "--json", "--report", tmp_path / "r.html")
    )
    assert told["selected"].startswith("wiener") and "backwards" in told["not_compared"]["gamma"]
    threshold = told["policy"]["decision"]["threshold"]
    assert 20 < threshold < 30
    for unit in told["units"]:
        assert unit["action"] == "failed" or (unit["action"] == "read") == (
            unit["value"] > threshold
        )
    running = [unit for unit in told["units"] if unit["action"] != "failed"]
    assert running == told["units"][-len(running) :]
    first = min(running, key=lambda unit: unit["limit_date"])
    assert any(f"is `{first['system']}`, about" in sentence for sentence in told["summary"])
    dates = [unit["due_date"] for unit in running]
    assert dates == sorted(dates) and dates[0] >= "2026-01-20"
    page = (tmp_path / "r.html").read_text()
    assert page.count("<img") == 1 + 8 and "<b>0" not in page


def test_an_interval_that_hardly_any_unit_lives_to_counts_as_no_readings():
    def policy(failing):
        optimum = jr.Optimum({"interval": 3e4, "threshold": 5.0}, 0.02, failing, {}, 0.0, 0)
        return WearPolicy(optimum, 0.0, 0.02, True, WearCosts(30.0, 20.0, 100.0))

    assert (policy(0.999).interval, policy(0.2).interval) == (np.inf, 3e4)
    assert policy(0.2).share_on_one_reading == pytest.approx(0.8 * 30 / (0.8 * 50 + 0.2 * 100))


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "Pass --limit"),
        (["--limit=20", "--cost-inspect=1"], "--cost-inspect needs --cost-replace"),
        (["--limit=20", *COSTS[:2], "--cost-failure=-1"], "--cost-failure"),
    ],
)
def test_a_missing_or_wrong_flag_is_named(wall, flags, said):
    assert said in run("wear", wall, *flags, status=2)


def test_analyze_points_readings_to_it():
    assert "jaxrel wear" in run("analyze", "example:liners", status=2)
