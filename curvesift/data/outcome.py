"""Read and check the variables that go with a response, such as its event, trials or group.

`Roles` says which variable of the Dataset plays each part. `table.py` calls one `read_` function
for each. All of them return a value for every row of the Dataset, and take a mask `needed` of the
rows that will be used: only there is a missing or impossible value refused.

`split_limits` reads a measurement of which some values are limits, such as "<1.5".
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, as_labels, as_numbers, one_per_row
from curvesift.data.row_dates import as_dates
from curvesift.errors import InputError

# Words that say whether an event happened, or which of two classes is the one to predict.
NEGATIVE_LABELS = {"0", "no", "n", "false", "f", "negative", "neg", "absent"}
NEGATIVE_LABELS |= {"control", "healthy", "normal", "alive", "censored"}
POSITIVE_LABELS = {"1", "yes", "y", "true", "t", "positive", "pos", "present"}
POSITIVE_LABELS |= {"case", "dead", "died", "event"}
# These words say by themselves how a time ended. Any other label, such as 1 or "yes", means what
# the option says: an event under `event=`, and a censored time under `censored=`.
_IS_CENSORED = {"censored": True, "alive": True}
_IS_CENSORED |= dict.fromkeys(["event", "dead", "died", "uncensored"], False)
# A name such as "censored", "is_cens" or "OS_CNSR", but not "census" or "not_censored".
_SAYS_CENSORED = re.compile(r"(?<![a-z])(?<!not.)(?<!non.)cens(or(ed|ing)?)?(?![a-z])|cnsr")
_SIDES = {"<": -1, "≤": -1, "<=": -1, ">": 1, "≥": 1, ">=": 1}
_LIMIT = r"^\s*(<=|>=|[<>≤≥])?\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*$"
# In "1,500" the comma may be a decimal mark, or may mark the thousands.
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2},\d{3}"


@dataclass(frozen=True)
class Roles:
    """The names of the variables that are not covariates, as given in the options of `cs.fit`.

    Attributes:
        event: says whether a survival time ended in the event or was censored.
        exposure: what a count is relative to, such as the time at risk.
        group: the label whose levels get random intercepts.
        order: the time of each row.
        weights: each row's known precision.
        trials: the number of trials of which the response counts the successes.
        censored: the opposite of `event`.
    """

    response: str
    event: str | None = None
    exposure: str | None = None
    group: str | None = None
    order: str | None = None
    weights: str | None = None
    trials: str | None = None
    censored: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in vars(self).values() if name is not None]

    @property
    def ending(self) -> str | None:
        """The variable that says how each survival time ended, whichever way it is coded."""
        return self.event or self.censored


def refuse_rows(wrong: np.ndarray, values: np.ndarray, name: str, rule: str) -> None:
    """Raise `InputError` for the first row that is `wrong`, quoting its value and the `rule`."""
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{name!r} is {values[row]:g} in row {row}. {rule} Correct the row or leave it out."
        )


def split_limits(values: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Returns the values with each limit as its number, and the side of it that each row lies on.

    The side is −1 for "<1.5", 1 for ">200", and 0 for any other value. Text that is neither a
    number nor a limit is left as it is, for the caller to refuse. So is "1,500", unless another
    value shows that the comma is a decimal mark.
    """
    if values.dtype.kind not in "OSUT":
        return values, np.zeros(values.size, dtype=int)
    parts = values.map(str).str.replace("−", "-").str.extract(_LIMIT).fillna("")
    signs, digits = parts[0], parts[1]
    is_unclear = digits.str.fullmatch(_AMBIGUOUS)
    has_decimal_comma = (digits.str.contains(",") & ~is_unclear).any()
    is_read = (digits != "") & (has_decimal_comma | ~is_unclear)
    numbers = digits.where(is_read, "nan").str.replace(",", ".").map(float)
    sides = signs.where(is_read, "").map(_SIDES).fillna(0).to_numpy(dtype=int)
    return values.astype(object).mask(is_read, numbers).infer_objects(), sides


def has_limits(values: pd.Series) -> bool:
    """Whether these are numbers and limits. Without any number, "<5" and ">5" may be classes."""
    numbers, sides = split_limits(values)
    return bool(sides.any() and pd.to_numeric(numbers[sides == 0], errors="coerce").notna().any())


