"""Which windows of one curve hold its effect, given the other terms.

The curve's own terms are replaced by windows. Each is a term of one column, with the fit's own
slab and an indicator, so the walk and the samplers draw them as they draw any other terms.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
import numpyro
import numpyro.distributions as dist

from curvesift.design.design import Design
from curvesift.design.forms import plain_forms
from curvesift.design.layout import Array
from curvesift.design.prepare import Prepared
from curvesift.design.statistics import summarise
from curvesift.design.terms.window import WindowColumns
from curvesift.inference.collapsed.evidence import Evidence
from curvesift.inference.collapsed.scales import SINGLE_COLUMN_STEP, scale_grid
from curvesift.inference.collapsed.walk import Walk
from curvesift.inference.hierarchy import Basis, InclusionPrior, TermPrior
from curvesift.inference.posterior import Posterior
from curvesift.inference.problem import Problem
from curvesift.inference.samplers.gibbs import Gibbs, run_gibbs
from curvesift.inference.samplers.nuts import NUTS, run_nuts
from curvesift.inference.structured.subset import Component
from curvesift.inference.structured.subsets import Subsets
from curvesift.model import Model

Drawn = list[int]
"""The windows' columns that are on in one draw."""

# Several walks, so that one caught in a poor mode cannot pass for certainty. Each drops its first
# sweeps, and keeps a draw after each of a few swaps in the others.
_WALKS, _WARMUP, _SWEEPS, _SWAPS = 4, 4, 28, 5
# Summing a window's scale in steps this wide misstates its odds by a few hundredths at most.
_SCALE_STEP = 2 * SINGLE_COLUMN_STEP
# An effect that needs more windows than this has no place to speak of.
_MOST_WINDOWS = 16
# A sampler visits windows one at a time, so it gets only so many. It returns at most these draws.
_SAMPLED_WINDOWS, _SAMPLED_DRAWS = {Gibbs: 100, NUTS: 40}, 1_500


def window_evidence(subsets: Subsets, others: Component, columns: WindowColumns) -> Evidence:
    """Of the windows, beside the fitted terms `others`."""
    products, unit = subsets.products(others, columns.features)
    weights, slab = columns.weights, subsets.hierarchy.slab
    products = products._replace(
        columns=weights @ products.columns,
        weighted=weights @ products.weighted,
        scores=(weights @ products.scores.T).T,
    )
    grid, count = scale_grid(slab, _SCALE_STEP), columns.odds.size
    scales = [setting.scale for setting in subsets.configuration(others).values()]
    only = np.ones((1, 1, 1)), np.zeros(1, dtype=int), np.zeros(1)
    return Evidence(
        products,
        [Basis(window, window, *only) for window in range(count)],
        np.full(count, 2 * unit / np.median(slab.value)),
        grid._replace(log_rates=grid.rates_given(scales)),
    )


def walk_windows(evidence: Evidence, odds: np.ndarray, effort: float) -> list[Drawn]:
    """Given that at least one is on. `effort` scales the number and the length of the walks."""
    windows, none = np.arange(odds.size), np.zeros(0, dtype=int)
    prior = TermPrior(
        InclusionPrior(none, none, "fixed"), none, odds / (1 + odds), ((),) * odds.size
    )
    walk = Walk(evidence, prior, {}, lambda on: 0.0 if 0 < len(on) <= _MOST_WINDOWS else -np.inf)
    log_odds, weights = walk.log_odds({}, windows)
    count, draws = max(2, round(_WALKS * effort)), []
    # The walks start from windows far apart in rank, so that they do not all find the same mode.
    for first in np.argsort(-log_odds)[np.linspace(0, odds.size // 2, count).astype(int)].tolist():
        walk.on = {first: weights.pick(first)}
        for sweep in range(-_WARMUP, max(10, round(_SWEEPS * effort))):
            walk.update(windows, np.zeros(odds.size))
            for _ in range(_SWAPS):
                walk.swap(windows)
                draws += [sorted(walk.on)] * (sweep >= 0)
    return draws


@dataclass(frozen=True, kw_only=True)
class _WithWindows(Model):
    """The model whose candidates are windows, each with its own prior probability."""

    chances: tuple[float, ...]

    def _indicators(self, design: Design) -> Array:
        return numpyro.sample("z", dist.Bernoulli(np.array(self.chances)).to_event(1))


def _thinned(counts: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Which windows are kept, and for how many each stands.

    Those drawn often are all kept. The rest are sampled evenly by their counts, and so keep their
    prior mass, which together is far from small.
    """
    bar = 1.0
    while (chances := np.minimum(counts / bar, 1.0)).sum() > most:
        bar *= 1.05
    kept = np.flatnonzero(np.diff(np.floor(0.5 + np.cumsum(chances)), prepend=0))
    return kept, 1 / chances[kept]


def sample_windows(
    engine: Gibbs | NUTS,
    problem: Problem,
    others: Component,
    columns: WindowColumns,
    walked: list[Drawn],
    seed: int,
) -> tuple[list[Drawn], list[str]]:
    """A sampler's draws among the windows that a walk drew, with `others` forced in; and doubts."""
    counts = np.bincount([window for draw in walked for window in draw])
    kept, stands_for = _thinned(counts, _SAMPLED_WINDOWS[type(engine)])
    forms, y = map(problem.priors.form, others.subset, others.forms), problem.prepared.y
    blocks = [problem.design.matrix[:, form.columns] @ form.map for form in forms]
    matrix = np.hstack([*blocks, columns.features @ columns.weights[kept].T])
    sizes = (*(block.shape[1] for block in blocks), *[1] * kept.size)
    design = replace(
        problem.design,
        matrix=matrix,
        terms=plain_forms(sizes),
        names=tuple(f"window {j}" for j in range(len(sizes))),
        sizes=sizes,
        always=tuple(j < len(blocks) for j in range(len(sizes))),
    )
    odds, model = columns.odds[kept] * stands_for, problem.nearest_model
    priors = {field.name: getattr(model, field.name) for field in fields(Model)}
    program = _WithWindows(**priors, chances=tuple((odds / (1 + odds)).tolist()))
    run: Callable[..., Posterior] = run_gibbs if isinstance(engine, Gibbs) else run_nuts
    posterior = run(
        engine, Problem(program, Prepared(design, y, summarise(matrix, y))), seed, False
    )
    drawn = posterior.draw().coefficients[..., -kept.size :].reshape(-1, kept.size)
    # As in the walk, the curve is taken to matter.
    draws = [kept[b != 0].tolist() for b in drawn if b.any()]
    some = np.linspace(0, len(draws) - 1, min(_SAMPLED_DRAWS, len(draws))).astype(int)
    return [draws[i] for i in some] or walked, posterior.warnings
