"""The engines against quadrature and draws from the prior, which share no code with them.

The references take only the design's columns from a fit. The priors are written out here again.
"""

from itertools import product

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.special import betaln, gammaln, softmax
from scipy.stats import logistic
from support import slow_if, small_data

import curvesift as cs

# The first seed of each kind runs in `make test`.
SEEDS = slow_if(lambda seed: seed > 0, range(3))
SHORT_GIBBS = cs.Gibbs(chains=2, warmup=50, draws=1000, extensions=0)


def form_columns(design):
    """Per term, (form, row, column): the columns that its independent coefficients multiply."""
    terms, identity = design.terms, np.eye(design.n_columns)
    mapped = np.array(
        [
            design.matrix @ terms.mapped(identity, np.full(terms.count, form)).T
            for form in range(terms.prior.shape[1])
        ]
    )
    return np.split(mapped, np.cumsum(terms.sizes)[:-1], axis=2)


def prior_draws(rng, design, count, usual=1.0):
    """(draw, term): forms, and the coefficients' variances over the noise's."""
    forms = np.column_stack([rng.choice(p.size, count, p=p) for p in design.terms.prior])
    return forms, 2 * rng.gamma(1.0, usual, (count, 1)) / rng.gamma(1.0, size=forms.shape)


def subsets_and_priors(design):
    """Every possible subset of the terms, and its log prior.

    A bend has the chance ¼, and so has the interaction of the only two covariates.
    """
    is_linear, parents, subsets, logs = design.terms.is_linear, design.terms.parents, [], []
    count, b = is_linear.sum(), max(is_linear.sum(), 2)
    for on in map(np.array, product([False, True], repeat=is_linear.size)):
        allowed, selected = np.array([on[list(own)].all() for own in parents]), on[is_linear].sum()
        if not (on & ~allowed).any():
            bends = np.log(np.where(on, 0.25, 0.75))[allowed & ~is_linear].sum()
            subsets.append(on)
            logs.append(betaln(1 + selected, b + count - selected) + bends)
    return np.array(subsets), np.array(logs)


def posterior_of(logs):
    """From (subset, draw) log weights, of which enough must count."""
    weights = softmax(logs)
    assert 1 / np.sum(weights.sum(axis=0) ** 2) > 200
    return weights


def gaussian_reference(fit, count=4_000):
    """Each term's probability."""
    design, y = fit.design, fit.y - fit.y.mean()
    forms, variances = prior_draws(np.random.default_rng(0), design, count)
    kernels = [own @ own.swapaxes(1, 2) for own in form_columns(design)]
    subsets, logs = subsets_and_priors(design)
    logs = np.repeat(logs[:, None], count, axis=1)
    for on, own in zip(subsets, logs, strict=True):
        parts = (kernels[t][forms[:, t]] * variances[:, t, None, None] for t in np.flatnonzero(on))
        covariance = sum(parts, np.eye(y.size))
        squares = np.linalg.solve(covariance, y[:, None])[..., 0] @ y
        own -= np.linalg.slogdet(covariance)[1] / 2
        own -= (0.01 + (y.size - 1) / 2) * np.log(1e-6 * y.var(ddof=1) + squares / 2)
    return posterior_of(logs).sum(axis=1) @ subsets


def basis_reference(fit):
    """For a lone curve, its probability and the fitted values, by quadrature.

    Half its variance is a ratio of two exponential variables, so its logarithm is logistic.
    """
    y, [columns], [prior] = fit.y - fit.y.mean(), form_columns(fit.design), fit.design.terms.prior
    scales = np.linspace(-15, 20, 351)
    spectra, directions = np.linalg.eigh(columns @ columns.swapaxes(1, 2))
    spread = 1 + 2 * np.exp(scales)[:, None, None] * spectra.clip(0)
    squares = np.sum((y @ directions) ** 2 / spread, axis=2)
    factors = (squares / (y @ y)) ** -(0.01 + (y.size - 1) / 2) * np.prod(spread**-0.5, axis=2)
    weights = factors * logistic.pdf(scales)[:, None] * (scales[1] - scales[0]) * prior
    # A lone candidate has prior odds of 1 to 2.
    weights /= 2 + weights.sum()
    along = np.einsum("sf,sfk->fk", weights, 1 - 1 / spread) * (y @ directions)
    return weights.sum(), fit.y.mean() + np.einsum("fnk,fk->n", directions, along)


def glm_reference(fit, log_likelihood, usual, centre, count=150_000):
    """Each term's probability. The flat intercept is drawn from a wide normal around `centre`."""
    rng, design = np.random.default_rng(0), fit.design
    forms, variances = prior_draws(rng, design, count, usual)
    parts = np.zeros((design.terms.count, count, fit.y.size))
    for term, columns in enumerate(form_columns(design)):
        b = rng.normal(size=(count, columns.shape[2])) * variances[:, term, None] ** 0.5
        for form in np.unique(forms[:, term]):
            parts[term, forms[:, term] == form] = b[forms[:, term] == form] @ columns[form].T
    (subsets, logs), shifts = subsets_and_priors(design), rng.normal(size=count)
    intercept = centre + 3.5 * (usual / fit.y.size) ** 0.5 * shifts[:, None]
    fits = [log_likelihood(intercept + parts[on].sum(axis=0)).sum(axis=1) for on in subsets]
    return posterior_of(logs[:, None] + fits + shifts**2 / 2).sum(axis=1) @ subsets


