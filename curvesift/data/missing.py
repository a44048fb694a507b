"""Handle codes that stand for a missing value, such as -999 or "n.d.".

Codes that the user declares with `missing=` are replaced by NaN when the data is read, and again in
new rows. A value that only looks like such a code is left as it is, with a warning. Codes that
stand for a value, as "T" does for a trace of rain, are declared with `values=` and translated.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.notices import warn
from curvesift.errors import InputError, listing

Declared = float | str | Iterable[float | str] | None

# The usual codes of weather services and statistics packages, and the limits of 16-bit loggers.
_USUAL = re.compile(r"-9{2,}(?:\.9+)?|9{3,}(?:\.9+)?|99\.9+|-[78]{3,}|-3276[78]|32767|65535")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
# A code such as -99.9 that was once stored in single precision is off by this share at most.
_SINGLE_PRECISION = 2.0**-24


@dataclass(frozen=True)
class Codes:
    """Declared codes: numbers match by value, and words in any letter case.

    `numbers` and `words` are missing. `meanings` pairs each other code with what it stands for.
    """

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    meanings: tuple[tuple[float | str, float | str], ...] = ()

    @property
    def listed(self) -> list[float | str]:
        """All codes as plain values, with whole numbers as integers."""
        return [*(int(x) if x.is_integer() else x for x in self.numbers), *self.words]

    def has(self, cell: str) -> bool:
        """Whether the text of a cell is a code."""
        if self.numbers and _NUMBER.fullmatch(cell):
            return float(cell.replace(",", ".")) in self.numbers
        return cell.casefold() in self.words

    def translated(self, cells: list[str], is_number: Callable[[str], bool]) -> list[str]:
        """Returns a column's distinct cells, with each declared word replaced by what it means.

        A word becomes a number only where most cells are then numbers, so T stays T beside F.
        """
        cells = ["" if cell.casefold() in self.words else cell for cell in cells]
        meanings = dict(self.meanings)
        meant = [meanings.get(cell.casefold(), cell) for cell in cells]
        n_numbers = sum(not isinstance(x, str) or is_number(x) for x in meant)
        is_numeric = 2 * n_numbers > sum(x != "" for x in meant)
        return [
            # With an exponent, a number is read alike under either decimal mark.
            x if isinstance(x, str) else _with_exponent(x) if is_numeric else cell
            for x, cell in zip(meant, cells, strict=True)
        ]

    def blank(self, values: np.ndarray) -> np.ndarray:
        """Returns the values with numeric codes translated, and NaN or None for missing ones.

        If there is nothing to change, the same array comes back.
        """
        for code, meant in self.meanings if values.dtype.kind in "iuf" else ():
            if not isinstance(code, str):
                values = np.where(
                    abs(values - code) <= _SINGLE_PRECISION * abs(code), meant, values
                )
        if values.dtype.kind in "iuf" and self.numbers:
            coded = (abs(values - x) <= _SINGLE_PRECISION * abs(x) for x in self.numbers)
            is_code = sum(coded, start=np.zeros((), dtype=bool))
            # Asking a Dask array whether it has any would read all of it.
            is_clean = isinstance(values, np.ndarray) and not is_code.any()
            return values if is_clean else np.where(is_code, np.nan, values)
        if values.dtype.kind in "OUT" and self.listed:
            texts = np.asarray(values, dtype=object)
            found = [cell for cell in pd.unique(texts.ravel()) if self.has(str(cell).strip())]
            if found:
                is_code = pd.Index(texts.ravel()).isin(found).reshape(texts.shape)
                return np.where(is_code, np.array(None), texts)
        return values


NO_CODES = Codes()


def _with_exponent(number: float) -> str:
    """Write a number with no decimal mark, as 5e-2 for 0.05."""
    sign, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def _code(given: object, option: str, example: str) -> float | str:
    """Returns a declared code as a number if it is one, and else as text."""
    if isinstance(given, bool) or not isinstance(given, Real | str):
        raise InputError(f"{option} takes numbers and words, as in {example}, not {given!r}.")
    text = str(given).strip()
    is_number = _NUMBER.fullmatch(text) and np.isfinite(number := float(text.replace(",", ".")))
    return number if is_number else text


def with_meanings(codes: Codes, values: object) -> Codes:
    """Returns the codes with those that were given as `values=`."""
    if not isinstance(values, Mapping | None):
        raise InputError(f"values takes codes and their values, as in {{'T': 0}}, not {values!r}.")
    meanings: dict[float | str, float | str] = {}
    for pair in (values or {}).items():
        code, meant = (_code(part, "values", "{'T': 0}") for part in pair)
        if isinstance(meant, str) and not isinstance(code, str):
            raise InputError(f"values cannot make the number {code:g} a word. Pass types= instead.")
        meanings[code.casefold() if isinstance(code, str) else code] = meant
    # New rows are translated both when they are read and when they are predicted.
    if chained := [x for x in meanings.values() if meanings.get(x, x) != x]:
        raise InputError(f"values has {chained[0]!r} as a code and as a value. Keep one of them.")
    return replace(codes, meanings=tuple(meanings.items()))


def codes_of(declared: Declared) -> Codes:
    """Returns the codes given as `missing=`: one or several. "-999" and -999 are the same code."""
    if declared is None:
        return NO_CODES
    numbers, words = [], []
    is_several = isinstance(declared, Iterable) and not isinstance(declared, str)
    for code in declared if is_several else [declared]:  # type: ignore[union-attr]
        if isinstance(read := _code(code, "missing", "[-999, 'n.d.']"), str):
            words.append(read.casefold())
        else:
            numbers.append(read)
    return Codes(tuple(dict.fromkeys(numbers)), tuple(dict.fromkeys(words)))


def without_codes(data: xr.Dataset, codes: Codes) -> xr.Dataset:
    """Returns the data with the codes made missing, except in its ids and grids."""
    blanked = {}
    for name in data.data_vars if codes.listed or codes.meanings else ():
        array = data.variables[name]
        values = array.data if array.chunks else array.to_numpy()
        if OBS in array.dims and (cleaned := codes.blank(values)) is not values:
            blanked[name] = xr.Variable(array.dims, cleaned, array.attrs, array.encoding)
    return data.assign(blanked) if blanked else data


def warn_of_suspected_codes(data: xr.Dataset) -> None:
    """Warn of an undeclared value that looks like a code.

    The fit's own check for outlying rows could miss it, since a code may be in most of the rows.
    """
    found = {}
    for name in data.data_vars:
        array = data.variables[name]
        if not array.chunks and array.dtype.kind in "fi" and (code := _suspect(array.values)):
            found[name] = code
    if found:
        name, code = next(iter(found.items()))
        others = f", and such codes are in {listing(list(found)[1:])} too" if len(found) > 1 else ""
        warn(
            f"{name!r} holds {code}, far from all its other values{others}. It was read as a "
            f"number. If it stands for a missing value, pass missing={code!r}."
        )


def _suspect(values: np.ndarray) -> str | None:
    """Returns the lowest or highest value as text if it looks like a code, and else None.

    It must be one of the usual codes, and further from the other values than their whole range.
    """
    for end in (np.fmin, np.fmax) if values.size else ():
        code = end.reduce(values, axis=None)
        if _USUAL.fullmatch(written := f"{code:.7g}"):
            rest = values[np.isfinite(values) & (values != code)].astype(float)
            if rest.size and np.abs(rest - code).min() > np.ptp(rest) > 0:
                return written
    return None
