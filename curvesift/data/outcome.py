"""The response and what describes it: exposure, censoring and grouping."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import as_labels, as_numbers, one_per_row
from curvesift.errors import InputError, listing

_NEGATIVE_LABELS = {"0", "no", "n", "false", "f", "negative", "neg", "absent"}
_NEGATIVE_LABELS |= {"control", "healthy", "normal", "alive", "censored"}
_POSITIVE_LABELS = {"1", "yes", "y", "true", "t", "positive", "pos", "present"}
_POSITIVE_LABELS |= {"case", "dead", "died", "event"}


@dataclass(frozen=True)
class Roles:
    """Names of the variables that are not covariates."""

    response: str
    event: str | None = None
    exposure: str | None = None
    group: str | None = None

    @property
    def names(self) -> list[str]:
        return [n for n in (self.response, self.event, self.exposure, self.group) if n is not None]


def read_response(data: xr.Dataset, name: str, family: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """The response as floats, NaN where missing, and for two classes their labels (0 then 1)."""
    values = one_per_row(data, name, "response")
    if family == "bernoulli":
        return _two_classes(values, name)
    if values.dtype.kind in "OSUT" and values.nunique() == 2:
        raise InputError(
            f"The response {name!r} is not numeric: it holds {listing(values.dropna().unique())}. "
            'For two classes, pass model=cs.Model(family="bernoulli").'
        )
    numbers = as_numbers(values, name, "response")
    if family == "poisson":
        wrong = (numbers < 0) | (np.abs(numbers - np.round(numbers)) > 0)
        _refuse_rows(wrong, numbers, name, "Counts must be whole numbers and not negative.")
    if family == "lognormal":
        _refuse_rows(numbers <= 0, numbers, name, "Times must be positive.")
    return numbers, ()


def _refuse_rows(wrong: np.ndarray, values: np.ndarray, name: str, rule: str) -> None:
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{name!r} is {values[row]:g} in row {row}. {rule} Correct the row or leave it out."
        )


def _two_classes(values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    labels = pd.Series(as_labels(values), dtype=object)
    folded = labels.str.casefold()
    classes = list(folded.dropna().unique())
    if len(classes) != 2:
        count = "a single class" if len(classes) == 1 else f"{len(classes)} classes"
        raise InputError(
            f"The response {name!r} has {count} ({listing(labels.dropna().unique())}), "
            "and the family 'bernoulli' needs rows of exactly two. Recode it, or add rows."
        )
    if values.dtype.kind in "iuf":
        classes.sort(key=float)
    else:
        classes.sort(key=lambda c: ((c in _POSITIVE_LABELS) - (c in _NEGATIVE_LABELS), c))
    coded = np.where(labels.isna(), np.nan, folded == classes[1])
    return coded, tuple(labels[folded == level].iloc[0] for level in classes)


def read_censoring(data: xr.Dataset, name: str | None, needed: np.ndarray) -> np.ndarray:
    """True where the event had not happened by the recorded time."""
    if name is None:
        return np.zeros(needed.size, dtype=bool)
    labels = pd.Series(as_labels(one_per_row(data, name, "event")), dtype=object).str.casefold()
    happened = labels.isin(_POSITIVE_LABELS).to_numpy()
    unclear = needed & ~happened & ~labels.isin(_NEGATIVE_LABELS).to_numpy()
    if unclear.any():
        row = int(np.argmax(unclear))
        raise InputError(
            f"The event {name!r} is {labels.iloc[row]!r} in row {row}. Code it as 1, True or "
            "yes where the event happened, and as 0, False or no where the time is censored."
        )
    return ~happened


def read_exposure(data: xr.Dataset, name: str | None, needed: np.ndarray) -> np.ndarray:
    if name is None:
        return np.ones(needed.size)
    exposure = as_numbers(one_per_row(data, name, "exposure"), name, "exposure")
    _refuse_rows(needed & ~(exposure > 0), exposure, name, "Exposures must be positive.")
    return exposure


def read_groups(data: xr.Dataset, name: str, needed: np.ndarray) -> np.ndarray:
    labels = as_labels(one_per_row(data, name, "group"))
    missing = needed & pd.isna(labels)
    if missing.any():
        raise InputError(
            f"The group {name!r} is missing in row {np.argmax(missing)}. "
            "Give every row a group, or leave the row out."
        )
    return labels
