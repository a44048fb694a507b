"""Simulated data sets with their truth.

Every design draws  y = intercept + Σ_j ∫ x_j(t) β_j(t) dt + Σ_l s_l α_l + N(0, σ²)  on [0, 1],
with integrals by the trapezoidal rule. Studies 1-3 are those of da Cruz, de Souza and Sousa
(arXiv:2603.07856) as their tables were computed, which differs in places from their text.
Rows are independent and identically distributed given the seed, so any of them can be held out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.integrate import trapezoid
from scipy.interpolate import BSpline

from curvesift.checks import require_count, require_positive
from curvesift.errors import InputError

Seed = int | np.random.SeedSequence | np.random.Generator

# The authors drew these once from a prior whose variance is proportional to σ², so the effects
# grow with the noise. These are their values at σ² = 0.1.
_BASE_NOISE_VARIANCE = 0.1
_STUDY1_SPLINE_EFFECTS = (-0.153023, 7.875409, -11.153399, 1.629650)
_STUDY3_SPLINE_EFFECTS = (27.154491, -5.492910, -59.988964, 61.211725, -26.470042, 4.910213)
_STUDY3_SCALAR_EFFECTS = (0.0, 7.414886)


@dataclass(frozen=True, eq=False)
class Simulation:
    """One data set and the truth that produced it.

    Attributes:
        data: The response `y`, curves `x1`, `x2`, ... on (obs, t) and scalars `s1`, ... on obs.
        coefficients: For each covariate, β on the grid or a 0-d α; zero when it is irrelevant.
        intercept: The true intercept.
        noise_variance: The true σ².
        raw: Where the curves of `data` are smoothed, the same data set before smoothing.
    """

    data: xr.Dataset
    coefficients: dict[str, np.ndarray]
    intercept: float
    noise_variance: float
    raw: xr.Dataset | None = None

    @property
    def relevant(self) -> list[str]:
        """The names of the covariates that affect the response."""
        return [name for name, effect in self.coefficients.items() if np.any(effect)]


def study1(n: int = 100, noise_variance: float = 0.1, seed: Seed = 0) -> Simulation:
    """Two curves on 100 points, of which `x1` matters.

    A curve is a mean spline plus N(0, 10²) at each point. The response comes from these raw curves;
    `data` has them smoothed onto four cubic B-splines. The mean splines are drawn for each data
    set: centring removes them, so they affect no estimate but the intercept.
    """
    _check(n, noise_variance)
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 100)
    basis = _cubic_splines(grid, 4)
    raw = _noisy_splines(rng, n, basis, first_mean=5, first_sd=10)
    scale = np.sqrt(noise_variance / _BASE_NOISE_VARIANCE)
    effects = {"x1": scale * basis @ _STUDY1_SPLINE_EFFECTS, "x2": np.zeros_like(grid)}
    drawn = _respond(rng, grid, raw, effects, 10.0, noise_variance)
    return replace(drawn, data=_with_curves(drawn.data, _smooth(raw, basis)), raw=drawn.data)


def study2(
    n: int = 100, noise_variance: float = 0.01, seed: Seed = 0, as_worded: bool = False
) -> Simulation:
    """Four curves on 81 points, with β₁ = 2 sin(πt) and β₃ = 1.25 sin(3πt).

    A curve is 5 Σ_k c_k φ_k(t) over k = 1..10, with φ₁ = 1. Behind the published tables, c_k has
    standard deviation k⁻², φ_k = √2 cos(kπt), and the curves are smoothed onto seven cubic
    B-splines before the response is drawn. With `as_worded`, as in the paper's text, c_k has
    variance k⁻², φ_k = √2 cos((k − 1)πt), and nothing is smoothed.
    """
    if as_worded:
        return _worded_study2(n, noise_variance, seed, n_curves=4, correlation=0.0)
    _check(n, noise_variance)
    rng, grid, order = np.random.default_rng(seed), np.linspace(0, 1, 81), np.arange(1, 11)
    scores = rng.standard_normal((4, n, order.size)) / order**2
    raw = _cosine_curves(scores, order[1:], grid)
    smoothed = _smooth(raw, _cubic_splines(grid, 7))
    drawn = _respond(rng, grid, smoothed, _sine_effects(grid, 4), 20.0, noise_variance)
    return replace(drawn, raw=_with_curves(drawn.data, raw))


def study3(n: int = 100, noise_variance: float = 0.1, seed: Seed = 0) -> Simulation:
    """Two curves on 100 points and two scalars, of which `x1` and `s2` matter.

    The curves are as in `study1`, with six B-splines, but the response comes from the smoothed
    curves. The scalars are N(10, 2²) and N(20, 2²).
    """
    _check(n, noise_variance)
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 100)
    basis = _cubic_splines(grid, 6)
    raw = _noisy_splines(rng, n, basis, first_mean=10, first_sd=2)
    scalars = {"s1": rng.normal(10, 2, n), "s2": rng.normal(20, 2, n)}
    scale = np.sqrt(noise_variance / _BASE_NOISE_VARIANCE)
    effects = {"x1": scale * basis @ _STUDY3_SPLINE_EFFECTS, "x2": np.zeros_like(grid)}
    for name, effect in zip(scalars, _STUDY3_SCALAR_EFFECTS, strict=True):
        effects[name] = np.asarray(scale * effect)
    drawn = _respond(rng, grid, _smooth(raw, basis) | scalars, effects, 30.0, noise_variance)
    return replace(drawn, raw=_with_curves(drawn.data, raw))


def correlated(
    n: int = 60, noise_variance: float = 2.0, seed: Seed = 0, correlation: float = 0.7
) -> Simulation:
    """Study 2 as worded with five curves whose scores are √(1 − ρ)·own + √ρ·common."""
    return _worded_study2(n, noise_variance, seed, n_curves=5, correlation=correlation)


def null(n: int = 60, noise_variance: float = 1.0, seed: Seed = 0) -> Simulation:
    """Five independent curves of study 2 as worded, none of which matters."""
    return _worded_study2(n, noise_variance, seed, n_curves=5, correlation=0.0, has_effects=False)


def wide(
    n: int = 200,
    noise_variance: float = 1.0,
    seed: Seed = 0,
    n_curves: int = 100,
    correlation: float = 0.3,
) -> Simulation:
    """As `correlated`, with many curves, of which only `x1` and `x3` matter."""
    if n_curves < 3:
        raise InputError(f"n_curves must be at least 3, since x3 has an effect; got {n_curves}.")
    return _worded_study2(n, noise_variance, seed, n_curves, correlation)


def _worded_study2(
    n: int,
    noise_variance: float,
    seed: Seed,
    n_curves: int,
    correlation: float,
    has_effects: bool = True,
) -> Simulation:
    _check(n, noise_variance)
    if not 0 <= correlation <= 1:
        raise InputError(f"correlation must be between 0 and 1; got {correlation}.")
    rng, grid, order = np.random.default_rng(seed), np.linspace(0, 1, 81), np.arange(1, 11)
    own = rng.standard_normal((n_curves, n, order.size))
    common = rng.standard_normal((n, order.size))
    scores = (np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common) / order
    curves = _cosine_curves(scores, order[:-1], grid)
    effects = _sine_effects(grid, n_curves)
    if not has_effects:
        effects = {name: np.zeros_like(grid) for name in curves}
    return _respond(rng, grid, curves, effects, 20.0, noise_variance)


def _check(n: int, noise_variance: float) -> None:
    require_count("n", n, 1)
    require_positive("noise_variance", noise_variance)


def _cubic_splines(grid: np.ndarray, size: int) -> np.ndarray:
    """Cubic B-splines with equally spaced knots on [0, 1], as a (grid, size) matrix."""
    knots = np.pad(np.linspace(0, 1, size - 2), 3, mode="edge")
    return BSpline.design_matrix(grid, knots, 3).toarray()


def _smooth(curves: Mapping[str, np.ndarray], basis: np.ndarray) -> dict[str, np.ndarray]:
    """The least-squares projection of each curve onto the basis."""
    orthonormal = np.linalg.qr(basis).Q
    return {name: values @ orthonormal @ orthonormal.T for name, values in curves.items()}


def _noisy_splines(
    rng: np.random.Generator, n: int, basis: np.ndarray, first_mean: float, first_sd: float
) -> dict[str, np.ndarray]:
    """Two curves, each a mean spline that all rows share plus white noise."""
    n_points, size = basis.shape
    means = {"x1": rng.normal(first_mean, first_sd, size), "x2": rng.normal(2, 1, size)}
    return {name: basis @ mean + rng.normal(0, 10, (n, n_points)) for name, mean in means.items()}


def _cosine_curves(
    scores: np.ndarray, frequencies: np.ndarray, grid: np.ndarray
) -> dict[str, np.ndarray]:
    """5 (c₁ + Σ_k c_{k+1} √2 cos(f_k π t)) for scores c on (curve, obs, k)."""
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(frequencies, grid))
    functions = np.vstack([np.ones_like(grid), cosines])
    return {f"x{j}": 5 * own @ functions for j, own in enumerate(scores, start=1)}


def _sine_effects(grid: np.ndarray, n_curves: int) -> dict[str, np.ndarray]:
    zeros = {f"x{j}": np.zeros_like(grid) for j in range(1, n_curves + 1)}
    return zeros | {"x1": 2 * np.sin(np.pi * grid), "x3": 1.25 * np.sin(3 * np.pi * grid)}


def _respond(
    rng: np.random.Generator,
    grid: np.ndarray,
    covariates: Mapping[str, np.ndarray],
    effects: dict[str, np.ndarray],
    intercept: float,
    noise_variance: float,
) -> Simulation:
    """Draw the response to these covariates."""
    terms = [
        trapezoid(values * effects[name], grid) if values.ndim == 2 else values * effects[name]
        for name, values in covariates.items()
    ]
    y = rng.normal(intercept + np.sum(terms, axis=0), np.sqrt(noise_variance))
    variables = {
        name: (("obs", "t")[: values.ndim], values)
        for name, values in {"y": y, **covariates}.items()
    }
    return Simulation(xr.Dataset(variables, {"t": grid}), effects, intercept, noise_variance)


def _with_curves(data: xr.Dataset, curves: Mapping[str, np.ndarray]) -> xr.Dataset:
    return data.assign({name: (("obs", "t"), values) for name, values in curves.items()})
