"""Fit groups, weights, and serial or Student-t noise to more rows than should be held at once.

The response is continuous, and the design's columns are computed a chunk of rows at a time. The
method is VEM, the default variational one, whose fit `q` is a `Component`. It starts from a fit to
a sample of the rows.

Near fitted values f with residuals r, each of these likelihoods is a weighted sum of squares. For a
predictor f + d,

    S = r'Qr − 2 d'Qr + d'Cd,

where Q is the rows' precision matrix, and C its counterpart for the likelihood's curvature, which
differs only under Student-t noise. One pass over the rows gives S for all coefficients, as a few
equivalent rows that are fitted like any others. With groups and weights that is exact. The noise's
correlation and the Student-t weights are held at their fit to r, which so many rows pin down, and
the passes are repeated until the coefficients stay where they are.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from curvesift.data.table import Table
from curvesift.infer.likelihoods.ascent import ascend
from curvesift.infer.likelihoods.gaussian import GaussianLikelihood
from curvesift.infer.likelihoods.ridge import Parameters, RidgeFit
from curvesift.infer.likelihoods.row_noise import Precision
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.sweeps import Component, settle, start
from curvesift.model.prior import InverseGamma, Prior
from curvesift.terms.noise import noise_of
from curvesift.terms.prepare import Prepared
from curvesift.terms.products import ROW, ChunkedMatrix
from curvesift.terms.statistics import root_of

# Fewer rows are quick to fit as they are. With this many for each coefficient, the fit takes a
# thirtieth off the residuals' mean square, so the noise's parameters hardly depend on the subset.
_LEAST_ROWS, _ROWS_PER_COEFFICIENT = 20_000, 30
# Two or three rounds are usual. They end when the next would gain less than this many nats.
_MOST_ROUNDS, _NEGLIGIBLE = 8, 0.1
# Fitting the noise alone is cheap beside a pass over the rows, so it may run to its end.
_NOISE_STEPS = 200


def can_stream(n_obs: int, n_coefficients: int) -> bool:
    """Whether there are enough rows for this approximation to be both useful and accurate."""
    return n_obs > max(_LEAST_ROWS, _ROWS_PER_COEFFICIENT * n_coefficients)


def streamed_fit(
    hierarchy: Prior, prepared: Prepared, table: Table, matrix: ChunkedMatrix, q: Component
) -> Component:
    """Return the fit to all rows of `table`, starting from `q`, a fit to some of them.

    `hierarchy` holds the priors, and `matrix` computes the design's columns chunk by chunk.
    """
    is_exact = hierarchy.correlation is None and hierarchy.family.freedom is None
    noise = noise_of(table, prepared.design.noise.is_serial)
    empty = np.zeros((table.n_obs, 0))
    design = replace(prepared.design, matrix=empty, group=table.group, noise=noise)
    parameters, last_gain = None, 0.0
    for _ in range(_MOST_ROUNDS):
        before = q.coefficients
        predictor = np.zeros(table.n_obs) if is_exact else matrix.times(before)
        rows = GaussianLikelihood(
            hierarchy, replace(prepared, design=design, y=table.response - predictor), on_rows=True
        )
        parameters, fit = _fit_noise(rows, parameters or rows.first_parameters(), is_exact)
        compressed = _Compressed(rows, parameters, fit, predictor, matrix, table.group)
        joint = Joint(hierarchy, prepared, q.joint.tick, compressed)
        # The fit starts from the terms' priors and Bayes factors of the last round.
        q = settle(start(joint, q.sites, q.log_factors))
        assert isinstance(q.fit.noise, InverseGamma)
        # In nats. The groups' intercepts absorb any move between groups, so that is left out.
        moved = compressed.within @ (q.coefficients - before)
        gain = moved @ moved * q.fit.noise.mean_inverse / 2
        # Gains fall about geometrically, so the next would be near gain² / last_gain.
        if is_exact or gain < _NEGLIGIBLE or gain**2 < _NEGLIGIBLE * last_gain:
            break
        last_gain = gain
    return q


def _fit_noise(
    rows: GaussianLikelihood, parameters: Parameters, is_exact: bool
) -> tuple[Parameters, RidgeFit]:
    """The noise's correlation and weights, fitted to residuals with no column but an intercept."""
    likelihood = rows.on_columns(rows.ones)
    if is_exact:
        return parameters, likelihood.regress(parameters)
    return ascend(likelihood, parameters, _NOISE_STEPS)


