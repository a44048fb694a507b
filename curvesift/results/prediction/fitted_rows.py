"""Draws of the fitted rows' predictors, new responses and log densities."""

import numpy as np

from curvesift.families._base import Family, Rows
from curvesift.inference.posterior import Draws


def predictor_draws(draws: Draws, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    predictor = draws.coefficients @ matrix.T + draws.intercept[..., None]
    return predictor if draws.group_effect is None else predictor + draws.group_effect[..., group]


def replicate_family(
    family: Family, draws: Draws, matrix: np.ndarray, group: np.ndarray, rows: Rows, y: np.ndarray
) -> list[np.ndarray]:
    """New responses, and the log density of the observed ones, as (chain, draw, row)."""
    sigma = np.ones(()) if draws.sigma is None else draws.sigma[..., None]
    predictor = predictor_draws(draws, matrix, group)
    new = family.sample(np.random.default_rng(0), predictor, sigma, rows)
    return [new, family.log_density(y, predictor, sigma, rows)]
