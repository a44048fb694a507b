"""A design's terms as a program sees them, each with its alternative forms.

A form is one of a term's expansions under one shape prior: a map M from independent coefficients
to those of that expansion's columns. Its number is (place of the expansion) × len(SHAPES) + shape.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from curvesift.design.layout import Array, layout_of
from curvesift.design.requests import note
from curvesift.design.shapes import SHAPES

Widths = tuple[tuple[int, ...], ...]


class Bucket(NamedTuple):
    """Expansions of one width, so that their maps form an array."""

    term: np.ndarray
    place: np.ndarray
    columns: np.ndarray


@lru_cache(maxsize=32)
def buckets_of(widths: Widths) -> tuple[tuple[Bucket, ...], np.ndarray]:
    """By rising width; and the order that puts their columns back into the design's."""
    each = np.array([(t, i, k) for t, own in enumerate(widths) for i, k in enumerate(own)])
    starts, buckets = np.cumsum(each[:, 2]) - each[:, 2], []
    for width in np.unique(each[:, 2]):
        same = each[:, 2] == width
        parts = each[same, 0], each[same, 1], starts[same, None] + np.arange(width)
        buckets.append(Bucket(*(part.astype(np.int32) for part in parts)))
    order = np.argsort(np.concatenate([bucket.columns.ravel() for bucket in buckets]))
    return tuple(buckets), order.astype(np.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Forms:
    """`design.terms`.

    Attributes:
        maps: for each of `buckets_of(widths)`, (expansion, shape, column, coefficient).
        prior: (term, form), each form's probability.
        chosen: each term's most probable form, for a program that does not weigh them.
        widths: of each term's expansions.
        owner: each term's covariate. A covariate's second term is its bend.
        has_choice: whether any term has more than one possible form.
    """

    maps: tuple[Array, ...]
    prior: Array
    chosen: Array
    widths: Widths = field(metadata={"static": True})
    owner: tuple[int, ...] = field(metadata={"static": True})
    has_choice: bool = field(metadata={"static": True})

    @property
    def count(self) -> int:
        return len(self.owner)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(sum, self.widths))

    @property
    def is_bend(self) -> np.ndarray:
        return np.diff(self.owner, prepend=-1) == 0

    def count_bends(self) -> int:
        """For a program that would have bends."""
        note("bends")
        return int(self.is_bend.sum())

    def per_column(self, values: Array) -> Array:
        """Repeat one value per term for each of its columns."""
        return values[..., layout_of(self.sizes).owner]

    def probabilities(self, shape: str = "auto") -> Array:
        """`prior`, for a program that weighs the forms; a named shape gets all the mass."""
        note("forms")
        note(shape)
        if shape == "auto":
            return self.prior
        by_expansion = self.prior.reshape(self.count, -1, len(SHAPES)).sum(axis=2, keepdims=True)
        return (by_expansion * (np.array(SHAPES) == shape)).reshape(self.count, -1)

    def fixed(self, shape: str) -> Array:
        """Each term's chosen form, or its chosen expansion under a named shape."""
        note(shape)
        if shape == "auto":
            return self.chosen
        return self.chosen - self.chosen % len(SHAPES) + SHAPES.index(shape)

    def mapped(self, b: Array, form: Array) -> Array:
        """Mb along the last axis, for one form of each term. Other expansions get zeros."""
        (buckets, order), pieces = buckets_of(self.widths), []
        for bucket, maps in zip(buckets, self.maps, strict=True):
            # A product rather than an index, which NumPy maps would not take from a JAX tracer.
            numbers = bucket.place[:, None] * len(SHAPES) + np.arange(len(SHAPES))
            taken = (form[bucket.term][:, None] == numbers)[:, None] * 1.0
            linear = (taken @ maps.reshape(*maps.shape[:2], -1)).reshape(-1, *maps.shape[2:])
            piece = linear @ b[..., bucket.columns][..., None]
            pieces.append(piece.reshape(*piece.shape[:-3], -1))
        return pieces[0].__array_namespace__().concat(pieces, axis=-1)[..., order]


def plain_forms(sizes: tuple[int, ...]) -> Forms:
    """Each covariate one term of one form, which leaves its columns as they are."""
    widths = tuple((size,) for size in sizes)
    shapes = ((*bucket.columns.shape[:1], len(SHAPES), 1, 1) for bucket in buckets_of(widths)[0])
    maps = (
        np.tile(np.eye(width), shape)
        for width, shape in zip(sorted(set(sizes)), shapes, strict=True)
    )
    chosen = np.zeros(len(sizes), dtype=int)
    return Forms(
        tuple(maps), np.eye(len(SHAPES))[chosen], chosen, widths, tuple(range(len(sizes))), False
    )
