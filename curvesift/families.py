"""The response families: how a linear predictor becomes a distribution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

from curvesift.design.design import Array
from curvesift.distributions import CensoredLogNormal


class Family(NamedTuple):
    """One kind of response.

    Attributes:
        distribution: of the response, from (predictor, sigma, exposure, censored).
        kind: the class of that distribution, by which a program's family is recognised.
        has_noise: whether there is a noise variance σ².
        effect_variance: the unit of the priors on effects, in place of σ² or multiplying it.
        rough_predictor: a first guess at each row's predictor, from (y, exposure).
    """

    name: str
    distribution: Callable[[Array, Array, Array, Array], dist.Distribution]
    kind: type
    has_noise: bool
    effect_variance: float
    rough_predictor: Callable[[np.ndarray, np.ndarray], np.ndarray]


def _normal(predictor: Array, sigma: Array, exposure: Array, censored: Array) -> dist.Distribution:
    return dist.Normal(predictor, sigma)


def _logistic(
    predictor: Array, sigma: Array, exposure: Array, censored: Array
) -> dist.Distribution:
    return dist.BernoulliLogits(predictor)


def _counts(predictor: Array, sigma: Array, exposure: Array, censored: Array) -> dist.Distribution:
    rate = exposure * predictor.__array_namespace__().exp(predictor)
    return dist.Poisson(rate, validate_args=False)


def _times(predictor: Array, sigma: Array, exposure: Array, censored: Array) -> dist.Distribution:
    return CensoredLogNormal(predictor, sigma, censored)


GAUSSIAN = Family("gaussian", _normal, dist.Normal, True, 1.0, lambda y, _: y)
BERNOULLI = Family("bernoulli", _logistic, dist.BernoulliLogits, False, 1.0, lambda y, _: 2 * y - 1)
# A standard deviation of 1 in a log rate is a far larger effect than in log-odds.
POISSON = Family("poisson", _counts, dist.Poisson, False, 0.1, lambda y, e: np.log((y + 0.5) / e))
LOGNORMAL = Family("lognormal", _times, CensoredLogNormal, True, 1.0, lambda y, _: np.log(y))

FAMILIES = {family.name: family for family in (GAUSSIAN, BERNOULLI, POISSON, LOGNORMAL)}
