"""Any number of classes without an order: the probabilities are the softmax of their logits.

Only differences between logits count, so K classes have K − 1 predictors, and the logits are
orthogonal contrasts of those. Predictors with independent priors then treat all classes alike, and
the log-odds between any two has the prior that the family "bernoulli" gives its own.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert
from scipy.special import log_softmax

from curvesift.model.families._base import Family, Rows
from curvesift.model.families._classes import Classes
from curvesift.model.families._words import factor
from curvesift.terms.layout import Array


class _OneClass(Family):
    name = "categorical"
    scale = "the log-odds of a class against the average class"

    def change(self, effect: np.ndarray, response: str) -> str:
        return (
            f"the odds of {response} against the average class are multiplied by {factor(effect)}"
        )


@dataclass(frozen=True)
class Categorical(Classes):
    codes: tuple[int, ...] = field(default=(0, 1), compare=False)

    name = "categorical"
    scale = _OneClass.scale

    @property
    def predictors(self) -> tuple[int, ...]:
        return (len(self.codes) - 1,)

    @cached_property
    def contrasts(self) -> np.ndarray:
        """(class, predictor). They follow the rows, so no name of a class changes a predictor."""
        return -helmert(len(self.codes)).T[np.argsort(self.codes)] / np.sqrt(2)

    def by_class(self, predictor: Array) -> Array:
        return predictor @ self.contrasts.T

    def in_order(self, labels: list[str], name: str) -> list[str]:
        if pd.to_numeric(pd.Series(labels), errors="coerce").notna().all():
            return sorted(labels, key=float)
        return sorted(labels, key=_with_padded_numbers)

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        import numpyro.distributions as dist

        return dist.CategoricalLogits(predictor)

    def recognise(self, distribution: Any) -> Family | None:
        import numpyro.distributions as dist

        return self if type(distribution) is dist.CategoricalLogits else None

    def log_probabilities(self, predictor: np.ndarray, rows: Rows) -> np.ndarray:
        return log_softmax(self.by_class(predictor), axis=-1)

    def for_one_class(self) -> Family:
        return _OneClass()


def _with_padded_numbers(label: str) -> str:
    """So that "oil 2" comes before "oil 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.casefold())


FAMILY = Categorical()
