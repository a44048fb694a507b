"""A basis at the grid's own resolution, for a curve with more points than the finest splines.

A basis is one candidate set of columns for a curve's linear effect. `terms/catalogue.py` offers
this one for effects as narrow as a single line of a spectrum.

Every grid point has a coefficient, and these have a normal prior with covariance S. Centred rows X
see the effect only through X S X', so its leading eigenvectors are all the columns that are needed,
however many points there are. S is built in the cosine transform of the curves, whose frequencies
are grouped in octaves.

No fitted row varies in the other directions, but their prior variance must still reach the bands
and the predictions. A few further columns carry it, in random directions.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import orth, qr

from curvesift.terms.bases.view import grid_weights
from curvesift.terms.source import Source

SHAPES = ("local", "whitened")
# A peak that stands out of the noise lies in the leading directions, and cost grows as their cube.
_MOST_DIRECTIONS = 48
# In a large matrix, the leading directions are looked for in a random subspace of this size.
_SEARCHED = 72
# With this many random directions, the variance that they stand for is right to about a third.
UNSEEN_DIRECTIONS = 16
# The 31 slowest waves are followed as well by a few dozen splines.
_BROAD_OCTAVES = 5
# Variances below this share of the largest are rounding error.
_ROUNDING = 1e-12


def fine_slopes(rows: np.ndarray, source: Source, shape: str) -> np.ndarray:
    """Returns the (point, column) matrix that turns centred (row, point) curves into columns.


    Under the shape "local" all points have independent coefficients. Under "whitened" each octave
    of frequency adds the same variance, so a narrow peak counts as much as a broad background.
    """
    weights = grid_weights(source)[source.measured]
    waves = dct(rows[:, source.measured] * (weights / weights.mean()), norm="ortho")
    weigh: Callable[[np.ndarray], np.ndarray] = np.asarray
    if shape == "whitened":
        variances = np.array([np.sum(octave**2) for octave in _octaves(waves)])
        weigh = partial(_equalised, sds=np.sqrt(variances + _ROUNDING * variances.max()))
    features = weigh(waves)
    seen = _leading_directions(features)
    directions = weigh(np.hstack([seen, unseen_directions(seen)]).T)
    slopes = np.zeros((source.measured.size, len(directions)))
    slopes[source.measured] = (idct(directions, norm="ortho") * (weights / weights.mean())).T
    return slopes / (np.linalg.norm(features) / np.sqrt(len(rows)))


def _octaves(waves: np.ndarray) -> list[np.ndarray]:
    """Split (row, frequency) cosine transforms into octaves, without what sloping ends add.


    The transform mirrors the curve, so such a slope makes a kink that shows in every octave and
    would drown a faint peak. Low polynomials have just those kinks, and are projected out.
    """
    count = waves.shape[1]
    # A short last octave joins its neighbour.
    edges = 2 ** np.arange(1, (2 * count // 3).bit_length()) - 1
    kinks = dct(np.linspace(-1, 1, count)[:, None] ** np.arange(1, 5), axis=0, norm="ortho")
    octaves = np.split(waves, edges, axis=1)
    for place, own in list(enumerate(np.split(kinks, edges)))[_BROAD_OCTAVES:]:
        basis = orth(own, rcond=1e-6)
        octaves[place] = octaves[place] - octaves[place] @ basis @ basis.T
    return octaves


def _equalised(waves: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Returns the transforms with each octave divided by its SD."""
    return np.hstack([octave / sd for octave, sd in zip(_octaves(waves), sds, strict=True)])


def _leading_directions(matrix: np.ndarray) -> np.ndarray:
    """Returns the first right singular vectors as columns, from the smaller Gram matrix."""
    if min(matrix.shape) > 2 * _SEARCHED:
        # Within a subspace from two power steps (Halko, Martinsson and Tropp 2011).
        span = np.random.default_rng(1).normal(size=(matrix.shape[1], _SEARCHED))
        for _ in range(2):
            span = qr((matrix @ span).T.dot(matrix).T, mode="economic", check_finite=False)[0]
        return span @ _leading_directions(matrix @ span)
    is_wide = len(matrix) < matrix.shape[1]
    gram = matrix @ matrix.T if is_wide else matrix.T @ matrix
    variances, vectors = (each[..., -_MOST_DIRECTIONS:] for each in np.linalg.eigh(gram))
    kept = variances > _ROUNDING * variances[-1]
    return matrix.T @ vectors[:, kept] / np.sqrt(variances[kept]) if is_wide else vectors[:, kept]


def unseen_directions(seen: np.ndarray) -> np.ndarray:
    """Returns random columns U orthogonal to `seen`, with E[UU'] the projection off `seen`."""
    random = np.random.default_rng(0).normal(size=(len(seen), UNSEEN_DIRECTIONS))
    return (random - seen @ (seen.T @ random)) / np.sqrt(UNSEEN_DIRECTIONS)


def octave_details(rows: np.ndarray) -> np.ndarray:
    """Returns (row, detail): the curves' local amplitudes in each of their finer octaves.

    If a fit's residuals are correlated with any of these, this basis is worth trying.
    """
    octaves = _octaves(dct(rows, norm="ortho"))[_BROAD_OCTAVES:]
    return np.hstack([idct(octave, norm="ortho") for octave in octaves])
