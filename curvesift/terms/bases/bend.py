"""A bend: a term for an effect of one covariate that is not a straight line.

It is a kernel regression, tried beside the covariate's linear term under flexible effects. Each row
is first reduced to a few coordinates u (by a `View`). With k(u) the kernel between u and some
fitted rows, called landmarks, the columns are k(u)'A − c. A holds the leading principal directions,
and c centres the columns. These are known as Nyström features.

The kernel is the inverse multiquadric. It is a mixture of Gaussian kernels of all widths, so little
depends on the width that it is given. `terms/catalogue.py` lists the candidate widths and
distances.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from curvesift.terms.bases.view import View, average_slopes, per_unit
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import CovariateKind
from curvesift.terms.source import Source

# Added to the landmarks' kernel matrix, which is singular when two of them are alike.
_JITTER = 1e-9
# Directions with less than this share of the largest variance are dropped.
_LEAST_VARIANCE = 1e-7


class Kernel(NamedTuple):
    """The kernel 1 / √(1 + 2 · rate · distance²), and the map from its values to columns.

    Attributes:
        landmarks: (landmark, coordinate), the rows that distances are measured to.
        directions: (landmark, column), the matrix A.
        centre: (column,), the vector c.
    """

    landmarks: np.ndarray
    rate: float
    directions: np.ndarray
    centre: np.ndarray

    def similarity(self, coordinates: np.ndarray) -> np.ndarray:
        """Returns the (row, landmark) values of the kernel."""
        return _similarity(self.rate * _squared_distances(coordinates, self.landmarks))

    def columns(self, coordinates: np.ndarray) -> np.ndarray:
        return self.similarity(coordinates) @ self.directions - self.centre


def fit_kernel(coordinates: np.ndarray, sharpness: float, rank: int) -> tuple[Kernel, np.ndarray]:
    """Returns a kernel for (row, coordinate) values, and those rows' at most `rank` columns.

    The kernel's rate is `sharpness` divided by the median squared distance between landmarks.
    """
    # Landmarks are evenly spaced in their distance from the centre, whatever the rows' order.
    by_distance = np.unique(np.sum(coordinates**2, axis=1).round(9), return_index=True)[1]
    count = min(by_distance.size, rank + 30)
    ranks = np.linspace(0, by_distance.size - 1, count).round().astype(int)
    landmarks = coordinates[by_distance[ranks]]
    between = _squared_distances(landmarks, landmarks)
    rate = sharpness / (np.median(between[np.triu_indices(count, 1)]) if count > 1 else 1.0)
    whitener = _whitener(_similarity(rate * between))
    similarity = _similarity(rate * _squared_distances(coordinates, landmarks))
    features = similarity @ whitener
    centre = features.mean(axis=0)
    features -= centre
    variances, components = np.linalg.eigh(features.T @ features)
    kept = np.clip(np.sum(variances > _LEAST_VARIANCE * variances[-1]), 1, rank)
    components = components[:, ::-1][:, :kept]
    directions = whitener @ components
    return Kernel(landmarks, rate, directions, centre @ components), features @ components


def _similarity(scaled: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(1 + 2 * scaled)


def _whitener(similarity: np.ndarray) -> np.ndarray:
    """Returns W with W'KW = I, for the landmarks' kernel matrix K."""
    factor = np.linalg.cholesky(similarity + _JITTER * len(similarity) * np.eye(len(similarity)))
    return lapack.dtrtri(factor, lower=True)[0].T


def _squared_distances(rows: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    lengths = np.sum(rows**2, axis=1)[:, None] + np.sum(landmarks**2, axis=1)
    return np.maximum(lengths - 2 * rows @ landmarks.T, 0.0)


@dataclass(frozen=True, eq=False)
class Bend(Expansion):
    """The saved recipe for a bend's columns.

    Attributes:
        view: reduces the covariate's features to coordinates.
        kernel: turns the coordinates into columns.
        usual_novelty: the fitted rows' mean share of prior variance that the landmarks miss.
    """

    view: View
    kernel: Kernel
    usual_novelty: float

    stored_as = "bend"

    @classmethod
    def learn(
        cls, view: View, kernel: Kernel, features: np.ndarray, source: Source, period: float | None
    ) -> Self:
        """Returns the bend with its slopes, averaged over the fitted (row, feature) values."""
        rows, (landmarks, rate, directions, _) = view(features, source), kernel
        similarity = kernel.similarity(rows)
        # The gradient of the kernel at u is −2 · rate · kernel³ · (u − landmark).
        steepness = similarity * similarity**2

        def mean(weights: np.ndarray) -> np.ndarray:
            weighted = steepness * weights[:, None]
            towards = rows.T @ weighted - landmarks.T * weighted.sum(axis=0)
            return -2 * rate * towards @ directions / len(rows)

        def along(u: np.ndarray) -> np.ndarray:
            towards = np.sum(u * rows, axis=1)[:, None] - u @ landmarks.T
            return -2 * rate * (steepness * towards) @ directions

        slopes = average_slopes(view, features, source, mean, along)
        usual = float(_unexplained_share(kernel, similarity).mean())
        return cls(slopes, per_unit(slopes, source, period), view, kernel, usual)

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        return self.kernel.columns(self.view(features, source))

    def shifted(self, means: np.ndarray) -> Self:
        return replace(self, kernel=self.kernel._replace(centre=self.kernel.centre + means))

    def novelty(self, features: np.ndarray, source: Source) -> np.ndarray:
        missed = _unexplained_share(
            self.kernel, self.kernel.similarity(self.view(features, source))
        )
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
        kernel = Kernel(*(description[key] for key in keys))
        view = View.restore(description["view"])
        slopes, readout = description["slopes"], description["readout"]
        return cls(slopes, readout, view, kernel, description["usual_novelty"])


def _unexplained_share(kernel: Kernel, similarity: np.ndarray) -> np.ndarray:
    """Returns each row's share of prior variance that the landmarks miss, from 0 to 1."""
    whitened = similarity @ _whitener(kernel.similarity(kernel.landmarks))
    return 1 - np.sum(whitened**2, axis=1)


# The catalogue builds the candidates, since they share its splines and its scatter correction.
BEND = CovariateKind("bend", lambda catalogue: catalogue.bend_bases())
