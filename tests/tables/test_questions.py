"""Questions and their choices, in Python and at the command; and saved readings."""

import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app
from jaxrel.command import checking
from tests.tables.logs import noted

LIVES = "Cycles\n456\n552\n589\n640\n901\n906\n"
UNKNOWN = "serial,hours,Finding\na,438,kx\nb,736,zq\nc,848,zq\nd,287,kx\ne,694,kx\n"
EXPORT = (
    "Works,Tag,Raised,Job,Origin,Remarks\n"
    "North,P1,14/01/2020,new,,\nNorth,P1,02/03/2020,BRK,call,noisy\n"
    "North,P1,01/06/2020,BRK,round,\nNorth,P1,20/09/2020,WASH,round,\n"
    "South,P1,20/02/2020,new,,\nSouth,P1,25/08/2020,BRK,call,\n"
)
ANSWERS = "--system Works --system Tag --event Job --failure BRK --installation new"
ANSWERS += " --skip Origin=round --ignore Remarks"
# Its dates read either way, and it lacks a spare column and two of the values.
NEXT_EXPORT = (
    "Tag,Works,Raised,Job,Origin\nP1,North,01/02/2021,new,\nP1,North,01/03/2021,BRK,call\n"
    "P2,North,02/02/2021,new,\nP2,North,01/04/2021,BRK,call\n"
)
STORED = Path(__file__).parent / "stored"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"lives": LIVES, "unknown": UNKNOWN, "export": EXPORT}.items():
        Path(f"{name}.csv").write_text(text)

    def run(line, typed=None):
        words = shlex.split(line.removeprefix("jaxrel "))
        return CliRunner().invoke(app, words, input=typed, catch_exceptions=False)

    return run


def test_a_question_warns_and_each_choice_ends_it(read):
    with pytest.warns(jr.JaxrelWarning, match="one system's, or those of many units"):
        (question,) = read(LIVES, unit="revolutions").questions
    answered = [read(LIVES, **choice.options) for choice in question.choices]
    assert [events.n_units for events in answered] == [6, 1]
    assert all(e.questions == [] and e.source.unit == "revolutions" for e in answered)
    with pytest.raises(jr.InputError) as refusal:
        read(LIVES, strict=True, unit="revolutions")
    assert refusal.value.choices == question.choices


def test_in_a_table_too_short_to_show_a_pattern_the_doubt_is_a_note(read):
    assert noted(read("Cycles\n456\n552\n"), "one system's", "`layout='lifetimes'`")


def test_a_column_that_does_not_change_the_fit_raises_no_question(read):
    text = "hours,status,Lot\n" + "".join(f"{age},{age % 2},1\n" for age in range(101, 140, 3))
    assert read(text, strict=True).n_units == 13


@pytest.mark.parametrize(
    ("text", "option"),
    [("date\n01/02/2020\n01/03/2020\n", "day_first"), ("system;time\nA;980\nB;1.250\n", "decimal")],
)
def test_cells_that_read_two_ways_come_with_choices(read, text, option):
    with pytest.raises(jr.InputError) as refusal:
        read(text, unit="weeks")
    assert [set(choice.options) for choice in refusal.value.choices] == [{"unit", option}] * 2


def test_a_slip_in_the_times_does_not_make_a_cost_the_time(read):
    text = "Pump,Reading,Sum\n" + "".join(f"P{n % 2},{n}05,{n * 37 % 11}.5\n" for n in range(1, 20))
    with pytest.raises(jr.InputError, match="`1O5` is not a number"):
        read(text.replace("P1,105", "P1,1O5"))


def test_a_refusal_gives_a_line_to_copy_for_each_choice(command):
    refused = command("check unknown.csv")
    lines = [line.strip() for line in refused.stderr.splitlines() if "jaxrel check" in line]
    outputs = [command(line).stdout for line in lines]
    assert refused.exit_code == 2 and len(lines) == 3
    assert sorted(out.split("5 units, ")[1][0] for out in outputs) == ["2", "3", "5"]
    assert command("check lives.csv --strict").exit_code == 2


