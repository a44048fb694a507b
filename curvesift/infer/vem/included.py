"""Draws of a covariate's coefficients, given that the covariate is in the model.

The posterior's own draws hold an improbable covariate too seldom to say how large its effect could
be. But in each component of VEM's mixture, a term's cavity gives its exact posterior if it is on: a
normal for each of its forms and scales (see `terms.py`). So these draws need no further fit.
"""

from functools import cache

import numpy as np

from curvesift.infer.vem.regression import Ridge
from curvesift.infer.vem.scales import SCALES
from curvesift.infer.vem.splits import Mixture
from curvesift.infer.vem.sweeps import Component

# With so many, the share of the draws beyond a 95% bound is right to about 1%.
DRAWS = 512
# The draws come from at most so many components. An effect is largest in the light ones that leave
# its rivals out, and with a quarter as many those were missed.
_COMPONENTS = 16


class IncludedDraws:
    """Draws for one covariate at a time. The components' regressions are shared among them."""

    def __init__(self, mixture: Mixture) -> None:
        self._components = mixture.components
        self._joint = mixture.components[0].joint
        self._probability = np.array([q.probability for q in mixture.components])
        self._weights = mixture.weights
        self._unit = cache(lambda q: q.joint.likelihood.working_regression(q.parameters).prior_unit)
        self._ridge = cache(lambda place: self._components[place].ridge())

    def of(self, covariate: int) -> np.ndarray:
        """As (draw, predictor, column), for the columns of its linear term and any further ones."""
        owners, rng = np.array(self._joint.prepared.design.terms.owner), np.random.default_rng(0)
        linear, *further = np.flatnonzero(owners == covariate).tolist()
        weights = (self._weights + 1e-300) * self._probability[:, linear] + 1e-300
        heaviest = np.argsort(-weights, kind="stable")
        places = heaviest[_even_picks(weights[heaviest], _COMPONENTS)]
        parts = []
        for place, repeats in zip(*np.unique(places, return_counts=True), strict=True):
            q, chances = self._components[place], self._probability[place]
            count = repeats * DRAWS // _COMPONENTS
            blocks = [_given_on(q, self._ridge(place), linear, count, rng)]
            for term in further:
                is_on = rng.random(count) * chances[linear] < chances[term]
                drawn = _given_on(q, self._ridge(place), term, count, rng)
                blocks.append(drawn * is_on[:, None, None])
            parts.append(self._unit(q) ** 0.5 * np.concatenate(blocks, axis=-1))
        return np.concatenate(parts)


def _even_picks(weights: np.ndarray, count: int) -> np.ndarray:
    """A systematic sample of `count` indices, in proportion to the weights."""
    return (weights.cumsum() / weights.sum()).searchsorted((np.arange(count) + 0.5) / count)


def _given_on(
    q: Component, ridge: Ridge, term: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of one term's coefficients in the component `q`, as (draw, predictor, column).

    They are in units of the priors' SD. They come in pairs on either side of their mean, which
    makes their average nearly exact.
    """
    cavity = ridge.without(term).cavity(q.joint.layout.block(term))
    spectra = q.joint.spectra(term, cavity)
    posterior = q.given_on(term, np.concatenate([each.log_factors for each in spectra]))
    picked_forms, scales = np.divmod(_even_picks(posterior.ravel(), count // 2), SCALES.size)
    drawn, first = np.zeros((2, count // 2, cavity.n_predictors, len(cavity.gram))), 0
    for (within, maps, _), spectrum in zip(q.joint.forms[term], spectra, strict=True):
        own = (first <= picked_forms) & (picked_forms < first + len(maps))
        forms, first = picked_forms[own] - first, first + len(maps)
        axes, values = spectrum.axes[forms], spectrum.values[forms, None]
        # All of the following are (draw, predictor, axis).
        variances = 1 / (np.exp(-SCALES[scales[own]])[:, None, None] + values)
        scores = cavity.scores[within].T @ axes
        mean = variances * scores
        noise = cavity.noise_variance(np.sum(mean * scores, axis=(1, 2), keepdims=True))
        if cavity.noise is not None:
            noise = noise / rng.gamma(cavity.noise[0], 1 / cavity.noise[0], (len(mean), 1, 1))
        spread = np.sqrt(noise * variances) * rng.normal(size=mean.shape)
        drawn[:, own, :, within] = np.stack([mean + spread, mean - spread]) @ axes.mT
    return drawn.reshape(count, *drawn.shape[2:])
