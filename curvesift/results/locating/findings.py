"""Each credible stretch on the user's grid, with what may be said of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.design.source import Source
from curvesift.results.locating.signs import SIGNS, effect_on, effect_within
from curvesift.results.locating.spans import Spans
from curvesift.results.locating.stretches import Stretch, credible_stretches, may_be_wide
from curvesift.results.result import Result
from curvesift.results.summaries.places import points_between, stretch

_COLUMNS = ["covariate", "start", "end", "probability", "effect", "note"]
_NOTES = {
    "everywhere": "the effect covers most of the curve",
    "unplaced": "the data cannot place the effect more closely",
}
_UNPLACED_BEND = "the bend could not be located"
_MAY_BE_WIDE = "the effect may also spread over most of the curve"
_WITHOUT_SIGN = {"mixed": "no clear sign", "bent": "bent, so without a sign"}


class Piece(NamedTuple):
    """A stretch, or its part between two gaps, by the indices of its ends on the grid."""

    first: int
    last: int
    probability: float
    effect: str


class Finding(NamedTuple):
    """One statement about a curve. `inner` has the ends of the shorter stretches in its note."""

    covariate: str
    place: str
    probability: float
    effect: str
    note: str
    pieces: list[Piece]
    inner: list[tuple[int, int]]

    @property
    def direction(self) -> str:
        return self.effect if self.effect in SIGNS else _WITHOUT_SIGN[self.effect]

    def __str__(self) -> str:
        told = f"{self.place} ({self.direction}, {self.probability:.2f})"
        return f"{self.covariate}: {told}" + f": {self.note}" * bool(self.note)


def findings_of(result: Result, prob: float) -> list[Finding]:
    """No two of one curve overlap."""
    return [
        _finding(result, result.source(name), spans, found, prob)
        for name, spans in result.located().items()
        for found in credible_stretches(spans, result.probability_of(name), prob)
    ]


def stretch_table(result: Result, findings: list[Finding]) -> pd.DataFrame:
    """A row for each piece."""
    rows = []
    for finding in findings:
        grid = result.source(finding.covariate).labels
        for first, last, probability, effect in finding.pieces:
            rows.append(
                (finding.covariate, grid[first], grid[last], probability, effect, finding.note)
            )
    return pd.DataFrame(rows, columns=_COLUMNS)


def finding_lines(result: Result, findings: list[Finding]) -> list[str]:
    """With a word on each selected curve that has no stretch."""
    placed = {finding.covariate for finding in findings}
    return [*map(str, findings)] + [
        f"{name}: none, as the curve's own probability is only {chance:.2f}"
        for name in result.located()
        if name not in placed and (chance := result.probability_of(name)) > 0.5
    ]


def _finding(result: Result, source: Source, spans: Spans, found: Stretch, prob: float) -> Finding:
    def points(cells: np.ndarray) -> np.ndarray:
        return points_between(*_ends(spans, cells), source.labels.size) & source.measured

    def written(cells: np.ndarray) -> str:
        first, last = _ends(spans, cells)
        return stretch(source.labels[first], source.labels[last], source.unit)

    held = np.any([points(cells) for cells in (*found.runs, *found.inner)], axis=0)
    pieces = []
    for cells in _between_gaps(found.cells, spans):
        chance = found.probability
        if cells.size < found.cells.size:
            meets = spans.inside()[:, cells].sum(axis=1) > 0
            chance = result.probability_of(source.name) * spans.by_draw(meets).mean()
        effect = effect_on(result, source, points(cells) & held, prob)
        pieces.append(Piece(*_ends(spans, cells), chance, effect))

    runs = [written(cells) for run in found.runs for cells in _between_gaps(run, spans)]
    place, notes = " and ".join(runs), []
    if len(runs) > 1 and found.kind != "everywhere":
        place = written(found.cells)
        notes.append("one of these: " + " or ".join(runs))
    elif found.kind in _NOTES:
        notes.append(_UNPLACED_BEND if result.is_bent(source) else _NOTES[found.kind])
    inner = [
        f"{effect_within(result, source, points(cells), held, prob)} at {written(cells)}"
        for cells in found.inner
    ]
    if inner:
        notes.append("it is " + ", and ".join(inner))
    if found.kind not in _NOTES and may_be_wide(spans):
        notes.append(_MAY_BE_WIDE)
    return Finding(
        covariate=source.name,
        place=place,
        probability=found.probability,
        effect=effect_on(result, source, held, prob),
        note="; ".join(notes),
        pieces=pieces,
        inner=[_ends(spans, cells) for cells in found.inner],
    )


def _between_gaps(cells: np.ndarray, spans: Spans) -> list[np.ndarray]:
    return np.split(cells, np.flatnonzero(spans.before_gap[cells[:-1]]) + 1)


def _ends(spans: Spans, cells: np.ndarray) -> tuple[int, int]:
    return int(spans.first[cells[0]]), int(spans.last[cells[-1]])
