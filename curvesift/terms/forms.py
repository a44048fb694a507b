"""A design's terms as a program sees them, each with its alternative forms.

A term is a block of columns that is on or off as a whole. Every covariate has a linear term, which
its indicator z switches. Any further term has an indicator of its own, and names its parents: the
terms that must be on for it to be. Those that describe the rows, such as drift, have none.

A form is one of a term's bases under one shape prior: a map M from independent coefficients to
those of that basis's columns. Its number is (place of the basis) × len(SHAPES) + shape.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from curvesift.terms.layout import Array, included, layout_of
from curvesift.terms.shapes import SHAPES

Widths = tuple[tuple[int, ...], ...]

# The program's site for the further terms' own indicators, named after the first kind of them.
OWN_INDICATORS = "bend"


def form_number(place: int, shape: str) -> int:
    """Of the basis at this place among a term's own, under this shape prior."""
    return place * len(SHAPES) + SHAPES.index(shape)


class Bucket(NamedTuple):
    """Bases of one width, so that their maps form an array: each one's term, place and columns."""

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
        maps: for each of `buckets_of(widths)`, (basis, shape, column, coefficient).
        prior: (term, form), each form's probability.
        chosen: each term's most probable form, for a program that does not weigh them.
        widths: of each term's bases.
        owner, kinds, parents: per term, its covariate, its kind and the terms that it needs.
            Interactions and terms of the rows have the owner −1, and come after all the others.
        has_choice: whether any term has more than one possible form.
    """

    maps: tuple[Array, ...]
    prior: Array
    chosen: Array
    widths: Widths = field(metadata={"static": True})
    owner: tuple[int, ...] = field(metadata={"static": True})
    kinds: tuple[str, ...] = field(metadata={"static": True})
    parents: tuple[tuple[int, ...], ...] = field(metadata={"static": True})
    has_choice: bool = field(metadata={"static": True})

    @property
    def count(self) -> int:
        return len(self.owner)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(sum, self.widths))

    @property
    def is_linear(self) -> np.ndarray:
        return np.array(self.kinds) == "linear"

    def further(self) -> list[str]:
        """The kind of each term that is not a covariate's linear one."""
        return [kind for kind in self.kinds if kind != "linear"]

    def on(self, z: Array, own: Array) -> Array:
        """0 or 1 per term along the last axis, from each covariate's z and the own indicators."""
        owner = np.array(self.owner, dtype=np.int32)
        on = (z[..., owner] * (owner >= 0) + (owner < 0)) * included(own, tuple(self.is_linear))
        for place in range(max(map(len, self.parents))):
            parent = [p[place] if place < len(p) else t for t, p in enumerate(self.parents)]
            on = on * on[..., np.array(parent, dtype=np.int32)]
        return on

    def by_covariate(self, per_term: np.ndarray, kind: str = "linear") -> np.ndarray:
        """Along the last axis, the value of each covariate's term of this kind, or else 0."""
        terms = np.flatnonzero(np.array(self.kinds) == kind)
        values = np.zeros((*per_term.shape[:-1], max(self.owner) + 1), dtype=per_term.dtype)
        values[..., np.array(self.owner)[terms]] = per_term[..., terms]
        return values

    def bends(self, per_term: np.ndarray) -> np.ndarray | None:
        """`by_covariate` for the bends, if there are any."""
        return self.by_covariate(per_term, "bend") if "bend" in self.kinds else None

    def per_column(self, values: Array) -> Array:
        """Repeat one value per term for each of its columns."""
        return values[..., layout_of(self.sizes).owner]

    def probabilities(self, shape: str = "auto") -> Array:
        """`prior`, for a program that weighs the forms; a named shape gets all the mass."""
        if shape == "auto":
            return self.prior
        by_basis = self.prior.reshape(self.count, -1, len(SHAPES)).sum(axis=2, keepdims=True)
        return (by_basis * (np.array(SHAPES) == shape)).reshape(self.count, -1)

    def fixed(self, shape: str) -> Array:
        """Each term's chosen form, or its chosen basis under a named shape."""
        if shape == "auto":
            return self.chosen
        return self.chosen - self.chosen % len(SHAPES) + SHAPES.index(shape)

    def mapped(self, b: Array, form: Array) -> Array:
        """Mb along the last axis, for one form of each term. Other bases get zeros."""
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
    count, chosen = len(sizes), np.zeros(len(sizes), dtype=int)
    terms = tuple(range(count)), ("linear",) * count, ((),) * count
    return Forms(tuple(maps), np.eye(len(SHAPES))[chosen], chosen, widths, *terms, False)
