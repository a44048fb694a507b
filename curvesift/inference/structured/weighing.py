"""Fit one subset and weigh it: its evidence over all forms and scales of its terms.

The ridge regression at the fitted scales has an exact evidence. Each term's own factor in it is
then exchanged, against its cavity, for the sum over its forms and the integral over its scale. The
terms are joined only through their shared rate, which is summed last. With one term this is exact.
"""

from collections import deque
from collections.abc import Mapping

import numpy as np

from curvesift.inference.structured import correction
from curvesift.inference.structured.cavity import Cavity
from curvesift.inference.structured.profile import slab_grid
from curvesift.inference.structured.ridge import Regression, State
from curvesift.inference.structured.subset import Columns, Component, Start, Subset, SubsetModel

# A term moves to another form when that promises this many nats.
_WORTH_MOVING = 1.0
_MOST_MOVES = 6
# A subset is mostly screened soon after its fit, so the last few keep their factors.
_RECENT = 3


class Weigher:
    def __init__(self, columns: Columns) -> None:
        self.columns, self.hierarchy = columns, columns.hierarchy
        self.grid = slab_grid(self.hierarchy.slab)
        self._recent: deque[Cavity] = deque(maxlen=_RECENT)

    def model(self, component: Component) -> SubsetModel:
        return SubsetModel(self.columns, component.subset, component.forms)

    def cavity(self, component: Component) -> Cavity:
        for cavity in self._recent:
            if cavity.component.state is component.state:
                cavity.component = component
                return cavity
        model = self.model(component)
        self._recent.append(Cavity(model, component, model.regression(component)))
        return self._recent[-1]

    def _start(
        self, subset: Subset, parent: Component | None, starts: Mapping[int, Start]
    ) -> tuple[SubsetModel, State]:
        """Terms start from `starts`, or else as in the parent, or else from their prior."""
        known: dict[int, tuple[int, np.ndarray | float]] = {}
        if parent is None:
            rest = self.columns.likelihood.first_state()
        else:
            ends = np.cumsum([0, *self.model(parent).scales.counts])
            logs, rest = parent.state.logs, State(parent.state.logs[ends[-1] :], parent.state.sites)
            for place, term in enumerate(parent.subset):
                known[term] = parent.forms[place], logs[ends[place] : ends[place + 1]]
        known.update(starts)
        for term in set(subset) - set(known):
            first = int(self.hierarchy.bundles[term][0].numbers[0])
            known[term] = first, np.log(self.hierarchy.slab.value[term])
        model = SubsetModel(self.columns, subset, tuple(known[term][0] for term in subset))
        own = (known[t][1] + np.zeros(k) for t, k in zip(subset, model.scales.counts, strict=True))
        return model, State(np.concatenate([*own, rest.logs]), rest.sites)

    def sketch(self, subset: Subset, parent: Component, starts: Mapping[int, Start]) -> Cavity:
        """The subset at its start: one ridge regression, with nothing climbed or weighed."""
        model, state = self._start(subset, parent, starts)
        return Cavity(model, *model.fit(state, climb=False))

    def fit(
        self, subset: Subset, parent: Component | None, starts: Mapping[int, Start]
    ) -> Component:
        component, anchor, moves = self._fit_once(subset, parent, starts)
        for _ in range(_MOST_MOVES):
            if not moves:
                break
            moved, moved_anchor, further = self._fit_once(subset, component, moves)
            if moved_anchor > anchor:
                component, anchor, moves = moved, moved_anchor, further
            else:
                # Terms that moved together each took the same lost signal; try the keenest alone.
                moves = dict(list(moves.items())[: len(moves) > 1])
        return component

    def _fit_once(
        self, subset: Subset, parent: Component | None, starts: Mapping[int, Start]
    ) -> tuple[Component, float, dict[int, Start]]:
        """The weighed component, the evidence of its own forms, and the moves worth making."""
        model, state = self._start(subset, parent, starts)
        with np.errstate(all="ignore"):  # A wild trial step is rejected by its ELBO.
            component, ridge = model.fit(state)
        slack = model.likelihood.slack(ridge, model.split(component.state)[1])
        if self.hierarchy.slab.is_laplace:
            scales = model.scales
            with np.errstate(all="ignore"):
                evidence, parts = correction.log_evidence(
                    scales.slab, scales.sizes, component.lambda2, component.wide, ridge
                )
            # No evidence lies below a bound on it.
            evidence = float(np.fmax(evidence + slack, component.elbo))
            return component._replace(log_evidence=evidence, contributions=parts), evidence, {}
        evidence = ridge.bound + np.log(component.wide).sum() / 2 + slack
        if not subset:
            return (
                component._replace(log_evidence=evidence, rates=self.grid.log_rates),
                evidence,
                {},
            )
        return self._over_forms(model, component, ridge, evidence)

    def _over_forms(
        self, model: SubsetModel, component: Component, ridge: Regression, evidence: float
    ) -> tuple[Component, float, dict[int, Start]]:
        cavity, subset = Cavity(model, component, ridge), component.subset
        self._recent.append(cavity)
        profile = cavity.profile([bundle for t in subset for bundle in self.hierarchy.bundles[t]])
        by_form = self.grid.integrate(profile.curves)
        by_term = profile.by_term(by_form)
        joint = self.grid.log_rates + by_term.sum(axis=0)
        total = np.logaddexp.reduce(joint)
        others = joint - by_term
        weights = np.logaddexp.reduce(
            by_form + others[np.searchsorted(subset, profile.terms)], axis=1
        )
        choices = profile.choices(weights - total, profile.best_scales(self.grid, joint - total))
        own = np.array([cavity.own_gain((term,)) for term in subset])
        evidence += total - own.sum()

        anchor, gains = evidence, {}
        for place, (term, choice) in enumerate(zip(subset, choices, strict=True)):
            now = choice.forms.tolist().index(component.forms[place])
            anchor += choice.log_weights[now]
            gains[term] = choice.log_weights.max() - choice.log_weights[now], choice.best
        keenest = sorted(gains, key=lambda term: -gains[term][0])
        weighed = component._replace(
            log_evidence=float(np.fmax(evidence, component.elbo)),
            contributions=total - np.logaddexp.reduce(others, axis=1),
            choices=tuple(choices),
            rates=joint - total,
        )
        return weighed, anchor, {t: gains[t][1] for t in keenest if gains[t][0] > _WORTH_MOVING}
