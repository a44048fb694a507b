import json

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logit, logsumexp

from curvesift.errors import InputError
from curvesift.studies.comparators import bglss
from curvesift.studies.comparators.grouped import checked_regression

GROUPS = np.array([0, 0, 0, 1, 2, 2])
SIZES = np.bincount(GROUPS)
PRIOR = bglss.Prior(noise_shape=3.0, noise_scale=2.0, included=2.0, excluded=1.5)
LAMBDA2 = 4.0
ROWS, CHAINS, SWEEPS = 7, 20_000, 12

sweep_chains = jax.jit(
    jax.vmap(bglss.step, in_axes=(0, 0, bglss.Problem(None, 0, 0, None, None), None, None))
)


def draw_prior(rng):
    sigma2 = PRIOR.noise_scale / rng.gamma(PRIOR.noise_shape, size=CHAINS)
    share = rng.beta(PRIOR.included, PRIOR.excluded, CHAINS)
    tau2 = rng.gamma((SIZES + 1) / 2, 2 / LAMBDA2, (CHAINS, SIZES.size))
    is_in = rng.random(tau2.shape) < share[:, None]
    coefficients = rng.normal(0, np.sqrt(sigma2[:, None] * tau2 * is_in)[:, GROUPS])
    return coefficients, tau2, sigma2, logit(share)


def draw_response(rng, centred, coefficients, sigma2):
    y = rng.normal(coefficients @ centred.T, np.sqrt(sigma2)[:, None])
    return y - y.mean(axis=1, keepdims=True)


def statistics(centred, y, coefficients, tau2, sigma2, log_odds):
    is_in = coefficients[:, [0, 3, 4]] != 0
    standard = coefficients / np.sqrt(sigma2[:, None] * tau2[:, GROUPS])
    misfit = np.sum((y - coefficients @ centred.T) ** 2, axis=1) / sigma2
    first = np.column_stack([standard, np.log(tau2), np.log(sigma2), log_odds, misfit])
    products = [is_in * log_odds[:, None], is_in * np.log(tau2), standard[:, 0] * standard[:, 3]]
    return np.column_stack([first, first**2, is_in, *products])


def largest_geweke_score(corrupt=lambda variates: variates):
    """Geweke (2004): drawing y and sweeping, in turn, must preserve the joint distribution.

    Each chain starts from it and gives one draw, so the standard errors are those of independent
    samples.
    """
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(ROWS, GROUPS.size)) + rng.normal(size=(ROWS, 1))
    centred = matrix - matrix.mean(axis=0)
    problem, rotation = bglss.rotate(checked_regression(matrix, np.arange(ROWS), GROUPS))
    direct = draw_prior(rng)
    expected = statistics(centred, draw_response(rng, centred, direct[0], direct[2]), *direct)

    coefficients, tau2, sigma2, log_odds = draw_prior(rng)
    for _ in range(SWEEPS):
        y = draw_response(rng, centred, coefficients, sigma2)
        problem = problem._replace(cross=y @ centred @ rotation, total_squares=np.sum(y**2, axis=1))
        rotated = coefficients @ rotation
        state = bglss.State(rotated, problem.cross - rotated @ problem.gram, tau2, sigma2, log_odds)
        variates = corrupt(bglss.draw_variates(rng, CHAINS, ROWS, SIZES, PRIOR))
        with jax.enable_x64(True):
            state = jax.device_get(sweep_chains(state, variates, problem, PRIOR, LAMBDA2))
        rotated, _, tau2, sigma2, log_odds = state
        coefficients = rotated @ rotation.T
    found = statistics(centred, y, coefficients, tau2, sigma2, log_odds)
    return np.abs(stats.ttest_ind(found, expected, equal_var=False).statistic).max()


@pytest.mark.slow
def test_sampler_preserves_the_joint_distribution():
    assert largest_geweke_score() < 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "factor"),
    [
        ("sigma2_group_gamma", 0.8),
        ("tau2_uniform", 0.8),
        ("inclusion_logistic", 0.5),
        ("slab_normal", 0.9),
        ("odds_group_gamma", 0.0),
    ],
)
def test_joint_distribution_test_catches_a_wrong_conditional(field, factor):
    def corrupt(variates):
        return variates._replace(**{field: factor * getattr(variates, field)})

    assert largest_geweke_score(corrupt) > 7


