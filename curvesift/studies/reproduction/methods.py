"""The six methods that every study compares, behind one call.

The studies are those of da Cruz, de Souza and Sousa (arXiv:2603.07856), "the paper". Here "vem" is
the paper's own variational EM, which `cs.fit` calls "mean-field", and "default" is `cs.fit` with no
options. The other four are the paper's comparators: the Bayesian group lasso with spike-and-slab
priors, and three group penalties. Only the first two give credible bands.
"""

import warnings
from dataclasses import dataclass

import xarray as xr

from curvesift import __version__
from curvesift.api import fit
from curvesift.errors import CurvesiftWarning
from curvesift.infer.paper.engine import MeanField
from curvesift.infer.vem.engine import VEM
from curvesift.model.program import Model
from curvesift.results.fit import Fit
from curvesift.studies.comparators.fitting import ComparatorFit, fit_comparator

LABELS = {
    "vem": "paper's VEM",
    "default": "default",
    "bglss": "BGLSS",
    "lasso": "group lasso",
    "mcp": "group MCP",
    "scad": "group SCAD",
}
METHODS = tuple(LABELS)
WITH_BANDS = ("vem", "default")


@dataclass(frozen=True)
class Protocol:
    """How the paper fitted one study. The default method ignores it.

    Attributes:
        model, engine: the priors and the algorithm's options for the paper's method.
        n_basis: the paper's number of basis functions per curve, which the comparators use.
        sizes: the numbers of basis functions among which the paper's method chooses, at the
            elbow of the generalised cross-validation score.
    """

    model: Model
    engine: MeanField
    n_basis: int
    sizes: tuple[int, ...]

    def describe(self) -> str:
        """The settings of all six methods, to tell one run's records from another's."""
        return f"curvesift {__version__}; {self}; default {Model()}, {VEM()}"


def fit_method(
    method: str, data: xr.Dataset, response: str, protocol: Protocol, seed: int
) -> Fit | ComparatorFit:
    """Fit by one of `METHODS`. Warnings are silenced: the tables count unconverged fits instead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)
        if method == "default":
            return fit(data, response, seed=seed, progress=False)
        if method == "vem":
            return fit(
                data,
                response,
                model=protocol.model,
                method=protocol.engine,
                n_basis=protocol.sizes,
                seed=seed,
                progress=False,
            )
        return fit_comparator(data, response, method, n_basis=protocol.n_basis, seed=seed)
