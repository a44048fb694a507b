"""Find scalars that may be categories coded as 1, 2, 3, which a single slope cannot fit.

The evidence is the classical F test for lack of fit: the mean response at each value, against a
parabola through them. A parabola, not a line, so that a dose with a bend is not taken for codes.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from curvesift.data.columns import Column

_MOST_LEVELS, _FEWEST_REPEATS = 30, 3
# Many scalars may be tested, and few are codes.
_CHANCE = 1e-4


def coded_categories(
    columns: Sequence[Column], response: np.ndarray, labels: Sequence[np.ndarray]
) -> list[str]:
    """Returns a warning for each scalar of a few whole values whose effect is no trend."""
    return [
        f"{column.name!r} has a few whole values, and the response differs between them in a way "
        f"that no slope follows. If they are codes, pass types={{{column.name!r}: 'factor'}}."
        for column in columns
        if column.kind == "scalar"
        and _lacks_fit(column.values, response)
        and all(_lacks_fit(*units) for units in _by_subject(column.values, response, labels))
    ]


def _by_subject(
    x: np.ndarray, y: np.ndarray, labels: Sequence[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields the means of x and y by each label that fixes x, as a patient fixes the age.

    One patient's rows are alike whatever the age, so the test must count them once.
    """
    for label in labels:
        rows = pd.DataFrame({"x": x, "y": y}).groupby(pd.factorize(label)[0])
        if rows.x.nunique().max() == 1 and rows.ngroups > np.unique(x).size:
            yield rows.x.first().to_numpy(), rows.y.mean().to_numpy()


def _lacks_fit(x: np.ndarray, y: np.ndarray) -> bool:
    seen = np.isfinite(x) & np.isfinite(y)
    levels, codes, counts = np.unique(x[seen], return_inverse=True, return_counts=True)
    if not 2 < len(levels) <= _MOST_LEVELS or (levels % 1).any() or counts.min() < _FEWEST_REPEATS:
        return False
    from scipy.special import fdtrc

    y = y[seen] / np.abs(y[seen]).max(initial=1e-300)
    means = np.bincount(codes, y) / counts
    # Through three values any parabola passes, so they are compared with a line.
    degree = min(2, len(levels) - 2)
    trend = np.polynomial.Polynomial.fit(levels, means, degree, w=np.sqrt(counts))(levels)
    df_between, df_within = len(levels) - degree - 1, len(y) - len(levels)
    between = np.sum(counts * (means - trend) ** 2) / df_between
    within = np.sum((y - means[codes]) ** 2) / df_within
    return bool(within > 1e-20 and fdtrc(df_between, df_within, between / within) < _CHANCE)
