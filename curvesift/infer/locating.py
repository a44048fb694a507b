"""Which windows of one curve hold its effect, given the other terms.

The curve's own terms are replaced by windows. Each is a term of one column, with the fit's own
slab and an indicator. `gibbs/windows.py` draws them, and a fit by Gibbs or NUTS checks those
draws with its own sampler, to which windows are terms like any others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import numpyro
import numpyro.distributions as dist

from curvesift.infer.gibbs.engine import Gibbs, run_gibbs
from curvesift.infer.gibbs.windows import Drawn, WindowPrior, draw_windows
from curvesift.infer.nuts.engine import NUTS, run_nuts
from curvesift.infer.posterior import Posterior
from curvesift.infer.problem import Problem
from curvesift.infer.vem.regression import Regression, Ridge
from curvesift.infer.vem.scales import SCALES
from curvesift.infer.vem.sweeps import Component
from curvesift.model.program import Model
from curvesift.terms.bases.window import WindowColumns
from curvesift.terms.design import Design
from curvesift.terms.forms import plain_forms
from curvesift.terms.layout import Array, layout_of
from curvesift.terms.prepare import Prepared
from curvesift.terms.statistics import summarise

# A single coefficient says so little of its scale that every sixth on the grid is enough. That
# misstates a window's odds by a few hundredths at most.
_WINDOW_SCALES = slice(None, None, 6)
# A sampler visits windows one at a time, so it gets only so many. It returns at most these draws.
_SAMPLED_WINDOWS, _SAMPLED_DRAWS = {Gibbs: 100, NUTS: 40}, 1_500


def windows_beside(
    q: Component, replaced: Sequence[int], columns: WindowColumns, effort: float
) -> list[Drawn]:
    """Draws of the windows that take the place of some terms of `q`, whose first is the curve's."""
    joint, likelihood = q.joint, q.joint.likelihood
    roots = {term: root for term, root in q.roots.items() if term not in replaced}
    size = sum(root.shape[1] for root in roots.values())
    matrix = np.hstack([joint.columns(roots)[:, :size], columns.features])
    regression = Regression.of(likelihood, likelihood.working_regression(q.parameters), matrix)
    others = Ridge.of(regression, layout_of((size, columns.features.shape[1])), {0: np.eye(size)})
    given_rate = joint.scale_given_rate(replaced[0])[_WINDOW_SCALES]
    prior = WindowPrior(
        odds=columns.odds,
        variances=2 / joint.usual_lambda2[replaced[0]] * np.exp(SCALES[_WINDOW_SCALES]),
        given_rate=given_rate / given_rate.sum(axis=0),
        log_rates=q.indicators.log_prior[replaced[0]],
    )
    return draw_windows(others.cavity(slice(size, None)), columns.weights, prior, effort)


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
    q: Component,
    replaced: Sequence[int],
    columns: WindowColumns,
    drawn_before: list[Drawn],
    seed: int,
) -> tuple[list[Drawn], list[str]]:
    """A sampler's draws among the windows that were drawn before, and its doubts of them.

    The probable terms of `q` that are not `replaced` are forced in, in their most probable forms.
    """
    counts = np.bincount([window for draw in drawn_before for window in draw])
    kept, stands_for = _thinned(counts, _SAMPLED_WINDOWS[type(engine)])
    others = [t for t in np.flatnonzero(q.is_probable).tolist() if t not in replaced]
    blocks, y = [], problem.prepared.y
    for term, chances in q.form_posteriors(others).items():
        numbers = np.concatenate([basis.numbers for basis in problem.priors.bases[term]])
        form = problem.priors.form(term, numbers[chances.sum(axis=1).argmax()])
        blocks.append(problem.design.matrix[:, form.columns] @ form.map)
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
    drawn = posterior.draws.coefficients[..., -kept.size :].reshape(-1, kept.size)
    # As before, the curve is taken to matter.
    draws = [kept[b != 0].tolist() for b in drawn if b.any()]
    some = np.linspace(0, len(draws) - 1, min(_SAMPLED_DRAWS, len(draws))).astype(int)
    return [draws[i] for i in some] or drawn_before, list(posterior.failures)
