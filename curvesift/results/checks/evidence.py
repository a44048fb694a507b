"""What the checks of a fit's assumptions look at: its residuals, and each row's uncertainty.

An `Evidence` is made after the fit and passed to each check in this folder, so that what they share
is computed once. It has nothing to do with the marginal likelihood. A row's predictor is its linear
predictor, and an additive family is one whose response is that predictor plus noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curvesift.data.table import Table
from curvesift.infer.choosing.serial import SerialGain
from curvesift.infer.posterior import Posterior
from curvesift.infer.vem.sweeps import Component
from curvesift.model.families._base import Family, Rows
from curvesift.model.reading.tracing import Program
from curvesift.results.prediction.fitted_rows import mean_predictor
from curvesift.terms.design import Design
from curvesift.terms.source import Source

# Each check fails this share of clean data sets at most, so that all together fail under a tenth.
FALSE_ALARMS = 0.01
# With fewer rows, residuals say too little.
LEAST_ROWS = 15
# A sampler's covariance is noisy, so a leverage may seem to reach 1.
_LEAST_KEPT = 0.01


@dataclass
class Evidence:
    """A fit, with the rows that it is checked on.

    Attributes:
        table: the rows of the `design`. Of a very large table, they are a sample.
        sources: the covariates.
        fitted: each row's fitted value, on the scale that was fitted.
        pilot: an early variational fit, made while the model was set up, if there was one.
        serial: what serial noise along the rows' order gains over the pilot, if that is known.
        is_transformed: whether the response was fitted on another scale, such as its logarithm.
        false_alarms: the share of clean data sets on which a check may fail.
        is_in_runs: whether the rows are gathered by class, so that their order says nothing.
    """

    table: Table
    design: Design
    family: Family
    posterior: Posterior
    sources: list[Source]
    fitted: np.ndarray
    pilot: Component | None
    program: Program
    serial: SerialGain | None = None
    is_transformed: bool = False
    false_alarms: float = FALSE_ALARMS
    is_in_runs: bool = False

    @cached_property
    def predictor(self) -> np.ndarray:
        """The posterior mean of each row's linear predictor."""
        return mean_predictor(self.posterior.estimate, self.design.matrix, self.design.group)

    @property
    def sigma(self) -> float:
        """The scale of the noise, or 1 if the family has none."""
        return (self.posterior.estimate.noise_variance or 1.0) ** 0.5

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Transform `values`, whose first axis is the rows, so that their noise is white.

        Each row is multiplied by the root of its weight. Under serial noise, what the row before
        it predicts is then subtracted.
        """
        noise, rho = self.design.noise, self.posterior.estimate.correlation
        rows = values.T * np.sqrt(noise.weights)
        if rho is not None:
            carry = noise.carry(rho)
            rows = (rows - carry * rows[..., noise.previous]) / np.sqrt(1 - carry**2)
        return rows.T

    @cached_property
    def _in_sample(self) -> np.ndarray:
        """A measurement's whitened residuals, divided by the scale of the noise."""
        known = self.table.response, self.fitted, self.sigma, self.table.censored
        return self.whitened(self.family.residuals(*known)) / self.sigma

    @cached_property
    def kept(self) -> np.ndarray:
        """One less each row's leverage. A row's residual is this share of its left-out error."""
        return np.maximum(1 - self.scores[1] * self.variances, _LEAST_KEPT)

    @cached_property
    def residuals(self) -> np.ndarray:
        """A measurement's left-out errors, whitened and each divided by its own scale.

        A fine basis can fit much of the noise, so the residuals of the fit itself would hide it.
        """
        return self._in_sample / np.sqrt(self.kept * (self.kept + self.variances / self.sigma**2))

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's score and information, the derivatives of its log density in its predictor."""
        if self.family.is_additive or self.family.needs_program:
            nu, ones = self.family.freedom, np.ones(self.fitted.size)
            weights = ones if nu is None else (nu + 1) / (nu + self._in_sample**2)
            return weights * self._in_sample / self.sigma, weights / self.sigma**2
        y, rows = self.table.response, Rows(self.design.exposure, self.design.censored)
        rows = rows._replace(cutpoints=self.posterior.estimate.cutpoints)
        return self.family.score_and_information(y, self.predictor, self.sigma, rows)

    @cached_property
    def variances(self) -> np.ndarray:
        """The posterior variance of each whitened row's predictor, without any group effect."""
        return np.vecdot(self.spread, self.spread)

    @cached_property
    def spread(self) -> np.ndarray:
        """A matrix S with a row for each row, such that SSᵀ is the covariance of the predictors."""
        root = self.posterior.root
        if root is None:
            draws = self.posterior.draws
            root = np.dstack([draws.coefficients, draws.intercept]).reshape(
                draws.intercept.size, -1
            )
            root = (root - root.mean(axis=0)) / np.sqrt(len(root))
        used = np.flatnonzero(root[:, :-1].any(axis=0))
        spread = self.design.matrix[:, used] @ root[:, used].T + root[:, -1]
        if self.design.n_groups:
            # A group's own intercept takes up what its rows share.
            sums = np.zeros((self.design.n_groups, spread.shape[1]))
            np.add.at(sums, self.design.group, spread)
            spread -= (
                sums[self.design.group] / np.bincount(self.design.group)[self.design.group, None]
            )
        return self.whitened(spread)
