"""Build designs from a table: one for each set of terms and bases that a fit tries.

A `Table` holds the checked rows, and a `Design` is what the model sees: the design matrix and its
description. A term is a block of that matrix which is in the model or out of it as a whole, and a
basis is one set of columns that it could have, such as 28 splines. An `Alternatives` is a term with
its candidate bases.

`cs.fit` makes one `Preparer`, which learns the covariates once. `infer/choosing/` then asks it for
the terms (`alternatives`, `of_rows`), for many trial designs on a sample of the rows (`on_sample`),
and at last for the design of all rows (`prepare`).
"""

from collections.abc import Collection, Mapping, Sequence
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
from curvesift.terms.bases import COVARIATE_KINDS
from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.catalogue import Catalogue
from curvesift.terms.design import MIXED, Design
from curvesift.terms.kinds import INTERACTION
from curvesift.terms.matrix import design_matrix
from curvesift.terms.noise import AS_GIVEN, ChosenNoise, noise_of
from curvesift.terms.products import ChunkedMatrix
from curvesift.terms.row_terms import label_terms, place_terms, time_terms
from curvesift.terms.row_values import columns_of_rows
from curvesift.terms.screening import Screen
from curvesift.terms.shapes import SHAPES
from curvesift.terms.source import Source, feature_reader, learn_sources
from curvesift.terms.statistics import Statistics, summarise, summarise_chunks
from curvesift.terms.term import Term
from curvesift.terms.transforms import transformed

Periodic = str | Sequence[str] | Mapping[str, float] | None

# Bases are learnt from, and chosen on, at most this many rows: ten for each column of the largest.
_LEARNING_ROWS = 2_000


@dataclass(frozen=True)
class Prepared:
    """A design with its response and its statistics."""

    design: Design
    y: np.ndarray
    statistics: Statistics


@dataclass
class SharedCovariates:
    """Lets fits that differ only in their response reuse what the first of them learnt.

    Pass the same one to each fit's `Preparer`, and close it after the last fit.
    """

    first: "Preparer | None" = None

    def close(self) -> None:
        first, self.first = self.first, None
        if first is not None:
            first.close()


def allows_flexible_terms(kinds: Collection[str]) -> bool:
    """Whether any of these kinds of term makes the model nonlinear in the covariates."""
    return any(kind == INTERACTION or kind in COVARIATE_KINDS for kind in kinds)


