"""From a table to designs: one for each set of bases that a fit tries."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curvesift.checks import is_positive, names_of
from curvesift.data.chunks import is_lazy, load
from curvesift.data.columns import Column
from curvesift.data.labels import batch_labels, values_of, with_group
from curvesift.data.replicates import replicated_scans
from curvesift.data.table import Table
from curvesift.errors import InputError, listing, unknown_name
from curvesift.terms.alternatives import Alternatives, forms_of, terms_of
from curvesift.terms.catalogue import CandidateBasis, Catalogue
from curvesift.terms.design import MIXED, Design
from curvesift.terms.matrix import design_matrix
from curvesift.terms.noise import noise_of
from curvesift.terms.products import ChunkedMatrix
from curvesift.terms.row_terms import batch_term, time_terms
from curvesift.terms.row_values import columns_of_rows
from curvesift.terms.screening import Screen
from curvesift.terms.shapes import SHAPES
from curvesift.terms.source import Source, learn_sources
from curvesift.terms.statistics import Statistics, summarise, summarise_chunks
from curvesift.terms.term import Term
from curvesift.terms.transforms import transformed

Periodic = str | Sequence[str] | Mapping[str, float] | None

# Bases are learnt from, and chosen on, at most this many rows: ten for each column of the largest.
_LEARNING_ROWS = 2_000
_FIRST: ContextVar[list["Preparer"] | None] = ContextVar("first", default=None)


@dataclass(frozen=True)
class Prepared:
    """A design with its response and its statistics."""

    design: Design
    y: np.ndarray
    statistics: Statistics


@contextmanager
def sharing_covariates() -> Iterator[None]:
    """For fits that differ only in their response: what the first learns serves the others."""
    first: list[Preparer] = []
    token = _FIRST.set(first)
    try:
        yield
    finally:
        _FIRST.reset(token)
        for preparer in first:
            preparer.close()


class Preparer:
    """Learns the covariates once, then builds designs from them.

    With `keep_rows` false, a Dask-backed table is reduced to its statistics and never loaded.
    `is_serial` gives the noise a correlation along the table's time.
    """

    def __init__(self, table: Table, periodic: Periodic, keep_rows: bool) -> None:
        self.table, self.scans = table, replicated_scans(table)
        self.is_serial, self.transform, self.measured = False, "none", table.response
        self._latest: tuple[list[CandidateBasis], np.ndarray, np.ndarray, Statistics] | None = None
        self.keep_rows = keep_rows or not is_lazy(table.columns)
        if (first := _FIRST.get()) == []:
            first.append(self)
        elif first and self._learns_as(first[0]):
            vars(self).update({k: getattr(first[0], k) for k in ("learnt", "catalogues", "screen")})
        sources, self.warnings = self.learnt[0], list(self.learnt[1])
        self.curves = {s.name: s for s in sources if s.has_points}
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
                "and not assessed."
            )

    def _learns_as(self, other: "Preparer") -> bool:
        """Whether both have the same covariates, rows and scans, and learn from the same rows."""
        parts = (
            ([c.name for c in each.table.columns], each.table.positions, each.sampled, scans[1])
            for each in (self, other)
            for scans in [each.table.scans or (None, ())]
        )
        return all(map(np.array_equal, *parts))

    @cached_property
    def learnt(self) -> tuple[list[Source], list[str]]:
        return learn_sources(self.table)

    @cached_property
    def sample(self) -> Table:
        """The rows that are learnt from, in memory: all, or some at even ranks of the response."""
        table = replace(self.table, columns=tuple(self.columns))
        if table.n_obs > _LEARNING_ROWS:
            table = table.take(self.sampled)
        return replace(table, columns=tuple(load(table.columns)))

    @cached_property
    def sampled(self) -> np.ndarray:
        """The rows of `sample` among all."""
        count = self.measured.size
        ranks = np.linspace(0, count - 1, min(count, _LEARNING_ROWS)).round().astype(int)
        levels = self.table.levels if self.table.classes else self.measured
        return np.sort(np.argsort(levels, kind="stable")[ranks])

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.catalogues)

    @cached_property
    def catalogues(self) -> list[Catalogue]:
        catalogues, scans = [], {c.name: c for c in self.scans[0]} if self.scans else {}
        for source, column in zip(self.sources, self.sample.columns, strict=True):
            own = None
            if self.scans and source.has_points:
                own = source.features(scans[source.name]), self.scans[1]
            period = self.periods.get(source.name)
            catalogues.append(
                Catalogue(source, source.features(column), period, own, bool(self.table.classes))
            )
        return catalogues

    def alternatives(
        self,
        fixed: Mapping[str, int],
        sizes: Sequence[int] | None,
        scaling: str,
        shapes: Sequence[str] = SHAPES[:1],
        kinds: Collection[str] = (),
    ) -> list[Alternatives]:
        """Each covariate's linear term, then those of its further terms that are of these `kinds`.

        A curve's basis has its `fixed` size, or any of `sizes`, or any automatic one.
        """
        terms, may_bend = [], "bend" in kinds
        for catalogue in self.catalogues:
            source = catalogue.source
            own = (fixed[source.name],) if source.name in fixed else tuple(sizes or ()) or None
            bases = catalogue.linear_bases(own, scaling, may_bend)
            terms.append(Alternatives(source, "linear", bases, shapes))
            if may_bend and (bases := catalogue.bend_bases(len(self.curves))):
                terms.append(Alternatives(source, "bend", bases, shapes, (source.name,)))
        return terms

    def of_rows(self, times: Sequence[str], batches: Sequence[str]) -> list[Alternatives]:
        """The terms for these times and labels of the rows."""
        covariates, terms = {source.name for source in self.sources}, []
        for name in times:
            terms += time_terms(name, values_of(self.sample, name), name not in covariates)
        for name in batches:
            levels = np.unique(batch_labels(self.table.labels[name]))
            terms.append(batch_term(name, self.sample.labels[name], levels))
        return terms

    def take_group(self, name: str) -> None:
        """From now on, designs have random intercepts for this label."""
        self.table = with_group(self.table, name)
        self.sample = with_group(self.sample, name, self.table.group_labels)

    def take_transform(self, transform: str) -> None:
        """From now on, designs have the response on this scale."""
        y = transformed(self.measured, transform, self.table.roles.response, self.table.positions)
        self.sample = replace(self.sample, response=y[self.sampled])
        self.table, self.transform = replace(self.table, response=y), transform

    def on_sample(
        self,
        alternatives: Sequence[Alternatives],
        is_heavy: bool = False,
        rows: Table | None = None,
    ) -> Prepared:
        """The design of `sample`, or of the same `rows` in other roles.

        `is_heavy` asks for Student-t noise.
        """
        bases = [basis for term in alternatives for basis in term.held]
        rows = rows or self.sample
        if not self._latest or self._latest[0] != bases or self._latest[1] is not rows.response:
            matrix = np.hstack([basis.columns for basis in bases])
            if self.sample.n_obs < self.table.n_obs:
                matrix -= matrix.mean(axis=0)
            self._latest = bases, rows.response, matrix, summarise(matrix, rows.response)
        matrix, statistics = self._latest[2:]
        design = self._design(alternatives, matrix, rows, rows, is_heavy)
        return Prepared(design, rows.response, statistics)

    def prepare(
        self, alternatives: Sequence[Alternatives], is_heavy: bool = False
    ) -> tuple[Prepared, tuple[Term, ...]]:
        """The design of all rows, and the terms that make it."""
        table, terms = self.table, terms_of(alternatives)
        if self.sample.n_obs == table.n_obs:
            return self.on_sample(alternatives, is_heavy), terms
        columns = [*self.columns, *columns_of_rows(terms, table)]
        if self.keep_rows:
            held, matrix = table, design_matrix(terms, columns)
            means = matrix.mean(axis=0)
            matrix -= means
            statistics = summarise(matrix, table.response)
        else:
            statistics, means = summarise_chunks(terms, columns, table.response)
            held = self.sample
            matrix = design_matrix(terms, [*held.columns, *columns_of_rows(terms, held)]) - means
        design = self._design(alternatives, matrix, held, table, is_heavy)
        return Prepared(design, held.response, statistics), _shifted(terms, means)

    def all_rows(self, prepared: Prepared, terms: Sequence[Term]) -> ChunkedMatrix:
        """The design matrix of the whole table, of which `prepared` may hold only some rows."""
        if self.rows_of(prepared) is self.table:
            return ChunkedMatrix([Column("matrix", "curve", prepared.design.matrix)])
        return ChunkedMatrix([*self.columns, *columns_of_rows(terms, self.table)], terms)

    def close(self) -> None:
        """Frees the catalogues' copies of the rows, which cycles of references would keep."""
        if (first := _FIRST.get()) and vars(first[0]).get("learnt") is self.learnt:
            return
        vars(self).pop("screen", None)
        for catalogue in vars(self).pop("catalogues", ()):
            vars(catalogue).clear()

    def rows_of(self, prepared: Prepared) -> Table:
        """The rows that its design matrix holds."""
        return self.table if prepared.y.size == self.table.n_obs else self.sample

    def _design(
        self,
        terms: Sequence[Alternatives],
        matrix: np.ndarray,
        held: Table,
        whole: Table,
        is_heavy: bool,
    ) -> Design:
        forms, names = forms_of(terms), tuple(source.name for source in self.sources)
        shapes = {t.best[1] for t in terms if t.bases[0].geometry} or {terms[0].shapes[0]}
        sizes = np.bincount(np.add(forms.owner, 1), forms.sizes)[1:]
        return Design(
            matrix=matrix,
            n_obs=np.float64(whole.n_obs),
            response_mean=whole.response.mean(),
            response_sd=whole.response.std(ddof=1),
            exposure=held.exposure,
            censored=held.censored,
            group=held.group,
            noise=replace(noise_of(held, self.is_serial, whole), is_heavy=is_heavy),
            terms=forms,
            names=names,
            sizes=tuple(sizes.astype(int).tolist()),
            always=tuple(name in whole.always for name in names),
            n_groups=len(whole.group_labels),
            shape=shapes.pop() if len(shapes) == 1 else MIXED,
            classes=whole.class_codes,
        )


def _shifted(terms: Sequence[Term], means: np.ndarray) -> tuple[Term, ...]:
    parts = iter(np.split(means, np.cumsum([e.size for term in terms for e in term.expansions])))
    return tuple(
        replace(term, expansions=tuple(each.shifted(next(parts)) for each in term.expansions))
        for term in terms
    )


def _periods(curves: Mapping[str, Source], periodic: Periodic) -> dict[str, float]:
    """Each periodic curve's period; by default the grid's span plus one step."""
    periods = {}
    for name in names_of("periodic", periodic):
        if name not in curves:
            raise unknown_name(name, curves, "curve")
        if curves[name].surface:
            raise InputError(f"The surface {name!r} cannot be periodic. Take it out of periodic=.")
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
