"""Credible bands of a covariate's effect, and the stretches where they exclude zero."""

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import require_probability
from curvesift.design.source import Source
from curvesift.errors import unknown_name
from curvesift.results.result import Result

BANDS = ("pointwise", "simultaneous")


def band_of(result: Result, source: Source, prob: float, band: str) -> np.ndarray:
    """Estimate, lower and upper along the ascending grid, averaged over subsets."""
    require_probability("prob", prob)
    if band not in BANDS:
        raise unknown_name(band, BANDS, "band")
    estimate = result.effect(source, result.estimate.coefficients)
    draws = result.effect(source, result.draws.coefficients).reshape(-1, estimate.size)
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    if band == "simultaneous":
        # The multiple of the posterior SD within which `prob` of the drawn curves lie whole.
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
        distance = np.abs(draws - mean) / np.where(sd > 0, sd, 1.0)
        reach = np.quantile(distance.max(axis=1), prob) * sd * (1 + 1e-9)
        lower, upper = np.minimum(lower, mean - reach), np.maximum(upper, mean + reach)
    return np.stack([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def coefficient(result: Result, name: str, prob: float, band: str) -> xr.Dataset:
    source = result.source(name)
    rows = zip(("estimate", "lower", "upper"), band_of(result, source, prob, band), strict=True)
    meaning = "coefficient" if result.bend is None else "average slope"
    return source.labelled(dict(rows)).assign_attrs(
        covariate=name, prob=prob, band=band, meaning=meaning
    )


def stretches(values: np.ndarray) -> list[tuple[int, int, int]]:
    """First point, last point and sign of each run in which a band excludes zero."""
    signs = (values[1] > 0).astype(int) - (values[2] < 0)
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0))
    runs = zip(edges[:-1], edges[1:] - 1, strict=True)
    return [(first, last, signs[first]) for first, last in runs if signs[first]]


def regions(result: Result, prob: float, band: str) -> pd.DataFrame:
    require_probability("prob", prob)
    rows = []
    for source, probability in zip(result.modelled, result.inclusion, strict=True):
        # A curve that is absent from most draws has zero inside any usual band.
        if source.kind == "curve" and probability > min(prob, 0.5):
            for first, last, sign in stretches(band_of(result, source, prob, band)):
                direction = "positive" if sign > 0 else "negative"
                rows.append((source.name, source.labels[first], source.labels[last], direction))
    return pd.DataFrame(rows, columns=["covariate", "start", "end", "effect"])
