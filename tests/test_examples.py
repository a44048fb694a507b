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
# The commit of the last release, whose manual must keep running as it is.
RELEASE = "7d60e24"
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(text):
    """Python and `sh` blocks as one script; `console` blocks install or take long."""
    found = re.findall(r"^```(python|sh)\n(.*?)^```", text, re.M | re.S)
    shell = "import subprocess; subprocess.run(['sh', '-ec', {!r}], check=True)\n".format
    return "".join(code if language == "python" else shell(code) for language, code in found)


def git(*arguments):
    options = {"capture_output": True, "encoding": "utf-8", "check": True}
    return subprocess.run(["git", "-C", ROOT, *arguments], **options).stdout


def released_scripts(known):
    """Those of the last release's pages that are not `known` from today's."""
    try:
        names = git("ls-tree", "--name-only", RELEASE, "README.md", "docs/").splitlines()
    except (OSError, subprocess.CalledProcessError):
        skip = pytest.mark.skip(reason=f"needs git and the last release's commit, {RELEASE}")
        return [pytest.param("", id="released", marks=skip)]
    found = {n: blocks(git("show", f"{RELEASE}:{n}")) for n in names if n.endswith(".md")}
    return [
        pytest.param(script, id=f"released/{name}")
        for name, script in found.items()
        if script and script not in known
    ]


def scripts():
    names = {blocks(page.read_text("utf-8")): page.name for page in PAGES}
    current = [pytest.param(script, id=name) for script, name in names.items() if script]
    return current + released_scripts(known=names)


@pytest.mark.examples
@pytest.mark.parametrize("script", scripts())
def test_code_blocks(script, tmp_path, request):
    if "datasets.load" in script:
        request.getfixturevalue("data_dir")
    (tmp_path / "page.py").write_text(script, "utf-8")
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
