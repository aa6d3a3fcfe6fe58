import sys

import pytest
from typer.testing import CliRunner

from jaxrel import cli
from jaxrel.command.flags import as_flag


@pytest.mark.parametrize("command", ["check", "analyze", "plan"])
def test_the_help_fits_80_columns_with_whole_names_and_no_types(command):
    text = CliRunner().invoke(cli.app, [command, "--help"], env={"COLUMNS": "80"}).stdout
    assert max(map(len, text.splitlines())) <= 80
    assert "--drop-duplicates" in text and not set("<>…") & set(text)
    assert command != "analyze" or "--cost-failure-in-warranty" in text


@pytest.mark.parametrize(
    ("system", "quoted"), [("linux", "'Start date'"), ("win32", '"Start date"')]
)
def test_a_suggested_value_is_quoted_for_the_users_shell(monkeypatch, system, quoted):
    monkeypatch.setattr(sys, "platform", system)
    assert as_flag("time", repr("Start date")) == f"--time {quoted}"
