"""Users' own programs: fitted as written, or refused by the name of a site."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from support import exact_inclusion, example_program, monte_carlo_elbo

import curvesift as cs


def variant(**changes):
    """A program with a Laplace slab, with some of its lines replaced."""

    def program(design, y=None):
        def line(name, usual, *arguments):
            return changes[name](*arguments) if name in changes else usual

        theta = numpyro.sample("theta", line("theta", dist.Beta(1.0, 3.0)))
        z = numpyro.sample("z", line("z", dist.Bernoulli(theta), theta).expand([3]))
        noise = dist.InverseGamma(0.01, 1e-6 * design.response_sd**2)
        sigma2 = numpyro.sample("sigma2", line("sigma2", noise))
        lambda2 = numpyro.sample("lambda2", line("lambda2", dist.Gamma(np.ones(3), 1.0), sigma2))
        rate = design.per_column(lambda2)
        tau2 = numpyro.sample("tau2", line("tau2", dist.Exponential(rate / 2), rate))
        b = numpyro.sample("b", line("b", dist.Normal(0.0, (sigma2 * tau2) ** 0.5), sigma2, tau2))
        intercept = numpyro.sample("intercept", line("intercept", cs.Flat()))
        line("extra", None)
        shaped = line("coefficients", design.shaped(b), design.shaped(b))
        coefficients = numpyro.deterministic("coefficients", design.switch(z) * shaped)
        mean = intercept + design.matrix @ coefficients
        numpyro.sample("y", line("y", dist.Normal(mean, sigma2**0.5), mean, sigma2**0.5), obs=y)

    return program


def inclusion(data, model, **options):
    return cs.fit(data, "y", model=model, n_basis=4, **options).inclusion.to_numpy()


@pytest.mark.slow
def test_a_laplace_slab_matches_brute_force(doubtful):
    fit = cs.fit(doubtful, "y", model=variant(), n_basis=4)
    inclusion, evidence = exact_inclusion(fit, is_laplace=True)
    np.testing.assert_allclose(fit.inclusion, inclusion, atol=0.03)
    assert fit.metrics["log_evidence"] == pytest.approx(evidence, abs=0.15)
    estimate, error = monte_carlo_elbo(fit)
    assert fit.metrics["elbo"] == pytest.approx(estimate, abs=4 * error)


def test_equivalent_changes_of_the_prior_change_the_result_alike(doubtful):
    changed = inclusion(doubtful, variant(lambda2=lambda _: dist.Gamma(np.ones(3), 25.0)))
    same = inclusion(doubtful, variant(coefficients=lambda shaped: 5 * shaped))
    np.testing.assert_allclose(changed, same, atol=2e-3)
    assert np.abs(changed - inclusion(doubtful, variant())).max() > 0.05


@pytest.mark.slow
def test_a_changed_likelihood_is_fitted_as_written(doubtful):
    # Both say that the noise has twice the SD against which the effects are measured.
    wider = variant(y=lambda mean, sd: dist.Normal(mean, 2 * sd))
    same = variant(coefficients=lambda shaped: shaped / 2)
    np.testing.assert_allclose(inclusion(doubtful, wider), inclusion(doubtful, same), atol=0.04)


def test_expecting_more_covariates_raises_every_probability(doubtful):
    more = inclusion(doubtful, cs.Model(expected_relevant=2))
    np.testing.assert_allclose(more, inclusion(doubtful, cs.Model(inclusion_prior=(1, 0.5))))
    assert (more > inclusion(doubtful, cs.Model()) + 0.05).all()


@pytest.mark.parametrize(
    ("site", "changes"),
    [
        ("y", {"y": lambda mean, sd: dist.Normal(mean, sd).mask(np.arange(mean.size) < 20)}),
        ("penalty", {"extra": lambda: numpyro.factor("penalty", -1.0)}),
        ("knob", {"extra": lambda: numpyro.param("knob", 1.0)}),
        ("z", {"z": lambda theta: dist.Bernoulli(theta**2)}),
        ("lambda2", {"lambda2": lambda sigma2: dist.Gamma(np.ones(3), sigma2)}),
        ("tau2", {"tau2": lambda rate: dist.Exponential(rate)}),
        ("b", {"b": lambda sigma2, tau2: dist.Normal(0.0, tau2)}),
        ("b", {"b": lambda sigma2, tau2: dist.Normal(0.1, (sigma2 * tau2) ** 0.5)}),
        ("intercept", {"intercept": lambda: dist.Normal(0.0, 1.0)}),
        ("coefficients", {"coefficients": lambda shaped: shaped**3}),
        ("coefficients", {"coefficients": lambda shaped: shaped[::-1]}),
    ],
)
def test_what_vem_cannot_express_is_refused_by_name(doubtful, site, changes):
    with pytest.raises(cs.ProgramError, match=f"site '{site}'.*method=\"nuts\""):
        inclusion(doubtful, variant(**changes))


@pytest.mark.parametrize("method", ["gibbs", "mean-field"])
@pytest.mark.slow
def test_the_other_closed_form_engines_refuse_too(doubtful, method):
    with pytest.raises(cs.ProgramError, match="likelihood of the site 'y'"):
        inclusion(doubtful, variant(y=dist.Laplace), method=method)


def test_a_program_without_the_contract_is_told_what_it_needs(doubtful):
    def program(design, y=None):
        numpyro.sample("y", dist.Normal(np.zeros(len(design.matrix))), obs=y)

    with pytest.raises(cs.ProgramError, match="site 'coefficients'"):
        inclusion(doubtful, program, method="nuts")


@pytest.mark.slow
def test_example_with_the_papers_hierarchy(data):
    options = {"method": "mean-field", "n_basis": 4}
    own = cs.fit(data, "y", model=example_program("paper_priors.py"), **options)
    same = cs.fit(data, "y", model=cs.Model.paper((2, 1), (1, 3)), **options)
    other = cs.fit(data, "y", model=cs.Model.paper(), **options)
    assert own.metrics["elbo"] == pytest.approx(same.metrics["elbo"], abs=1e-8)
    assert abs(own.metrics["elbo"] - other.metrics["elbo"]) > 0.1


def test_example_that_favours_a_curve_multiplies_its_odds(doubtful):
    favouring = example_program("favoured_curves.py", "favouring")
    options = {"scaling": "curve", "method": cs.VEM(tol=0.001)}
    plain, favoured = (inclusion(doubtful, favouring(n), **options)[1] for n in ([], ["b"]))
    assert favoured == pytest.approx(36 * plain / (1 + 35 * plain), abs=0.012)


def test_the_papers_priors_under_vem_are_called_unsound(data):
    with pytest.warns(cs.CurvesiftWarning, match="cannot be low"):
        fit = cs.fit(data, "y", model=cs.Model.paper(), n_basis=4)
    assert fit.inclusion["b"] > 0.3


def test_a_wrapped_model_keeps_its_settings(doubtful):
    model = cs.Model(shape="local")
    wrapped = cs.fit(doubtful, "y", model=lambda design, y=None: model(design, y))
    direct = cs.fit(doubtful, "y", model=model)
    assert wrapped.settings == direct.settings
    np.testing.assert_allclose(wrapped.inclusion, direct.inclusion)


def test_a_response_outside_the_programs_support_is_named(doubtful):
    model = cs.Model(family="poisson")
    with pytest.raises(cs.InputError, match=r"'y' has the value .* Poisson likelihood"):
        cs.fit(doubtful, "y", model=lambda design, y=None: model(design, y))
