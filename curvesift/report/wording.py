"""The words for scores and effects, which differ with the kind of response.

Nothing here knows a family by name. The words follow from the name of a score, from the family's
`kind` of response (a measurement, a count, a time or classes) and from its link. So a new family is
worded without any change here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from curvesift.model.families._base import Family
from curvesift.model.families._scores import HeldOut, Kind, confusion
from curvesift.model.families._transformed import Transformed
from curvesift.results.summaries.digits import amount, fraction, percent
from curvesift.terms.transforms import TRANSFORMS


class ScoreWords(NamedTuple):
    """What a score is called, how its value is written, and a sentence that explains it."""

    label: str
    write: Callable[[float], str]
    meaning: str


_SCORES = {
    "rmse": ScoreWords("typical error", amount, "RMSE, in the units of the response."),
    "r2": ScoreWords("R²", fraction, "1 is perfect, and 0 no better than the mean."),
    "coverage": ScoreWords("coverage", percent, "Rows inside their 95% interval."),
    "deviance": ScoreWords("deviance", amount, "Per row; about 1 if only chance is left."),
    "log_loss": ScoreWords("log loss", amount, "Punishes confident mistakes; lower is better."),
    "auc": ScoreWords("AUC", fraction, "How often a row of each class is put in order."),
    "brier": ScoreWords("Brier score", amount, "Squared error of all the probabilities."),
    "sensitivity": ScoreWords("sensitivity", percent, "Of the second class, those found."),
    "specificity": ScoreWords("specificity", percent, "Of the first class, those cleared."),
    "accuracy": ScoreWords("accuracy", percent, "Samples that were given their own class."),
    "concordance": ScoreWords(
        "concordance", fraction, "How often rows of two classes are put in order."
    ),
}
# Some scores are explained differently for one kind of response.
_OTHER_MEANINGS: dict[tuple[Kind, str], str] = {
    ("two classes", "brier"): "Squared error of the probabilities.",
    ("time", "log_loss"): "Counts censored times too; lower is better.",
    ("time", "concordance"): "Pairs of times put in order.",
}
# By the link's name and the kind of response: the scale that the predictor is on, and the start of
# a clause that says what an effect multiplies.
_MULTIPLIED: dict[tuple[str, Kind], tuple[str, str]] = {
    ("log", "measurement"): ("the logarithm of the mean", "the mean of {} is"),
    ("log", "count"): ("the logarithm of the rate", "the rate of {} is"),
    ("log", "time"): ("the logarithm of the time", "the median of {} is"),
    ("logit", "successes"): ("the log-odds of a success", "the odds of a success in {} are"),
    ("logit", "two classes"): ("the log-odds", "the odds of {} are"),
    ("logit", "ordered classes"): ("the log-odds of a higher class", "the odds of a higher {} are"),
    ("logit", "classes"): (
        "the log-odds of a class against the average class",
        "the odds of {} against the average class are",
    ),
}


def score_words(family: Family, score: str) -> ScoreWords:
    """Return the words for a score. One that is not listed here is called by its own name."""
    words = _SCORES.get(score, ScoreWords(score.replace("_", " "), amount, ""))
    return words._replace(meaning=_OTHER_MEANINGS.get((family.kind, score), words.meaning))


def against_guessing(family: Family, rows: HeldOut, guessed: HeldOut, response: str) -> str:
    """Compare the fit's main scores with a guess's, in a clause to follow "On new samples, "."""
    own, plain = family.scores(rows), family.scores(guessed)
    if family.kind == "time":
        return (
            f"{percent(own['concordance'])} of pairs are put in the right order of {response}, "
            f"against 50% by guessing (log loss {amount(own['log_loss'])} against "
            f"{amount(plain['log_loss'])})"
        )
    if family.values == "classes":
        right = (
            f"{confusion(rows).trace():,} of {rows.observed.size:,} samples get the right "
            f"{response}, against {confusion(guessed).trace():,} by guessing"
        )
        if family.has_class_axis:
            return f"{right} the commonest class"
        return (
            f"{right} the commoner class (AUC {fraction(own['auc'])}, sensitivity "
            f"{percent(own['sensitivity'])}, specificity {percent(own['specificity'])})"
        )
    error = (
        f"the typical error in {response} is {amount(own['rmse'])}, against "
        f"{amount(plain['rmse'])} by guessing"
    )
    if family.kind == "count":
        deviances = f"{amount(own['deviance'])} against {amount(plain['deviance'])}"
        return f"{error} the mean rate (deviance {deviances})"
    if family.kind == "successes":
        return f"{error} the overall share of successes"
    return f"{error} the mean (R2 {fraction(own['r2'])})"


def predictor_scale(family: Family, response: str = "the response") -> str:
    """Name the quantity that the coefficients add to, such as "the log-odds"."""
    if isinstance(family, Transformed):
        return f"the {TRANSFORMS[family.transform].words} of {response}"
    if family.is_additive:
        return response
    if family.has_own_link:
        return "the program's predictor"
    otherwise = f"the {family.link.name} of {response}", ""
    return _MULTIPLIED.get((family.link.name, family.kind), otherwise)[0]


def change(family: Family, effect: np.ndarray, response: str) -> str:
    """Say in a clause what an effect on the predictor does. It is (estimate, lower, upper)."""
    if isinstance(family, Transformed) and family.transform == "log":
        return f"{response} is multiplied by {_as_factor(effect)}"
    if words := _MULTIPLIED.get((family.link.name, family.kind)):
        return f"{words[1].format(response)} multiplied by {_as_factor(effect)}"
    changed = predictor_scale(family, response)
    if effect[0] < 0:
        return f"{changed} is lower by {_with_interval(-effect[[0, 2, 1]])}"
    return f"{changed} is higher by {_with_interval(effect)}"


def _as_factor(effect: np.ndarray) -> str:
    with np.errstate(over="ignore"):
        return _with_interval(np.exp(effect))


def _with_interval(values: np.ndarray) -> str:
    return "{} (95% interval {} to {})".format(*map(amount, values))
