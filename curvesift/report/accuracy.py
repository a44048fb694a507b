"""Sentences and tables on how wrong a fit is, on new samples and on its own rows.

The error on new samples comes from cross-validation, whose predicted rows are called *held out*.
Each score is set beside that of *guessing*, which means predicting without any covariate. A sample
may have been measured several times, and each such row is a *scan*.
"""

from typing import NamedTuple

import pandas as pd

from curvesift.data.columns import OBS
from curvesift.model.families._scores import HeldOut, confusion, guess
from curvesift.report.wording import against_guessing, score_words
from curvesift.results.prediction.balance import by_sample
from curvesift.results.result import Result


class Score(NamedTuple):
    label: str
    value: str
    by_guessing: str
    meaning: str


def scored_rows(result: Result, is_flexible: bool = False) -> tuple[HeldOut, HeldOut]:
    """Return the held-out rows as the fit predicted them, and as guessing would.

    Each sample counts once. With `is_flexible`, take the trial fit with flexible effects, if there
    was one.
    """
    validation = result.later.validation
    assert validation is not None
    given = validation.flexible if is_flexible and validation.flexible else validation.rows
    rows, exposure = by_sample(result.family, given, validation.exposure, validation.samples)
    return rows, guess(result.family.kind, rows, exposure)


def confusion_table(result: Result) -> pd.DataFrame | None:
    """For classes, count the held-out samples by observed (down) and predicted class (across)."""
    if result.family.values != "classes":
        return None
    labels = list(result.design.classes or ("0", "1"))
    return pd.DataFrame(confusion(scored_rows(result)[0]), labels, labels)


def verdict(result: Result) -> str:
    """Say how well the fit predicts new samples, compared with guessing."""
    if result.later.validation is None:
        return f"The error on new samples is not known. {result.later.not_validated}".strip()
    family, (rows, guessed) = result.family, scored_rows(result)
    key, own = next(iter(family.scores(rows).items()))
    is_useless = own >= family.scores(guessed)[key]
    doubt = f" By its {score_words(family, key).label}, the fit is no better than guessing."
    where = "At times that were not fitted" if result.design.roles.order else "On new samples"
    where = f"For a new {result.batch}" if result.batch else where
    found = against_guessing(family, rows, guessed, result.design.roles.response)
    if result.design.roles.order not in (None, OBS):
        found += (
            f". That counts the drift along {result.design.roles.order}; the covariates "
            "alone explain "
            f"{result.metrics['explained_variance']:.0%} of the variance, in-sample"
        )
    return f"{where}, {found}." + doubt * bool(is_useless)


def procedure(result: Result) -> str:
    """Say how the rows were held out."""
    assert result.later.validation is not None
    roles, kept = result.design.roles, []
    if "n_scans" in result.metrics:
        kept.append("the scans of a sample")
    if result.batch:
        kept.append(f"the rows of each {result.batch}")
    elif roles.order:
        kept.append("runs of time")
    together = f", with {' and '.join(kept)} kept together" * bool(kept)
    how = f"This is {result.later.validation.folds}-fold cross-validation{together}."
    how += " Each sample counts once." * ("n_scans" in result.metrics)
    if result.family.takes_limits:
        how += " The scores allow for the responses that are limits, by taking errors to be normal."
    return " ".join([how, *result.later.validation.notes])


def scores(result: Result) -> list[Score]:
    family, (rows, guessed) = result.family, scored_rows(result)
    plain = family.scores(guessed)
    plain.pop("coverage", None)  # A guess has no interval.
    table = []
    for key, value in family.scores(rows).items():
        label, write, meaning = score_words(family, key)
        table.append(Score(label, write(value), write(plain[key]) if key in plain else "", meaning))
    return table


def flexible_gain(result: Result) -> str:
    """Say what flexible effects would gain. It is "" unless they were advised and tried."""
    if (validation := result.later.validation) is None or validation.flexible is None:
        return ""
    key, linear = next(iter(result.family.scores(scored_rows(result)[0]).items()))
    bent = result.family.scores(scored_rows(result, is_flexible=True)[0])[key]
    label, write, _ = score_words(result.family, key)
    gain = f"{1 - bent / linear:.0%} lower" if 0 < bent < linear else "lower"
    return (
        f"With flexible effects, the {label} on new samples is {write(bent)} instead of "
        f"{write(linear)}: {gain if bent < linear else 'no gain'}."
    )


def in_sample(result: Result) -> str:
    """Say how much of the variance the fit explains in its own rows.

    R² would also count groups' intercepts and drift in time, so a fit with those gives the
    covariates' own share instead.
    """
    metrics, roles = result.metrics, result.design.roles
    others = [f"the intercepts of {roles.group}"] * bool(roles.group)
    others += [f"the drift along {roles.order}"] * bool(roles.order)
    if "adjusted_r2" in metrics and not others:
        return f"Adjusted R2: {metrics['adjusted_r2']:.4f} (in-sample)"
    apart = f", without {' and '.join(others)}" * bool(others)
    return f"Explained variance: {metrics['explained_variance']:.4f} (in-sample{apart})"
