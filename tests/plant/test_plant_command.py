"""What the command prints and writes for a plant."""

import json

import polars as pl
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

RECORDS = {"register": "example:plant-assets", "since": "2020-01-01", "until": "2025-12-31"}
PLANT = ["example:plant", "--by=Type", *(f"--{name}={value}" for name, value in RECORDS.items())]
COSTS = "--costs=example:plant-costs"
PLAN = ["plan", *PLANT, COSTS, "--horizon=364"]


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), env={"JAXREL_NO_CACHE": "1"})
    assert result.exit_code == status, result.output
    return result.output


def test_the_json_has_the_frames_of_the_python_call():
    told = json.loads(run(*PLAN, "--period=91", "--budget=60000", "--json"))
    events = jr.read_events("example:plant", **RECORDS)
    plan = jr.plan_plant(
        events, by="Type", costs="example:plant-costs", horizon=364.0, period=91.0, budget=6e4
    )
    assert [job["system"] for job in told["jobs"]] == plan.jobs["system"].to_list()
    assert [list(told[key][0]) for key in ("groups", "jobs", "periods")] == [
        frame.columns for frame in (plan.groups, plan.jobs, plan.periods)
    ]
    assert told["saving"]["lower"] < told["saving"]["mean"] < told["saving"]["upper"]


def test_the_workbook_lists_jobs_by_calendar_and_spares_by_group(tmp_path):
    dates = ("--shutdown=2026-02-10", "--shutdown=2026-08-20")
    run(*PLAN, "--period=month", *dates, "--out", tmp_path / "plan.xlsx")
    jobs, spares = (pl.read_excel(tmp_path / "plan.xlsx", sheet_name=n) for n in ("Jobs", "Spares"))
    assert set(jobs.select("Quarter", "Month").rows()) == {
        ("2026 Q1", "2026-02"),
        ("2026 Q3", "2026-08"),
    }
    assert spares.height == 4 * 8 and spares["New units for planned jobs"].sum() == jobs.height


def test_the_report_opens_with_the_saving_and_keeps_names_as_text(tmp_path):
    events = jr.read_events("example:plant", **RECORDS).to_frame()
    named = events.with_columns(Type="<b>" + pl.col("Type"))
    costs = {"cost_repair": 3000.0, "cost_replace": 9000.0}
    plan = jr.plan_plant(jr.Events.from_table(named), "Type", horizon=364.0, period=91.0, **costs)
    plan.write_report(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert page.index("should save") < page.index("<h2>Where the money goes") < page.index("Assum")
    assert "&lt;b&gt;Pump" in page and "<b>Pump" not in page


def test_check_counts_the_groups_and_analyze_advises_each():
    assert "Hoist        5       0" in run("check", *PLANT)
    advice = run("analyze", *PLANT, COSTS)
    assert "Advice by group" in advice and "What to do" not in advice


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--period=week"], "month"),
        (["--period=91", "--shutdown=2031-01-01"], "No date of --shutdown"),
        (["--period=91", "--model=power-law"], "--model is for one fleet"),
    ],
)
def test_a_flag_that_does_not_suit_is_refused(flags, said):
    assert said in " ".join(run(*PLAN, *flags, status=2).split())
