"""What is learnt about each covariate from the fitted rows, before it is given any basis.

A `Column` holds a covariate's raw values, which may have holes or, in new rows, another grid. A
`Source` remembers the covariate's fitted grid or levels, its means and SDs, and a model for filling
holes. With those it turns any such column into features: a complete (row, feature) array with a
curve's grid points, a scalar's one number, or an indicator for each level of a factor. All columns
of the design matrix are computed from features.

`learn_sources` makes the sources in one pass over the table, by chunks, and in a second pass if
curves have holes. A fit keeps and saves them.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data import grids, limits
from curvesift.data.chunks import reduce_chunks
from curvesift.data.columns import N_GRIDS, Column, Kind, plain_spelling, unit_attrs
from curvesift.data.surfaces import SurfaceGrid
from curvesift.data.table import Table
from curvesift.errors import InputError, listing
from curvesift.terms.basis import positions
from curvesift.terms.gaps import GapModel, fit_gap_model, reconstruct, reconstruct_at
from curvesift.terms.surface_gaps import SurfaceGaps, filled_surfaces, fit_surface_gaps
from curvesift.terms.unknowns import Unknowns

# Ample for the covariance of a few dozen spline coefficients.
_GAP_MODEL_ROWS = 2_000
# Variation this small against the mean is rounding error.
_CONSTANT = 1e-13
# Reconstructed values kept for each curve, since a fit asks for its rows several times.
_REMEMBERED_VALUES = 4_000_000
# A row that lacks less of the end than this is hardly extrapolated.
_LONG_TAIL = 0.1

NEW_LEVEL = "\0new"
"""Stands for a factor's level that the fit has not seen. It gets the mean of the fitted ones."""


