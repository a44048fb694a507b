"""The default engine: a mixture over subsets and forms, each with closed-form variational factors.

It finds the most probable subset (`search`), weighs the others by their evidence (`weighing`),
and makes the result a mixture (`mixture`). It also measures how far that may lie from the
posterior, and says so if it is too far.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from curvesift.checks import require_count, require_positive
from curvesift.inference.posterior import VARIATIONAL_CHAINS, Posterior
from curvesift.inference.structured.guide import StructuredGuide
from curvesift.inference.structured.mixture import mixture_of, shares_of
from curvesift.inference.structured.refits import Refits
from curvesift.inference.structured.search import Mode, Search
from curvesift.inference.structured.subset import Subset
from curvesift.inference.structured.weighing import Walked, weigh

# The Monte Carlo error that the walk aims at, in multiples of `tol`: 0.03 by default.
_ERROR_IN_TOLERANCES = 6
# From this distance on, twice the error could move a probability by a tenth.
_TOO_FAR = 0.05
# The evidence of the whole model is scaled up from that of this many of the most probable subsets.
_EVIDENCE_SUBSETS = 3


@dataclass(frozen=True, kw_only=True)
class VEM:
    """Structured variational EM.

    Attributes:
        max_subsets: the budget of the walk among subsets, in sweeps over the terms.
        tol: the walk ends when every probability has a Monte Carlo error below six times this.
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
    hierarchy, terms = search.hierarchy, search.subsets.prepared.design.terms
    refits, wanted = Refits(search.among_left_out().best), _ERROR_IN_TOLERANCES * engine.tol
    walked = weigh(search, refits, wanted, engine.max_subsets)
    subsets, by_covariate = Counter[Subset](), Counter[Subset]()
    for on, share in zip(
        walked.visited, shares_of(walked.visited, walked.probability), strict=True
    ):
        subsets[tuple(sorted(on))] += share
        by_covariate[tuple(sorted({terms.owner[term] for term in on} - {-1}))] += share
    log_evidence = _log_evidence(search, walked, subsets)
    unexplored = _unexplored(search, walked.probability, log_evidence)
    mixture = mixture_of(refits, walked)
    unconverged = mixture.shares @ [not each.converged for each in mixture.components]
    check = 'method="gibbs"' if hierarchy.family.is_conjugate else 'method="nuts"'
    warnings = []
    if walked.error.max() > max(_TOO_FAR, wanted):
        warnings.append(
            f"VEM used its budget of {engine.max_subsets:,} subsets before it was done, so the "
            f"probabilities may be off by {min(2 * walked.error.max(), 1):.2f}. Raise max_subsets "
            f"in cs.VEM, or run {check}."
        )
    if unexplored > _TOO_FAR:
        warnings.append(
            f"Another subset may hold {unexplored:.0%} of the probability, but VEM could not move "
            f"between the two, so the probabilities may be off by as much. Run {check}."
        )
    if unconverged > _TOO_FAR:
        warnings.append(
            f"VEM did not converge on subsets that hold {unconverged:.0%} of the probability. "
            f"Run {check}."
        )
    if not _is_sound(search.best):
        warnings.append(
            "VEM did not converge: the density of the site 'y' is far from log-concave where the "
            f"fit lies, so its probabilities and bands may be wrong. Run {check}."
        )
    converged, estimated = not warnings, hierarchy.slab.kind == "estimated"
    if estimated:
        warnings.append(
            "These probabilities cannot be low: with a free λ² for each covariate, as in "
            "Model.paper(), a slab can shrink until including it costs nothing. Use the default "
            'Model(), or method="mean-field" for the paper\'s own algorithm.'
        )
    (estimate, effective), elbo = mixture.estimate(), mixture.elbo()
    return Posterior(
        method="vem",
        inclusion=terms.by_covariate(walked.probability),
        term_probability=walked.probability,
        root=mixture.leading_root(),
        inclusion_error=terms.by_covariate(walked.error),
        estimate=estimate,
        subsets=by_covariate.most_common(),  # type: ignore[arg-type]
        draw=partial(mixture.draw, VARIATIONAL_CHAINS * engine.draws, seed),
        converged=converged,
        effective_parameters=effective,
        counted_parameters=effective,
        metrics={
            "elbo": elbo,
            "log_evidence": max(log_evidence, elbo),
            "subsets": len(subsets),
            "unexplored": unexplored,
            "monte_carlo_error": float(walked.error.max()),
        },
        warnings=warnings,
        params={"lambda2": mixture.typical_lambda2()} if estimated else {},
        make_guide=partial(StructuredGuide, mixture),
        own_sites=mixture.draw_own(VARIATIONAL_CHAINS * engine.draws, seed),
    )


def _is_sound(mode: Mode) -> bool:
    model, component = mode.subsets.model(mode.component), mode.component
    return model.likelihood.is_sound(model.ridge(component), component.rest)


def _log_evidence(search: Search, walked: Walked, subsets: Counter[Subset]) -> float:
    """Of the whole model: the weight of a few subsets, over the probability that they hold."""
    best, weights, held = search.best, [], 0.0
    for subset, share in subsets.most_common(_EVIDENCE_SUBSETS):
        mode = best
        if subset != best.component.subset:
            visits = (on for on in walked.visited if on.keys() == set(subset))
            start = max(visits, key=lambda on: best.evidence.given(on).log_evidence)
            mode = Mode(best.subsets, best.subsets.fit(start, best.component.rest), best.evidence)
        weights.append(mode.log_weight)
        if (held := held + share) > 0.5:
            break
    return float(np.logaddexp.reduce(weights) - np.log(held))


def _unexplored(search: Search, probability: np.ndarray, log_evidence: float) -> float:
    """The probability of modes that the search found, but that the walk all but rules out."""
    terms = np.arange(probability.size)
    missed = [
        mode.log_weight
        for mode in search.modes
        if np.abs(np.isin(terms, list(mode.on)) - probability).max() > 1 - _TOO_FAR / 2
    ]
    total = np.logaddexp.reduce([-np.inf, *missed])
    return float(np.exp(total - np.logaddexp(total, log_evidence)))
