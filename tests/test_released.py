"""Every name, argument, flag and JSON key of the released versions still exists."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import typer

import jaxrel as jr
from jaxrel.cli import app

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text())
KEYS = {
    "data": "systems failures pms unit",
    "models": "name parameters stderr log_likelihood aic bic ok message",
    "wear_out": "shown probability",
    "tests": "name statistic p_value",
    "policy": "name model decision cost failures near_optimal error ok message current current_cost saving",
} | dict.fromkeys(["not_compared", "selected", "policy_if_wearing", "summary", "assumptions", "warnings"], "")


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_takes_the_arguments_that_it_took(name):
    thing, then = getattr(jr, name), RELEASED["names"][name]
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    assert set(then.get("members") or ()) <= {*dir(thing), *fields}
    if then["arguments"] is None:
        return
    now = inspect.signature(thing).parameters
    for place, (argument, kind, optional) in enumerate(then["arguments"]):
        assert now[argument].kind.name == kind
        assert not optional or now[argument].default is not inspect.Parameter.empty
        assert not kind.startswith("POSITIONAL") or list(now).index(argument) == place
    added = set(now) - {argument for argument, *_ in then["arguments"]}
    assert not [argument for argument in added if now[argument].default is inspect.Parameter.empty]


def test_the_flags():
    options = typer.main.get_command(app).commands["analyze"].params
    assert set(RELEASED["flags"]) <= {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


def test_the_json_keys(pump):
    document = json.loads(jr.analyze(pump, jr.PeriodicReplacement(1.0, 7.5), models=["constant"]).to_json())
    for key, inner in KEYS.items():
        value = document[key]
        assert not inner or set(inner.split()) <= set(value[0] if isinstance(value, list) else value)
