"""Fit subsets of the terms by variational EM, and give each its evidence.

A fitted subset turns any likelihood into a weighted least-squares problem: its *working
regression*, which holds the rows' weights, the noise's correlation and the groups' variance at
that subset's values. With plain normal noise there is nothing to hold, and it is the model itself.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from curvesift.design.prepare import Prepared
from curvesift.families._programmed import Programmed
from curvesift.families.ordinal import Ordinal
from curvesift.inference.collapsed.evidence import Configuration, Evidence, Products, Setting
from curvesift.inference.collapsed.scales import scale_grid
from curvesift.inference.hierarchy import Hierarchy, InverseGamma
from curvesift.inference.structured import correction
from curvesift.inference.structured.cumulative import CumulativeLikelihood
from curvesift.inference.structured.densities import FamilyLikelihood, ProgramLikelihood
from curvesift.inference.structured.gaussian import GaussianLikelihood
from curvesift.inference.structured.ridge import Likelihood, Parameters, Working, fitted_values
from curvesift.inference.structured.softmax import SoftmaxLikelihood
from curvesift.inference.structured.subset import Component, Optimise, SubsetModel

# 8 MB.
_KEPT_VALUES = 1_000_000


class Subsets:
    """`tick` is called for each subset fitted. With `on_rows`, rows are never compressed."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        prepared: Prepared,
        tick: Callable[[], object] = lambda: None,
        on_rows: bool = False,
    ) -> None:
        self.hierarchy, self.prepared, self.tick = hierarchy, prepared, tick
        family = hierarchy.family
        self.likelihood: Likelihood
        if hierarchy.correlation or (family.is_conjugate and not family.freedom):
            self.likelihood = GaussianLikelihood(hierarchy, prepared, on_rows)
        elif isinstance(family, Programmed):
            self.likelihood = ProgramLikelihood(hierarchy, prepared, family)
        elif isinstance(family, Ordinal):
            self.likelihood = CumulativeLikelihood(hierarchy, prepared, family)
        elif family.predictors:
            self.likelihood = SoftmaxLikelihood(hierarchy, prepared)
        else:
            self.likelihood = FamilyLikelihood(hierarchy, prepared)
        self._exact: Evidence | None = None
        self._models: dict[tuple, SubsetModel] = {}

    @cached_property
    def usual_lambda2(self) -> np.ndarray:
        """Each term's λ² at the scale 0. A free one has no usual value, so its columns set it."""
        hierarchy = self.hierarchy
        if hierarchy.slab.kind != "estimated":
            return hierarchy.slab.value
        squares = np.sum(hierarchy.map_columns(self.likelihood.matrix) ** 2, axis=0)
        return np.add.reduceat(squares, hierarchy.layout.starts[:-1]) + 1e-300

    def model(self, component: Component) -> SubsetModel:
        return self._model(component.subset, component.forms)

    def _model(self, subset: tuple[int, ...], forms: tuple[int, ...]) -> SubsetModel:
        """The last are remembered, with their columns and any Gram matrix."""
        model = self._models.pop((subset, forms), None)
        model = model or SubsetModel(self.hierarchy, self.likelihood, subset, forms)
        self._models[subset, forms] = model
        values = len(self.likelihood.matrix) * (1 + model.scales.sizes.sum())
        while len(self._models) * values > _KEPT_VALUES:
            del self._models[next(iter(self._models))]
        return model

    def fit(
        self, start: Configuration, rest: Parameters | None = None, optimise: Optimise = "all"
    ) -> Component:
        """From these settings of the terms, and from the likelihood's parameters `rest`."""
        subset = tuple(sorted(start))
        forms = tuple(start[term].form for term in subset)
        model = self._model(subset, forms)
        logs = np.log(self.usual_lambda2[list(subset)]) - [start[term].scale for term in subset]
        self.tick()
        rest = rest or self.likelihood.first_parameters()
        return model.fit(logs.repeat(model.scales.counts), rest, optimise)

    def configuration(self, component: Component) -> dict[int, Setting]:
        scales = np.log(self.usual_lambda2[list(component.subset)] / component.lambda2).tolist()
        return dict(zip(component.subset, map(Setting, component.forms, scales), strict=True))

    def working(self, component: Component) -> Working:
        model = self.model(component)
        return model.likelihood.working(model.ridge(component), component.rest)

    def products(self, held: Component, columns: np.ndarray) -> tuple[Products, float]:
        """The working regression on (row, column) `columns`, with `held`'s terms integrated out.

        The second value is the variance against which that regression's priors are measured.
        """
        model, working = self.model(held), self.working(held)
        ridge, weighted = model.ridge(held), working.weigh(columns)
        fitted = fitted_values(ridge.normal, model.matrix, self.likelihood.membership, weighted)
        weighted = (weighted - working.weigh(fitted)).T
        factors = columns.T, weighted
        if len(columns) > 2 * columns.shape[1]:
            # Of tall data the Gram matrix itself is the cheaper factor.
            factors = np.eye(len(weighted)), weighted @ columns
        noise = ridge.noise
        marginal = (noise.shape, 2 * noise.rate) if isinstance(noise, InverseGamma) else None
        left, right = map(np.ascontiguousarray, factors)
        return Products(left, right, working.residual @ columns, marginal), working.prior_unit

    def evidence(self, rest: Parameters) -> Evidence:
        """Of any of the design's terms, in the working regression at these parameters."""
        if self._exact is not None:
            return self._exact
        hierarchy, empty = self.hierarchy, self.fit({}, rest, "nothing")
        products, unit = self.products(empty, self.likelihood.matrix)
        bases, grid = list(chain(*hierarchy.bases)), scale_grid(hierarchy.slab)
        evidence = Evidence(products, bases, 2 * unit / self.usual_lambda2, grid)
        self._exact = evidence if hierarchy.is_conjugate else None
        return evidence

    def log_evidence(self, component: Component, evidence: Evidence) -> float:
        """Of its subset, over all forms and scales. `evidence` weighs the ones not fitted."""
        bound = self.log_evidence_at_fit(component)
        if not self.hierarchy.slab.is_laplace:
            bound += evidence.over_settings(self.configuration(component))
        # No evidence lies below a lower bound on it.
        return float(np.fmax(bound, component.elbo))

    def log_evidence_at_fit(self, component: Component) -> float:
        """Given its forms and scales; but a Laplace slab's scales are integrated out."""
        model, precision = self.model(component), component.precision
        ridge, slab = model.ridge(component), model.scales.slab
        gap = model.likelihood.bound_gap(ridge, component.rest)
        if not slab.is_laplace:
            return ridge.bound + model.scales.predictors * np.log(precision).sum() / 2 + gap
        with np.errstate(all="ignore"):
            sizes = model.scales.sizes
            return gap + correction.log_evidence(slab, sizes, component.lambda2, precision, ridge)

    def start(self, terms: Sequence[int]) -> dict[int, Setting]:
        """These terms and those that they need, in their first forms at the usual scale."""
        bases = self.hierarchy.bases
        return {
            t: Setting(int(bases[t][0].numbers[0]), 0.0) for t in self.hierarchy.terms.closed(terms)
        }
