"""List the candidate bases of one covariate's linear term and of its bend, with prior weights.

A term is a block of the design matrix that is in the model or out of it as a whole. A basis is one
set of columns that the term could have: splines of some size, the grid's own points, principal
components, or the features of a kernel for a bend (a nonlinear effect). `prepare.py` makes one
`Catalogue` for each covariate, and `infer/choosing/` chooses among the candidates. None is computed
before it is asked for.

"Corrected" means that each curve is first standardised by its own mean and SD (the standard normal
variate, SNV), which removes light scatter from spectra.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from curvesift.data.replicates import within_samples
from curvesift.terms import shapes
from curvesift.terms.bases import components, fine, linear, tensor
from curvesift.terms.bases.bend import Bend, fit_kernel
from curvesift.terms.bases.corrected import Corrected
from curvesift.terms.bases.view import View, least_spread, per_unit, standardise
from curvesift.terms.candidate_basis import CandidateBasis
from curvesift.terms.expansion import Expansion
from curvesift.terms.kinds import CovariateKind
from curvesift.terms.source import Source

# 14 splines can follow a weather curve, and 112 a peak that covers a hundredth of a spectrum.
SPLINE_SIZES = (14, 28, 56, 112)
# Prior odds of a basis against the next coarser one. A needless refinement has large errors where
# the data cannot see, so each starts behind.
_FINER = 0.2
# Prior odds of a corrected basis against a plain one. Real scatter gives a Bayes factor of
# millions. Without it both fit alike, and the correction only adds the noise of each row's SD.
_CORRECTED = 0.01
# Distances between curves are taken in this many splines, which average out single points' noise.
_DISTANCE_SIZE = 56
_METRICS = ("level", "slope", "curvature", "whitened")
# Kernels as (sharpness, columns): a small one, then a wider and a sharper one that refine it.
_CURVE_KERNELS = ((0.3, 30), (0.1, 100), (0.7, 100))
_SCALAR_KERNELS = ((0.3, 8), (3.0, 16))
# All curves' bends share 200 columns, since the rows cannot determine more. Each may have 40.
_ALL_RANKS, _LEAST_RANK = 200, 40
# A curve of fewer points loses too much to a correction or a derivative.
_LEAST_POINTS = 5
# The maps of a curve's candidates take 5 kB for each point. Beyond this many points they are not
# kept, and those of the chosen bases are made a second time.
_KEPT_POINTS = 10_000
_COMPONENTS = "components"
_Size = int | str | tensor.Sizes


class Catalogue:
    """The candidate bases of one covariate.

    Attributes:
        source: the covariate's description.
        features: (row, feature), its complete values in the rows that bases are learnt from.
        period: the period of a curve whose ends meet, or None.
        scans: if samples were scanned repeatedly, the (scan, feature) values and each scan's
            sample.
        n_curves: the number of curves and surfaces in the whole table.
        points: the number of its measured grid points; 0 for a scalar or a factor.
        whitens: whether to discount all directions in which the scans of one sample differ. This is
            done if the response has classes, since a class says little about where to look. Noisy
            detail is then discounted already, so finer bases get no lower prior.
    """

    def __init__(
        self,
        source: Source,
        features: np.ndarray,
        period: float | None,
        scans: tuple[np.ndarray, np.ndarray] | None,
        has_classes: bool,
        n_curves: int,
    ) -> None:
        self.source, self.features, self.period, self.scans = source, features, period, scans
        self.n_curves = n_curves
        self.whitens = has_classes and scans is not None
        self.points = int(source.measured.sum()) if source.has_points else 0
        # Candidates are compared by identity, so a repeated call must return the same objects.
        self.linear_bases = cache(self._linear_bases)
        self.further_bases = cache(self._further_bases)
        self._rows = cache(self._centred_rows)
        self._view = cache(self._make_view) if self.points <= _KEPT_POINTS else self._make_view

    def _further_bases(self, kind: CovariateKind) -> list[CandidateBasis]:
        """Returns the candidates for this covariate's term of another kind than "linear"."""
        return kind.bases(self)

    @cached_property
    def _least_spread(self) -> float:
        return least_spread(self.features, self.source)

    @cached_property
    def _corrections(self) -> tuple[bool, ...]:
        """The values of `corrected` to offer. True is one if the rows still differ after SNV."""
        if self.points < _LEAST_POINTS or self._least_spread == 0:
            return (False,)
        return (False, True) if np.abs(self._rows(True)[0]).max() > 1e-6 else (False,)

    def _centred_rows(self, corrected: bool) -> tuple[np.ndarray, np.ndarray]:
        """Returns the centred (row, feature) values, and the mean taken off after any SNV."""
        rows = standardise(self.features, self.source, self._least_spread if corrected else None)[0]
        mean = rows.mean(axis=0) * corrected
        return rows - mean if corrected else rows, mean

    def _make_view(self, size: _Size, scaling: str, corrected: bool) -> tuple[View, Expansion]:
        """Returns the map from features to one basis's columns, and that basis without correction.

        `size` is a number of splines, a pair of them for a surface, "components" for principal
        components, or the name of a shape prior on the grid's own points.
        """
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
        """Returns the candidates for the linear term, and if it `may_correct` their corrected
        twins.

        Given `sizes` are equally probable. With None they are automatic, and finer ones less
        probable.
        """
        series = [
            self._sizes(sizes, scaling, corrected)
            for corrected in (self._corrections if may_correct else (False,))
        ]
        if len(series) == 2:
            # Each corrected basis is a less probable twin of a plain one. Beyond the coarsest size
            # either is tried if the other fits well.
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
        """Returns the candidates: splines from coarse to fine, then those for long grids."""
        if self.source.surface and not sizes:
            return self._tensor_sizes(scaling, corrected)
        bases: list[CandidateBasis] = []
        for step, size in enumerate(sizes or SPLINE_SIZES):
            basis = self._linear(size, scaling, corrected)
            basis.geometry = linear.geometry_of(self.source, size, self.period)
            if not sizes and step:
                # A finer size is less probable, and is tried if the one before it fits well.
                basis.weight = 1.0 if self.whitens else _FINER**step
                basis.resembles = bases[-1:]
                # The second size is tried for every probable curve, and so needs no test.
                basis.details = basis.curvatures if step > 1 or size >= self.points else None
            bases.append(basis)
            if size >= self.points:
                return bases
        if sizes:
            return bases
        # The curve has more points than the finest splines.
        finest = bases[-1]
        for shape in fine.SHAPES:
            basis = self._linear(shape, scaling, corrected)
            # A grid is usually two doublings or more beyond the finest splines.
            basis.weight, basis.shape = _FINER**2 * finest.weight, shape
            basis.resembles, basis.details = [finest], self._octave_details
            bases.append(basis)
        if components.are_useful(len(self.features), self.points):
            basis = self._linear(_COMPONENTS, scaling, corrected)
            basis.weight, basis.shape = _FINER**2, "whitened"
            # No other basis is like it, so only the residuals can ask for it.
            basis.resembles, basis.details = [basis], lambda: components.visible(basis.columns)
            bases.append(basis)
        return bases

    def _tensor_sizes(self, scaling: str, corrected: bool) -> list[CandidateBasis]:
        """Returns a surface's candidates. Those of about one size share one prior weight."""
        every = tensor.resolutions(self.source, len(self.features))
        bases = {sizes: self._linear(sizes, scaling, corrected) for sizes in every}
        # How often each basis has doubled the number of columns of the first.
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
        """Returns one candidate for the linear term, with nothing computed yet."""

        def learn() -> Expansion:
            view, plain = self._view(size, scaling, corrected)
            if corrected:
                return Corrected.learn(view, self.features, self.source, self.period)
            return plain

        def make() -> tuple[np.ndarray, Callable[[], Expansion]]:
            view = self._view(size, scaling, corrected)[0]
            return self._rows(corrected)[0] @ view.projection, learn

        def scatter() -> np.ndarray:
            return self._scatter(self._view(size, scaling, corrected)[0])

        own = cache(scatter) if self.scans else None
        return CandidateBasis(make, scatter=own, whitens=self.whitens, is_corrected=corrected)

    def _scatter(self, view: View) -> np.ndarray:
        """Returns the (scan, coordinate) values of repeated scans, each less its sample's mean."""
        assert self.scans is not None
        features, samples = self.scans
        return within_samples(view(features, self.source), samples)

    def bend_bases(self) -> list[CandidateBasis]:
        """Returns the candidates for a bend: several kernels for each way to measure distance.

        A factor or a covariate with two values has none, since its linear term can fit any effect.
        """
        if self.source.kind == "factor" or np.unique(self.features @ self.source.sd).size <= 2:
            return []
        metrics = _METRICS if self.points >= _LEAST_POINTS else _METRICS[:1]
        most = max(_LEAST_RANK, _ALL_RANKS // max(self.n_curves, 1))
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
            if self.points > 1:
                for basis in large:
                    basis.resembles = [small]
            if distance == ("slope", False):
                # This kernel is also tried whenever the residuals follow its columns.
                small.details = small.curvatures
            bases += [small, *large]
        return bases

    def _coordinates(self, metric: str, corrected: bool) -> tuple[np.ndarray, View]:
        """Returns (row, coordinate) values of total variance 1, and the view that gives them.

        Euclidean distance between them compares the curves' level, slope or other `metric`.
        """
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
        """Returns one candidate for a bend, with nothing computed yet."""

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
