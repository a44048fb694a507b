"""One term given all the others: its exact Bayes factors, and the normal prior that stands for it.

The term's coefficients are M b, where the map M is one of its *forms* and b ~ N(0, vI). The data
enters through the term's cavity: its Gram matrix G and scores r, with the other terms integrated
out. Let M'GM have the eigenvalues g and the eigenvectors U, and let a = U'M'r. Then

    log Bayes factor = −½ Σ log(1 + vg) + gain(Σ a² v / (1 + vg)),
    posterior covariance V = MU diag(v / (1 + vg)) U'M',    posterior mean V r.

So one eigendecomposition of each form serves every variance v.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from curvesift.infer.vem.regression import ROUNDING, Cavity
from curvesift.infer.vem.scales import SCALES
from curvesift.terms.statistics import root_of

_VARIANCES = np.exp(SCALES)
# Axes that together take under this share of a degree of freedom are left out of a site. That moves
# the fitted values by a hundredth of the noise's SD for each SD of signal in them.
_LEAST_FREEDOM = 0.01
# Directions that each take less are merged into one. On the real sets that halves the columns of
# weak terms and moves a probability by 0.01, or 0.03 at worst; twice as much moved three by 0.03.
_SLIGHT_FREEDOM = 0.05
# Less than this is rounding.
_NO_FREEDOM = 1e-7
# A form with less of a term's probability changes the site too little to be worth its work.
_LEAST_SHARE = 0.001
# Factors on a site's SD. Where two terms can each fit the rows exactly, each takes the other's site
# for noise and outgrows it. With factors of 3 the two ran away together, and with 1.5 they did not.
_WIDENINGS = np.linspace(1, 1.5, 6)


class Forms(NamedTuple):
    """The forms of one basis, which has the columns `within` those of its term.

    `maps` is (form, column, coefficient), at the scale 0. Bases of one size may be stacked, which
    gives `maps` and `log_prior` a leading axis.
    """

    within: slice
    maps: np.ndarray
    log_prior: np.ndarray


class Spectrum(NamedTuple):
    """Of each form: MU, g and a², and log(its prior × Bayes factor) as (form, scale)."""

    axes: np.ndarray
    values: np.ndarray
    squared_scores: np.ndarray
    log_factors: np.ndarray


def spectrum_of(forms: Forms, cavity: Cavity) -> Spectrum:
    within, maps = forms.within, forms.maps
    values, vectors = np.linalg.eigh(maps.mT @ cavity.gram[..., None, within, within] @ maps)
    # Without this floor, a direction that the data cannot see might seem to explain something.
    rounding = ROUNDING * (cavity.sizes[..., None, None, within] @ maps**2).sum(axis=-1)
    values, axes = np.maximum(values, 0) + rounding, maps @ vectors
    squared_scores = np.sum((axes.mT @ cavity.scores[..., None, within, :]) ** 2, axis=-1)
    spread = 1 + values[..., None] * _VARIANCES
    explained = (squared_scores[..., None, :] @ (_VARIANCES / spread))[..., 0, :]
    # Several predictors share the covariance, and each pays for it.
    cost = cavity.n_predictors * np.log(spread).sum(axis=-2) / 2
    log_factors = forms.log_prior[..., None] + cavity.log_gain(explained) - cost
    return Spectrum(axes, values, squared_scores, log_factors)


class Site(NamedTuple):
    """A normal prior, of the covariance root root', that stands for a term's true prior.

    The other fields record the cavity that it was made for.

    Attributes:
        log_bayes_factor: its own.
        log_factors: those of the term's true forms and scales.
        posterior: the probabilities of those that it was matched to, which sum to that of being on.
        moments: of the standard normals that `root` multiplies, in units of the noise: a row with
            their posterior means for each predictor, and a last row with their posterior SDs.
    """

    root: np.ndarray
    log_bayes_factor: float = 0.0
    log_factors: np.ndarray | None = None
    posterior: np.ndarray | float = 1.0
    moments: np.ndarray | None = None


def matching_site(
    bases: Sequence[Forms],
    spectra: Sequence[Spectrum],
    posterior: np.ndarray,
    cavity: Cavity,
    crowd: int,
) -> Site:
    """The normal prior that gives the fitted values their true mean, and about their variance.

    `posterior` is the probability of each (form, scale), and sums to that of the term being on.
    `crowd` counts the term and its near-copies, whose sites add up however slight each is.
    """
    # The forms that are left out pass their probability on to the others. Were it lost, the site
    # would shrink the effect by as much, which a nearly exact fit cannot bear.
    kept = posterior * (posterior.sum(axis=1, keepdims=True) > _LEAST_SHARE * posterior.sum())
    kept *= posterior.sum() / kept.sum()
    covariance_half, mean_square = _averaged(bases, spectra, kept, len(cavity.gram))
    root, freedoms = _prior_with_covariance(covariance_half, cavity, _SLIGHT_FREEDOM / crowd)
    # Under that prior, the posterior mean of the standard normals and the squares it explains.
    scores = root.T @ cavity.scores
    mean = scores * (1 - freedoms)[:, None]
    explained, information = np.vdot(mean, scores), freedoms / (1 - freedoms)

    # The means of the forms and scales differ, which adds variance that V lacks. So the prior is
    # widened by the factor that would add as much. The mean's own direction is spared, which keeps
    # the mean exact and leaves the variance a little short.
    noise_variance = cavity.noise_variance(explained)
    between = max(mean_square - np.sum(information @ mean**2), 0) / noise_variance
    widening = _widening(information, freedoms.sum() + between / cavity.n_predictors)
    along_mean, identity = np.linalg.qr(mean)[0], np.eye(len(mean))
    stretch = widening * identity - (widening - 1) * along_mean @ along_mean.T

    factor = np.linalg.cholesky(identity + stretch * information @ stretch)
    cost = cavity.n_predictors * np.log(factor.diagonal()).sum()
    sd = np.linalg.norm(np.linalg.inv(factor), axis=0)
    return Site(
        root=root @ stretch,
        log_bayes_factor=float(cavity.log_gain(explained) - cost),
        log_factors=np.concatenate([spectrum.log_factors for spectrum in spectra]),
        posterior=posterior,
        moments=np.vstack([mean.T / noise_variance**0.5, sd]),
    )


def _averaged(
    bases: Sequence[Forms], spectra: Sequence[Spectrum], posterior: np.ndarray, size: int
) -> tuple[np.ndarray, float]:
    """Over forms and scales: H with H'H the mean of V, and the mean of (Vr)' G (Vr)."""
    halves, mean_square, first = [], 0.0, 0
    for forms, (axes, values, squared_scores, _) in zip(bases, spectra, strict=True):
        weights, first = posterior[first : first + len(axes), None], first + len(axes)
        variances = 1 / (1 / _VARIANCES + values[..., None])  # As (form, axis, scale).
        mean_square += np.vdot(np.vecdot(weights, variances**2), values * squared_scores)
        averaged = np.vecdot(weights, variances)
        # A form's axes that together take next to no freedom in it are left out, to save work.
        counts = averaged * values > weights.sum(axis=-1) * _LEAST_FREEDOM / values.shape[1]
        half = np.zeros((np.count_nonzero(counts), size))
        half[:, forms.within] = axes.mT[counts] * np.sqrt(averaged[counts])[:, None]
        halves.append(half)
    return np.concatenate(halves), mean_square


def _prior_with_covariance(
    half: np.ndarray, cavity: Cavity, slight: float
) -> tuple[np.ndarray, np.ndarray]:
    """The root of the prior whose posterior covariance is V = half'half, and its columns' freedoms.

    That prior is S = (V⁻¹ − G)⁻¹, but V may be singular. So write G = C'C, and let CVC' have the
    eigenvalues h and the eigenvectors U. Each h is the degrees of freedom spent in one direction,
    and S has the root VC'U / √(h (1 − h)), as (column of the term, direction).
    """
    seen = half @ root_of(cavity.gram, np.sqrt(cavity.sizes)).T
    freedoms, directions = np.linalg.eigh(seen.T @ seen)
    kept = freedoms > _NO_FREEDOM
    freedoms = np.minimum(freedoms[kept], 1 - ROUNDING)
    axes = seen @ directions[:, kept] / np.sqrt(freedoms)
    axes, freedoms = _merge_slight(axes, freedoms, half @ cavity.scores, slight)
    return half.T @ axes / np.sqrt(1 - freedoms), freedoms


def _merge_slight(
    axes: np.ndarray, freedoms: np.ndarray, scores: np.ndarray, slight: float
) -> tuple[np.ndarray, np.ndarray]:
    """Replace the axes that spend little freedom by the one along which they move the mean.

    The site keeps its mean with far fewer columns. `freedoms` are in rising order. With several
    predictors, one axis is left for each.
    """
    count = np.searchsorted(freedoms, slight)
    if count <= scores.shape[1]:
        return axes, freedoms
    along = np.linalg.qr(axes[:, :count].T @ scores)[0]
    merged, turn = np.linalg.eigh(along.T * freedoms[:count] @ along)
    axes = np.column_stack([axes[:, :count] @ (along @ turn), axes[:, count:]])
    return axes, np.append(merged, freedoms[count:])


def _widening(information: np.ndarray, freedom: float) -> float:
    """The factor on the prior's SD at which directions of this information spend `freedom`."""
    widened = _WIDENINGS[:, None] ** 2 * information
    return float(np.interp(freedom, np.sum(widened / (1 + widened), axis=1), _WIDENINGS))
