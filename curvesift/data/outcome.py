"""Read and check the variables that go with a response: event, exposure, group, weights and time.

`Roles` says which variable of the Dataset plays each part. `table.py` calls one `read_` function
for each. All of them return a value for every row of the Dataset, and take a mask `needed` of the
rows that will be used: only there is a missing or impossible value refused.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, as_labels, as_numbers, one_per_row
from curvesift.errors import InputError

# Words that say whether an event happened, or which of two classes is the one to predict.
NEGATIVE_LABELS = {"0", "no", "n", "false", "f", "negative", "neg", "absent"}
NEGATIVE_LABELS |= {"control", "healthy", "normal", "alive", "censored"}
POSITIVE_LABELS = {"1", "yes", "y", "true", "t", "positive", "pos", "present"}
POSITIVE_LABELS |= {"case", "dead", "died", "event"}


@dataclass(frozen=True)
class Roles:
    """The names of the variables that are not covariates, as given in the options of `cs.fit`.

    Attributes:
        event: says whether a survival time ended in the event or was censored.
        exposure: what a count is relative to, such as the time at risk.
        group: the label whose levels get random intercepts.
        order: the time of each row.
        weights: each row's known precision.
    """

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
    """Raise `InputError` for the first row that is `wrong`, quoting its value and the `rule`."""
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{name!r} is {values[row]:g} in row {row}. {rule} Correct the row or leave it out."
        )


def read_censoring(data: xr.Dataset, name: str | None, needed: np.ndarray) -> np.ndarray:
    """Returns a mask that is true where the event had not happened by the recorded time."""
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
    """Returns each row's group as a text label."""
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
    """Returns days since 1970 for dates (also as text), days for durations, and else None."""
    first = str(next(iter(values.dropna().iloc[:1]), ""))
    if values.dtype.kind in "OUT" and re.match(r"\d{4}-\d\d(-\d\d|$)", first):
        values = pd.to_datetime(values, errors="coerce", format="ISO8601", utc=True)
    if values.dtype.kind == "M":
        values = pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")
    return values / pd.Timedelta(days=1) if values.dtype.kind == "m" else None


def read_times(data: xr.Dataset, name: str, needed: np.ndarray) -> np.ndarray:
    """Returns each row's time as a number. For "obs" that is its place in the data."""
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
