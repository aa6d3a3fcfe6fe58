"""Made-up tables in other arrangements. Each has the likelihood of its data written plainly."""

import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app
from tests.tables.logs import as_workbook, is_read, noted, with_bad_cells

MODEL = jr.PowerLaw(1.5, 300.0)
LIVES = "time,event,count\n100,failure,2\n200,failure,3\n200,end,5\n300,failure,1\n300,end,9\n"
FOUR = "time,event\n90,end\n35,failure\n120,failure\n60,end\n"
BETWEEN = "lower,upper\n0,100\n100,200\n200,\n150,150\n"
COUNTS = "system,start,stop,count\nA,0,1,2\nA,1,2,0\nA,2,3,5\nB,0,1,1\nB,1,2,3\nB,2,3,0\n"
MONTHS = "system,start,stop,count\nA,0,31,2\nA,31,59,0\nA,59,90,5\nB,0,31,1\nB,31,59,3\nB,59,90,0\n"
HISTORIES = (
    "system,time,event\n1,100,failure\n1,250,failure\n1,400,end\n"
    "2,180,failure\n2,300,failure\n2,350,end\n"
)

# The table, the flags that its refusal must suggest, and the plain form.
CASES = {
    "life table": ("Hours,Failed,Suspended\n100,2,0\n200,3,5\n300,1,9\n", "", LIVES),
    "numbers at risk": ("time,n.risk,n.event\n100,20,2\n200,18,3\n300,10,1\n", "", LIVES),
    "survival summary": (
        "time,n.risk,n.event,n.censor,surv\n100,20,2,0,.9\n200,18,3,5,.75\n300,10,1,9,.7\n",
        "",
        LIVES,
    ),
    "life table by span": (
        "From,To,Failures,Withdrawn\n0,100,2,1\n100,200,3,7\n",
        "",
        "lower,upper,count\n0,100,2\n100,,1\n100,200,3\n200,,7\n",
    ),
    "inspected once": (
        "hours,inspected,failed\n100,10,1\n200,8,3\n",
        "",
        "lower,upper,count\n0,100,1\n100,,9\n0,200,3\n200,,5\n",
    ),
    "inspections": (
        "Unit,Hours,Result\na,100,Fail\nb,100,Pass\nb,200,Fail\nc,100,Pass\nc,200,Pass\n",
        "",
        "lower,upper\n0,100\n100,200\n200,\n",
    ),
    "plus signs": ("Hours\n90+\n35\n120\n60+\n", "", FOUR),
    "limits with a status": (
        "Lower,Upper,Status\n0,100,F\n100,200,F\n200,200,S\n150,150,F\n",
        "",
        BETWEEN,
    ),
    "kinds of censoring": (
        "Days Lower,Days Upper,Censoring\n"
        "100,100,Left\n100,200,Interval\n200,200,Right\n150,150,Exact\n",
        "",
        BETWEEN,
    ),
    "age beside follow-up": ("futime,fustat,age\n90,0,51\n35,1,64\n120,1,43\n60,0,70\n", "", FOUR),
    "age beside a duration": (
        "duration,status,age\n90,0,51\n35,1,64\n120,1,43\n60,0,70\n",
        "--time duration",
        FOUR,
    ),
    "German flags": ("Stunden;Ausgefallen\n90;nein\n35;ja\n120;ja\n60;nein\n", "", FOUR),
    "French flags": ("Durée;Défaillant\n90;non\n35;oui\n120;oui\n60;non\n", "", FOUR),
    "ticks": ("hours,failed\n90,\n35,X\n120,X\n60,\n", "", FOUR),
    "blank modes": ("hours,failure mode\n90,\n35,seal\n120,bearing\n60,\n", "--end ''", FOUR),
    "coded causes": ("time,status\n90,0\n35,1\n120,2\n60,0\n", "--mode status --end 0", FOUR),
    "a list of lives": ("Time to failure\n90\n35\n120\n", "", "unit,time\na,90\nb,35\nc,120\n"),
    "failures of each asset": (
        "Asset,hours,Number of failures\nA,500,3\nB,700,0\nC,200,1\n",
        "",
        "system,start,stop,count\nA,0,500,3\nB,0,700,0\nC,0,200,1\n",
    ),
    "months across": (
        "Machine,2021-01,2021-02,2021-03,Total\nA,2,,5,7\nB,1,3,0,4\nTotal,3,3,5,11\n",
        "",
        MONTHS,
    ),
    "month names across": ("Machine,Nov,Dec,Jan\nA,2,0,5\nB,1,3,0\n", "", COUNTS),
    "weeks across": ("Line,Week 1,Week 2,Week 3\nA,2,0,5\nB,1,3,0\n", "", COUNTS),
    "systems across": ("Month,Pump A,Pump B\n2021-01,2,1\n2021-02,0,3\n2021-03,5,0\n", "", MONTHS),
    "year and month": (
        "Asset,Year,Month,Breakdowns\nA,2021,1,2\nA,2021,2,0\nA,2021,3,5\n"
        "B,2021,Jan,1\nB,2021,Feb,3\nB,2021,Mar,0\n",
        "",
        MONTHS,
    ),
    "hours run each month": (
        "month,operating hours,failures\n1,300,2\n2,0,0\n3,250,0\n4,410,5\n",
        "--gaps",
        "start,stop,count\n0,300,2\n300,550,0\n550,960,5\n",
    ),
    "a cost of nothing ends the watch": (
        "system,age,cost\n1,100,40\n1,250,75\n1,400,0\n2,180,12\n2,300,40\n2,350,0\n",
        "--event cost --end 0",
        HISTORIES,
    ),
    "work orders": (
        "Asset,Hours,Status,Job\n"
        "1,100,Closed,CM\n1,120,Cancelled,CM\n1,250,Closed,CM\n1,400,Open,End\n"
        "2,180,Closed,CM\n2,300,Closed,CM\n2,350,Closed,End\n",
        "",
        HISTORIES,
    ),
    "the end beside each failure": (
        "Unit,Failure time,Observed until\n1,100,400\n1,250,400\n2,180,350\n2,300,350\n3,,90\n",
        "",
        HISTORIES + "3,90,end\n",
    ),
    "an age at failure or an age now": (
        "Unit,Hours at failure,Current hours\na,,90\nb,35,\nc,120,\nd,,60\n",
        "",
        FOUR,
    ),
    "runouts": ("Specimen,Cycles,Notes\n1,90,runout\n2,35,\n3,120,\n4,60,runout\n", "", FOUR),
    "a subset is no system": (
        "Number in State,State F or S,State End Time,Subset ID\n"
        "2,F,100,A\n3,F,200,A\n5,S,200,A\n1,F,300,B\n9,S,300,B\n",
        "",
        LIVES,
    ),
    "gaps under a flag": (
        "id,time,status\n1,100,1\n1,150,1\n1,150,0\n2,180,1\n2,120,1\n2,50,0\n",
        "--gaps",
        HISTORIES,
    ),
    "harmless extras": (
        "system,time,event,Days since last failure,Invoice status\n"
        "1,100,failure,100,Paid\n1,250,failure,150,Void\n"
        "1,400,end,150,\n2,180,failure,180,Cancelled\n2,300,failure,120,Paid\n2,350,end,50,\n",
        "",
        HISTORIES,
    ),
    "numbers as names": (
        "Pump,Failure 1,Failure 2,End\n1,100,250,400\n2,180,300,350\n",
        "",
        HISTORIES,
    ),
    "a start in a wide table": (
        "Pump,Start,t1,t2,End\na,50,100,250,400\nb,0,180,300,350\n",
        "",
        HISTORIES + "1,50,start\n",
    ),
    "a date of retirement": (
        "Asset,Installed,Date,Retired\n"
        "A,2020-01-01,2020-01-11,2020-01-21\nB,2020-01-01,2020-01-16,\n"
        "B,2020-01-01,2020-01-31,\n",
        "",
        "system,time,event\nA,10,failure\nA,20,retire\nB,15,failure\nB,30,failure\n",
    ),
    "months in service": (
        "Built,Shipped,MIS 1,MIS 2,MIS 3\nJan,100,1,2,4\nFeb,90,3,0,\nMar,80,2,,\n",
        "",
        "lower,upper,count\n0,1,6\n1,2,2\n2,3,4\n3,,93\n2,,87\n1,,78\n",
    ),
}


