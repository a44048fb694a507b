"""`cs.compare`: several fits of the same data, side by side.

It shows whether the answer depends on the engine or the model. For each fit it gives the
probability that each covariate matters, the width of the credible bands, and a leave-one-out score.
"""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from curvesift.checks import names_of
from curvesift.errors import InputError
from curvesift.report import display
from curvesift.results.arviz.groups import import_arviz
from curvesift.results.classes import leading_view
from curvesift.results.fit import Fit, result_of
from curvesift.results.summaries.bands import band_of
from curvesift.results.summaries.tables import covariate_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 9
_RELIABLE_PARETO_K = 0.7
_NOT_SCORED = " (mean-field's narrow draws would flatter it: score it with cs.cross_validate)"


class Comparison:
    """What `cs.compare` returns. `print` shows its tables, which have a column for each fit.

    Attributes:
        inclusion, monte_carlo_error: per covariate, the probability and its error.
        band_width: per covariate, the mean width of the pointwise band.
        scores: leave-one-out log density with its standard error, the number of rows for which
            that estimate is unreliable, and the run time in seconds. A fit by "mean-field" has only
            the last.
    """

    inclusion: pd.DataFrame
    monte_carlo_error: pd.DataFrame
    band_width: pd.DataFrame
    scores: pd.DataFrame

    def __init__(self, fits: dict[str, Fit], prob: float) -> None:
        self._fits, self._prob = fits, prob
        summaries = {label: covariate_table(result_of(fit)) for label, fit in fits.items()}
        self.inclusion, self.monte_carlo_error = (
            pd.concat(
                {label: table[column] for label, table in summaries.items()}, axis=1, sort=False
            )
            for column in ("inclusion_probability", "monte_carlo_error")
        )
        widths = {label: _band_widths(fit, prob) for label, fit in fits.items()}
        self.band_width = pd.DataFrame(widths).reindex(self.inclusion.index)
        self.scores = pd.DataFrame({label: _scores(fit) for label, fit in fits.items()})

    def plot(self, covariates: str | Sequence[str] | None = None) -> "Figure":
        """Overlay the fits' coefficients; by default, of covariates that any of them selects."""
        from curvesift.report.plots import draw_overlay, new_figure

        highest = self.inclusion.dropna().max(axis=1).nlargest(_MOST_PANELS)
        probable = list(highest.index[highest > 0.5]) or [highest.idxmax()]
        names = names_of("covariates", covariates) or probable
        results = {label: result_of(fit) for label, fit in self._fits.items()}
        first = next(iter(results.values()))
        if all(result.family.predictors for result in results.values()):
            shown = leading_view(first, first.design.source(names[0])).design.classes[1]
            results = {
                f"{label}, for {shown}": own.by_class[shown] for label, own in results.items()
            }
        elif any(result.family.predictors for result in results.values()):
            raise InputError(
                "Only some of these fits have an effect for each class. Plot each alone."
            )
        return new_figure(lambda figure: draw_overlay(figure, results, names, self._prob))

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        """Returns each table's title, and the table with its numbers formatted as text."""
        has_mean_field = any(fit.method == "mean-field" for fit in self._fits.values())
        errors = self.monte_carlo_error.map(lambda error: f" ± {error:.3f}" if error > 0 else "")
        return [
            ("Inclusion probability", self.inclusion.map("{:.3f}".format) + errors),
            (f"Mean width of the {self._prob:.0%} band", self.band_width.map("{:.3g}".format)),
            (
                "Scores" + _NOT_SCORED * has_mean_field,
                self.scores.map("{:.1f}".format).replace("nan", ""),
            ),
        ]

    def __repr__(self) -> str:
        return "\n\n".join(f"{title}\n{table.to_string()}" for title, table in self._tables())

    def _repr_html_(self) -> str:
        response = result_of(next(iter(self._fits.values()))).design.roles.response
        return display.html_tables(f"{len(self._fits)} fits of {response}", self._tables())

    def __str__(self) -> str:
        return display.printable(repr(self))


def compare(*fits: Fit, names: Sequence[str] | None = None, prob: float = 0.95) -> Comparison:
    """Compare fits of the same response. `names` label them; by default their methods do."""
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("compare takes two or more fits, as in cs.compare(fit_a, fit_b).")
    first, *others = (result_of(fit).rows.fitted.observed for fit in fits)
    if not all(_are_the_same(first, other) for other in others):
        raise InputError(
            "These fits are of different responses or rows. Fit the same data in each."
        )
    if names is None:
        methods = [fit.method for fit in fits]
        names = [m if methods.count(m) == 1 else f"{m} {i + 1}" for i, m in enumerate(methods)]
    if len(set(names)) != len(fits) or len(names) != len(fits):
        raise InputError(f"names must hold {len(fits)} different labels, one for each fit.")
    return Comparison(dict(zip(names, fits, strict=True)), prob)


def _are_the_same(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two fits have the same responses, but for their order and a transform's rounding."""
    if first.shape != second.shape:
        return False
    return np.allclose(np.sort(first), np.sort(second), rtol=1e-12, atol=1e-12 * np.ptp(first))


def _band_widths(fit: Fit, prob: float) -> dict[str, float]:
    """Returns the mean width of each covariate's pointwise band, over its grid and classes."""
    result = result_of(fit)
    each = list(result.by_class.values()) or [result]
    ends = {
        s.name: np.hstack([band_of(v, s, prob, "pointwise")[1:] for v in each])
        for s in result.design.sources
    }
    return {name: float(np.mean(upper - lower)) for name, (lower, upper) in ends.items()}


def _scores(fit: Fit) -> dict[str, float]:
    """Returns ArviZ's leave-one-out score, if the fit has log densities, and the run time.

    The score reweights posterior draws. Mean-field's are too narrow, which raises it and also hides
    that it is unreliable, so that engine gets none.
    """
    scores = dict.fromkeys(["elpd_loo", "elpd_loo_error", "unreliable_rows"], np.nan)
    if fit.method != "mean-field" and hasattr(fit.idata, "log_likelihood"):
        with warnings.catch_warnings():
            # ArviZ warns of high Pareto k values, which the table counts instead.
            warnings.filterwarnings("ignore", "Estimated shape parameter")
            loo = import_arviz().loo(fit.idata, pointwise=True, reff=1.0)
        scores = {
            "elpd_loo": float(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo),
            "elpd_loo_error": float(loo.se),
            "unreliable_rows": int((loo.pareto_k > _RELIABLE_PARETO_K).sum()),
        }
    return scores | {"seconds": fit.metrics["seconds"]}
