"""Draws of the fitted rows' predictors, new responses and log densities."""

import numpy as np

from curvesift.infer.draws import Draws
from curvesift.infer.posterior import Estimate
from curvesift.model.families._base import Family, Rows
from curvesift.terms.serial import carry_of

NEW_GROUP = -1


def mean_predictor(estimate: Estimate, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Here and in `predictor_draws`, several predictors are an axis after the rows."""
    mean = matrix @ estimate.coefficients.T + estimate.intercept
    if estimate.group_effect is not None:
        mean += np.where(group == NEW_GROUP, 0.0, estimate.group_effect[..., group]).T
    return mean


def predictor_draws(draws: Draws, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    predictor = draws.coefficients @ matrix.T + draws.intercept[..., None]
    if draws.group_effect is not None:
        predictor += draws.group_effect[..., group]
    return np.moveaxis(predictor, -1, 2)


def rows_at(draws: Draws, rows: Rows, previous: np.ndarray, gap: np.ndarray) -> Rows:
    """With each draw's correlations, if the noise has any; and with its cutpoints."""
    rows = rows._replace(cutpoints=draws.cutpoints)
    if draws.rho is None:
        return rows
    return rows._replace(previous=previous, carry=carry_of(draws.rho[..., None], previous, gap))


def replicate_family(
    family: Family,
    draws: Draws,
    matrix: np.ndarray,
    group: np.ndarray,
    rows: Rows,
    y: np.ndarray,
    added_variance: float = 0.0,
) -> list[np.ndarray]:
    """New responses, and the log density of the observed ones, as (chain, draw, row).

    The new responses have the variance that predictions add, so that the two agree.
    """
    sigma = np.ones(()) if draws.sigma is None else draws.sigma[..., None]
    predictor = predictor_draws(draws, matrix, group)
    rng = np.random.default_rng(0)
    added = rng.normal(0.0, added_variance**0.5, predictor.shape) if added_variance else 0.0
    new = family.sample(rng, predictor + added, sigma, rows)
    return [new, family.log_density(y, predictor, sigma, rows)]
