"""The cross-validation that gives a report its error on new samples.

If the check of linear effects failed, a model with flexible (non-linear) effects is cross-validated
on the same folds, so that the report can say whether it would predict better.

All this runs after the fit, and if it fails the user still gets the fit and a warning.
"""

import warnings
from dataclasses import replace
from typing import Any

from curvesift.errors import CurvesiftWarning, InputError
from curvesift.infer.vem.engine import VEM
from curvesift.results.prediction.folds import OutOfFold
from curvesift.results.result import Result, Validation

# The default of `cs.cross_validate`, so that the two give the same error.
_FOLDS = 5
# Splits settle which of two rival terms is on. Advice on the error alone can do without most,
# and without the many draws that an interval needs.
_PREDICTING = VEM(max_subsets=2, tol=0.03, draws=50)


def validate(result: Result, seed: int = 0, progress: bool = True) -> None:
    """Cross-validate, and keep the outcome in `result.later`. A failure raises only a warning."""
    if result.later.validation is not None:
        return
    try:
        result.later.validation = _validation(result, seed, progress)
        result.later.not_validated = ""
    except Exception as error:  # Whatever goes wrong in a fold, the fit of all the rows stands.
        result.later.not_validated = _reason(error)
        message = f"The fit could not be cross-validated. {result.later.not_validated}"
        warnings.warn(message, CurvesiftWarning, stacklevel=3)


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"A fold failed ({type(error).__name__}: {error})."


def _validation(result: Result, seed: int, progress: bool) -> Validation:
    """Returns each row's prediction from the other folds, with notes on anything doubtful."""
    refit = result.live.refit if result.live else None
    if refit is None or (
        result.posterior.method in ("gibbs", "nuts") and refit.options["method"] != "vem"
    ):
        raise InputError(
            "Its program's likelihood needs a sampler, which is slow to run in every fold. "
            "Use cs.cross_validate."
        )
    count = min(_FOLDS, refit.most_folds)
    folds = refit.folds(count, seed)

    def cross_validate(title: str, **changes: Any) -> OutOfFold:
        [out_of_fold] = folds.cross_validate(
            lambda is_held_out: [refit.without(is_held_out, **changes)],
            progress_title=title if progress else None,
        )
        return out_of_fold

    as_fitted = cross_validate("Cross-validating")
    notes = []
    if as_fitted.unconverged:
        notes.append(f"The fit did not converge in {len(as_fitted.unconverged)} of the folds.")
    if refit.options["method"] == "vem" and result.posterior.method != "vem":
        notes.append(
            f'For speed, the folds were fitted by "vem", not by "{result.posterior.method}".'
        )
    flexible = None
    if (model := _flexible_model_if_advised(result, refit.options["model"])) is not None:
        try:
            flexible = cross_validate(
                "Trying flexible effects", model=model, method=_PREDICTING
            ).rows
        except Exception as error:
            notes.append(f"Flexible effects could not be tried. {_reason(error)}")
    return Validation(as_fitted.rows, refit.rows.exposure, count, notes, flexible, refit.samples)


def _flexible_model_if_advised(result: Result, model: Any) -> Any:
    """`model` with flexible effects; None unless the check of linear effects failed.

    Also None for the paper's model and for a user's program, which have no such option.
    """
    from curvesift.model.program import Model

    is_linear = result.checks["linear effects"].passed
    can_bend = isinstance(model, Model) and model.priors != "paper"
    return replace(model, effects="flexible") if can_bend and not is_linear else None
