"""Find where along a curve its effect lies, by refitting the curve as a set of windows.

A fit says whether a curve matters. To say where, the curve's own *terms* (blocks of columns that
are on or off as a whole) are replaced by *windows*. A window is a term of one column, which
summarises one stretch of the curve. It has its own indicator, and the same prior on its
coefficient's size as the curve had. The result is a list of posterior draws, each the set of
windows that are on, which `results/locating` turns into stretches.

`windows_beside` makes the draws with the quick sampler in `gibbs/windows.py`. It takes the other
terms and the likelihood from `q`, a variational fit. If the user fitted by Gibbs or NUTS,
`sample_windows` then checks those draws with that sampler, to which windows are terms like any
others.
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

# A single coefficient says so little about its prior variance that every sixth value on the grid
# `SCALES` is enough. That misstates a window's odds by a few hundredths at most.
_WINDOW_SCALES = slice(None, None, 6)
# A sampler visits windows one at a time, so it gets only so many. It returns at most these draws.
_SAMPLED_WINDOWS, _SAMPLED_DRAWS = {Gibbs: 100, NUTS: 40}, 1_500


def windows_beside(
    q: Component, replaced: Sequence[int], columns: WindowColumns, effort: float
) -> list[Drawn]:
    """Return draws of the windows that replace some terms of `q`, beside its other terms.

    `replaced` begins with the curve's linear term. Window w is the column `columns.features @
    columns.weights[w]`, and `effort` scales the length of the run.
    """
    joint, likelihood = q.joint, q.joint.likelihood
    # A term's root is a square root of the normal prior that stands for its own in `q`.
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
    # The cavity is what the data says of the curve's columns, with the others integrated out.
    return draw_windows(others.cavity(slice(size, None)), columns.weights, prior, effort)


@dataclass(frozen=True, kw_only=True)
class _WithWindows(Model):
    """The model whose candidates are windows, each with its own prior probability."""

    chances: tuple[float, ...]

    def _indicators(self, design: Design) -> Array:
        return numpyro.sample("z", dist.Bernoulli(np.array(self.chances)).to_event(1))


def _thinned(counts: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose about `most` windows, given how often each was drawn.

    Returns their indices, and how many windows each stands for. Those drawn often are all kept. The
    rest are sampled systematically in proportion to their counts. Raising a kept window's odds by
    the number it stands for preserves their prior mass, which together is far from small.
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
    """Return the engine's draws among the windows in `drawn_before`, and its convergence warnings.

    The probable terms of `q` that are not `replaced` are forced in, each with its most probable
    basis and shape prior.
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
    # As in `windows_beside`, the draws are conditional on at least one window being on.
    draws = [kept[b != 0].tolist() for b in drawn if b.any()]
    some = np.linspace(0, len(draws) - 1, min(_SAMPLED_DRAWS, len(draws))).astype(int)
    return [draws[i] for i in some] or drawn_before, list(posterior.failures)
