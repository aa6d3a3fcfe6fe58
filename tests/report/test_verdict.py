"""What the owner is told of logs that fit badly, of covariates, and of a plan."""

import dataclasses
import json
import math
import zipfile

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.advice.checking import Check
from jaxrel.advice.verdict import Ageing, verdict_on
from jaxrel.cli import app
from jaxrel.report.savings import saving_of

EXCAVATORS = {"system": "Asset", "time": "BscStartDate", "event": "PMType", "failure": "PM01"}
REPLACE = jr.PeriodicReplacement(1.0, 4.0)


def test_no_saving_is_claimed_where_no_model_fits(public):
    log = public("excavator_work_orders", **EXCAVATORS, replace="PM02")
    policy = jr.PeriodicReplacement(2593.0, 22476.0)
    found = jr.analyze(log, policy, models=["constant", "power-law"], current=100.0)
    document = json.loads(found.to_json())
    assert document["summary"][0].startswith("No model fits")
    assert document["policy"]["saving"] is None
    assert not [words for words in ("saves", "e-1", "More data") if words in repr(found)]
    assert any("came within 8 days" in warning for warning in found.warnings)


@pytest.mark.parametrize(("power", "never"), [(2, False), (4, True)])
def test_a_saving_is_priced_within_the_ages_seen(power, never):
    """Failures thin out, so the rate of a unit that is kept for ever tends to 0.

    The faintest chance of wear-out makes the best interval finite, though remote.
    """
    log = jr.Events.from_times(3600 * (np.arange(1.0, 61.0) / 60) ** power, end=3700.0)
    found = jr.analyze(log, REPLACE, models=["power-law"], current=1850.0)
    assert found.advice.decision > 1e20 and math.isinf(found.advice.decision) == never
    kept, today = (float(REPLACE.cost(found.belief, interval=age)) for age in (3700.0, 1850.0))
    assert found.advice.saving == pytest.approx(1 - kept / today, rel=1e-2)
    assert saving_of(found).claimed <= 60 / 3700
    assert "100%" not in repr(found) and "e+" not in repr(found)


@pytest.mark.parametrize(("fits", "ageing"), [(True, Ageing.LATE), (False, Ageing.DISPUTED)])
def test_wear_out_is_not_plainly_shown_beside_a_falling_trend(fits, ageing):
    check = Check("ages", 0.5 if fits else 0.0, 0.3, "failures come at other ages")
    falling = jr.Significance("Laplace", -3.0, 0.003, "failures come more slowly with age")
    verdict = verdict_on(0.995, [check], [falling])
    assert (verdict.ageing, verdict.shows_wear_out) == (ageing, fits)


def test_each_level_of_a_covariate_gets_its_own_interval(public):
    log = public("cgd")
    policy = jr.PeriodicReplacement(5.0, 1.0)
    found = jr.analyze(log, policy, models=["power-law"], covariates=["treat"])
    placebo, treated = found.levels
    # Under a power law the interval goes as the rate to the power of -1 / shape.
    fitted = found.comparison.fits["power-law"].parameters
    ratio = math.exp(-fitted["coefficients[treat=rIFN-g]"] / fitted["shape"])
    assert treated.decision / placebo.decision == pytest.approx(ratio, rel=0.1)
    assert "depends on `treat`" in repr(found) and "than for treat=placebo" in repr(found)
    assert not [note for note in found.assumptions if "Not used" in note and "`treat`" in note]


def test_a_plan_to_keep_running_lists_reviews_and_says_what_its_ranges_leave_out(tmp_path):
    options = "--unit years --model power-law --cost-repair 1 --cost-replace 20 --no-cache"
    line = f"plan example:pump {options} --horizon 40 --period 10".split()
    text = CliRunner().invoke(app, [*line, "--out", str(tmp_path / "plan.xlsx")]).stdout
    assert "Due for review" in text and "leave out costly repairs" in text
    jobs = pl.read_excel(tmp_path / "plan.xlsx", sheet_name="Jobs")
    assert jobs["Action"].to_list() == ["Review"] and "Due in (years)" in jobs.columns
    notes = pl.read_excel(tmp_path / "plan.xlsx", sheet_name="Notes")
    assert {"Recommendation", "Assumptions", "Warnings"} <= set(notes["Topic"])


def one_unit_plan(name):
    log = jr.Events.from_table({"system": [name], "time": [1.5], "event": ["end"]})
    return jr.plan_fleet(REPLACE, jr.PowerLaw(2.0, 1.0), log, 4.0, 4.0)


def test_a_nan_in_float32_is_a_blank_cell_in_a_hidden_column(tmp_path):
    plan = dataclasses.replace(one_unit_plan("a"), present_value=np.full(1, np.nan, np.float32))
    plan.write(tmp_path / "plan.xlsx")
    assert b'hidden="1"' in zipfile.ZipFile(tmp_path / "plan.xlsx").read("xl/worksheets/sheet1.xml")


def test_text_that_a_cell_cannot_hold_is_not_cut_in_silence(tmp_path):
    with pytest.warns(jr.JaxrelWarning, match="32,767 characters"):
        one_unit_plan("x" * 40_000).write(tmp_path / "plan.xlsx")


def test_a_csv_file_tells_excel_its_encoding(tmp_path):
    one_unit_plan("Pompe é").write(tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert pl.read_csv(tmp_path / "plan.csv")["system"][0] == "Pompe é"
