"""What describes a response: exposure, censoring, grouping, time and precision."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, as_labels, as_numbers, one_per_row
from curvesift.errors import InputError

NEGATIVE_LABELS = {"0", "no", "n", "false", "f", "negative", "neg", "absent"}
NEGATIVE_LABELS |= {"control", "healthy", "normal", "alive", "censored"}
POSITIVE_LABELS = {"1", "yes", "y", "true", "t", "positive", "pos", "present"}
POSITIVE_LABELS |= {"case", "dead", "died", "event"}


@dataclass(frozen=True)
class Roles:
    """Names of the variables that are not covariates."""

    response: str
    event: str | None = None
    exposure: str | None = None
    group: str | None = None
    order: str | None = None
    weights: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in vars(self).values() if name is not None]


def refuse_rows(wrong: np.ndarray, values: np.ndarray, name: str, rule: str) -> None:
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{name!r} is {values[row]:g} in row {row}. {rule} Correct the row or leave it out."
        )


def read_censoring(data: xr.Dataset, name: str | None, needed: np.ndarray) -> np.ndarray:
    """True where the event had not happened by the recorded time."""
    if name is None:
        return np.zeros(needed.size, dtype=bool)
    labels = pd.Series(as_labels(one_per_row(data, name, "event")), dtype=object).str.casefold()
    happened = labels.isin(POSITIVE_LABELS).to_numpy()
    unclear = needed & ~happened & ~labels.isin(NEGATIVE_LABELS).to_numpy()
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
    refuse_rows(needed & ~(exposure > 0), exposure, name, "Exposures must be positive.")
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


def read_weights(data: xr.Dataset, name: str | None, needed: np.ndarray) -> np.ndarray:
    if name is None:
        return np.ones(needed.size)
    weights = as_numbers(one_per_row(data, name, "weights"), name, "weights")
    refuse_rows(needed & ~(weights > 0), weights, name, "Weights must be positive.")
    return weights


def as_dates(values: pd.Series) -> pd.Series | None:
    """Days since 1970, if the values are dates, durations or text such as 2024-01-31."""
    first = str(next(iter(values.dropna().iloc[:1]), ""))
    if values.dtype.kind in "OUT" and re.match(r"\d{4}-\d\d(-\d\d|$)", first):
        values = pd.to_datetime(values, errors="coerce", format="ISO8601", utc=True)
    if values.dtype.kind == "M":
        values = pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")
    return values / pd.Timedelta(days=1) if values.dtype.kind == "m" else None


def read_times(data: xr.Dataset, name: str, needed: np.ndarray) -> np.ndarray:
    """Each row's time as a number; for "obs", its place in the table."""
    if name == OBS:
        return np.arange(needed.size, dtype=float)
    values = one_per_row(data, name, "order")
    dates = as_dates(values)
    times = as_numbers(values if dates is None else dates, name, "order")
    if (missing := needed & np.isnan(times)).any():
        raise InputError(
            f"The order {name!r} has no number or date in row {np.argmax(missing)}. "
            "Give every row its time, or leave the row out."
        )
    if np.ptp(times[needed]) == 0:
        raise InputError(f"The order {name!r} is the same in every row. Fit without an order.")
    return times
