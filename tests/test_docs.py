import importlib.util
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

import jaxrel
from jaxrel.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """The language and the text of each example, in order."""
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_in_shell(line):
    """`jaxrel` runs in this process, which has compiled much of it. `make` only checks its rule."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "jaxrel":
        result = CliRunner().invoke(app, arguments, env={"JAXREL_NO_CACHE": "1"})
        assert result.exit_code == 0 and result.stdout, f"{line}: {result.stderr}"
    elif program == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    else:
        subprocess.run(line, shell=True, check=True)


def as_case(page):
    marks = (
        [pytest.mark.heavy]
        if page.stem in ("extending", "rules", "superposition", "sweeps")
        else []
    )
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", [as_case(page) for page in PAGES if blocks(page)])
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
            continue
        for line in block.replace("\\\n", "").splitlines():
            run_in_shell(line)
    assert len(namespace) > 2 or any(tmp_path.iterdir())


def test_each_study_that_a_page_names_exists():
    named = {
        name
        for page in PAGES
        for name in re.findall(r"-m (experiments\.[a-z_]+)", page.read_text())
    }
    assert len(named) > 5 and all(map(importlib.util.find_spec, named))


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()]


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert not [name for name in jaxrel.__all__ if not re.search(rf"`{name}\b", reference)]


def test_the_manual_makes_neither_of_two_false_statements():
    pages = " ".join(" ".join(path.read_text().split()) for path in (ROOT / "docs").glob("*.md"))
    assert "has `expect` alone" not in pages
    assert not [
        path
        for path in (ROOT / "jaxrel" / "numerics").glob("*.py")
        if "failure" in path.read_text()
    ]
