"""Check the reading of a program once more, where a fit found the posterior to lie.

An engine works from its reading of the program. That reading was probed over a wide range of
values beforehand, but a program may change its behaviour beyond them.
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
    """The most probable subsets, with each site at a value typical of the fit."""
    estimate, layout, prior = posterior.estimate, hierarchy.layout, hierarchy.inclusion
    sigma2 = (estimate.noise_variance or 1.0) if hierarchy.family.scales_priors else 1.0
    is_programmed = isinstance(hierarchy.family, Programmed)
    subsets = [subset for subset, _ in posterior.subsets[:_POSTERIOR_SUBSETS]]
    b = np.full(estimate.coefficients.shape, sigma2**0.5)
    for term in np.flatnonzero(np.isin(design.terms.owner, list(set().union(*subsets)))).tolist():
        columns, linear, _ = hierarchy.form(term)
        b.T[columns] = np.linalg.lstsq(linear, estimate.coefficients.T[columns], 1e-8)[0]
    squares = np.mean(np.atleast_2d(b) ** 2, axis=0)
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
        own = posterior.draws.own_sites if is_programmed else {}
        yield only_sites(hierarchy, point) | {name: draws[0, 0] for name, draws in own.items()}
