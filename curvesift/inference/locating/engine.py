"""Draw one curve's windows, by the walk or by a sampler on the same program."""

from dataclasses import dataclass, replace

import numpy as np
import numpyro
import numpyro.distributions as dist

from curvesift.design.design import Design
from curvesift.design.forms import plain_forms
from curvesift.design.layout import Array
from curvesift.design.prepare import Prepared
from curvesift.design.statistics import summarise
from curvesift.design.terms.window import Windows
from curvesift.inference.hierarchy import InverseGamma
from curvesift.inference.locating.slots import Draw, Products, walk_windows
from curvesift.inference.problem import Problem
from curvesift.inference.samplers.gibbs import Gibbs, run_gibbs
from curvesift.inference.samplers.nuts import NUTS, run_nuts
from curvesift.inference.structured.cavity import Cavity
from curvesift.inference.structured.profile import FINE
from curvesift.inference.structured.search import Search
from curvesift.inference.structured.subset import Subset
from curvesift.model import Model

# Were they independent, a probability of 0.95 would have an error of 0.006.
DRAWS = 1_500
# A sampler visits every window in every sweep, so it gets only so many.
_SAMPLED_WINDOWS = {Gibbs: 150, NUTS: 40}


@dataclass(frozen=True, kw_only=True)
class _WithWindows(Model):
    """The model whose candidates are windows, each with its own prior probability."""

    chances: tuple[float, ...]

    def _indicators(self, design: Design) -> Array:
        return numpyro.sample("z", dist.Bernoulli(np.array(self.chances)).to_event(1))


def without_covariate(search: Search, context: Subset, covariate: int) -> Cavity:
    """The context's other terms, with the noise as it is when that covariate is in."""
    search.fit(context, search.best)
    others = tuple(term for term in context if search.hierarchy.owner[term] != covariate)
    cavity = search.weigher.sketch(others, search.components[context], {})
    return search.on_rows(cavity.component)


def _standardised(windows: Windows, cells: np.ndarray) -> np.ndarray:
    """Weights that give each window's column the variance 1, as every term's form has."""
    covariance = cells @ cells.T / (cells.shape[1] - 1)
    variances = np.einsum("ij,ij->i", windows.weights @ covariance, windows.weights)
    varies = variances > 1e-14 * covariance.diagonal().max() * np.sum(windows.weights**2, axis=1)
    return windows.weights * (varies / np.sqrt(np.where(varies, variances, 1.0)))[:, None]


def walk(
    search: Search, cavity: Cavity, windows: Windows, cells: np.ndarray, effort: float
) -> list[Draw]:
    """`cells` is (cell, row)."""
    grid, usual, noise = (
        search.weigher.grid,
        search.hierarchy.slab.value[0],
        cavity.regression.noise,
    )
    weights = _standardised(windows, cells) * np.sqrt(2 * cavity.working.prior_unit / usual)
    shape, squares = (
        (noise.shape, 2 * noise.rate) if isinstance(noise, InverseGamma) else (None, 0.0)
    )
    products = Products(weights, *cavity.products(cells), squares, shape)
    nodes = np.searchsorted(FINE, np.log(usual / cavity.component.lambda2)).clip(max=FINE.size - 1)
    log_rates = grid.log_rates + np.log(grid.given_rate[nodes] + 1e-300).sum(axis=0)
    return walk_windows(products, windows.odds, grid, log_rates, effort, DRAWS)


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


def sample(
    engine: Gibbs | NUTS,
    model: Model,
    prepared: Prepared,
    cavity: Cavity,
    windows: Windows,
    cells: np.ndarray,
    walked: list[Draw],
    seed: int,
) -> tuple[list[Draw], list[str]]:
    """The sampler's draws, with the other terms forced in; and its doubts about them."""
    counts = np.bincount([window for draw in walked for window in draw])
    kept, stands_for = _thinned(counts, _SAMPLED_WINDOWS[type(engine)])
    blocks = [
        cavity.model.matrix[:, cavity.model.block(i)] for i in range(len(cavity.model.subset))
    ]
    columns = (_standardised(windows, cells)[kept] @ cells).T
    matrix, sizes = np.hstack([*blocks, columns]), (*(b.shape[1] for b in blocks), *[1] * kept.size)
    design = replace(
        prepared.design,
        matrix=matrix,
        terms=plain_forms(sizes),
        names=tuple(f"window {j}" for j in range(len(sizes))),
        sizes=sizes,
        always=tuple(j < len(blocks) for j in range(len(sizes))),
    )
    odds = windows.odds[kept] * stands_for
    chances = tuple((odds / (1 + odds)).tolist())
    program = _WithWindows(**vars(replace(model, effects="linear")), chances=chances)
    problem = Problem(program, Prepared(design, prepared.y, summarise(matrix, prepared.y)))
    posterior = (
        run_gibbs(engine, problem, seed, False)
        if isinstance(engine, Gibbs)
        else run_nuts(engine, problem, seed, False)
    )
    signs = np.sign(posterior.draw().coefficients[..., -kept.size :]).reshape(-1, kept.size)
    # As in the walk, the curve is taken to matter.
    draws = [
        dict(zip(kept[own != 0].tolist(), own[own != 0], strict=True)) for own in signs if own.any()
    ]
    some = np.linspace(0, len(draws) - 1, min(DRAWS, len(draws))).astype(int)
    return [draws[i] for i in some] or walked, posterior.warnings
