"""What the categorical and the ordinal family share: reading and coding the classes."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from curvesift.data import limits
from curvesift.data.columns import as_labels
from curvesift.errors import InputError, ProgramError, listing
from curvesift.model.families._base import Family
from curvesift.model.families._links import LOGIT


class Classes(Family):
    """The responses are coded 0, 1, ... Estimates and their intervals have a last axis of classes.

    Attributes:
        codes: the codes of the fitted classes, in the order in which they first appear in the rows.
    """

    codes: tuple[int, ...]
    values = "classes"
    link = LOGIT
    variance_site = None
    has_class_axis = True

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
        """Sort the labels of a response that does not declare their order itself."""
        raise NotImplementedError

    def for_classes(self, codes: tuple[int, ...]) -> Self:
        if not codes:
            raise ProgramError(
                f"The program's family is {self.name!r}, but its response was read as numbers. "
                f"Give the classes as text, or set program.family = {self.name!r}."
            )
        return replace(self, codes=codes)  # type: ignore[type-var]

    def latent_variance(self, response_mean: float, noise_variance: float) -> float:
        """Return the variance of the standard logistic distribution."""
        return np.pi**2 / 3
