"""Choose which labels of the rows get random intercepts, by the evidence."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from curvesift.data import limits
from curvesift.data.labels import with_group
from curvesift.data.sharing import shared_curve_warnings
from curvesift.data.table import Table
from curvesift.inference.structured.search import Mode, Search
from curvesift.inference.structured.subsets import Subsets

# The evidence must outweigh prior odds of 4 to 1 that a label means nothing.
_LOG_PRIOR_ODDS = np.log(1 / 4)
# Two levels say next to nothing of a variance, and cannot be cross-validated.
_LEAST_LEVELS = 3


def choose_batches(
    sample: Table, labels: Sequence[str], plain: Mode, subsets_of: Callable[[Table], Subsets]
) -> tuple[str | None, list[str]]:
    """The label that becomes the group, if any, and the others that may matter beside it.

    `plain` is the best subset without a group, and `subsets_of` gives its design another table's
    group. Only the group can have any number of levels, since the others are columns.
    """
    log_odds, levels = {}, {name: pd.unique(sample.labels[name]).size for name in labels}
    for name in labels:
        subsets = subsets_of(with_group(sample, name))
        # Also from no covariate, since those in the best subset may only stand in for the batches.
        best = Search(subsets).climb(plain.on).climb(subsets.start([])).best
        log_odds[name] = best.log_weight - plain.log_weight + _LOG_PRIOR_ODDS
        # A curve that a batch's rows share can mimic the batches exactly, so no evidence can tell.
        own = {name: sample.labels[name]}
        if shared_curve_warnings(sample.columns, sample.response, own, None):
            log_odds[name] = max(log_odds[name], 1.0)
    fitting = [name for name in labels if log_odds[name] > 0 and levels[name] >= _LEAST_LEVELS]
    group = max(
        fitting, key=lambda n: (levels[n] > limits.MAX_CATEGORIES, log_odds[n]), default=None
    )
    # A weaker label may show only once the strongest is allowed for.
    others = [name for name in labels if name != group and (group or log_odds[name] > 0)]
    return group, [name for name in others if levels[name] <= limits.MAX_CATEGORIES]
