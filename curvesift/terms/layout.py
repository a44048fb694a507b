"""Index arithmetic for a design matrix whose columns come in consecutive blocks.

A block is all the columns of one covariate, or of one term (a part of a covariate's effect, such as
its linear part). The model and the engines use this to go from blocks to columns and back.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

Array = Any
"""A NumPy array or a JAX array: programs and shared updates work with both."""


class Layout(NamedTuple):
    """Where each block's columns lie.

    Attributes:
        starts: each block's first column, and at the end the number of all columns.
        owner, place: for each column, its block and its position within that block.
    """

    starts: np.ndarray
    owner: np.ndarray
    place: np.ndarray

    def block(self, index: int) -> slice:
        return slice(self.starts[index], self.starts[index + 1])


@lru_cache(maxsize=32)
def layout_of(sizes: tuple[int, ...]) -> Layout:
    """Returns the layout of blocks with these numbers of columns."""
    starts = np.concatenate([[0], np.cumsum(sizes)])
    owner = np.repeat(np.arange(len(sizes)), sizes)
    parts = starts, owner, np.arange(owner.size) - starts[owner]
    # JAX caches an array's conversion; int32 is the same with 64-bit numbers on and off.
    return Layout(*(part.astype(np.int32) for part in parts))


def included(z: Array, always: tuple[bool, ...]) -> Array:
    """Returns (..., covariate) indicators: 1 where `always` forces it in, and else its own from
    `z`.

    `z` is (..., candidate), with an indicator only for each covariate that is not forced in.
    """
    forced = np.array(always)
    if forced.all():
        return np.ones((*z.shape[:-1], forced.size), dtype=int)
    place_in_z = np.maximum(np.cumsum(~forced) - 1, 0)
    return z[..., place_in_z] * ~forced + forced
