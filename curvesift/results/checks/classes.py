"""Apply the checks of a fit's assumptions to a response with several classes.

The checks expect one linear predictor, and read the fit through an `Evidence`, which holds its
rows, residuals and uncertainty. If each class has its own predictor, the fit is recast as a
two-class problem for each class against the rest. A check fails if it fails for any of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logit

from curvesift.data.table import Table
from curvesift.infer.draws import PREDICTOR, Draws
from curvesift.model.families import family_for
from curvesift.results.checks.evidence import FALSE_ALARMS, Evidence
from curvesift.results.checks.outcome import Check


def by_class(evidence: Evidence) -> list[Evidence]:
    """The evidence of each class against the rest. A fit with one predictor has only its own."""
    family, posterior, table = evidence.family, evidence.posterior, evidence.table
    if not family.predictors:
        return [
            replace(evidence, is_in_runs=comes_in_runs(table))
            if family.has_class_axis
            else evidence
        ]

    def first_predictor() -> Draws:
        # It stands for all: each is about as uncertain as the log-odds between two classes.
        return posterior.draws.select(**{PREDICTOR: 0})

    weights = family.by_class(np.eye(family.predictors[0])).T
    each, shared = [], None
    # Classes come in the order of the rows, so that their names do not decide which failure shows.
    for code in table.class_codes:
        estimate, chances = posterior.estimate.along(weights[code]), evidence.fitted[:, code]
        own = replace(
            evidence,
            table=replace(table, response=1.0 * (table.response == code)),
            family=family_for("classes"),
            posterior=replace(posterior, estimate=estimate, draw=first_predictor),
            fitted=chances,
            is_in_runs=comes_in_runs(table),
            false_alarms=FALSE_ALARMS / len(table.classes),
        )
        own.predictor = logit(chances.clip(1e-12, 1 - 1e-12))
        # The shared covariance spreads a row's information over all predictors, though it is
        # about one. So it would make a row in doubt seem to have more than all the say.
        shared = own.spread if shared is None else shared
        own.spread = shared / np.sqrt(1 + own.scores[1] * np.vecdot(shared, shared))[:, None]
        each.append(own)
    return each


def comes_in_runs(table: Table) -> bool:
    """Whether the class changes under half as often as by chance, as in rows gathered by class.

    Neighbouring errors then have one sign, whether or not the rows are independent.
    """
    shares = np.bincount(table.response.astype(int)) / table.n_obs
    return bool(np.mean(np.diff(table.response) != 0) < (1 - shares @ shares) / 2)


def first_failure(check: Callable[[Evidence], Check], each: Sequence[Evidence]) -> Check:
    """The outcome for the first class that fails the check, or else for the last class."""
    for evidence in each:
        if not (found := check(evidence)).passed:
            break
    return found
