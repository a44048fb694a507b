"""From an engine's answer to a `Result`."""

from typing import Any

import numpy as np

from curvesift.design.copies import duplicated_covariates
from curvesift.design.prepare import Preparer
from curvesift.errors import listing
from curvesift.families._base import Family
from curvesift.inference.engines import Inference
from curvesift.inference.posterior import Posterior
from curvesift.inference.problem import Problem
from curvesift.inference.settings.gcv import generalised_cross_validation, residual_sum_of_squares
from curvesift.results.misfit import gross_outlier
from curvesift.results.prediction.predictor import mean_predictor
from curvesift.results.prediction.program import identify, simulate_new
from curvesift.results.result import Fitted, Result
from curvesift.results.summaries.importance import interchangeable_sets, variance_shares

_FITTED_ROWS = 5_000


def assemble(inference: Inference, preparer: Preparer) -> Result:
    problem, posterior, table = inference.problem, inference.posterior, preparer.table
    prepared, design = problem.prepared, problem.design
    family = identify(problem, posterior)
    fitted = _fitted(problem, posterior, family)
    shares = variance_shares(prepared, family, posterior.estimate, fitted)
    metrics: dict[str, Any] = {"n_obs": table.n_obs, "n_left_out": table.n_left_out}
    metrics |= posterior.metrics | {"explained_variance": float(shares.sum())}
    if family.is_additive:
        metrics |= _goodness_of_fit(problem, posterior)
    warnings = [*table.warnings, *preparer.warnings, *posterior.warnings]
    warnings += [
        f"{listing(names)} are copies of each other, so they share their probability. Keep one."
        for names in duplicated_covariates(prepared)
    ]
    if family.is_conjugate:
        warnings += gross_outlier(prepared.y, fitted, table.obs, table.roles.response)
    warnings += family.misfit(prepared.y, fitted, posterior.effective_parameters)
    some = slice(None, None, -(-fitted.size // _FITTED_ROWS))
    return Result(
        method=posterior.method,
        family=family,
        roles=table.roles,
        classes=table.classes,
        group_labels=table.group_labels,
        sources=tuple(preparer.all_sources),
        terms=prepared.terms,
        inclusion=posterior.inclusion,
        inclusion_error=posterior.inclusion_error,
        variance_share=shares,
        subsets=posterior.subsets,
        interchangeable=interchangeable_sets(prepared, posterior.inclusion, posterior.subsets),
        estimate=posterior.estimate,
        draw=posterior.draw,
        fitted=Fitted(prepared.y[some], fitted[some], design.censored[some]),
        converged=posterior.converged,
        metrics=metrics,
        settings={
            "n_basis": {t.name: t.size for t in prepared.terms if t.source.kind == "curve"},
            "scaling": prepared.scaling,
            "shape": inference.shape,
            "gcv_by_n_basis": inference.basis_scores,
        },
        params=posterior.params,
        warnings=warnings,
    )


def _fitted(problem: Problem, posterior: Posterior, family: Family) -> np.ndarray:
    design = problem.design
    if family.needs_program:
        rows = design.matrix, design.exposure, design.group
        return simulate_new(problem, posterior.sites, *rows).mean(axis=0)
    predictor = mean_predictor(posterior.estimate, design.matrix, design.group)
    return family.inverse_link(predictor, design.exposure)


def _goodness_of_fit(problem: Problem, posterior: Posterior) -> dict[str, float]:
    n, total = problem.prepared.statistics.n_obs, float(problem.design.response_sd**2)
    squares = float(residual_sum_of_squares(problem, posterior))
    charged = posterior.counted_parameters
    if charged >= n:
        charged = min(posterior.effective_parameters, n - 1)
    return {
        "r2": 1 - squares / (n - 1) / total,
        "adjusted_r2": float(1 - squares / (n - charged) / total),
        "rmse": (squares / n) ** 0.5,
        "gcv": float(generalised_cross_validation(problem, posterior)),
        "effective_parameters": float(posterior.effective_parameters),
    }
