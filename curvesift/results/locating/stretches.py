"""Credible stretches, from draws of the windows that hold a curve's effect.

The shortest run of cells that holds the middle of a window in enough of the draws is a stretch.
Merely to touch a window would do if the model were exact, but a wide window often stands for a
narrower effect somewhere inside it. The windows that meet the stretch are then set aside, and the
next stretch must be credible by the others alone. A draw that then has nothing left but an effect
over most of the curve speaks neither for nor against a place, unless most draws are like it.
Stretches that overlap are joined into one, which remembers the short ones inside it.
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
    """Runs of cells, one of which holds an effect, and the `cells` from the first to the last.

    `inner` holds the cells of shorter stretches within it, which are credible by themselves.
    """

    runs: list[np.ndarray]
    cells: np.ndarray
    probability: float
    kind: str
    inner: tuple[np.ndarray, ...] = ()


def point_probabilities(spans: Spans, measured: np.ndarray, is_local: bool = False) -> np.ndarray:
    """Given that the curve matters. A local effect is one on no more than half of the curve."""
    counted = spans.width <= spans.first.size * (_MOST_OF_THE_CURVE if is_local else 1)
    by_cell = spans.by_draw(spans.inside() & counted[:, None]).mean(axis=0)
    return by_cell[np.searchsorted(spans.first, np.arange(measured.size), "right") - 1] * measured


def wide_probability(spans: Spans) -> float:
    """That the effect covers most of the curve, given that there is one."""
    return float(np.mean(spans.by_draw(spans.inside()).mean(axis=1) > _MOST_OF_THE_CURVE))


def may_be_wide(spans: Spans) -> bool:
    return wide_probability(spans) > _WIDE_DOUBT


def credible_stretches(spans: Spans, inclusion: float, prob: float) -> list[Stretch]:
    """Of the kinds "placed", "one of", "unplaced" and "everywhere", in the order of the grid."""
    inside, needed = spans.inside(), prob / inclusion
    if needed > 1:
        return []
    everything = np.arange(spans.first.size)
    wide = wide_probability(spans) * (everything.size > 1)
    whole = Stretch([everything], everything, inclusion, "everywhere" if wide > 0.5 else "unplaced")
    middles = (spans.start + spans.width // 2)[:, None] % everything.size == everything
    found: list[Stretch] = []
    free = (spans.width < everything.size) | (everything.size == 1)
    is_wide = spans.width > _MOST_OF_THE_CURVE * everything.size
    while True:
        covered = spans.by_draw(middles & free[:, None])
        spread = spans.by_draw(is_wide) & ~covered.any(axis=1)
        spread &= bool(found) and spread.mean() < 0.5
        covered = covered[~spread]
        if (cells := _shortest(covered, needed, spans)) is None:
            break
        runs, kind = _alternatives(covered, cells, needed), "one of"
        if runs is None:
            is_long = cells.size > max(1, _MOST_OF_THE_CURVE * everything.size)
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
    return sorted(_apart(found, everything.size), key=_first_cell)


def _apart(stretches: list[Stretch], count: int) -> list[Stretch]:
    """Each stretch takes in the shorter ones that it overlaps."""
    apart: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda each: -each.cells.size):
        met = [each for each in apart if np.isin(each.cells, stretch.cells).any()]
        apart = [each for each in apart if not np.isin(each.cells, stretch.cells).any()]
        apart.append(_joined([*met, stretch], count) if met else stretch)
    return apart


def _joined(stretches: list[Stretch], count: int) -> Stretch:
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
    """To where the probability of an effect falls to half its highest, as a peak is measured."""
    run, count, likely = cells.tolist(), chances.size, chances > chances[cells].max() / 2

    def joins(left: int) -> bool:
        return not spans.before_gap[left % count] and (spans.is_periodic or 0 <= left < count - 1)

    while len(run) < count and joins(run[-1]) and likely[(run[-1] + 1) % count]:
        run.append((run[-1] + 1) % count)
    while len(run) < count and joins(run[0] - 1) and likely[run[0] - 1]:
        run.insert(0, (run[0] - 1) % count)
    return np.array(run)


def _alternatives(covered: np.ndarray, cells: np.ndarray, needed: float) -> list[np.ndarray] | None:
    """A few short runs far apart, if they do the job of all `cells` between them."""
    within, chosen, hit = covered[:, cells], [], np.zeros(len(covered), dtype=bool)
    while hit.mean() < needed - 1e-12:
        chosen.append(int(within[~hit].sum(axis=0).argmax()))
        hit |= within[:, chosen[-1]]
    places = np.sort(chosen)
    # Runs are far apart if the space between them is a good part of the whole, and of the curve.
    apart = np.diff(places) > max(cells.size / (_MOST_ALTERNATIVES + 1), covered.shape[1] / 12, 2)
    runs = [cells[own[0] : own[-1] + 1] for own in np.split(places, np.flatnonzero(apart) + 1)]
    is_short = sum(run.size for run in runs) < _MOST_OF_THE_CURVE * cells.size
    return runs if 1 < len(runs) <= _MOST_ALTERNATIVES and is_short else None