def one_group(effect):
    rng = np.random.default_rng(1)
    matrix = rng.normal(2, 1, (30, 3))
    return matrix, 4 + effect * matrix @ [1, -1, 0.5] + rng.normal(size=30), np.zeros(3)


def log_bayes_factor(matrix, y, lambda2):
    """Slab against spike: b and σ² integrated in closed form, τ² over its prior's quantiles."""
    matrix, y = matrix - matrix.mean(axis=0), y - y.mean()
    tau2 = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, 2, scale=2 / lambda2)
    covariances = np.eye(y.size) + np.r_[0, tau2][:, None, None] * (matrix @ matrix.T)
    squares = np.linalg.solve(covariances, y[None, :, None])[..., 0] @ y
    power = 0.1 + (y.size - 1) / 2
    evidence = -np.linalg.slogdet(covariances)[1] / 2 - power * np.log(0.1 + squares / 2)
    return logsumexp(evidence[1:], b=1 / tau2.size) - evidence[0]


def test_inclusion_matches_quadrature():
    matrix, y, groups = one_group(effect=0.35)
    exact = 1 / (1 + np.exp(-log_bayes_factor(matrix, y, lambda2=10)))
    assert 0.1 < exact < 0.9
    fit = bglss.fit(matrix, y, groups, lambda2=10, em_steps=0, iterations=20_050, burn_in=50)
    batches = fit.draws.any(axis=1).reshape(100, 200).mean(axis=1)
    assert abs(fit.share_nonzero[0] - exact) < 5 * stats.sem(batches)


def test_em_finds_the_maximum_of_the_marginal_likelihood():
    matrix, y, groups = one_group(effect=3)
    fit = bglss.fit(matrix, y, groups, lambda2=100, iterations=100, burn_in=0)
    estimate = fit.lambda2_path[20:].mean()
    below, at, above = (log_bayes_factor(matrix, y, estimate * ratio) for ratio in (0.8, 1, 1.25))
    assert at > max(below, above)


def test_strong_effects_are_recovered_in_the_columns_given():
    rng = np.random.default_rng(2)
    groups = np.array(list("bacabc"))
    matrix = rng.normal(1, 1, (400, 6))
    truth = np.array([3, 0, 0, 0, -2, 0])
    y = 7 + matrix @ truth + rng.normal(0, 0.1, 400)
    fit = bglss.fit(matrix, y, groups)
    assert fit.selected.tolist() == [False, True, False]
    assert fit.draws.shape == (5000, 6)
    np.testing.assert_allclose([fit.median, fit.mean], [truth, truth], atol=0.03)
    np.testing.assert_array_equal(fit.mean, bglss.fit(matrix, y, groups).mean)


@pytest.mark.parametrize(
    "options",
    [{"burn_in": 10_000}, {"em_steps": -1}, {"lambda2": 0}, {"prior": bglss.Prior(noise_scale=0)}],
)
def test_impossible_settings_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        bglss.fit(*one_group(effect=1), **options)


@pytest.mark.slow
def test_posterior_mean_on_sugar_is_close_to_mbsgs(reference_dir):
    folder = reference_dir / "sugar"
    matrix, y = (np.loadtxt(folder / f"{name}.csv", delimiter=",") for name in "Wy")
    theirs = json.loads((folder / "comparators.json").read_text())["BGLSS"]["pos_mean"]
    # One chain visits few subsets of these spectra, so ours are pooled. Theirs is a single chain.
    groups = np.repeat(np.arange(7), 6)
    ours = np.mean([bglss.fit(matrix, y, groups, seed=seed).mean for seed in range(4)], axis=0)
    assert np.std(matrix @ (ours - theirs)) < 0.12 * y.std()
    assert np.var(y - matrix @ ours) == pytest.approx(np.var(y - matrix @ theirs), rel=0.2)
