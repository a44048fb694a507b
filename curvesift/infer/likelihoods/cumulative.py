"""VEM's likelihood for ordered classes, whose cutpoints are c[0] < c[1] < ...

It supplies the expected log likelihood that `quadrature.py` needs, in closed form. A *factor* is
one independent part of the approximate posterior, and its *nodes* are the points at which
expectations under it are evaluated.

A row of class k has the probability expit(predictor − c[k−1]) expit(c[k] − predictor) times a
function of the gap between those cutpoints. So it is two logistic terms, each of one cutpoint, and
any number of classes costs the same. The logarithms of the gaps get a normal factor.
"""

import numpy as np

from curvesift.infer.likelihoods.logistic import expected_log_expit
from curvesift.infer.likelihoods.own_factor import OwnFactor
from curvesift.infer.likelihoods.quadrature import AtNodes, Expected, QuadratureLikelihood
from curvesift.infer.likelihoods.ridge import Parameters
from curvesift.model.families.ordinal import Ordinal
from curvesift.model.prior import Prior
from curvesift.terms.prepare import Prepared

_LEAST_WEIGHT = 1e-12


class CumulativeLikelihood(QuadratureLikelihood):
    def __init__(self, hierarchy: Prior, prepared: Prepared, family: Ordinal) -> None:
        self.size, self.family, self.design = len(family.codes) - 2, family, prepared.design
        super().__init__(hierarchy, prepared, 0.0)
        codes = prepared.y.astype(int)
        self.counts = np.bincount(codes, minlength=self.size + 2)
        # The logistic terms: of the cutpoint below each row, and of that above it.
        above, below = np.flatnonzero(codes > 0), np.flatnonzero(codes <= self.size)
        self.row, self.cut = np.append(above, below), np.append(codes[above] - 1, codes[below])
        self.sign = np.repeat([1.0, -1.0], [above.size, below.size])

    def cutpoints(self, log_gaps: np.ndarray) -> np.ndarray:
        design = self.design
        return self.family.cutpoints(np.exp(log_gaps), design.response_mean, design.response_sd)

    def at_nodes(self, factor: OwnFactor) -> AtNodes:
        logs, (centre, sd) = factor.nodes, self.hierarchy.gaps or (0.0, 1.0)
        log_prior = -np.sum(((logs - centre) / sd) ** 2 + np.log(2 * np.pi * sd**2), axis=1) / 2
        return AtNodes(logs, log_prior, np.zeros(len(logs)))

    def expect(self, mean: np.ndarray, variance: np.ndarray, nodes: AtNodes) -> Expected:
        """Return the expected log likelihood, for predictors of this mean and variance.

        Each cutpoint is treated as normal. The total at each node is then a quadratic in how far
        that node's cutpoints lie from their means.
        """
        logs, row, cut = np.asarray(nodes.values), self.row, self.cut
        cutpoints = self.cutpoints(logs)
        centre = self.weights @ cutpoints
        off = cutpoints - centre
        spread = np.maximum(self.weights @ off**2, 0.0)
        value, slope, information = expected_log_expit(
            self.sign * (mean[row] - centre[cut]), variance[row] + spread[cut]
        )
        slope = self.sign * slope
        total = value.sum() + np.log(-np.expm1(-np.exp(logs))) @ self.counts[1:-1]
        total -= off @ np.bincount(cut, slope, centre.size)
        total -= (off**2 - spread) @ np.bincount(cut, information, centre.size) / 2
        score, weights = np.bincount(row, slope), np.bincount(row, information) + _LEAST_WEIGHT
        return Expected(total, score, -weights, np.stack([weights, score + weights * mean]))

    def reported(self, factor: OwnFactor) -> tuple[None, OwnFactor]:
        return None, factor

    def first_parameters(self) -> Parameters:
        """Start from the classes' shares, with each row halfway to its class's middle."""
        counts = self.counts + 0.5
        below = counts.cumsum()
        cuts = np.log(below[:-1] / (below[-1] - below[:-1]))
        factor = OwnFactor(np.log(np.diff(cuts)), np.diag(counts[1:-1] ** -0.5))
        middles = np.log((below - counts / 2) / (below[-1] - below + counts / 2))
        rough = middles[self.y.astype(int)] / 2 + self.cutpoints(factor.mean)[0] - cuts[0]
        return self.start(factor, self.expect(rough, 0 * rough, self.at_nodes(factor)).parabolas)
