import inspect
import re

import pytest

from docs.generate import regenerate
from tests.support import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(language):
    return [
        pytest.param(block, id=name)
        for name, path in PAGES.items()
        for block in re.findall(rf"```{language}\n(.*?)```", path.read_text(), re.DOTALL)
    ]


@pytest.mark.parametrize("name", PAGES)
def test_generated_parts_are_current(name):
    text = PAGES[name].read_text()
    assert regenerate(text) == text, "run `make docs`"


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_pass(code, request):
    names = {}
    exec(code, names)
    (example,) = [value for name, value in names.items() if name.startswith("test_")]
    example(*map(request.getfixturevalue, inspect.signature(example).parameters))


@pytest.mark.parametrize("text", [b for b in blocks("toml") if "[[step]]" in b.values[0]])
def test_scenario_examples_pass(bms, tmp_path, text):
    (tmp_path / "example.toml").write_text(text)
    assert bms("sim", tmp_path / "example.toml").status == 0


def test_the_safety_page_names_tests_that_exist():
    sources = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    named = re.findall(r"`(test_\w+)`", PAGES["safety.md"].read_text())
    assert named
    assert [name for name in named if f"def {name}(" not in sources] == []
