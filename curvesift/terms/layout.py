"""Where each term's columns lie in a design."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

Array = Any
"""A NumPy array or a JAX array: programs and shared updates work with both."""


class Layout(NamedTuple):
    """Where each block's columns lie."""

    starts: np.ndarray
    owner: np.ndarray
    place: np.ndarray

    def block(self, index: int) -> slice:
        return slice(self.starts[index], self.starts[index + 1])


@lru_cache(maxsize=32)
def layout_of(sizes: tuple[int, ...]) -> Layout:
    starts = np.concatenate([[0], np.cumsum(sizes)])
    owner = np.repeat(np.arange(len(sizes)), sizes)
    parts = starts, owner, np.arange(owner.size) - starts[owner]
    # JAX caches an array's conversion; int32 is the same with 64-bit numbers on and off.
    return Layout(*(part.astype(np.int32) for part in parts))


def included(z: Array, always: tuple[bool, ...]) -> Array:
    """One indicator per covariate, from those of the candidates along the last axis."""
    forced = np.array(always)
    if forced.all():
        return np.ones((*z.shape[:-1], forced.size), dtype=int)
    return z[..., np.maximum(np.cumsum(~forced) - 1, 0)] * ~forced + forced
