"""Fit one trial design, so that the search in `loop.py` can compare it with others.

A design is a list of terms (blocks of columns that are in the model or out of it as a whole) and
some assumptions about the rows. Each term is an `Alternatives`, which holds one or more bases, such
as 14 and 28 splines. A form is one basis under one shape prior, such as "smooth", and a term's
scale sets its prior variance. The fit averages over forms and scales.

The fit, `q`, is made by the variational engine VEM on a sample of the rows. It starts from the
previous fit, which saves most of its sweeps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from curvesift.data.labels import with_group
from curvesift.data.table import Table
from curvesift.infer.posterior import Estimate
from curvesift.infer.vem.engine import VEM
from curvesift.infer.vem.estimates import posterior_mean
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.splits import split
from curvesift.infer.vem.sweeps import NOT_WEIGHED, Component, holding, settle, start
from curvesift.infer.vem.terms import Site
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.noise import ChosenNoise
from curvesift.terms.prepare import Prepared, Preparer
from curvesift.terms.transforms import TRANSFORMS
from curvesift.terms.variance import VarianceModel

# A fit that only predicts needs its probabilities no better than this.
_ROUGHLY, _MOST_PARTS = 0.03, 50

Cause = str | tuple[str]
"""What the noise's variance follows: a variable by its name, or a cause from `variance.py`."""


class Uneven(NamedTuple):
    """What the noise's variance follows, and the estimates of how."""

    causes: tuple[Cause, ...]
    model: VarianceModel


class Rows(NamedTuple):
    """The assumptions about the rows. The defaults leave everything as the user gave it.

    Attributes:
        group: a label whose levels get random intercepts.
        transform: the scale on which the response is fitted.
        noise: another distribution for the noise, among those that the program allows.
        uneven: the rows' variances, if they differ.
        is_serial: whether the noise is correlated along the order of the rows.
    """

    group: str | None = None
    transform: str | None = None
    noise: str = ""
    uneven: Uneven | None = None
    is_serial: bool = False

    @property
    def causes(self) -> tuple[Cause, ...]:
        return self.uneven.causes if self.uneven else ()

    @property
    def structure(self) -> tuple:
        """All of this but the estimates."""
        return tuple(self._replace(uneven=None)), self.causes


@dataclass(frozen=True, eq=False)
class Candidate:
    """A trial design and its fit.

    Attributes:
        table: the sample of rows, with the group and the transform of `rows` applied.
        q: the approximate posterior.
        log_jacobian: of the transform, or 0 without one.
    """

    terms: list[Alternatives]
    rows: Rows
    table: Table
    q: Component
    log_jacobian: float

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood in the response's own units, so that any two compare."""
        return self.q.log_evidence + self.log_jacobian

    def estimate_on(self, terms: list[Alternatives], off: list[int], engine: VEM) -> Estimate:
        """Returns the posterior mean with some terms `off`, with no more effort than `engine`'s.

        It is on the columns of `terms`, which are the same terms with any further bases.
        """
        effort = max(engine.tol, _ROUGHLY), min(engine.max_subsets, _MOST_PARTS)
        mean = posterior_mean(split(holding(self.q, off=off), *effort))
        held = [basis for term in self.terms for basis in term.held]
        ends = np.cumsum([basis.columns.shape[1] for basis in held])
        known = dict(zip(held, np.split(mean.coefficients, ends[:-1]), strict=True))
        bases = (basis for term in terms for basis in term.held)
        parts = [known.get(basis, np.zeros(basis.columns.shape[1])) for basis in bases]
        return mean._replace(coefficients=np.concatenate(parts))

    def basis_shares(self, term: int, posterior: np.ndarray) -> dict[CandidateBasis, float]:
        """Returns the posterior probability of each basis that a term holds, given that it is on.

        `posterior` is that of the term's (form, scale). In the design the first basis also carries
        the prior mass of all bases that are left out. Here that is undone, and each has its own.
        """
        own, by_form = self.terms[term], posterior.sum(axis=1)
        shares, first = {}, 0
        for basis, forms in zip(own.held, self.q.joint.forms[term], strict=True):
            mass = by_form[first : first + len(forms.maps)].sum()
            first += len(forms.maps)
            shares[basis] = mass * own.prior(basis) / np.exp(forms.log_prior).sum()
        return {basis: share / sum(shares.values()) for basis, share in shares.items()}

    @cached_property
    def likeliest_forms(self) -> dict[int, tuple[CandidateBasis, int]]:
        """For each term that is probably on: its most probable basis, and that form's number.

        Terms that are probably off are left out, since their best form would only be the luckiest.
        """
        forms, probable = {}, np.flatnonzero(self.q.is_probable).tolist()
        for term, posterior in self.q.form_posteriors(probable).items():
            shares = self.basis_shares(term, posterior)
            place = int(np.argmax(list(shares.values())))
            bases = self.q.joint.hierarchy.bases[term]
            first = sum(basis.numbers.size for basis in bases[:place])
            by_shape = posterior.sum(axis=1)[first : first + bases[place].numbers.size]
            forms[term] = self.terms[term].held[place], int(bases[place].numbers[by_shape.argmax()])
        return forms


