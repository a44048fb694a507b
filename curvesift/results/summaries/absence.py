"""Was a covariate ruled out, or only not found? Its effect if it is in, and how large that may be.

A low probability may mean that the data speaks against an effect, or only that the prior was low
and the data says little. The Bayes factor tells these apart. So does the effect *given* that the
covariate is in, whose band is not drawn towards zero by the chance that it is out.

A selected covariate is in most of the posterior's draws, and those are used. For any other, VEM
makes draws that all have it (`infer/vem/included.py`). They are made when first asked for.
"""

from dataclasses import replace

import numpy as np

from curvesift.errors import InputError
from curvesift.infer.draws import Draws
from curvesift.results.result import Result
from curvesift.results.summaries.bands import band_of, stretches
from curvesift.terms.source import Source

# The probability with which a covariate's share of the variance is below its bound.
_BOUND = 0.95
# With fewer draws, a tail of 2.5% would hold none.
_FEWEST_DRAWS = 40


def prior_probabilities(result: Result) -> np.ndarray:
    """Per covariate, its probability before the data was seen. NaN if that is not known."""
    if result.later.prior_probability is None:
        known = result.follow_up.prior_probability if result.follow_up else None
        unknown = np.full(len(result.design.modelled), np.nan)
        result.later.prior_probability = unknown if known is None else known
    return result.later.prior_probability


def bayes_factors(result: Result) -> np.ndarray:
    """Per covariate, its posterior odds over its prior odds. NaN for one that was forced in."""
    prior, posterior = prior_probabilities(result), result.posterior.inclusion
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(prior < 1, posterior / (1 - posterior) * (1 - prior) / prior, np.nan)


def ruled_out(result: Result, source: Source) -> float:
    """The upper bound on the covariate's share of the variance, if it is in. NaN if not known.

    The share is the variance over the rows of what the covariate adds to the predictor, over that
    of the response, or of its latent counterpart. Interactions do not count.
    """
    known = result.later.ruled_out
    if source.name not in known and result.live and source.name in result.design.index:
        known[source.name] = _bound_on_share(result, source)
    return known.get(source.name, np.nan)


def _bound_on_share(result: Result, source: Source) -> float:
    assert result.live is not None
    drawn, family = _draws_if_included(result, source), result.family
    # Under a link of the user's own, the noise has no known variance on the predictor's scale.
    if drawn is None or family.has_own_link:
        return np.nan
    prepared, estimate = result.live.problem.prepared, result.posterior.estimate
    statistics, own = prepared.statistics, _columns_of(result, source)
    columns, freedom = statistics.matrix[:, own], statistics.n_obs - 1
    variances = np.vecdot(drawn @ (columns.T @ columns), drawn).mean(axis=1) / freedom
    bound = float(np.quantile(variances, _BOUND))
    noise = family.latent_variance(statistics.response_mean, estimate.noise_variance or 0.0)
    if noise is None:
        return min(bound / float(prepared.design.response_sd) ** 2, 1.0)
    others = np.atleast_2d(estimate.coefficients).copy()
    others[:, own] = 0.0
    rest = np.sum((others @ statistics.matrix.T) ** 2, axis=1).mean() / freedom
    return float(bound / (bound + rest + noise + (estimate.group_variance or 0.0)))


def if_included(result: Result, source: Source) -> Result:
    """The fit as seen if this covariate is in. Only that covariate's effect may be read from it."""
    if source.name not in result.design.index:
        raise InputError(f"{source.name!r} is constant or empty, so it cannot be included.")
    if (drawn := _draws_if_included(result, source)) is None:
        raise InputError(
            f"This fit's draws cannot say what effect {source.name!r} would have if it were in. "
            f"Fit the data again with always={source.name!r}."
        )
    posterior, own = result.posterior, _columns_of(result, source)
    shape = posterior.estimate.coefficients.shape
    coefficients = np.zeros((1, len(drawn), *shape))
    coefficients[..., own] = drawn.reshape(len(drawn), *shape[:-1], -1)
    mean, probability = coefficients[0].mean(axis=0), result.probability_of(source.name)
    if probability > 0.5:  # The estimate has no Monte Carlo error, and is zero where it is out.
        mean = posterior.estimate.coefficients / probability
    draws = Draws.of({"coefficients": coefficients, "intercept": coefficients[..., 0] * 0})
    estimate = posterior.estimate._replace(coefficients=mean)
    return replace(result, posterior=replace(posterior, estimate=estimate, draw=lambda: draws))


def if_included_where_known(result: Result, source: Source) -> Result:
    """`if_included`; or else the fit as it is, for a view that must show something."""
    try:
        return if_included(result, source)
    except InputError:
        return result


def has_clear_sign(result: Result, source: Source, prob: float) -> bool:
    """Whether its band, given that it is in, excludes zero anywhere and for any class."""
    if (included := if_included_where_known(result, source)) is result:
        return False
    views = included.by_class.values() or [included]
    return any(stretches(band_of(view, source, prob, "pointwise")) for view in views)


def _columns_of(result: Result, source: Source) -> np.ndarray:
    return np.r_[tuple(block for _, block in result.design.blocks[source.name])]


def _draws_if_included(result: Result, source: Source) -> np.ndarray | None:
    """As (draw, predictor, column), for the covariate's own columns. None if it is not known."""
    kept, place = result.later.if_included, result.design.index[source.name]
    if result.posterior.params and result.posterior.inclusion[place] < _BOUND:
        return None  # An estimated slab shrinks to nothing, and would seem to rule everything out.
    if source.name not in kept and result.posterior.inclusion[place] <= 0.5 and result.follow_up:
        drawn = result.follow_up.draws_if_included(place)
        if drawn is not None:
            kept[source.name] = drawn.astype(np.float32)  # They are saved with the fit.
    if source.name in kept:
        return kept[source.name].astype(float)
    draws = result.posterior.draws
    having = draws.coefficients[..., _columns_of(result, source)][draws.included[..., place] > 0]
    if len(having) < _FEWEST_DRAWS:
        return None
    return having.reshape(len(having), -1, having.shape[-1])
