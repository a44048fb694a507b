"""Successes out of a known number of trials. The predictor is the log-odds of one success.

A row's trials are held in `Rows.exposure`, since its expected count is proportional to them.
"""

import numpy as np

from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Family, Rows
from curvesift.model.families._links import LOGIT_OF_SHARE
from curvesift.terms.layout import Array


class Binomial(Family):
    name = "binomial"
    wider: tuple[str, ...] = ("beta-binomial",)
    values = "counts"
    link = LOGIT_OF_SHARE
    role = "trials"
    variance_site: str | None = None

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        trials = rows.exposure
        return log_choose(trials, y) + y * predictor - trials * xp.softplus(predictor)

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        return rng.binomial(xp.asarray(rows.exposure).astype(int), xp.expit(predictor))

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        """Return the variance of the standard logistic distribution, which is that of one trial."""
        return np.pi**2 / 3


def log_choose(trials: Array, successes: Array) -> Array:
    """Return the logarithm of the binomial coefficient."""
    failures = trials - successes
    return xp.gammaln(trials + 1.0) - xp.gammaln(successes + 1.0) - xp.gammaln(failures + 1.0)


FAMILY = Binomial()
