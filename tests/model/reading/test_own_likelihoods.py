"""A likelihood of the user's own: VEM fits it as written, or refuses it by the name of a site."""

import pickle

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from support import ROOT, example_program, monte_carlo_elbo, small_data

import curvesift as cs
from curvesift.infer.likelihoods.own_factor import OwnFactor, cubature

OPTIONS = {"n_basis": 4, "progress": False}
SHORT = cs.VEM(max_subsets=64, tol=0.05)
GAMMA = example_program("gamma.py")


def with_likelihood(likelihood):
    """`likelihood` takes the predictor, a noise level and the design."""

    def program(design, y=None):
        sigma = numpyro.sample("sigma", dist.HalfNormal(design.response_sd))
        predictor = cs.Model().predictor(design, scale=sigma)
        numpyro.sample("y", likelihood(predictor, sigma, design), obs=y)

    return program


def positive_data(seed=0, n=150):
    """With the mean of each response, which is Gamma of shape 6."""
    data = small_data(seed, n, strength=0.5, noise=0.0)
    mean = np.exp(data.y.values)
    return data.assign(y=("obs", np.random.default_rng(seed).gamma(6, mean / 6))), mean


@pytest.fixture(scope="module")
def gamma():
    return cs.fit(positive_data()[0], "y", model=GAMMA, **OPTIONS)


@pytest.mark.parametrize("size", [0, 1, 2, 5])
def test_one_newton_step_finds_a_normal_density(size):
    rng = np.random.default_rng(size)
    mean, root = rng.normal(size=size) / 9, np.eye(size) + np.tri(size) * rng.random((size, size))
    precision, start = root @ root.T, OwnFactor(np.zeros(size), 0.9 * np.eye(size))
    logs = -np.sum((start.nodes - mean) @ precision * (start.nodes - mean), axis=1) / 2
    found = OwnFactor.from_logs(start.newton_step(cubature(size)[1] * logs).logs, size)
    np.testing.assert_allclose(found.mean, mean, atol=1e-9)
    np.testing.assert_allclose(found.root @ found.root.T @ precision, np.eye(size), atol=1e-9)


@pytest.mark.slow
def test_a_normal_likelihood_in_disguise_matches_the_closed_form(doubtful):
    def program(design, y=None):
        variance = numpyro.sample("variance", dist.InverseGamma(2.0, 1.0))
        predictor = cs.Model().predictor(design, scale=variance**0.5)
        numpyro.sample("y", dist.Normal(predictor, variance**0.5), obs=y)

    model = cs.Model(noise="normal", noise_prior=(2.0, 1 / float(doubtful.y.var(ddof=1))))
    own, exact = (cs.fit(doubtful, "y", model=each, **OPTIONS) for each in (program, model))
    # The log-normal family is the same model again, by quadrature but with no program to read.
    timed = cs.Model(family="lognormal", noise_prior=(2.0, 1.0))
    named = cs.fit(doubtful.assign(y=np.exp(doubtful.y)), "y", model=timed, **OPTIONS)
    np.testing.assert_allclose(own.inclusion, named.inclusion, atol=0.03)
    assert "(program)" in repr(own) and "(gaussian)" in repr(exact)
    np.testing.assert_allclose(own.inclusion, exact.inclusion, atol=0.1)
    assert own.metrics["log_evidence"] == pytest.approx(exact.metrics["log_evidence"], abs=0.3)
    gaps = np.abs(own.predict(doubtful) - exact.predict(doubtful))
    assert gaps.to_dataarray().mean() < 0.1 * doubtful.y.std()


def test_the_predictor_under_a_named_likelihood_is_the_model_itself(doubtful):
    def program(design, y=None):
        numpyro.sample("y", dist.Bernoulli(logits=cs.Model().predictor(design)), obs=y)

    data = doubtful.assign(y=doubtful.y > 3)
    own, named = (
        cs.fit(data, "y", model=m, **OPTIONS) for m in (program, cs.Model(family="bernoulli"))
    )
    np.testing.assert_allclose(own.inclusion, named.inclusion, atol=1e-9)