@dataclass
class Source:
    """The description of one covariate, which turns its raw values into features.

    Attributes:
        dimension, labels, unit: a curve's grid: its name, its ascending points and their unit. For
            a factor, `labels` are the levels. For a surface they only number the points.
        user_order: the indices that put the features back in the order that the user gave.
        mean, sd: of each feature over the fitted rows. The SD of a constant feature is exactly 0.
        measured: for each feature, whether any fitted row has it.
        gaps: the model that fills holes, once `gap_model` has fitted it.
        examples: (row, feature), some raw rows to fit that model on.
        is_nameless: whether it was named after its file, for want of a name of its own.
        surface: the two grids of a surface.
        unknowns: the joint model of the fit's covariates, which fills holes from the others too.
    """

    name: str
    kind: Kind
    dimension: str
    labels: np.ndarray
    user_order: np.ndarray
    unit: str = ""
    mean: np.ndarray = field(default_factory=lambda: np.zeros(0))
    sd: np.ndarray = field(default_factory=lambda: np.zeros(0))
    measured: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    gaps: GapModel | SurfaceGaps | None = None
    examples: np.ndarray | None = None
    is_nameless: bool = False
    surface: SurfaceGrid | None = None
    unknowns: Unknowns | None = None

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_filled"}

    @cached_property
    def _filled(self) -> dict[bytes, np.ndarray]:
        """A cache of the values that were filled in, by a hash of the incomplete rows."""
        return {}

    @cached_property
    def points(self) -> np.ndarray:
        """The grid as distances from its first point, with dates and durations in days."""
        return positions(self.labels, self.labels[0])

    @property
    def has_points(self) -> bool:
        """Whether it is a curve or a surface."""
        return N_GRIDS[self.kind] > 0

    @property
    def example_holes(self) -> np.ndarray:
        """A (row, feature) mask of what the `examples` lack."""
        assert self.examples is not None
        return np.isnan(self.examples)

    @cached_property
    def has_holes(self) -> bool:
        """Whether any of the rows that it kept lacks a value that others have."""
        return self.examples is not None and bool(self.example_holes[:, self.measured].any())

    def holes(self, column: Column) -> np.ndarray:
        """Returns a (row, feature) mask of what the column lacks, among the `measured` features."""
        values = self.raw_features(column)
        if self.surface and column.surface:
            values = self.surface.conform(column.surface, values, self.name)
        holes = np.isnan(values) | column.is_absent
        if self.kind == "curve" and (given := self._positions_of(column, holes)) is not None:
            # On another grid, each value counts for the fitted point that is nearest to it.
            nearest = np.interp(given, self.points, np.arange(self.points.size)).round().astype(int)
            rows, places = np.nonzero(~holes)
            holes = np.ones((len(values), self.points.size), dtype=bool)
            holes[rows, nearest[places]] = False
        return holes & self.measured

    def column(self, values: np.ndarray) -> Column:
        """Returns the column of a curve or a surface that has these (row, point) values."""
        if self.surface:
            return Column(self.name, self.kind, values, surface=self.surface)
        axis = self.dimension, self.labels, self.user_order, self.unit
        return Column(self.name, self.kind, values, *axis)

    def user_axes(self) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
        """Returns, by dimension, the grid in the user's order and its xarray attributes."""
        own = [(self.dimension, self.labels, self.user_order, self.unit)]
        axes = self.surface.user_axes if self.surface else own
        return {name: (labels[order], unit_attrs(unit)) for name, labels, order, unit in axes}

    def labelled(self, variables: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Returns arrays of one value per feature as a Dataset on the user's grid or levels."""
        if self.kind == "scalar":
            return xr.Dataset({key: values[0] for key, values in variables.items()})
        axes = {}
        for name, (labels, attrs) in self.user_axes().items():
            dimension = name or "level"
            axes[dimension] = dimension, labels, attrs
        ordered = {key: (tuple(axes), values[self.user_order]) for key, values in variables.items()}
        return xr.Dataset(ordered, axes)

    def gap_model(self) -> Any:
        """Returns the model that fills holes. It is fitted on first use, which may never come."""
        if self.gaps is None and self.unknowns is not None:
            self.gaps = self.unknowns.sources[self.name].gap_model()
        if self.gaps is None:
            assert self.examples is not None
            self.gaps = (
                fit_surface_gaps(self.surface, self.examples)
                if self.surface
                else fit_gap_model(self.points, self.examples)
            )
        return self.gaps

    def features(self, column: Column) -> np.ndarray:
        """Returns the column as (row, feature) floats on the fitted grid, with holes filled."""
        values = self.raw_features(column)
        holes = np.isnan(values)
        if not self.has_points:
            return np.where(holes, self.mean, values)
        if self.surface and column.surface:
            values = self.surface.conform(column.surface, values, self.name)
            # A masked band has no weight, so it needs no reconstructing in every row.
            values = values if self.measured.all() else np.where(self.measured, values, self.mean)
            holes = np.isnan(values)
        elif (given := self._positions_of(column, holes)) is not None:
            return reconstruct(self.gap_model(), self.points, given, values)
        if holes.any():
            incomplete = holes.any(axis=1)
            values = values.copy()
            values[holes] = self._values_in_holes(values[incomplete], holes[incomplete])
        return values

    def _values_in_holes(self, curves: np.ndarray, holes: np.ndarray) -> np.ndarray:
        """Returns the reconstruction of `curves[holes]`. Both arguments are (row, point)."""
        key = hashlib.sha256(np.ascontiguousarray(curves).data).digest()
        filled = self._filled.get(key)
        if filled is None:
            if self.surface:
                given = np.where(self.measured, curves, np.nan)
                filled = filled_surfaces(self.gap_model(), self.surface, given)[holes]
            else:
                filled = reconstruct_at(self.gap_model(), self.points, self.points, curves, holes)
            if filled.size + sum(map(len, list(self._filled.values()))) <= _REMEMBERED_VALUES:
                self._filled[key] = filled
        return filled

    def raw_features(self, column: Column) -> np.ndarray:
        """Returns the column as (row, feature) floats with NaN for holes. Unseen levels are
        refused.
        """
        if self.kind != "factor":
            return np.asarray(column.values, dtype=float).reshape(len(column.values), -1)
        codes = pd.Index(self.labels).get_indexer(column.values)
        missing = pd.isna(column.values)
        is_new = column.values == NEW_LEVEL
        unseen = np.unique(column.values[(codes < 0) & ~missing & ~is_new])
        if unseen.size:
            spelt = {plain_spelling(level): level for level in self.labels}
            meant = spelt.get(plain_spelling(unseen[0]))
            hint = f"Did you mean {meant!r}? " if meant else ""
            raise InputError(
                f"{self.name!r} has the category {listing(unseen)}, which the fit has not seen. "
                f"{hint}Use one of {listing(self.labels)}, or mark it as missing."
            )
        indicators = np.where(
            missing[:, None], np.nan, codes[:, None] == np.arange(self.labels.size)
        )
        return np.where(is_new[:, None], self.mean, indicators) if is_new.any() else indicators

    def _positions_of(self, column: Column, holes: np.ndarray) -> np.ndarray | None:
        """Returns the column's grid on the scale of `points`, or None if it is the fitted grid."""
        grid = column.grid
        assert grid is not None
        if np.array_equal(grid, self.labels):
            return None
        if not grids.comparable(grid, self.labels):
            raise InputError(
                f"The grid of {self.name!r} has type {grid.dtype}, but it was fitted with "
                f"{self.labels.dtype}. Give it the same type; for files, the same id= and "
                "argument=."
            )
        given, points = positions(grid, self.labels[0]), self.points
        if np.array_equal(grids.snapped(given, points), points):
            return None
        low, high = grids.reach(points)
        outside = ((given < low) | (given > high)) & ~holes.all(axis=0)
        if outside.any():
            raise InputError(
                f"The grid of {self.name!r} reaches {grid[outside][-1]}, outside the fitted range "
                f"{self.labels[0]} to {self.labels[-1]}. Check its units, or cut it to that range."
            )
        return given


class _Moments(NamedTuple):
    """A summary of some rows of one covariate, which can be merged with that of other rows.

    Attributes:
        present, mean, squares: for each feature, the number of rows that have it, their mean, and
            their sum of squared deviations.
        empty_rows: the number of rows that lack every feature.
        examples: (row, feature), some of the raw rows.
    """

    present: np.ndarray
    mean: np.ndarray
    squares: np.ndarray
    empty_rows: int
    examples: np.ndarray


def feature_reader(
    sources: Sequence[Source], columns: Sequence[Column]
) -> Callable[[Source], np.ndarray]:
    """Returns a function that gives any source's features in the rows that `columns` hold.

    Unlike `Source.features`, it fills a covariate's holes from the other covariates too.
    """
    by_name = {column.name: column for column in columns}
    unknowns = next((source.unknowns for source in sources if source.unknowns), None)
    filled = unknowns.filled(columns) if unknowns else {}
    return lambda own: filled[own.name] if own.name in filled else own.features(by_name[own.name])


def learn_sources(table: Table, fills_jointly: bool = False) -> tuple[list[Source], list[str]]:
    """Returns a source for each of the table's covariates, and warnings about missing values.

    With `fills_jointly`, those that vary share a model of their `unknowns`.
    """
    sources = [_blank_source(column) for column in table.columns]
    rows = np.arange(table.n_obs)
    stride = math.ceil(table.n_obs / _GAP_MODEL_ROWS)
    raw = reduce_chunks(table.columns, rows, partial(_scan, sources, stride), _merge_all)
    warnings = []
    for source, moments in zip(sources, raw, strict=True):
        source.measured = moments.present > 0
        source.examples = moments.examples
        _set_scale(source, moments, table.n_obs)
        if 0 < moments.empty_rows < table.n_obs:
            warnings.append(
                f"{source.name!r} is missing altogether in {moments.empty_rows:,} rows; "
                + (
                    "it is predicted there from the other covariates."
                    if fills_jointly
                    else "they were given the average of the others."
                )
            )
        if source.kind == "curve" and moments.present.min() < table.n_obs:
            warnings += _early_ends(source, moments.examples, table.roles.ending is not None)
    holed = [
        i
        for i, (source, moments) in enumerate(zip(sources, raw, strict=True))
        if moments.present.min() < table.n_obs and _varies(source, moments)
    ]
    varying = [i for i, source in enumerate(sources) if source.sd.any() or i in holed]
    unknowns = Unknowns([sources[i] for i in varying]) if fills_jointly else None
    for i in varying:
        sources[i].unknowns = unknowns
    if holed:
        needed = [table.columns[i] for i in (varying if fills_jointly else holed)]
        _rescale_filled([sources[i] for i in holed], needed, rows)
    return sources, warnings


def _early_ends(source: Source, curves: np.ndarray, is_survival: bool) -> list[str]:
    """Returns a warning if some rows stop well before the others, by more than their own gaps."""
    points, seen = source.points[source.measured], ~np.isnan(curves[:, source.measured])
    if points.size == 0:
        return []
    last = points.size - 1 - np.argmax(seen[:, ::-1], axis=1)
    tails = points[-1] - points[last]
    early = [
        row
        for row in np.flatnonzero(tails > _LONG_TAIL * np.ptp(points))
        if tails[row] > 2 * np.diff(points[seen[row]]).max(initial=0)
    ]
    if not early:
        return []
    advice = (
        "Leave it missing: a filled end can give the outcome away."
        if is_survival
        else "If nothing follows the end, as after a harvest, fill in zeros or cut all rows to one "
        "length with keep=. For survival times do neither, but pass landmark=."
    )
    return [
        f"{source.name!r} ends earlier in {100 * len(early) / len(curves):.3g}% of the rows, the "
        f"first at {source.labels[source.measured][last[early].min()]}, and the rest is "
        f"reconstructed from the other rows. {advice}"
    ]


def refuse_infinite(column: Column, values: np.ndarray, rows: np.ndarray) -> None:
    """Raise `InputError` if a curve has an infinite value. `rows` are the rows' numbers."""
    if column.has_points and np.isinf(values).any():
        row, point = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"The {column.kind} {column.name!r} is infinite in row {rows[row]} at "
            f"{column.place(point)}. Correct the value, or mark it as missing with NaN."
        )


