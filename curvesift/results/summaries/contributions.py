"""What one covariate adds to each row's linear predictor, and the data for plots of such effects.

`contribution` does the work of `Fit.contribution`. `picture_of` and `pair_picture` run once, at the
end of a fit. They keep a few hundred rows, from which a bend (a non-linear effect of one covariate)
or an interaction can be plotted even after the fit is saved.

A term is a block of design columns, and `blocks` pairs terms with their slices of the coefficients.
`features` are a covariate's values as (row, point), before any basis is applied.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from curvesift.checks import require_probability
from curvesift.data.chunks import load
from curvesift.data.columns import OBS, Column
from curvesift.errors import InputError
from curvesift.results.kept_rows import Bent
from curvesift.results.prediction.new_rows import along_rows, read_covariates
from curvesift.results.result import Result
from curvesift.results.summaries.bands import estimate_of
from curvesift.terms.bases.linear import Linear
from curvesift.terms.bases.product import Product, products
from curvesift.terms.source import Source, refuse_infinite
from curvesift.terms.term import Term, encode

# Every draw for so many rows takes some tens of MB.
_ROWS_PER_BATCH = 2_000
# Enough dots to show a shape, and few enough to save with the fit.
_PICTURED_ROWS = 300
# The curvature along later components is mostly noise.
_COMPONENTS = 5


def contribution(result: Result, name: str, new: xr.Dataset, prob: float) -> xr.Dataset:
    """Returns what the covariate `name` adds to each row of `new`: estimate, lower, upper."""
    require_probability("prob", prob)
    shared = [own for own in result.further("interaction") if name in own.names]
    blocks = [*result.design.blocks[result.design.source(name).name], *(own[:2] for own in shared)]
    names = dict.fromkeys([name, *(each for own in shared for each in own.names)])
    sources = [result.design.source(each) for each in names]
    new = replace(result.design.recipe, covariates=sources).apply(new)
    columns = load(read_covariates(sources, new))
    rows = np.arange(len(columns[0].values))
    for column in columns:
        refuse_infinite(column, column.values, rows)
    values = np.zeros((3, rows.size))
    if terms := [term for term, _ in blocks]:
        # Each of two covariates gets half of their interaction, so that contributions add up.
        shares = np.repeat([1 / len(term.sources) for term in terms], [t.size for t in terms])
        values = spread_of(result, blocks, encode(terms, columns) * shares, prob)
    variables = dict(zip(("estimate", "lower", "upper"), values, strict=True))
    return along_rows(new, variables).assign_attrs(covariate=name, prob=prob)


def adds_up_by_point(result: Result, source: Source) -> bool:
    """Whether this is a curve whose contribution is a sum over its points."""
    terms = [term for term in result.design.terms if source.name in (s.name for s in term.sources)]
    is_linear = all(isinstance(each, Linear) for term in terms for each in term.expansions)
    return source.kind == "curve" and bool(terms) and is_linear


def by_point(result: Result, source: Source, column: Column) -> np.ndarray:
    """What each point adds to each row's predictor against the average row, as (row, point)."""
    return (source.features(column) - source.mean) * estimate_of(result, source, per_point=True)


def along_curve(result: Result, source: Source, row: xr.Dataset) -> np.ndarray:
    """`by_point` for one new row."""
    if not adds_up_by_point(result, source):
        raise InputError(
            f"{source.name!r} is not a curve with a linear effect, so its contribution is no sum "
            "over points. Use fit.contribution."
        )
    row = row if OBS in row.dims else row.expand_dims(OBS)
    if row.sizes[OBS] != 1:
        raise InputError("row= takes one row, such as new.isel(obs=[0]).")
    row = replace(result.design.recipe, covariates=[source]).apply(row)
    [column] = load(read_covariates([source], row))
    refuse_infinite(column, column.values, np.arange(1))
    return by_point(result, source, column)[0]


def spread_of(
    result: Result, blocks: Sequence[tuple[Term, slice]], columns: np.ndarray, prob: float
) -> np.ndarray:
    """What the terms add to each row with these `columns`: estimate, lower, upper as (3, row)."""
    own = np.r_[tuple(block for _, block in blocks)]
    estimate = columns @ result.posterior.estimate.coefficients[own]
    draws = result.posterior.draws.coefficients[..., own].reshape(-1, columns.shape[1])
    batches = np.array_split(columns, -(-len(columns) // _ROWS_PER_BATCH))
    lower, upper = np.hstack(
        [np.quantile(draws @ b.T, [(1 - prob) / 2, (1 + prob) / 2], axis=0) for b in batches]
    )
    return np.stack([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def picture_of(
    features: np.ndarray, columns: np.ndarray, coefficients: np.ndarray, width: int
) -> Bent:
    """Returns the rows with which to plot a bend: their places on the x axis, and `columns`.

    A row's place is a scalar's value, or a curve's score on the direction that best shows its
    effect.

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


def pair_picture(
    term: Term, features: Sequence[np.ndarray], coefficients: np.ndarray
) -> np.ndarray:
    """Some rows as (row, 3): where each lies in both covariates, and what their interaction adds.

    A row lies at a scalar's value, a level's number, or the score of a curve whose product with the
    other covariate comes nearest to the interaction.
    """
    added = term.columns(np.hstack(features)) @ coefficients
    places = []
    widest = max(term.expansions, key=lambda each: each.size)
    assert isinstance(widest, Product)
    scores = [
        np.linalg.qr(s(f))[0] for s, f in zip((widest.first, widest.second), features, strict=True)
    ]
    # The leading singular vectors give the one product of two scores that comes nearest.
    left, _, right = np.linalg.svd(
        np.linalg.lstsq(products(*scores), added)[0].reshape(scores[0].shape[1], -1)
    )
    for source, own, score in zip(
        term.sources, features, (scores[0] @ left[:, 0], scores[1] @ right[0]), strict=True
    ):
        rising = score / score.std() * (1 if score @ own.mean(axis=1) >= 0 else -1)
        places.append({"factor": own.argmax(axis=1), "scalar": own[:, 0]}.get(source.kind, rising))
    return np.column_stack([*places, added])[:: -(-added.size // _PICTURED_ROWS)]


def _telling_score(linear: np.ndarray, effect: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Each row's score, in SDs, on the direction of a curve that best shows its `effect`.

    That is the direction of the effect's slope or its principal Hessian direction (Li 1992),
    whichever a quartic in the score fits better.
    """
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
