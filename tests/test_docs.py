import re
from pathlib import Path

import pytest

import jaxrel

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def as_case(page):
    marks = [pytest.mark.heavy] if page.stem in ("extending", "rules", "superposition", "sweeps") else []
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", [as_case(page) for page in PAGES if blocks(page)])
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 2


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
    assert not [path for path in (ROOT / "jaxrel" / "numerics").glob("*.py") if "failure" in path.read_text()]
