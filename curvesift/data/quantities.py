"""Recognise what a spectrum's values measure, such as absorbance, so that two are never mixed.

Files of one study may have been exported as different quantities, and new rows may differ from the
fitted ones. The readers in `io/` note the quantity that a file's header names. Transmittance can be
converted to absorbance, and any other mismatch is refused.
"""

import re
from collections.abc import Collection

import numpy as np

from curvesift.errors import InputError

# The attribute of a curve that holds its quantity, where its files said which.
QUANTITY = "quantity"
ABSORBANCE, TRANSMITTANCE = "absorbance", "transmittance"
# How headers name each quantity, once they are in lower case and without punctuation.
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
    """Returns the quantity that a header such as "%T" or "Abs (AU)" names, or "" for none."""
    words = " ".join(re.findall(r"[^\W_]+", name.casefold()))
    named = (key for key, form in _NAMES.items() if re.fullmatch(f"(?:{form})(?: a ?u)?", words))
    return next(named, "")


def converted(values: np.ndarray, given: str, wanted: Collection[str], where: str) -> np.ndarray:
    """Returns (..., point) spectra of transmittance as absorbance, if that is `wanted`.

    Any other conversion raises `InputError`, in which `where` names the spectra.
    """
    if given == TRANSMITTANCE and ABSORBANCE in wanted:
        is_percent = np.fmax.reduce(values, axis=-1, keepdims=True) > _LARGEST_FRACTION
        fractions = values / np.where(is_percent, 100, 1)
        return -np.log10(np.maximum(fractions, _LEAST_TRANSMITTANCE))
    raise InputError(
        f"{where} holds {given}, unlike the spectra that it must match, which hold "
        f"{' or '.join(sorted(wanted))}. Export all as one quantity."
    )


def percent_among_fractions(spectra: list[np.ndarray]) -> list[int]:
    """Returns the indices of the spectra in percent, if all the others are clearly fractions."""
    peaks = np.array(
        [np.fmax.reduce(spectrum[np.isfinite(spectrum)], initial=0) for spectrum in spectra]
    )
    high, low = peaks[peaks > _LARGEST_FRACTION], peaks[peaks <= _LARGEST_FRACTION]
    # Ten is halfway, as a factor, from one scale to the other.
    is_mixed = len(high) and len(low) and high.min() > 10 * low.max() > 0
    return np.flatnonzero(peaks > _LARGEST_FRACTION).tolist() if is_mixed else []
