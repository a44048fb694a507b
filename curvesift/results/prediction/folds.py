"""The loop over folds: fit without each fold in turn, and predict the rows that were left out.

A sample may have been measured several times. Each such row is a scan, and is predicted by itself,
but the scores count each sample once.

`cs.cross_validate`, the report's error on new samples and `Location.cost` all run this loop. They
differ only in how they fit the remaining rows, which they pass in as a function.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.model.families._base import Family, HeldOut
from curvesift.progress import moving
from curvesift.results.prediction.balance import by_sample
from curvesift.results.prediction.predictor import forecast_of
from curvesift.results.result import Result
from curvesift.threads import two_at_a_time

# A bar for a shorter wait only flickers.
_SECONDS_BEFORE_PROGRESS = 5
# Each fold's fit holds a copy of the rows, so beyond this many only one runs at a time.
_MOST_ROWS_TWICE = 20_000


class PartialFit(NamedTuple):
    """A fit to some of the rows, its `Fit.predict`, and the rows that it has not seen."""

    result: Result
    predict: Callable[[xr.Dataset, float], xr.Dataset]
    left_out: xr.Dataset


class OutOfFold(NamedTuple):
    """What cross-validation found for one model.

    Attributes:
        rows: each row's response, and its prediction by the fit that had not seen it.
        scores: the family's scores of those predictions, with each sample counted once.
        inclusion: each covariate's probability, with a column for each fold.
        unconverged: the folds whose fit did not converge.
    """

    rows: HeldOut
    scores: dict[str, float]
    inclusion: pd.DataFrame
    unconverged: list[Any]


class _Fold(NamedTuple):
    """What is kept of a fold's fit. The fit itself is dropped, as it holds a copy of the rows."""

    predicted: np.ndarray
    inclusion: pd.Series
    converged: bool
    family: Family


@dataclass(frozen=True)
class Folds:
    """Rows that are divided into folds.

    Attributes:
        table: the rows, with each scan of a sample apart.
        labels: each row's fold.
        samples: each row's sample, numbered from 0.
        classes: the response's classes, spelt as the fits of the folds spell them.
    """

    table: Table
    labels: np.ndarray
    samples: np.ndarray
    classes: tuple[str, ...]

    def cross_validate(
        self,
        fit_without: Callable[[np.ndarray], Sequence[PartialFit]],
        prob: float = 0.95,
        progress_title: str | None = None,
    ) -> list[OutOfFold]:
        """Returns the out-of-fold predictions of each model that `fit_without` fits.

        Args:
            fit_without: is given a mask of the rows to leave out, and returns a fit for each model.
            prob: the probability of the prediction intervals.
            progress_title: that of the progress bar; None shows no bar.
        """
        names = np.unique(self.labels).tolist()

        def hold_out(name: Any) -> list[_Fold]:
            is_held_out = self.labels == name
            try:
                fits = fit_without(is_held_out)
            except InputError as error:
                where = f"With one of {len(names)} folds held out (fold {name})"
                raise type(error)(f"{where}: {error}") from error
            return [self._predict(fit, is_held_out, prob) for fit in fits]

        each = two_at_a_time if self.table.n_obs <= _MOST_ROWS_TWICE else map
        bar = tqdm(
            desc=progress_title,
            total=len(names),
            disable=progress_title is None,
            leave=False,
            delay=_SECONDS_BEFORE_PROGRESS,
        )
        by_fold = []
        with warnings.catch_warnings(), moving(bar):
            # The folds would only repeat what a fit of all the rows warns of.
            warnings.simplefilter("ignore", CurvesiftWarning)
            # A bar that counts by iterating loses count when it is also redrawn from within a step.
            for fold in each(hold_out, names):
                by_fold.append(fold)
                bar.update()
        # `by_fold` is indexed by fold and then by model; the answer has an entry for each model.
        by_model = zip(*by_fold, strict=True)
        return [self._join(dict(zip(names, folds, strict=True))) for folds in by_model]

    def _predict(self, fit: PartialFit, is_held_out: np.ndarray, prob: float) -> _Fold:
        """Predict the rows that `fit` has not seen, and return what is kept of that fold.

        The predictions are (4, row) or (4, row, class): estimate, lower, upper and log density.
        """
        result, family = fit.result, fit.result.family
        predicted = fit.predict(fit.left_out, prob).to_dataarray().to_numpy()
        if family.has_class_axis:
            predicted = _with_unseen_classes(predicted, result, self.classes)
        log_density = np.zeros(predicted.shape[1:])
        if family.kind == "time":
            observed, censored = self.table.response[is_held_out], self.table.censored[is_held_out]
            forecast = forecast_of(result, fit.left_out)
            log_density = family.forecast_log_density(forecast, observed, censored)
        covariates = pd.Index([source.name for source in result.design.sources], name="covariate")
        inclusion = pd.Series(result.design.for_all_sources(result.posterior.inclusion), covariates)
        return _Fold(
            np.stack([*predicted, log_density]), inclusion, result.posterior.converged, family
        )

    def _join(self, folds: dict[Any, _Fold]) -> OutOfFold:
        """Put the folds' predictions back in the order of the rows, and score them."""
        positions = np.concatenate([np.flatnonzero(self.labels == name) for name in folds])
        predicted = np.concatenate([fold.predicted for fold in folds.values()], axis=1)
        estimate, lower, upper, log_density = predicted[:, np.argsort(positions)]
        table, family = self.table, [*folds.values()][-1].family
        rows = HeldOut(table.response, estimate, lower, upper, table.censored, log_density)
        scores = family.scores(by_sample(family, rows, table.exposure, self.samples)[0])
        inclusion = pd.DataFrame({name: fold.inclusion for name, fold in folds.items()})
        return OutOfFold(
            rows=rows,
            scores={name: float(score) for name, score in scores.items()},
            inclusion=inclusion.rename_axis(columns="fold"),
            unconverged=[name for name, fold in folds.items() if not fold.converged],
        )


def _with_unseen_classes(
    probabilities: np.ndarray, fit: Result, classes: tuple[str, ...]
) -> np.ndarray:
    """Extend the last axis from the fit's classes to all `classes`.

    A rare class may lie wholly in the fold that was left out. It then gets the probability
    1 / (rows + classes), by Laplace's rule of succession.
    """
    unseen_probability = 1 / (fit.metrics["n_obs"] + len(classes))
    seen_share = 1 - (len(classes) - len(fit.design.classes)) * unseen_probability
    spelling = [label.casefold() for label in classes]
    seen = [spelling.index(label.casefold()) for label in fit.design.classes]
    extended = np.full((*probabilities.shape[:-1], len(classes)), unseen_probability)
    extended[..., seen] = probabilities * seen_share
    return extended
