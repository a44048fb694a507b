"""Any number of classes without an order: the probabilities are the softmax of their logits.

Only differences between logits count, so K classes have K − 1 predictors, and the logits are
orthogonal contrasts of those. Predictors with independent priors then treat all classes alike, and
the log-odds between any two has the prior that the family "bernoulli" gives its own.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from curvesift.model.families import _maths as xp
from curvesift.model.families._base import Family, Rows
from curvesift.model.families._classes import Classes
from curvesift.model.families._links import LOGIT
from curvesift.model.families._scores import Kind
from curvesift.terms.layout import Array


class OneClass(Family):
    """Stands in for the family while results show one class's logit, as if it were a whole fit."""

    name = "categorical"
    link = LOGIT

    @property
    def kind(self) -> Kind:
        return "classes"


@dataclass(frozen=True)
class Categorical(Classes):
    codes: tuple[int, ...] = field(default=(0, 1), compare=False)

    name = "categorical"

    @property
    def predictors(self) -> tuple[int, ...]:
        return (len(self.codes) - 1,)

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The (class, predictor) matrix that turns predictors into logits.

        It takes the classes in their order of appearance, so renaming one changes no predictor.
        """
        return -helmert(len(self.codes)).T[np.argsort(self.codes)] / np.sqrt(2)

    def by_class(self, predictor: Array) -> Array:
        return predictor @ self.contrasts.T

    def from_logits(self, logits: Array) -> Array:
        """Undo `by_class`. The contrasts are orthogonal, and each has the squared length ½."""
        return logits @ (2 * self.contrasts)

    def in_order(self, labels: list[str], name: str) -> list[str]:
        if pd.to_numeric(pd.Series(labels), errors="coerce").notna().all():
            return sorted(labels, key=float)
        return sorted(labels, key=_with_padded_numbers)

    def log_probabilities(self, predictor: Array, rows: Rows) -> Array:
        return xp.log_softmax(self.by_class(predictor), axis=-1)

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        is_observed = xp.expand_dims(y, -1) == np.arange(len(self.codes))
        return xp.sum(self.log_probabilities(predictor, rows) * is_observed, axis=-1)

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        below = xp.exp(self.log_probabilities(predictor, rows)).cumsum(axis=-1)[..., :-1]
        return xp.sum(below < rng.random(below.shape[:-1])[..., None], axis=-1)


def _with_padded_numbers(label: str) -> str:
    """Return a key for sorting, by which "oil 2" comes before "oil 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.casefold())


FAMILY = Categorical()
