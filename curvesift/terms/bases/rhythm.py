"""A rhythm: a term for the strength of a curve's oscillations, by band of frequency.

An oscillation (a tone) whose phase differs from row to row has no effect that a weighted sum along
the grid could show, so the curve's linear term misses it. This term's columns are the curve's
amplitudes in bands of frequency. Under flexible effects a curve gets one if the residuals follow
these columns (see `terms/screening.py`).

Frequencies are counted in whole cycles over the length of the record.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import CovariateKind
from curvesift.terms.source import Source

if TYPE_CHECKING:
    from curvesift.terms.catalogue import Catalogue

# The candidate divisions into bands, as (most bands, whether of equal ratio or of equal width).
_BANDS = ((16, False), (24, True), (64, False))
# A shorter curve has under eight frequencies, which a bend can follow as well.
_LEAST_POINTS = 16
# A tone spreads over three bands at most, so the median of seven measures the background.
_NEIGHBOURS = 7
# A variance below this share of the largest is rounding error.
_ROUNDING = 1e-10

# This share at each end is faded out, or the jump between the ends would show at every frequency.
_FADED = 0.125
# By chance, a mean's square is this many times its variance at one frequency in 20,000.
_SHARED = 10.0
_STORED = ("common", "starts", "spread", "centre")


def waves(features: np.ndarray, source: Source) -> np.ndarray:
    """Returns the complex (row, frequency) Fourier transform of (row, point) curves, from 1 cycle.

    Each curve first loses its straight line and is faded at its ends. The scale is such that the
    squared moduli of a pure tone add up to its squared amplitude.
    """
    points, rows = source.points[source.measured], features[:, source.measured]
    even = np.linspace(points[0], points[-1], points.size)
    if not np.allclose(points, even):
        rows = np.array([np.interp(even, points, row) for row in rows]).reshape(rows.shape)
    line = np.linalg.qr(np.vander(np.linspace(-1, 1, points.size), 2))[0]
    to_end = 0.5 - np.abs((np.arange(points.size) + 0.5) / points.size - 0.5)
    taper = np.sin(np.pi / 2 * np.minimum(to_end / _FADED, 1)) ** 2
    tapered = (rows - rows @ line @ line.T) * taper
    return np.fft.rfft(tapered)[:, 1:] * 2 / np.sqrt(points.size * taper @ taper)


def common_waves(waves: np.ndarray) -> np.ndarray:
    """Returns the rows' mean transform as (real or imaginary, frequency); 0 where it may be chance.


    A shape that all rows share would hide their own tones. But tones of random phase have a mean
    only by chance, and to take that off would add an error to every amplitude.
    """
    mean = waves.mean(axis=0)
    mean *= np.abs(mean) ** 2 > _SHARED * waves.var(axis=0) / len(waves)
    return np.stack([mean.real, mean.imag])


def band_starts(frequencies: int, count: int, is_logarithmic: bool) -> np.ndarray:
    """Returns the index of the first frequency in each of at most `count` bands."""
    spaced = np.geomspace if is_logarithmic else np.linspace
    return np.unique(spaced(1, frequencies + 1, count + 1)[:-1].astype(int)) - 1


def amplitudes(waves: np.ndarray, common: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Returns (row, band) amplitudes, after taking off the waves that all rows have in `common`."""
    powers = (waves.real - common[0]) ** 2 + (waves.imag - common[1]) ** 2
    return np.sqrt(np.add.reduceat(powers, starts, axis=1))


def frequencies_of(source: Source) -> np.ndarray:
    """Returns the frequencies of `waves`, in cycles per unit of the grid, or per day for dates."""
    points = source.points[source.measured]
    length = np.ptp(points) * points.size / (points.size - 1)
    return np.arange(1, points.size // 2 + 1) / length


@dataclass(frozen=True, eq=False)
class Rhythm(Expansion):
    """The saved recipe for a rhythm's columns: each band's amplitude / `spread` − `centre`.

    Raising a curve at one point makes some rows' amplitudes rise and others' fall, so its `slopes`
    are zero.

    Attributes:
        common: what `common_waves` found in the fitted rows.
        starts: the index of each band's first frequency.
    """

    common: np.ndarray
    starts: np.ndarray
    spread: np.ndarray
    centre: np.ndarray

    stored_as = "rhythm"

    @classmethod
    def of(cls, points: int, **fields: np.ndarray) -> Self:
        """Returns the rhythm with these attributes, for a curve of so many `points`."""
        none = np.zeros((points, fields["starts"].size))
        return cls(none, none, **fields)

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        values = amplitudes(waves(features, source), self.common, self.starts)
        return values / self.spread - self.centre

    def shifted(self, means: np.ndarray) -> Self:
        return replace(self, centre=self.centre + means)

    def by_frequency(self, places: np.ndarray) -> np.ndarray:
        """Returns (place, column): what a unit of amplitude adds at these frequency indices."""
        band = np.searchsorted(self.starts, places, side="right") - 1
        return (band[:, None] == np.arange(self.starts.size)) / self.spread

    def describe(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _STORED} | {"points": len(self.slopes)}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls.of(description["points"], **{key: description[key] for key in _STORED})


def _rhythm_bases(catalogue: "Catalogue") -> list[CandidateBasis]:
    """Returns a candidate for each distinct way in which `_BANDS` divides a curve's frequencies."""
    source = catalogue.source
    if source.kind != "curve" or catalogue.points < _LEAST_POINTS:
        return []
    spectrum = waves(catalogue.features, source)
    make = partial(_make_rhythm, spectrum, common_waves(spectrum), source.mean.size)
    divisions = (tuple(band_starts(spectrum.shape[1], *bands)) for bands in _BANDS)
    return [CandidateBasis(partial(make, np.array(starts))) for starts in dict.fromkeys(divisions)]


def _make_rhythm(
    spectrum: np.ndarray, common: np.ndarray, points: int, starts: np.ndarray
) -> tuple[np.ndarray, Callable[[], Expansion]]:
    """Returns the fitted rows' (row, band) columns, and a function that gives their `Rhythm`."""
    from scipy.ndimage import median_filter  # A saved fit predicts without it.

    values = amplitudes(spectrum, common, starts)
    sds = values.std(axis=0)
    # Scaled by the bands around it, so that a tone stands out and a sloping background does not.
    spread = median_filter(sds, _NEIGHBOURS, mode="reflect") + _ROUNDING**0.5 * sds.max() + 1e-100
    centre = values.mean(axis=0) / spread
    fields = {"common": common, "starts": starts, "spread": spread, "centre": centre}
    return values / spread - centre, partial(Rhythm.of, points, **fields)


RHYTHM = CovariateKind("rhythm", _rhythm_bases, screened_bases=2)
