"""The linear predictor of rows with a known design matrix, and new responses drawn from it.

The linear predictor is intercept + design matrix × coefficients + the effect of the row's group.
Predictions and checks use its posterior mean. ArviZ's `posterior_predictive` and `log_likelihood`
use its draws. Throughout, `matrix` is (row, column), and `group` is each row's group number. A
response with several classes has several predictors, which add a last axis.
"""

import numpy as np

from curvesift.infer.draws import Draws
from curvesift.infer.posterior import Estimate
from curvesift.model.families._base import Family, Rows
from curvesift.terms.serial import carry_of

# The group number of a row whose group the fit has not seen.
NEW_GROUP = -1


def mean_predictor(estimate: Estimate, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Returns the posterior mean of each row's predictor. A new group's effect is 0."""
    mean = matrix @ estimate.coefficients.T + estimate.intercept
    if estimate.group_effect is not None:
        mean += np.where(group == NEW_GROUP, 0.0, estimate.group_effect[..., group]).T
    return mean


def predictor_draws(draws: Draws, matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Returns the draws of each row's predictor, as (chain, draw, row)."""
    predictor = draws.coefficients @ matrix.T + draws.intercept[..., None]
    if draws.group_effect is not None:
        predictor += draws.group_effect[..., group]
    return np.moveaxis(predictor, -1, 2)


def rows_at(draws: Draws, rows: Rows, previous: np.ndarray, gap: np.ndarray) -> Rows:
    """Returns `rows` with what the likelihood needs of each draw: cutpoints and correlations.

    Cutpoints divide ordered classes. If the noise is serially correlated, `previous` is the index
    of the row before each in time, and `gap` is the time since that row.
    """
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
