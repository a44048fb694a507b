"""One set of columns that a term could have, with its prior weight and hints on when to try it.

A term is a block of the design matrix that is in the model or out of it as a whole. It usually has
several candidate bases, such as 14, 28 or 56 splines. Computing them all would be slow, so a
candidate makes its columns only when they are first asked for, and `infer/choosing/bases.py` uses
the hints to decide which candidates to ask.

A shape prior is a prior covariance for the coefficients of a basis, such as "smooth" (see
`shapes.py`).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from curvesift.terms import shapes
from curvesift.terms.expansion import Expansion


@dataclass(eq=False)
class CandidateBasis:
    """One basis that a term could have. Only `make` is required.

    Attributes:
        make: returns the centred (row, column) values of the fitted rows, and a function that
            returns the `Expansion`, which gives the same columns for any rows.
        weight: its prior weight among the term's candidates.
        geometry: where its functions lie along a curve. Only with this can it take any shape prior.
        shape: its one shape prior, if that is built into its columns.
        resembles: it is worth trying if one of these fits well. With none it is always worth
            trying.
        details: returns (row, column) values of the fine detail that only this basis can follow. It
            is also worth trying if the residuals are correlated with those.
        scatter: if samples were scanned repeatedly, returns the (scan, column) values of the scans,
            each less the mean of its sample. The prior discounts directions in which these vary.
        whitens: whether to discount every such direction, and not only the worst ones.
        is_corrected: whether each curve is first standardised by its own mean and SD.
        maps: for each shape prior, the matrix M that gives coefficients as M × independent normals.
            `fill_maps` computes them.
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
        """(row, column): its centred values in the fitted rows."""
        return self._made[0]

    @cached_property
    def expansion(self) -> Expansion:
        return self._made[1]()

    @cached_property
    def covariance(self) -> np.ndarray:
        """(column, column): the covariance of `columns` over the rows."""
        return self.columns.T @ self.columns / (len(self.columns) - 1)

    def curvatures(self) -> np.ndarray:
        """Returns each row's second differences along a spline basis; otherwise just `columns`."""
        return self.geometry.curvatures(self.columns) if self.geometry else self.columns


def fill_maps(bases: Sequence[CandidateBasis]) -> None:
    """Compute the `maps` of the bases that lack them. Bases of one geometry are done together."""
    alike: dict[tuple[int, int], list[CandidateBasis]] = {}
    for basis in bases:
        if not basis.maps:
            alike.setdefault((id(basis.geometry), len(basis.covariance)), []).append(basis)
    for group in alike.values():
        geometry = group[0].geometry
        covariances = np.array([basis.covariance for basis in group])
        # Without a geometry all shape priors have the same map, so it is computed once.
        for name in shapes.SHAPES if geometry else shapes.SHAPES[:1]:
            maps = shapes.shape_map(name, covariances, geometry)
            for basis, own in zip(group, maps, strict=True):
                if basis.scatter is not None:
                    own = shapes.downweight_scatter(
                        own, basis.covariance, basis.scatter(), basis.whitens
                    )
                basis.maps |= dict.fromkeys([name] if geometry else shapes.SHAPES, own)
