"""The bases that each term of a covariate could have, with their prior weights.

A basis here is any set of columns: splines of some size, the grid's own points, or a kernel's
features. Each is computed only when it is first asked for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

from curvesift.data.replicates import within_samples
from curvesift.terms import shapes
from curvesift.terms.bases import components, fine, linear, tensor
from curvesift.terms.bases.bend import Bend, fit_kernel
from curvesift.terms.bases.corrected import Corrected
from curvesift.terms.bases.view import View, least_spread, per_unit, seen
from curvesift.terms.source import Source
from curvesift.terms.term import Expansion

# The first follows a weather curve; the last, a peak of a hundredth of a spectrum.
SPLINE_SIZES = (14, 28, 56, 112)
# Prior odds of a basis against the next coarser one. A needless refinement has large errors where
# the data cannot see, so each starts behind.
_FINER = 0.2
# Those of corrected scatter against none. Real scatter gives a Bayes factor of millions; without
# it the two fit alike, and the correction only adds the noise of each row's own mean and SD.
_CORRECTED = 0.01
# Distances between curves are taken in this many splines, which average out single points' noise.
_DISTANCE_SIZE = 56
_METRICS = ("level", "slope", "curvature", "whitened")
# Kernels as (sharpness, columns): a small one, then a wider and a sharper one that refine it.
_CURVE_KERNELS = ((0.3, 30), (0.1, 100), (0.7, 100))
_SCALAR_KERNELS = ((0.3, 8), (3.0, 16))
# Curves share this many kernel columns, since the rows cannot fix more. None gets under the second.
_ALL_RANKS, _LEAST_RANK = 200, 40
# A curve of fewer points loses too much to a correction or a derivative.
_LEAST_POINTS = 5
_COMPONENTS = "components"
_Size = int | str | tensor.Sizes


@dataclass(eq=False)
class CandidateBasis:
    """One basis that a term could have.

    Attributes:
        make: gives its columns on the training rows, and a function that gives its `Expansion`.
        weight: its prior weight among the term's candidates.
        geometry: where its functions lie along a curve, if it can take any shape prior.
        shape: its one shape prior, if that is built into its columns.
        resembles: it is worth trying if one of these fits well. With none it is always worth it.
        details: gives columns of the fine detail that only this basis can follow. It is also worth
            trying if the residuals follow those.
        scatter: gives the columns of replicate scans, each less the mean of its sample.
        whitens: whether its maps take all of that scatter out, and not just the most of it.
        is_corrected: whether it sees each curve as a standard normal variate.
        maps: by shape prior, the matrix M of `shapes.shape_map`.
    """

    make: Callable[[], tuple[np.ndarray, Callable[[], Expansion]]]
    weight: float = 1.0
    geometry: shapes.Geometry | None = None
    shape: str | None = None
    resembles: list["CandidateBasis"] = field(default_factory=list)
    details: Callable[[], np.ndarray] | None = None
    scatter: Callable[[], np.ndarray] | None = None
    whitens: bool = False
    is_corrected: bool = False
    maps: dict[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def _made(self) -> tuple[np.ndarray, Callable[[], Expansion]]:
        return self.make()

    @property
    def columns(self) -> np.ndarray:
        return self._made[0]

    @cached_property
    def expansion(self) -> Expansion:
        return self._made[1]()

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.columns.T @ self.columns / (len(self.columns) - 1)

    def curvatures(self) -> np.ndarray:
        """Of the curve along a spline basis; of any other basis, the columns themselves."""
        return self.geometry.curvatures(self.columns) if self.geometry else self.columns


def fill_maps(bases: Sequence[CandidateBasis]) -> None:
    """Compute every shape's map, at once for all the bases that share a geometry."""
    alike: dict[tuple[int, int], list[CandidateBasis]] = {}
    for basis in bases:
        if not basis.maps:
            alike.setdefault((id(basis.geometry), len(basis.covariance)), []).append(basis)
    for group in alike.values():
        covariances, geometry = np.array([basis.covariance for basis in group]), group[0].geometry
        for name in shapes.SHAPES if geometry else shapes.SHAPES[:1]:
            for basis, own in zip(
                group, shapes.shape_map(name, covariances, geometry), strict=True
            ):
                if basis.scatter is not None:
                    own = shapes.downweight_scatter(
                        own, basis.covariance, basis.scatter(), basis.whitens
                    )
                basis.maps |= dict.fromkeys([name] if geometry else shapes.SHAPES, own)


