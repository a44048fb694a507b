"""From an engine's answer to a `Result`."""

from dataclasses import replace
from typing import Any

import numpy as np

from curvesift.data.labels import with_order
from curvesift.data.oddness import find_odd_rows
from curvesift.data.replicates import within_samples
from curvesift.data.sharing import shared_curve_warnings
from curvesift.data.table import Table
from curvesift.errors import listing
from curvesift.infer.choosing.chooser import OpenRoles, Setup
from curvesift.infer.choosing.gcv import generalised_cross_validation, residual_sum_of_squares
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.infer.vem.calibration import calibration_slope
from curvesift.model.families._base import Family, Rows
from curvesift.results.checks.classes import by_class, comes_in_runs, first_failure
from curvesift.results.checks.evidence import Evidence
from curvesift.results.checks.independence import independent_rows
from curvesift.results.checks.influence import influential_rows, telling_scalars
from curvesift.results.checks.linearity import flexible_effects, linear_effects
from curvesift.results.checks.noise import constant_variance, discounted, noise_shape
from curvesift.results.checks.outcome import Check
from curvesift.results.prediction.classes import SLOPE
from curvesift.results.prediction.fitted_rows import mean_predictor
from curvesift.results.prediction.program import identify, simulate_new
from curvesift.results.result import Bent, Fitted, Result
from curvesift.results.rows_taken import announcement, taken_by
from curvesift.results.summaries.contributions import pair_picture, picture_of
from curvesift.results.summaries.importance import interchangeable_sets, variance_shares
from curvesift.results.units import in_own_units
from curvesift.terms.copies import duplicated_covariates
from curvesift.terms.layout import layout_of
from curvesift.terms.matrix import design_matrix
from curvesift.terms.prepare import Preparer
from curvesift.terms.row_values import row_columns

# Kept with the fit: enough rows to plot, and those that new rows are measured against.
_FITTED_ROWS = 5_000
_FARTHEST_ROWS = 10
# A bend or an interaction is pictured from this probability.
_PICTURED_BEND = 0.1


