"""The default engine: a mixture over subsets, each with a small closed-form VEM of its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from curvesift.checks import require_count, require_positive
from curvesift.inference.posterior import VARIATIONAL_CHAINS, Posterior
from curvesift.inference.structured.guide import StructuredGuide
from curvesift.inference.structured.mixture import Mixture
from curvesift.inference.structured.search import Search

_ENUMERATED_CANDIDATES = 6
# Subsets below this probability are left out of the mixture.
_LEAST_WEIGHT = 1e-6
_WORRYING_MISSING_MASS = 0.05


@dataclass(frozen=True, kw_only=True)
class VEM:
    """Structured variational EM.

    Attributes:
        max_subsets: the budget of the search, in subsets fitted.
        tol: the search ends when the subsets it has not fitted seem to hold less than this share.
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
    count = int(search.optional.sum())
    finished = count <= _ENUMERATED_CANDIDATES and 2**count <= engine.max_subsets
    if finished:
        search.enumerate()
    else:
        finished = search.explore(engine.tol, engine.max_subsets)
    weights = {s: w for s, w in search.weights().items() if w >= _LEAST_WEIGHT}
    shares = np.array(list(weights.values())) / sum(weights.values())
    components = [search.components[subset] for subset in weights]
    mixture = Mixture(search.hierarchy, search.likelihood, components, shares)
    bounds = np.array([c.elbo + search.log_prior(c.subset) for c in components])
    estimate, effective = mixture.estimate()

    warnings = []
    missing = search.missing_mass()
    if not finished and (missing > _WORRYING_MISSING_MASS or search.best not in search.exchanged):
        warnings.append(
            f"The search used its budget of {engine.max_subsets:,} subsets with at least "
            f"{missing:.0%} of the probability still unexplored, so the probabilities may be off. "
            'Raise max_subsets in cs.VEM, or check with method="gibbs".'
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
        inclusion=mixture.inclusion(),
        inclusion_error=np.zeros(search.optional.size),
        estimate=estimate,
        subsets=list(zip(weights, shares.tolist(), strict=True)),
        draw=partial(mixture.draw, VARIATIONAL_CHAINS * engine.draws, seed),
        converged=converged,
        effective_parameters=effective,
        counted_parameters=effective,
        metrics={
            "elbo": float(shares @ (bounds - np.log(shares))),
            "log_evidence": float(search.log_total),
            "subsets": len(search.components),
            "unexplored": missing,
        },
        warnings=warnings,
        params={"lambda2": mixture.typical_lambda2()} if estimated else {},
        make_guide=partial(StructuredGuide, mixture),
    )
