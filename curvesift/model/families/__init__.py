"""The response families. Each public module here is one, and exports it as `FAMILY`."""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from curvesift.errors import unknown_name

if TYPE_CHECKING:
    from curvesift.model.families._base import Family

DEFAULT = "gaussian"
# The commonest come first, in help texts and wherever several families would do.
_FIRST = (DEFAULT, "bernoulli", "categorical", "ordinal", "poisson", "lognormal")
_FOUND = (m.name.replace("_", "-") for m in iter_modules(__path__) if not m.name.startswith("_"))
NAMES = tuple(dict.fromkeys([*_FIRST, *_FOUND]))


def family_named(name: str = DEFAULT) -> "Family":
    if name not in NAMES:
        raise unknown_name(name, NAMES, "family")
    return import_module(f"{__name__}.{name.replace('-', '_')}").FAMILY


def all_families() -> list["Family"]:
    return [family_named(name) for name in NAMES]


def family_for(values: str) -> "Family":
    """The usual family of a response with this kind of values."""
    return next(family for family in all_families() if family.values == values)