def test_check_as_json(command):
    asked, refused = command("check lives.csv --json"), command("check unknown.csv --json")
    document = json.loads(asked.stdout)
    assert (asked.exit_code, document["ok"], document["data"]["failures"]) == (0, True, 6)
    assert document["columns"][0] == {
        "name": "Cycles",
        "role": "time",
        "meaning": "gives the unit's age",
    }
    assert (refused.exit_code, json.loads(refused.stdout)["ok"]) == (2, False)
    choice = document["questions"][0]["choices"][0]
    assert choice["options"] == {"layout": "lifetimes"}
    assert json.loads(command(choice["command"]).stdout)["questions"] == []


def test_a_terminal_is_asked(command, monkeypatch):
    monkeypatch.setattr(checking, "can_ask", lambda: True)
    answered = command("check lives.csv --save-reading lives.toml", typed="9\n1\n")
    assert answered.stdout.count("Which is right?") == 2 and "6 units" in answered.stdout
    assert jr.read_events("lives.csv", reading="lives.toml").lifetimes
    assert command("check unknown.csv", typed="\n").exit_code == 2


def test_check_tells_one_history(command):
    told = command(f"check export.csv {ANSWERS}").stdout
    assert "Unit North / P1 was new on 2020-01-14, failed on 2020-03-02, and was last seen" in told


def test_the_question_stands_above_the_advice(command):
    line = "analyze lives.csv --model constant --no-cache"
    text = command(f"{line} --report page.html").stdout
    page = Path("page.html").read_text()
    assert text.index("--layout lifetimes") < text.index("Finding")
    assert page.index("life of a different unit") < page.index('id="recommendation"')
    assert len(json.loads(command(f"{line} --json").stdout)["questions"][0]["choices"]) == 2


def test_a_reading_is_saved_as_version_1_was(command):
    assert command(f"check export.csv {ANSWERS} --save-reading a.toml").exit_code == 0
    assert Path("a.toml").read_text() == (STORED / "reading-1.toml").read_text()


def test_a_saved_reading_reads_the_next_export(read):
    events = read(NEXT_EXPORT, reading=STORED / "reading-1.toml", strict=True)
    assert events.systems == ("North / P1", "North / P2")
    assert events.time[events.failures_by_row()].tolist() == [28, 58]


def test_a_saved_reading_says_what_has_changed(read):
    reading = STORED / "reading-1.toml"
    with pytest.raises(jr.InputError, match="lacks `Job`. It now has `Task`"):
        read(NEXT_EXPORT.replace("Job", "Task"), reading=reading)
    with pytest.raises(jr.InputError, match="no row is marked `BRK`"):
        read(NEXT_EXPORT.replace("BRK", "BD"), reading=reading)
    with pytest.warns(jr.JaxrelWarning, match="new events, `EMG`"):
        events = read(NEXT_EXPORT + "P2,North,05/04/2021,EMG,call\n", reading=reading)
    assert events.questions[0].choices[0].options["failure"] == ["BRK", "EMG"]
    wider = "".join(f"{line},x\n" for line in NEXT_EXPORT.splitlines())
    assert noted(read(wider, reading=reading), "has gained `x`")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version 2.*Upgrade"),
        ("[found]", "[lost]", "damaged"),
        ("day_first", "dayfirst", "damaged: Unknown option `dayfirst`"),
        ("format =", "format", "not a saved reading"),
    ],
)
def test_a_flawed_reading_is_refused(read, tmp_path, old, new, message):
    (tmp_path / "a.toml").write_text((STORED / "reading-1.toml").read_text().replace(old, new))
    with pytest.raises(jr.InputError, match=message):
        read(EXPORT, reading=tmp_path / "a.toml")


def test_saving_overwrites_no_other_file_and_needs_an_answer(command):
    assert command("check lives.csv --layout events --save-reading lives.csv").exit_code == 2
    assert command("check lives.csv --save-reading a.toml").exit_code == 2
    assert Path("lives.csv").read_text() == LIVES and not Path("a.toml").exists()
