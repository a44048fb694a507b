"""Locate each probable curve of a fit, given the covariates that it is most probably in with."""

from dataclasses import dataclass, replace

import numpy as np

from curvesift.data.table import Table
from curvesift.design.chunks import reduce_chunks
from curvesift.design.prepare import Prepared
from curvesift.design.source import Source
from curvesift.design.statistics import summarise
from curvesift.design.terms.window import Cells, Windows, cells_of, window_columns, windows_of
from curvesift.design.transforms import TRANSFORMS
from curvesift.inference.collapsed.evidence import without
from curvesift.inference.locating import sample_windows, walk_windows, window_evidence
from curvesift.inference.problem import Problem
from curvesift.inference.samplers.gibbs import Gibbs
from curvesift.inference.samplers.nuts import NUTS
from curvesift.inference.settings.tails import CLEAR
from curvesift.inference.structured.search import Mode, Search
from curvesift.inference.structured.subset import Component
from curvesift.inference.structured.subsets import Subsets
from curvesift.inference.threads import single_threaded_blas
from curvesift.results.locating.spans import Spans
from curvesift.results.result import Result

# Of a less probable curve no stretch can be credible, and no point as probable as this.
LEAST_INCLUSION = 0.1
_MOST_CURVES = 24
_PICTURED_ROWS = 60
# A sampler sees only windows that the walk drew, and takes far longer than a long walk.
_BEFORE_A_SAMPLER = 2.0


@dataclass(frozen=True)
class Finder:
    """`table` has the rows of the problem's design. `sampler` is the fit's engine, if it is one."""

    problem: Problem
    table: Table
    periodic: frozenset[str]
    sampler: Gibbs | NUTS | None
    seed: int

    def __call__(self, result: Result, by_sampler: bool) -> tuple[dict[str, Spans], list[str]]:
        """The spans by curve, and any doubts of the sampler."""
        ranked = np.argsort(-result.inclusion, kind="stable").tolist()
        curves = [
            j
            for j in ranked
            if result.modelled[j].kind == "curve" and result.inclusion[j] > LEAST_INCLUSION
        ]
        # A curve that may get a stretch is never left out.
        curves = [j for i, j in enumerate(curves) if i < _MOST_CURVES or result.inclusion[j] > 0.5]
        located, doubts, y = {}, [], self.table.response
        if (transform := result.settings["transform"]) != "none":
            y = TRANSFORMS[transform].inverse(y)
        if not curves:
            return {}, []
        # A walk costs the square of its effort, so k curves cost √k times one.
        effort = max(np.sum(result.inclusion[curves] ** 4), 1.0) ** -0.25
        effort = _BEFORE_A_SAMPLER if by_sampler else effort
        with single_threaded_blas():
            problem = Problem(self.problem.program, self._prepared())
            subsets = Subsets(problem.priors, problem.prepared, on_rows=True)
            best = Search(subsets).climb(subsets.start(self._terms_of(result, ()))).best
            for j in sorted(curves):
                source = result.modelled[j]
                is_bent, others = result.is_bent(source), self._others(best, result, j)
                if not self._acts_alone(best, others, j):
                    continue
                cells = cells_of(source, is_bent * problem.prepared.y.size)
                windows = windows_of(cells.first.size, source.name in self.periodic)
                means = self._means(source, cells)
                columns = window_columns(windows, means, is_bent)
                evidence = window_evidence(subsets, others, columns)
                # The error of a probability shrinks with the curve's own.
                draws = walk_windows(evidence, columns.odds, effort * result.inclusion[j] ** 2)
                if by_sampler and self.sampler is not None:
                    draws, own = sample_windows(
                        self.sampler, problem, others, columns, draws, self.seed
                    )
                    doubts += [f"In locating {source.name!r}: {doubt}" for doubt in own]
                drawn = [columns.window[draw] for draw in draws]
                located[source.name] = self._spans(source, cells, windows, drawn, means, y)
        return located, doubts

    def _terms_of(self, result: Result, wanted: tuple[int, ...]) -> list[int]:
        """The linear terms of the most probable subset that has the `wanted` covariates."""
        having = (subset for subset, _ in result.subsets if set(wanted) <= set(subset))
        covariates = next(having, (*result.subsets[0][0], *wanted))
        return np.flatnonzero(self.problem.design.terms.is_linear)[list(covariates)].tolist()

    def _others(self, best: Mode, result: Result, covariate: int) -> Component:
        """The terms that a covariate is most probably in with, and the noise as it then is."""
        subsets = best.subsets
        start = subsets.start(self._terms_of(result, (covariate,)))
        parents = subsets.hierarchy.terms.parents
        is_linear = self.problem.design.terms.is_linear
        # The mode's further terms come too if their parents do. Those of the rows have none.
        needs = {t: [t] if is_linear[t] else parents[t] for t in best.on}
        start |= {t: own for t, own in best.on.items() if {*needs[t]} <= start.keys()}
        whole = subsets.fit(start, best.component.rest)
        on = subsets.configuration(whole)
        return subsets.fit(without(on, *self._located_terms(covariate)), whole.rest, "nothing")

    def _located_terms(self, covariate: int) -> list[int]:
        """Those that windows stand in for. An interaction or a rhythm has no place on the grid."""
        terms = self.problem.design.terms
        pairs = enumerate(zip(terms.owner, terms.kinds, strict=True))
        return [t for t, (owner, kind) in pairs if owner == covariate and kind != "rhythm"]

    def _acts_alone(self, best: Mode, others: Component, covariate: int) -> bool:
        """False for a curve that is in only for the sake of an interaction or a rhythm."""
        own, parents = self._located_terms(covariate), best.subsets.hierarchy.terms.parents
        if not any(own[0] in parents[term] for term in others.subset):
            return True
        weights = best.evidence.given(best.subsets.configuration(others)).weigh(np.array(own))
        return bool(weights.by_term(np.array(own)).max() > CLEAR)

    def _prepared(self) -> Prepared:
        design, y = self.problem.design, self.problem.prepared.y
        if y.size == design.n_obs:
            return self.problem.prepared
        matrix = design.matrix - design.matrix.mean(axis=0)
        return Prepared(
            replace(design, matrix=matrix, n_obs=np.float64(y.size)), y, summarise(matrix, y)
        )

    def _means(self, source: Source, cells: Cells) -> np.ndarray:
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
