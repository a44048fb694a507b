"""Draw where along each probable curve its effect lies, once the fit is made.

The curve's grid is divided into cells (short runs of grid points), and a window is a run of cells.
One curve at a time, its smooth coefficient function is replaced by candidate windows, and sets of
windows are drawn from their posterior. The other covariates are those of the most probable subset
that contains the curve. The draws are returned as `Spans`, which `stretches.py` summarises.

A term is a block of design columns that is in or out of the model as a whole. A `Component` is a
fit by variational EM in which some terms are held in or out.
"""

from dataclasses import dataclass, replace
from functools import cache, partial, reduce

import numpy as np

from curvesift.data.chunks import reduce_chunks
from curvesift.data.table import Table
from curvesift.infer.gibbs.engine import Gibbs
from curvesift.infer.likelihoods import likelihood_of
from curvesift.infer.locating import sample_windows, windows_beside
from curvesift.infer.nuts.engine import NUTS
from curvesift.infer.problem import Problem
from curvesift.infer.vem.indicators import log_sum
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.regression import Ridge
from curvesift.infer.vem.sweeps import Component, holding, settle, start
from curvesift.results.locating.spans import Spans
from curvesift.results.result import Result
from curvesift.terms.bases.window import Cells, Windows, cells_of, window_columns, windows_of
from curvesift.terms.prepare import Prepared
from curvesift.terms.source import Source
from curvesift.terms.statistics import summarise
from curvesift.terms.transforms import TRANSFORMS
from curvesift.threads import single_threaded_blas

# Of a less probable curve no stretch can be credible, and no point as probable as this.
LEAST_INCLUSION = 0.1
_MOST_CURVES = 24
_PICTURED_ROWS = 60
# Gibbs or NUTS sees only windows that were drawn before, and takes far longer than many such draws.
_BEFORE_A_SAMPLER = 2.0
# The log Bayes factor, 20 to 1, from which a curve acts by itself beside its interactions.
_CLEAR_EFFECT = 3.0


