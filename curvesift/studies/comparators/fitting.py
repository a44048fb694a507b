"""`fit_comparator`: fit a Dataset by one of the established methods of selecting curves.

The *comparators* are the methods against which da Cruz, de Souza and Sousa (arXiv:2603.07856, "the
paper") test their own: the group lasso, group MCP and group SCAD (`penalised.py`), and the Bayesian
group lasso with spike-and-slab priors, BGLSS (`bglss.py`). Those solvers take a plain matrix whose
columns fall into groups. This file builds that matrix, with one group (a *term*) for each
covariate, and maps the solution back to the user's units. The result has `coefficient` and
`predict` like a curvesift `Fit`, so that a study can treat all methods alike.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from curvesift.checks import require_count
from curvesift.data import limits
from curvesift.data.chunks import load
from curvesift.data.columns import OBS
from curvesift.data.new_rows.recipe import Recipe
from curvesift.data.outcome import Roles
from curvesift.data.table import read_table
from curvesift.errors import CurvesiftWarning, listing, unknown_name
from curvesift.model.families import family_named
from curvesift.results.prediction.new_rows import along_rows, read_covariates
from curvesift.studies.comparators import bglss, penalised
from curvesift.studies.comparators.descent import Penalty
from curvesift.terms.layout import layout_of
from curvesift.terms.matrix import design_matrix
from curvesift.terms.prepare import Prepared, Preparer
from curvesift.terms.sizes import read_sizes
from curvesift.terms.source import refuse_infinite
from curvesift.terms.term import Term, sources_of
from curvesift.threads import single_threaded_blas

COMPARATORS = ("lasso", "mcp", "scad", "bglss")

_DEFAULT_N_BASIS = 6
# Two chains that mix give a covariate's share of the draws to within a few hundredths.
_SHARE_GAP = 0.2


class _Solution(NamedTuple):
    """Coefficients of the centred design's columns, and why they may not be trusted."""

    coefficients: np.ndarray
    doubts: list[str]


class ComparatorFit:
    """A comparator's selection and point estimates. `fit_comparator` makes one.

    Attributes:
        method: "lasso", "mcp", "scad" or "bglss".
        selected: the covariates whose effect is not zero.
        intercept: the prediction where curves and scalars are zero and factors at their first
            level.
        converged: for a penalty, whether every fit on every fold's path did; for BGLSS, whether
            its two chains agree.
        warnings: every warning raised while fitting.
    """

    method: str
    selected: list[str]
    intercept: float
    converged: bool
    warnings: list[str]

    def __init__(
        self,
        method: str,
        preparer: Preparer,
        prepared: Prepared,
        terms: Sequence[Term],
        solution: _Solution,
    ) -> None:
        self._sources = {source.name: source for source in preparer.all_sources}
        self._terms, self._coefficients = terms, solution.coefficients
        self._mean = float(prepared.y.mean())
        layout = layout_of(prepared.design.sizes)
        self._effects = {name: np.zeros(s.labels.size) for name, s in self._sources.items()}
        for j, term in enumerate(self._terms):
            self._effects[term.name] = term.readout @ self._coefficients[layout.block(j)]
        centre = np.concatenate([term.source.mean @ term.slopes for term in self._terms])

        self.method = method
        self.selected = [name for name, effect in self._effects.items() if effect.any()]
        self.intercept = float(self._mean - centre @ self._coefficients)
        self.converged = not solution.doubts
        self.warnings = [*preparer.table.warnings, *preparer.warnings, *solution.doubts]

    def coefficient(self, name: str) -> xr.Dataset:
        """`estimate` of a covariate's effect in the user's units, as in `Fit.coefficient`."""
        if name not in self._sources:
            raise unknown_name(name, self._sources, "covariate")
        effect = self._sources[name].labelled({"estimate": self._effects[name]})
        return effect.assign_attrs(covariate=name)

    def predict(self, new: xr.Dataset) -> xr.Dataset:
        """`estimate` along `obs`, as in `Fit.predict`."""
        new = Recipe(sources_of(self._terms)).apply(new)
        columns = load(read_covariates(sources_of(self._terms), new))
        for column in columns:
            refuse_infinite(column, column.values, np.arange(new.sizes[OBS]))
        estimate = self._mean + design_matrix(self._terms, columns) @ self._coefficients
        return along_rows(new, {"estimate": estimate})

    def __repr__(self) -> str:
        doubt = "" if self.converged else " (not converged)"
        return f"{self.method} selects {', '.join(self.selected) or 'nothing'}{doubt}"


