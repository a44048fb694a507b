"""The options that the reader suggests, as data, so that `curvesift inspect` can offer commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import xarray as xr

from curvesift.data import alignment, realign
from curvesift.data.columns import OBS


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
    for dim in [str(dim) for dim in data.dims if dim != OBS]:
        if not (lines := realign.unaligned_lines(data, dim)):
            continue
        rows, columns = lines
        if how := alignment.helpful_alignment(rows, data[dim].to_numpy()[columns]):
            advise("align", how, f"To compare the samples by {alignment.WORDS[how]}")
        if realign.may_be_cycles(rows, columns):
            advise("align", "cycle", "If each sample is a whole stride or batch")
