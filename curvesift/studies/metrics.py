"""Measures of fit, estimation, selection and coverage, on plain arrays.

The last axis runs over observations or grid points. Leading axes, such as one over data sets,
broadcast and are kept, so that the caller can take both a mean and its standard error.
"""

import numpy as np
from numpy.typing import ArrayLike


def mean_squared_error(observed: ArrayLike, predicted: ArrayLike) -> np.ndarray:
    """MSE = (1/n) Σ_i (y_i − ŷ_i)²."""
    errors = np.atleast_1d(np.asarray(observed) - np.asarray(predicted))
    return np.mean(errors**2, axis=-1)


def integrated_squared_error(
    truth: ArrayLike, estimate: ArrayLike, length: float = 1.0
) -> np.ndarray:
    """ISE = (T/m) Σ_k (β(t_k) − β̂(t_k))² at m equally spaced points of an interval of length T.

    Its mean over data sets is the EMISE of da Cruz, de Souza and Sousa. For a scalar's coefficient
    it is the squared error.
    """
    return length * mean_squared_error(truth, estimate)


def selection_rates(selected: ArrayLike, relevant: ArrayLike) -> tuple[float, float]:
    """The shares of relevant and of irrelevant covariates that were selected.

    Both arguments are Boolean, with covariates on the last axis; data sets on leading axes are
    pooled. A share of no covariates is NaN.
    """
    chosen, matters = np.broadcast_arrays(np.asarray(selected, bool), np.asarray(relevant, bool))
    return _share(chosen[matters]), _share(chosen[~matters])


def pointwise_coverage(truth: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """The share of grid points at which lower ≤ truth ≤ upper."""
    return _inside(truth, lower, upper).mean(axis=-1)


def whole_curve_coverage(truth: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """Whether lower ≤ truth ≤ upper at every grid point."""
    return np.asarray(_inside(truth, lower, upper).all(axis=-1))


def _inside(truth: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(np.asarray(truth))
    return (np.asarray(lower) <= values) & (values <= np.asarray(upper))


def _share(flags: np.ndarray) -> float:
    return float(flags.mean()) if flags.size else float("nan")