@pytest.mark.slow
def test_gamma_is_recovered_and_its_intervals_cover(gamma):
    (new, mean), shape = positive_data(1, 600), gamma.idata.posterior["shape"]
    assert gamma.selected == ["a", "dose"] and gamma.converged
    assert shape.quantile(0.01) < 6 < shape.quantile(0.99) < 10
    predicted = gamma.predict(new)
    assert np.abs(predicted.estimate / mean - 1).mean() < 0.1
    assert 0.92 < gamma.score(new)["coverage"] < 0.98
    np.testing.assert_allclose(gamma.predict(new.isel(obs=[70])).upper, predicted.upper[70])


@pytest.mark.slow
def test_the_log_likelihood_is_scipys(gamma):
    data, idata = positive_data()[0], gamma.idata
    draw = idata.posterior.isel(chain=1, draw=7)
    curves = sum((data[name] * draw[f"beta_{name}"].values).integrate("t") for name in "ab")
    mean = np.exp(draw["intercept"] + draw["beta_dose"] * data.dose + curves)
    wanted = stats.gamma(float(draw["shape"]), scale=mean / draw["shape"]).logpdf(data.y)
    np.testing.assert_allclose(idata.log_likelihood["y"][1, 7], wanted, rtol=1e-6)
    assert idata.posterior_predictive["y"].mean() == pytest.approx(float(data.y.mean()), rel=0.05)


@pytest.mark.slow
def test_the_elbo_is_numpyros_and_the_prior_can_be_drawn(doubtful):
    data = doubtful.assign_coords(clinic=("obs", np.arange(doubtful.sizes["obs"]) % 6))
    fit = cs.fit(data, "y", model=example_program("student_t.py"), group="clinic", **OPTIONS)
    estimate, error = monte_carlo_elbo(fit)
    assert fit.metrics["elbo"] == pytest.approx(estimate, abs=4 * error + 0.05)
    assert fit.to_arviz(prior=True).prior["freedom"].mean() == pytest.approx(20, rel=0.1)


@pytest.mark.slow
def test_a_stored_fit_predicts_with_its_program_and_no_other(gamma, tmp_path):
    new, path = positive_data(1, 10)[0], tmp_path / "fit.nc"
    gamma.save(path)
    assert cs.load(path, model=GAMMA).predict(new).equals(gamma.predict(new))
    for stored in (cs.load(path), pickle.loads(pickle.dumps(gamma))):
        assert stored.locate().stretches["covariate"].tolist() == ["a"]
        assert "log_likelihood" in stored.idata
        with pytest.raises(cs.InputError, match=r"cs.load\(path, model=program\)"):
            stored.predict(new)
    for other in (example_program("weibull.py"), cs.Model(), "gamma.py"):
        with pytest.raises(cs.InputError, match="not the one that was fitted"):
            cs.load(path, model=other)


@pytest.mark.slow
def test_a_quantile_has_its_share_of_new_rows_below_it_in_any_units():
    data, new, program = small_data(n=200), small_data(1, 1000), example_program("quantile.py")
    fits = [
        cs.fit(data.assign(y=u * (data.y + 500)), "y", model=program, **OPTIONS) for u in (1, 1e5)
    ]
    assert (new.y + 500 < fits[0].predict(new).estimate).mean() == pytest.approx(0.9, abs=0.04)
    np.testing.assert_allclose(fits[0].inclusion, fits[1].inclusion, atol=0.05)


@pytest.mark.slow
def test_censored_times_are_cross_validated_and_reported(tmp_path):
    data, rng = small_data(n=150, strength=0.5, noise=0.0), np.random.default_rng(0)
    times, ends = np.exp(data.y.values) * rng.weibull(2, 150), rng.uniform(5, 50, 150)
    data = data.assign(y=("obs", np.minimum(times, ends)), died=("obs", times < ends))
    options = OPTIONS | {"event": "died", "model": example_program("weibull.py")}
    fit, held_out = cs.fit(data, "y", **options), cs.cross_validate(data, "y", **options)
    assert fit.idata.posterior["shape"].mean() == pytest.approx(2, rel=0.2)
    named = cs.cross_validate(data, "y", **options | {"model": cs.Model(family="lognormal")})
    assert named.score - 0.15 < held_out.score < named.score
    fit.report(tmp_path / "report.html")
    assert "put in the right order" in (tmp_path / "report.html").read_text()


