"""What residuals say of the noise's tails, and whether Student-t noise is worth a fit.

Student-t noise discounts gross values, but fitting the whole model under it takes time. So it is
first fitted to the residuals of the normal fit alone. Log likelihood ratios are in *nats*, that is,
in natural logarithms.
"""

from typing import NamedTuple

import numpy as np

from curvesift.infer.vem.residuals import left_out_squares, whitened_residuals
from curvesift.infer.vem.sweeps import Component
from curvesift.model.families import gaussian
from curvesift.model.families._base import Rows
from curvesift.terms.ranks import normal_scores

# Student-t noise is tried if the residuals favour it by so many nats. That is little, since they
# come from a fit that has bent towards the gross values.
_WORTH_FITTING = 1.0
# EM for the centre and the scale of Student-t residuals has settled by then.
_SWEEPS = 20
# About how many parameters one curve's effect takes.
_ONE_CURVE = 5.0
# Chance passes this score once in 200 fits, and a smaller ratio leaves intervals about right.
_SURE_SCORE, _HARMFUL_RATIO = 2.8, 1.5
# Of normal errors, the largest twentieth hold 0.28.
_RULING_SHARE = 0.75
# Student-t noise gives a row this many scales out under a fifth of a usual row's weight.
DISCOUNTED = 4.6


class Tails(NamedTuple):
    """Student-t noise fitted to residuals.

    Attributes:
        gain: its log likelihood ratio to normal noise.
        saving: how much less variance one row then leaves in an estimate.
        bias: how far its centre lies from the mean of the rows that it does not discount, squared
            and less what chance explains. Skewed noise has one, and so do predictions under it.
    """

    gain: float
    saving: float
    bias: float

    def is_better(self, parameters: float, rows: int) -> bool:
        """Whether predictions would gain more from the saving than they lose to the bias."""
        return self.saving * parameters / rows > self.bias


def tails_of(residuals: np.ndarray) -> Tails:
    """Fit the centre and the scale of Student-t noise to the residuals by EM, and compare."""
    normal, student, rows = gaussian.FAMILY, gaussian.STUDENT, Rows(1.0, False)
    nu, floor = student.freedom, 1e-12 * residuals.var() + 1e-300
    assert nu is not None
    errors = residuals - np.median(residuals)
    variance = np.median(errors**2) + floor
    for _ in range(_SWEEPS):
        weights = 1 / (nu + errors**2 / variance)
        weights /= weights.sum()
        errors = errors - weights @ errors
        variance = weights @ errors**2 + floor
    heavy = student.log_density(errors, 0.0, variance**0.5, rows)
    plain = normal.log_density(errors, errors.mean(), (errors.var() + floor) ** 0.5, rows)
    usual = errors[errors**2 < DISCOUNTED**2 * variance]
    bias = usual.mean() ** 2 - usual.var() / usual.size
    return Tails(float(np.sum(heavy - plain)), errors.var() - variance * (nu + 3) / (nu + 1), bias)


def spread_ratio(residuals: np.ndarray, fitted: np.ndarray) -> float:
    """Return the ratio of the errors in the highest third of the fitted values to the lowest.

    It is given as 1 unless a rank test shows it beyond doubt, and it is large enough to matter.
    """
    sizes, level = np.abs(residuals - np.median(residuals)), normal_scores(fitted)
    thirds = np.array_split(sizes[np.argsort(level, kind="stable")], 3)
    ratio = (np.median(thirds[-1]) + 1e-300) / (np.median(thirds[0]) + 1e-300)
    is_sure = abs(normal_scores(sizes) @ level) > _SURE_SCORE * np.sqrt(sizes.size)
    return float(ratio) if is_sure and abs(np.log(ratio)) > np.log(_HARMFUL_RATIO) else 1.0


def _is_ruled_by_few(residuals: np.ndarray) -> bool:
    """Whether a twentieth of the rows hold most of the squared error, as gross values do."""
    squares = np.sort((residuals - np.median(residuals)) ** 2)
    return squares[-max(1, squares.size // 20) :].sum() > _RULING_SHARE * squares.sum()


def looks_heavy(q: Component) -> bool:
    """Say whether the residuals of `q`, a VEM fit under normal noise, ask for Student-t noise."""
    residuals, fitted = whitened_residuals(q)
    # Errors that grow with the level look heavy-tailed, but discounting them would bias the slope.
    if spread_ratio(residuals, fitted) != 1 and not _is_ruled_by_few(residuals):
        return False
    # Gross values may have hidden every effect, so at least one covariate's worth is at stake.
    tails, at_stake = tails_of(residuals), max(q.fit.effective_parameters, _ONE_CURVE)
    return tails.gain > _WORTH_FITTING and tails.is_better(at_stake, residuals.size)


def looks_dispersed(q: Component) -> bool:
    """Whether counts that are left out err by more than their family allows, by one standard error.

    That bar is low, because the terms were chosen to fit these very rows.
    """
    squares = left_out_squares(q)
    return bool(squares.mean() > 1 + np.sqrt(2 / squares.size))