def fit_comparator(
    data: xr.Dataset,
    response: str,
    method: str,
    *,
    covariates: str | Sequence[str] | None = None,
    n_basis: int | Mapping[str, int] = _DEFAULT_N_BASIS,
    seed: int = 0,
) -> ComparatorFit:
    """Fit a numeric response by one of the paper's comparators, on the paper's design.

    Each curve is standardised point by point and projected onto cubic B-splines. A curve, a
    scalar or a factor is one group, which is selected or dropped whole.

    Args:
        data: a Dataset, as for `cs.fit`.
        response: the variable to explain. Rows without it are left out.
        method: the group penalty "lasso", "mcp" or "scad", with its weight chosen by ten-fold
            cross-validation; or "bglss", the Bayesian group lasso with spike-and-slab priors,
            estimated by the posterior median.
        covariates: the candidates; by default, every other variable.
        n_basis: basis functions per curve: a number, or a mapping from curves to numbers, in
            which a curve that is not named gets six.
        seed: of the folds or the chains.
    """
    if method not in COMPARATORS:
        raise unknown_name(method, COMPARATORS, "comparator")
    require_count("seed", seed, 0)
    table = read_table(data, Roles(response), family_named().read, covariates)
    with single_threaded_blas():
        preparer = Preparer(table, None, keep_rows=True)
        prepared, terms = preparer.prepare(
            preparer.alternatives(_basis_sizes(n_basis, preparer), [1], "paper")
        )
        limits.refuse_above(
            prepared.design.n_columns, limits.MAX_DENSE_COLUMNS, "columns", "Lower n_basis."
        )
        solution = (
            _sample(prepared, seed) if method == "bglss" else _descend(prepared, method, seed)
        )
    fitted = ComparatorFit(method, preparer, prepared, terms, solution)
    for message in fitted.warnings:
        warnings.warn(message, CurvesiftWarning, stacklevel=2)
    return fitted


def _basis_sizes(n_basis: int | Mapping[str, int], preparer: Preparer) -> dict[str, int]:
    """Return the number of basis functions for every curve, by name."""
    if not isinstance(n_basis, Mapping):
        require_count("n_basis", n_basis, 1)
    named, common = read_sizes(n_basis, preparer.curves)
    return dict.fromkeys(preparer.curves, common[0] if common else _DEFAULT_N_BASIS) | named


def _regression(prepared: Prepared) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the (row, column) matrix, the response, and each column's group."""
    return prepared.design.matrix, prepared.y, layout_of(prepared.design.sizes).owner


def _descend(prepared: Prepared, penalty: str, seed: int) -> _Solution:
    """Fit a group penalty, with its weight chosen by cross-validation."""
    # The solver's own warning advises arguments that this interface does not have.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)
        chosen = penalised.cross_validate(*_regression(prepared), cast(Penalty, penalty), seed=seed)
    doubt = (
        f"Group {penalty} did not converge at every penalty in every fold, as happens when "
        "covariates are nearly collinear. Lower n_basis, or list fewer covariates."
    )
    return _Solution(chosen.coefficients, [] if chosen.converged else [doubt])


def _sample(prepared: Prepared, seed: int) -> _Solution:
    """Fit BGLSS by one chain, as published, and run a second only to check it.

    A chain starts empty and tends to keep the first of several correlated groups that it meets,
    so the second meets them in the opposite order.
    """
    matrix, y, groups = _regression(prepared)
    first = bglss.fit(matrix, y, groups, seed=2 * seed)
    second = bglss.fit(matrix, y, -groups, seed=2 * seed + 1)
    gaps = np.abs(first.share_nonzero - second.share_nonzero[::-1])
    disputed = [
        name for name, gap in zip(prepared.design.names, gaps, strict=True) if gap > _SHARE_GAP
    ]
    doubt = (
        f"Two BGLSS chains disagree about {listing(disputed)}, so this selection depends on the "
        "seed. BGLSS mixes poorly between correlated covariates; cs.fit weighs their subsets."
    )
    return _Solution(first.median, [doubt] if disputed else [])
