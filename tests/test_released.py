"""Every name, argument, flag and JSON key of the released versions still exists."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

RELEASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted((Path(__file__).parent / "released").glob("*.json"))
}
NAMES = [(commit, name) for commit, release in RELEASES.items() for name in release["names"]]
KEYS = {
    "data": "systems failures pms unit layout",
    "models": "name weight parameters stderr log_likelihood aic bic ok message",
    "wear_out": "shown probability",
    "tests": "name statistic p_value",
    "checks": "name p_value ok",
    "policy": "name model decision cost failures near_optimal error ok message current "
    "current_cost saving today range review_at by_model left_out",
    "plan": "ok message",
    "units": "system age due risk cost_of_waiting present_value interval",
    "periods": "start failures replacements services cost spares failures_lower cost_upper",
}
OTHER_KEYS = (
    "not_compared selected policy_if_wearing summary assumptions warnings life modes budget"
)


@pytest.mark.parametrize(("commit", "name"), NAMES)
def test_a_name_takes_the_arguments_that_it_took(commit, name):
    thing, then = getattr(jr, name), RELEASES[commit]["names"][name]
    fields = (
        [field.name for field in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else []
    )
    assert set(then.get("members") or ()) <= {*dir(thing), *fields}
    if then["arguments"] is None:
        return
    now = inspect.signature(thing).parameters
    for place, (argument, kind, optional) in enumerate(then["arguments"]):
        assert now[argument].kind.name == kind
        assert (
            not optional
            or kind.startswith("VAR")
            or now[argument].default is not now[argument].empty
        )
        assert not kind.startswith("POSITIONAL") or list(now).index(argument) == place
    added = set(now) - {argument for argument, *_ in then["arguments"]}
    assert not [argument for argument in added if now[argument].default is inspect.Parameter.empty]


@pytest.mark.parametrize("commit", RELEASES)
def test_the_flags(commit):
    flags = RELEASES[commit]["flags"]
    by_command = flags if isinstance(flags, dict) else {"analyze": flags}
    for command, then in by_command.items():
        options = typer.main.get_command(app).commands[command].params
        assert set(then) <= {flag for each in options for flag in each.opts + each.secondary_opts}


def test_the_json_keys():
    costs = "--cost-repair 1 --cost-replace 7.5 --horizon 2 --period 2"
    line = f"plan example:pump --model constant {costs} --no-cache --json"
    document = json.loads(CliRunner().invoke(app, line).stdout)
    assert set(OTHER_KEYS.split()) <= set(document)
    for key, inner in KEYS.items():
        value = document[key]
        assert set(inner.split()) <= set(value[0] if isinstance(value, list) else value)