class Preparer:
    """Learns the covariates once, then builds designs from them.

    Attributes:
        table: all rows, with any group and transform that have been chosen since.
        measured: the response in its own units, whatever the `transform`.
        keep_rows: if false, a table on Dask is reduced to sufficient statistics and never loaded.
        fills_jointly: whether a covariate's holes are filled from the other covariates too.
        is_serial: whether the noise is correlated along the table's time.
        sources, columns: the description and the values of each covariate that varies.
            `all_sources` also has the constant ones, which are left out of the model.
        curves, periods: by name, the curves and surfaces, and the periods of the periodic curves.
        scans: if samples were scanned repeatedly, some of those scans and the sample of each.
    """

    def __init__(
        self,
        table: Table,
        periodic: Periodic,
        keep_rows: bool,
        shared: SharedCovariates | None = None,
        fills_jointly: bool = False,
    ) -> None:
        self.fills_jointly = fills_jointly
        self.table, self.scans = table, replicated_scans(table)
        self.is_serial, self.transform, self.measured = False, "none", table.response
        self.keep_rows = keep_rows or not is_lazy(table.columns)
        # The bases and the response of the last trial design, with its matrix and statistics.
        self._latest: tuple[list[CandidateBasis], np.ndarray, np.ndarray, Statistics] | None = None
        self._shared = shared
        if shared and shared.first is None:
            shared.first = self
        elif shared and shared.first and self._learns_as(shared.first):
            self.learnt = shared.first.learnt
            self.catalogues = shared.first.catalogues
            self.screen = shared.first.screen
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

        def what_is_learnt_from(preparer: Preparer) -> tuple:
            table = preparer.table
            names = [column.name for column in table.columns]
            return names, table.positions, preparer.sampled, table.scans[1] if table.scans else ()

        return all(map(np.array_equal, what_is_learnt_from(self), what_is_learnt_from(other)))

    @cached_property
    def learnt(self) -> tuple[list[Source], list[str]]:
        """The description of every covariate, and warnings about them."""
        return learn_sources(self.table, self.fills_jointly)

    @cached_property
    def sample(self) -> Table:
        """The rows that are learnt from, in memory: all, or some at even ranks of the response."""
        table = replace(self.table, columns=tuple(self.columns))
        if table.n_obs > _LEARNING_ROWS:
            table = table.take(self.sampled)
        return replace(table, columns=tuple(load(table.columns)))

    @cached_property
    def sampled(self) -> np.ndarray:
        """The indices of the rows of `sample` in the table."""
        count = self.measured.size
        ranks = np.linspace(0, count - 1, min(count, _LEARNING_ROWS)).round().astype(int)
        levels = self.table.levels if self.table.classes else self.measured
        return np.sort(np.argsort(levels, kind="stable")[ranks])

    @cached_property
    def screen(self) -> Screen:
        """The tests for interactions, and for other terms that are too many to try them all."""
        return Screen(self.catalogues)

    @cached_property
    def catalogues(self) -> list[Catalogue]:
        """For each covariate in `sources`, its candidate bases."""
        catalogues, scans = [], {c.name: c for c in self.scans[0]} if self.scans else {}
        features_of = feature_reader(self.sources, self.sample.columns)
        for source in self.sources:
            own = None
            if self.scans and source.has_points:
                own = source.features(scans[source.name]), self.scans[1]
            period = self.periods.get(source.name)
            features, has_classes = features_of(source), bool(self.table.classes)
            catalogues.append(
                Catalogue(source, features, period, own, has_classes, len(self.curves))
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
        """Returns each covariate's linear term, followed by its further terms such as a bend.

        Args:
            fixed: the number of basis functions of the curves that it names.
            sizes: the numbers to choose from for the other curves, or None for the automatic ones.
            scaling: how a curve is divided by its SD: "pointwise", "curve" or "paper".
            shapes: the shape priors that the program allows.
            kinds: the kinds of term that it allows. Those that need screening are not returned.
        """
        further = [
            kind
            for kind in COVARIATE_KINDS.values()
            if kind.name in kinds and not kind.screened_bases
        ]
        # Correcting a curve for scatter is not linear in it, so only a flexible model may.
        may_correct = allows_flexible_terms(kinds)
        terms = []
        for catalogue in self.catalogues:
            source = catalogue.source
            own_sizes = (fixed[source.name],) if source.name in fixed else tuple(sizes or ())
            bases = catalogue.linear_bases(own_sizes or None, scaling, may_correct)
            terms.append(Alternatives(source, "linear", bases, shapes))
            for kind in further:
                if bases := catalogue.further_bases(kind):
                    terms.append(Alternatives(source, kind.name, bases, shapes, (source.name,)))
        return terms

    def of_rows(
        self, times: Sequence[str], batches: Sequence[str], place: Sequence[str] | None = None
    ) -> list[Alternatives]:
        """Returns the terms, such as drifts and batches, for the named times, labels and place."""
        covariates, terms = {source.name for source in self.sources}, []
        for name in times:
            terms += time_terms(name, values_of(self.sample, name), name in covariates)
        for name in batches:
            levels = np.unique(batch_labels(self.table.labels[name]))
            terms += label_terms(name, self.sample.labels[name], levels)
        return terms + (place_terms(place, self.sample) if place else [])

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
        noise: ChosenNoise = AS_GIVEN,
        rows: Table | None = None,
    ) -> Prepared:
        """Returns a trial design on the rows of `sample`.

        `rows` may give those same rows with another group or a transformed response.
        """
        bases = [basis for term in alternatives for basis in term.held]
        rows = rows or self.sample
        # Trials that differ only in their group or their tails share one matrix.
        if not self._latest or self._latest[0] != bases or self._latest[1] is not rows.response:
            matrix = np.hstack([basis.columns for basis in bases])
            if self.sample.n_obs < self.table.n_obs:
                matrix -= matrix.mean(axis=0)
            self._latest = bases, rows.response, matrix, summarise(matrix, rows.response)
        matrix, statistics = self._latest[2:]
        design = self._design(alternatives, matrix, rows, rows, noise)
        return Prepared(design, rows.response, statistics)

    def prepare(
        self, alternatives: Sequence[Alternatives], noise: ChosenNoise = AS_GIVEN
    ) -> tuple[Prepared, tuple[Term, ...]]:
        """Returns the design of all rows, and the finished terms that predictions need."""
        table, terms = self.table, terms_of(alternatives)
        if self.sample.n_obs == table.n_obs:
            return self.on_sample(alternatives, noise), terms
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
        design = self._design(alternatives, matrix, held, table, noise)
        return Prepared(design, held.response, statistics), _shifted(terms, means)

    def all_rows(self, prepared: Prepared, terms: Sequence[Term]) -> ChunkedMatrix:
        """The design matrix of the whole table, of which `prepared` may hold only some rows."""
        if self.rows_of(prepared) is self.table:
            return ChunkedMatrix([Column("matrix", "curve", prepared.design.matrix)])
        return ChunkedMatrix([*self.columns, *columns_of_rows(terms, self.table)], terms)

    def close(self) -> None:
        """Free the catalogues' copies of the rows, unless another fit still shares them."""
        first = self._shared and self._shared.first
        if first and vars(first).get("learnt") is self.learnt:
            return
        # Cycles of references would keep the rows in memory until the next garbage collection.
        vars(self).pop("screen", None)
        for catalogue in vars(self).pop("catalogues", ()):
            vars(catalogue).clear()

    def rows_of(self, prepared: Prepared) -> Table:
        """Returns the rows that the design matrix of `prepared` holds: all, or only the sample."""
        return self.table if prepared.y.size == self.table.n_obs else self.sample

    def _design(
        self,
        terms: Sequence[Alternatives],
        matrix: np.ndarray,
        held: Table,
        whole: Table,
        noise: ChosenNoise,
    ) -> Design:
        """Returns the design whose `matrix` holds the rows `held`, which may be some of the
        `whole`.
        """
        forms, names = forms_of(terms), tuple(source.name for source in self.sources)
        # The shape priors of the curves, or without a curve the first that is allowed.
        shapes = {t.best[1] for t in terms if t.bases[0].geometry} or {terms[0].shapes[0]}
        # Each covariate's number of columns. Terms with the owner −1 belong to no covariate.
        sizes = np.bincount(np.add(forms.owner, 1), forms.sizes)[1:]
        rows = slice(None) if held.n_obs == whole.n_obs else self.sampled
        return Design(
            matrix=matrix,
            n_obs=np.float64(whole.n_obs),
            response_mean=whole.response.mean(),
            response_sd=whole.response.std(ddof=1),
            exposure=held.exposure,
            censored=held.censored,
            group=held.group,
            noise=noise.applied_to(noise_of(held, self.is_serial or noise.is_serial, whole), rows),
            terms=forms,
            names=names,
            sizes=tuple(sizes.astype(int).tolist()),
            always=tuple(name in whole.always for name in names),
            n_groups=len(whole.group_labels),
            shape=shapes.pop() if len(shapes) == 1 else MIXED,
            classes=whole.class_codes,
        )


def _shifted(terms: Sequence[Term], means: np.ndarray) -> tuple[Term, ...]:
    """Returns the terms with the design's column `means` taken off their columns."""
    parts = iter(np.split(means, np.cumsum([e.size for term in terms for e in term.expansions])))
    return tuple(
        replace(term, expansions=tuple(each.shifted(next(parts)) for each in term.expansions))
        for term in terms
    )


def _periods(curves: Mapping[str, Source], periodic: Periodic) -> dict[str, float]:
    """Returns each periodic curve's period, which by default is the grid's span plus one step."""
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