def limits_note(name: str, limits: np.ndarray, sides: np.ndarray) -> str:
    """Returns the line that tells the user how many responses were taken as censored, and where."""
    told = []
    for side, word in ((-1, "below"), (1, "above")):
        if (own := limits[sides == side]).size:
            where = f"limits of {own.min():g} to " * bool(np.ptp(own)) + f"{own.max():g}"
            told.append(f"{own.size:,} {word} {where}")
    return (
        f"Of the {sides.size:,} values of {name!r}, some are only limits: {' and '.join(told)}. "
        "They are fitted as censored there (a Tobit model), so predictions may lie beyond a limit. "
        "To take them as exact, write them as numbers."
    )


def read_censoring(data: xr.Dataset, roles: Roles, needed: np.ndarray) -> np.ndarray:
    """Returns where the true response is not the recorded one.

    For survival times this is a mask, which is true where the event had not happened by the
    recorded time. For a measurement with limits it holds the sides that `split_limits` gives.
    """
    if (name := roles.ending) is None:
        values = one_per_row(data, roles.response, "response")
        sides = split_limits(values)[1]
        return sides if sides.any() else sides.astype(bool)
    is_event = roles.event is not None
    meanings = dict.fromkeys(POSITIVE_LABELS, not is_event)
    meanings |= dict.fromkeys(NEGATIVE_LABELS, is_event) | _IS_CENSORED
    labels = _folded_labels(data, name, "event" if is_event else "censoring")
    censored = labels.map(meanings)
    if (unclear := needed & censored.isna().to_numpy()).any():
        row, cases = int(np.argmax(unclear)), ["the event happened", "the time is censored"]
        yes, no = cases if is_event else cases[::-1]
        raise InputError(
            f"The {'event' if is_event else 'censoring'} {name!r} is {labels.iloc[row]!r} in row "
            f"{row}. Code it as 1, True or yes where {yes}, and as 0, False or no where {no}."
        )
    return censored.to_numpy(dtype=bool)


def refuse_reversed_event(data: xr.Dataset, name: str) -> None:
    """Refuse an event whose name says "censored", unless words in it say how each time ended."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold()
    labels = _folded_labels(data, name, "event").dropna()
    if _SAYS_CENSORED.search(words) and not labels.isin(_IS_CENSORED).all():
        raise InputError(
            f"The event is {name!r}, whose name says that it marks the censored times instead. If "
            f"1 or yes means censored, pass censored={name!r} in place of event={name!r}. If it "
            "means that the event happened, rename the column, or write 'event' and 'censored' in "
            "it."
        )


def _folded_labels(data: xr.Dataset, name: str, role: str) -> pd.Series:
    return pd.Series(as_labels(one_per_row(data, name, role)), dtype=object).str.casefold()


def read_exposure(data: xr.Dataset, name: str | None, needed: np.ndarray) -> np.ndarray:
    if name is None:
        return np.ones(needed.size)
    exposure = as_numbers(one_per_row(data, name, "exposure"), name, "exposure")
    refuse_rows(needed & ~(exposure > 0), exposure, name, "Exposures must be positive.")
    return exposure


def read_trials(data: xr.Dataset, name: str | None, needed: np.ndarray) -> np.ndarray:
    if name is None:
        return np.ones(needed.size)
    trials = as_numbers(one_per_row(data, name, "trials"), name, "number of trials")
    is_valid = (trials >= 1) & (trials == np.round(trials))
    refuse_rows(needed & ~is_valid, trials, name, "Trials must be whole numbers of at least 1.")
    return trials


def read_sizes(data: xr.Dataset, roles: Roles, response: np.ndarray) -> np.ndarray:
    """Returns each row's trials or exposure, or else 1. `response` is NaN in the unused rows."""
    needed = ~np.isnan(response)
    if roles.trials is None:
        return read_exposure(data, roles.exposure, needed)
    trials = read_trials(data, roles.trials, needed)
    rule = f"Successes cannot be more than the row's trials, {roles.trials!r}."
    refuse_rows(response > trials, response, roles.response, rule)
    return trials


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
