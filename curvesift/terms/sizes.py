"""Check and interpret the option `n_basis`, the number of basis functions for each curve.

Users give "auto", one number, a list of numbers to choose from, or a number for some curves by
name. This runs before any design is built.
"""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral

import numpy as np

from curvesift.data import limits
from curvesift.errors import InputError, unknown_name

BasisSize = int | str | Sequence[int] | Mapping[str, int]


def read_sizes(
    n_basis: BasisSize, curves: Collection[str]
) -> tuple[dict[str, int], list[int] | None]:
    """Returns the sizes fixed by name, and those to try for other curves (None if automatic)."""
    if isinstance(n_basis, str) and n_basis == "auto":
        return {}, None
    given = list(n_basis.values()) if isinstance(n_basis, Mapping) else list(np.ravel(n_basis))
    if not given or not all(isinstance(size, Integral) and int(size) >= 1 for size in given):
        raise InputError(
            f'n_basis is {n_basis!r}. Give "auto", a positive whole number, a list of them to '
            "choose from, or one for each curve by name."
        )
    limits.refuse_above(max(given), limits.MAX_BASIS, "basis functions", "Lower n_basis.")
    if not isinstance(n_basis, Mapping):
        return {}, sorted({int(size) for size in given})
    for name in n_basis:
        if name not in curves:
            raise unknown_name(name, curves, "curve")
    return {name: int(size) for name, size in n_basis.items()}, None
