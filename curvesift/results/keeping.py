"""Choose what a fit keeps of its rows, while they are still at hand. See `KeptRows`."""

from collections.abc import Sequence

import numpy as np

from curvesift.data.oddness import Odd, Usual, with_regimes_as_usual
from curvesift.data.replicates import within_samples
from curvesift.results.checks.evidence import Evidence
from curvesift.results.fitted_design import FittedDesign
from curvesift.results.kept_rows import Bent, Fitted, KeptRows
from curvesift.results.summaries.contributions import pair_picture, picture_of
from curvesift.terms.matrix import design_matrix
from curvesift.terms.prepare import Preparer
from curvesift.terms.row_values import row_columns
from curvesift.terms.transforms import TRANSFORMS

# Enough rows for a scatter plot.
_FITTED_ROWS = 5_000
# New rows are measured against the farthest of these.
_FARTHEST_ROWS = 10
# A bend or an interaction is pictured from this probability.
_PICTURED = 0.1


def keep_rows(
    design: FittedDesign,
    evidence: Evidence,
    variances: np.ndarray,
    preparer: Preparer,
    usual: dict[str, Usual],
    odd: Sequence[Odd],
    dependence_variance: float,
) -> KeptRows:
    """`variances` are those of the rows' predictors, and `odd` has the rows with odd values.

    `dependence_variance` is what dependent rows add to a prediction's variance.
    """
    table, posterior = preparer.table, evidence.posterior
    scans = table.scans[0] if table.scans else table
    usual, odd = with_regimes_as_usual(usual, odd, scans.n_obs)
    odd_positions = [scans.positions[row] for each in odd for row in each.rows]
    is_usual = ~np.isin(evidence.table.positions, odd_positions)
    farthest = np.argsort(-variances * is_usual, kind="stable")[:_FARTHEST_ROWS]
    b, bent, paired = posterior.estimate.coefficients, {}, {}
    for place, (term, columns) in enumerate(design.term_columns):
        if posterior.term_probability[place] > _PICTURED and term.kind == "bend":
            bent[term.name] = _bent_rows(design, term.name, preparer, b)
        if posterior.term_probability[place] > _PICTURED and term.kind == "interaction":
            features = [preparer.catalogues[design.index[s.name]].features for s in term.sources]
            paired[str(place)] = pair_picture(term, features, _main_axis(b[..., columns]))
    return KeptRows(
        fitted=_fitted(evidence, preparer.transform),
        usual=usual,
        farthest=evidence.design.matrix[farthest],
        added_variance=_scan_variance(design, preparer, b) + dependence_variance,
        reconstructed={
            source.name: float(np.isnan(source.examples)[:, source.measured].mean())
            for source in design.modelled
            if source.has_points and source.examples is not None
        },
        bent=bent,
        paired=paired,
    )


def _fitted(evidence: Evidence, transform: str) -> Fitted:
    """In the response's own units."""
    some = slice(None, None, -(-len(evidence.fitted) // _FITTED_ROWS))
    observed, estimate = evidence.table.response[some], evidence.fitted[some]
    if transform != "none":
        own, noise = TRANSFORMS[transform], evidence.posterior.estimate.noise_variance
        observed, estimate = own.inverse(observed), own.mean(estimate, noise)
    return Fitted(observed, estimate, evidence.design.censored[some])


def _scan_variance(design: FittedDesign, preparer: Preparer, coefficients: np.ndarray) -> float:
    """How much more a single scan's predictor varies than the mean of a sample's scans."""
    if preparer.scans is None or preparer.table.scans is None:
        return 0.0
    (columns, samples), sizes = preparer.scans, np.bincount(preparer.table.scans[1])
    columns = [*columns, *row_columns(design.terms, lambda _: None, samples.size)]
    within = within_samples(design_matrix(design.terms, columns) @ coefficients.T, samples)
    variance = np.vecdot(within.T, within.T).mean() / (samples.size - samples.max() - 1)
    return float(variance * np.mean(1 - 1 / sizes))


def _bent_rows(design: FittedDesign, name: str, preparer: Preparer, b: np.ndarray) -> Bent:
    features = preparer.catalogues[design.index[name]].features
    terms, blocks = zip(*design.blocks[name], strict=True)
    columns = np.hstack([term.columns(features) for term in terms])
    own = _main_axis(b[..., np.r_[blocks]])
    return picture_of(features, columns, own, terms[0].expansions[0].size)


def _main_axis(b: np.ndarray) -> np.ndarray:
    """The coefficients; or, of several predictors, their first principal component."""
    return b if b.ndim == 1 else np.linalg.svd(b, full_matrices=False)[0][:, 0] @ b
