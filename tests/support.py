"""Small problems and independent reference calculations that several test files use."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from numpyro.infer import Trace_ELBO
from scipy.special import betaln, gammaln, logsumexp

import curvesift as cs

ROOT = Path(__file__).parent.parent
GRID = np.linspace(0, 1, 21)
# The command prints every warning on standard error, a dependency's too.
only_own_warnings = pytest.mark.filterwarnings("ignore", "error::RuntimeWarning:curvesift")


def own_messages(caught):
    """The text of curvesift's warnings among those caught. A dependency may add others any day."""
    return [str(each.message) for each in caught if issubclass(each.category, cs.CurvesiftWarning)]


def slow_if(is_slow, cases):
    """The cases of a parametrised test, with some of them left to `make test-slow`."""
    return [pytest.param(case, marks=[pytest.mark.slow] * is_slow(case)) for case in cases]


def example_program(file, name="program"):
    return runpy.run_path(str(ROOT / "models" / file))[name]


def smooth_curves(rng, n, grid=GRID):
    orders = np.arange(6)
    return rng.normal(size=(n, 6)) / (1 + orders) @ np.cos(np.pi * np.outer(orders, grid))


def small_data(seed=0, n=60, strength=1.0, noise=0.5):
    """Curves `a` and `b` and a scalar `dose`, of which `a` and `dose` matter."""
    rng = np.random.default_rng(seed)
    a, b, dose = smooth_curves(rng, n), smooth_curves(rng, n), rng.normal(size=n)
    signal = np.trapezoid(a * 2 * np.sin(np.pi * GRID), GRID) + 0.7 * dose
    return xr.Dataset(
        {
            "a": (("obs", "t"), a),
            "b": (("obs", "t"), b),
            "dose": ("obs", dose),
            "y": ("obs", 3 + strength * signal + noise * rng.normal(size=n)),
        },
        {"t": GRID},
    )


def monte_carlo_elbo(fit, draws=4000):
    """NumPyro's own estimate of the ELBO of (program, guide), and its standard error."""

    def one(key, design, y):
        return -Trace_ELBO().loss(key, {}, fit.model, fit.guide, design, y)

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), draws)
        values = np.asarray(jax.jit(jax.vmap(one, (0, None, None)))(keys, fit.design, fit.y))
    return values.mean(), values.std() / np.sqrt(draws)


def exact_inclusion(fit, draws=20_000, is_laplace=False):
    """The default model's probabilities and log evidence, by plain Monte Carlo over its prior.

    Forms, scales and their shared rate are drawn; b, σ² and the intercept are integrated out in
    closed form, for every subset. It is for five covariates or fewer. With `is_laplace`, λ² has
    the rate 1 and each coefficient a scale of its own.
    """
    design, terms, rng = fit.design, fit.design.terms, np.random.default_rng(0)
    count, n = len(design.names), fit.y.size
    y, prior_shape, prior_rate = fit.y - fit.y.mean(), 0.01, 1e-6 * fit.y.var(ddof=1)
    shape = prior_shape + (n - 1) / 2
    constant = prior_shape * np.log(prior_rate) + gammaln(shape) - gammaln(prior_shape)
    constant -= (n - 1) / 2 * np.log(2 * np.pi) + np.log(n) / 2
    lambda2 = rng.gamma(1.0, size=(draws, count)) / (
        1 if is_laplace else rng.gamma(1.0, size=(draws, 1))
    )
    forms = np.column_stack([rng.choice(p.size, draws, p=p) for p in terms.prior])
    identity = np.eye(design.n_columns)
    mapped = [
        design.matrix @ terms.mapped(identity, np.full(count, f)).T for f in range(forms.max() + 1)
    ]
    columns = np.array(mapped)[terms.per_column(forms), :, np.arange(design.n_columns)]
    tau2 = 2 / terms.per_column(lambda2)
    columns = columns * np.sqrt(rng.exponential(tau2) if is_laplace else tau2)[..., None]
    gram, products = columns @ columns.swapaxes(1, 2), columns @ y
    subsets = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    weights = []
    for z in subsets:
        on = design.per_column(z)
        precision, pull = identity + gram * np.outer(on, on), products * on
        explained = np.sum(pull * np.linalg.solve(precision, pull[..., None])[..., 0], axis=1)
        density = -np.linalg.slogdet(precision)[1] / 2
        density -= shape * np.log(prior_rate + (y @ y - explained) / 2)
        prior = betaln(1 + z.sum(), 2 * count - z.sum()) - betaln(1, count)
        weights.append(logsumexp(density) - np.log(draws) + constant + prior)
    evidence = logsumexp(weights)
    return np.exp(np.array(weights) - evidence) @ subsets, evidence
