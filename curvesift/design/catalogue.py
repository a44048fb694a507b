"""The expansions that each term could have, with their prior weights. Each is made on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

from curvesift.design import shapes
from curvesift.design.replicates import within_samples
from curvesift.design.source import Source
from curvesift.design.terms import linear
from curvesift.design.terms.bend import Bend, fit_kernel
from curvesift.design.terms.corrected import Corrected
from curvesift.design.terms.term import Expansion
from curvesift.design.terms.view import View, least_spread, seen

# The first follows a weather curve; the last, a peak of a hundredth of a spectrum.
AUTOMATIC_SIZES = (14, 28, 56, 112)
# Prior odds of a basis against one of half its size, and of corrected scatter against none.
_FINER = 0.2
_CORRECTED = 0.3
# Distances between curves are taken in a basis of this size.
_DISTANCE_SIZE = 56
_METRICS = ("level", "slope", "curvature", "whitened")
# Kernels as (sharpness, columns). Of a curve, the large ones are tried if the first does well.
_CURVE_KERNELS = ((0.3, 30), (0.1, 100), (0.7, 100))
_SCALAR_KERNELS = ((0.3, 8), (3.0, 16))
# Curves share this many columns, since the rows cannot fix more; each has at least the second.
_ALL_RANKS, _LEAST_RANK = 200, 40
# A curve of fewer points loses too much to a correction or a derivative.
_LEAST_POINTS = 5

# Chance passes either test of details in about one curve of 300, which costs time only.
_CHANCE = 0.01
_STANDARD_ERRORS = 4.0

Made = tuple[np.ndarray, Callable[[], Expansion]]


@dataclass(eq=False)
class Offer:
    """One possible expansion.

    Attributes:
        make: gives its columns on the rows that are learnt from, and a way to finish it.
        weight: its prior weight among its term's offers.
        parent: it is looked at in full only if this one does well.
        is_scouted: whether its details are tested even so, as they may show what no other does.
        line: offers on one line are rivals for a closer look; those on different lines are not.
        twin: the like offer on the other line, which is looked at if this one does well.
        scatter: gives the columns of replicate scans, less their sample's.
    """

    make: Callable[[], Made]
    weight: float = 1.0
    geometry: shapes.Geometry | None = None
    parent: "Offer | None" = None
    is_scouted: bool = False
    line: int = 0
    twin: "Offer | None" = None
    scatter: Callable[[], np.ndarray] | None = None
    maps: dict[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def _made(self) -> Made:
        return self.make()

    @property
    def columns(self) -> np.ndarray:
        return self._made[0]

    @cached_property
    def expansion(self) -> Expansion:
        return self._made[1]()

    def follows(self, residual: np.ndarray) -> bool:
        """Whether a residual follows its finest details, one of them or all, more than by chance.

        A basis's details are the curve's curvatures; those of other columns are the columns.
        """
        details = self.columns
        if self.geometry is not None and self.geometry.centres is not None:
            details = self.geometry.curvatures(details)
        spread = np.einsum("ij,ij->j", details, details) * residual.var() + 1e-300
        squares = (residual @ details) ** 2 / spread
        # Neighbouring details are correlated, which about doubles the variance of their sum.
        together = (squares.sum() - squares.size) / np.sqrt(4 * squares.size)
        return squares.max() > 2 * np.log(squares.size / _CHANCE) or together > _STANDARD_ERRORS

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.columns.T @ self.columns / (len(self.columns) - 1)


def fill_maps(offers: Sequence[Offer], names: Sequence[str]) -> None:
    """Compute the maps of these shapes, for all offers of one basis at once."""
    for name in names:
        alike: dict[tuple[int, int], list[Offer]] = {}
        for offer in offers:
            if name not in offer.maps:
                alike.setdefault((id(offer.geometry), len(offer.covariance)), []).append(offer)
        for group in alike.values():
            covariances = np.array([offer.covariance for offer in group])
            maps = shapes.shape_map(name, covariances, group[0].geometry)
            for offer, linear_map in zip(group, maps, strict=True):
                offer.maps[name] = linear_map
                if offer.scatter is not None:
                    offer.maps[name] = shapes.steadied(
                        linear_map, offer.covariance, offer.scatter()
                    )


class Shelf:
    """The offers for one covariate, learnt from the rows `features`.

    `scans` holds the features of replicate scans, and the sample of each.
    """

    def __init__(
        self,
        source: Source,
        features: np.ndarray,
        period: float | None,
        scans: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        self.scans, self._scatter = scans, cache(self._deviate)
        self.source, self.features, self.period = source, features, period
        self.points = int(source.measured.sum()) if source.kind == "curve" else 0
        self._integrals = cache(self._integrate)
        self.linear_offers, self.bend_offers = cache(self._linear_offers), cache(self._bend_offers)

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.features - self.source.mean

    @cached_property
    def _floor(self) -> float:
        return least_spread(self.features, self.source)

    @cached_property
    def _views(self) -> tuple[bool, ...]:
        """Whether to correct: never, and also if the corrected rows still differ."""
        if self.points < _LEAST_POINTS or self._floor == 0:
            return (False,)
        return (False, True) if self._corrected_rows.std(axis=0).max() > 1e-6 else (False,)

    @cached_property
    def _corrected_rows(self) -> np.ndarray:
        return seen(self.features, self.source, self._floor)[0]

    def _integrate(
        self, size: int, scaling: str, corrected: bool
    ) -> tuple[np.ndarray, linear.Linear, View]:
        """The integrals of the rows against a basis, and what gives them for other rows."""
        plain = linear.expand(self.source, size, scaling, self.period)
        if not corrected:
            columns = self._centred @ plain.slopes
            return columns, plain, View(plain.slopes, np.zeros(plain.size))
        columns = self._corrected_rows @ plain.slopes
        centre = columns.mean(axis=0)
        return columns - centre, plain, View(plain.slopes, centre, self._floor)

    def _deviate(self, size: int, scaling: str, corrected: bool) -> np.ndarray:
        assert self.scans is not None
        features, codes = self.scans
        return within_samples(
            self._integrals(size, scaling, corrected)[2](features, self.source), codes
        )

    def _deviate_bend(self, offer: Offer) -> np.ndarray:
        """From the sample's own row, since the bend of a mean is not the mean of the bends."""
        assert self.scans is not None
        features, codes = self.scans
        rows = features, features - within_samples(features, codes)
        return np.subtract(*(offer.expansion.columns(each, self.source) for each in rows))

    def _linear_offers(
        self, sizes: tuple[int, ...] | None, scaling: str, correct: bool
    ) -> list[Offer]:
        """For the given sizes, as equals; or for the automatic ones, each less probable."""
        offers: list[Offer] = []
        for corrected in self._views if correct else (False,):
            parent, smaller = None, -1
            for step, size in enumerate(sizes or AUTOMATIC_SIZES):
                if smaller >= self.points:
                    break
                weight = _CORRECTED**corrected * _FINER ** (0 if sizes else step)
                make = partial(self._linear, size, scaling, corrected)
                geometry = linear.geometry_of(self.source, size, self.period)
                offers.append(
                    Offer(
                        make,
                        weight,
                        geometry,
                        None if sizes else parent,
                        step == 0 if corrected else step > 1 or size >= self.points,
                        int(corrected),
                    )
                )
                if self.scans is not None:
                    offers[-1].scatter = partial(self._scatter, size, scaling, corrected)
                parent, smaller = offers[-1], size
        if offers[-1].line:
            for place, offer in enumerate(offers):
                offer.twin = offers[place - len(offers) // 2]
        return offers

    def _linear(self, size: int, scaling: str, corrected: bool) -> Made:
        columns, plain, view = self._integrals(size, scaling, corrected)
        if not corrected:
            return columns, lambda: plain
        return columns, partial(Corrected.learn, view, self.features, self.source, self.period)

    def _bend_offers(self, curves: int) -> list[Offer]:
        """Among so many curves. None for a factor, or for a covariate of two values."""
        if self.source.kind == "factor" or np.unique(self.features @ self.source.sd).size <= 2:
            return []
        metrics = _METRICS if self.points >= _LEAST_POINTS else _METRICS[:1]
        kernels = list(_CURVE_KERNELS if self.points > 1 else _SCALAR_KERNELS)
        kernels = [
            (sharpness, min(rank, max(_LEAST_RANK, _ALL_RANKS // max(curves, 1))))
            for sharpness, rank in kernels
        ]
        offers: list[Offer] = []
        for corrected in self._views:
            for metric in metrics:
                view = cache(partial(self._coordinates, metric, corrected))
                # Distances between the curves as they are get half of the prior.
                weight = 1.0 if offers else max(len(metrics) * len(self._views) - 1, 1)
                for step, kernel in enumerate(kernels):
                    is_scouted = (metric, corrected, step) == ("slope", False, 0)
                    parent = offers[-step] if step and self.points > 1 else None
                    offer = Offer(
                        partial(self._bend, view, *kernel), weight, None, parent, is_scouted
                    )
                    if self.scans is not None:
                        offer.scatter = cache(partial(self._deviate_bend, offer))
                    offers.append(offer)
        return offers

    def _coordinates(self, metric: str, corrected: bool) -> tuple[np.ndarray, View]:
        """Of total variance 1, in which distances follow the metric."""
        columns, _, view = self._integrals(_DISTANCE_SIZE, "curve", corrected)
        geometry = linear.geometry_of(self.source, _DISTANCE_SIZE, self.period)
        covariance = columns.T @ columns / len(columns)
        turn = shapes.metric_map(metric, covariance, geometry)
        if self.scans is not None:
            turn = shapes.steadied(
                turn, covariance, self._scatter(_DISTANCE_SIZE, "curve", corrected)
            )
        return columns @ turn, View(view.projection @ turn, view.centre @ turn, view.least_spread)

    def _bend(
        self, look: Callable[[], tuple[np.ndarray, View]], sharpness: float, rank: int
    ) -> Made:
        coordinates, view = look()
        kernel, columns = fit_kernel(coordinates, sharpness, rank)
        return columns, partial(Bend.learn, view, kernel, self.features, self.source, self.period)
