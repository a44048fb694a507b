"""Locate each probable curve of a fit, given the covariates that it is most probably in with."""

from dataclasses import dataclass, replace

import numpy as np

from curvesift.data.table import Table
from curvesift.design.chunks import reduce_chunks
from curvesift.design.prepare import Prepared
from curvesift.design.source import Source
from curvesift.design.statistics import summarise
from curvesift.design.terms.window import Cells, Windows, cells_of, windows_of
from curvesift.inference.locating import engine as windowed
from curvesift.inference.locating.slots import Draw
from curvesift.inference.problem import Problem
from curvesift.inference.samplers.gibbs import Gibbs
from curvesift.inference.samplers.nuts import NUTS
from curvesift.inference.structured.search import Search
from curvesift.inference.threads import single_threaded_blas
from curvesift.model import Model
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
        located, doubts = {}, []
        if not curves:
            return {}, []
        # A walk costs the square of its effort, so k curves cost √k times one.
        effort = max(np.sum(result.inclusion[curves] ** 4), 1.0) ** -0.25
        effort = _BEFORE_A_SAMPLER if by_sampler else effort
        with single_threaded_blas():
            model, prepared = self._model(result), self._prepared()
            search = Search(Problem(model, prepared))
            for j in sorted(curves):
                source = result.modelled[j]
                cells = cells_of(source)
                windows, means = (
                    windows_of(cells.first.size, source.name in self.periodic),
                    self._means(source, cells),
                )
                centred = (means - means.mean(axis=0)).T
                cavity = windowed.without_covariate(search, _context(search, result, j), j)
                # The error of a probability shrinks with the curve's own.
                draws = windowed.walk(
                    search, cavity, windows, centred, effort * result.inclusion[j] ** 2
                )
                if by_sampler and self.sampler is not None:
                    draws, own = windowed.sample(
                        self.sampler, model, prepared, cavity, windows, centred, draws, self.seed
                    )
                    doubts += [f"In locating {source.name!r}: {doubt}" for doubt in own]
                located[source.name] = self._spans(source, cells, windows, draws, means)
        return located, doubts

    def _model(self, result: Result) -> Model:
        """The default priors, with the fit's family, noise and terms."""
        noise = "student" if result.family.freedom or not result.family.is_named else "normal"
        effects = "linear" if result.bend is None else "flexible"
        family = result.family.name if result.family.is_named else Model.family
        scale = getattr(self.problem.program, "slab_scale", 1.0)
        return Model(family=family, noise=noise, effects=effects, slab_scale=scale)  # type: ignore[arg-type]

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
        self, source: Source, cells: Cells, windows: Windows, draws: list[Draw], means: np.ndarray
    ) -> Spans:
        drawn = np.array([window for draw in draws for window in draw])
        signs = (
            np.array([sign for draw in draws for sign in draw.values()]) * windows.is_signed[drawn]
        )
        y = self.table.response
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
            sign=signs.astype(int),
            outline=means[rows],
            responses=y[rows],
        )


def _context(search: Search, result: Result, covariate: int) -> tuple[int, ...]:
    """The terms of the most probable subset that has this covariate."""
    subset = next(
        (s for s, _ in result.subsets if covariate in s), (*result.subsets[0][0], covariate)
    )
    owner, is_bend = search.hierarchy.owner, search.hierarchy.is_bend
    bends = np.zeros(owner.size, dtype=bool) if result.bend is None else result.bend[owner] > 0.5
    return search.closed(np.flatnonzero(np.isin(owner, subset) & (~is_bend | bends)).tolist())
