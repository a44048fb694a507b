"""The paper's choice of a basis size: generalised cross-validation (GCV), and the elbow rule.

The paper is that of da Cruz, de Souza and Sousa, whose method the package reproduces. Under its
priors, `chooser.py` fits each candidate number of splines, scores the fit by GCV, and takes the
size at the elbow of those scores. A `Problem` is a program with its design and its response.
"""

from collections.abc import Mapping

import numpy as np

from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem


def generalised_cross_validation(problem: Problem, posterior: Posterior) -> float:
    """Returns (RSS/n) / (1 − tr(S)/n)², where tr(S) is the effective number of parameters."""
    n = problem.prepared.statistics.n_obs
    freedom = max(1 - posterior.effective_parameters / n, 1 / n)
    return residual_sum_of_squares(problem, posterior) / n / freedom**2


def residual_sum_of_squares(problem: Problem, posterior: Posterior) -> float:
    """Returns the RSS of all rows at the point estimate, including any random intercepts."""
    estimate, design, statistics = posterior.estimate, problem.design, problem.prepared.statistics
    shift = statistics.n_obs * (statistics.response_mean - estimate.intercept) ** 2
    squares = statistics.residual_sum_of_squares(estimate.coefficients) + shift
    if estimate.group_effect is None:
        return squares
    residuals = problem.prepared.y - estimate.intercept - design.matrix @ estimate.coefficients
    without, within = residuals**2, (residuals - estimate.group_effect[design.group]) ** 2
    # The design may hold only a sample of the rows, in which a few large errors can decide the sum.
    # The sum without intercepts is known for all rows, and shows how far the sample is off.
    slope = np.cov(within, without, ddof=0)[0, 1] / (without.var() or 1.0)
    return float(statistics.n_obs * (within.mean() - slope * without.mean()) + slope * squares)


def elbow(scores: Mapping[int, float]) -> int:
    """Returns the size whose score lies farthest from the line through the first and the last.

    `scores` maps sizes to scores. Of fewer than three sizes, that with the lowest score is taken.
    """
    sizes, values = np.array(sorted(scores.items())).T
    if sizes.size < 3:
        return int(sizes[values.argmin()])
    line = np.interp(sizes, sizes[[0, -1]], values[[0, -1]])
    return int(sizes[np.abs(values - line).argmax()])
