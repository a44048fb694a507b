"""Columns that bend: Nyström features of an inverse multiquadric kernel.

With k(u) the kernel between a row's coordinates u and some landmark rows, the columns are
k(u)'A − c, where A holds the leading directions and c centres them. A wide kernel is partly a
straight line; but a bend comes only beside a linear term, so it gains little unless it bends.
The kernel is a mixture of Gaussian ones of all widths, so little hangs on the width it is given.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from curvesift.terms.bases.view import View, average_slopes, per_unit
from curvesift.terms.source import Source
from curvesift.terms.term import Expansion

# Added to the landmarks' kernel matrix, which is singular when two of them are alike.
_JITTER = 1e-9
# Directions with less than this share of the largest variance are dropped.
_LEAST_VARIANCE = 1e-7


class Kernel(NamedTuple):
    """1 / √(1 + 2 · rate · distance²) to each landmark, with A and c."""

    landmarks: np.ndarray
    rate: float
    directions: np.ndarray
    centre: np.ndarray

    def similarity(self, coordinates: np.ndarray) -> np.ndarray:
        return _similarity(self.rate * _squared_distances(coordinates, self.landmarks))

    def columns(self, coordinates: np.ndarray) -> np.ndarray:
        return self.similarity(coordinates) @ self.directions - self.centre


def fit_kernel(coordinates: np.ndarray, sharpness: float, rank: int) -> tuple[Kernel, np.ndarray]:
    """A kernel and its columns. `sharpness` is its rate times the landmarks' median distance²."""
    # Evenly spaced in their distance from the centre, which no order of the rows changes.
    by_distance = np.unique(np.sum(coordinates**2, axis=1).round(9), return_index=True)[1]
    count = min(by_distance.size, rank + 30)
    landmarks = coordinates[
        by_distance[np.linspace(0, by_distance.size - 1, count).round().astype(int)]
    ]
    between = _squared_distances(landmarks, landmarks)
    rate = sharpness / (np.median(between[np.triu_indices(count, 1)]) if count > 1 else 1.0)
    whitener = _whitener(_similarity(rate * between))
    similarity = _similarity(rate * _squared_distances(coordinates, landmarks))
    features = similarity @ whitener
    centre = features.mean(axis=0)
    features -= centre
    variances, turned = np.linalg.eigh(features.T @ features)
    kept = np.clip(np.sum(variances > _LEAST_VARIANCE * variances[-1]), 1, rank)
    turned = turned[:, ::-1][:, :kept]
    directions = whitener @ turned
    return Kernel(landmarks, rate, directions, centre @ turned), features @ turned


def _similarity(scaled: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(1 + 2 * scaled)


def _whitener(similarity: np.ndarray) -> np.ndarray:
    factor = np.linalg.cholesky(similarity + _JITTER * len(similarity) * np.eye(len(similarity)))
    return lapack.dtrtri(factor, lower=True)[0].T


def _squared_distances(rows: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    lengths = np.sum(rows**2, axis=1)[:, None] + np.sum(landmarks**2, axis=1)
    return np.maximum(lengths - 2 * rows @ landmarks.T, 0.0)


@dataclass(frozen=True, eq=False)
class Bend(Expansion):
    """`usual_novelty` is the fitted rows' mean share of the kernel that the landmarks miss."""

    view: View
    kernel: Kernel
    usual_novelty: float

    stored_as = "bend"

    @classmethod
    def learn(
        cls, view: View, kernel: Kernel, features: np.ndarray, source: Source, period: float | None
    ) -> Self:
        rows, (landmarks, rate, directions, _) = view(features, source), kernel
        similarity = kernel.similarity(rows)
        steepness = similarity * similarity**2

        def mean(weights: np.ndarray) -> np.ndarray:
            weighted = steepness * weights[:, None]
            towards = rows.T @ weighted - landmarks.T * weighted.sum(axis=0)
            return -2 * rate * towards @ directions / len(rows)

        def along(u: np.ndarray) -> np.ndarray:
            towards = np.sum(u * rows, axis=1)[:, None] - u @ landmarks.T
            return -2 * rate * (steepness * towards) @ directions

        slopes = average_slopes(view, features, source, mean, along)
        usual = float(_missed(kernel, similarity).mean())
        return cls(slopes, per_unit(slopes, source, period), view, kernel, usual)

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        return self.kernel.columns(self.view(features, source))

    def shifted(self, means: np.ndarray) -> Self:
        return replace(self, kernel=self.kernel._replace(centre=self.kernel.centre + means))

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray:
        missed = _missed(self.kernel, self.kernel.similarity(self.view(features, source)))
        return np.maximum(missed - self.usual_novelty, 0.0)

    def describe(self) -> dict[str, Any]:
        landmarks, rate, directions, centre = self.kernel
        return {
            "slopes": self.slopes,
            "readout": self.readout,
            "view": self.view.describe(),
            "landmarks": landmarks,
            "rate": rate,
            "directions": directions,
            "centre": centre,
            "usual_novelty": self.usual_novelty,
        }

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        keys = ("landmarks", "rate", "directions", "centre")
        kernel, view = (
            Kernel(*(description[key] for key in keys)),
            View.restore(description["view"]),
        )
        slopes, readout = description["slopes"], description["readout"]
        return cls(slopes, readout, view, kernel, description["usual_novelty"])


def _missed(kernel: Kernel, similarity: np.ndarray) -> np.ndarray:
    """0 at a landmark, and 1 far from all."""
    whitened = similarity @ _whitener(kernel.similarity(kernel.landmarks))
    return 1 - np.sum(whitened**2, axis=1)
