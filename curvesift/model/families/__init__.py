"""The families of responses, and how to find one by its name.

A family says how a response is distributed, given the model's linear predictor. Each module here
whose name has no leading underscore defines one family, and exports it as `FAMILY`. The module's
name, with hyphens for underscores, is the name that users give to `cs.Model(family=...)`.
`_base.py` says what a family must define.

This file imports no family until one is asked for, so that the command's help starts quickly.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from curvesift.errors import unknown_name

if TYPE_CHECKING:
    from curvesift.model.families._base import Family

DEFAULT = "gaussian"
# The commonest families come first, in help texts and wherever several families would do.
_FIRST = (DEFAULT, "bernoulli", "categorical", "ordinal", "poisson", "lognormal", "binomial")
_FOUND = (m.name.replace("_", "-") for m in iter_modules(__path__) if not m.name.startswith("_"))
NAMES = tuple(dict.fromkeys([*_FIRST, *_FOUND]))


def family_named(name: str = DEFAULT) -> "Family":
    if name not in NAMES:
        raise unknown_name(name, NAMES, "family")
    return import_module(f"{__name__}.{name.replace('-', '_')}").FAMILY


def all_families() -> list["Family"]:
    return [family_named(name) for name in NAMES]


def family_for(values: str) -> "Family":
    """Return the usual family for values that are "real", "positive", "counts" or "classes"."""
    return next(family for family in all_families() if family.values == values)