@pytest.mark.parametrize("seed", SEEDS)
def test_binary_probabilities(seed):
    data = small_data(seed, n=30, strength=0.8, noise=1.0).drop_vars("b")
    data["y"] = data.y > 3
    fit = cs.fit(data, "y", model=cs.Model(family="bernoulli"), n_basis=4)
    signs, centre = 1 - 2 * fit.y, np.log(fit.y.mean() / (1 - fit.y.mean()))
    exact = glm_reference(fit, lambda eta: -np.logaddexp(0, signs * eta), 1.0, centre)
    np.testing.assert_allclose(fit.inclusion, exact, atol=0.03)


@pytest.mark.parametrize("seed", SEEDS)
def test_count_probabilities(seed):
    data = small_data(seed, n=30, strength=0.3, noise=0.0).drop_vars("b")
    data["y"] = ("obs", np.random.default_rng(seed).poisson(np.exp(data.y - 2.5)))
    fit = cs.fit(data, "y", model=cs.Model(family="poisson"), n_basis=4)

    def log_likelihood(eta):
        return fit.y * eta - np.exp(np.minimum(eta, 50)) - gammaln(fit.y + 1)

    exact = glm_reference(fit, log_likelihood, 0.1, np.log(fit.y.mean()))
    np.testing.assert_allclose(fit.inclusion, exact, atol=0.03)


@pytest.mark.parametrize("seed", SEEDS)
def test_probabilities_of_bends(seed):
    """VEM is close on its own design. That lets a term's first basis stand for the worse ones,
    which on so few rows overstates a probability by up to 0.07 against Gibbs's whole design.
    """
    data = small_data(seed, n=24, strength=0.3, noise=0.6).drop_vars("b")
    data["y"] = data.y + 0.3 * data.dose**2
    options = {"model": cs.Model(effects="flexible", noise="normal"), "n_basis": 4}
    gibbs = cs.fit(data, "y", method=SHORT_GIBBS, progress=False, **options)
    vem = cs.fit(data, "y", **options)
    own, whole = gaussian_reference(vem), gaussian_reference(gibbs)
    for fit, exact, tolerance in (vem, own, 0.04), (vem, whole, 0.1), (gibbs, whole, 0.06):
        found = fit.summary().loc[["a", "dose"], ["inclusion_probability", "bend_probability"]]
        found = np.append(found, fit.interactions["probability"])
        np.testing.assert_allclose(found, exact, atol=tolerance)


def wiggly(seed, rows=50):
    """An effect with a little more detail than the smallest basis can follow."""
    rng = np.random.default_rng(seed)
    x = gaussian_filter1d(rng.normal(size=(rows, 56)), 1.0)
    signal = x @ np.sin(np.arange(56) * 0.7)
    return cs.dataset(x=x, y=1.2 * signal / signal.std() + rng.normal(size=rows))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_choice_among_bases(seed):
    options = {"model": cs.Model(noise="normal"), "progress": False}
    gibbs = cs.fit(wiggly(seed), "y", method=SHORT_GIBBS, **options)
    vem, (probability, fitted) = cs.fit(wiggly(seed), "y", **options), basis_reference(gibbs)
    assert gibbs.design.terms.widths == ((14, 28, 56),)
    for fit, tolerance in (vem, 0.02), (gibbs, 0.06):
        assert fit.inclusion["x"] == pytest.approx(probability, abs=tolerance)
        np.testing.assert_allclose(fit.predict(wiggly(seed)).estimate, fitted, atol=3 * tolerance)


def few_rows(seed):
    return small_data(seed, n=15, strength=0.6)


def near_copies(seed):
    data = small_data(seed, n=50)
    return data.assign(b=data.a + 0.1 * data.b)


def gross_values_in_batches(seed):
    data, rng = small_data(seed, n=60, strength=0.4), np.random.default_rng(seed)
    batch = np.arange(60) // 6
    y = data.y + rng.normal(size=10)[batch] + 8.0 * (np.arange(60) % 25 == 3)
    return data.assign(y=y).assign_coords(batch=("obs", batch))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("design", [few_rows, near_copies, gross_values_in_batches])
def test_probabilities_and_bands_are_those_of_gibbs(design, seed):
    vem, gibbs = (cs.fit(design(seed), "y", method=m, progress=False) for m in ("vem", SHORT_GIBBS))
    # The sampler's own error is about 0.02.
    np.testing.assert_allclose(vem.inclusion, gibbs.inclusion, atol=0.08)
    for name in gibbs.selected:
        bands = [fit.coefficient(name) for fit in (vem, gibbs)]
        own, wanted = (float((band.upper - band.lower).mean()) for band in bands)
        assert own == pytest.approx(wanted, rel=0.2)
