"""What one covariate adds to each row's predictor, and the form of a bend."""

import numpy as np
import xarray as xr

from curvesift.checks import require_probability
from curvesift.design.chunks import load
from curvesift.design.source import refuse_infinite
from curvesift.design.terms.term import encode
from curvesift.results.prediction.new_rows import along_rows, read_covariates, with_fitted_layout
from curvesift.results.result import Bent, Result

# Every draw for so many rows takes some tens of MB.
_ROWS_PER_BATCH = 2_000
# Enough dots to show a shape, and few enough to save with the fit.
_PICTURED_ROWS = 300
# The curvature along later components is mostly noise.
_COMPONENTS = 5


def contribution(result: Result, name: str, new: xr.Dataset, prob: float) -> xr.Dataset:
    require_probability("prob", prob)
    source = result.source(name)
    new = with_fitted_layout([source], new, result.uncut)
    columns = load(read_covariates([source], new))
    rows = np.arange(len(columns[0].values))
    refuse_infinite(columns[0], columns[0].values, rows)
    terms = [term for term, _ in result.blocks[name]]
    values = (
        spread_of(result, name, encode(terms, columns), prob) if terms else np.zeros((3, rows.size))
    )
    variables = dict(zip(("estimate", "lower", "upper"), values, strict=True))
    return along_rows(new, variables).assign_attrs(covariate=name, prob=prob)


def spread_of(result: Result, name: str, columns: np.ndarray, prob: float) -> np.ndarray:
    """Estimate, lower and upper as (3, row), from the covariate's own columns."""
    blocks = result.blocks[name]
    own = slice(blocks[0][1].start, blocks[-1][1].stop)
    estimate = columns @ result.estimate.coefficients[own]
    draws = result.draws.coefficients[..., own].reshape(-1, columns.shape[1])
    batches = np.array_split(columns, -(-len(columns) // _ROWS_PER_BATCH))
    lower, upper = np.hstack(
        [np.quantile(draws @ b.T, [(1 - prob) / 2, (1 + prob) / 2], axis=0) for b in batches]
    )
    return np.stack([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def picture_of(
    features: np.ndarray, columns: np.ndarray, coefficients: np.ndarray, width: int
) -> Bent:
    """Some rows, along a scalar's values or along the score of a curve that best shows its effect.

    The first `width` of the covariate's `columns` are linear in it.
    """
    effect = columns @ coefficients
    score = (
        features[:, 0]
        if features.shape[1] == 1
        else _telling_score(columns[:, :width], effect, features)
    )
    ranks = np.unique(np.linspace(0, score.size - 1, _PICTURED_ROWS).round().astype(int))
    rows = np.argsort(score)[ranks]
    return Bent(score[rows], columns[rows])


def _telling_score(linear: np.ndarray, effect: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The effect's slope, or its principal Hessian direction (Li 1992), in SDs."""
    whitened, spread, _ = np.linalg.svd(linear, full_matrices=False)
    whitened = whitened[:, spread > 1e-8 * spread[0]]
    leading = whitened[:, :_COMPONENTS]
    curvatures, directions = np.linalg.eigh(leading.T @ (leading * effect[:, None]))
    scores = [whitened @ (effect @ whitened), leading @ directions[:, np.abs(curvatures).argmax()]]

    def misfit(score: np.ndarray) -> float:
        powers = np.vander(score / score.std(), 5)
        return float(np.sum((effect - powers @ np.linalg.lstsq(powers, effect)[0]) ** 2))

    best = min((score for score in scores if score.std() > 0), key=misfit)
    return best / best.std() * (1 if best @ features.mean(axis=1) >= 0 else -1)
