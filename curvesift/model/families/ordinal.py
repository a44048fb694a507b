"""Ordered classes with proportional odds: P(y > k) = expit(predictor − cutpoint k).

One effect serves all classes. The program samples the gaps between neighbouring cutpoints, and
its intercept places them.
"""

import re
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import log_expit

from curvesift.errors import InputError, listing
from curvesift.model.families._base import Family, HeldOut, Rows
from curvesift.model.families._classes import Classes
from curvesift.model.families._ranking import concordance
from curvesift.model.families._words import ScoreWords, factor, fraction
from curvesift.model.families.bernoulli import Bernoulli
from curvesift.terms.layout import Array

GAPS = "cutpoint_gaps"


@dataclass(frozen=True)
class Ordinal(Classes):
    codes: tuple[int, ...] = field(default=(0, 1), compare=False)

    name = "ordinal"
    scale = "the log-odds of a higher class"
    is_ordered = True
    score_words: ClassVar[dict[str, ScoreWords]] = Classes.score_words | {
        "concordance": ScoreWords(
            "concordance", fraction, "How often rows of two classes are put in order."
        )
    }

    def in_order(self, labels: list[str], name: str) -> list[str]:
        """By the one number that each label holds, as in "3" or "grade 3"."""
        pattern = r"(?:^-)?\d+(?:\.\d+)?(?:e[+-]\d+)?"
        numbers = [tuple(map(float, re.findall(pattern, label))) for label in labels]
        if len(labels) == 2 and not all(numbers):  # Either order gives the same predictions.
            return list(Bernoulli().read(pd.Series(labels), name)[1])
        if not all(numbers) or len(set(numbers)) < len(labels):
            raise InputError(
                f"The classes of {name!r} ({listing(labels)}) do not say their order. Number them, "
                f"as in '1 {labels[0]}', or make them an ordered pandas Categorical. If they have "
                'no order, pass model=cs.Model(family="categorical").'
            )
        return [label for _, label in sorted(zip(numbers, labels, strict=True))]

    def cutpoints(self, gaps: Array, mean: Array, sd: Array) -> Array:
        """Along the last axis, for codes of this mean and SD.

        Those among the most rows average 0, so an uncertain gap to a rare class moves no other.
        """
        places = np.arange(len(self.codes) - 1)
        rising = gaps @ (places[:-1, None] < places).astype(float)
        weights = 1 / (1 + ((places + 0.5 - mean) / sd) ** 4)
        return rising - (rising @ weights / weights.sum())[..., None]

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        from curvesift.model.distributions import CumulativeLogit

        return CumulativeLogit(predictor, rows.cutpoints)

    def recognise(self, distribution: Any) -> Family | None:
        from curvesift.model.distributions import CumulativeLogit

        return self if type(distribution) is CumulativeLogit else None

    def log_probabilities(self, predictor: np.ndarray, rows: Rows) -> np.ndarray:
        """expit(a) − expit(b) = expit(a) expit(−b) (1 − exp(b − a)), which cancels nothing."""
        cutpoints = rows.cutpoints[..., None, :]
        beyond = predictor[..., None] - cutpoints
        logs = np.zeros((*beyond.shape[:-1], beyond.shape[-1] + 1))
        logs[..., 1:] = above = log_expit(beyond)
        logs[..., :-1] += above - beyond
        logs[..., 1:-1] += np.log(-np.expm1(-np.diff(cutpoints)))
        return logs

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        expected = held_out.estimate @ np.arange(held_out.estimate.shape[1])
        order = concordance(held_out.observed, expected, np.zeros(expected.size, dtype=bool))
        return super().scores(held_out) | {"concordance": order}

    def change(self, effect: np.ndarray, response: str) -> str:
        return f"the odds of a higher {response} are multiplied by {factor(effect)}"


FAMILY = Ordinal()
