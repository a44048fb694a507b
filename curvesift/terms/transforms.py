"""The other scales on which a positive measurement can be fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from curvesift.errors import InputError
from curvesift.terms.layout import Array


class Transform(NamedTuple):
    """`mean` is the response's, from the mean and the variance of a normal on the new scale."""

    words: str
    forward: Callable[[Array], np.ndarray]
    log_slope: Callable[[Array], np.ndarray]
    inverse: Callable[[Array], np.ndarray]
    mean: Callable[[Array, Array], np.ndarray]


TRANSFORMS = {
    "log": Transform(
        "logarithm", np.log, lambda y: -np.log(y), np.exp, lambda m, v: np.exp(m + v / 2)
    ),
    "sqrt": Transform(
        "square root",
        np.sqrt,
        lambda y: -np.log(2 * np.sqrt(y)),
        lambda root: np.maximum(root, 0) ** 2,
        lambda m, v: np.maximum(m, 0) ** 2 + v,
    ),
}


def transformed(y: np.ndarray, transform: str, name: str, positions: np.ndarray) -> np.ndarray:
    """`positions` are the rows' places in the user's data."""
    if transform == "none":
        return y
    if (outside := y <= 0 if transform == "log" else y < 0).any():
        raise InputError(
            f"The response {name!r} is {y[outside][0]:g} in row {positions[outside][0]}, which has "
            f"no {TRANSFORMS[transform].words}. Correct the value, or choose another transform=."
        )
    return TRANSFORMS[transform].forward(y)
