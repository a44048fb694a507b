"""Rows with equal responses whose curves are too alike for separate samples.

Pairs of tied rows are measured against pairs whose responses are next to each other, which share
whatever the response itself does to the curves. So ties alone never link two rows.
"""

import operator
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from curvesift.data.chunks import reduce_chunks
from curvesift.data.columns import Column

# Curves are compared by their means over this many stretches, and in tables up to this long.
_STRETCHES = 24
_MOST_ROWS = 200_000
# Each row is compared with this many of its neighbours along the curves' main direction.
_WINDOW = 12
# The share of links that may be chance, and the most that "near-identical" can mean: half the
# distance of two unrelated rows.
_FALSE_LINKS = 0.02
_NEAR = 0.5
# Scans lie this many times nearer each other than to any other row with their response, as most
# linked rows must. Otherwise the links only trace a class of similar samples.
_ISOLATION = 2.0
_ISOLATED_SHARE = 2 / 3


def lookalikes(columns: Sequence[Column], response: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """A code for each row, the same for scans of one sample. `outcome` codes the ties."""
    apart = np.arange(response.size)
    curves = [column for column in columns if column.has_points]
    if not curves or response.size > _MOST_ROWS:
        return apart
    sketch = _sketch(curves, apart)
    main = sketch @ _main_direction(sketch)
    tied = _neighbours(outcome, main)
    rank = np.unique(response, return_inverse=True)[1]
    control = np.hstack([_neighbours((rank + shift) // 2, main) for shift in (0, 1)])
    control = control[:, rank[control[0]] != rank[control[1]]]
    distances, unrelated = _distances(sketch, tied), np.sort(_distances(sketch, control))

    # Benjamini and Hochberg's rule, on the share of control pairs that are as near.
    ordered = np.sort(distances)
    chance = np.searchsorted(unrelated, ordered, "right") / max(unrelated.size, 1)
    passing = (chance * ordered.size <= _FALSE_LINKS * np.arange(1, ordered.size + 1)) & (
        ordered < _NEAR
    )
    if not passing.any():
        return apart
    limit = ordered[passing][-1]
    # One lucky pair is nearer than every control as often as not; copies are nearer by far.
    if passing.sum() < 1 / _FALSE_LINKS * ordered.size / max(unrelated.size, 1):
        limit = min(limit, unrelated[0] / _ISOLATION**2 if unrelated.size else 0.0)
    return _isolated_clusters(tied, distances, limit, response.size)


def _isolated_clusters(
    pairs: np.ndarray, distances: np.ndarray, limit: float, count: int
) -> np.ndarray:
    """Clusters of linked rows; one that is not isolated is cut again with shorter links."""
    linked = np.unique(pairs[:, distances <= limit]).size
    settled, codes = np.zeros(count, dtype=bool), np.arange(count)
    for reach in limit * 0.7 ** np.arange(12):
        links = (distances <= reach) & ~settled[pairs[0]] & ~settled[pairs[1]]
        if not links.any():
            break
        graph = coo_array((np.ones(links.sum()), tuple(pairs[:, links])), shape=(count, count))
        cluster = connected_components(graph, directed=False)[1]
        ends = cluster[pairs]
        inside = ends[0] == ends[1]
        width, gap = np.zeros(count), np.full(count, np.inf)
        np.maximum.at(width, ends[0, inside], distances[inside])
        np.minimum.at(gap, ends[:, ~inside].ravel(), np.tile(distances[~inside], 2))
        sizes = np.bincount(cluster, minlength=count)
        good = (sizes > 1) & (sizes <= np.sqrt(count) + 1) & (_ISOLATION * width < gap)
        codes = np.where(good[cluster], codes.max() + 1 + cluster, codes)
        settled |= good[cluster]
    if settled.sum() < _ISOLATED_SHARE * linked:
        return np.arange(count)
    first, inverse = np.unique(codes, return_index=True, return_inverse=True)[1:]
    return np.argsort(np.argsort(first))[inverse]


def _sketch(curves: Sequence[Column], rows: np.ndarray) -> np.ndarray:
    """Short rows, in which each curve counts alike and unrelated rows lie 1 apart."""
    parts = reduce_chunks(
        curves, rows, lambda chunk, _: [list(map(_stretch_means, chunk))], operator.add
    )
    blocks = []
    for pieces in zip(*parts, strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Of stretches that no row has.
            block = np.vstack(pieces)
            centre = (np.nanmedian if np.isnan(block).any() else np.median)(block, axis=0)
            block = np.nan_to_num(block - centre, posinf=0.0, neginf=0.0)
        # A median, so that one wild row does not make all others look alike.
        squares = np.sum(block**2, axis=1)
        blocks.append(block / np.sqrt(2 * (np.median(squares) or squares.mean() or 1.0)))
    return np.hstack(blocks) / np.sqrt(len(blocks))


def _stretch_means(column: Column) -> np.ndarray:
    values = np.asarray(column.values, dtype=float)
    starts = np.unique(np.arange(_STRETCHES) * values.shape[1] // _STRETCHES)
    seen = np.isfinite(values)
    if seen.all():
        return np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=values.shape[1])
    counts = np.add.reduceat(seen, starts, axis=1, dtype=int)
    sums = np.add.reduceat(np.where(seen, values, 0.0), starts, axis=1)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _main_direction(sketch: np.ndarray) -> np.ndarray:
    """A few power iterations from the longest row, which no order of the rows changes."""
    direction = sketch[np.argmax(np.sum(sketch**2, axis=1))]
    for _ in range(5):
        direction = sketch @ direction @ sketch
        direction /= np.linalg.norm(direction) or 1.0
    return direction


def _neighbours(key: np.ndarray, place: np.ndarray) -> np.ndarray:
    """(2, pair): rows with the same key that are near each other by `place`."""
    order = np.lexsort((place, key))
    pairs = np.hstack([[order[:-step], order[step:]] for step in range(1, _WINDOW + 1)])
    return pairs[:, key[pairs[0]] == key[pairs[1]]]


def _distances(sketch: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """In pieces that fit the processor's cache."""
    pieces = np.array_split(pairs, 1 + pairs.size * sketch.shape[1] // 100_000, axis=1)
    steps = (sketch[a] - sketch[b] for a, b in pieces)
    return np.sqrt(np.concatenate([np.vecdot(step, step) for step in steps]))
