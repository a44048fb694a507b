"""From an engine's posterior to a `Result`: check the fit, and keep what is needed of its rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from curvesift.data.columns import OBS
from curvesift.data.labels import with_order
from curvesift.data.oddness import find_odd_rows
from curvesift.data.sharing import shared_curve_warnings
from curvesift.data.table import Table
from curvesift.errors import listing
from curvesift.infer.choosing.chooser import OpenRoles, Setup
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.infer.vem.calibration import calibration_slope
from curvesift.model.families._base import Family, Rows
from curvesift.model.families._transformed import Transformed
from curvesift.results.checks.assumptions import check_assumptions, convergence
from curvesift.results.checks.classes import by_class, comes_in_runs
from curvesift.results.checks.evidence import Evidence
from curvesift.results.checks.independence import independent_rows
from curvesift.results.checks.noise import discounted
from curvesift.results.fitted_design import FittedDesign
from curvesift.results.keeping import keep_rows
from curvesift.results.metrics import goodness_of_fit, in_own_units
from curvesift.results.noise_taken import noise_announcement
from curvesift.results.prediction.classes import SLOPE
from curvesift.results.prediction.fitted_rows import mean_predictor
from curvesift.results.prediction.program import identify, simulate_new
from curvesift.results.prediction.stand_ins import find_stand_ins, without_time
from curvesift.results.result import Result
from curvesift.results.rows_taken import Taken, announcement, taken_by, within_and_between
from curvesift.results.summaries.importance import interchangeable_sets, variance_shares
from curvesift.terms.copies import duplicated_covariates
from curvesift.terms.prepare import Preparer


def assemble(
    setup: Setup, posterior: Posterior, preparer: Preparer, open_roles: OpenRoles, is_read: bool
) -> tuple[Result, Table]:
    """Returns the result, and the table of rows with any time or group that the fit took.

    `is_read` is false for a fit whose checks nobody reads, such as a fold's. It gets only the check
    of independence, which may widen its intervals.
    """
    problem, table, transform = setup.problem, preparer.table, preparer.transform
    taken = taken_by(setup.terms, posterior, table, open_roles.group)
    if taken.time and not table.roles.order:
        table = with_order(table, taken.time)
    design = FittedDesign(
        roles=table.roles,
        classes=table.classes,
        group_labels=table.group_labels,
        sources=tuple(preparer.all_sources),
        terms=setup.terms,
        always=[name for name in problem.design.names if name in table.always],
        is_flexible=setup.is_flexible,
        variance=setup.variance,
        weight_unit=table.weight_unit,
    )
    family = identify(problem, posterior)
    evidence = Evidence(
        table=preparer.rows_of(problem.prepared),
        design=problem.design,
        family=family,
        posterior=posterior,
        sources=preparer.sources,
        fitted=_fitted_values(problem, posterior, family),
        pilot=setup.pilot,
        program=problem.program,
        serial=setup.serial,
        is_transformed=transform != "none",
    )
    if not (family.has_class_axis or family.needs_program):  # Those predict from the draws.
        stand_ins = find_stand_ins(setup.terms, problem.design, evidence.table, posterior)
        if setup.without_time is not None:
            stand_ins.append(without_time(setup.without_time, posterior.estimate))
        design = replace(design, stand_ins=stand_ins)
    scans = table.scans[0] if table.scans else table
    usual, odd = find_odd_rows(scans, preparer.sample, {s.name: s.mean for s in preparer.sources})

    each_class = by_class(evidence)
    independence, added = min(map(independent_rows, each_class), key=lambda found: found[0].passed)
    if setup.without_time is not None and taken.time == OBS:
        # New rows are predicted without the order, and what that changes may all be chance.
        change = setup.without_time.coefficients - posterior.estimate.coefficients
        added += float(np.var(problem.design.matrix @ change))
    checks = {"independent rows": independence}
    if is_read:
        checks |= check_assumptions(evidence, each_class, setup, preparer, usual, odd)
    # The paper's algorithm on the paper's design is for comparison, so its checks raise nothing.
    if posterior.method == "mean-field" and not setup.settings["shape"]:
        checks = {name: check._replace(warns=False) for name, check in checks.items()}

    settings = setup.settings | taken.settings
    settings["noise"] = "student" if family.freedom else problem.design.noise.kind or "normal"
    settings["variance"] = setup.variance.follows if setup.variance else []
    if family.values == "classes" and family.is_named:
        settings[SLOPE] = _calibration_slope(evidence, independence.passed, taken)
    shares = variance_shares(problem.prepared, family, posterior.estimate, evidence.fitted)
    notes = _notes(setup, evidence, preparer, taken, open_roles)
    result = Result(
        design=design,
        family=family if transform == "none" else Transformed(family.freedom, transform),
        posterior=posterior,
        rows=keep_rows(design, evidence, each_class[0].variances, preparer, usual, odd, added),
        variance_share=shares,
        interchangeable=interchangeable_sets(problem.prepared, posterior),
        checks=checks | {"convergence": convergence(posterior)},
        notes=notes + (within_and_between(design, posterior) if is_read else []),
        metrics=_metrics(problem, evidence, preparer, float(shares.sum())),
        settings=settings,
    )
    return result, replace(table, response=preparer.measured)


def _fitted_values(problem: Problem, posterior: Posterior, family: Family) -> np.ndarray:
    """The expected response of each of the design's rows, on the scale that was fitted."""
    design = problem.design
    if family.needs_program:
        rows = design.matrix, design.exposure, design.group
        return simulate_new(problem, posterior.sites, *rows).mean(axis=0)
    predictor = mean_predictor(posterior.estimate, design.matrix, design.group)
    if family.has_class_axis:
        known = Rows(design.exposure, design.censored, cutpoints=posterior.estimate.cutpoints)
        return np.exp(family.log_probabilities(predictor, known))
    return family.inverse_link(predictor, design.exposure)


