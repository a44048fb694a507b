"""The default engine: a mixture over subsets, each with a small closed-form VEM of its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from curvesift.checks import require_count, require_positive
from curvesift.inference.posterior import VARIATIONAL_CHAINS, Posterior
from curvesift.inference.structured.components import listed_mixture, walked_mixture
from curvesift.inference.structured.guide import StructuredGuide
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.walk import walk

# Listing gives way to the walk after this many subsets, or at once if more terms than can be
# enumerated are in so much doubt: from there, a listing would miss a twentieth of the mass.
_MOST_LISTED = 300
# Among more terms than that, the walk costs about as much as this many further subsets.
_WALKS_WORTH = 40
_ENUMERABLE_TERMS = 8
_MOST_DOUBT = 1.5
_RIVALS, _MOST_RIVALS = 0.5, 3
# The walk's wanted error, in multiples of the tolerance, and the error that it warns of.
_WALK_ERROR = 6
_WORRYING_ERROR = 0.05


@dataclass(frozen=True, kw_only=True)
class VEM:
    """Structured variational EM.

    Attributes:
        max_subsets: the budget of the search, in subsets fitted or sweeps walked.
        tol: the search fits every subset that seems at least this probable against the best one.
        draws: for each of four chains, when draws are asked for.
    """

    max_subsets: int = 2000
    tol: float = 0.005
    draws: int = 500

    def __post_init__(self) -> None:
        require_count("max_subsets", self.max_subsets, 2)
        require_count("draws", self.draws, 10)
        require_positive("tol", self.tol)


def run_vem(engine: VEM, search: Search, seed: int) -> Posterior:
    hierarchy, listed = search.hierarchy, min(engine.max_subsets, _MOST_LISTED)
    search.climb(engine.max_subsets)
    is_large = search.optional.sum() > _ENUMERABLE_TERMS
    is_spread = is_large and (
        search.doubt() > _MOST_DOUBT or search.exceeds(engine.tol, _WALKS_WORTH)
    )
    listed = min(listed, len(search.components) + _WALKS_WORTH) if is_large else listed
    # Before a walk, the best subset's nearest rivals are still fitted.
    tolerance, budget = (
        (_RIVALS, min(listed, len(search.components) + _MOST_RIVALS))
        if is_spread
        else (engine.tol, listed)
    )
    finished = search.explore(tolerance, budget) and not is_spread
    warnings, unexplored = [], 0.0
    if finished or len(search.components) >= engine.max_subsets:
        mixture, frontier = listed_mixture(search), search.frontier.mass(search.log_total)
        probability, unexplored = mixture.term_probabilities(), frontier / (1 + frontier)
        error, log_evidence = np.zeros(probability.size), search.log_total + np.log1p(frontier)
    else:
        walked = walk(search, _WALK_ERROR * engine.tol, engine.max_subsets - len(search.components))
        mixture, (probability, error, _) = walked_mixture(search, walked), walked
        finished = error.max() < max(_WORRYING_ERROR, _WALK_ERROR * engine.tol)
        log_evidence = _evidence_from_best(search, probability)
    if not finished:
        warnings.append(
            f"The search used its budget of {engine.max_subsets:,} subsets before it was done, so "
            "the probabilities may be off. Raise max_subsets in cs.VEM, or check with "
            'method="gibbs".'
        )
    components, shares = mixture.components, mixture.shares
    bounds = np.array([c.elbo + hierarchy.log_prior(c.subset) for c in components])
    (estimate, effective), (inclusion, bend) = (
        mixture.estimate(),
        hierarchy.by_covariate(probability),
    )
    unconverged = shares @ [not component.converged for component in components]
    if unconverged > 0.01:
        warnings.append(
            f"VEM did not converge on subsets that hold {unconverged:.0%} of the probability. "
            'Check with method="nuts".'
        )
    converged = not warnings
    estimated = search.hierarchy.slab.kind == "estimated"
    if estimated:
        warnings.append(
            "These probabilities cannot be low: with a free λ² for each covariate, as in "
            "Model.paper(), a slab can shrink until including it costs nothing. Use the default "
            'Model(), or method="mean-field" for the paper\'s own algorithm.'
        )
    return Posterior(
        method="vem",
        inclusion=inclusion,
        bend=bend,
        root=mixture.leading_root(),
        inclusion_error=hierarchy.by_covariate(error)[0],
        estimate=estimate,
        subsets=mixture.subsets(),
        draw=partial(mixture.draw, VARIATIONAL_CHAINS * engine.draws, seed),
        converged=converged,
        effective_parameters=effective,
        counted_parameters=effective,
        metrics={
            "elbo": float(shares @ (bounds - np.log(shares))),
            "log_evidence": float(log_evidence),
            "subsets": len(search.components),
            "unexplored": unexplored,
        },
        warnings=warnings,
        params={"lambda2": mixture.typical_lambda2()} if estimated else {},
        make_guide=partial(StructuredGuide, mixture),
    )


def _evidence_from_best(search: Search, probability: np.ndarray) -> float:
    """The best subset's weight over its probability, were the terms independent."""
    on = np.isin(np.arange(probability.size), search.best)
    share = np.log(np.where(on, probability, 1 - probability).clip(1e-3)).sum()
    return max(search.log_weights[search.best] - share, search.log_total)
