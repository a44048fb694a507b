"""The paper's choice of a basis size: generalised cross-validation, and the elbow rule."""

from collections.abc import Mapping

import numpy as np

from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem


def generalised_cross_validation(problem: Problem, posterior: Posterior) -> float:
    """(RSS/n) / (1 − tr(S)/n)²."""
    n = problem.prepared.statistics.n_obs
    freedom = max(1 - posterior.effective_parameters / n, 1 / n)
    return residual_sum_of_squares(problem, posterior) / n / freedom**2


def residual_sum_of_squares(problem: Problem, posterior: Posterior) -> float:
    estimate, design, statistics = posterior.estimate, problem.design, problem.prepared.statistics
    if estimate.group_effect is None:
        shift = statistics.n_obs * (statistics.response_mean - estimate.intercept) ** 2
        return statistics.residual_sum_of_squares(estimate.coefficients) + shift
    fitted = design.matrix @ estimate.coefficients + estimate.group_effect[design.group]
    # Of data larger than memory the design holds some of the rows, which stand for all.
    return float(
        statistics.n_obs * np.mean((problem.prepared.y - estimate.intercept - fitted) ** 2)
    )


def elbow(scores: Mapping[int, float]) -> int:
    """The size whose score lies farthest from the line through the first and the last."""
    sizes, values = np.array(sorted(scores.items())).T
    if sizes.size < 3:
        return int(sizes[values.argmin()])
    line = np.interp(sizes, sizes[[0, -1]], values[[0, -1]])
    return int(sizes[np.abs(values - line).argmax()])
