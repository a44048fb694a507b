"""Find rows in which a covariate is grossly unlike the other rows, as after a typing error.

Each row's curve is compared with the median curve by three distances: the root mean square of the
differences, that of their steps from point to point, and the largest difference. A scalar is a
curve of one point. The rows are sorted by each distance, and those beyond a wide gap in the sorted
values are called odd. Only ratios of distances are judged, so no distribution is assumed.

The checks of a fit report the odd rows. The fit also keeps what is `Usual`, to flag odd new rows.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from curvesift.data.chunks import reduce_chunks
from curvesift.data.columns import Column
from curvesift.data.table import Table

# Rows are odd if they lie this many times as far out as all the rest, and are at most this share.
# The largest of log-normal values does so in about one table of a hundred.
_GAP = 4.0
MOST_ODD = 0.25
# Across so wide a gap any share may be odd, as when most rows hold a code for missing values.
_CHASM = 50.0
# A larger share of new rows should not be called unusual for being like the fitted ones.
_MOST_SLIPS = 0.05
# At least this many rows must remain that are not odd.
_LEAST_USUAL = 5
# The median curve is taken over this many rows.
_CENTRE_ROWS = 41
# Only this many of the largest distances are kept, so that memory does not grow with the rows.
_KEPT = 20_000


class Usual(NamedTuple):
    """A covariate's median curve, and the largest of each distance among rows that are not odd."""

    centre: np.ndarray
    reach: np.ndarray

    def excess(self, values: np.ndarray) -> np.ndarray:
        """Returns each row's largest distance in multiples of its `reach`."""
        return (distances(values, self.centre) / self.reach).max(axis=1)


class Odd(NamedTuple):
    """A covariate's odd rows, farthest first. The first is `times` as far out as any usual row."""

    name: str
    rows: np.ndarray
    times: float


def distances(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Returns the three distances from `centre` as (row, 3), over the points that each row has."""
    deviations = np.asarray(values, dtype=float).reshape(len(values), -1) - centre
    measures = []
    for each in (deviations, np.diff(deviations, axis=1)):
        squares, count = np.einsum("ij,ij->i", each, each), np.full(len(each), each.shape[1])
        if (holed := np.isnan(squares)).any():
            squares[holed] = np.nansum(each[holed] ** 2, axis=1)
            count[holed] -= np.isnan(each[holed]).sum(axis=1)
        measures.append(np.sqrt(squares / np.maximum(count, 1)))
    farthest = np.fmax(np.fmax.reduce(deviations, axis=1), -np.fmin.reduce(deviations, axis=1))
    return np.column_stack([*measures, np.nan_to_num(farthest)])


def find_odd_rows(
    table: Table, sample: Table, means: dict[str, np.ndarray]
) -> tuple[dict[str, Usual], list[Odd]]:
    """Returns what is usual for each curve and scalar, and the odd rows of those that have any.

    `sample` holds some of the table's rows in memory. `means` names the covariates to look at, and
    gives the mean that stands in for the median at points which few rows have.
    """
    columns = [c for c in table.columns if c.name in means and c.kind != "factor"]
    if not columns:
        return {}, []
    ranks = np.linspace(0, sample.n_obs - 1, min(_CENTRE_ROWS, sample.n_obs)).astype(int)
    some = np.argsort(sample.response, kind="stable")[ranks]
    held = {column.name: column for column in sample.columns}
    centres = [_median(held[c.name].values[some], means[c.name]) for c in columns]
    found = reduce_chunks(columns, np.arange(table.n_obs), partial(_farthest, centres), _merge)
    usual, odd = {}, []
    for column, centre, (far, rows) in zip(columns, centres, found, strict=True):
        counts = count_odd(far, table.n_obs)
        reach = far[counts, np.arange(far.shape[1])]
        usual[column.name] = Usual(centre, np.where(reach > 1e-9 * reach.max(), reach, np.inf))
        if counts.any():
            named = np.concatenate([own[:count] for own, count in zip(rows.T, counts, strict=True)])
            times = float((far[0] / usual[column.name].reach).max())
            odd.append(Odd(column.name, np.array(list(dict.fromkeys(named))), times))
    return usual, odd


def with_regimes_as_usual(
    usual: dict[str, Usual], odd: Sequence[Odd], n_rows: int
) -> tuple[dict[str, Usual], list[Odd]]:
    """For judging new rows: odd rows that are too many to be slips count as usual.

    They are a regime, such as a machine's fault, which the fit has learnt from. Rows across a chasm
    stay odd however many they are.
    """
    usual, slips = dict(usual), []
    for each in odd:
        if each.rows.size > max(_MOST_SLIPS * n_rows, _LEAST_USUAL) and each.times < _CHASM:
            usual[each.name] = usual[each.name]._replace(reach=usual[each.name].reach * each.times)
        else:
            slips.append(each)
    return usual, slips


def count_odd(far: np.ndarray, n_rows: int) -> np.ndarray:
    """Returns, for each distance, the number of rows before the last wide gap in its values.

    `far` is (rank, distance), with each distance sorted from the largest down.
    """
    rank = np.arange(1, len(far))[:, None]
    outer, inner = far[:-1], far[1:]
    is_gap = outer > np.where(rank <= MOST_ODD * n_rows, _GAP, _CHASM) * inner
    # The other rows must vary: a rare 1 among 0s is not odd.
    further_in = far[np.minimum(rank[:, 0] + _LEAST_USUAL - 1, len(far) - 1)]
    rest_varies = (inner > 1e-9 * far[0]) & (further_in < inner)
    enough_remain = rank <= max(1, len(far) - max(_LEAST_USUAL, 0.1 * len(far)))
    return (rank * (is_gap & rest_varies & enough_remain)).max(axis=0)


def _median(values: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Returns each point's median over the rows, or `fallback` where fewer than three have it."""
    ordered = np.sort(np.asarray(values, dtype=float).reshape(len(values), -1), axis=0)
    seen = len(ordered) - np.isnan(ordered).sum(axis=0)
    middle_ranks = np.array([(seen - 1) // 2, seen // 2])
    middle = np.take_along_axis(ordered, middle_ranks, axis=0).mean(axis=0)
    return np.where(seen > 2, middle, fallback)


# The largest values of each distance in descending order, and their rows. Both are (rank, 3).
_Top = tuple[np.ndarray, np.ndarray]


def _farthest(centres: Sequence[np.ndarray], columns: list[Column], rows: np.ndarray) -> list[_Top]:
    each = (
        distances(column.values, centre) for column, centre in zip(columns, centres, strict=True)
    )
    return [_top(far, np.broadcast_to(rows[:, None], far.shape)) for far in each]


def _top(far: np.ndarray, rows: np.ndarray) -> _Top:
    # A stable sort merges sorted runs, such as those of two chunks, in one pass.
    order = np.argsort(-far, axis=0, kind="stable")[:_KEPT]
    return np.take_along_axis(far, order, axis=0), np.take_along_axis(rows, order, axis=0)


def _merge(first: list[_Top], second: list[_Top]) -> list[_Top]:
    return [
        _top(np.vstack([a[0], b[0]]), np.vstack([a[1], b[1]]))
        for a, b in zip(first, second, strict=True)
    ]
