"""Credible stretches: the parts of a curve that hold an effect with a stated probability.

The input is a `Spans`. It divides the curve's grid into cells (short runs of grid points), and has
posterior draws of the windows (runs of cells) that hold the effect. `effects.py` puts the stretches
found here into the grid's units and into words.

1. Find the shortest run of cells that holds the middle of a window in enough of the draws. Merely
to touch a window would do if the model were exact, but a wide window often stands for a narrower
effect somewhere inside it.

2. Set aside the windows that meet this stretch, and repeat, so that the next stretch must be
credible by the other windows alone. A draw that then has nothing left but an effect over most of
the curve speaks neither for nor against a place, and is ignored unless most draws are like it.

3. Join stretches that overlap. The joined one remembers the short ones inside it.
"""

from typing import NamedTuple

import numpy as np

from curvesift.results.locating.spans import Spans

# An effect on more than this share of the cells, or in a stretch as long, has no place.
_MOST_OF_THE_CURVE = 0.5
# The stretches are not called the whole story if the effect is that wide with this probability.
_WIDE_DOUBT = 0.1
_MOST_ALTERNATIVES = 3


class Stretch(NamedTuple):
    """A part of a curve that probably holds an effect.

    Attributes:
        runs: the cells of each run. Only the kind "one of" has more than one run.
        cells: all the cells from the first run to the last.
        probability: that the stretch holds an effect.
        kind: "placed" for an ordinary stretch; "one of" if the effect is in one of a few runs far
            apart; "unplaced" if the stretch is too long to say much; "everywhere" if the effect
            itself covers most of the curve.
        inner: the cells of shorter stretches within it, which are credible by themselves.
    """

    runs: list[np.ndarray]
    cells: np.ndarray
    probability: float
    kind: str
    inner: tuple[np.ndarray, ...] = ()


def point_probabilities(spans: Spans, measured: np.ndarray, is_local: bool = False) -> np.ndarray:
    """Returns each grid point's probability of an effect, given that the curve matters.

    With `is_local`, only windows that cover at most half of the curve count. A point that is not
    `measured` gets 0.
    """
    counted = spans.width <= spans.first.size * (_MOST_OF_THE_CURVE if is_local else 1)
    by_cell = spans.by_draw(spans.inside() & counted[:, None]).mean(axis=0)
    return by_cell[np.searchsorted(spans.first, np.arange(measured.size), "right") - 1] * measured


def wide_probability(spans: Spans) -> float:
    """Returns the probability that the effect, if there is one, covers most of the curve."""
    return float(np.mean(spans.by_draw(spans.inside()).mean(axis=1) > _MOST_OF_THE_CURVE))


def may_be_wide(spans: Spans) -> bool:
    return wide_probability(spans) > _WIDE_DOUBT


def credible_stretches(spans: Spans, inclusion: float, prob: float) -> list[Stretch]:
    """Returns the stretches that hold an effect with probability `prob`, in the grid's order.

    `inclusion` is the probability that the curve matters at all. The draws assume that it does, so
    a stretch needs the share `prob / inclusion` of them.
    """
    inside, needed = spans.inside(), prob / inclusion
    if needed > 1:
        return []
    all_cells = np.arange(spans.first.size)
    wide = wide_probability(spans) if all_cells.size > 1 else 0.0
    whole = Stretch([all_cells], all_cells, inclusion, "everywhere" if wide > 0.5 else "unplaced")
    # (window, cell): whether the cell is the middle of the window.
    middles = (spans.start + spans.width // 2)[:, None] % all_cells.size == all_cells
    found: list[Stretch] = []
    # (window,): not yet set aside. A window over the whole curve says nothing of a place.
    free = (spans.width < all_cells.size) | (all_cells.size == 1)
    is_wide = spans.width > _MOST_OF_THE_CURVE * all_cells.size
    while True:
        covered = spans.by_draw(middles & free[:, None])
        # (draw,): the draws that step 2 ignores.
        spread = spans.by_draw(is_wide) & ~covered.any(axis=1)
        spread &= bool(found) and spread.mean() < 0.5
        covered = covered[~spread]
        if (cells := _shortest(covered, needed, spans)) is None:
            break
        runs, kind = _alternatives(covered, cells, needed), "one of"
        if runs is None:
            is_long = cells.size > max(1, _MOST_OF_THE_CURVE * all_cells.size)
            cells = _widened(cells, spans.by_draw(inside & free[:, None]).mean(axis=0), spans)
            runs, kind = [cells], "unplaced" if is_long else "placed"
        overlap = inside[:, np.concatenate(runs)].sum(axis=1) * free
        chance = inclusion * np.mean(spans.by_draw(overlap > 0) | spread)
        found.append(Stretch(runs, cells, chance, kind))
        free &= overlap == 0
    # A faint effect all over, which few rows cannot rule out, must not hide a clear one.
    is_vague = all(stretch.kind == "unplaced" for stretch in found)
    if wide >= needed or not found or (wide > 0.5 and is_vague):
        found.insert(0, whole)
    return sorted(_without_overlaps(found, all_cells.size), key=_first_cell)


def _without_overlaps(stretches: list[Stretch], count: int) -> list[Stretch]:
    """Returns stretches that do not overlap, by joining those that do. There are `count` cells."""
    apart: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda each: -each.cells.size):
        met = [each for each in apart if np.isin(each.cells, stretch.cells).any()]
        apart = [each for each in apart if not np.isin(each.cells, stretch.cells).any()]
        apart.append(_joined([*met, stretch], count) if met else stretch)
    return apart


