"""Compute over a table's rows one chunk at a time, whether they are in memory or on Dask.

A `Column` holds one covariate's values, rows first. It is lazy if those are a Dask array, which may
be larger than memory. Code that must see all rows gives `reduce_chunks` a function that summarises
one chunk and another that merges two summaries, and so works for both cases. Dask is imported only
if a column is lazy.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from curvesift.data.columns import Column

Result = TypeVar("Result")

# 16 MB, so that the copies that a step makes stay small.
_CELLS_PER_CHUNK = 2_000_000
# Narrow chunks would spend their time merging Gram matrices rather than making them.
_LEAST_ROWS = 1_000
# One Dask task merges this many summaries.
_MERGE_WIDTH = 4


def batches(items: Sequence[Result], values_each: int) -> Iterator[Sequence[Result]]:
    """Yields the items a few at a time, so that the values of one batch take little memory."""
    step = max(1, _CELLS_PER_CHUNK // values_each)
    return (items[start : start + step] for start in range(0, len(items), step))


def is_lazy(columns: Sequence[Column]) -> bool:
    return any(column.is_lazy for column in columns)


def load(columns: Sequence[Column]) -> list[Column]:
    """Returns the columns with all their values in memory."""
    if not is_lazy(columns):
        return list(columns)
    import dask

    values = dask.compute(*(column.values for column in columns))
    return [replace(column, values=loaded) for column, loaded in zip(columns, values, strict=True)]


def reduce_chunks(
    columns: Sequence[Column],
    extra: np.ndarray,
    summarise: Callable[[list[Column], np.ndarray], Result],
    merge: Callable[[Result, Result], Result],
) -> Result:
    """Returns the summaries of all chunks of rows, merged in the order of the rows.

    `extra` is any array with one entry for each row, such as the response. `summarise` is called
    with one chunk of the columns and the same chunk of `extra`.
    """
    if not is_lazy(columns):
        return reduce(merge, (summarise(*chunk) for chunk in memory_chunks(columns, extra)))
    import dask

    tasks = [task for task, _ in delayed_chunks(columns, extra, summarise)]
    while len(tasks) > 1:
        batches = [tasks[i : i + _MERGE_WIDTH] for i in range(0, len(tasks), _MERGE_WIDTH)]
        tasks = [dask.delayed(reduce)(merge, batch) for batch in batches]
    return tasks[0].compute()


def memory_chunks(
    columns: Sequence[Column], extra: np.ndarray
) -> Iterator[tuple[list[Column], np.ndarray]]:
    """Yields each chunk of the columns with the same rows of `extra`, as views and not copies."""
    step = _rows_per_chunk(columns)
    for start in range(0, len(extra), step):
        rows = slice(start, start + step)
        yield [column.rows(rows) for column in columns], extra[rows]


def delayed_chunks(
    columns: Sequence[Column], extra: np.ndarray, work: Callable[[list[Column], np.ndarray], Any]
) -> list[tuple[Any, int]]:
    """Returns, for each chunk, a Dask task of `work(columns, extra)` and its number of rows."""
    import dask
    import dask.array as da

    # All columns are cut like the one that has the most chunks.
    sizes = max((c.values.chunks[0] for c in columns if c.is_lazy), key=len)
    sizes = tuple(size for size in sizes if size)

    def pieces(values: Any) -> Any:
        chunks = (sizes, *values.shape[1:])
        if isinstance(values, np.ndarray):
            return da.from_array(values, chunks, name=False).to_delayed().ravel()
        return values.rechunk(chunks).to_delayed().ravel()

    # One task holds the function and the columns' descriptions, so that they travel once.
    job = dask.delayed(_Job(work, [replace(c, values=None) for c in columns]), traverse=False)
    arrays = [pieces(extra), *(pieces(column.values) for column in columns)]
    return [(job.run(*chunk), size) for size, *chunk in zip(sizes, *arrays, strict=True)]


class _Job:
    """Puts one chunk's arrays back into their columns, and calls `work` on them."""

    def __init__(self, work: Callable[..., Any], columns: list[Column]) -> None:
        self.work = work
        self.columns = columns

    def run(self, extra: np.ndarray, *values: np.ndarray) -> Any:
        pairs = zip(self.columns, values, strict=True)
        return self.work([replace(column, values=chunk) for column, chunk in pairs], extra)


def _rows_per_chunk(columns: Sequence[Column]) -> int:
    width = sum(int(np.prod(column.values.shape[1:])) for column in columns)
    return max(_LEAST_ROWS, _CELLS_PER_CHUNK // max(width, 1))
