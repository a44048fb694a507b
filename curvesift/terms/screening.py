"""Interactions and rhythms that a fit's residuals follow.

A hundred covariates have 4,950 pairs, far too many terms for a design. So each is first given a
score test, and only those that stand out become terms. One that is left out has next to no
posterior probability, and counts as having none.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import fdtrc

from curvesift.terms.alternatives import Alternatives
from curvesift.terms.bases import linear, rhythm
from curvesift.terms.bases.product import Product, Scores, products
from curvesift.terms.catalogue import CandidateBasis, Catalogue
from curvesift.terms.term import Expansion

# An interaction's bases take any of these numbers of principal scores of each covariate.
# The first is screened.
_SCORES = (4, 2, 7)
# The scores are taken in so many splines, which hold the first seven well.
_SPLINES = 14
# A rhythm's bases, as (most bands, whether of equal ratio). The first two are screened.
_BANDS = ((16, False), (24, True), (64, False))
# A shorter curve has under eight frequencies, which a bend can follow as well.
_LEAST_POINTS = 16
# A tone spreads over three bands at most, so the median of seven is of the background.
_NEIGHBOURS = 7
# So many pairs, ranked by a rough statistic, get the exact test.
_TESTED_PAIRS = 8
# Directions with less than this share of the largest variance are rounding error.
_ROUNDING = 1e-10


class Finding(NamedTuple):
    """A possible term, the share of the residuals' variance that it explains, and its p-value.

    The p-value is multiplied by the number of terms of its kind that were looked at.
    """

    kind: str
    covariates: tuple[int, ...]
    share: float
    chance: float


def score_test(
    pull: np.ndarray, information: np.ndarray, columns: np.ndarray, tested: int, spent: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The share of the residuals that the last `tested` columns explain, and its F test's p-value.

    Args:
        pull, information: per row, the slope of its log density in its predictor, and the variance
            of that slope up to a constant.
        columns: (..., column, row). Those that are not tested are allowed for.
        spent: the parameters of the fit that left these residuals.
    """
    gram, sums = (columns * information) @ columns.swapaxes(-1, -2), columns @ pull
    norms = np.sqrt(gram.diagonal(axis1=-2, axis2=-1)) + 1e-150
    scaled = gram / norms[..., None, :] / norms[..., None] + 1e-9 * np.eye(norms.shape[-1])
    parts = np.linalg.solve(np.linalg.cholesky(scaled), (sums / norms)[..., None])[..., 0] ** 2
    total, gained = pull @ pull / information.mean() + 1e-300, parts[..., -tested:].sum(axis=-1)
    freedom = max(pull.size - tested - max(spent, norms.shape[-1] - tested), 1)
    ratio = gained / tested / (np.maximum(total - gained, 1e-9 * total) / freedom)
    share = np.minimum((gained - tested * total / pull.size) / total, 1.0)
    return share, fdtrc(tested, freedom, ratio)