def _blank_source(column: Column) -> Source:
    """Returns a source with the column's grid or levels, and with no means or SDs yet."""
    if column.grid is not None and column.user_order is not None:
        axis = column.dimension, column.grid, column.user_order, column.unit
        return Source(column.name, "curve", *axis, is_nameless=column.is_nameless)
    if surface := column.surface:
        points = np.arange(surface.user_order.size), surface.user_order
        return Source(
            column.name, "surface", "", *points, is_nameless=column.is_nameless, surface=surface
        )
    if column.kind == "scalar":
        return Source(column.name, "scalar", "", np.zeros(1), np.arange(1))
    levels = np.array(sorted(pd.Series(column.values).dropna().unique()) or [""], dtype=object)
    limits.refuse_above(
        levels.size,
        limits.MAX_CATEGORIES,
        f"categories in {column.name!r}",
        "Merge some, give it as the group, or leave it out.",
    )
    return Source(column.name, "factor", "", levels, np.arange(levels.size))


def _varies(source: Source, moments: _Moments) -> bool:
    """Whether the rows differ. If they share few grid points, no point has an SD to show that."""
    lonely = moments.mean[moments.present == 1]
    unshared = lonely.size > moments.present.sum() / 2
    return bool(source.sd.any() or (unshared and np.ptp(lonely) > 0))


