"""Two checks of a fit: "influential rows" and "telling scalars".

The first fails if one row decides the fit, or if a row has an odd value, which is a covariate's
value far from those of all other rows. The second fails if scalar covariates give the response
away, as when they were computed from it, or if they take the place of a curve.

`evidence` holds the fit's rows and residuals. `scans` is the rows as the user gave them, before
repeated measurements of a sample were averaged. `usual` has each covariate's usual values.
"""

from collections.abc import Sequence

import numpy as np

from curvesift.data.chunks import load
from curvesift.data.oddness import Odd, Usual
from curvesift.data.table import Table
from curvesift.errors import listing
from curvesift.results.checks.evidence import LEAST_ROWS, Evidence
from curvesift.results.checks.outcome import Check, OddValuesKept
from curvesift.terms.layout import layout_of

# A row decides the fit if its Cook's distance is past the customary 1, and this many times the
# third largest: among few rows, many have a large one.
_ALONE = 10.0
# Scalars that leave less than this share of the variance are likely parts of the response.
_LEFT_OVER = 0.02
_NAMED_COVARIATES = 3
_CORRECT_THEM = (
    "Correct the units or values, mark missing values as NaN or as empty cells, or leave the rows "
    "out."
)


def influential_rows(
    evidence: Evidence, scans: Table, usual: dict[str, Usual], odd: Sequence[Odd]
) -> Check:
    """Fails if a row has a large Cook's distance, or a value far from all others.

    `odd` has the covariates with such values, and the rows of `scans` that hold them.
    """
    found = describe_odd_values(scans, usual, odd)
    rows, cook = _deciding_rows(evidence)
    odd_positions = [scans.positions[row] for each in odd for row in each.rows]
    if not np.isin(evidence.table.positions[rows], odd_positions).all():
        found.append(
            f"The fit would change much without {evidence.table.name_rows(rows)}: Cook's distance "
            f"is {cook:.1f}."
        )
        remedy = "Check the values there, and compare a fit without them."
        return Check(False, " ".join(found), remedy)
    if odd:
        found.append("These rows were kept, and may decide the fit.")
        return OddValuesKept(False, " ".join(found), _CORRECT_THEM)
    return Check(True, "No row is far from all others, or decides the fit alone.")


def describe_odd_values(scans: Table, usual: dict[str, Usual], odd: Sequence[Odd]) -> list[str]:
    """A sentence for each of the covariates whose values lie farthest out, and one for the rest."""
    worst = sorted(odd, key=lambda each: -each.times)
    sentences = [_describe(scans, usual[each.name], each) for each in worst[:_NAMED_COVARIATES]]
    if others := [each.name for each in worst[_NAMED_COVARIATES:]]:
        sentences.append(f"So are rows of {listing(others)}.")
    return sentences


def _deciding_rows(evidence: Evidence) -> tuple[np.ndarray, float]:
    """The rows that decide the fit alone, and the largest Cook's distance."""
    (score, information), variances = evidence.scores, evidence.variances
    one_less_leverage = np.maximum(1 - information * variances, 0.01)
    cook = score**2 * variances / one_less_leverage**2 / max(information @ variances, 1.0)
    order = np.argsort(-cook, kind="stable")
    count = np.sum(cook > max(1.0, _ALONE * cook[order[2]]))
    return order[: count if evidence.table.n_obs >= LEAST_ROWS else 0], float(cook[order[0]])


def _describe(table: Table, usual: Usual, odd: Odd) -> str:
    """Returns a sentence that names one covariate's odd rows, and quotes an odd value."""
    [column] = load([c.rows(odd.rows[:1]) for c in table.columns if c.name == odd.name])
    values = np.ravel(column.values)
    point = int(np.nanargmax(np.abs(values - usual.centre)))
    place = f" at {column.place(point)}" if column.has_points else ""
    return (
        f"{odd.name!r} is far from all other rows in {table.name_rows(odd.rows, 10)}: "
        f"{'the first' if odd.rows.size > 1 else 'it'} has {values[point]:.6g}{place}, where "
        f"{usual.centre[point]:.3g} is usual."
    )


def telling_scalars(evidence: Evidence, displaced: Sequence[str]) -> Check:
    """Fails if the selected scalars all but determine the response, or push a curve out.

    `displaced` names the curves that would be selected if there were no scalars.
    """
    design, inclusion = evidence.design, evidence.posterior.inclusion
    is_curve = np.array([source.has_points for source in evidence.sources])
    scalars = np.flatnonzero(~is_curve & (inclusion > 0.5) & ~np.array(design.always))
    if not scalars.size or not is_curve.any():
        return Check(True, "No selected scalar competes with a curve.")
    names = [design.names[j] for j in scalars]
    pushed = [name for name in displaced if inclusion[design.names.index(name)] < 0.5]
    found = []
    if evidence.family.is_additive:
        columns = design.matrix[:, np.flatnonzero(np.isin(layout_of(design.sizes).owner, scalars))]
        y = evidence.table.response - evidence.table.response.mean()
        fitted, _, rank, _ = np.linalg.lstsq(columns, y)
        left = np.sum((y - columns @ fitted) ** 2) / max(y.size - 1 - rank, 1) / y.var(ddof=1)
        if left < _LEFT_OVER and rank < y.size / 2:
            found.append(
                f"{listing(names)} alone explain {1 - left:.1%} of the response's variance."
            )
    if pushed:
        found.append(f"Without {listing(names)}, {listing(pushed)} would be selected.")
    if not found:
        return Check(True, "No scalar gives the response away, or pushes a curve out.")
    remedy = (
        f"If they are measured with the response, or unknown for new samples, pass exclude={names}."
    )
    return Check(False, " ".join(found), remedy)
