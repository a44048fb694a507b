"""Find the interactions, and other costly terms such as rhythms, that a fit's residuals follow.

A term is a block of columns that is in the model or out of it as a whole. A hundred covariates have
4,950 pairs, far too many to give each a term. So each possible term first gets a score test on the
residuals, and only those that stand out are built. One that is left out would have next to no
posterior probability, and counts as having none.

`infer/choosing/further_terms.py` uses this to propose terms. The check of a linear fit uses it to
say what the fit may have missed.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases import COVARIATE_KINDS, linear
from curvesift.terms.bases.product import Product, Scores, products
from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.catalogue import Catalogue
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import INTERACTION

# An interaction's bases take any of these numbers of principal scores of each covariate.
# The first is screened.
_SCORES = (4, 2, 7)
# The scores are taken in so many splines, which hold the first seven well.
_SPLINES = 14
# The kinds that are tested unless others are named: those that the check of a linear fit reports.
_USUAL_KINDS = (INTERACTION, "rhythm")
# So many pairs, ranked by a rough statistic, get the exact test.
_TESTED_PAIRS = 8
# Directions with less than this share of the largest variance are rounding error.
_ROUNDING = 1e-10


class Finding(NamedTuple):
    """A term that the model could be given, and the result of its test.

    Attributes:
        covariates: the indices of its one or two covariates.
        share: the share of the residuals' variance that it explains.
        chance: its p-value, multiplied by the number of terms of its kind that were looked at.
    """

    kind: str
    covariates: tuple[int, ...]
    share: float
    chance: float


def score_test(
    score: np.ndarray, information: np.ndarray, columns: np.ndarray, tested: int, spent: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Test the last `tested` columns. Returns the share of residual variance and the F test's
    p-value.

    Args:
        score: for each row, the derivative of its log likelihood with respect to its predictor.
            Under normal noise it is proportional to the residual.
        information: for each row, the variance of that derivative, up to a constant.
        columns: (..., column, row). Those that are not tested are adjusted for.
        spent: the effective number of parameters of the fit that left these residuals.
    """
    gram, sums = (columns * information) @ columns.swapaxes(-1, -2), columns @ score
    norms = np.sqrt(gram.diagonal(axis1=-2, axis2=-1)) + 1e-150
    scaled = gram / norms[..., None, :] / norms[..., None] + 1e-9 * np.eye(norms.shape[-1])
    # The sum of squares that each column explains beyond those before it.
    parts = np.linalg.solve(np.linalg.cholesky(scaled), (sums / norms)[..., None])[..., 0] ** 2
    total = score @ score / information.mean() + 1e-300
    gained = parts[..., -tested:].sum(axis=-1)
    freedom = max(score.size - tested - max(spent, norms.shape[-1] - tested), 1)
    ratio = gained / tested / (np.maximum(total - gained, 1e-9 * total) / freedom)
    share = np.minimum((gained - tested * total / score.size) / total, 1.0)
    return share, fdtrc(tested, freedom, ratio)