class _Compressed(GaussianLikelihood):
    """A likelihood of a few artificial rows, of unit weight, whose sum of squares is S.

    The first rows, `within`, carry the variation within groups. Then comes one row for each group.
    `rows` is the likelihood of the real rows' residuals from `predictor`, and `fit` is its fit with
    intercepts alone.
    """

    def __init__(
        self,
        rows: GaussianLikelihood,
        parameters: Parameters,
        fit: RidgeFit,
        predictor: np.ndarray,
        matrix: ChunkedMatrix,
        group: np.ndarray,
    ) -> None:
        # The base class would read real rows, so its attributes are set here instead.
        self.hierarchy, self.n_obs, self.offset = rows.hierarchy, rows.n_obs, rows.offset
        self.noise = None  # The artificial rows have plain noise.
        self.membership = None
        intercepts = fit.normal
        level = intercepts.mean.sum()
        if intercepts.groups is not None:
            level = level + intercepts.groups.mean[group]
        residual, values = rows.response - level, predictor + level  # r and f
        precision = curvature = Precision(np.ones(self.n_obs))
        if rows.noise is not None:
            # The noise's own parameters stay as they are, and add a constant to the bound.
            precision, self.held_bound = rows.noise.precision(parameters)
            curvature = rows.noise.precision(_curved(parameters, self.hierarchy))[0]
            self.held_correlation = fit.correlation
        weighted_residual = precision(residual)  # Qr
        score = weighted_residual + curvature(values)  # Qr + Cf
        products = matrix.weighted_products(_row_records(curvature, score, group))
        total = residual @ weighted_residual + values @ (weighted_residual + score)
        # Its columns are the intercept's, then the design's, then the response.
        gram = np.block([[products.gram, products.scores[:, None]], [products.scores, total]])
        between = np.zeros((0, len(gram)))
        if rows.membership is not None:
            # A group's row is its weighted sum of each column, over the root of its total weight.
            roots = np.sqrt(products.sums[:, :1])
            between = np.column_stack([products.sums, rows.membership @ score]) / roots
        within = root_of(gram - between.T @ between, np.sqrt(gram.diagonal()))
        stacked = np.asfortranarray(np.vstack([within, between]))
        self.within = within[:, 1:-1]
        self.matrix, self.response = stacked[:, 1:-1], stacked[:, -1]
        # The intercept's column, unless the program fixes the intercept.
        self.ones = stacked[:, : rows.ones.shape[1]]
        if rows.membership is not None:
            shape = len(between), len(stacked)
            self.membership = sparse.diags_array(roots[:, 0], offsets=len(within), shape=shape)
            self.membership = self.membership.tocsr()


def _curved(parameters: Parameters, hierarchy: Prior) -> Parameters:
    """Return the parameters with each Student-t row's weight replaced by its curvature.

    A row of weight u has the curvature u (2νu/(ν + 1) − 1), or none in the tails.

    A millionth stands for none, since a group's total weight must be positive.
    """
    if (u := parameters.rows) is None or (nu := hierarchy.family.freedom) is None:
        return parameters
    return parameters._replace(rows=u * np.maximum(2 * nu * u / (nu + 1) - 1, 1e-6))


def _row_records(precision: Precision, score: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return what the pass over the chunks needs of each row: its entries in C, score and group."""
    rows = np.zeros(score.size, ROW)
    rows["number"], rows["previous"], rows["group"] = np.arange(score.size), -1, group
    rows["weight"], rows["score"] = precision.diagonal, score
    rows["total"] = precision(np.ones(score.size))
    if precision.previous is not None:
        # In time order, C also has an entry beside the diagonal, for a row and the one before it.
        rows["previous"] = np.where(precision.previous == rows["number"], -1, precision.previous)
        rows["beside"], rows["is_awaited"] = precision.beside, precision.following != -1
    return rows