def _calibration_slope(evidence: Evidence, is_independent: bool, taken: Taken) -> float:
    """The factor on the logits that best predicts each row's class when that row is left out."""
    pilot = evidence.pilot
    # A row that is left out says little of new ones if others are like it.
    is_alike = (
        taken.batches
        or taken.time
        or taken.place
        or not (is_independent or comes_in_runs(evidence.table))
    )
    if is_alike or pilot is None or pilot.joint.hierarchy.family != evidence.family:
        return 1.0
    return calibration_slope(pilot, evidence.posterior.estimate.cutpoints)


def _notes(
    setup: Setup, evidence: Evidence, preparer: Preparer, taken: Taken, open_roles: OpenRoles
) -> list[str]:
    """The warnings that belong to no check."""
    notes = [*preparer.table.warnings, *preparer.warnings, *evidence.posterior.notes]
    notes += announcement(taken, open_roles.group, open_roles.order)
    notes += noise_announcement(evidence.design.noise.kind, setup.variance, preparer.table.roles)
    sample = preparer.sample
    groups = sample.group if sample.roles.group else None
    labels = {name: own for name, own in sample.labels.items() if name not in taken.batches}
    notes += shared_curve_warnings(sample.columns, sample.response, labels, groups)
    notes += [
        f"{listing(names)} are copies of each other, so they share their probability. Keep one."
        for names in duplicated_covariates(setup.problem.prepared)
    ]
    if ignored := discounted(evidence):
        notes.append(
            f"The noise has heavy tails, and is fitted as Student-t. {ignored} Check such rows."
        )
    return notes


def _metrics(
    problem: Problem, evidence: Evidence, preparer: Preparer, explained: float
) -> dict[str, Any]:
    table, posterior = preparer.table, evidence.posterior
    metrics: dict[str, Any] = {"n_obs": table.n_obs, "n_left_out": table.n_left_out}
    metrics |= {**posterior.metrics, "explained_variance": explained}
    if evidence.family.is_additive and not table.censored.any():
        metrics |= goodness_of_fit(problem, posterior)
    if table.scans:
        metrics["n_scans"] = table.scans[0].n_obs
    if posterior.estimate.correlation is not None:
        metrics["noise_correlation"] = float(posterior.estimate.correlation)
    if not evidence.is_transformed:
        return metrics
    y, noise = problem.prepared.y, posterior.estimate.noise_variance
    return in_own_units(metrics, preparer.transform, y, evidence.fitted, noise)