def as_options(flags):
    words = shlex.split(flags)
    return (
        {"gaps": True}
        if words == ["--gaps"]
        else {words[k][2:]: words[k + 1] for k in range(0, len(words), 2)}
    )


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_that_of_the_plain_form(read, tmp_path, name):
    text, flags, plain = CASES[name]
    if flags:
        (tmp_path / "log.csv").write_text(text)
        refused = CliRunner().invoke(
            app, ["check", str(tmp_path / "log.csv")], catch_exceptions=False
        )
        assert refused.exit_code == 2 and flags in refused.stderr
    events, expected = read(text, **as_options(flags)), read(plain)
    assert (events.lifetimes, events.n_failures) == (expected.lifetimes, expected.n_failures)
    assert np.sum(events.units_in_service()) == np.sum(expected.units_in_service())
    assert jr.log_likelihood(MODEL, events) == pytest.approx(
        float(jr.log_likelihood(MODEL, expected)), rel=1e-12
    )


CELLS = ["", "-1", "0", "1e999", "x", "2020-13-45", "2021-02", "Total", "NaN", "9" * 30, "5+"]
CELLS += ["Pass", "Cancelled"]


@pytest.mark.parametrize("seed", range(3))
def test_damage_ends_in_a_result_or_a_clear_error(read, seed):
    rng = np.random.default_rng(seed)
    were_read = [
        is_read(read, with_bad_cells(rng, text, CELLS), **as_options(flags))
        for text, flags, _ in list(CASES.values()) * 3
    ]
    assert np.mean(were_read) >= 0.15, "Too few damaged tables were read."


def test_coded_causes_are_the_modes(read):
    assert list(read(CASES["coded causes"][0], mode="status", end=0).modes) == ["1", "2"]


def test_a_cancelled_order_is_counted_and_can_be_kept(read):
    text = CASES["work orders"][0]
    assert (
        noted(read(text), "1 row marked `Cancelled`")
        and read(text, ignore="Status").n_failures == 5
    )


def test_survivors_on_a_sheet_of_their_own_stop_the_reader(read):
    sheets = {
        "Failures": [("unit", "hours"), ("a", 5), ("b", 9)],
        "Still running": [("Serial",), (12,)],
    }
    with pytest.raises(jr.InputError, match="copy its rows into one"):
        read(as_workbook(sheets))


def test_returns_with_no_shipments_are_refused(read):
    with pytest.raises(jr.InputError, match="units shipped"):
        read("Built,2024-02,2024-03,2024-04\n2024-01,1,2,3\n2024-02,0,2,1\n")