@dataclass(frozen=True)
class Finder:
    """Locates the effects of one fit when it is called.

    Attributes:
        problem: the model and the design that were fitted.
        table: the rows of that design.
        periodic: the names of the curves that wrap round.
        sampler: the fit's engine if that is Gibbs or NUTS, or else None.
    """

    problem: Problem
    table: Table
    periodic: frozenset[str]
    sampler: Gibbs | NUTS | None
    seed: int

    def __call__(self, result: Result, by_sampler: bool) -> tuple[dict[str, Spans], list[str]]:
        """Returns each located curve's draws by its name, and the sampler's warnings.

        With `by_sampler`, the quick draws are only candidates, among which `sampler` draws again.
        """
        ranked = np.argsort(-result.posterior.inclusion, kind="stable").tolist()
        curves = [
            j
            for j in ranked
            if result.design.modelled[j].kind == "curve"
            and result.posterior.inclusion[j] > LEAST_INCLUSION
        ]
        # A curve that may get a stretch is never left out.
        curves = [
            j
            for i, j in enumerate(curves)
            if i < _MOST_CURVES or result.posterior.inclusion[j] > 0.5
        ]
        located, doubts = {}, []
        y = self.table.response
        if (transform := result.settings["transform"]) != "none":
            y = TRANSFORMS[transform].inverse(y)
        if not curves:
            return {}, []
        # Drawing costs the square of its effort, so k curves cost √k times one.
        effort = max(np.sum(result.posterior.inclusion[curves] ** 4), 1.0) ** -0.25
        effort = _BEFORE_A_SAMPLER if by_sampler else effort
        with single_threaded_blas():
            problem = Problem(self.problem.program, self._prepared())
            likelihood = likelihood_of(problem.priors, problem.prepared, on_rows=True)
            whole = settle(start(Joint(problem.priors, problem.prepared, likelihood=likelihood)))
            in_subset = cache(partial(_in_subset, whole))
            for j in sorted(curves):
                source, replaced = result.design.modelled[j], self._located_terms(j)
                having = (subset for subset, _ in result.posterior.subsets if j in subset)
                q = in_subset(next(having, (*result.posterior.subsets[0][0], j)))
                if not _acts_alone(q, replaced):
                    continue
                is_bent = result.is_bent(source)
                cells = cells_of(source, problem.prepared.y.size if is_bent else 0)
                windows = windows_of(cells.first.size, source.name in self.periodic)
                means = self._means(source, cells)
                columns = window_columns(windows, means, is_bent)
                # The error of a probability shrinks with the curve's own.
                draws = windows_beside(
                    q, replaced, columns, effort * result.posterior.inclusion[j] ** 2
                )
                if by_sampler and self.sampler is not None:
                    draws, own = sample_windows(
                        self.sampler, problem, q, replaced, columns, draws, self.seed
                    )
                    doubts += [f"In locating {source.name!r}: {doubt}" for doubt in own]
                drawn = [columns.window[draw] for draw in draws]
                located[source.name] = self._spans(source, cells, windows, drawn, means, y)
        return located, doubts

    def _located_terms(self, covariate: int) -> list[int]:
        """Returns the covariate's terms that windows replace: its linear term and any bend.

        An interaction or a rhythm has no place on the grid, and stays as it is.
        """
        terms = self.problem.design.terms
        pairs = enumerate(zip(terms.owner, terms.kinds, strict=True))
        return [t for t, (owner, kind) in pairs if owner == covariate and kind != "rhythm"]

    def _prepared(self) -> Prepared:
        """Returns the prepared data; if it keeps only a sample of the rows, that sample's."""
        design, y = self.problem.design, self.problem.prepared.y
        if y.size == design.n_obs:
            return self.problem.prepared
        matrix = design.matrix - design.matrix.mean(axis=0)
        return Prepared(
            replace(design, matrix=matrix, n_obs=np.float64(y.size)), y, summarise(matrix, y)
        )

    def _means(self, source: Source, cells: Cells) -> np.ndarray:
        """Returns the mean of each row's curve within each cell, as (row, cell)."""
        columns = [column for column in self.table.columns if column.name == source.name]
        return reduce_chunks(
            columns,
            self.table.response,
            lambda chunk, _: cells.means(source.features(chunk[0])),
            lambda a, b: np.vstack([a, b]),
        )

    def _spans(
        self,
        source: Source,
        cells: Cells,
        windows: Windows,
        draws: list[np.ndarray],
        means: np.ndarray,
        y: np.ndarray,
    ) -> Spans:
        """Pack the `draws`, each an array of window numbers, with some rows for the plot."""
        drawn = np.concatenate(draws)
        rows = np.argsort(y, kind="stable")[
            np.unique(np.linspace(0, y.size - 1, _PICTURED_ROWS).astype(int))
        ]
        return Spans(
            first=cells.first,
            last=cells.last,
            before_gap=cells.before_gap,
            is_periodic=source.name in self.periodic,
            draw=np.repeat(np.arange(len(draws)), list(map(len, draws))),
            start=windows.start[drawn],
            width=windows.width[drawn],
            outline=means[rows],
            responses=y[rows],
        )


def _in_subset(q: Component, covariates: tuple[int, ...]) -> Component:
    """Returns `q` refitted with just these covariates' linear terms in.

    All other terms, such as bends, batches and drifts, stay free to be in or out.
    """
    linear = np.flatnonzero(q.joint.prepared.design.terms.is_linear)
    is_in = np.isin(np.arange(linear.size), covariates)
    return settle(holding(q, on=linear[is_in].tolist(), off=linear[~is_in].tolist()))


def _acts_alone(q: Component, own: list[int]) -> bool:
    """Whether a curve, whose terms are `own`, has an effect by itself.

    It has none if it is in the model only for the sake of an interaction or a rhythm.
    """
    children = q.joint.hierarchy.terms.children.get(own[0], [])
    if not any(q.is_probable[term] for term in children if term not in own):
        return True
    ridge = reduce(Ridge.without, own, q.ridge())
    log_rates = q.indicators.log_prior[own[0]] - log_sum(q.indicators.log_prior[own[0]])
    log_factors = q.joint.log_factors_by_rate(ridge, np.array(own))
    return bool(log_sum(log_rates + log_factors, axis=1).max() > _CLEAR_EFFECT)
