"""What `fit.locate` returns."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import names_of, require_probability
from curvesift.design.source import Source
from curvesift.errors import CurvesiftWarning, InputError, unknown_name
from curvesift.results.locating.spans import Spans
from curvesift.results.locating.stretches import (
    Stretch,
    credible_stretches,
    may_be_wide,
    point_probabilities,
)
from curvesift.results.result import Result
from curvesift.results.summaries.places import stretch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["covariate", "start", "end", "probability", "effect", "note"]
_EVERYWHERE = "the effect covers most of the curve"
_UNPLACED = "the data cannot place the effect more closely"
_BESIDE = "within an effect over most of the curve"
_MAY_BE_WIDE = "the effect may also spread over most of the curve"


class Location:
    """Where along each curve the effect lies. `print` says it in words.

    Attributes:
        stretches: a row for each: `covariate`, `start`, `end`, the `probability` that it holds an
            effect, the sign of that `effect`, and a `note` if it is not simply placed.
    """

    stretches: pd.DataFrame

    def __init__(self, result: Result, prob: float) -> None:
        require_probability("prob", prob)
        self._result, self._prob, self._located = result, prob, result.located()
        rows = [
            row
            for name, own in self._found.items()
            for found in own
            for row in self._rows(name, found)
        ]
        self.stretches = pd.DataFrame(rows, columns=COLUMNS)

    def _inclusion(self, name: str) -> float:
        index = self._result.index
        return float(self._result.inclusion[index[name]]) if name in index else 0.0

    @cached_property
    def _found(self) -> dict[str, list[Stretch]]:
        return {
            n: credible_stretches(s, self._inclusion(n), self._prob)
            for n, s in self._located.items()
        }

    def _rows(self, name: str, found: Stretch) -> list[tuple]:
        """One, or one for each piece between gaps."""
        source, spans, rows = self._result.source(name), self._located[name], []
        pieces = _between_gaps(found.cells, spans)
        for piece in pieces:
            chance = found.probability
            if len(pieces) > 1:
                meets = spans.inside()[:, piece].sum(axis=1) > 0
                chance = self._inclusion(name) * spans.by_draw(meets).mean()
            ends = _ends(source, spans, piece)
            rows.append((name, *ends, chance, found.effect, self._note(name, found)))
        return rows

    def _note(self, name: str, found: Stretch) -> str:
        source, spans = self._result.source(name), self._located[name]
        if found.kind == "everywhere":
            return _EVERYWHERE
        notes = [_UNPLACED] * (found.kind == "unplaced")
        parts = [piece for run in found.runs for piece in _between_gaps(run, spans)]
        if len(parts) > 1:
            notes = ["one of these: " + " or ".join(_written(source, spans, p) for p in parts)]
        if self._found[name][0].kind == "everywhere":
            notes.append(_BESIDE)
        elif found.kind != "unplaced" and may_be_wide(spans):
            notes.append(_MAY_BE_WIDE)
        return "; ".join(notes)

    def probability(self, name: str) -> xr.DataArray:
        """That each point of a curve's grid lies in a stretch with an effect; 0 where unmeasured.

        An improbable curve is not searched, and has its own probability, a bound, at every point.
        """
        source = self._result.source(name)
        if source.kind != "curve":
            raise unknown_name(
                name, (s.name for s in self._result.sources if s.kind == "curve"), "curve"
            )
        values = self._inclusion(name) * source.measured
        if (spans := self._located.get(name)) is not None:
            values = self._inclusion(name) * point_probabilities(spans, source.measured)
        return source.labelled({"probability": values})["probability"]

    def plot(self, covariates: str | Sequence[str] | None = None) -> "Figure":
        """Some of the fitted curves, coloured by the response, with the probability beneath."""
        from curvesift.results.pictures.locations import draw_locations
        from curvesift.results.pictures.plots import new_figure

        names = names_of("covariates", covariates) or list(self.stretches["covariate"].unique())
        names = names or sorted(self._located, key=self._inclusion)[-1:]
        if not names or not set(names) <= set(self._located):
            for name in names:
                self.probability(name)
            raise InputError(
                "No such curve is probable enough to have been located. See fit.plot()."
            )
        return new_figure(lambda figure: draw_locations(figure, self._result, self, names))

    def cost(self, folds: int = 5, seed: int = 0) -> pd.DataFrame:
        """Held-out scores with whole curves, and with only the stretches found in each fold."""
        from curvesift.results.locating.cost import stretch_cost

        if self._result.refit is None:
            raise InputError(
                "A loaded or unpickled fit cannot be cross-validated. Fit the data again."
            )
        return stretch_cost(self._result.refit, self._prob, folds, seed)

    def _lines(self) -> list[str]:
        lines = []
        for name, chance in ((n, self._inclusion(n)) for n in self._located):
            for found in self._found[name]:
                (_, start, end, _, _, note), *others = self._rows(name, found)
                told = f"({found.effect}, {found.probability:.2f})"
                place = stretch(start, end, self._result.source(name).unit)
                said = f"{note} {told}" if others else f"{place} {told}" + f": {note}" * bool(note)
                lines.append(f"{name}: {said}")
            if not self._found[name] and chance > 0.5:
                lines.append(f"{name}: none, as the curve's own probability is only {chance:.2f}")
        return lines

    def __repr__(self) -> str:
        title = f"Stretches that hold an effect with a probability of {self._prob:.0%} or more:"
        return "\n".join([title, *(f"  {line}" for line in self._lines() or ["(none)"])])


def locate(result: Result, prob: float) -> Location:
    """By the fit's own method: a sampler's answer then replaces the quick one in all summaries."""
    if (
        result.find is not None
        and result.method in ("gibbs", "nuts")
        and not result.spans_are_sampled
    ):
        result.spans, doubts = result.find(result, True)
        result.spans_are_sampled = True
        for doubt in doubts:
            warnings.warn(doubt, CurvesiftWarning, stacklevel=3)
    return Location(result, prob)


def _between_gaps(cells: np.ndarray, spans: Spans) -> list[np.ndarray]:
    return np.split(cells, np.flatnonzero(spans.before_gap[cells[:-1]]) + 1)


def _ends(source: Source, spans: Spans, cells: np.ndarray) -> tuple[object, object]:
    return source.labels[spans.first[cells[0]]], source.labels[spans.last[cells[-1]]]


def _written(source: Source, spans: Spans, cells: np.ndarray) -> str:
    return stretch(*_ends(source, spans, cells), source.unit)
