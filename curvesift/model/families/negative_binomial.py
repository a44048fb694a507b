"""Counts of mean μ and variance μ + φμ². The dispersion φ is inferred, and is sigma² here.

Such a count is Poisson, once its mean has been multiplied by a Gamma frailty of variance φ.
"""

import numpy as np

from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Rows
from curvesift.model.families.poisson import Poisson
from curvesift.terms.layout import Array


class NegativeBinomial(Poisson):
    name = "negative-binomial"
    wider = ()
    variance_site = "dispersion"
    # This is nearly flat in log φ from 0.001 up, below which counts are as good as Poisson.
    variance_prior = (0.1, 0.001)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        size = sigma**-2
        log_odds = predictor + xp.log(rows.exposure / size)
        normaliser = xp.betaln(size, y + 1.0) + xp.log(size + y)
        return y * log_odds - (size + y) * xp.log1p(xp.exp(log_odds)) - normaliser

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        frailty = rng.gamma(sigma**-2, sigma**2, predictor.shape)
        return super().sample(rng, predictor + xp.log(frailty + 1e-300), sigma, rows)


FAMILY = NegativeBinomial()
