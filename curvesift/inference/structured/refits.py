"""Correct a walk whose evidence is only approximate, by variational fits of what it proposes.

The walk needs a Gaussian regression with a normal slab. Any other likelihood gives it one by
holding the rows' weights and the like at the values of one fit: the working regression.
"""

import numpy as np

from curvesift.inference.collapsed.evidence import Configuration
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.structured.search import Mode
from curvesift.inference.structured.subset import Component

# So many subsets are fitted just to make a probability precise: all those of five terms in doubt.
_FREELY_FITTED = 32
# An error of this many nats in a weight moves a probability by at most 0.04. So many sweeps test
# for it, over the terms that have these odds.
_HARMLESS, _PROBES, _PROBED_ODDS = 0.15, 8, 0.05
# A correction of this many nats refuses most steps back towards the working regression's own fit.
_FAR = 1.0


class Refits:
    """Variational fits of the configurations that a walk from `mode` proposes, to correct it.

    The walk weighs everything in a working regression, `evidence`. A fit of its own says by how
    much that misstates a configuration's log evidence, and the walk accepts or rejects by that.

    - A Gaussian likelihood with a normal slab needs no correction.
    - A Laplace slab needs one fit per subset, which integrates its scales out.
    - Several predictors get one fit per subset too. Their shared covariance errs by more than
      further fits would mend.
    - Any other likelihood needs one fit per subset, if the corrections hardly vary along a short
      walk. If they do vary, it needs one for each configuration of forms and scales.

    Attributes:
        rest: the likelihood's own parameters, such as the rows' weights, that give `evidence`.
        by_subset: whether one fit serves for all the forms and scales of its subset.
        spread: the SD of the corrections from sweep to sweep.
    """

    def __init__(self, mode: Mode) -> None:
        self.mode, self.subsets, hierarchy = mode, mode.subsets, mode.subsets.hierarchy
        self.evidence, self.rest = mode.evidence, mode.component.rest
        self.fits: dict[tuple, tuple[Component, float]] = {}
        self._corrections: dict[tuple, float] = {}
        self._at: Configuration = mode.on
        self.is_laplace = hierarchy.slab.is_laplace
        self.is_needed = self.is_laplace or not hierarchy.is_conjugate
        self.by_subset = self.is_laplace or hierarchy.is_conjugate
        self.by_subset |= bool(hierarchy.family.predictors)
        self.spread = 0.0 if self.by_subset else self._spread_of_corrections()
        if not self.by_subset and self.spread < _HARMLESS:
            self.by_subset, self.fits, self._corrections = True, {}, {}

    def _spread_of_corrections(self) -> float:
        """Their SD over a few sweeps, which turn plausible terms on and off and redraw scales."""
        walk, corrections = Walk(self.evidence, self.subsets.hierarchy.terms, self.mode.on), []
        terms = self.mode.order[: np.sum(self.mode.log_odds > np.log(_PROBED_ODDS))]
        for _ in range(_PROBES):
            walk.update(terms, expected=np.ones(terms.size))
            corrections.append(self.correction(walk.on))
        return float(np.std(corrections))

    def _key(self, on: Configuration) -> tuple:
        return tuple(sorted(on if self.by_subset else on.items()))

    def _fit(self, on: Configuration) -> tuple[Component, float]:
        """With its log evidence. Only the moments are kept, since there may be thousands."""
        if (key := self._key(on)) not in self.fits:
            fitted = self.subsets.fit(
                on, self.rest, optimise="all" if self.by_subset else "likelihood"
            )
            log_evidence = self.subsets.log_evidence_at_fit(fitted)
            self.fits[key] = fitted._replace(ridge=fitted.ridge.moments()), log_evidence
        return self.fits[key]

    def is_cheap(self, on: Configuration) -> bool:
        return len(self.fits) < _FREELY_FITTED or self._key(on) in self.fits

    def correction(self, on: Configuration) -> float:
        """The log evidence, less what the working regression gives."""
        if (key := self._key(on)) not in self._corrections:
            fitted, log_evidence = self._fit(on)
            # Both must be of the same model: at the fit's own scales, or summed over all of them.
            on = self.subsets.configuration(fitted) if self.by_subset else on
            working = self.evidence.given(on).log_evidence
            working += self.evidence.over_settings(on) if self.is_laplace else 0.0
            self._corrections[key] = log_evidence - working
        return self._corrections[key]

    def follow(self, on: Configuration) -> None:
        """Move the working regression to this configuration, if it misstates it by much.

        Where corrections vary, one made far away proposes badly and the walk would stand still.
        """
        if not self.by_subset and abs(self.correction(on) - self.correction(self._at)) > _FAR:
            self.rest, self._corrections, self._at = self._fit(on)[0].rest, {}, on
            self.evidence = self.subsets.evidence(self.rest)

    def component(self, on: Configuration) -> Component:
        """The factors at these settings; but a Laplace slab's scales are fitted."""
        if not self.is_needed:
            return self.subsets.fit(on, optimise="nothing")
        fitted = self._fit(on)[0]
        if self.by_subset and not self.is_laplace:
            at_settings = self.subsets.fit(on, fitted.rest, optimise="nothing")
            return at_settings._replace(converged=fitted.converged)
        return fitted
