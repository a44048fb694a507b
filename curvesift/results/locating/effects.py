"""Where each curve's effect lies, in the units of the user's grid and in words.

A stretch is a part of a curve that holds an effect with a stated probability. `stretches.py` finds
them as runs of cells, which are short runs of neighbouring grid points, from the posterior draws in
a `Spans`. Here each gets its place, its sign and any caveat, for `fit.locate`, the printed summary
and the report.

An effect is "bent" if it is not linear in the curve. A rhythm is an effect of the strength of an
oscillation in the curve, so it is placed by frequency and not along the grid.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from curvesift.results.classes import for_each_class
from curvesift.results.locating.signs import effect_on, effect_within
from curvesift.results.locating.spans import Spans
from curvesift.results.locating.stretches import Stretch, credible_stretches, may_be_wide
from curvesift.results.result import Result
from curvesift.results.summaries.further import frequency_unit, tones_of
from curvesift.results.summaries.places import points_between, stretch
from curvesift.terms.source import Source

_COLUMNS = ["covariate", "start", "end", "probability", "effect", "note"]
_MAY_BE_WIDE = "The effect is surely in this stretch. It may reach beyond it."
NOT_FOR_SURFACES = "a surface is not searched for stretches; see the map of its effect"
_WITHOUT_SIGN = {"mixed": "no clear direction", "bent": "not a straight line"}
_MEANINGS = {
    "positive": "The effect is positive.",
    "negative": "The effect is negative.",
    "mixed": "There is an effect here, but the data does not show that it goes the same way all "
    "along the stretch.",
    "bent": "The effect here is not a straight line, so it has no single direction.",
}


class Piece(NamedTuple):
    """An unbroken part of a stretch: gaps in the grid divide one. Its ends index the grid."""

    first: int
    last: int
    probability: float
    effect: str


class LocatedEffect(NamedTuple):
    """A stretch of one curve that probably holds an effect.

    Attributes:
        place: the stretch in words, as in "1100 to 1200 nm".
        effect: "positive", "negative", "mixed" or "bent"; or the sign for each class.
        note: whole sentences that qualify the place, if anything does.
        inner: the first and last grid index of each shorter stretch that the note mentions.
        may_be_wide: whether the effect may also reach over most of the curve.
    """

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

    @property
    def meaning(self) -> str:
        """The direction and the note, as sentences."""
        return f"{_MEANINGS.get(self.effect, f'The effect is {self.effect}.')} {self.note}".rstrip()

    def __str__(self) -> str:
        line = f"{self.covariate}: {self.place} ({self.direction}, {self.probability:.2f})"
        return f"{line}. {self.note}" if self.note else line


def located_effects(result: Result, prob: float) -> list[LocatedEffect]:
    """The stretches that hold an effect with probability `prob`. Those of a curve never overlap."""
    return [
        _located_effect(result, result.design.source(name), spans, found, prob)
        for name, spans in result.located().items()
        for found in credible_stretches(spans, result.probability_of(name), prob)
    ]


@for_each_class
def stretch_table(result: Result, prob: float) -> pd.DataFrame:
    """A row for each piece of a stretch, and for each range of frequencies of a rhythm."""
    rows = []
    for located in located_effects(result, prob):
        grid = result.design.source(located.covariate).labels
        note = " ".join(filter(None, [located.note, _MAY_BE_WIDE if located.may_be_wide else ""]))
        for first, last, probability, effect in located.pieces:
            rows.append((located.covariate, grid[first], grid[last], probability, effect, note))
    for source, start, end, probability, effect in tones_of(result, prob):
        note = f"a rhythm: these are {frequency_unit(source)}"
        rows.append((source.name, start, end, probability, effect, note))
    return pd.DataFrame(rows, columns=_COLUMNS)


def effect_lines(result: Result, effects: list[LocatedEffect], prob: float) -> list[str]:
    """A line for each stretch, for each range of frequencies of a rhythm, and for each remark."""
    rhythms = [
        f"{tone.source.name}: its amplitude at {tone.place} ({tone.effect}, {tone.probability:.2f})"
        for tone in tones_of(result, prob)
    ]
    return [*map(str, effects), *rhythms, *curve_remarks(result, effects)]


def curve_remarks(result: Result, effects: list[LocatedEffect]) -> list[str]:
    """Remarks on whole curves: that an effect may be wide, or why a selected one has no stretch."""
    remarks = []
    for name in result.located():
        own = [effect for effect in effects if effect.covariate == name]
        if any(effect.may_be_wide for effect in own):
            these, them = ("these stretches", "them") if len(own) > 1 else ("this stretch", "it")
            remarks.append(
                f"The effect of {name} is surely in {these}. It may reach beyond {them}, even "
                "over most of the curve."
            )
        if not own and (chance := result.probability_of(name)) > 0.5:
            chance = np.floor(100 * chance) / 100  # Or it might seem to reach the level asked for.
            remarks.append(
                f"No stretch of {name} is sure enough to be listed, because the probability that "
                f"the curve matters at all is only {chance:.2f}."
            )
    selected = (s for s in result.design.modelled if result.probability_of(s.name) > 0.5)
    return remarks + [f"{s.name}: {NOT_FOR_SURFACES}." for s in selected if s.surface]


def _located_effect(
    result: Result, source: Source, spans: Spans, found: Stretch, prob: float
) -> LocatedEffect:
    """Returns the description of the stretch `found` on the curve `source`."""

    def points(cells: np.ndarray) -> np.ndarray:
        return points_between(*_ends(spans, cells), source.labels.size) & source.measured

    def in_words(cells: np.ndarray) -> str:
        first, last = _ends(spans, cells)
        return stretch(source.labels[first], source.labels[last], source.unit)

    # Of alternative places, the points between them hold no effect.
    at_effect = np.any([points(cells) for cells in (*found.runs, *found.inner)], axis=0)
    pieces = []
    for cells in _between_gaps(found.cells, spans):
        chance = found.probability
        if cells.size < found.cells.size:
            # A piece has its own probability: that some drawn window reaches into it.
            meets = spans.inside()[:, cells].sum(axis=1) > 0
            chance = result.probability_of(source.name) * spans.by_draw(meets).mean()
        effect = effect_on(result, source, points(cells) & at_effect, prob)
        pieces.append(Piece(*_ends(spans, cells), chance, effect))

    runs = [in_words(cells) for run in found.runs for cells in _between_gaps(run, spans)]
    place, notes = " and ".join(runs), []
    if len(runs) > 1 and found.kind != "everywhere":
        place = in_words(found.cells)
        notes.append(
            f"The effect is in at least one of these, but the data cannot tell which: "
            f"{' or '.join(runs)}."
        )
    elif found.kind == "everywhere" and not result.is_bent(source):
        whole = "what was kept of the curve" if source.name in result.design.uncut else "the curve"
        notes.append(f"The effect is spread over most of {whole}, and not confined to one part.")
    notes += [
        f"Within this stretch, the effect "
        f"{effect_within(result, source, points(cells), at_effect, prob)} at {in_words(cells)}."
        for cells in found.inner
    ]
    is_vague = found.kind in ("everywhere", "unplaced")
    if is_vague and result.is_bent(source) and not found.inner:
        notes.append("The data does not show which part of the curve causes the bend.")
    elif found.kind == "unplaced" and len(runs) == 1:
        rest = "the rest of the effect" if found.inner else "the effect"
        notes.append(f"The data does not show where in this stretch {rest} lies.")
    return LocatedEffect(
        covariate=source.name,
        place=place,
        probability=found.probability,
        effect=effect_on(result, source, at_effect, prob),
        note=" ".join(notes),
        pieces=pieces,
        inner=[_ends(spans, cells) for cells in found.inner],
        may_be_wide=not is_vague and may_be_wide(spans),
    )


def _between_gaps(cells: np.ndarray, spans: Spans) -> list[np.ndarray]:
    """Split a run of cells wherever the grid has a gap."""
    return np.split(cells, np.flatnonzero(spans.before_gap[cells[:-1]]) + 1)


def _ends(spans: Spans, cells: np.ndarray) -> tuple[int, int]:
    """The first and last grid index of a run of cells."""
    return int(spans.first[cells[0]]), int(spans.last[cells[-1]])
