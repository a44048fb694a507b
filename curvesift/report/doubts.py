"""Sentences on what a selection leaves open: what was ruled out, and whether the prior decided."""

from collections.abc import Iterable, Mapping

import numpy as np

from curvesift.results.result import Result
from curvesift.results.summaries import absence

# An unselected covariate is called ruled out if it surely has less of the variance than this.
NEGLIGIBLE = 0.05
_MOST_NAMED = 5
_PRIORS = {
    "narrower": "smaller effects are expected",
    "wider": "larger effects are expected",
    "sparser": "fewer covariates are expected to matter",
    "denser": "more covariates are expected to matter",
}


def absence_lines(result: Result, names: Iterable[str]) -> list[str]:
    """Sort these unselected covariates into those that are ruled out and those still open."""
    bounds = {name: absence.ruled_out(result, result.design.source(name)) for name in names}
    lines = []
    if out := [name for name, bound in bounds.items() if bound < NEGLIGIBLE]:
        each, most = "each " * (len(out) > 1), _rounded_up(max(bounds[name] for name in out))
        lines.append(
            f"Ruled out, as {each or 'it '}could explain at most {most} of the variance: "
            f"{', '.join(out)}."
        )
    if open_ := [name for name, bound in bounds.items() if bound >= NEGLIGIBLE]:
        told = ", ".join(f"{name} (up to {_rounded_up(bounds[name])})" for name in open_)
        lines.append(f"Too few rows to tell, with the variance that each could explain: {told}.")
        priors = absence.prior_probabilities(result)[[result.design.index[name] for name in open_]]
        if np.ptp(priors) == 0:
            lines[-1] += f" Before the data was seen, the probability was {priors[0]:.2g}."
    return lines


def _rounded_up(share: float) -> str:
    """An upper bound stays true only if it is rounded up."""
    return f"{max(np.ceil(100 * share), 1):.0f}%"


def prior_lines(result: Result, by_prior: Mapping[str, np.ndarray]) -> list[str]:
    """A sentence for each covariate that another prior would take across a probability of 0.5."""
    lines, fitted = [], by_prior["fitted"]
    for place in np.argsort(-fitted, kind="stable"):
        chances = {prior: by_prior[prior][place] for prior in _PRIORS}
        is_selected = result.posterior.inclusion[place] > 0.5
        prior = sorted(chances, key=chances.__getitem__)[0 if is_selected else -1]
        if (chances[prior] > 0.5) != is_selected:
            lines.append(
                f"Whether {result.design.modelled[place].name} is selected depends on the prior: "
                f"its probability goes from {fitted[place]:.2f} to {chances[prior]:.2f} if "
                f"{_PRIORS[prior]}."
            )
    if (more := len(lines) - _MOST_NAMED) > 0:
        lines[_MOST_NAMED:] = [f"So does the selection of {more:,} more."]
    return lines
