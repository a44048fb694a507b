"""The reference names all that is public, and the layers import in one direction."""

import ast
import inspect
from importlib import import_module

import pytest
from support import ROOT

import curvesift as cs
from curvesift import sklearn
from curvesift.cli import main

LAYERS = ["errors", "checks", "threads", "progress", "data", "io", "datasets", "terms", "model"]
LAYERS += [
    "infer",
    "results",
    "report",
    "request",
    "treatment",
    "api",
    "validation",
    "studies",
    "sklearn",
    "cli",
    "__main__",
]


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = [*cs.__all__, *cs.datasets.__all__, *cs.studies.__all__, *sklearn.__all__]
    names += [*inspect.get_annotations(cs.Comparison), *inspect.get_annotations(cs.CrossValidation)]
    names += [name for name in vars(cs.Fit) if not name.startswith("_")]
    names += [
        flag for c in main.commands.values() for p in c.params for flag in p.opts if "-" in flag
    ]
    assert [name for name in names if name not in reference] == []


@pytest.mark.parametrize("name", ["datasets", "studies", "sklearn"])
def test_submodules_can_be_imported_by_name(name):
    assert import_module(f"curvesift.{name}") is getattr(cs, name)


def test_imports_point_one_way():
    upward = []
    for path in (ROOT / "curvesift").rglob("*.py"):
        layer = path.relative_to(ROOT / "curvesift").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if (
                layer in LAYERS
                and isinstance(node, ast.ImportFrom)
                and node.module.startswith("curvesift")
            ):
                used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                used = [name for name in used if name != "__version__"]
                upward += [
                    (path.name, name) for name in used if LAYERS.index(name) > LAYERS.index(layer)
                ]
    # The objects that users hold ask `report/` to show them.
    shown = {(name, "report") for name in ("fit.py", "fits.py", "comparison.py", "location.py")}
    assert set(upward) <= shown
