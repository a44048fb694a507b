"""The cross-validation that a report leads with. Its failure never costs the user the fit."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from curvesift.errors import CurvesiftWarning, InputError
from curvesift.families._base import HeldOut
from curvesift.results.prediction.held_out import blank_rows
from curvesift.results.prediction.refit import Refit
from curvesift.results.result import Result, Validation

# As `cs.cross_validate` has, so that the two agree.
_FOLDS = 5
_SECONDS_BEFORE_PROGRESS = 5


def validate(result: Result, seed: int = 0, progress: bool = True) -> None:
    """Give the result its `validation`, or else a warning and the reason in `not_validated`."""
    if result.validation is not None:
        return
    try:
        result.validation, result.not_validated = _validation(result, seed, progress), ""
    except Exception as error:  # Whatever goes wrong in a fold, the whole fit stands.
        result.not_validated = _reason(error)
        message = f"The fit could not be cross-validated. {result.not_validated}"
        warnings.warn(message, CurvesiftWarning, stacklevel=3)


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"A fold failed ({type(error).__name__}: {error})."


def _validation(result: Result, seed: int, progress: bool) -> Validation:
    refit: Refit | None = result.refit
    if refit is None or (result.method in ("gibbs", "nuts") and refit.options["method"] != "vem"):
        raise InputError(
            "Its program's likelihood needs a sampler, which is slow to run in every fold. "
            "Use cs.cross_validate."
        )
    count = min(_FOLDS, refit.most_folds)
    folds = refit.folds(count, seed)
    rows, unconverged = _run(refit, folds, "Cross-validating", progress)
    notes = [f"The fit did not converge in {unconverged} of the folds."] * bool(unconverged)
    if refit.options["method"] == "vem" != result.method:
        notes.append(f'For speed, the folds were fitted by "vem", not by "{result.method}".')
    flexible = None
    if (model := _advised_model(result, refit.options["model"])) is not None:
        try:
            flexible = _run(refit, folds, "Trying flexible effects", progress, model=model)[0]
        except Exception as error:
            notes.append(f"Flexible effects could not be tried. {_reason(error)}")
    return Validation(rows, refit.rows.exposure, count, notes, flexible, refit.samples)


def _advised_model(result: Result, model: Any) -> Any:
    """The same model with flexible effects, if a check asks for them and it can have them."""
    from curvesift.model import Model

    is_advised = not result.checks.get("linear effects", (True,))[0]
    can_bend = isinstance(model, Model) and model.priors != "paper"
    return replace(model, effects="flexible") if is_advised and can_bend else None


def _run(
    refit: Refit, folds: list[np.ndarray], title: str, progress: bool, **changes: Any
) -> tuple[HeldOut, int]:
    """Every row's prediction, and how many folds did not converge."""
    values, unconverged = blank_rows(refit.family, refit.rows), 0
    bar = tqdm(folds, title, disable=not progress, leave=False, delay=_SECONDS_BEFORE_PROGRESS)
    with warnings.catch_warnings(), bar:
        warnings.simplefilter("ignore", CurvesiftWarning)
        for held in bar:
            try:
                fitted = refit.without(held, refit.data, **changes)
            except InputError as error:
                raise InputError(f"With one of {len(folds)} folds held out: {error}") from error
            values[:, held] = refit.predicted(fitted, held, refit.data)
            unconverged += not fitted[0].converged
    return refit.held_out(values), unconverged
