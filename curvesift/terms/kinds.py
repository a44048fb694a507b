"""What a kind of term declares about itself.

A term is a block of the design matrix's columns that is in the model or out of it as a whole. Every
covariate has a "linear" term. All other terms are of one of two sorts:

- A `CovariateKind`, such as a bend, adds to one covariate's effect. It can be in the model only if
  that covariate's linear term is, and it is tried only if the program allows its kind.
- A `RowKind`, such as a drift, describes the rows through their time, their place or a label.

Each kind is declared in its file in `bases/`, and listed in `bases/__init__.py`. The code that
builds and chooses designs reads only these declarations, and knows no kind by its name. The
exceptions need two variables: the interaction, which `screening.py` builds, and a covariate's mean
by label, which `row_terms.py` does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.source import Source

if TYPE_CHECKING:
    from curvesift.terms.catalogue import Catalogue

INTERACTION = "interaction"


@dataclass(frozen=True)
class CovariateKind:
    """A kind of term that adds to the linear effect of one covariate.

    Attributes:
        name: the name under which the program gives its prior probability, and a fit saves it.
        bases: returns the sets of columns that the term could have, the plainest first, or an empty
            list if it does not suit the covariate. Its argument has the covariate's description as
            `source`, and its (row, feature) values as `features`.
        screened_bases: if this is 0, every covariate that it suits is given the term. Otherwise a
            covariate gets it only if the residuals follow one of the first so many bases.
    """

    name: str
    bases: Callable[["Catalogue"], list[CandidateBasis]]
    screened_bases: int = 0


@dataclass(frozen=True)
class RowKind:
    """A kind of term that describes the rows, and belongs to no covariate.

    Attributes:
        name: the name under which the program gives its prior probability, and a fit saves it.
        reads: whether it is built on each time of the rows, on each label that marks batches, or on
            their place.
        bases: returns the sets of columns that the term could have, the plainest first, or an empty
            list if it does not suit the variable. Its arguments are the variable's description and
            its (row, feature) values: one column of times, an indicator for each level, or two
            coordinates.
        is_linear: whether it is a straight line in the variable. It is then left out if the
            variable is also a covariate, whose linear term it would repeat.
        repeats: whether it comes round again, so that a later row is like some of the fitted ones.
    """

    name: str
    reads: Literal["time", "label", "place"]
    bases: Callable[[Source, np.ndarray], list[CandidateBasis]]
    is_linear: bool = False
    repeats: bool = False
