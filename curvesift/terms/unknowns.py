"""What a row's other covariates say of the values that it lacks, and how much stays unknown.

Each covariate is described by a few standard normal *scores* s: its features are about
centre + loadings · s + noise. The values that a row has of one covariate give that covariate's
scores a posterior mean m and a covariance C. C is 0 if nothing is missing and I if everything is.

The leading scores of different covariates are correlated, with the covariance Σ. Let W = I − Σ⁻¹,
and let m and C now hold all covariates, with C block-diagonal. Given the whole row, the scores have

    the mean        m + C (I − WC)⁻¹ W m,
    the covariance  C + C (I − WC)⁻¹ W C.

Only the covariates that are incomplete in the row enter the matrix that is inverted. The mean fills
the holes. The covariance, with the slopes of a fit, gives the variance that they leave in the row's
predictor. The response is never used.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from curvesift.data.columns import Column
from curvesift.terms.basis import bsplines

if TYPE_CHECKING:
    from curvesift.terms.source import Source

# A curve that lacks less than this share of its points is filled well enough from its own.
_LONG_HOLE = 0.1
# Scores are linked to other covariates if they hold this share of their own covariate's variance.
_LEAST_SHARE, _MOST_LINKED = 0.002, 12
# The correlations of more scores than this cannot be learnt from the rows that are kept.
_MOST_LINKED_IN_ALL = 400
# Of a surface. A curve has as many as its gap model has splines.
_MOST_SCORES = 25
# No mix of the linked scores is taken to be better known than this share of its variance.
_LEAST_VARIANCE = 1e-4
_FOLDS = 5
_TINY = 1e-10


class Scores(NamedTuple):
    """One covariate as centre + loadings · scores + noise.

    Attributes:
        loadings: (feature, score), with orthogonal columns, the largest first.
        noise: the variance of what the scores leave of each feature.
        n_linked: how many of the scores are correlated with other covariates.
    """

    centre: np.ndarray
    loadings: np.ndarray
    noise: float
    n_linked: int

    def linked(self, features: np.ndarray) -> np.ndarray:
        """Returns the (row, score) linked scores of (row, feature) values without holes."""
        loadings = self.loadings[:, : self.n_linked]
        return (features - self.centre) @ loadings / np.sum(loadings**2, axis=0)

    def covariances(self, is_seen: np.ndarray) -> np.ndarray:
        """Returns C as (pattern, score, score), for a (pattern, feature) mask of what is known."""
        information = [self.loadings[seen].T @ self.loadings[seen] for seen in is_seen]
        return np.linalg.inv(np.eye(self.loadings.shape[1]) + np.array(information) / self.noise)


class _Learnt(NamedTuple):
    """The scores by covariate, W over their linked scores in that order, and the rows learnt on."""

    scores: dict[str, Scores]
    weights: np.ndarray
    n_rows: int


class _Holed(NamedTuple):
    """One covariate in some rows: each row's pattern of holes, or −1 if it has no long one.

    `covariances` has C for each pattern, and `places` are its linked scores among all.
    """

    pattern: np.ndarray
    covariances: np.ndarray
    places: np.ndarray


class Unknowns:
    """The joint model of a fit's covariates. It is learnt on first use, which may never come."""

    def __init__(self, sources: Sequence["Source"]) -> None:
        # The sources refer to this object. A cycle would keep their rows in memory after the fit.
        self.sources = {source.name: replace(source, unknowns=None) for source in sources}

    @cached_property
    def learnt(self) -> _Learnt:
        own = {name: _filled_examples(source) for name, source in self.sources.items()}
        most = min(_MOST_LINKED, _MOST_LINKED_IN_ALL // len(own))
        scores = {name: _scores_of(self.sources[name], own[name], most) for name in own}
        linked = np.hstack([scores[name].linked(features) for name, features in own.items()])
        is_whole = ~np.any([_has_long_hole(s, s.example_holes) for s in self.sources.values()], 0)
        # Filled values would blur the closest relations. If they must serve, their scores vary too
        # little, and are stretched.
        rows = linked[is_whole] if is_whole.mean() >= 0.5 else linked / (linked.std(axis=0) + _TINY)
        return _Learnt(scores, _weights(rows), len(linked))

    def describe(self) -> dict[str, Any]:
        """Returns the plain values from which `restore` rebuilds it. The keys are a file format."""
        scores = {name: own._asdict() for name, own in self.learnt.scores.items()}
        return self.learnt._asdict() | {"scores": scores}

    @classmethod
    def restore(cls, sources: Sequence["Source"], description: dict[str, Any]) -> "Unknowns":
        unknowns = cls(sources)
        scores = {name: Scores(**own) for name, own in description["scores"].items()}
        unknowns.learnt = _Learnt(scores, description["weights"], description["n_rows"])
        return unknowns

    def filled(self, columns: Sequence[Column]) -> dict[str, np.ndarray]:
        """Returns, by name, the (row, feature) values of the covariates that have holes.

        Each is first filled from its own values, and then corrected by the other covariates.
        """
        given = {column.name: column for column in columns if column.name in self.sources}
        if not (holes := self._holes(given)):
            return {}
        scores = self.learnt.scores
        features = {name: self._own_filling(given[name], holes.get(name)) for name in given}
        count = len(columns[0].values)
        linked = [
            own.linked(features[name]) if name in given else np.zeros((count, own.n_linked))
            for name, own in scores.items()
        ]
        holed = self._holed(holes, count)
        solved = self._solved(holed, np.hstack(linked) @ self.learnt.weights)
        for name in holes:
            own, rows = holed[name], np.flatnonzero(holed[name].pattern >= 0)
            towards = own.covariances[own.pattern[rows], :, : own.places.size]
            shift = np.einsum("rij,rj->ri", towards, solved[np.ix_(rows, own.places)])
            features[name][rows] += holes[name][rows] * (shift @ scores[name].loadings.T)
        return {name: features[name] for name in holes}

    def variance(self, columns: Sequence[Column], slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Returns the variance that each row's holes leave in a predictor with these `slopes`.

        `slopes` has, for each covariate, the effect of one unit more in each feature, as (feature,
        predictor). The variances of several predictors are averaged.
        """
        given = {column.name: column for column in columns if column.name in self.sources}
        variance = np.zeros(len(columns[0].values))
        if not (holes := self._holes(given)):
            return variance
        holed = self._holed(holes, variance.size)
        count = next(iter(slopes.values())).shape[1]
        for predictor in range(count):
            variance += self._variance(
                holes, holed, {k: v[:, predictor] for k, v in slopes.items()}
            )
        return np.maximum(variance, 0.0) / count

    def _variance(
        self,
        holes: Mapping[str, np.ndarray],
        holed: Mapping[str, _Holed],
        slopes: Mapping[str, np.ndarray],
    ) -> np.ndarray:
        """Returns each row's variance for one predictor."""
        variance, n_rows = np.zeros(len(next(iter(holes.values())))), self.learnt.n_rows
        linked = np.zeros((variance.size, len(self.learnt.weights)))  # C times the scores' slopes.
        for name in holes:
            scores, own = self.learnt.scores[name], holed[name]
            variance += scores.noise * (holes[name] @ slopes[name] ** 2)
            by_score, rows = slopes[name] @ scores.loadings, np.flatnonzero(own.pattern >= 0)
            # Filling a hole is a regression on the scores that are known, learnt from few rows.
            # It errs on new rows by more than its residuals show, as any regression does.
            known = by_score.size - np.trace(own.covariances, axis1=1, axis2=2)
            excess = n_rows / np.maximum(n_rows - known, n_rows / 2)
            spread = own.covariances @ by_score
            variance[rows] += (spread @ by_score * excess**2)[own.pattern[rows]]
            linked[np.ix_(rows, own.places)] = spread[own.pattern[rows], : own.places.size]
        return variance + np.vecdot(linked, self._solved(holed, linked @ self.learnt.weights))

    def _holes(self, columns: Mapping[str, Column]) -> dict[str, np.ndarray]:
        """Returns a (row, feature) mask of what is missing, for each covariate that has holes."""
        masks = {name: self.sources[name].holes(column) for name, column in columns.items()}
        return {name: mask for name, mask in masks.items() if mask.any()}

    def _own_filling(self, column: Column, holes: np.ndarray | None) -> np.ndarray:
        """Returns the features as the covariate's own values alone would fill them."""
        source = self.sources[column.name]
        features = source.features(column)
        if holes is None:
            return features
        # The source's mean is that of the filled rows, and so must not be what fills them.
        is_empty = holes[:, source.measured].all(axis=1, keepdims=True)
        return np.where(is_empty & holes, self.learnt.scores[source.name].centre, features)

    def _holed(self, holes: Mapping[str, np.ndarray], count: int) -> dict[str, _Holed]:
        holed, first = {}, 0
        for name, scores in self.learnt.scores.items():
            places, first = first + np.arange(scores.n_linked), first + scores.n_linked
            if name not in holes:
                continue
            pattern = np.full(count, -1)
            rows = np.flatnonzero(_has_long_hole(self.sources[name], holes[name]))
            masks, pattern[rows] = _distinct_rows(holes[name][rows])
            size = scores.loadings.shape[1]
            covariances = scores.covariances(~masks) if rows.size else np.zeros((0, size, size))
            holed[name] = _Holed(pattern, covariances, places)
        return holed

    def _solved(self, holed: Mapping[str, _Holed], values: np.ndarray) -> np.ndarray:
        """Returns (I − WC)⁻¹ times each row's (score) `values`, at its incomplete covariates."""
        solved = np.zeros(values.shape)
        for rows, lacking in _rows_by_covariates(
            [own for own in holed.values() if own.places.size]
        ):
            places = np.concatenate([own.places for own in lacking])
            weights, blocks = self.learnt.weights[places], []
            for own in lacking:
                size = own.places.size
                blocks.append(
                    weights[:, own.places] @ own.covariances[own.pattern[rows], :size, :size]
                )
            systems = np.eye(places.size) - np.concatenate(blocks, axis=2)
            cells = np.ix_(rows, places)
            solved[cells] = np.linalg.solve(systems, values[cells][..., None])[..., 0]
        return solved


def _has_long_hole(source: "Source", holes: np.ndarray) -> np.ndarray:
    return holes[:, source.measured].mean(axis=1) > _LONG_HOLE


def _rows_by_covariates(holed: Sequence[_Holed]) -> Iterator[tuple[np.ndarray, list[_Holed]]]:
    """Yields the rows that have long holes in the same covariates, with those covariates."""
    if not holed:
        return
    sets, of_row = _distinct_rows(np.column_stack([own.pattern >= 0 for own in holed]))
    order = np.argsort(of_row, kind="stable")
    for lacks, rows in zip(sets, np.split(order, np.cumsum(np.bincount(of_row))[:-1]), strict=True):
        if lacks.any():
            yield rows, [holed[place] for place in np.flatnonzero(lacks).tolist()]


def _distinct_rows(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distinct rows of a mask, and the place of each of its rows among them."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    _, first, places = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    return mask[first], places


def _filled_examples(source: "Source") -> np.ndarray:
    """Returns the (row, feature) rows that the source kept, each filled from its own values."""
    assert source.examples is not None
    if source.has_points:
        return source.features(source.column(source.examples))
    return np.where(np.isnan(source.examples), source.mean, source.examples)


def _scores_of(source: "Source", filled: np.ndarray, most_linked: int) -> Scores:
    """A curve's scores are those of its gap model. Any other's are its principal components."""
    if source.kind == "curve":
        gaps = source.gap_model()
        splines = bsplines(gaps.knots, len(gaps.loadings), source.points)
        centre, noise = gaps.mean, gaps.noise * gaps.scale**2
        root = gaps.scale * (splines * source.measured[:, None]) @ gaps.loadings
    else:
        present = filled[~source.example_holes.all(axis=1)]
        present = present if len(present) else filled
        centre, noise = present.mean(axis=0), 0.0
        root = (present - centre).T / np.sqrt(len(present))
    directions, sds, _ = np.linalg.svd(root, full_matrices=False)
    total = np.sum(sds**2) + 1e-300
    noise += (np.sum(sds[_MOST_SCORES:] ** 2) + _TINY * total) / len(root)
    n_linked = min(int(np.sum(sds**2 > _LEAST_SHARE * total)), most_linked)
    return Scores(centre, (directions * sds)[:, :_MOST_SCORES], float(noise), n_linked)


def _weights(scores: np.ndarray) -> np.ndarray:
    """Returns W = I − Σ⁻¹ from the (row, score) linked scores.

    A sample covariance overstates its large eigenvalues and understates its small ones. So Σ keeps
    its eigenvectors, and takes for each the variance that held-out rows have along the eigenvector
    of the same rank. Chance relations then fade, and close
    ones stay.
    """
    count, size = scores.shape
    # Dealt out by their distance from the centre, which no order of the rows changes.
    folds, variances = np.argsort(np.argsort(np.vecdot(scores, scores))) % _FOLDS, np.zeros(size)
    for fold in range(_FOLDS):
        others = scores[folds != fold]
        directions = np.linalg.eigh(others.T @ others)[1]
        variances += np.sum((scores[folds == fold] @ directions) ** 2, axis=0) / count
    directions = np.linalg.eigh(scores.T @ scores)[1]
    variances = np.maximum(_rising(variances), _LEAST_VARIANCE)
    return np.eye(size) - directions / variances @ directions.T


def _rising(values: np.ndarray) -> np.ndarray:
    from scipy.optimize import isotonic_regression  # Slow to import, and seldom needed.

    return isotonic_regression(values).x if values.size else values
