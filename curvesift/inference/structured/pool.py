"""The terms that are in doubt, cut down to what a walk over them needs.

Each keeps its most probable form, with the other forms' evidence as a bonus, and only the
directions that the data can see at any likely scale. The terms that are certain are integrated out
once. What remains is one small matrix of products.
"""

from typing import NamedTuple

import numpy as np

from curvesift.inference.hierarchy import InverseGamma
from curvesift.inference.structured.profile import FINE
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subset import Choice, Subset

# The least probable terms beyond this many keep their probability beside the best subset.
_MOST_TERMS = 300
# A direction is dropped if, at this multiple of the largest scale, it holds less than this much
# signal for each unit of noise: its log Bayes factor is then about that small.
_HEADROOM = 2.0
_FAINT = 0.1
# Subsets within so many nats of the best say what forms their terms take, and a term is weak if it
# gains less than the second at any scale.
_CONTEXT_NATS = 4.0
_WEAK = 8.0


class Pool(NamedTuple):
    """Terms in the order of their evidence, which no order of the covariates changes.

    Attributes:
        certain: the terms that are always on.
        bonus: (term, node of `FINE`), what its other forms add to its log evidence.
        blocks: each term's columns in `products`, scaled so that the usual prior variance is 1.
        products: of those columns and, last, the response, given the certain terms.
        noise_shape: that of q(σ²), if σ² is integrated out.
    """

    terms: list[int]
    certain: Subset
    choices: dict[int, Choice]
    bonus: np.ndarray
    blocks: list[slice]
    products: np.ndarray
    noise_shape: float | None


def make_pool(search: Search) -> Pool:
    best, hierarchy = search.components[search.best], search.hierarchy
    certain = search.closed(search.indispensable & set(search.best))
    order = np.argsort(-search.screen(search.best).log_odds.round(4), kind="stable").tolist()
    doubtful = [term for term in order if term not in certain]
    kept = set(search.closed([*doubtful[:_MOST_TERMS], *search.best]))
    terms, choices = [term for term in doubtful if term in kept], _choices(search)
    cavity = search.weigher.sketch(certain, best, {})
    usual = hierarchy.slab.value
    largest = max(usual[t] / np.exp(choices[t].best.log_lambda2) for t in terms)
    columns = []
    for term in terms:
        choice = choices[term]
        _, mapped = search.weigher.columns(term, choice.best.form)
        mapped = mapped * np.sqrt(2 * cavity.working.prior_unit / usual[term])
        strengths, directions = np.linalg.eigh(cavity.products(mapped)[0])
        rank = max(1, int(np.sum(strengths * largest * _HEADROOM > _FAINT)))
        columns.append(directions[:, -rank:].T @ mapped)
    gram, scores = cavity.products(np.vstack(columns))
    noise, ends = cavity.regression.noise, np.cumsum([0, *map(len, columns)]).tolist()
    shape, squares = (
        (noise.shape, 2 * noise.rate) if isinstance(noise, InverseGamma) else (None, 0.0)
    )
    products = np.block([[gram, scores[:, None]], [scores, squares]])
    blocks = list(map(slice, ends[:-1], ends[1:]))
    return Pool(terms, certain, choices, _bonus(search, terms, choices), blocks, products, shape)


def _bonus(search: Search, terms: list[int], choices: dict[int, Choice]) -> np.ndarray:
    """A weak term's forms differ less the smaller its scale, so its bonus goes by the scale."""
    hierarchy, bonus = search.hierarchy, np.zeros((len(terms), FINE.size))
    profile = search.cavity(search.best).profile([b for t in terms for b in hierarchy.bundles[t]])
    beside_best = search.screen(search.best).choices
    for own, term, total in zip(bonus, terms, profile.by_term(profile.curves), strict=True):
        choice = choices[term]
        log_prior = hierarchy.form(term, choice.best.form).log_prior
        own += log_prior + np.logaddexp.reduce(choice.log_weights) - choice.log_weights.max()
        [curve] = profile.curves[(profile.terms == term) & (profile.forms == choice.best.form)]
        if curve.max() < _WEAK and (term in search.best or choice is beside_best[term]):
            own[:] = np.minimum(log_prior + total - curve, _WEAK / 4)
    return bonus


def _choices(search: Search) -> dict[int, Choice]:
    """Each term's forms in the heaviest subset that has it, or else beside the best."""
    choices = dict(search.screen(search.best).choices)
    for subset in sorted(search.log_weights, key=search.log_weights.__getitem__):
        if search.log_weights[subset] > search.log_weights[search.best] - _CONTEXT_NATS:
            component = search.components[subset]
            only = (
                Choice(np.array([f]), np.zeros(1), np.array([s]))
                for f, s in component.starts.values()
            )
            choices.update(zip(subset, component.choices or only, strict=True))
    return choices
