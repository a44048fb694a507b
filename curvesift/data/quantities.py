"""What a spectrum's values are, such as absorbance. Two quantities must never be mixed."""

import re
from collections.abc import Collection

import numpy as np

from curvesift.errors import InputError

# The attribute of a curve that holds its quantity, where its files said which.
QUANTITY = "quantity"
ABSORBANCE, TRANSMITTANCE = "absorbance", "transmittance"
_NAMES = {
    ABSORBANCE: r"a|abs\w*|log 1 [rt]",
    TRANSMITTANCE: r"t|trans|transmi\w+",
    "reflectance": r"r|refl\w*",
    "Kubelka-Munk": r"km|kubelka munk",
}
# Noise takes a fraction a little above 1, and a spectrum in percent passes 2 somewhere.
_LARGEST_FRACTION = 2.0
# No instrument tells light as dim as this from none, so less of it is noise.
_LEAST_TRANSMITTANCE = 1e-6


def quantity_named(name: str) -> str:
    """The quantity that a header such as "%T" or "Abs (AU)" names, or ""."""
    words = " ".join(re.findall(r"[^\W_]+", name.casefold()))
    named = (key for key, form in _NAMES.items() if re.fullmatch(f"(?:{form})(?: a ?u)?", words))
    return next(named, "")


def converted(values: np.ndarray, given: str, wanted: Collection[str], where: str) -> np.ndarray:
    """Spectra, along the last axis, as one of the `wanted` quantities, or else an error."""
    if given == TRANSMITTANCE and ABSORBANCE in wanted:
        is_percent = np.fmax.reduce(values, axis=-1, keepdims=True) > _LARGEST_FRACTION
        fractions = values / np.where(is_percent, 100, 1)
        return -np.log10(np.maximum(fractions, _LEAST_TRANSMITTANCE))
    raise InputError(
        f"{where} holds {given}, unlike the spectra that it must match, which hold "
        f"{' or '.join(sorted(wanted))}. Export all as one quantity."
    )


def percent_among_fractions(spectra: list[np.ndarray]) -> list[int]:
    """Which spectra are in percent, if others are fractions and none lies in between."""
    peaks = np.array(
        [np.fmax.reduce(spectrum[np.isfinite(spectrum)], initial=0) for spectrum in spectra]
    )
    high, low = peaks[peaks > _LARGEST_FRACTION], peaks[peaks <= _LARGEST_FRACTION]
    # Ten is halfway, as a factor, from one scale to the other.
    is_mixed = len(high) and len(low) and high.min() > 10 * low.max() > 0
    return np.flatnonzero(peaks > _LARGEST_FRACTION).tolist() if is_mixed else []
