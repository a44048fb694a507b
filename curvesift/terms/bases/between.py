"""A term for a covariate's mean among the rows that share a label, such as a subject or a set.

A covariate may differ between subjects for reasons that also move the response, though changing it
within a subject changes nothing. Or rows may be matched in sets so that only comparisons within a
set mean anything. With the mean by label as a term of its own, the covariate's linear term is left
with the effect *within* labels, and this term has what the effect *between* them adds to that
(Mundlak 1978).

To a new row it is a property of the label, like a batch's intercept, and is 0 for a new label.
"""

from dataclasses import dataclass

import numpy as np

from curvesift.terms.bases.rows import RowExpansion
from curvesift.terms.kinds import RowKind


@dataclass(frozen=True, eq=False)
class LabelMeans(RowExpansion):
    """Its one feature is the number of each row's level.

    Attributes:
        means: (level, column), the covariate's mean in some directions.
        per_unit: what each column gains if the covariate is higher by 1 throughout.
        covariate: its name.
    """

    means: np.ndarray
    per_unit: np.ndarray
    covariate: str

    stored_as = "label means"

    def _uncentred(self, features: np.ndarray) -> np.ndarray:
        return self.means[features[:, 0].astype(int)]

    def amplitude(self, coefficients: np.ndarray) -> float:
        """A new level is like one of the fitted ones, so the term varies as it does among those."""
        between = np.atleast_2d(np.cov(self.means, rowvar=False))
        return float(np.vecdot(coefficients @ between, coefficients).mean() / self.variance)


# They need a covariate as well as a label, so `terms/row_terms.py` makes their one basis.
BETWEEN = RowKind("between", "label", lambda source, features: [])
# The same term where the study fixed the response of each set. Only its prior differs.
MATCHED = RowKind("matched", "label", BETWEEN.bases)
MEANS_BY_LABEL = (BETWEEN.name, MATCHED.name)
