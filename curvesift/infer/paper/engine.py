"""Fit by the paper's mean-field algorithm from many starts, and keep the run with the best ELBO.

The paper is da Cruz, de Souza and Sousa (arXiv:2603.07856), and `cs.fit(method="mean-field")` ends
here. The model is y = intercept + Σ_j z_j W_j b_j + noise, where W_j holds covariate j's columns
and z_j says whether it is included. A coefficient has the prior Normal(0, σ² τ²), and λ²_j sets the
size of covariate j's τ². The posterior is approximated by a product q of independent factors, whose
updates are in `sweep.py`. They climb the evidence lower bound (ELBO) to a local maximum, so the
result depends on the start.

This file makes the starts, runs them in threads, and turns the best run into a `Posterior`, with
warnings if it has not converged or if equally good runs disagree. `pz` is q's probability that each
covariate is included, and Γ is the diagonal matrix that holds each column's z. A `Problem` is the
model with its data, and its `hierarchy` holds the priors.
"""

from collections.abc import Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import jax
import numpy as np
from scipy.linalg import solve_triangular

from curvesift import threads
from curvesift.checks import require_count, require_positive
from curvesift.errors import InputError, listing
from curvesift.infer.conjugate import (
    draw_intercept,
    draw_theta,
    intercept_estimate,
    require_conjugate,
)
from curvesift.infer.draws import VARIATIONAL_CHAINS, Draws, as_chains, of_terms
from curvesift.infer.paper import sweep
from curvesift.infer.paper.guide import MeanFieldGuide
from curvesift.infer.posterior import Estimate, Posterior, Subsets
from curvesift.infer.problem import Problem
from curvesift.terms.layout import included

# Starts are padded to a multiple of this, so that their number seldom causes a compilation.
_STARTS_PER_CALL = 32
# Starts whose ELBOs differ by less than this many nats are not told apart by the data.
_NEAR_EQUAL = 1.0
# The posterior lists at most so many subsets.
_MOST_SUBSETS = 256


@dataclass(frozen=True, kw_only=True)
class MeanField:
    """The paper's Algorithm 1.

    Attributes:
        starts: the initial inclusion probabilities, a row per start; or how many starts to make,
            of which the first includes every covariate and the rest are random.
        initial_lambda2: by default, the value or the prior mean that the program gives.
        initial_noise_variance: by default, the variance of the response.
        tol, max_iter: a run ends when the ELBO gains no more than `tol` in a sweep.
        draws: for each of four chains, when draws are asked for.
    """

    starts: int | Sequence[Sequence[float]] = 50
    initial_lambda2: float | Sequence[float] | None = None
    initial_noise_variance: float | None = None
    tol: float = 1e-3
    max_iter: int = 500
    draws: int = 500

    def __post_init__(self) -> None:
        require_count("max_iter", self.max_iter, 1)
        require_count("draws", self.draws, 10)
        require_positive("tol", self.tol)
        if self.initial_noise_variance is not None:
            require_positive("initial_noise_variance", self.initial_noise_variance)
        if self.initial_lambda2 is not None:
            for value in np.ravel(self.initial_lambda2).tolist():
                require_positive("initial_lambda2", value)
        if not isinstance(self.starts, Sized):
            require_count("starts", self.starts, 1)


def run_mean_field(engine: MeanField, problem: Problem, seed: int) -> Posterior:
    """Return the posterior of the best start. Its draws and its guide are made only on request."""
    hierarchy, statistics = problem.hierarchy, problem.prepared.statistics
    require_conjugate(hierarchy, "mean-field")
    constants = sweep.constants_of(hierarchy, statistics)
    runs = _run_all(engine, problem, constants, _starts(engine, problem, seed))
    if not np.isfinite(runs.elbo).any():
        raise InputError(
            "The mean-field algorithm broke down from every start, as the paper's priors do in "
            "extreme units. Rescale the response and the grids, or use the default model."
        )
    best = jax.tree.map(lambda values: values[np.nanargmax(runs.elbo)], runs)
    state = best.state
    # `basis` holds the values that q(b) was last fitted to: pz, E[1/τ²] and E[1/σ²].
    pz, eta, inverse_noise = state.basis
    factor = np.linalg.cholesky(sweep.precision_matrix(constants, pz, eta))

    # The paper's estimates use the mode of q(z), and its smoother is S = W E[Γ] Q⁻¹ E[Γ] W'.
    selected = state.pz > 0.5
    weights = state.pz[constants.owner]
    latest = sweep.precision_matrix(constants, state.pz, state.eta)
    smoother = np.linalg.solve(latest, constants.gram * np.outer(weights, weights))
    effective = float(np.trace(smoother)) + constants.flat_intercept
    estimated = hierarchy.slab.kind == "estimated"
    intercept = intercept_estimate(hierarchy, statistics)
    return Posterior(
        method="mean-field",
        inclusion=state.pz,
        inclusion_error=np.zeros_like(state.pz),
        term_probability=state.pz,
        estimate=Estimate(
            hierarchy.coefficients(state.mean * selected[constants.owner]),
            intercept,
            float(state.noise.mean),
        ),
        subsets=_probable_subsets(state.pz),
        draw=partial(_draw, problem, state, factor, engine.draws, seed),
        failures=_failures(engine, best),
        effective_parameters=effective,
        counted_parameters=float(selected @ hierarchy.sizes) if estimated else effective,
        metrics={"elbo": float(best.elbo), "sweeps": int(best.sweeps), "starts": runs.elbo.size},
        notes=_notes(problem.design.names, runs, best),
        params={"lambda2": state.lambda2} if estimated else {},
        make_guide=partial(
            MeanFieldGuide, hierarchy, state, factor * np.sqrt(inverse_noise), intercept
        ),
    )


