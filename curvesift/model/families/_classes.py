"""What the families with a probability for each of several classes share."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from curvesift.data import limits
from curvesift.data.columns import as_labels
from curvesift.errors import InputError, ProgramError, listing
from curvesift.model.families._base import Family, HeldOut, Rows
from curvesift.model.families._words import ScoreWords, amount, percent
from curvesift.terms.layout import Array


class Classes(Family):
    """Responses are coded 0, 1, ... Estimates and their intervals have a last axis of classes.

    Attributes:
        codes: those of the fitted classes, in the order in which the rows first have them.
    """

    codes: tuple[int, ...]
    values = "classes"
    variance_site = None
    has_class_axis = True
    score_words: ClassVar[dict[str, ScoreWords]] = {
        "log_loss": ScoreWords("log loss", amount, "Punishes confident mistakes; lower is better."),
        "accuracy": ScoreWords("accuracy", percent, "Samples that were given their own class."),
        "brier": ScoreWords("Brier score", amount, "Squared error of all the probabilities."),
    }

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        labels = pd.Series(as_labels(values), dtype=object)
        folded = labels.str.casefold()
        classes = list(labels[~folded.duplicated() & labels.notna()])
        if len(classes) < 2:
            raise InputError(
                f"The response {name!r} has a single class ({listing(classes)}), and the family "
                f"{self.name!r} needs rows of two or more. Recode it, or add rows."
            )
        remedy = "Merge some; or, if it is a measurement, leave the family at its default."
        most = min(limits.MAX_CATEGORIES, max(labels.count() // 2, 2))
        limits.refuse_above(len(classes), most, f"classes in the response {name!r}", remedy)
        if set(classes) <= set(declared := values.attrs.get("order", ())):
            classes.sort(key=declared.index)
        else:
            classes = self.in_order(classes, name)
        codes = pd.Index([label.casefold() for label in classes]).get_indexer(folded)
        return np.where(codes < 0, np.nan, codes), tuple(classes)

    def in_order(self, labels: list[str], name: str) -> list[str]:
        """Of classes that come with no order of their own."""
        raise NotImplementedError

    def for_classes(self, codes: tuple[int, ...]) -> Self:
        if not codes:
            raise ProgramError(
                f"The program's family is {self.name!r}, but its response was read as numbers. "
                f"Give the classes as text, or set program.family = {self.name!r}."
            )
        return replace(self, codes=codes)  # type: ignore[type-var]

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        logs = self.log_probabilities(predictor, rows)
        return logs[..., np.arange(y.size), y.astype(int)]

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        below = np.exp(self.log_probabilities(predictor, rows)).cumsum(axis=-1)[..., :-1]
        return np.sum(below < rng.random(below.shape[:-1])[..., None], axis=-1)

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        chances = held_out.estimate
        is_own = held_out.observed[:, None] == np.arange(chances.shape[1])
        return {
            "log_loss": -np.log(chances[is_own].clip(1e-15)).mean(),
            "accuracy": _confusion(held_out).trace() / len(chances),
            "brier": np.sum((chances - is_own) ** 2, axis=1).mean(),
        }

    def guess(self, held_out: HeldOut, exposure: np.ndarray) -> HeldOut:
        shares = _confusion(held_out).sum(axis=1) / held_out.observed.size
        return held_out._replace(estimate=np.broadcast_to(shares, held_out.estimate.shape))

    def verdict(self, held_out: HeldOut, guessed: HeldOut, response: str) -> str:
        own, plain = (_confusion(each).trace() for each in (held_out, guessed))
        return (
            f"{own:,} of {held_out.observed.size:,} samples get the right {response}, against "
            f"{plain:,} by guessing the commonest class"
        )

    def counts(self, held_out: HeldOut, classes: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(_confusion(held_out), list(classes), list(classes))

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        return np.pi**2 / 3

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "codes": self.codes}

    def restore(self, description: dict[str, Any]) -> Family:
        return self.for_classes(tuple(description["codes"]))


def _confusion(held_out: HeldOut) -> np.ndarray:
    """Counts by observed class, then by the class that was the most probable."""
    count = held_out.estimate.shape[1]
    cells = count * held_out.observed.astype(int) + held_out.estimate.argmax(axis=1)
    return np.bincount(cells, minlength=count**2).reshape(count, count)
