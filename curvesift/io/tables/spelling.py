"""Categories and ids that are spelt in nearly the same way."""

import numpy as np
import pandas as pd

from curvesift.data.columns import plain_spelling
from curvesift.data.notices import warn
from curvesift.errors import listing

_DIFFER = "differ only in letter case, width, spaces or a full stop"


def _twins(values: np.ndarray) -> list[str]:
    if values.dtype != object:
        return []
    distinct = pd.Index(pd.unique(values[pd.notna(values)]), dtype=object)
    return list(distinct[distinct.map(plain_spelling).duplicated(keep=False)])


def warn_of_twins(values: np.ndarray, name: str, source: str) -> None:
    """Warn of values such as Male and male. They are kept apart, as Aa and AA must be."""
    if twins := _twins(values):
        warn(
            f"{source}: {listing(twins)} in {name!r} {_DIFFER}. As categories they are kept "
            "apart, but the classes of a response ignore letter case. Spell them alike if they "
            "are the same."
        )


def in_one_letter_case(classes: np.ndarray, name: str) -> np.ndarray:
    """Spell a response's classes as each first is, since a fit ignores their letter case."""
    first: dict[str, str] = {}
    spelt = {x: first.setdefault(x.casefold(), x) for x in pd.unique(classes[pd.notna(classes)])}
    if twins := [x for pair in spelt.items() if pair[0] != pair[1] for x in pair[::-1]]:
        warn(f"{listing(twins)} in {name!r} differ only in letter case, and are one class.")
    return np.array([spelt.get(x) for x in classes], dtype=object)


def _in_commonest_spelling(values: np.ndarray) -> pd.Series:
    lines = pd.Series(values, dtype=object)
    commonest = {plain_spelling(text): text for text in lines.value_counts().index[::-1]}
    return lines.map({text: commonest[plain_spelling(text)] for text in lines.dropna().unique()})


def unify_within(values: np.ndarray, rows: np.ndarray, name: str, source: str) -> np.ndarray:
    """Give values such as Male and male their commonest spelling, where one sample has both."""
    if not (twins := _twins(values)):
        return values
    unified = _in_commonest_spelling(values)
    mixed = pd.Series(values, dtype=object).groupby(rows).transform("nunique") > 1
    if not mixed.any() or unified.groupby(rows).nunique().max() > 1:
        return values
    warn(
        f"{source}: {listing(twins)} in {name!r} {_DIFFER}, and were read as one where a sample "
        "has both."
    )
    return np.where(mixed, unified.to_numpy(dtype=object, na_value=None), values)


def unify_between(values: np.ndarray, places: np.ndarray, name: str, source: str) -> np.ndarray:
    """Give such values their commonest spelling, unless two share a place, as Co and CO would."""
    if not (twins := _twins(values)):
        return values
    unified = _in_commonest_spelling(values)
    if pd.DataFrame({"place": places, "value": unified}).duplicated().any():
        return values
    warn(f"{source}: {listing(twins)} in {name!r} {_DIFFER}, and were read as one.")
    return unified.to_numpy(dtype=object, na_value=None)