def _starts(engine: MeanField, problem: Problem, seed: int) -> np.ndarray:
    """Return distinct initial inclusion probabilities, as (start, covariate)."""
    design = problem.design
    count = len(design.candidates)
    if isinstance(engine.starts, Integral):
        starts = np.random.default_rng(seed).integers(2, size=(int(engine.starts), count))
        starts[0] = 1
    else:
        if not len(engine.starts) or any(np.shape(row) != (count,) for row in engine.starts):  # type: ignore[arg-type, union-attr]
            raise InputError(
                f"starts must be a list of rows of {count} probabilities, one for each of "
                f"{listing(design.candidates)}."
            )
        starts = np.asarray(engine.starts, dtype=float)
        if not np.all((starts >= 0) & (starts <= 1)):
            raise InputError("starts must hold probabilities, from 0 to 1.")
    return np.unique(included(starts, design.always).astype(float), axis=0)


def _run_all(
    engine: MeanField, problem: Problem, constants: sweep.Constants, starts: np.ndarray
) -> sweep.Run:
    """Run every start, shared among threads. Each field of the result has the start as axis 0."""
    slab = problem.hierarchy.slab
    lambda2 = slab.value
    if engine.initial_lambda2 is not None and slab.kind != "fixed":
        if np.size(engine.initial_lambda2) not in (1, lambda2.size):
            raise InputError(f"initial_lambda2 must be one number, or {lambda2.size} of them.")
        lambda2 = np.ones(lambda2.size) * engine.initial_lambda2
    noise_variance = np.float64(engine.initial_noise_variance or problem.design.response_sd**2)

    def run_batch(batch: np.ndarray) -> Any:
        padding = -len(batch) % _STARTS_PER_CALL
        padded = np.pad(batch, ((0, padding), (0, 0)))
        sweeps = np.pad(np.full(len(batch), engine.max_iter), (0, padding))
        with jax.enable_x64(True):
            runs = sweep.run_starts(constants, padded, sweeps, lambda2, noise_variance, engine.tol)
            return jax.tree.map(lambda values: np.asarray(values)[: len(batch)], runs)

    workers = min(threads.cores(), len(starts))
    with ThreadPoolExecutor(workers) as pool:
        batches = list(pool.map(run_batch, [starts[i::workers] for i in range(workers)]))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def _failures(engine: MeanField, best: sweep.Run) -> list[str]:
    """Return a message if the best run has not converged."""
    if best.gain <= engine.tol:
        return []
    return [
        f"The mean-field algorithm had not converged after {engine.max_iter} sweeps: its ELBO "
        f"still gained {best.gain:.2g} a sweep. Raise max_iter."
    ]


def _notes(names: tuple[str, ...], runs: sweep.Run, best: sweep.Run) -> list[str]:
    """Return warnings that the ELBO fell, or that near-equal runs select different covariates."""
    warnings = []
    if not np.all(runs.largest_fall <= 1e-8 * abs(best.elbo) + 1e-6):
        warnings.append(
            "The ELBO fell during a run, which only rounding error can cause. Rescale the "
            "response and the grids, or use the default model."
        )
    selections = runs.state.pz[runs.elbo > best.elbo - _NEAR_EQUAL] > 0.5
    disputed = np.flatnonzero(selections.any(axis=0) & ~selections.all(axis=0))
    if disputed.size:
        warnings.append(
            f"Starts of near-equal ELBO disagree about {listing(names[j] for j in disputed)}, so "
            "this selection depends on the start. The default model and method weigh subsets."
        )
    return warnings


def _probable_subsets(pz: np.ndarray) -> Subsets:
    """Return the most probable subsets with their probabilities, for independent z."""
    subsets: Subsets = [((), 1.0)]
    for j, chance in enumerate(pz):
        grown = [((*s, j), p * chance) for s, p in subsets] + [
            (s, p * (1 - chance)) for s, p in subsets
        ]
        possible = (pair for pair in grown if pair[1] > 0)
        subsets = sorted(possible, key=lambda pair: -pair[1])[:_MOST_SUBSETS]
    return subsets


def _draw(problem: Problem, state: sweep.State, factor: np.ndarray, draws: int, seed: int) -> Draws:
    """Return independent draws from q, laid out as chains. `factor` is the Cholesky factor of Q.

    q(b) has the precision E[1/σ²] Q, with Q from `sweep.precision_matrix`.
    """
    rng, hierarchy = np.random.default_rng(seed), problem.hierarchy
    count = VARIATIONAL_CHAINS * draws
    spread = np.full(count, state.basis[2] ** -0.5)
    z = rng.random((count, state.pz.size)) < state.pz
    noise = solve_triangular(factor.T, rng.normal(size=(state.mean.size, count))).T
    b = state.mean + spread[:, None] * noise
    variables = of_terms(problem.design.terms, z, state.lambda2) | {
        "coefficients": hierarchy.coefficients(b * z[:, hierarchy.layout.owner]),
        "intercept": draw_intercept(rng, hierarchy, problem.prepared.statistics, spread),
        "sigma": np.sqrt(state.noise.draw(rng, count)),
    }
    # Under the mean-field q, θ depends on the mean of z rather than on its draw.
    mean_z = np.tile(state.theta_pz[~np.array(hierarchy.always)], (count, 1))
    variables["theta"] = draw_theta(rng, hierarchy.inclusion, mean_z)
    return Draws.of(as_chains(variables))
