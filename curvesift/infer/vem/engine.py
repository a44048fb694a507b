"""The default engine, from a fitted component to a `Posterior`.

    joint.py           the priors and the likelihood on one design
    sweeps.py          fits one component, by the steps of terms.py, indicators.py and regression.py
    splits.py          divides it where terms compete, which gives the probabilities
    estimates.py       the posterior means
    configurations.py  subsets, forms and scales for draws.py and guide.py

`follow_up.py` answers later questions from the same components.
Only the last line of the list uses random numbers, and no probability depends on them.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np

from curvesift.checks import require_count, require_positive
from curvesift.infer.draws import VARIATIONAL_CHAINS, Draws
from curvesift.infer.posterior import Posterior, Subsets
from curvesift.infer.vem.configurations import Configuration, draw_configurations
from curvesift.infer.vem.draws import draw
from curvesift.infer.vem.estimates import covariance_root, likeliest_lambda2, posterior_mean
from curvesift.infer.vem.guide import MixtureGuide
from curvesift.infer.vem.splits import Mixture, split
from curvesift.infer.vem.subsets import even_cases
from curvesift.infer.vem.sweeps import Component
from curvesift.threads import single_threaded_blas

# A probability that may be off by more than this could change what a user concludes.
_TOO_FAR = 0.05
# The table of subsets has its probabilities to one part in so many.
_SUBSET_CASES = 2_000
# Each configuration costs a regression, and a draw from it next to nothing. With half as many as
# this gives by default, a band's width varied by a fifth from one seed to another.
_DRAWS_PER_CONFIGURATION = 5


@dataclass(frozen=True, kw_only=True)
class VEM:
    """Variational EM in closed form.

    It splits the posterior into parts that each hold some covariates in or out, and fits each part.

    Attributes:
        max_subsets: the most parts that it may fit.
        tol: it stops once the last half of its splits has moved no probability by this much.
        draws: for each of four chains, when draws are asked for.
    """

    max_subsets: int = 200
    tol: float = 0.01
    draws: int = 500

    def __post_init__(self) -> None:
        require_count("max_subsets", self.max_subsets, 2)
        require_count("draws", self.draws, 10)
        require_positive("tol", self.tol)


def run_vem(engine: VEM, q: Component, seed: int) -> Posterior:
    """`q` has settled, and all its terms are free."""
    mixture, hierarchy = split(q, engine.tol, engine.max_subsets), q.joint.hierarchy
    terms, weights = q.joint.prepared.design.terms, mixture.weights
    heaviest, probability = mixture.components[weights.argmax()], mixture.probability.clip(0, 1)
    effective = float(weights @ [each.fit.effective_parameters for each in mixture.components])
    is_estimated = hierarchy.slab.kind == "estimated"
    count = VARIATIONAL_CHAINS * engine.draws

    @cache
    def configurations() -> list[Configuration]:
        with single_threaded_blas():
            rng = np.random.default_rng([seed, 0])
            return draw_configurations(mixture, count // _DRAWS_PER_CONFIGURATION, rng)

    @cache
    def drawn() -> Draws:
        with single_threaded_blas():
            return draw(configurations(), count, np.random.default_rng([seed, 1]))

    return Posterior(
        method="vem",
        inclusion=terms.by_covariate(probability),
        inclusion_error=terms.by_covariate(0 * probability),
        term_probability=probability,
        subsets=_subsets_of_covariates(mixture),
        estimate=posterior_mean(mixture),
        root=covariance_root(heaviest),
        draw=drawn,
        mixture=mixture,
        make_guide=lambda: MixtureGuide(configurations()),
        failures=_failures(engine, mixture, heaviest),
        effective_parameters=effective,
        counted_parameters=effective,
        metrics={
            "log_evidence": mixture.log_evidence,
            "subsets": len(mixture.components),
            "unexplored": float(mixture.movement),
            "monte_carlo_error": 0.0,
        },
        notes=[_FREE_SLABS] if is_estimated else [],
        params={"lambda2": likeliest_lambda2(q)} if is_estimated else {},
    )


_FREE_SLABS = (
    "These probabilities cannot be low: with a free λ² for each covariate, as in Model.paper(), a "
    "slab can shrink until including it costs nothing. Use the default Model(), or "
    'method="mean-field" for the paper\'s own algorithm.'
)


def _failures(engine: VEM, mixture: Mixture, heaviest: Component) -> list[str]:
    """Each reason why the answer may be far from the posterior, with the sampler that can tell."""
    joint, failures = heaviest.joint, []
    check = 'method="gibbs"' if joint.hierarchy.family.is_conjugate else 'method="nuts"'
    if mixture.movement > max(_TOO_FAR, engine.tol):
        failures.append(
            f"VEM used its budget of {engine.max_subsets:,} subsets before it was done, so the "
            f"probabilities may be off by {mixture.movement:.2f}. Raise max_subsets in cs.VEM, or "
            f"run {check}."
        )
    if (change := mixture.weights @ [min(q.change, 1) for q in mixture.components]) > _TOO_FAR:
        failures.append(
            f"VEM did not converge: its last sweep still moved the probabilities by {change:.2f}. "
            f"Run {check}."
        )
    likelihood = joint.likelihood.on_columns(joint.columns(heaviest.roots))
    if not likelihood.is_sound(heaviest.fit, heaviest.parameters):
        failures.append(
            "VEM did not converge: the density of the site 'y' is far from log-concave where the "
            f"fit lies, so its probabilities and bands may be wrong. Run {check}."
        )
    return failures


def _subsets_of_covariates(mixture: Mixture) -> Subsets:
    is_linear = mixture.components[0].joint.prepared.design.terms.is_linear
    included = even_cases(mixture, _SUBSET_CASES).is_on[:, is_linear]
    return [
        (tuple(np.flatnonzero(np.frombuffer(case, bool)).tolist()), count / _SUBSET_CASES)
        for case, count in Counter(map(bytes, np.ascontiguousarray(included))).most_common()
    ]
