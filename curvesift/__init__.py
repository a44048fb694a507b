"""Find which curves drive a number, where along each curve, and how sure that is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from curvesift import datasets, studies
    from curvesift.api import fit
    from curvesift.data.arrays import dataset
    from curvesift.data.files import read
    from curvesift.design.design import Design
    from curvesift.distributions import Flat
    from curvesift.errors import CurvesiftWarning, InputError, ProgramError
    from curvesift.inference.mean_field.engine import MeanField
    from curvesift.inference.samplers.gibbs import Gibbs, GibbsKernel
    from curvesift.inference.samplers.nuts import NUTS
    from curvesift.inference.vem.engine import VEM
    from curvesift.model import Model
    from curvesift.results.comparison import Comparison, compare
    from curvesift.results.fit import Fit
    from curvesift.results.fits import Fits, load
    from curvesift.results.locating.location import Location
    from curvesift.validation import CrossValidation, cross_validate

__version__ = "0.3.0"
__all__ = [
    "NUTS",
    "VEM",
    "Comparison",
    "CrossValidation",
    "CurvesiftWarning",
    "Design",
    "Fit",
    "Fits",
    "Flat",
    "Gibbs",
    "GibbsKernel",
    "InputError",
    "Location",
    "MeanField",
    "Model",
    "ProgramError",
    "compare",
    "cross_validate",
    "dataset",
    "datasets",
    "fit",
    "load",
    "read",
    "studies",
]

# Names are imported on first use, so that `curvesift --help` and reading files never wait for JAX.
_HOMES = {
    "api": ("fit",),
    "data.arrays": ("dataset",),
    "data.files": ("read",),
    "design.design": ("Design",),
    "distributions": ("Flat",),
    "errors": ("CurvesiftWarning", "InputError", "ProgramError"),
    "inference.samplers.gibbs": ("Gibbs", "GibbsKernel"),
    "inference.samplers.nuts": ("NUTS",),
    "inference.mean_field.engine": ("MeanField",),
    "inference.vem.engine": ("VEM",),
    "model": ("Model",),
    "results.comparison": ("Comparison", "compare"),
    "results.fit": ("Fit",),
    "results.fits": ("Fits", "load"),
    "results.locating.location": ("Location",),
    "validation": ("CrossValidation", "cross_validate"),
}
_MODULES = ("datasets", "studies", "sklearn")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"curvesift.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"curvesift.{home}"), name)
    raise AttributeError(f"module 'curvesift' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
