"""Geweke's test of the joint distribution.

Sweeps alternate with new responses from the program, so the chain must keep the program's prior.
"""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax import random
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import Predictive
from scipy.stats import rankdata
from support import small_data

import curvesift as cs
from curvesift.infer.gibbs import conditionals as gibbs_conditionals
from curvesift.infer.gibbs import proposals as gibbs_proposals
from curvesift.infer.gibbs.sweep import GibbsSweep
from curvesift.model.reading.reader import read_program
from curvesift.terms.prepare import Prepared
from curvesift.terms.statistics import Statistics


def laplace_program(design, y=None):
    z = numpyro.sample("z", dist.Bernoulli(np.array([0.7, 0.4])))
    sigma2 = numpyro.sample("sigma2", dist.InverseGamma(4.0, 3.0))
    lambda2 = numpyro.sample("lambda2", dist.Gamma(np.array([3.0, 2.0]), 0.5))
    tau2 = numpyro.sample("tau2", dist.Exponential(design.per_column(lambda2) / 2))
    b = numpyro.sample("b", dist.Normal(0.0, (sigma2 * tau2) ** 0.5))
    intercept = numpyro.sample("intercept", cs.Flat(design.response_mean))
    coefficients = numpyro.deterministic("coefficients", design.switch(z) * design.shaped(b))
    numpyro.sample("y", dist.Normal(intercept + design.matrix @ coefficients, sigma2**0.5), obs=y)


ROWS = 8
PRIORS = {"noise_prior": (4, 3), "slab_scale": 0.4, "inclusion_prior": (2, 1)}
CASES = {
    "bases and bends": (cs.Model(**PRIORS, noise="normal", effects="flexible"), {}),
    "every kind of noise": (
        cs.Model(**PRIORS, noise="student", group_prior=(3, 2)),
        {"order": "obs", "weights": "w", "group": "batch", "always": "dose"},
    ),
    "the paper's Laplace slab": (cs.Model.paper(noise_prior=(4, 3)), {"n_basis": 2}),
    "a Laplace slab whose λ² has a prior": (laplace_program, {"n_basis": 2}),
}
# Of 200 normal scores, one lies beyond this in about one run of a thousand.
CHANCE = 4.6


def design_of(model, options):
    """With every basis that Gibbs would be given."""
    data = small_data(n=ROWS)[["a", "dose", "y"]].isel(t=slice(15))
    extra = {"w": np.linspace(0.5, 2, ROWS), "batch": np.arange(ROWS) % 3}
    data = data.assign_coords({k: ("obs", v) for k, v in extra.items() if k in options.values()})
    method = cs.Gibbs(chains=1, warmup=0, draws=10, extensions=0)
    fit = cs.fit(data, "y", model=model, method=method, progress=False, **options)
    return fit.design, fit.y


def features(sites, names):
    """(draw, feature): each site, and the products that would show a wrong dependence."""
    count = len(sites["z"])
    flat = {name: np.reshape(sites[name], (count, -1)).astype(float) for name in names}
    some = slice(None, None, 1 + flat["b"].shape[1] // 20)
    flat |= {name: np.abs(flat[name][:, some]) for name in ("b", "coefficients")}
    flat["both"] = flat["z"][:, :1] * flat["z"][:, -1:]
    flat["b over its scale"] = flat["b"] ** 2 / flat["sigma2"] / flat.pop("tau2")[:, some]
    return np.hstack(list(flat.values()))


def geweke_scores(model, options, count=8_000):
    design, y = design_of(model, options)
    hierarchy, rng = read_program(model, design, y), np.random.default_rng(0)
    latent = set(hierarchy.event_dims) - {"y"}
    names = sorted(latent - {"intercept"} | {"coefficients", "tau2"})

    def prepared(y):
        return Prepared(design, y, Statistics(design.matrix, y - y.mean(), ROWS, y.mean()))

    @jax.jit
    def respond(seed, sites):
        program = handlers.substitute(handlers.seed(model, random.key(seed)), sites)
        trace = handlers.trace(program).get_trace(design)
        return {name: trace[name]["value"] for name in (*names, "y")}

    sweep, chain = GibbsSweep(hierarchy, prepared(y)), []
    sites = sweep.start(rng)
    with jax.enable_x64(True):
        for seed in range(count):
            # A flat intercept has no prior to keep, and moves nothing else.
            sites["intercept"] = np.array(0.0)
            drawn = respond(seed, {name: sites[name] for name in latent})
            chain.append({name: np.asarray(value) for name, value in drawn.items()})
            sweep.rows.__init__(hierarchy, prepared(y := chain[-1]["y"]))
            sweep.proposals._whitened.clear()
            # The rows' weights belong to the response that was just replaced.
            residual = y - design.matrix @ chain[-1]["coefficients"]
            residual -= sites["group_effect"][design.group] if design.n_groups else 0.0
            scores = residual / sites["sigma2"] ** 0.5
            sites = sweep.step(rng, sites | sweep.rows.draw_weights(rng, scores, sites.get("rho")))
        direct = jax.jit(Predictive(model, num_samples=count))(random.key(1), design)
    swept = features({name: np.array([each[name] for each in chain]) for name in names}, names)
    both = rankdata(np.vstack([swept[500:], features(direct, names)]), axis=0)
    swept, direct = np.split(both[:, both.std(axis=0) > 0], [count - 500])
    variance = direct.var(axis=0) / count
    moves = swept.std(axis=0) > 0
    variance[moves] += swept.var(axis=0)[moves] / effective_sample_size(swept[None][..., moves])
    return (swept.mean(axis=0) - direct.mean(axis=0)) / np.sqrt(variance)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_joint_distribution_is_kept(case):
    assert np.abs(geweke_scores(*CASES[case])).max() < CHANCE


@pytest.mark.slow
def test_a_wrong_conditional_fails_that_test(monkeypatch):
    right = gibbs_conditionals.draw_gig_half
    monkeypatch.setattr(
        gibbs_conditionals, "draw_gig_half", lambda rng, chi, psi: right(rng, 0.2 * chi, psi)
    )
    assert np.abs(geweke_scores(*CASES["the paper's Laplace slab"], 15_000)).max() > CHANCE


@pytest.mark.slow
def test_a_wrong_weight_of_a_basis_fails_that_test(monkeypatch):
    right = gibbs_proposals.BasisChances.of

    def wrong(log_prior, guess):
        chances = right(log_prior, guess)
        return chances._replace(log_ratio=chances.log_ratio + 0.7 * (np.arange(guess.size) > 0))

    monkeypatch.setattr(gibbs_proposals.BasisChances, "of", wrong)
    assert np.abs(geweke_scores(*CASES["bases and bends"], 5_000)).max() > CHANCE
