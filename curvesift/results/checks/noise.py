"""Two checks of a fit: has the noise the shape, and the even spread, that the fit assumed?

Each takes the `Evidence`, which is the fit together with its rows and residuals. Each returns a
`Check`, which says whether it passed, what was found, and what the user can do about it.
"""

import numpy as np

from curvesift.infer.choosing.tails import DISCOUNTED, spread_ratio, tails_of
from curvesift.model.families._base import Rows
from curvesift.results.checks.evidence import LEAST_ROWS, Evidence
from curvesift.results.checks.outcome import NOT_A_MEASUREMENT, TOO_FEW_ROWS, Check
from curvesift.terms.variance import VarianceModel

# In nats: twice what the choice of noise asks of the evidence, since residuals overstate it.
_CLEARLY_HEAVY = 6.0
# Overdispersion is reported from this ratio, which would inflate a test statistic by a quarter,
# and from this score, which chance passes once in 160 fits.
_HARMFUL_RATIO = 1.25
_CLEAR_SCORE = 2.5


def noise_shape(evidence: Evidence) -> Check:
    """Check that counts are not overdispersed, and that measurements have about normal errors."""
    family, table = evidence.family, evidence.table
    has_fixed_variance = family.is_named and family.variance_site is None
    if family.kind == "count" and has_fixed_variance and (ratio := _overdispersion(evidence)) > 1:
        return Check(
            False,
            f"The counts are overdispersed: they vary {ratio:.1f} times as much as "
            f"{family.name.capitalize()} counts, which invites false selections.",
            'Pass model=cs.Model(family="negative-binomial").',
        )
    if family.is_additive and (values := np.unique(table.response)).size == 2:
        return Check(
            False,
            f"{table.roles.response!r} is either {values[0]:g} or {values[1]:g}, but was fitted as "
            "a measurement, so predictions are no probabilities and their intervals do not hold.",
            'Pass model=cs.Model(family="bernoulli").',
        )
    if not family.is_named:
        return Check(
            True, "A program's own likelihood is not tested. Compare its replicates in ArviZ."
        )
    if not family.is_conjugate:
        return Check(True, f"Nothing speaks against the family {family.name!r}.")
    if family.freedom is not None:
        return Check(True, f"The noise is taken to be Student-t. {discounted(evidence)}".strip())
    if table.n_obs < LEAST_ROWS:
        return TOO_FEW_ROWS
    # Residuals overstate the evidence for heavy tails, so it must be twice what a fit asks for.
    if (tails := tails_of(evidence.residuals)).gain < _CLEARLY_HEAVY:
        return Check(True, "The errors are about normal.")
    worst = int(np.abs(evidence.residuals - np.median(evidence.residuals)).argmax())
    if not tails.is_better(evidence.posterior.effective_parameters, table.n_obs):
        is_upward = evidence.residuals.mean() > np.median(evidence.residuals)
        return Check(
            False,
            f"The errors are skewed, so intervals are too short on one side: "
            f"{_far_off(evidence, worst)}.",
            f"{_log_advice(evidence, is_upward)}To predict a typical value rather than the mean, "
            'pass model=cs.Model(noise="student").',
        )
    return Check(
        False,
        f"The errors have heavy tails: {_far_off(evidence, worst)}. "
        "Such rows can hide real effects.",
        'Check the row, or pass model=cs.Model(noise="student").',
    )


def _overdispersion(evidence: Evidence) -> float:
    """Return Pearson's ratio of the counts' variance to the family's, or 1 if it is harmless.

    Dean and Lawless's score tests that the excess is not chance. Under a log link, the family's
    variance is the squared mean over the information, which for a Poisson is the mean.
    """
    y, mean, design = evidence.table.response, np.maximum(evidence.fitted, 1e-12), evidence.design
    predictor, rows = np.log(mean / design.exposure), Rows(design.exposure, design.censored)
    information = evidence.family.score_and_information(mean, predictor, 1.0, rows)[1]
    # Near a mean of 0 the information is lost in rounding, but a count's variance is its mean.
    variance = np.where(mean < 1e-3, mean, mean**2 / np.maximum(information, 1e-300))
    squares = (y - mean) ** 2 / evidence.kept  # As if each row had been left out.
    ratio = np.mean(squares / variance)
    score = np.sum(squares - variance - (y - mean)) / np.sqrt(2 * np.sum(variance**2))
    return float(ratio) if ratio >= _HARMFUL_RATIO and score >= _CLEAR_SCORE else 1.0


def _log_advice(evidence: Evidence, is_upward: bool) -> str:
    """Advise fitting the logarithm, if that can be done and would shrink the large errors."""
    if not is_upward or evidence.table.response.min() <= 0 or evidence.is_transformed:
        return ""
    return 'To fit the logarithm of the response, pass model=cs.Model(transform="log"). '


def discounted(evidence: Evidence) -> str:
    """Name the rows that Student-t noise all but ignores, if there are any."""
    if evidence.family.freedom is None:
        return ""
    distances = np.abs(evidence.residuals)
    if evidence.posterior.estimate.correlation is not None:
        # A gross value also upsets the innovation after it.
        plain = (
            np.abs(evidence.table.response - evidence.fitted) * evidence.design.noise.weights**0.5
        )
        distances = np.minimum(distances, 2 * plain / evidence.sigma)
    rows = np.argsort(-distances, kind="stable")[: np.sum(distances > DISCOUNTED)]
    if not rows.size:
        return ""
    return f"It discounts {evidence.table.name_rows(rows, 20)}: {_far_off(evidence, rows[0])}."


def _far_off(evidence: Evidence, row: int) -> str:
    table = evidence.table
    name = "the transformed " * evidence.is_transformed + repr(table.roles.response)
    return (
        f"{name} is {table.response[row]:.4g} in {table.name_rows([row])}, far from the fitted "
        f"{evidence.fitted[row]:.4g}"
    )


def constant_variance(evidence: Evidence, variance: VarianceModel | None) -> Check:
    """Check that a measurement's errors neither grow nor shrink with its fitted value."""
    # Two classes are no measurement either, as the check of the noise's shape says.
    if not evidence.family.is_additive or np.unique(evidence.table.response).size == 2:
        return NOT_A_MEASUREMENT
    if evidence.table.n_obs < LEAST_ROWS:
        return TOO_FEW_ROWS
    if variance is not None and variance.slope is not None:
        found = "The size of the errors follows the fitted value, and so do the intervals."
        return Check(True, found, _log_advice(evidence, variance.slope > 0).strip())
    if (ratio := spread_ratio(evidence.residuals, evidence.fitted)) == 1:
        return Check(True, "The errors are about as large for high fitted values as for low ones.")
    ends = ("highest", "lowest")[:: 1 if ratio > 1 else -1]
    return Check(
        False,
        f"Errors are {max(ratio, 1 / ratio):.1f} times as large in the {ends[0]} third of the "
        f"fitted values as in the {ends[1]}, so intervals are too narrow in the {ends[0]}.",
        f"{_log_advice(evidence, ratio > 1)}Give each row's precision, if known, with weights=.",
    )