class Screen:
    """Tests and builds the screened terms of the covariates, which have one catalogue each."""

    def __init__(self, catalogues: Sequence[Catalogue]) -> None:
        self.catalogues = catalogues

    def findings(
        self,
        score: np.ndarray,
        information: np.ndarray,
        selected: Collection[int],
        spent: float = 0,
        kinds: Collection[str] = _USUAL_KINDS,
    ) -> list[Finding]:
        """Returns the tests of possible terms of these `kinds`, the most significant first.

        `selected` are the covariates that the fit has. See `score_test` for the other arguments.
        """

        def test(kind: str, covariates: tuple[int, ...], columns: np.ndarray) -> Finding:
            linear_parts = (self._leading_scores[j] for j in covariates)
            every = np.column_stack([np.ones(score.size), *linear_parts, columns])
            share, p_value = score_test(score, information, every.T, columns.shape[1], spent)
            # A term of selected covariates was one of few to look at, so it is corrected less.
            among = len(selected) if {*covariates} <= {*selected} else len(self.catalogues)
            if kind == INTERACTION:
                looks = among * (among - 1) // 2
            else:
                looks = among * COVARIATE_KINDS[kind].screened_bases
            return Finding(kind, covariates, float(share), float(p_value) * looks)

        found = []
        if INTERACTION in kinds:
            for a, b in self._strongest_pairs(score, selected):
                columns = products(self._leading_scores[a], self._leading_scores[b])
                found.append(test(INTERACTION, (a, b), columns))
        for kind in COVARIATE_KINDS.values():
            if kind.name in kinds and kind.screened_bases:
                for j, catalogue in enumerate(self.catalogues):
                    bases = catalogue.further_bases(kind)[: kind.screened_bases]
                    found += [test(kind.name, (j,), basis.columns) for basis in bases]
        return sorted(found, key=lambda finding: (finding.chance, -finding.share))

    def term(self, finding: Finding, shapes: Sequence[str]) -> Alternatives:
        """Returns the term for a finding, with all its candidate bases in the design at once.

        It starts with all of them because the one that was tested is seldom the most probable.
        """
        catalogues = [self.catalogues[j] for j in finding.covariates]
        sources = [catalogue.source for catalogue in catalogues]
        if finding.kind == INTERACTION:
            bases, partner = self._interaction_bases(finding.covariates), sources[1]
        else:
            bases, partner = catalogues[0].further_bases(COVARIATE_KINDS[finding.kind]), None
        parents = tuple(source.name for source in sources)
        return Alternatives(
            sources[0], finding.kind, bases, shapes, parents, held=bases, partner=partner
        )

    def _interaction_bases(self, pair: tuple[int, ...]) -> list[CandidateBasis]:
        """Returns a candidate for each combination of the two covariates' numbers of scores."""
        available = [self._principal_scores[j][1].size for j in pair]
        counts = [dict.fromkeys(min(count, most) for count in _SCORES) for most in available]
        return [
            CandidateBasis(partial(self._product, pair, sizes))
            for sizes in itertools.product(*counts)
        ]

    @cached_property
    def _principal_scores(self) -> list[tuple[Scores, np.ndarray]]:
        """For each covariate, the map to its principal scores of variance 1, and their raw SDs."""
        principal = []
        for catalogue in self.catalogues:
            source = catalogue.source
            slopes = linear.expand(source, _SPLINES, "curve", catalogue.period).slopes
            mean = catalogue.features.mean(axis=0)
            columns = catalogue.features @ slopes - mean @ slopes
            variances, directions = np.linalg.eigh(columns.T @ columns / len(columns))
            kept = np.flatnonzero(variances > _ROUNDING * variances[-1])[::-1][: max(_SCORES)]
            sds = np.sqrt(variances[kept])
            principal.append((Scores(mean, slopes @ directions[:, kept] / sds), sds))
        return principal

    @cached_property
    def _leading_scores(self) -> list[np.ndarray]:
        """For each covariate, the (row, score) values of the few scores that are screened."""
        pairs = zip(self._principal_scores, self.catalogues, strict=True)
        return [scores(catalogue.features)[:, : _SCORES[0]] for (scores, _), catalogue in pairs]

    def _strongest_pairs(self, residual: np.ndarray, selected: Collection[int]) -> list[list[int]]:
        """Returns the pairs of covariates that deserve an exact test.

        Pairs are ranked by the summed chi-squares of the products of their scores. The best are
        taken among pairs of selected covariates, and again among all other pairs.
        """
        scores, sizes = (
            np.hstack(self._leading_scores),
            np.array([u.shape[1] for u in self._leading_scores]),
        )
        # Against each product's own spread, since some rows have a large residual and large scores.
        squares = (scores.T * residual @ scores) ** 2
        squares /= (scores.T * residual) ** 2 @ scores**2 + 1e-300
        starts, counts = np.cumsum(sizes) - sizes, np.maximum(np.outer(sizes, sizes), 1)
        # A last row and column of zeros, in case the last covariate has no score.
        summed = np.add.reduceat(np.add.reduceat(np.pad(squares, (0, 1)), starts), starts, axis=1)
        strength = (summed * np.outer(sizes > 0, sizes > 0) - counts) / np.sqrt(counts)
        is_pair = ~np.tri(sizes.size, dtype=bool)
        is_in = np.isin(np.arange(sizes.size), [*selected])
        both_in, pairs = np.outer(is_in, is_in), []
        for own in map(np.flatnonzero, (is_pair & both_in, is_pair & ~both_in)):
            if own.size > _TESTED_PAIRS:
                own = own[np.argpartition(-strength.flat[own], _TESTED_PAIRS)[:_TESTED_PAIRS]]
            own = own[np.argsort(-strength.flat[own], kind="stable")]
            pairs += np.column_stack(np.divmod(own, sizes.size)).tolist()
        return pairs

    def _product(
        self, covariates: tuple[int, ...], sizes: tuple[int, ...]
    ) -> tuple[np.ndarray, Callable[[], Expansion]]:
        """Returns an interaction's columns, and a function that gives its `Product`."""
        parts, columns = [], []
        for j, size in zip(covariates, sizes, strict=True):
            (mean, projection), sds = self._principal_scores[j]
            # A later score is expected to matter less, though not as little as it varies.
            parts.append(
                Scores(mean, projection[:, :size] * np.sqrt(sds[:size] / sds[:size].sum()))
            )
            columns.append(parts[-1](self.catalogues[j].features))
        raw = products(*columns)
        return raw - raw.mean(axis=0), partial(Product.of, parts[0], parts[1], raw.mean(axis=0))
