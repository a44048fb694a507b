"""`Location`, which `fit.locate` returns: where along each curve the effect lies.

A stretch is a part of a curve that holds an effect with at least the probability `prob`. The other
files of this folder find the stretches. This one gives the user a table of them, the probability at
each grid point, a plot, and the loss in accuracy if only the stretches were measured.
"""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from curvesift.checks import names_of, require_probability
from curvesift.errors import CurvesiftWarning, InputError, unknown_name
from curvesift.results.locating.effects import (
    NOT_FOR_SURFACES,
    effect_lines,
    located_effects,
    stretch_table,
)
from curvesift.results.locating.stretches import point_probabilities
from curvesift.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Location:
    """Where along each curve the effect lies. `print` says it in words.

    Attributes:
        stretches: a row for each: `covariate`, `start`, `end`, the `probability` that it holds an
            effect, the sign of the whole `effect` there, and a `note` if it is not simply placed.
    """

    stretches: pd.DataFrame

    def __init__(self, result: Result, prob: float) -> None:
        require_probability("prob", prob)
        self._result, self._prob, self._located = result, prob, result.located()
        self._effects = located_effects(result, prob)
        self.stretches = stretch_table(result, prob)

    def probability(self, name: str) -> xr.DataArray:
        """Returns each grid point's probability of an effect, which is 0 where unmeasured.

        An improbable curve is not searched, and has its own probability, a bound, at every point.
        """
        source = self._result.design.source(name)
        if source.surface:
            raise _not_for_surfaces(name)
        if source.kind != "curve":
            raise unknown_name(
                name, (s.name for s in self._result.design.sources if s.kind == "curve"), "curve"
            )
        values = self._result.probability_of(name) * source.measured
        if (spans := self._located.get(name)) is not None:
            values = self._result.probability_of(name) * point_probabilities(spans, source.measured)
        return source.labelled({"probability": values})["probability"]

    def plot(self, covariates: str | Sequence[str] | None = None) -> "Figure":
        """Some of the fitted curves, coloured by the response, with the probability beneath."""
        from curvesift.report.locations import draw_locations
        from curvesift.report.plots import new_figure

        names = names_of("covariates", covariates) or list({f.covariate: 0 for f in self._effects})
        names = names or sorted(self._located, key=self._result.probability_of)[-1:]
        if not names or not set(names) <= set(self._located):
            for name in names:
                self.probability(name)  # Raises a more exact error for a name that is no curve.
            raise InputError(
                "No such curve is probable enough to have been located. See fit.plot()."
            )
        return new_figure(lambda figure: draw_locations(figure, self._result, self._effects, names))

    def cost(self, folds: int = 5, seed: int = 0) -> pd.DataFrame:
        """Held-out scores with whole curves, with the stretches, and with 1, 2, 3, ... bands.

        The parts are chosen anew in each fold. `keep` and `exclude` are those chosen on all rows,
        to pass to `cs.fit`. Quote this table's error, since that refit's own would be too small.
        The fit keeps the table, and its report then draws it.
        """
        from curvesift.results.locating.cost import cost_table, measure_cost

        if (live := self._result.live) is None or live.refit is None:
            raise InputError(
                "A loaded or unpickled fit cannot be cross-validated. Fit the data again."
            )
        self._result.later.costs = measure_cost(self._result, live.refit, self._prob, folds, seed)
        return cost_table(self._result, self._result.later.costs)

    def __repr__(self) -> str:
        title = f"Stretches that hold an effect with a probability of {self._prob:.0%} or more:"
        lines = effect_lines(self._result, self._effects, self._prob) or ["(none)"]
        return "\n".join([title, *(f"  {line}" for line in lines)])


def _not_for_surfaces(name: str) -> InputError:
    return InputError(f"{name!r}: {NOT_FOR_SURFACES}, by fit.plot() or fit.coefficient().")


def locate(result: Result, prob: float) -> Location:
    """Returns the `Location` of a fit.

    The stretches are usually found by a quick approximation. If the fit was made by Gibbs or NUTS,
    the first call runs that sampler again to find them, and from then on all the fit's summaries
    show the sampler's stretches.
    """
    on_grids = [source for source in result.design.modelled if source.has_points]
    if on_grids and all(source.surface for source in on_grids):
        raise _not_for_surfaces(on_grids[0].name)
    find = result.live.locate if result.live else None
    if find and result.posterior.method in ("gibbs", "nuts") and not result.later.spans_are_sampled:
        result.later.spans, doubts = find(result, True)
        result.later.spans_are_sampled, result.later.rises = True, None
        for doubt in doubts:
            warnings.warn(doubt, CurvesiftWarning, stacklevel=3)
    return Location(result, prob)
