"""The checks of a fit with a predictor for each class: each class against the rest."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from scipy.special import logit

from curvesift.families import family_for
from curvesift.inference.posterior import Draws
from curvesift.results.checks.evidence import FALSE_ALARMS, Check, Evidence
from curvesift.results.classes import estimate_for


def by_class(evidence: Evidence) -> list[Evidence]:
    """As for two classes; or the evidence itself, if the fit has one predictor."""
    family, posterior, table = evidence.family, evidence.posterior, evidence.table
    if not family.predictors:
        return [evidence]

    def first_predictor() -> Draws:
        # Each is about as uncertain as the log-odds between two classes.
        draws = posterior.draw()
        return draws._replace(
            coefficients=draws.coefficients[:, :, 0], intercept=draws.intercept[:, :, 0]
        )

    each = []
    # In the order of the rows, so that no name decides which failure is told.
    for code in table.class_codes:
        estimate, chances = estimate_for(family, posterior.estimate, code), evidence.fitted[:, code]
        own = replace(
            evidence,
            table=replace(table, response=1.0 * (table.response == code)),
            family=family_for("classes"),
            posterior=replace(posterior, estimate=estimate, draw=first_predictor),
            fitted=chances,
            false_alarms=FALSE_ALARMS / len(table.classes),
        )
        own.predictor = logit(chances.clip(1e-12, 1 - 1e-12))
        own.spread = each[0].spread if each else own.spread
        each.append(own)
    return each


def first_failure(check: Callable[[Evidence], Check], each: Sequence[Evidence]) -> Check:
    for evidence in each:
        if not (found := check(evidence)).passed:
            break
    return found
