"""Do the errors follow a bend in some covariate, which a linear fit cannot have?"""

import numpy as np
from scipy.special import fdtrc

from curvesift.design.chunks import batches
from curvesift.design.layout import layout_of
from curvesift.results.checks.evidence import LEAST_ROWS, TOO_FEW, Check, Evidence

# An optimum may lie along any mix of a curve's leading components; so many are tried.
_COMPONENTS = 4
# A bend that takes less of the errors' variance would hardly improve a prediction.
_WORTHWHILE = 0.04


def linear_effects(evidence: Evidence) -> Check:
    design, posterior, count = evidence.design, evidence.posterior, evidence.table.n_obs
    if "bend" in design.terms.kinds:
        return Check(True, "Each curve and scalar may bend.")
    if count < 2 * LEAST_ROWS:
        return Check(True, TOO_FEW)
    layout, tests = layout_of(design.sizes), []
    numeric = [j for j, source in enumerate(evidence.sources) if source.kind != "factor"]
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
    found = [
        (share, design.names[j])
        for covariates, shares, chances in tests
        for j, share, chance in zip(covariates, shares, chances, strict=True)
        if share > _WORTHWHILE and chance < evidence.false_alarms / len(numeric)
    ]
    if not found:
        return Check(True, "The errors follow no bend in any curve or scalar.")
    share, name = max(found)
    is_found = posterior.inclusion[design.names.index(name)] > 0.5
    loss = "predictions could be better" if is_found else "its probability may be too low"
    return Check(
        False,
        f"The effect of {name!r} is not linear: a bend in it would explain about {share:.0%} of "
        f"the errors' variance, so {loss}.",
        'Pass model=cs.Model(effects="flexible").',
    )


def _test(
    evidence: Evidence, linear: np.ndarray, bent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of the scores that each (covariate, k, row) `bent` explains, and its F test."""
    pull, information = evidence.scores
    ones = np.ones((len(linear), 1, pull.size))
    features = evidence.whitened(np.hstack([ones, linear, bent]).T).T
    # Each row counts by its information; its pull has about that variance.
    gram, products = (features * information) @ features.swapaxes(1, 2), features @ pull
    norms = np.sqrt(gram.diagonal(axis1=1, axis2=2)) + 1e-150
    factor = np.linalg.cholesky(
        gram / norms[:, None] / norms[..., None] + 1e-9 * np.eye(norms.shape[1])
    )
    parts = np.linalg.solve(factor, (products / norms)[..., None])[..., 0] ** 2
    total, tested = pull @ pull / information.mean() + 1e-300, bent.shape[1]
    gained = parts[:, -tested:].sum(axis=1)
    freedom = max(
        pull.size - tested - max(evidence.posterior.effective_parameters, 1 + linear.shape[1]), 1
    )
    ratio = gained / tested / (np.maximum(total - gained, 1e-9 * total) / freedom)
    return np.minimum((gained - tested * total / pull.size) / total, 1.0), fdtrc(
        tested, freedom, ratio
    )
