"""Whether the costs or the data limit the advice."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

PUMP = "analyze example:pump --unit years --model power-law --no-cache"


def test_the_worth_of_knowing_the_costs_matches_the_closed_form(pump):
    """Under a known power law the least cost goes as repair ** (1/β) * replace ** (1 - 1/β)."""
    ranges = {"cost_repair": (1.0, 7.0), "cost_replace": (8.0, 12.0)}
    known = jr.belief_from_draws(jr.PowerLaw(np.full(2, 2.5), 5.6))
    found = jr.analyze(
        pump, jr.PeriodicReplacement(4.0, 10.0), models="power-law", prior=known, cost_ranges=ranges
    )

    def mean_power(low, high, power):
        middle = (low + high) / 2
        return (
            (high ** (power + 1) - low ** (power + 1)) / (power + 1) / (high - low) / middle**power
        )

    share = 1 - mean_power(1.0, 7.0, 0.4) * mean_power(8.0, 12.0, 0.6)
    advice = found.advice
    saved = advice.worth_of_knowing_costs / advice.optimum.cost
    assert saved == pytest.approx(share, rel=0.02)
    assert advice.limited_by == "costs"
    assert f"knowing the costs exactly would save {saved:.1%} of the spending" in repr(found)


def run(line):
    return CliRunner().invoke(app, line, catch_exceptions=False)


def test_the_command_decides_at_the_middle_of_a_range_and_says_what_limits_it(tmp_path):
    ranged = json.loads(run(f"{PUMP} --cost-repair 9:11 --cost-replace 20 --json").stdout)["policy"]
    plain = json.loads(run(f"{PUMP} --cost-repair 10 --cost-replace 20 --json").stdout)["policy"]
    assert ranged == plain | {"limited_by": "data"} and plain["limited_by"] is None
    page = tmp_path / "page.html"
    text = run(f"{PUMP} --cost-repair 9:11 --cost-replace 20 --report {page}").stdout
    for output in (text, page.read_text()):
        assert "The data limit the advice more than the costs do" in output
        assert "10 (from 9 to 11) for each failure" in output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--cost-repair 5:1", "--cost-repair needs a number, or a range LOW:HIGH, not `5:1`"),
        ("--cost-repair five", "not `five`"),
        ("--cost-repair=-5:7", "--cost-repair must be a finite number of at least 0"),
        ("--cost-repair 1:2 --by system", "For a plant --cost-repair must be one number"),
    ],
)
def test_a_bad_range_is_refused(flags, words):
    result = run(f"analyze example:pump --no-cache --cost-replace 3 {flags}")
    assert result.exit_code == 2 and words in result.stderr


def test_a_range_must_name_a_cost_and_hold_its_value(pump):
    policy = jr.PeriodicReplacement(4.0, 10.0)
    with pytest.raises(jr.InputError, match="names `cost_pm`"):
        jr.analyze(pump, policy, cost_ranges={"cost_pm": (1.0, 2.0)})
    with pytest.raises(jr.InputError, match="outside its range"):
        jr.analyze(pump, policy, cost_ranges={"cost_repair": (1.0, 2.0)})
