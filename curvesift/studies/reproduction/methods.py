"""The six methods that every study compares, behind one call."""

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
        n_basis: the paper's K, which the comparators use.
        sizes: those among which the paper's method chooses by the elbow of GCV.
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
    """Without warnings: a study's tables count the fits that did not converge instead."""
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
