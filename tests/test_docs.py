"""Everything that a reader might copy has to run: the examples, the pages, the docstrings."""

import doctest
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = sorted([*ROOT.glob("directplug/**/*.py"), *ROOT.glob("adapters/**/*.py")])


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def run_script(script, folder):
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example_runs(script, tmp_path):
    run_script(script, tmp_path)


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda path: path.name)
def test_code_of_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    run_script("page.py", tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)]*\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "source", [path for path in SOURCES if ">>>" in path.read_text("utf-8")], ids=lambda p: p.stem
)
def test_docstring_examples_hold(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = source.relative_to(ROOT).with_suffix("").parts
    module = importlib.import_module(
        ".".join(p for p in parts if p not in ("adapters", "__init__"))
    )
    assert doctest.testmod(module).failed == 0