class Catalogue:
    """The candidate bases of one covariate, learnt from its training rows `features`.

    `scans` holds the features of replicate scans, and the sample of each. If the response
    `has_classes`, a sample says so little that its scans must say where to look: they whiten the
    columns, and since that discounts noisy detail, no size of basis starts behind another.
    """

    def __init__(
        self,
        source: Source,
        features: np.ndarray,
        period: float | None,
        scans: tuple[np.ndarray, np.ndarray] | None,
        has_classes: bool = False,
    ) -> None:
        self.whitens = has_classes and scans is not None
        self.source, self.features, self.period, self.scans = source, features, period, scans
        self.points = int(source.measured.sum()) if source.has_points else 0
        self._rows, self._view = cache(self._centred_rows), cache(self._make_view)
        self.linear_bases, self.bend_bases = cache(self._linear_bases), cache(self._bend_bases)

    @cached_property
    def _least_spread(self) -> float:
        return least_spread(self.features, self.source)

    @cached_property
    def _corrections(self) -> tuple[bool, ...]:
        """Whether to correct for scatter: no, and also yes if the corrected rows still differ."""
        if self.points < _LEAST_POINTS or self._least_spread == 0:
            return (False,)
        return (False, True) if np.abs(self._rows(True)[0]).max() > 1e-6 else (False,)

    def _centred_rows(self, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rows as they are or as standard normal variates, less their mean; and that mean."""
        rows = seen(self.features, self.source, self._least_spread if corrected else None)[0]
        mean = rows.mean(axis=0) * corrected
        return rows - mean if corrected else rows, mean

    def _make_view(self, size: _Size, scaling: str, corrected: bool) -> tuple[View, Expansion]:
        """`size` is so many splines, the principal components, or a shape of the grid's points."""
        rows, mean = self._rows(corrected)
        if isinstance(size, str):
            if size == _COMPONENTS:
                slopes = components.component_slopes(rows, self.source)
            else:
                slopes = fine.fine_slopes(rows, self.source, size)
            plain = linear.Linear(slopes, per_unit(slopes, self.source, self.period), self.period)
        else:
            plain = linear.expand(self.source, size, scaling, self.period)
        floor = self._least_spread if corrected else None
        return View(plain.slopes, mean @ plain.slopes, floor), plain

    def _linear_bases(
        self, sizes: tuple[int, ...] | None, scaling: str, may_correct: bool
    ) -> list[CandidateBasis]:
        """The given sizes as equals; or the automatic ones, each less probable than the last."""
        series = [
            self._sizes(sizes, scaling, corrected)
            for corrected in (self._corrections if may_correct else (False,))
        ]
        if len(series) == 2:
            for plain, corrected in zip(*series, strict=True):
                corrected.weight *= _CORRECTED
                if plain.resembles:
                    plain.resembles.append(corrected)
                    corrected.resembles.append(plain)
                corrected.details = None if plain.resembles else corrected.curvatures
        return [basis for own in series for basis in own]

    def _sizes(
        self, sizes: tuple[int, ...] | None, scaling: str, corrected: bool
    ) -> list[CandidateBasis]:
        if self.source.surface and not sizes:
            return self._tensor_sizes(scaling, corrected)
        bases: list[CandidateBasis] = []
        for step, size in enumerate(sizes or SPLINE_SIZES):
            basis = self._linear(size, scaling, corrected)
            basis.geometry = linear.geometry_of(self.source, size, self.period)
            if not sizes and step:
                basis.weight, basis.resembles = 1.0 if self.whitens else _FINER**step, bases[-1:]
                # The second size is tried for every probable curve, and so needs no test.
                basis.details = basis.curvatures if step > 1 or size >= self.points else None
            bases.append(basis)
            if size >= self.points:
                return bases
        finest = bases[-1]
        for shape in () if sizes else fine.SHAPES:
            basis = self._linear(shape, scaling, corrected)
            # A grid is usually two doublings or more beyond the finest splines.
            basis.weight, basis.shape = _FINER**2 * finest.weight, shape
            basis.resembles, basis.details = [finest], self._octave_details
            bases.append(basis)
        if not sizes and components.are_useful(len(self.features), self.points):
            basis = self._linear(_COMPONENTS, scaling, corrected)
            basis.weight, basis.shape = _FINER**2, "whitened"
            # No other basis is like it, so only the residuals can ask for it.
            basis.resembles, basis.details = [basis], lambda: components.visible(basis.columns)
            bases.append(basis)
        return bases

    def _tensor_sizes(self, scaling: str, corrected: bool) -> list[CandidateBasis]:
        """A surface's bases. Those of one size are equally probable, however they divide it."""
        every = tensor.resolutions(self.source, len(self.features))
        bases = {sizes: self._linear(sizes, scaling, corrected) for sizes in every}
        doublings = np.log2(np.prod(every, axis=1) / np.prod(every[0])).round().clip(0).tolist()
        for (sizes, basis), step in zip(bases.items(), doublings, strict=True):
            basis.geometry = linear.geometry_of(self.source, sizes, None)
            if sizes != every[0]:
                basis.weight = _FINER**step / doublings.count(step)
                basis.resembles = [bases[own] for own in every if tensor.are_neighbours(own, sizes)]
                basis.details = partial(self._surface_details, sizes)
        return list(bases.values())

    def _surface_details(self, sizes: tensor.Sizes) -> np.ndarray:
        return linear.surface_curvatures(self._rows(False)[0], self.source, sizes)

    def _octave_details(self) -> np.ndarray:
        return fine.octave_details(self._rows(False)[0][:, self.source.measured])

    def _linear(self, size: _Size, scaling: str, corrected: bool) -> CandidateBasis:
        def make() -> tuple[np.ndarray, Callable[[], Expansion]]:
            view, plain = self._view(size, scaling, corrected)
            learn = partial(Corrected.learn, view, self.features, self.source, self.period)
            return self._rows(corrected)[0] @ view.projection, learn if corrected else lambda: plain

        def scatter() -> np.ndarray:
            return self._scatter(self._view(size, scaling, corrected)[0])

        own = cache(scatter) if self.scans else None
        return CandidateBasis(make, scatter=own, whitens=self.whitens, is_corrected=corrected)

    def _scatter(self, view: View) -> np.ndarray:
        assert self.scans is not None
        features, samples = self.scans
        return within_samples(view(features, self.source), samples)

    def _bend_bases(self, n_curves: int) -> list[CandidateBasis]:
        """Kernels of each distance between rows. None for a factor or a covariate of two values."""
        if self.source.kind == "factor" or np.unique(self.features @ self.source.sd).size <= 2:
            return []
        metrics = _METRICS if self.points >= _LEAST_POINTS else _METRICS[:1]
        most = max(_LEAST_RANK, _ALL_RANKS // max(n_curves, 1))
        distances = [(metric, corrected) for corrected in self._corrections for metric in metrics]
        bases: list[CandidateBasis] = []
        for distance in distances:
            coordinates = cache(partial(self._coordinates, *distance))
            small, *large = (
                self._bend(coordinates, sharpness, min(rank, most))
                for sharpness, rank in (_CURVE_KERNELS if self.points > 1 else _SCALAR_KERNELS)
            )
            for basis in (small, *large):
                # Distances between the curves as they are get half of the prior.
                basis.weight = 1.0 if bases else max(len(distances) - 1, 1)
            for basis in large if self.points > 1 else ():
                basis.resembles = [small]
            small.details = small.curvatures if distance == ("slope", False) else None
            bases += [small, *large]
        return bases

    def _coordinates(self, metric: str, corrected: bool) -> tuple[np.ndarray, View]:
        """Of the rows, with a total variance of 1, in which distances follow the metric."""
        size = tensor.distance_sizes(self.source) if self.source.surface else _DISTANCE_SIZE
        view = self._view(size, "curve", corrected)[0]
        columns = self._rows(corrected)[0] @ view.projection
        geometry = linear.geometry_of(self.source, size, self.period)
        covariance = columns.T @ columns / len(columns)
        turn = shapes.metric_map(metric, covariance, geometry)
        if self.scans is not None:
            turn = shapes.downweight_scatter(turn, covariance, self._scatter(view))
        return columns @ turn, View(view.projection @ turn, view.centre @ turn, view.least_spread)

    def _bend(
        self, coordinates: Callable[[], tuple[np.ndarray, View]], sharpness: float, rank: int
    ) -> CandidateBasis:
        def make() -> tuple[np.ndarray, Callable[[], Expansion]]:
            rows, view = coordinates()
            kernel, columns = fit_kernel(rows, sharpness, rank)
            learn = partial(Bend.learn, view, kernel, self.features, self.source, self.period)
            return columns, learn

        def scatter() -> np.ndarray:
            # Against the sample's own row, since the bend of a mean is not the mean of the bends.
            assert self.scans is not None
            features, samples = self.scans
            rows = features, features - within_samples(features, samples)
            return np.subtract(*(basis.expansion.columns(each, self.source) for each in rows))

        basis = CandidateBasis(make, scatter=cache(scatter) if self.scans else None)
        return basis
