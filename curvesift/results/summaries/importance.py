"""How much of the response each covariate explains, and which ones stand in for each other.

Both are worked out once, after the fit, and are columns of `Fit.summary`. Covariates that carry the
same information may each have a modest inclusion probability, although one of them is surely
needed; these are reported as an interchangeable set.

`prepared` holds the design, whose columns come in blocks called terms. `subsets` lists sets of
covariates, by their numbers, each with its posterior probability.
"""

import numpy as np

from curvesift.infer.posterior import Estimate, Posterior, Subsets
from curvesift.model.families._base import Family
from curvesift.terms.copies import has_near_copy
from curvesift.terms.layout import layout_of
from curvesift.terms.prepare import Prepared

# The level of every other claim in a summary.
_NEEDED = 0.95
# A smaller probability, or gain in one, is within the error of the search.
_STEPPING_IN = 0.02
# "At least one of" more than these says little.
_LARGEST_SET = 10
# Less correlated contributions share under a quarter of their variance.
_ALIKE = 0.5


def variance_shares(
    prepared: Prepared, family: Family, estimate: Estimate, fitted: np.ndarray
) -> np.ndarray:
    """Each covariate's share of the variance of the response, or of its latent counterpart.

    These are Johnson's (2000) relative weights of the covariates' fitted contributions, on their
    covariance. They are never negative, add up to the variance of the fit, and are the
    contributions' own variances when those are uncorrelated. The terms of the rows take their own
    share, since a season, say, may cancel much of what the weather adds.
    """
    statistics, (parts, of_rows) = prepared.statistics, _contributions(prepared, estimate)
    parts = np.column_stack([parts, of_rows.sum(axis=1)])
    used = parts.any(axis=0)
    _, spread, directions = np.linalg.svd(parts[:, used], full_matrices=False)
    shares = np.zeros(used.size)
    # The symmetric square root of the contributions' cross-products, which Johnson's weights use.
    root = directions.T * spread @ directions
    portions = root**2 / np.maximum(np.sum(root**2, axis=0), np.finfo(float).tiny)
    shares[used] = portions @ root.sum(axis=0) ** 2 / (statistics.n_obs - 1)
    shares, in_all = shares[:-1], shares.sum()
    if family.has_own_link:
        # The predictor's scale is unknown, so what the fit explains is measured on the response's.
        # A fitted quantile or median lies off the mean, which is no fault of the covariates.
        seen = ~prepared.design.censored
        explained = max(1 - (prepared.y - fitted)[seen].var() / prepared.y[seen].var(), 0.0)
        return shares * explained / (in_all or 1.0)
    unexplained = family.latent_variance(statistics.response_mean, estimate.noise_variance or 0.0)
    if unexplained is None:
        return shares / max(prepared.design.response_sd**2, in_all)
    return shares / (in_all + unexplained + (estimate.group_variance or 0.0))


def _contributions(prepared: Prepared, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """What each covariate adds to the predictor, and each term of the rows, with a column each."""
    statistics, starts = prepared.statistics, layout_of(prepared.design.terms.sizes).starts
    terms = prepared.design.terms
    # Several predictors are stacked, so that their variances are averaged.
    each = np.atleast_2d(estimate.coefficients)
    by_term = np.vstack([np.add.reduceat(statistics.matrix * b, starts[:-1], axis=1) for b in each])
    by_term /= np.sqrt(len(each))
    # An interaction is shared by its parents. Batches and drift are no covariate's.
    ownership = np.zeros((terms.count, len(prepared.design.names)))
    for term, parents in enumerate(terms.parents):
        owners = [terms.owner[each] for each in parents or [term] if terms.owner[each] >= 0]
        ownership[term, owners] = 1 / max(len(owners), 1)
    return by_term @ ownership, by_term[:, ~ownership.any(axis=1)]


def interchangeable_sets(prepared: Prepared, posterior: Posterior) -> Subsets:
    """Sets whose members replace each other, with the probability that at least one is in.

    A set starts from an uncertain covariate and takes in those that step in when it is out, then
    the near-copies of its members. Only a covariate that adds much the same to the predictor can
    step in. Two unrelated ones may also seldom be out together, merely because both matter.
    """
    inclusion, subsets = posterior.inclusion, posterior.subsets
    weights = np.array([weight for _, weight in subsets])
    relevant = np.flatnonzero(inclusion > _STEPPING_IN)
    # (subset, relevant covariate): whether the subset has the covariate.
    member = np.array([np.isin(relevant, subset) for subset, _ in subsets])
    chance, free = inclusion[relevant], np.ones(relevant.size, dtype=bool)
    found, parts = [], _contributions(prepared, posterior.estimate)[0][:, relevant]
    parts /= np.linalg.norm(parts, axis=0) + 1e-300
    for first in np.argsort(-chance, kind="stable"):
        if not free[first] or chance[first] >= _NEEDED:
            continue
        is_alike = np.abs(parts[:, first] @ parts) > _ALIKE
        chosen = _grow(first, member, weights, chance, free & is_alike & (chance < _NEEDED))
        if len(chosen) == 1:
            continue
        out = weights @ ~member[:, chosen].any(axis=1)
        # Substitutes are all out together far less often than independent covariates would be.
        exclusive = out <= np.prod(1 - chance[chosen]) / 2
        if not (exclusive or has_near_copy(prepared, relevant[first], relevant[chosen[1:]])):
            continue
        others = [k for k in np.flatnonzero(free & (chance > 0.1)).tolist() if k not in chosen]
        chosen += [k for k in others if has_near_copy(prepared, relevant[k], relevant[chosen])]
        needed = weights @ member[:, chosen].any(axis=1) / weights.sum()
        if needed >= _NEEDED:
            free[chosen] = False
            found.append((tuple(sorted(relevant[chosen].tolist())), min(float(needed), 1.0)))
    return found


def _grow(
    first: int, member: np.ndarray, weights: np.ndarray, chance: np.ndarray, allowed: np.ndarray
) -> list[int]:
    """Returns `first` and the `allowed` covariates that step in for it, chosen greedily.

    `member` is (subset, covariate). `weights` are the subsets' probabilities, and `chance` the
    covariates'. It stops once the set is almost never out as a whole.
    """
    chosen, without = [first], weights * ~member[:, first]
    while without.sum() > 1 - _NEEDED and len(chosen) < _LARGEST_SET:
        # How much more often each covariate is in when the chosen ones are all out.
        stepping_in = np.where(allowed, without @ member / without.sum() - chance, 0.0)
        if stepping_in.max() < _STEPPING_IN:
            break
        chosen.append(int(stepping_in.argmax()))
        without = without * ~member[:, chosen[-1]]
    return chosen
