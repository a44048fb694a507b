"""The other scales on which a positive response can be fitted: its logarithm and its square root.

The user names one with `transform=`, or under flexible effects the evidence chooses. The model is
then fitted to the transformed response, and predictions are brought back to the user's units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from curvesift.errors import InputError
from curvesift.terms.layout import Array


class Transform(NamedTuple):
    """One scale for the response.

    Attributes:
        words: its name in messages.
        forward, inverse: from the response to this scale, and back.
        log_slope: the logarithm of the derivative of `forward`, for comparing evidence across
            scales.
        mean: the response's mean, from the mean and the variance of a normal on this scale.
    """

    words: str
    forward: Callable[[Array], np.ndarray]
    log_slope: Callable[[Array], np.ndarray]
    inverse: Callable[[Array], np.ndarray]
    mean: Callable[[Array, Array], np.ndarray]


TRANSFORMS = {
    "log": Transform(
        words="logarithm",
        forward=np.log,
        log_slope=lambda y: -np.log(y),
        inverse=np.exp,
        mean=lambda mean, variance: np.exp(mean + variance / 2),
    ),
    "sqrt": Transform(
        words="square root",
        forward=np.sqrt,
        log_slope=lambda y: -np.log(2 * np.sqrt(y)),
        inverse=lambda root: np.maximum(root, 0) ** 2,
        mean=lambda mean, variance: np.maximum(mean, 0) ** 2 + variance,
    ),
}


def transformed(y: np.ndarray, transform: str, name: str, positions: np.ndarray) -> np.ndarray:
    """Returns the response `y` on the named scale, or refuses a value that has none there.

    For the message, `name` is the response's and `positions` are the rows' places in the user's
    data.
    """
    if transform == "none":
        return y
    outside = y <= 0 if transform == "log" else y < 0
    if outside.any():
        raise InputError(
            f"The response {name!r} is {y[outside][0]:g} in row {positions[outside][0]}, which has "
            f"no {TRANSFORMS[transform].words}. Correct the value, or choose another transform=."
        )
    return TRANSFORMS[transform].forward(y)
