"""From a table to designs: one for each basis size and scaling that a fit tries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curvesift.checks import is_positive, names_of
from curvesift.data.columns import Column
from curvesift.data.table import Table
from curvesift.design import shapes
from curvesift.design.chunks import is_lazy, load
from curvesift.design.design import Design
from curvesift.design.matrix import design_matrix
from curvesift.design.source import Source, learn_sources
from curvesift.design.statistics import Statistics, summarise, summarise_chunks
from curvesift.design.terms.linear import make_term
from curvesift.design.terms.term import Term
from curvesift.errors import InputError, listing, unknown_name

Periodic = str | Sequence[str] | Mapping[str, float] | None

_PREVIEW_ROWS = 2_000


@dataclass(frozen=True)
class Prepared:
    """A design with its response, its statistics and the terms that made it."""

    terms: tuple[Term, ...]
    design: Design
    y: np.ndarray
    statistics: Statistics
    scaling: str

    def with_shape(self, shape: str) -> "Prepared":
        return replace(self, design=replace(self.design, shape=shape))


class Preparer:
    """Learns the covariates once, then builds designs from them.

    With `keep_rows` false, a Dask-backed table is reduced to its statistics and never loaded.
    """

    def __init__(self, table: Table, periodic: Periodic, keep_rows: bool) -> None:
        self.table = table
        self.keep_rows = keep_rows or not is_lazy(table.columns)
        sources, self.warnings = learn_sources(table)
        self.curves = {s.name: s for s in sources if s.kind == "curve"}
        self.periods = _periods(self.curves, periodic)
        varying = [i for i, source in enumerate(sources) if source.sd.any()]
        self.all_sources = sources
        self.sources = [sources[i] for i in varying]
        self.columns = [table.columns[i] for i in varying]
        constant = [source.name for source in sources if not source.sd.any()]
        if not varying:
            raise InputError(
                f"Every covariate ({listing(constant)}) is constant or empty. Add one that varies."
            )
        if constant:
            self.warnings.append(
                f"{listing(constant)}: constant or empty over the rows, so left out of the model "
                "with probability 0."
            )

    @cached_property
    def preview(self) -> list[Column]:
        """The first rows, in memory."""
        return load([column.rows(slice(_PREVIEW_ROWS)) for column in self.columns])

    def sketch(self, size: int) -> Prepared:
        """A design that is cheap to make, on which to see what form a program has."""
        return self.prepare(dict.fromkeys(self.curves, size), "pointwise", whole=False)

    def prepare(self, sizes: Mapping[str, int], scaling: str, whole: bool = True) -> Prepared:
        """The design with `sizes[name]` basis functions for each curve."""
        table = self.table
        terms = tuple(
            make_term(source, sizes.get(source.name, 1), scaling, self.periods.get(source.name))
            for source in self.sources
        )
        if self.keep_rows:
            matrix = design_matrix(terms, self.columns)
            statistics = summarise(matrix, table.response)
        else:
            matrix = design_matrix(terms, self.preview)
            statistics = (
                summarise_chunks(terms, self.columns, table.response)
                if whole
                else summarise(matrix, table.response[: len(matrix)])
            )
        rows = slice(len(matrix))
        design = Design(
            matrix=matrix,
            n_obs=np.float64(table.n_obs),
            response_mean=table.response.mean(),
            response_sd=table.response.std(ddof=1),
            exposure=table.exposure[rows],
            censored=table.censored[rows],
            group=table.group[rows],
            shape_maps=shapes.shape_maps(terms, statistics),
            names=tuple(term.name for term in terms),
            sizes=tuple(term.size for term in terms),
            always=tuple(term.name in table.always for term in terms),
            n_groups=len(table.group_labels),
            shape=shapes.SHAPES[0],
        )
        return Prepared(terms, design, table.response[rows], statistics, scaling)


def _periods(curves: Mapping[str, Source], periodic: Periodic) -> dict[str, float]:
    """Each periodic curve's period; by default the grid's span plus one step."""
    periods = {}
    for name in names_of("periodic", periodic):
        if name not in curves:
            raise unknown_name(name, curves, "curve")
        points = curves[name].points
        period = periodic[name] if isinstance(periodic, Mapping) else None
        if period is None:
            period = points[-1] * points.size / (points.size - 1) if points.size > 1 else 1.0
        if not (is_positive(period) and period >= points[-1] * (1 - 1e-9)):
            raise InputError(
                f"The period of {name!r} is {period}, but its grid spans {points[-1]:g}. "
                "Give a period at least that long, in the grid's units (days for dates)."
            )
        periods[name] = float(period)
    return periods