def test_a_likelihood_that_ignores_the_censoring_is_refused():
    data = positive_data()[0].assign(died=("obs", np.arange(150) % 3 > 0))
    with pytest.raises(cs.ProgramError, match=r"event=.*design.censored"):
        cs.fit(data, "y", model=GAMMA, event="died", **OPTIONS)


@pytest.mark.slow
def test_gross_values_do_not_drag_cauchy_noise_and_time_gives_it_drift():
    clean = small_data(n=80, noise=0.3)
    data = clean.assign(y=clean.y + 300.0 * (np.arange(80) % 20 == 0))
    program = with_likelihood(lambda mean, sigma, _: dist.Cauchy(mean, sigma))
    fit = cs.fit(data, "y", model=program, order="obs", method=SHORT, **OPTIONS)
    assert fit.converged and fit.selected == ["a", "dose"]
    assert np.abs(fit.predict(clean).estimate - clean.y).mean() < 0.3


def bumpy(mean, sigma, _):
    locations = mean[..., None] + 0.25 * np.arange(-3, 4)
    return dist.MixtureSameFamily(dist.Categorical(np.ones(7) / 7), dist.Normal(locations, 0.08))


@pytest.mark.slow
def test_a_density_of_many_peaks_is_said_not_to_converge(doubtful):
    with pytest.warns(cs.CurvesiftWarning, match="far from log-concave"):
        fit = cs.fit(doubtful, "y", model=with_likelihood(bumpy), method=SHORT, **OPTIONS)
    assert not fit.converged


def beside(name, prior):
    def likelihood(mean, sigma, design):
        numpyro.sample(name, prior(mean))
        return dist.Laplace(mean, sigma)

    return likelihood


@pytest.mark.parametrize(
    ("site", "likelihood"),
    [
        ("y", lambda mean, sigma, _: dist.Laplace(mean - mean.mean(), sigma)),
        ("y", lambda mean, sigma, d: dist.Laplace(mean, sigma * jnp.exp(d.matrix[:, 0]))),
        ("y", lambda mean, sigma, _: dist.Laplace(mean, sigma * np.linspace(1, 2, 60))),
        ("y", lambda mean, sigma, _: dist.Laplace(jnp.sqrt(mean), sigma)),
        ("kind", beside("kind", lambda _: dist.Bernoulli(0.5))),
        ("many", beside("many", lambda _: dist.Normal(np.zeros(9)))),
        ("tied", beside("tied", lambda mean: dist.Normal(mean[0]))),
    ],
)
def test_what_is_no_density_of_a_rows_predictor_is_refused_by_name(site, likelihood):
    with pytest.raises(cs.ProgramError, match=f"site '{site}'.*method=\"nuts\""):
        cs.fit(small_data(), "y", model=with_likelihood(likelihood), **OPTIONS)


def test_a_scale_for_each_row_is_refused(doubtful):
    def program(design, y=None):
        predictor = cs.Model().predictor(design, scale=design.exposure)
        numpyro.sample("y", dist.Laplace(predictor), obs=y)

    with pytest.raises(cs.ProgramError, match="must be one number"):
        cs.fit(doubtful, "y", model=program, **OPTIONS)


def test_the_programs_to_copy_are_short():
    for path in (ROOT / "models").glob("*.py"):
        text = path.read_text()
        assert len(text.splitlines()) <= 15 or '"tau2"' in text, path.name


def test_a_plate_of_the_fitted_rows_number_is_told_the_size_to_take():
    def program(design, y=None):
        mean = jnp.exp(cs.Model().predictor(design))
        with numpyro.plate("obs", int(design.n_obs)):
            numpyro.sample("y", dist.Gamma(2.0, 2 / mean), obs=y)

    data = cs.studies.wide(n=30, n_curves=3).data
    with pytest.raises(cs.ProgramError, match=r"len\(design.matrix\)"):
        cs.fit(data.assign(y=np.exp(data.y / data.y.std())), "y", model=program)