def _joined(stretches: list[Stretch], count: int) -> Stretch:
    """Returns one stretch that covers all of these, and is of the kind of the longest."""
    longest, *others = sorted(stretches, key=lambda each: -each.cells.size)
    is_in = np.isin(np.arange(count), np.concatenate([each.cells for each in stretches]))
    # On a periodic curve, the run may start near the end.
    cells = (np.argmax(is_in & ~np.roll(is_in, 1)) + np.arange(is_in.sum())) % count
    inner = [own for each in stretches for own in each.inner]
    for each in others:
        if each.kind == "placed" and not any(np.isin(own, each.cells).any() for own in inner):
            inner.append(each.cells)
    return Stretch(
        longest.runs if longest.kind == "one of" else [cells],
        cells,
        max(each.probability for each in stretches),
        longest.kind,
        tuple(sorted(inner, key=lambda own: own[0])),
    )


def _first_cell(stretch: Stretch) -> int:
    return stretch.cells[0]


def _shortest(covered: np.ndarray, needed: float, spans: Spans) -> np.ndarray | None:
    """Returns the shortest run of cells that has a window's middle in enough draws, or None.

    `covered` is (draw, cell), and marks the middles. `needed` is the share of draws that is enough.
    """
    count = covered.shape[1]
    covered = np.tile(covered, 2) if spans.is_periodic else covered
    places = np.where(covered, np.arange(covered.shape[1]), 4 * count)
    # From each cell, how far on each draw's next window lies.
    reach = np.minimum.accumulate(places[:, ::-1], axis=1)[:, ::-1][:, :count] - np.arange(count)
    lengths = np.quantile(reach, needed, axis=0, method="inverted_cdf")
    if lengths.min() >= count:
        return None
    start = np.argmax(np.mean(reach <= lengths.min(), axis=0))
    return (start + np.arange(lengths.min() + 1)) % count


def _widened(cells: np.ndarray, chances: np.ndarray, spans: Spans) -> np.ndarray:
    """Returns `cells` extended both ways, while `chances` stay above half their peak.

    `chances` is each cell's probability of an effect. The run never grows across a gap in the grid.
    """
    run, count = cells.tolist(), chances.size
    likely = chances > chances[cells].max() / 2

    def joins(left: int) -> bool:
        return not spans.before_gap[left % count] and (spans.is_periodic or 0 <= left < count - 1)

    while len(run) < count and joins(run[-1]) and likely[(run[-1] + 1) % count]:
        run.append((run[-1] + 1) % count)
    while len(run) < count and joins(run[0] - 1) and likely[run[0] - 1]:
        run.insert(0, (run[0] - 1) % count)
    return np.array(run)


def _alternatives(covered: np.ndarray, cells: np.ndarray, needed: float) -> list[np.ndarray] | None:
    """Returns a few short runs far apart that together are as credible as `cells`, or None.

    Cells are chosen greedily until they hold a window's middle in the share `needed` of the draws.
    """
    within = covered[:, cells]
    chosen = []
    hit = np.zeros(len(covered), dtype=bool)
    while hit.mean() < needed - 1e-12:
        chosen.append(int(within[~hit].sum(axis=0).argmax()))
        hit |= within[:, chosen[-1]]
    places = np.sort(chosen)
    # Runs are far apart if the space between them is a good part of the whole, and of the curve.
    apart = np.diff(places) > max(cells.size / (_MOST_ALTERNATIVES + 1), covered.shape[1] / 12, 2)
    runs = [cells[own[0] : own[-1] + 1] for own in np.split(places, np.flatnonzero(apart) + 1)]
    is_short = sum(run.size for run in runs) < _MOST_OF_THE_CURVE * cells.size
    return runs if 1 < len(runs) <= _MOST_ALTERNATIVES and is_short else None
