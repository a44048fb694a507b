"""Recognise repeated scans of one sample by their curves, when no label says which rows they are.

Scans of one sample have exactly the same response and nearly the same curves. `replicates.py` calls
this to find them, and then averages them, since they are not independent rows.

Rows with equal responses (tied rows) may have similar curves merely because the curves predict the
response. So the distances between tied rows are compared with those of control pairs, whose
responses differ but are next to each other in rank. Tied rows are linked only if they are far
nearer than the controls. Linked rows form one sample if they are also isolated from other tied
rows.
"""

import operator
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
# The false discovery rate of the links.
_FALSE_LINKS = 0.02
# Linked rows are at most this far apart, where two unrelated rows are at a distance of 1.
_NEAR = 0.5
# Scans lie this many times nearer each other than to any other row with their response, as most
# linked rows must. Otherwise the links only trace a class of similar samples.
_ISOLATION = 2.0
_ISOLATED_SHARE = 2 / 3


def lookalikes(columns: Sequence[Column], response: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Returns a code for each row, which is the same for the scans of one sample.

    `outcome` has the same code for rows whose response, censoring and exposure are all equal.
    """
    apart = np.arange(response.size)
    curves = [column for column in columns if column.has_points]
    if not curves or response.size > _MOST_ROWS:
        return apart
    sketch = _sketch(curves, apart)
    main = sketch @ _main_direction(sketch)
    # Both sets of pairs are (2, pair). Controls join rows whose responses are adjacent in rank.
    tied = _neighbours(outcome, main)
    rank = np.unique(response, return_inverse=True)[1]
    control = np.hstack([_neighbours((rank + shift) // 2, main) for shift in (0, 1)])
    control = control[:, rank[control[0]] != rank[control[1]]]
    distances, unrelated = _distances(sketch, tied), np.sort(_distances(sketch, control))

    # Benjamini and Hochberg's rule, on the share of control pairs that are as near.
    ordered = np.sort(distances)
    chance = np.searchsorted(unrelated, ordered, "right") / max(unrelated.size, 1)
    is_discovery = chance * ordered.size <= _FALSE_LINKS * np.arange(1, ordered.size + 1)
    passing = is_discovery & (ordered < _NEAR)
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
    """Returns a code for each of `count` rows, the same within each isolated cluster of links.

    The (2, pair) `pairs` are linked if their distance is at most `limit`. A cluster that is not
    isolated is cut again with shorter links. If too few end up isolated, every row gets its own
    code.
    """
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
        # For each cluster, the longest distance within it and the shortest to a row outside it.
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
    # Numbered from 0, in the order of their first rows.
    return np.argsort(np.argsort(first))[inverse]


def _sketch(curves: Sequence[Column], rows: np.ndarray) -> np.ndarray:
    """Returns a (row, feature) summary of the curves, in which unrelated rows lie about 1 apart.

    Each curve is reduced to its means over a few stretches, and all curves count equally.
    """
    parts = reduce_chunks(
        curves, rows, lambda chunk, _: [list(map(_stretch_means, chunk))], operator.add
    )
    blocks = []
    for pieces in zip(*parts, strict=True):
        block = np.vstack(pieces)
        block[:, np.isnan(block).all(axis=0)] = 0.0  # Stretches that no row has.
        with np.errstate(invalid="ignore"):
            centre = (np.nanmedian if np.isnan(block).any() else np.median)(block, axis=0)
            block = np.nan_to_num(block - centre, posinf=0.0, neginf=0.0)
        # A median, so that one wild row does not make all others look alike.
        squares = np.sum(block**2, axis=1)
        blocks.append(block / np.sqrt(2 * (np.median(squares) or squares.mean() or 1.0)))
    return np.hstack(blocks) / np.sqrt(len(blocks))


def _stretch_means(column: Column) -> np.ndarray:
    """Returns the (row, stretch) means of a curve, with NaN where a stretch has no value."""
    values = np.asarray(column.values, dtype=float)
    starts = np.unique(np.arange(_STRETCHES) * values.shape[1] // _STRETCHES)
    seen = np.isfinite(values)
    if seen.all():
        return np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=values.shape[1])
    counts = np.add.reduceat(seen, starts, axis=1, dtype=int)
    sums = np.add.reduceat(np.where(seen, values, 0.0), starts, axis=1)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _main_direction(sketch: np.ndarray) -> np.ndarray:
    """Returns roughly the first principal direction, by power iterations from the longest row."""
    direction = sketch[np.argmax(np.sum(sketch**2, axis=1))]
    for _ in range(5):
        direction = sketch @ direction @ sketch
        direction /= np.linalg.norm(direction) or 1.0
    return direction


def _neighbours(key: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Returns (2, pair) indices of rows with the same `key` that are near in order of `place`."""
    order = np.lexsort((place, key))
    pairs = np.hstack([[order[:-step], order[step:]] for step in range(1, _WINDOW + 1)])
    return pairs[:, key[pairs[0]] == key[pairs[1]]]


def _distances(sketch: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Returns each pair's Euclidean distance, computed in pieces that fit the processor's cache."""
    pieces = np.array_split(pairs, 1 + pairs.size * sketch.shape[1] // 100_000, axis=1)
    steps = (sketch[a] - sketch[b] for a, b in pieces)
    return np.sqrt(np.concatenate([np.vecdot(step, step) for step in steps]))
