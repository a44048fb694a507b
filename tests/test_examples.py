"""The manual's code runs, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The code blocks of the manuals of 0.1.0 and 0.2.0, which must keep running as they are.
RELEASED = sorted((ROOT / "tests" / "released" / "examples").glob("*.md"))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    """Python and `sh` blocks as one script; `console` blocks install or take long."""
    found = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    shell = "import subprocess; subprocess.run(['sh', '-ec', {!r}], check=True)\n".format
    return "".join(code if language == "python" else shell(code) for language, code in found)


def with_code():
    """Each page that has code; code that has not changed since the release runs once."""
    return [page for code, page in {blocks(p): p for p in RELEASED + PAGES}.items() if code]


@pytest.mark.examples
@pytest.mark.parametrize("page", with_code(), ids=lambda page: f"{page.parent.name}/{page.name}")
def test_code_blocks(page, tmp_path, request):
    if "datasets.load" in blocks(page):
        request.getfixturevalue("data_dir")
    (tmp_path / "page.py").write_text(blocks(page), "utf-8")
    options = {
        "cwd": tmp_path,
        "env": os.environ | ENVIRONMENT,
        "capture_output": True,
        "text": True,
    }
    done = subprocess.run([sys.executable, "page.py"], **options)
    assert done.returncode == 0, done.stderr


@pytest.mark.examples
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks(path, tmp_path, request, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code), "run `make notebooks` to store the outputs"
    if any("datasets.load" in cell.source for cell in code):
        request.getfixturevalue("data_dir")
    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    NotebookClient(notebook, timeout=900).execute(cwd=str(tmp_path))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
