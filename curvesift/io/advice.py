"""The options that the reader suggests, as data, so that `curvesift inspect` can offer commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import alignment
from curvesift.data.columns import OBS, unit_of


class Advice(NamedTuple):
    """An option and its value. `when` is a clause that says when to use it, as in "If ..."."""

    option: str
    value: str
    when: str


_GIVEN: ContextVar[list[Advice] | None] = ContextVar("advice", default=None)


@contextmanager
def collecting() -> Iterator[list[Advice]]:
    """Collect the advice that is given inside. Outside, it is dropped."""
    given: list[Advice] = []
    token = _GIVEN.set(given)
    try:
        yield given
    finally:
        _GIVEN.reset(token)


def advise(option: str, value: str, when: str) -> None:
    advice = Advice(option, value, when)
    if (given := _GIVEN.get()) is not None and advice not in given:
        given.append(advice)


def advise_aligning(data: xr.Dataset) -> None:
    """Advise the values of `align=` that would suit curves which were left as they are."""
    for curve in (each for each in data.data_vars.values() if each.ndim == 2 and OBS in each.dims):
        grid = data[curve.transpose(OBS, ...).dims[1]]
        is_seen = curve.transpose(OBS, ...).notnull().to_numpy()
        if grid.dtype.kind not in "iufMm" or unit_of(grid) or is_seen.all() or not is_seen.any():
            continue
        rows, columns = np.nonzero(is_seen)
        if how := alignment.helpful_alignment(rows, grid.to_numpy()[columns]):
            advise("align", how, f"To compare the samples by {alignment.WORDS[how]}")
        ends = pd.Series(columns).groupby(rows).agg(["max", "size"])
        if (ends["max"] + 1 == ends["size"]).all() and ends["max"].median() < ends["max"].max():
            advise("align", "cycle", "If each sample is a whole stride or batch")
