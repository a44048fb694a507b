"""Look for effects too narrow for a basis to see, without fitting a larger one."""

from collections.abc import Sequence

import numpy as np

from curvesift.data.columns import Column
from curvesift.design.terms.linear import make_term
from curvesift.design.terms.term import Term, encode

# How far, in standard errors, a score must pass the largest that chance would give.
_MARGIN = 1.0


def has_fine_detail(
    terms: Sequence[Term], columns: Sequence[Column], residuals: np.ndarray, size: int
) -> bool:
    """Whether the residuals follow any curve's local wiggles in a basis of `size` functions."""
    residuals, largest, tests = residuals - residuals.mean(), 0.0, 1
    for term, column in zip(terms, columns, strict=True):
        if term.source.kind != "curve" or term.source.measured.sum() <= max(term.size, 2):
            continue
        fine = make_term(term.source, size, "curve", None)
        wiggles = np.diff(encode([fine], [column]), n=2)
        # Standard errors that allow for outliers and unequal variances.
        spread = np.sqrt(residuals**2 @ wiggles**2)
        scores = np.abs(residuals @ wiggles)[spread > 0] / spread[spread > 0]
        largest, tests = max(largest, scores.max(initial=0.0)), tests + scores.size
    return largest > np.sqrt(2 * np.log(tests)) + _MARGIN
