"""Checks of the numbers and names that users pass as options.

Each `require_` function returns nothing if the value is acceptable. Otherwise it raises an
`InputError` that gives the option's `name` and says what was expected.
"""

from collections.abc import Iterable
from math import inf
from numbers import Integral, Real

from curvesift.errors import InputError


def require_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < inf


def require_positive(name: str, value: object) -> None:
    if not is_positive(value):
        raise InputError(f"{name} must be a positive number, not {value!r}.")


def require_probability(name: str, value: object) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")


def names_of(option: str, names: str | Iterable[str] | None) -> list[str]:
    """A list of distinct names from one name, several, or none."""
    if names is None:
        return []
    if not isinstance(names, Iterable):
        raise InputError(f"{option} must be a name or a list of names, not {names!r}.")
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))