@dataclass(frozen=True)
class Fitter:
    """Fits trial designs on the sample of rows that bases are learnt from.

    Attributes:
        preparer: builds the design matrices.
        joint_of: reads the program's priors and likelihood on a design, in the form that VEM fits.
    """

    preparer: Preparer
    joint_of: Callable[[Prepared], Joint]

    def __call__(self, terms: list[Alternatives], rows: Rows, last: Candidate | None) -> Candidate:
        """Returns the fitted candidate. The fit starts from `last`, as far as their terms agree."""
        table, log_jacobian = self.preparer.sample, 0.0
        if rows.group is not None:
            table = with_group(table, rows.group)
        if rows.transform is not None:
            transform, y = TRANSFORMS[rows.transform], table.response
            # The flat prior of the intercept takes one row's worth of the Jacobian.
            log_jacobian = (y.size - 1) * float(np.mean(transform.log_slope(y)))
            table = replace(table, response=transform.forward(y))
        weights = rows.uneven.model.weights if rows.uneven else None
        noise = ChosenNoise(rows.noise, weights, rows.is_serial)
        joint = self.joint_of(self.preparer.on_sample(terms, noise, table))
        if last is None:
            return Candidate(terms, rows, table, settle(start(joint)), log_jacobian)
        parameters = last.q.parameters if rows.structure == last.rows.structure else None
        q = settle(start(joint, *_carried_over(last, terms), parameters))
        return Candidate(terms, rows, table, q, log_jacobian)


def _carried_over(last: Candidate, terms: list[Alternatives]) -> tuple[dict[int, Site], np.ndarray]:
    """Returns the last fit's sites and log Bayes factors, rearranged for the new `terms`.

    A site is the normal prior that stands in for a term's true prior during VEM's sweeps. Its
    `root` has a row for each of the term's columns, and gets zeros for the columns of a new basis.
    A new term has no site, and its Bayes factors are marked as not yet computed.
    """
    # A term is recognised by its first candidate basis, which stays the same object.
    places = {term.bases[0]: place for place, term in enumerate(terms)}
    moved = [places[term.bases[0]] for term in last.terms]
    log_factors = np.full((len(terms), last.q.log_factors.shape[1]), NOT_WEIGHED)
    log_factors[moved] = last.q.log_factors
    sites = {}
    for old, (root, log_bayes_factor, *_) in last.q.sites.items():
        held = last.terms[old].held
        ends = np.cumsum([basis.columns.shape[1] for basis in held])
        known = dict(zip(held, np.split(root, ends[:-1]), strict=True))
        parts = [
            known.get(basis, np.zeros((basis.columns.shape[1], root.shape[1])))
            for basis in terms[moved[old]].held
        ]
        sites[moved[old]] = Site(np.concatenate(parts), log_bayes_factor)
    return sites, log_factors