class Screen:
    """Tests and makes the interactions and rhythms of these covariates."""

    def __init__(self, catalogues: Sequence[Catalogue]) -> None:
        self.catalogues = catalogues

    def findings(
        self, pull: np.ndarray, information: np.ndarray, selected: Collection[int], spent: float = 0
    ) -> list[Finding]:
        """The most significant first. `selected` are the covariates that the fit has."""

        def test(covariates: Sequence[int], columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            every = np.column_stack([pull**0, *(self._whitened[j] for j in covariates), columns])
            return score_test(pull, information, every.T, columns.shape[1], spent)

        tested: list[tuple[str, tuple[int, ...], tuple[np.ndarray, np.ndarray]]] = [
            ("interaction", (a, b), test((a, b), products(self._whitened[a], self._whitened[b])))
            for a, b in self._strongest_pairs(pull, selected)
        ]
        tested += [
            ("rhythm", (j,), test((j,), basis.columns))
            for j, bases in self._rhythms.items()
            for basis in bases[:2]
        ]
        found = []
        for kind, covariates, (share, chance) in tested:
            among = len(selected) if {*covariates} <= {*selected} else len(self.catalogues)
            looks = among * (among - 1) // 2 if kind == "interaction" else 2 * among
            found.append(Finding(kind, covariates, float(share), float(chance) * looks))
        return sorted(found, key=lambda finding: (finding.chance, -finding.share))

    def term(self, finding: Finding, shapes: Sequence[str]) -> Alternatives:
        """It starts with all its bases, since the screened one is seldom the most probable."""
        sources = [self.catalogues[j].source for j in finding.covariates]
        parents = tuple(source.name for source in sources)
        if finding.kind == "rhythm":
            bases = self._rhythms[finding.covariates[0]]
            return Alternatives(sources[0], "rhythm", bases, shapes, parents, held=bases)
        pair = [self._principal[j] for j in finding.covariates]
        counts = (dict.fromkeys(min(k, sds.size) for k in _SCORES) for _, sds in pair)
        sizes = itertools.product(*counts)
        bases = [CandidateBasis(partial(self._product, finding.covariates, ks)) for ks in sizes]
        return Alternatives(
            sources[0], "interaction", bases, shapes, parents, bases, partner=sources[1]
        )

    @cached_property
    def _principal(self) -> list[tuple[Scores, np.ndarray]]:
        """Each covariate's principal scores, at a variance of 1, and the SDs that they had."""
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
    def _whitened(self) -> list[np.ndarray]:
        pairs = zip(self._principal, self.catalogues, strict=True)
        return [scores(catalogue.features)[:, : _SCORES[0]] for (scores, _), catalogue in pairs]

    def _strongest_pairs(self, residual: np.ndarray, selected: Collection[int]) -> list[list[int]]:
        """Of all pairs and of the selected ones, by their products' summed chi-squares."""
        scores, sizes = np.hstack(self._whitened), np.array([u.shape[1] for u in self._whitened])
        # Against each product's own spread, since some rows have a large residual and large scores.
        squares = (scores.T * residual @ scores) ** 2
        squares /= (scores.T * residual) ** 2 @ scores**2 + 1e-300
        starts, counts = np.cumsum(sizes) - sizes, np.maximum(np.outer(sizes, sizes), 1)
        # A last row and column of zeros, in case the last covariate has no score.
        summed = np.add.reduceat(np.add.reduceat(np.pad(squares, (0, 1)), starts), starts, axis=1)
        strength = (summed * np.outer(sizes > 0, sizes > 0) - counts) / np.sqrt(counts)
        is_pair, is_in = (
            ~np.tri(sizes.size, dtype=bool),
            np.isin(np.arange(sizes.size), [*selected]),
        )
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
        parts, columns = [], []
        for j, size in zip(covariates, sizes, strict=True):
            (mean, projection), sds = self._principal[j]
            # A later score is expected to matter less, though not as little as it varies.
            parts.append(
                Scores(mean, projection[:, :size] * np.sqrt(sds[:size] / sds[:size].sum()))
            )
            columns.append(parts[-1](self.catalogues[j].features))
        raw = products(*columns)
        return raw - raw.mean(axis=0), partial(Product.of, parts[0], parts[1], raw.mean(axis=0))

    @cached_property
    def _rhythms(self) -> dict[int, list[CandidateBasis]]:
        rhythms = {}
        for j, catalogue in enumerate(self.catalogues):
            if catalogue.source.kind == "curve" and catalogue.points >= _LEAST_POINTS:
                waves = rhythm.waves(catalogue.features, catalogue.source)
                make = partial(
                    _bands, waves, rhythm.common_waves(waves), catalogue.source.mean.size
                )
                every = (tuple(rhythm.band_starts(waves.shape[1], *own)) for own in _BANDS)
                rhythms[j] = [
                    CandidateBasis(partial(make, np.array(s))) for s in dict.fromkeys(every)
                ]
        return rhythms


def _bands(
    waves: np.ndarray, common: np.ndarray, points: int, starts: np.ndarray
) -> tuple[np.ndarray, Callable[[], Expansion]]:
    values = rhythm.amplitudes(waves, common, starts)
    sds = values.std(axis=0)
    # Against the bands around it, so that a tone stands out and a sloping background does not.
    spread = median_filter(sds, _NEIGHBOURS, mode="reflect") + _ROUNDING**0.5 * sds.max() + 1e-100
    centre = values.mean(axis=0) / spread
    fields = {"common": common, "starts": starts, "spread": spread, "centre": centre}
    return values / spread - centre, partial(rhythm.Rhythm.of, points, **fields)
