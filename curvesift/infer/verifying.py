"""After a fit, check that the engine fitted the model that the user wrote.

A model is a NumPyro *program*. Every engine but NUTS works from a *reading* of it, the `hierarchy`:
its priors and likelihood, recognised as ones that the engine has updates for. The reading was
compared with the program over a wide range of values before the fit, but a program may behave
differently beyond them. So this file builds a few points that are typical of the posterior, each
with a value for every *site* (named variable), and has the two compared there.
"""

from collections.abc import Iterator

import numpy as np

from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.model.families._programmed import Programmed
from curvesift.model.families.ordinal import GAPS
from curvesift.model.prior import Prior
from curvesift.model.reading.probes import Point, only_sites
from curvesift.model.reading.verification import compare_at
from curvesift.terms.design import Design
from curvesift.terms.forms import OWN_INDICATORS

_POSTERIOR_SUBSETS = 3


def verify_posterior(problem: Problem, posterior: Posterior) -> None:
    """Raises `ProgramError` if the program differs from its reading at typical posterior values."""
    hierarchy, design = problem.hierarchy, problem.design
    points = _typical_points(hierarchy, design, posterior)
    compare_at(problem.program, hierarchy, design, problem.prepared.y, points)


def _typical_points(hierarchy: Prior, design: Design, posterior: Posterior) -> Iterator[Point]:
    """Yield a point for each of the few most probable subsets of covariates.

    Sites are at their posterior means where the fit has those. The rest need only be plausible.
    """
    estimate, layout, prior = posterior.estimate, hierarchy.layout, hierarchy.inclusion
    sigma2 = (estimate.noise_variance or 1.0) if hierarchy.family.scales_priors else 1.0
    is_programmed = isinstance(hierarchy.family, Programmed)
    subsets = [subset for subset, _ in posterior.subsets[:_POSTERIOR_SUBSETS]]
    # The design's coefficients are Mb, for each term's matrix M. Recover b for the included terms.
    b = np.full(estimate.coefficients.shape, sigma2**0.5)
    for term in np.flatnonzero(np.isin(design.terms.owner, list(set().union(*subsets)))).tolist():
        columns, linear, _ = hierarchy.form(term)
        b.T[columns] = np.linalg.lstsq(linear, estimate.coefficients.T[columns], 1e-8)[0]
    squares = np.mean(np.atleast_2d(b) ** 2, axis=0)
    # Each term's mean of b²/σ², which is a plausible τ², or 2/λ².
    typical = np.add.reduceat(squares, layout.starts[:-1]) / hierarchy.sizes / sigma2 + 1e-12
    for subset in subsets:
        z = np.isin(np.arange(len(design.names)), subset)[~np.array(design.always)].astype(int)
        on, off = prior.posterior(z) if z.size else (1.0, 1.0)
        point = {
            "z": z,
            "theta": on / (on + off),
            hierarchy.family.variance_site: estimate.noise_variance,
            "lambda2": 2 / typical,
            "slab_rate": hierarchy.slab.rate[0],
            "form": [own[0].numbers[0] for own in hierarchy.bases],
            OWN_INDICATORS: np.ones(len(design.terms.further()), dtype=int),
            "rho": estimate.correlation,
            "tau2": (b**2 / sigma2 + typical[layout.owner]) / 2,
            "b": b,
            "intercept": estimate.intercept,
            "omega2": (estimate.group_variance or 1.0) / sigma2,
            "group_effect": estimate.group_effect,
            GAPS: None if estimate.cutpoints is None else np.diff(estimate.cutpoints),
        }
        # A likelihood of the user's own has further sites, which take the values of one draw.
        own = posterior.draws.own_sites if is_programmed else {}
        yield only_sites(hierarchy, point) | {name: draws[0, 0] for name, draws in own.items()}