def assemble(
    setup: Setup, posterior: Posterior, preparer: Preparer, open_roles: OpenRoles, is_read: bool
) -> tuple[Result, Table]:
    """Returns the result, and the table of rows with any time or group that the fit took.

    `is_read` is false for a fit whose checks nobody reads, such as a fold's. It gets only the check
    of independence, which may widen its intervals.
    """
    problem, table, sample = setup.problem, preparer.table, preparer.sample
    taken = taken_by(setup.terms, posterior, table, open_roles.group)
    if taken.time and not table.roles.order:
        table = with_order(table, taken.time)
    prepared, design = problem.prepared, problem.design
    family = identify(problem, posterior)
    fitted = _fitted(problem, posterior, family)
    shares = variance_shares(prepared, family, posterior.estimate, fitted)
    metrics: dict[str, Any] = {"n_obs": table.n_obs, "n_left_out": table.n_left_out}
    metrics |= posterior.metrics | {"explained_variance": float(shares.sum())}
    if family.is_additive:
        metrics |= _goodness_of_fit(problem, posterior)
    warnings = [*table.warnings, *preparer.warnings, *posterior.warnings]
    warnings += announcement(taken, open_roles.group, open_roles.order)
    groups = sample.group if sample.roles.group else None
    labels = {name: own for name, own in sample.labels.items() if name not in taken.batches}
    warnings += shared_curve_warnings(sample.columns, sample.response, labels, groups)
    warnings += [
        f"{listing(names)} are copies of each other, so they share their probability. Keep one."
        for names in duplicated_covariates(prepared)
    ]
    rows, is_transformed = preparer.rows_of(prepared), preparer.transform != "none"
    evidence = Evidence(
        rows,
        design,
        family,
        posterior,
        preparer.sources,
        fitted,
        setup.pilot,
        setup.problem.program,
        is_transformed,
    )
    scans = table.scans[0] if table.scans else table
    usual, odd = find_odd_rows(scans, preparer.sample, {s.name: s.mean for s in preparer.sources})
    screened = preparer.sampled if len(fitted) == table.n_obs else np.arange(len(fitted))
    each = by_class(evidence)
    independence, unexpected = min(map(independent_rows, each), key=lambda found: found[0].passed)
    checks = {"independent rows": independence}
    if is_read:
        checks |= {
            "noise shape": noise_shape(evidence),
            "constant variance": constant_variance(evidence),
            "influential rows": first_failure(
                lambda own: influential_rows(own, scans, usual, odd), each
            ),
            "telling scalars": telling_scalars(evidence, setup.displaced),
            "linear effects": flexible_effects(setup.has_dropped)
            if setup.is_flexible
            else first_failure(lambda own: linear_effects(own, preparer.screen, screened), each),
        }
    # The paper's algorithm on the paper's design is for comparison, so its checks raise nothing.
    if posterior.method != "mean-field" or setup.settings["shape"]:
        warnings += [check.warning for check in checks.values() if not check.passed]
    if ignored := discounted(evidence):
        warnings.append(
            f"The noise has heavy tails, and is fitted as Student-t. {ignored} Check such rows."
        )
    checks["convergence"] = _convergence(posterior)
    if table.scans:
        metrics["n_scans"] = scans.n_obs
    if posterior.estimate.correlation is not None:
        metrics["noise_correlation"] = float(posterior.estimate.correlation)
    is_usual = ~np.isin(
        evidence.table.positions, [scans.positions[r] for each in odd for r in each.rows]
    )
    farthest = np.argsort(-each[0].variances * is_usual, kind="stable")[:_FARTHEST_ROWS]
    some = slice(None, None, -(-len(fitted) // _FITTED_ROWS))
    by_term = posterior.term_probability
    is_flexible = by_term is not None and setup.is_flexible
    bend = design.terms.by_covariate(by_term, "bend") if is_flexible else None  # type: ignore[arg-type]
    result = Result(
        method=posterior.method,
        family=family,
        roles=table.roles,
        classes=table.classes,
        group_labels=table.group_labels,
        sources=tuple(preparer.all_sources),
        terms=setup.terms,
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
        elbo_gap=posterior.elbo_gap,
        settings=setup.settings
        | taken.settings
        | {"noise": "student" if family.freedom else "normal"},
        params=posterior.params,
        warnings=warnings,
        always=[name for name in design.names if name in table.always],
        bend=bend,
        term_probability=by_term,
        bent_rows={} if bend is None else _bent_rows(setup, posterior, preparer, bend),
        checks=dict(checks),
        usual=usual,
        farthest_rows=design.matrix[farthest],
        added_variance=_scan_variance(preparer, setup, posterior) + unexpected,
        weight_unit=table.weight_unit,
    )
    if family.values == "classes" and family.is_named:
        # A row that is left out says little of new ones if others are like it.
        is_apart = (independence.passed or comes_in_runs(rows)) and not (
            taken.batches or taken.time
        )
        result.settings[SLOPE] = (
            calibration_slope(setup.pilot, posterior.estimate.cutpoints)
            if is_apart and setup.pilot and setup.pilot.joint.hierarchy.family == family
            else 1.0
        )
    for term, columns, _ in result.further("interaction", _PICTURED_BEND):
        features = [preparer.catalogues[result.index[s.name]].features for s in term.sources]
        picture = pair_picture(
            term, features, _main_axis(posterior.estimate.coefficients[..., columns])
        )
        result.paired_rows[str(result.terms.index(term))] = picture
    if is_transformed:
        in_own_units(result, preparer.transform, prepared.y, fitted)
    return result, replace(table, response=preparer.measured)


def _convergence(posterior: Posterior) -> Check:
    if posterior.converged:
        return Check(True, f'The method "{posterior.method}" converged.')
    # An engine's first warning says what went wrong and what to run instead.
    return Check(False, f'The method "{posterior.method}" did not converge.', posterior.warnings[0])


def _scan_variance(preparer: Preparer, setup: Setup, posterior: Posterior) -> float:
    """How much more a single scan's predictor varies than the mean of a sample's scans."""
    if preparer.scans is None or preparer.table.scans is None:
        return 0.0
    (columns, codes), sizes = preparer.scans, np.bincount(preparer.table.scans[1])
    columns = [*columns, *row_columns(setup.terms, lambda _: None, codes.size)]
    within = within_samples(
        design_matrix(setup.terms, columns) @ posterior.estimate.coefficients.T, codes
    )
    return float(
        np.vecdot(within.T, within.T).mean()
        / (codes.size - codes.max() - 1)
        * np.mean(1 - 1 / sizes)
    )


def _bent_rows(
    setup: Setup, posterior: Posterior, preparer: Preparer, bend: np.ndarray
) -> dict[str, Bent]:
    design, pictures = setup.problem.design, {}
    for j in np.flatnonzero(bend > _PICTURED_BEND).tolist():
        name, features = design.names[j], preparer.catalogues[j].features
        terms = [term for term in setup.terms if term.name == name and term.partner is None]
        columns = np.hstack([term.columns(features) for term in terms])
        b = _main_axis(posterior.estimate.coefficients[..., layout_of(design.sizes).block(j)])
        pictures[name] = picture_of(features, columns, b, terms[0].expansions[0].size)
    return pictures


def _main_axis(b: np.ndarray) -> np.ndarray:
    """The coefficients; or, of several predictors, their first principal component."""
    return b if b.ndim == 1 else np.linalg.svd(b, full_matrices=False)[0][:, 0] @ b


def _fitted(problem: Problem, posterior: Posterior, family: Family) -> np.ndarray:
    design = problem.design
    if family.needs_program:
        rows = design.matrix, design.exposure, design.group
        return simulate_new(problem, posterior.sites, *rows).mean(axis=0)
    predictor = mean_predictor(posterior.estimate, design.matrix, design.group)
    if family.has_class_axis:
        known = Rows(design.exposure, design.censored, cutpoints=posterior.estimate.cutpoints)
        return np.exp(family.log_probabilities(predictor, known))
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
