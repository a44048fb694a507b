"""Each credible stretch on the user's grid, with what may be said of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.design.source import Source
from curvesift.results.classes import for_each_class
from curvesift.results.locating.signs import effect_on, effect_within
from curvesift.results.locating.spans import Spans
from curvesift.results.locating.stretches import Stretch, credible_stretches, may_be_wide
from curvesift.results.result import Result
from curvesift.results.summaries.further import frequency_unit, tones_of
from curvesift.results.summaries.places import points_between, stretch

_COLUMNS = ["covariate", "start", "end", "probability", "effect", "note"]
_MAY_BE_WIDE = "the effect may also spread over most of the curve"
NOT_FOR_SURFACES = "a surface is not searched for stretches; see the map of its effect"
_WITHOUT_SIGN = {"mixed": "an effect, but of no clear sign", "bent": "bent, so without a sign"}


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
    may_be_wide: bool

    @property
    def direction(self) -> str:
        return _WITHOUT_SIGN.get(self.effect, self.effect)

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


def stretch_table(result: Result, findings: list[Finding], prob: float = 0.95) -> pd.DataFrame:
    """A row for each piece, and for each stretch of frequency."""
    rows = []
    for finding in findings:
        grid = result.source(finding.covariate).labels
        note = "; ".join(filter(None, [finding.note, _MAY_BE_WIDE * finding.may_be_wide]))
        for first, last, probability, effect in finding.pieces:
            rows.append((finding.covariate, grid[first], grid[last], probability, effect, note))
    for source, start, end, probability, effect in tones_of(result, prob):
        note = f"a rhythm: these are {frequency_unit(source)}"
        rows.append((source.name, start, end, probability, effect, note))
    return pd.DataFrame(rows, columns=_COLUMNS)


@for_each_class
def stretches_of(result: Result, prob: float) -> pd.DataFrame:
    return stretch_table(result, findings_of(result, prob), prob)


def finding_lines(result: Result, findings: list[Finding], prob: float = 0.95) -> list[str]:
    tones = [
        f"{tone.source.name}: its amplitude at {tone.place} ({tone.effect}, {tone.probability:.2f})"
        for tone in tones_of(result, prob)
    ]
    return [*map(str, findings), *tones, *remarks_on(result, findings)]


def remarks_on(result: Result, findings: list[Finding]) -> list[str]:
    """What holds for a whole curve, and so is said once."""
    remarks = []
    for name in result.located():
        own = [finding for finding in findings if finding.covariate == name]
        if any(finding.may_be_wide for finding in own):
            remarks.append(f"{name}: its stretches hold, but {_MAY_BE_WIDE}")
        if not own and (chance := result.probability_of(name)) > 0.5:
            remarks.append(f"{name}: none, as the curve's own probability is only {chance:.2f}")
    selected = (s for s in result.modelled if result.probability_of(s.name) > 0.5)
    return remarks + [f"{s.name}: {NOT_FOR_SURFACES}" for s in selected if s.surface]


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
    elif found.kind == "everywhere" and not result.is_bent(source):
        notes.append("the effect covers most of the curve")
    notes += [
        f"it {effect_within(result, source, points(cells), held, prob)} at {written(cells)}"
        for cells in found.inner
    ]
    is_vague = found.kind in ("everywhere", "unplaced")
    if is_vague and result.is_bent(source) and not found.inner:
        notes.append("the bend could not be located")
    elif found.kind == "unplaced" and len(runs) == 1:
        notes.append(
            f"the data cannot place the {'rest' if found.inner else 'effect'} more closely"
        )
    return Finding(
        covariate=source.name,
        place=place,
        probability=found.probability,
        effect=effect_on(result, source, held, prob),
        note="; ".join(notes),
        pieces=pieces,
        inner=[_ends(spans, cells) for cells in found.inner],
        may_be_wide=not is_vague and may_be_wide(spans),
    )


def _between_gaps(cells: np.ndarray, spans: Spans) -> list[np.ndarray]:
    return np.split(cells, np.flatnonzero(spans.before_gap[cells[:-1]]) + 1)


def _ends(spans: Spans, cells: np.ndarray) -> tuple[int, int]:
    return int(spans.first[cells[0]]), int(spans.last[cells[-1]])
