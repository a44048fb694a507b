"""Columns for the strength of a curve's oscillations: its amplitude in bands of frequency.

A tone of random phase has no effect that a weighted sum along the grid could show. Frequencies are
counted in whole cycles over the length of the record.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from curvesift.terms.source import Source
from curvesift.terms.term import Expansion

# This share at each end is faded out, or the jump between the ends would show at every frequency.
_FADED = 0.125
# By chance, a mean's square is this many times its variance at one frequency in 20,000.
_SHARED = 10.0
_STORED = ("common", "starts", "spread", "centre")


def waves(features: np.ndarray, source: Source) -> np.ndarray:
    """(row, frequency) from 1 cycle on. A tone's squared moduli add up to its amplitude squared."""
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
    """The rows' mean, at the frequencies where it is no accident, as its real and imaginary parts.

    A shape that all rows share would hide their own tones. But tones of random phase have a mean
    only by chance, and to take that off would add an error to every amplitude.
    """
    mean = waves.mean(axis=0)
    mean *= np.abs(mean) ** 2 > _SHARED * waves.var(axis=0) / len(waves)
    return np.stack([mean.real, mean.imag])


def band_starts(frequencies: int, count: int, is_logarithmic: bool) -> np.ndarray:
    """The first frequency, from 0, of at most `count` bands of equal width or of equal ratio."""
    spaced = np.geomspace if is_logarithmic else np.linspace
    return np.unique(spaced(1, frequencies + 1, count + 1)[:-1].astype(int)) - 1


def amplitudes(waves: np.ndarray, common: np.ndarray, starts: np.ndarray) -> np.ndarray:
    powers = (waves.real - common[0]) ** 2 + (waves.imag - common[1]) ** 2
    return np.sqrt(np.add.reduceat(powers, starts, axis=1))


def frequencies_of(source: Source) -> np.ndarray:
    """Those of `waves`, in cycles per unit of the grid; per day for dates."""
    points = source.points[source.measured]
    length = np.ptp(points) * points.size / (points.size - 1)
    return np.arange(1, points.size // 2 + 1) / length


@dataclass(frozen=True, eq=False)
class Rhythm(Expansion):
    """Each band's amplitude over its `spread`, less its `centre`.

    Raising a curve anywhere makes some rows' amplitudes rise and others' fall, so it has no slopes.
    """

    common: np.ndarray
    starts: np.ndarray
    spread: np.ndarray
    centre: np.ndarray

    stored_as = "rhythm"

    @classmethod
    def of(cls, points: int, **fields: np.ndarray) -> Self:
        none = np.zeros((points, fields["starts"].size))
        return cls(none, none, **fields)

    def columns(self, features: np.ndarray, source: Source) -> np.ndarray:
        values = amplitudes(waves(features, source), self.common, self.starts)
        return values / self.spread - self.centre

    def shifted(self, means: np.ndarray) -> Self:
        return replace(self, centre=self.centre + means)

    def by_frequency(self, places: np.ndarray) -> np.ndarray:
        """(place, column): what one unit more of a strong tone there adds to the columns."""
        band = np.searchsorted(self.starts, places, side="right") - 1
        return (band[:, None] == np.arange(self.starts.size)) / self.spread

    def describe(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _STORED} | {"points": len(self.slopes)}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls.of(description["points"], **{key: description[key] for key in _STORED})