def _set_scale(source: Source, moments: _Moments, n_obs: int) -> None:
    sd = np.sqrt(moments.squares / (n_obs - 1))
    source.mean = moments.mean
    source.sd = np.where(sd > _CONSTANT * np.abs(moments.mean), sd, 0.0)


def _rescale_filled(sources: list[Source], columns: list[Column], rows: np.ndarray) -> None:
    """Replace the sources' means and SDs by those of their values with the holes filled."""
    for source in sources:
        assert source.examples is not None
        if np.isnan(source.examples).all():
            raise InputError(f"{source.name!r} is missing in nearly every row. Drop it.")
        if source.has_points:
            source.gap_model()
    filled = reduce_chunks(columns, rows, partial(_scan_filled, sources), _merge_all)
    for source, moments in zip(sources, filled, strict=True):
        _set_scale(source, moments, rows.size)


def _scan(
    sources: list[Source], stride: int, columns: list[Column], rows: np.ndarray
) -> list[_Moments]:
    """Returns each covariate's moments over one chunk. Every `stride`-th row is an example."""
    moments = []
    for source, column in zip(sources, columns, strict=True):
        values = source.raw_features(column)
        refuse_infinite(column, values, rows)
        examples = values if stride == 1 else values[rows % stride == 0]
        moments.append(_moments(values, examples))
    return moments


def _scan_filled(sources: list[Source], columns: list[Column], _: np.ndarray) -> list[_Moments]:
    filled = map(feature_reader(sources, columns), sources)
    return [_moments(values, values[:0].copy()) for values in filled]


def _moments(values: np.ndarray, examples: np.ndarray) -> _Moments:
    """Returns the moments of (row, feature) values that have NaN for holes."""
    holes = np.isnan(values)
    if holes.any():
        present = len(values) - holes.sum(axis=0)
        mean = np.nansum(values, axis=0) / np.maximum(present, 1)
        centred = np.where(holes, 0.0, values - mean)
    else:
        present, mean = np.full(values.shape[1], len(values)), values.mean(axis=0)
        centred = values - mean
    # A second pass removes the rounding error of the first, which a large offset makes matter.
    drift = centred.sum(axis=0) / np.maximum(present, 1)
    squares = np.maximum(np.einsum("ij,ij->j", centred, centred) - present * drift**2, 0.0)
    return _Moments(present, mean + drift, squares, int(holes.all(axis=1).sum()), examples)


def _merge_all(first: list[_Moments], second: list[_Moments]) -> list[_Moments]:
    return [_merge(a, b) for a, b in zip(first, second, strict=True)]


def _merge(a: _Moments, b: _Moments) -> _Moments:
    """Returns the moments of both sets of rows, by the stable update of Chan, Golub and LeVeque."""
    present = a.present + b.present
    share = b.present / np.maximum(present, 1)
    shift = b.mean - a.mean
    return _Moments(
        present,
        a.mean + share * shift,
        a.squares + b.squares + a.present * share * shift**2,
        a.empty_rows + b.empty_rows,
        np.concatenate([a.examples, b.examples]),
    )
