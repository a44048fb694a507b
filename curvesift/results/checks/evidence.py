"""What the checks look at, and what each returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from curvesift.data.table import Table
from curvesift.design.design import Design
from curvesift.design.source import Source
from curvesift.families._base import Family, Rows
from curvesift.inference.posterior import Posterior
from curvesift.inference.vem.sweeps import Component
from curvesift.results.prediction.fitted_rows import mean_predictor

# Each check fails this share of clean data sets at most, so that all together fail under a tenth.
FALSE_ALARMS = 0.01
# With fewer rows, residuals say too little.
LEAST_ROWS = 15
# What a check finds if it could not be made.
TOO_FEW = "There are too few rows to tell."
NOT_MEASURED = "This applies to a measurement only."


class Check(NamedTuple):
    passed: bool
    found: str
    remedy: str = ""


@dataclass
class Evidence:
    """A fit on the rows of `table`, which are those of its design; `sources` are its covariates."""

    table: Table
    design: Design
    family: Family
    posterior: Posterior
    sources: list[Source]
    fitted: np.ndarray
    pilot: Component | None
    is_transformed: bool = False
    false_alarms: float = FALSE_ALARMS
    is_in_runs: bool = False

    @cached_property
    def predictor(self) -> np.ndarray:
        return mean_predictor(self.posterior.estimate, self.design.matrix, self.design.group)

    @property
    def sigma(self) -> float:
        return (self.posterior.estimate.noise_variance or 1.0) ** 0.5

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Along the first axis: times the weights' root and, in time order, as innovations."""
        noise, rho = self.design.noise, self.posterior.estimate.correlation
        rows = values.T * np.sqrt(noise.weights)
        if rho is not None:
            carry = noise.carry(rho)
            rows = (rows - carry * rows[..., noise.previous]) / np.sqrt(1 - carry**2)
        return rows.T

    @cached_property
    def residuals(self) -> np.ndarray:
        """Of a measurement, over the noise's scale."""
        return self.whitened(self.table.response - self.fitted) / self.sigma

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's pull on its predictor, and its information about it, for any family."""
        if self.family.is_additive or self.family.needs_program:
            nu, ones = self.family.freedom, np.ones(self.fitted.size)
            weights = ones if nu is None else (nu + 1) / (nu + self.residuals**2)
            return weights * self.residuals / self.sigma, weights / self.sigma**2
        y, rows = self.table.response, Rows(self.design.exposure, self.design.censored)
        rows = rows._replace(cutpoints=self.posterior.estimate.cutpoints)
        return self.family.pull_and_information(y, self.predictor, self.sigma, rows)

    @cached_property
    def variances(self) -> np.ndarray:
        """Of each whitened row's predictor, but for any group effect."""
        return np.vecdot(self.spread, self.spread)

    @cached_property
    def spread(self) -> np.ndarray:
        """Times its transpose, the covariance of those predictors."""
        root = self.posterior.root
        if root is None:
            draws = self.posterior.draw()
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
