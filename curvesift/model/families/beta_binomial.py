"""Successes out of n trials that vary more than a binomial's. The dispersion φ is sigma² here.

Each row has its own probability of success, drawn from Beta(p / φ, (1 − p) / φ), where p is
expit(predictor). Two trials of one row then have the correlation ρ = φ / (1 + φ), and the count has
the mean np and the variance np(1 − p)(1 + (n − 1)ρ).
"""

import numpy as np
from scipy.special import polygamma

from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Rows
from curvesift.model.families.binomial import Binomial, log_choose
from curvesift.terms.layout import Array

# A probability that has been rounded to 0 would give the Beta a parameter of 0.
_TINY = 1e-30


class BetaBinomial(Binomial):
    name = "beta-binomial"
    wider = ()
    variance_site = "dispersion"
    # This is nearly flat in log φ from 0.001 up, as the negative binomial's prior is.
    variance_prior = (0.1, 0.001)
    is_log_concave = False

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        (a, b), trials = _beta_parameters(predictor, sigma), rows.exposure
        orders = _log_rising(a, y) + _log_rising(b, xp.maximum(trials - y, 0))
        return log_choose(trials, y) + orders - _log_rising(sigma**-2, trials)

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        chance = rng.beta(*_beta_parameters(predictor, sigma))
        return rng.binomial(xp.asarray(rows.exposure).astype(int), chance)

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        """Add the variance of a row's own log-odds, where p is a half, to that of one trial."""
        return np.pi**2 / 3 + 2 * float(polygamma(1, 0.5 / noise_variance))


def _beta_parameters(predictor: Array, sigma: Array) -> tuple[Array, Array]:
    return xp.expit(predictor) / sigma**2 + _TINY, xp.expit(-predictor) / sigma**2 + _TINY


def _log_rising(start: Array, count: Array) -> Array:
    """Return the logarithm of start × (start + 1) × ..., a product of `count` factors."""
    return xp.gammaln(start + count) - xp.gammaln(start)


FAMILY = BetaBinomial()
