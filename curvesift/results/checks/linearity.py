"""The check "linear effects": do the residuals show a pattern that a linear fit cannot have?

Three patterns are looked for, by score tests that need no refit. A bend is a non-linear effect of
one covariate, an interaction is a joint effect of two, and a rhythm is an effect of the strength of
an oscillation in a curve. The check fails if one is both significant and large enough to matter,
and then advises flexible effects, which allow all three.
"""

import numpy as np

from curvesift.data.chunks import batches
from curvesift.results.checks.evidence import LEAST_ROWS, Evidence
from curvesift.results.checks.outcome import TOO_FEW_ROWS, Check
from curvesift.terms.layout import layout_of
from curvesift.terms.screening import Finding, Screen, score_test

# A bend may lie along any mix of a curve's principal components. This many are tried.
_COMPONENTS = 4
# A term that takes less of the errors' variance would hardly improve a prediction.
_WORTHWHILE = 0.04

_FOUND = {
    "bend": "The effect of {} is not linear: a bend in it",
    "interaction": "{} and {} act together: their interaction",
    "rhythm": "The strength of a rhythm in {} matters: its amplitude by frequency",
    # Amplitudes are not linear in a curve either, so each of the two tests responds to the other.
    "either": "The effect of {} is not linear: a bend or a rhythm in it",
}


def flexible_effects(has_dropped: bool) -> Check:
    """Returns the check for a fit that had flexible effects already, which always passes."""
    found = "Bends, interactions and rhythms were allowed for."
    if has_dropped:
        found += (
            " Some were left out, since they did not help to predict new batches or runs of rows."
        )
    return Check(True, found)


def linear_effects(evidence: Evidence, screen: Screen, screened: np.ndarray) -> Check:
    """Score tests for bends, interactions and rhythms. The one that explains most is reported.

    `screen` tests the last two on some of the rows, whose indices are `screened`.
    """
    design, posterior = evidence.design, evidence.posterior
    if evidence.table.n_obs < 2 * LEAST_ROWS:
        return TOO_FEW_ROWS
    selected = np.flatnonzero(posterior.inclusion > 0.5).tolist()
    score, information = (values[screened] for values in evidence.scores)
    findings = screen.findings(score, information, selected, posterior.effective_parameters)
    found = [
        finding
        for finding in (*_bends(evidence), *findings)
        if finding.share > _WORTHWHILE and finding.chance < evidence.false_alarms
    ]
    if not found:
        return Check(True, "The errors follow no bend, interaction or rhythm.")
    kind, covariates, share, _ = max(found, key=lambda finding: finding.share)
    if {"bend", "rhythm"} <= {each.kind for each in found if each.covariates == covariates}:
        kind = "either"
    if set(covariates) <= set(selected):
        loss = "predictions could be better"
    elif len(covariates) > 1:
        loss = "their probabilities may be too low"
    else:
        loss = "its probability may be too low"
    return Check(
        False,
        f"{_FOUND[kind].format(*(repr(design.names[j]) for j in covariates))} would explain about "
        f"{share:.0%} of the errors' variance, so {loss}.",
        'Pass model=cs.Model(effects="flexible").',
    )


def _bends(evidence: Evidence) -> list[Finding]:
    """Test each covariate for a quadratic in its components, and for a cubic in its effect."""
    design, posterior, count = evidence.design, evidence.posterior, evidence.table.n_obs
    layout, tests = layout_of(design.sizes), []
    numeric = [j for j, source in enumerate(evidence.sources) if source.kind != "factor"]
    # Covariates with equally many columns are stacked, and tested in one call.
    by_width: dict[int, list[int]] = {}
    for j in numeric:
        by_width.setdefault(design.terms.widths[j][0], []).append(j)
    for width, alike in (
        (k, some) for k, js in by_width.items() for some in batches(js, k * count)
    ):
        blocks = design.matrix.T[layout.starts[list(alike), None] + np.arange(width)]
        directions = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))[1][..., -_COMPONENTS:]
        leading = directions.swapaxes(1, 2) @ blocks
        first, second = np.triu_indices(leading.shape[1])
        tests.append((alike, *_test(evidence, leading, leading[:, first] * leading[:, second])))
    # Where a covariate has a slope, its bend most likely runs the same way.
    if selected := [j for j in numeric if posterior.inclusion[j] > 0.5]:
        b = posterior.estimate.coefficients
        parts = np.array(
            [design.matrix[:, layout.block(j)] @ b[layout.block(j)] for j in selected]
        )[:, None]
        tests.append((selected, *_test(evidence, parts, np.hstack([parts**2, parts**3]))))
    # Each p-value gets a Bonferroni correction for the number of covariates.
    return [
        Finding("bend", (j,), share, chance * len(numeric))
        for covariates, shares, chances in tests
        for j, share, chance in zip(covariates, shares, chances, strict=True)
    ]


def _test(
    evidence: Evidence, linear: np.ndarray, bent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Score tests of adding `bent` to `linear` columns. Both are (covariate, column, row).

    Returns each covariate's share of the residual variance explained, and its p-value.
    """
    ones = np.ones((len(linear), 1, linear.shape[2]))
    columns = evidence.whitened(np.hstack([ones, linear, bent]).T).T
    spent = evidence.posterior.effective_parameters
    return score_test(*evidence.scores, columns, bent.shape[1], spent)
