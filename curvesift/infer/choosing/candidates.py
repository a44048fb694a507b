"""A candidate design, and its fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from curvesift.data.labels import with_group
from curvesift.data.table import Table
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.sweeps import NOT_WEIGHED, Component, settle, start
from curvesift.infer.vem.terms import Site
from curvesift.terms.alternatives import Alternatives
from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.prepare import Prepared, Preparer
from curvesift.terms.transforms import TRANSFORMS


class Rows(NamedTuple):
    """What is chosen about the rows: a label with random intercepts, a transform, and the tails.

    None leaves the group or the response's scale as the user gave it.
    """

    group: str | None = None
    transform: str | None = None
    is_heavy: bool = False


@dataclass(frozen=True, eq=False)
class Candidate:
    """Terms and assumptions about the rows, the `table` under those assumptions, and the fit."""

    terms: list[Alternatives]
    rows: Rows
    table: Table
    q: Component
    log_jacobian: float

    @property
    def log_evidence(self) -> float:
        """Of the response in its own units, so that any two candidates compare."""
        return self.q.log_evidence + self.log_jacobian

    def basis_shares(self, term: int, posterior: np.ndarray) -> dict[CandidateBasis, float]:
        """Each held basis's share of the term's evidence, from its posterior over (form, scale).

        In the design the first basis also has the prior mass of all that are left out. Here each
        has its own.
        """
        own, by_form, shares = self.terms[term], posterior.sum(axis=1), {}
        for basis, forms in zip(own.held, self.q.joint.forms[term], strict=True):
            mass, by_form = by_form[: len(forms.maps)].sum(), by_form[len(forms.maps) :]
            shares[basis] = mass * own.prior(basis) / np.exp(forms.log_prior).sum()
        return {basis: share / sum(shares.values()) for basis, share in shares.items()}

    @cached_property
    def likeliest_forms(self) -> dict[int, tuple[CandidateBasis, int]]:
        """Of each term that is probably on: its most probable basis, and the number of its shape.

        Of a term that is probably off, the best of many forms would only be the luckiest.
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
    """Fits candidates on the rows that bases are learnt from. `joint_of` reads the priors."""

    preparer: Preparer
    joint_of: Callable[[Prepared], Joint]

    def __call__(self, terms: list[Alternatives], rows: Rows, last: Candidate | None) -> Candidate:
        """Starting from the `last` fit, as far as the two have the same terms and bases."""
        table, log_jacobian = self.preparer.sample, 0.0
        if rows.group is not None:
            table = with_group(table, rows.group)
        if rows.transform is not None:
            transform, y = TRANSFORMS[rows.transform], table.response
            # The flat prior of the intercept takes one row's worth of the Jacobian.
            log_jacobian = (y.size - 1) * float(np.mean(transform.log_slope(y)))
            table = replace(table, response=transform.forward(y))
        joint = self.joint_of(self.preparer.on_sample(terms, rows.is_heavy, table))
        if last is None:
            return Candidate(terms, rows, table, settle(start(joint)), log_jacobian)
        parameters = last.q.parameters if rows == last.rows else None
        q = settle(start(joint, *_carried_over(last, terms), parameters))
        return Candidate(terms, rows, table, q, log_jacobian)


def _carried_over(last: Candidate, terms: list[Alternatives]) -> tuple[dict[int, Site], np.ndarray]:
    """Its sites and Bayes factors, in the places that `terms` give them. A new term has neither."""
    places = {term.bases[0]: place for place, term in enumerate(terms)}
    moved = [places[term.bases[0]] for term in last.terms]
    log_factors, sites = np.full((len(terms), last.q.log_factors.shape[1]), NOT_WEIGHED), {}
    log_factors[moved] = last.q.log_factors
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
