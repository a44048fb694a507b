"""A design's terms as the NumPyro program sees them: `design.terms`.

A term is a block of columns that is in the model (on) or out of it (off) as a whole. Every
covariate has a linear term, which its inclusion indicator z switches. Any further term has an
indicator of its own, and names its parents: the terms that must be on for it to be. A bend's parent
is its covariate's linear term. Terms that describe the rows, such as a drift, have none.

A term may hold several bases side by side, such as 14 and 28 splines, and each basis can take
several shape priors, such as "smooth". A form is one basis under one shape prior. It is a matrix M
that maps independent normal coefficients to those of that basis's columns. The program draws one
form for each term, by its number: (place of the basis in the term) × len(SHAPES) + shape.

`alternatives.py` builds this description. Its methods work on both NumPy and JAX arrays.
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
    """Returns the number of the term's basis at this `place`, under this shape prior."""
    return place * len(SHAPES) + SHAPES.index(shape)


class Bucket(NamedTuple):
    """All bases with the same number of columns, whose maps can therefore be stacked in one array.

    Attributes:
        term, place: for each basis, its term and its place among that term's bases.
        columns: (basis, column), its columns' indices in the design matrix.
    """

    term: np.ndarray
    place: np.ndarray
    columns: np.ndarray


@lru_cache(maxsize=32)
def buckets_of(widths: Widths) -> tuple[tuple[Bucket, ...], np.ndarray]:
    """Returns the buckets by rising width, and the permutation that restores the design's order.

    `widths` has, for each term, the number of columns of each of its bases. The permutation applies
    to the columns of all buckets, one bucket after another.
    """
    term, place, size = np.array(
        [(t, i, k) for t, own in enumerate(widths) for i, k in enumerate(own)]
    ).T
    starts, buckets = np.cumsum(size) - size, []
    for width in np.unique(size):
        same = size == width
        parts = term[same], place[same], starts[same, None] + np.arange(width)
        buckets.append(Bucket(*(part.astype(np.int32) for part in parts)))
    order = np.argsort(np.concatenate([bucket.columns.ravel() for bucket in buckets]))
    return tuple(buckets), order.astype(np.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Forms:
    """All terms of a design, with their alternative forms.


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
        """Each term's number of columns, over all its bases."""
        return tuple(map(sum, self.widths))

    @property
    def is_linear(self) -> np.ndarray:
        return np.array(self.kinds) == "linear"

    def further(self) -> list[str]:
        """Returns the kind of each term that is not a covariate's linear one."""
        return [kind for kind in self.kinds if kind != "linear"]

    def on(self, z: Array, own: Array) -> Array:
        """Returns (..., term): 1 where a term and all its parents are switched on, and else 0.

        `z` is (..., covariate). `own` is (..., further term), the indicators of the terms that are
        not linear.
        """
        owner = np.array(self.owner, dtype=np.int32)
        owner_is_on = z[..., owner] * (owner >= 0) + (owner < 0)
        on = owner_is_on * included(own, tuple(self.is_linear))
        for place in range(max(map(len, self.parents))):
            # A term with fewer parents is multiplied by itself, which changes nothing.
            parent = [p[place] if place < len(p) else t for t, p in enumerate(self.parents)]
            on = on * on[..., np.array(parent, dtype=np.int32)]
        return on

    def by_covariate(self, per_term: np.ndarray, kind: str = "linear") -> np.ndarray:
        """Returns (..., covariate) from (..., term): the value of its term of this kind, or 0."""
        terms = np.flatnonzero(np.array(self.kinds) == kind)
        values = np.zeros((*per_term.shape[:-1], max(self.owner) + 1), dtype=per_term.dtype)
        values[..., np.array(self.owner)[terms]] = per_term[..., terms]
        return values

    def bends(self, per_term: np.ndarray) -> np.ndarray | None:
        """Returns `by_covariate` for the nonlinear terms called bends; None if there are none."""
        return self.by_covariate(per_term, "bend") if "bend" in self.kinds else None

    def per_column(self, values: Array) -> Array:
        """Repeat one value per term for each of its columns."""
        return values[..., layout_of(self.sizes).owner]

    def probabilities(self, shape: str = "auto") -> Array:
        """Returns the (term, form) prior. If a shape is named, it gets all of each basis's mass."""
        if shape == "auto":
            return self.prior
        by_basis = self.prior.reshape(self.count, -1, len(SHAPES)).sum(axis=2, keepdims=True)
        return (by_basis * (np.array(SHAPES) == shape)).reshape(self.count, -1)

    def fixed(self, shape: str) -> Array:
        """Returns the number of each term's chosen form, or of its chosen basis under a named
        shape.
        """
        if shape == "auto":
            return self.chosen
        return self.chosen - self.chosen % len(SHAPES) + SHAPES.index(shape)

    def mapped(self, b: Array, form: Array) -> Array:
        """Returns the (..., column) coefficients Mb, given independent `b` and each term's `form`.

        The columns of a term's other bases get zeros.
        """
        buckets, order = buckets_of(self.widths)
        pieces = []
        for bucket, maps in zip(buckets, self.maps, strict=True):
            # Each basis's map is picked by a product with 0s and 1s, since a NumPy array cannot be
            # indexed by a JAX tracer.
            numbers = bucket.place[:, None] * len(SHAPES) + np.arange(len(SHAPES))
            taken = (form[bucket.term][:, None] == numbers)[:, None] * 1.0
            linear = (taken @ maps.reshape(*maps.shape[:2], -1)).reshape(-1, *maps.shape[2:])
            piece = linear @ b[..., bucket.columns][..., None]
            pieces.append(piece.reshape(*piece.shape[:-3], -1))
        return pieces[0].__array_namespace__().concat(pieces, axis=-1)[..., order]


def plain_forms(sizes: tuple[int, ...]) -> Forms:
    """Returns the forms of a design in which each covariate is one term, with the identity map."""
    widths = tuple((size,) for size in sizes)
    buckets, _ = buckets_of(widths)
    maps = tuple(
        np.tile(np.eye(bucket.columns.shape[1]), (len(bucket.term), len(SHAPES), 1, 1))
        for bucket in buckets
    )
    count = len(sizes)
    chosen = np.zeros(count, dtype=int)
    return Forms(
        maps=maps,
        prior=np.eye(len(SHAPES))[chosen],
        chosen=chosen,
        widths=widths,
        owner=tuple(range(count)),
        kinds=("linear",) * count,
        parents=((),) * count,
        has_choice=False,
    )
