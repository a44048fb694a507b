"""A program's priors and its likelihood on one design, laid out for VEM's steps."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache

import numpy as np

from curvesift.infer.likelihoods import likelihood_of
from curvesift.infer.likelihoods.ridge import Likelihood, Parameters
from curvesift.infer.vem.indicators import IndicatorPrior, log_sum
from curvesift.infer.vem.regression import Cavity, Regression, Ridge
from curvesift.infer.vem.scales import SCALES, scale_given_rate
from curvesift.infer.vem.terms import Forms, Spectrum, spectrum_of
from curvesift.model.prior import Basis, Prior
from curvesift.progress import keep_moving
from curvesift.terms.prepare import Prepared

# A Laplace slab is a mixture of normal ones, and this many stand for all. For a single coefficient
# that is a close quadrature. For a whole basis it is rougher, and each further node would
# cost an eigendecomposition.
_LAPLACE_NODES = 64
# Terms are weighed in batches of this many values, which keeps the copies near 16 MB.
_BATCH_VALUES = 2_000_000
# Terms whose main directions are correlated by this much can stand in for each other.
NEAR_COPY = 0.9


class Joint:
    """The joint model. `tick` is called at each sweep, to move a progress bar."""

    def __init__(
        self,
        hierarchy: Prior,
        prepared: Prepared,
        tick: Callable[[], object] = lambda: None,
        likelihood: Likelihood | None = None,
    ) -> None:
        self.hierarchy, self.prepared = hierarchy, prepared
        self.likelihood = likelihood or likelihood_of(hierarchy, prepared)
        self.layout, self.count, self.tick = hierarchy.layout, len(hierarchy.sizes), tick
        self.indicators = IndicatorPrior(hierarchy)
        self.forms = [[self._forms(basis) for basis in own] for own in hierarchy.bases]
        self._latest: tuple[Parameters, Regression] | None = None

    @cached_property
    def usual_lambda2(self) -> np.ndarray:
        """Each term's λ² at the scale 0. A free one has no usual value, so its columns set it."""
        hierarchy = self.hierarchy
        if hierarchy.slab.kind != "estimated":
            return hierarchy.slab.value
        squares = np.sum(hierarchy.map_columns(self.likelihood.matrix) ** 2, axis=0)
        return np.add.reduceat(squares, self.layout.starts[:-1]) + 1e-300

    @cached_property
    def _matrix(self) -> np.ndarray:
        """The likelihood's, with each term's columns together in memory."""
        return np.asfortranarray(self.likelihood.matrix)

    def _forms(self, basis: Basis) -> Forms:
        start = basis.start - self.layout.starts[basis.term]
        maps, log_prior = basis.maps * np.sqrt(2 / self.usual_lambda2[basis.term]), basis.log_prior
        if self.hierarchy.slab.is_laplace:
            maps = maps * np.sqrt(laplace_variances(basis.size))[:, None]
            log_prior = np.full(_LAPLACE_NODES, -np.log(_LAPLACE_NODES))
        return Forms(slice(start, start + basis.size), maps, log_prior)

    def scale_given_rate(self, term: int) -> np.ndarray:
        return scale_given_rate(self.hierarchy.slab, term)

    def ridge(self, parameters: Parameters, roots: Mapping[int, np.ndarray]) -> Ridge:
        """The working regression at the likelihood's `parameters`, with these terms in it."""
        is_known = self._latest and (self._latest[0] is parameters or self.hierarchy.is_conjugate)
        if not self._latest or not is_known:
            working = self.likelihood.working_regression(parameters)
            regression = Regression.of(self.likelihood, working, self._matrix)
            self._latest = parameters, regression
        return Ridge.of(self._latest[1], self.layout, roots)

    def columns(self, roots: Mapping[int, np.ndarray]) -> np.ndarray:
        """As (row, column): those of these terms' roots, then that of a flat intercept."""
        matrix = self._matrix.T
        blocks = (root.T @ matrix[self.layout.block(term)] for term, root in roots.items())
        return np.concatenate([*blocks, self.likelihood.ones.T]).T

    def coefficients(self, roots: Mapping[int, np.ndarray], values: np.ndarray) -> np.ndarray:
        """Along the last axis, from coefficients of `columns(roots)` to those of the design's."""
        mapped, first = np.zeros((*values.shape[:-1], self.layout.owner.size)), 0
        for term, root in roots.items():
            own, first = values[..., first : first + root.shape[1]], first + root.shape[1]
            mapped[..., self.layout.block(term)] = own @ root.T
        return mapped

    def root_of_form(self, term: int, form: int, scale: float = 0.0) -> np.ndarray:
        """The root of the term's prior covariance. Its forms are counted through all its bases."""
        for within, maps, _ in self.forms[term]:
            if form < len(maps):
                root = np.zeros((self.hierarchy.sizes[term], maps.shape[2]))
                root[within] = maps[form] * np.exp(scale / 2)
                return root
            form -= len(maps)
        raise IndexError(form)

    def spectra(self, term: int, cavity: Cavity) -> list[Spectrum]:
        """One for each of the term's bases."""
        return [self._spectrum(forms, cavity) for forms in self.forms[term]]

    def _spectrum(self, forms: Forms, cavity: Cavity) -> Spectrum:
        keep_moving()
        spectrum = spectrum_of(forms, cavity)
        if self.hierarchy.slab.kind == "estimated":
            # A λ² that is a `numpyro.param` is maximised over, not summed.
            best = log_sum(spectrum.log_factors, axis=-2, keepdims=True).argmax(-1, keepdims=True)
            spectrum.log_factors[:] += np.where(np.arange(SCALES.size) == best, 0, -np.inf)
        return spectrum

    def log_factors_by_rate(self, ridge: Ridge, terms: np.ndarray) -> np.ndarray:
        """As (term, rate), the log Bayes factor of adding each of these terms alone to `ridge`."""
        logs = np.full((self.count, self.indicators.n_rates), -np.inf)
        for owners, columns, forms in self._batches(terms):
            own = self._spectrum(forms, ridge.cavity(columns)).log_factors
            np.logaddexp.at(logs, owners, summed_by_rate(own, self.scale_given_rate(owners[0])))
        return logs[terms]

    def _batches(self, terms: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Forms]]:
        """The bases of these terms, stacked: each one's term, its columns and its forms."""
        for owners, columns, (within, maps, log_prior) in self._stacks:
            wanted = np.flatnonzero(np.isin(owners, terms))
            rows = len(self.likelihood.matrix)
            step = 1 + _BATCH_VALUES // (columns.shape[1] * (rows + maps.shape[1] * SCALES.size))
            for some in (wanted[first : first + step] for first in range(0, wanted.size, step)):
                yield owners[some], columns[some], Forms(within, maps[some], log_prior[some])

    @cached_property
    def _stacks(self) -> list[tuple[np.ndarray, np.ndarray, Forms]]:
        """All bases, stacked where they have the same shape and the same prior on their scale."""
        alike: dict[tuple, list[tuple[int, Forms]]] = {}
        for term, bases in enumerate(self.forms):
            for forms in bases:
                key = forms.maps.shape, self.hierarchy.slab.shape[term]
                alike.setdefault(key, []).append((term, forms))
        stacks = []
        for pairs in alike.values():
            owners = np.array([term for term, _ in pairs])
            within, maps, log_prior = zip(*(forms for _, forms in pairs), strict=True)
            starts = self.layout.starts[owners] + [own.start for own in within]
            columns = starts[:, None] + np.arange(maps[0].shape[1])
            stacks.append(
                (owners, columns, Forms(slice(None), np.array(maps), np.array(log_prior)))
            )
        return stacks

    @cached_property
    def likeness(self) -> np.ndarray:
        """As (term, term), how correlated two main directions are. 0 for terms with parents."""
        matrix = self.likelihood.matrix
        directions = np.zeros((self.count, len(matrix)))
        for term in np.flatnonzero(self.indicators.n_parents == 0).tolist():
            block = matrix[:, self.hierarchy.bases[term][0].columns]
            directions[term] = block @ np.linalg.eigh(block.T @ block)[1][:, -1]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        likeness = np.abs(directions @ directions.T)
        np.fill_diagonal(likeness, 0.0)
        return likeness

    @cached_property
    def crowd(self) -> np.ndarray:
        """For each term, how many may share one effect with it: itself and its near-copies."""
        return 1 + np.sum(self.likeness > NEAR_COPY, axis=1)


def summed_by_rate(log_factors: np.ndarray, scale_given_rate: np.ndarray) -> np.ndarray:
    """From (..., form, scale) to (..., rate), by summing over the forms and the scales' prior."""
    by_rate = relative_exp(log_factors).sum(axis=-2) @ scale_given_rate
    return np.log(by_rate) + log_factors.max(axis=(-2, -1))[..., None]


def relative_exp(logs: np.ndarray) -> np.ndarray:
    """exp(logs) over its largest value in the last two axes, but never so small as to be slow."""
    return np.exp(np.maximum(logs - logs.max(axis=(-2, -1), keepdims=True), -300.0))


@lru_cache(maxsize=16)
def laplace_variances(size: int) -> np.ndarray:
    """As (node, coefficient): evenly spread values of independent exponential variables."""
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    points = qmc.Sobol(size, scramble=False).random(_LAPLACE_NODES) + 0.5 / _LAPLACE_NODES
    return -np.log(points)
