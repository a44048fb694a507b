"""A term while its columns are still being chosen: its candidate bases, and which are in use.

A term is a block of the design matrix that is in the model (on) or out of it as a whole. A basis is
one set of columns that it could have, such as 28 splines. A shape prior says how a basis's
coefficients covary: "smooth" ties neighbours together, and "local" does not. A form is one basis
under one shape prior, and the model averages over each term's forms.

`prepare.py` makes an `Alternatives` for each term, and `infer/choosing/` changes which bases it
holds. `forms_of` then describes them to the model, and `terms_of` gives what a fit keeps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from curvesift.terms.candidate_basis import CandidateBasis, fill_maps
from curvesift.terms.forms import Forms, buckets_of, form_number
from curvesift.terms.shapes import SHAPE_PRIOR, SHAPES
from curvesift.terms.source import Source
from curvesift.terms.term import Term


@dataclass
class Alternatives:
    """What one term could be, and what the design now holds of it.

    Attributes:
        source: the covariate, time or label that its columns are made from.
        kind: "linear" for the term that every covariate has, or another such as "bend".
        bases: the candidates.
        shapes: the shape priors that the program allows.
        parents: the covariates whose linear terms must be on for this one to be.
        held: the bases in the design. The first also carries the prior mass of all the others.
        chosen: the most probable basis and shape, once the data has said.
        partner: the second covariate of an interaction.
    """

    source: Source
    kind: str
    bases: list[CandidateBasis]
    shapes: Sequence[str] = SHAPES[:1]
    parents: tuple[str, ...] = ()
    held: list[CandidateBasis] = field(default_factory=list)
    chosen: tuple[CandidateBasis, str] | None = None
    partner: Source | None = None

    def __post_init__(self) -> None:
        self.bases = [basis for basis in self.bases if basis.shape in (None, *self.shapes)]
        self.held = self.held or self.bases[:1]

    @property
    def best(self) -> tuple[CandidateBasis, str]:
        """The chosen basis and shape prior, or the first of each if none is chosen yet."""
        return self.chosen or (self.held[0], self.shapes[0])

    def prior(self, basis: CandidateBasis) -> float:
        """Returns the basis's prior probability among all the term's candidates."""
        return basis.weight / sum(each.weight for each in self.bases)

    def shape_prior(self, basis: CandidateBasis) -> np.ndarray:
        """Returns the prior probability of each of `SHAPES`, given the basis."""
        takes_any_shape = basis.geometry is not None
        allowed = self.shapes if takes_any_shape else [basis.shape or self.shapes[0]]
        if len(allowed) == 1:
            return (np.array(SHAPES) == allowed[0]) * 1.0
        weights = np.array([(name in allowed) * SHAPE_PRIOR[name] for name in SHAPES])
        return weights / weights.sum()

    def form(self, basis: CandidateBasis, shape: str) -> int:
        """Returns the number by which the model knows this held basis under this shape prior."""
        return form_number(self.held.index(basis), shape)

    def narrowed(self) -> "Alternatives":
        """Returns a copy that has its most probable form as its only one."""
        basis, shape = self.best
        return replace(self, bases=[basis], shapes=(shape,), held=[basis], chosen=None)


def terms_of(terms: Sequence[Alternatives]) -> tuple[Term, ...]:
    """Returns the finished terms, which can give the columns of new rows and be saved."""
    return tuple(
        Term(t.source, t.kind, tuple(b.expansion for b in t.held), t.partner) for t in terms
    )


def forms_of(terms: Sequence[Alternatives]) -> Forms:
    """Returns the model's description of the terms: each form's prior probability and its map.

    A form's map is the matrix M for which its coefficients are M × independent normals.
    """
    fill_maps([basis for term in terms for basis in term.held])
    widths = tuple(tuple(basis.columns.shape[1] for basis in term.held) for term in terms)
    prior = np.zeros((len(terms), max(map(len, widths)), len(SHAPES)))  # (term, basis, shape)
    for own, term in zip(prior, terms, strict=True):
        others = [term.prior(basis) for basis in term.held[1:]]
        for place, chance in enumerate([1 - sum(others), *others]):
            own[place] = chance * term.shape_prior(term.held[place])
    # Matrices of one size are stacked, so that a compiled program loops over sizes and not terms.
    buckets, _ = buckets_of(widths)
    maps = []
    for bucket in buckets:
        bases = (terms[t].held[i] for t, i in zip(bucket.term, bucket.place, strict=True))
        maps.append(np.array([[basis.maps[name] for name in SHAPES] for basis in bases]))
    chosen = [term.form(*term.best) for term in terms]
    linear = {term.source.name: i for i, term in enumerate(terms) if term.kind == "linear"}
    covariates = {name: j for j, name in enumerate(linear)}
    return Forms(
        maps=tuple(maps),
        prior=prior.reshape(len(terms), -1),
        chosen=np.array(chosen),
        widths=widths,
        # Interactions, drift and batches belong to no one covariate, which −1 stands for.
        owner=tuple(-1 if t.partner else covariates.get(t.source.name, -1) for t in terms),
        kinds=tuple(term.kind for term in terms),
        parents=tuple(tuple(linear[name] for name in term.parents) for term in terms),
        has_choice=bool(np.count_nonzero(prior) > len(terms)),
    )
