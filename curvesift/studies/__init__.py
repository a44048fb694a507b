"""Simulation designs, their metrics, and the methods that curvesift is compared with."""

from curvesift.studies.comparators.fitting import ComparatorFit, fit_comparator
from curvesift.studies.designs import Simulation, correlated, null, study1, study2, study3, wide
from curvesift.studies.metrics import (
    integrated_squared_error,
    mean_squared_error,
    pointwise_coverage,
    selection_rates,
    whole_curve_coverage,
)

__all__ = [
    "ComparatorFit",
    "Simulation",
    "correlated",
    "fit_comparator",
    "integrated_squared_error",
    "mean_squared_error",
    "null",
    "pointwise_coverage",
    "selection_rates",
    "study1",
    "study2",
    "study3",
    "whole_curve_coverage",
    "wide",
]
