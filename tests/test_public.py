"""The promise to programs: what is in public.txt may grow, but nothing in it may change."""

import ast
import inspect
from importlib import import_module

import click
import pytest
from support import ROOT

import curvesift as cs
from curvesift import sklearn
from curvesift.cli import main

LAYERS = ["errors", "checks", "data", "datasets", "design", "distributions", "families", "model"]
LAYERS += ["inference", "results", "api", "validation", "studies", "sklearn", "cli", "__main__"]
# Users receive these and never make them, so their constructors are private.
RETURNED = {
    "Fit",
    "Fits",
    "Location",
    "Comparison",
    "CrossValidation",
    "Design",
    "Simulation",
    "ComparatorFit",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(plain))


def class_lines(path, cls):
    if cls.__name__ not in RETURNED and not issubclass(cls, BaseException):
        yield f"{path}{signature(cls.__init__)}"
    own = [base for base in cls.__mro__ if base.__module__.startswith("curvesift")]
    fields = [name for base in own for name in inspect.get_annotations(base)]
    for name in sorted({*fields, *(name for base in own for name in vars(base))}):
        if not name.startswith(("_", "set_")):
            member = getattr(cls, name, None)
            yield f"{path}.{name}" + (
                signature(member) if inspect.isroutine(member) and callable(member) else ""
            )


def surface():
    for prefix, module in {
        "cs": cs,
        "cs.datasets": cs.datasets,
        "cs.studies": cs.studies,
        "cs.sklearn": sklearn,
    }.items():
        for name in module.__all__:
            item, path = getattr(module, name), f"{prefix}.{name}"
            yield path + (signature(item) if inspect.isfunction(item) else "")
            if inspect.isclass(item):
                yield from class_lines(path, item)
    for name, command in main.commands.items():
        for parameter in command.params:
            choices = getattr(parameter.type, "choices", None)
            label = "/".join(parameter.opts + parameter.secondary_opts)
            label = label if isinstance(parameter, click.Option) else parameter.human_readable_name
            yield f"curvesift {name} {label}" + (f" {'|'.join(choices)}" if choices else "")


def test_the_public_surface_is_the_pinned_one():
    assert list(surface()) == (ROOT / "tests" / "public.txt").read_text().splitlines()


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
    assert upward == []


if __name__ == "__main__":
    print("\n".join(surface()))
