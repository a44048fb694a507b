"""The posterior found by VEM, the default variational method, as a NumPyro guide.

A *guide* samples the same named variables (*sites*) as the model, but from an approximate
posterior. It lets NumPyro's own tools, such as `Predictive` and `Trace_ELBO`, work with a fit.

The model is a regression on *terms*: blocks of columns that are each on or off. A term's *form* is
its choice of basis and shape prior. Its coefficients are b ~ Normal(0, σ² τ²), where its λ² sets
the size of τ². VEM's posterior is a mixture of *configurations*, each of which says which terms are
on, in which forms and at which scales.

An auxiliary site, "subset", picks a configuration. The terms that it has on follow their fitted
distributions, and the others their priors. Which is which is known only when the guide runs, so
such a site is drawn here and handed to NumPyro as a point mass that carries its log density.
Throughout, `q` is the chosen configuration's table of parameters, from `_tabulate`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from curvesift.infer.guide_sites import GuideSites
from curvesift.infer.likelihoods.own_factor import OwnFactor
from curvesift.infer.likelihoods.ridge import NormalFactor
from curvesift.infer.vem.configurations import Configuration, discrete_shares
from curvesift.model.distributions import GIGHalf
from curvesift.model.families._programmed import Programmed
from curvesift.model.families.ordinal import GAPS
from curvesift.model.prior import InverseGamma
from curvesift.terms.design import Design
from curvesift.terms.forms import OWN_INDICATORS
from curvesift.terms.layout import Array


class MixtureGuide:
    """A guide that is called like the model, with (design, y)."""

    def __init__(self, configurations: list[Configuration]) -> None:
        joint = configurations[0].joint
        self.hierarchy, self.offset = joint.hierarchy, joint.likelihood.offset
        self.shares = np.array([each.share for each in configurations])
        self.log_shares = np.log(discrete_shares(configurations))
        self.sites = GuideSites(self.hierarchy.event_dims)
        with jax.ensure_compile_time_eval():  # A guide may first be asked for inside a jit.
            width = 1 + max(each.scales().tau2.size for each in configurations)
            tables = [_tabulate(each, width) for each in configurations]
        self.tables = {name: np.array([table[name] for table in tables]) for name in tables[0]}

    def __call__(self, design: Design, y: Array = None) -> None:
        index = dist.Categorical(_fresh(self.shares)).sample(numpyro.prng_key())
        choice = dist.Delta(index, _fresh(self.log_shares)[index], validate_args=False)
        index = numpyro.sample("subset", choice, infer={"is_auxiliary": True}).astype(int)
        q = {name: _fresh(table)[index] for name, table in self.tables.items()}
        self._indicators(q["z"][self.hierarchy.terms.candidates.astype(np.int32)])
        self._forms(design, q)
        if "rho" in q:
            log_odds = dist.Normal(*q["rho"])
            self.sites.sample(
                "rho", dist.TransformedDistribution(log_odds, dist.transforms.SigmoidTransform())
            )
        sigma2 = jnp.ones(())
        if "noise" in q:
            sigma2 = self.sites.sample("sigma2", dist.InverseGamma(*q["noise"]))
        if "log_noise" in q:
            family = self.hierarchy.family
            variance = self.sites.sample(str(family.variance_site), dist.LogNormal(*q["log_noise"]))
            sigma2 = variance if family.scales_priors else sigma2
        if self.hierarchy.gaps:
            logs = dist.MultivariateNormal(q["own_mean"], scale_tril=q["own_root"])
            numpyro.sample(GAPS, dist.TransformedDistribution(logs, dist.transforms.ExpTransform()))
        if isinstance(self.hierarchy.family, Programmed):
            sigma2 = self._own_parameters(OwnFactor(q["own_mean"], q["own_root"]))
        tau2 = self._scales(design, q)
        scale = jnp.sqrt(sigma2) if "noise" in q else 1.0
        spread = self._coefficients(design, q, scale, jnp.sqrt(sigma2 * tau2))
        if design.n_groups:
            self.sites.sample("omega2", dist.InverseGamma(*q["omega2"]))
            effects = dist.Normal(q["group_mean"] - spread @ q["loading"].T, scale * q["group_sd"])
            self.sites.sample("group_effect", effects)

    def _own_parameters(self, factor: OwnFactor) -> Array:
        """Sample the parameters of a user's own likelihood, and return the σ² that they imply."""
        family = self.hierarchy.family
        assert isinstance(family, Programmed)
        standard = dist.Normal().sample(numpyro.prng_key(), factor.mean.shape)
        with numpyro.handlers.block():
            own = family.likelihood.constrain(factor.at(standard))
        density = jnp.sum(dist.Normal().log_prob(standard) - jnp.log(jnp.diag(factor.root)))
        for name, value in own.values.items():
            self.sites.point(name, value, (density - own.log_jacobian) / len(own.values))
        return jnp.exp(own.log_sigma2)

    def _indicators(self, z: Array) -> None:
        """Register which covariates are included, z, and sample their prior probability θ."""
        if z.size:
            self.sites.point("z", z, 0.0)
        if self.hierarchy.inclusion.kind != "fixed":
            prior = jax.tree.map(_fresh, self.hierarchy.inclusion)
            self.sites.sample("theta", dist.Beta(*prior.posterior(z)))

    def _forms(self, design: Design, q: dict[str, Array]) -> None:
        """Sample each term's form, and the indicators of further terms such as interactions.

        The form of a term that is off follows its prior. So does the indicator of a further term
        while a term that it requires is off.
        """
        hierarchy, on = self.hierarchy, q["z"]
        if "form" in hierarchy.event_dims:
            chances = hierarchy.form_probabilities(design.terms.prior.shape[1])
            self._fitted_or_prior("form", on, q["form"], dist.Categorical(chances))
        if OWN_INDICATORS in hierarchy.event_dims:
            further = np.flatnonzero(~design.terms.is_linear).astype(np.int32)
            allowed = design.terms.on(on[design.terms.is_linear], jnp.ones(further.size, int))
            prior = dist.Bernoulli(hierarchy.terms.chance[further])
            self._fitted_or_prior(OWN_INDICATORS, allowed[further], on[further], prior)

    def _fitted_or_prior(self, name: str, known: Array, fitted: Array, prior: Any) -> None:
        """Register a discrete site that is `fitted` where `known`, and drawn from `prior`
        elsewhere.
        """
        value = jnp.where(known, fitted, prior.sample(numpyro.prng_key()))
        self.sites.point(name, value, jnp.where(known, 0.0, prior.log_prob(value)).sum())

    def _scales(self, design: Design, q: dict[str, Array]) -> Array:
        """Sample λ² and τ² where the model does, and return τ² per column."""
        slab, lambda2, per_column = self.hierarchy.slab, q["lambda2"], design.terms.per_column
        if slab.kind == "gamma":
            shape = _fresh(slab.shape) + q["sizes"] / (1 if slab.is_laplace else 2)
            rate = jnp.where(q["z"], shape / lambda2, self.sites.slab_rate(slab, q["z"], lambda2))
            lambda2 = self.sites.sample("lambda2", dist.Gamma(shape, rate))
        if not slab.is_laplace:
            return 2 / per_column(lambda2)
        psi, on = per_column(q["lambda2"]), q["used"]
        fitted = GIGHalf(psi / q["eta"] ** 2, psi)
        prior = dist.Exponential(per_column(lambda2) / 2)
        tau2 = jnp.where(on, fitted.sample(numpyro.prng_key()), prior.sample(numpyro.prng_key()))
        return self.sites.point(
            "tau2", tau2, jnp.where(on, fitted.log_prob(tau2), prior.log_prob(tau2)).sum()
        )

    def _coefficients(
        self, design: Design, q: dict[str, Array], scale: Array, prior_sd: Array
    ) -> Array:
        """Sample b and the intercept, and return how far they fell from their means."""
        real = q["columns"] <= design.n_columns
        standard = dist.Normal().sample(numpyro.prng_key(), q["mean"].shape)
        spread = scale * standard @ q["root"]
        density = dist.Normal().log_prob(standard) - jnp.log(scale * jnp.diag(q["root"]))
        each, on, prior = self.hierarchy.family.predictors, q["used"], dist.Normal(0.0, prior_sd)
        values = jnp.zeros((*each, design.n_columns + 2))
        values = values.at[..., q["columns"]].set(q["mean"] + spread)
        b = jnp.where(on, values[..., :-2], prior.sample(numpyro.prng_key(), each))
        self.sites.point(
            "b", b, jnp.sum(real * density) + jnp.where(on, 0.0, prior.log_prob(b)).sum()
        )
        if self.hierarchy.intercept is None:
            self.sites.point("intercept", self.offset + values[..., -2], 0.0)
        return spread


def _fresh(array: np.ndarray) -> Array:
    """JAX caches a NumPy array's conversion, so sharing one between precisions goes wrong."""
    return jnp.asarray(array.copy())


def _tabulate(configuration: Configuration, width: int) -> dict[str, Any]:
    """Return a configuration's variational parameters, in arrays of the same shapes for all.

    Equal shapes let JAX pick a configuration by a traced index. The main entries are:

    - "z", "form", "sizes", "lambda2": per term, whether it is on, its form, its number of
      coefficients and E[λ²];
    - "used", "eta": per column of the design, whether it is in use, and E[1/τ²];
    - "mean", "root": the normal distribution of the used b and the intercept, padded to `width`;
    - "columns": where each of those belongs. The intercept's place is just past the design's last
      column, and the padding's is the one after that.
    """
    joint, fit, scales = configuration.joint, configuration.regress(), configuration.scales()
    normal, terms, numbers = fit.normal, configuration.terms, configuration.form_numbers
    columns, padding = joint.layout.owner.size, width - normal.variance.size
    z, form, sizes = np.zeros((3, joint.count), dtype=int)
    z[terms] = 1
    form[terms] = numbers
    sizes[terms] = scales.sizes
    lambda2 = joint.hierarchy.slab.value.copy()
    lambda2[terms] = scales.lambda2
    eta, used = np.ones(columns), np.zeros(columns, dtype=bool)
    blocks = (np.r_[own.columns] for own in map(joint.hierarchy.form, terms, numbers))
    places = np.concatenate([np.zeros(0, dtype=int), *blocks])
    used[places], eta[places] = True, 1 / scales.tau2
    # The regression is on standard normals, and the program's b has the variance τ².
    intercepts = joint.likelihood.ones.shape[1]
    places = np.append(places, np.full(intercepts, columns))
    sd, root = np.append(scales.tau2**0.5, np.ones(intercepts)), np.eye(width)
    root[: sd.size, : sd.size] = normal.root * sd
    table: dict[str, Any] = {
        "z": z,
        "form": form,
        "sizes": sizes,
        "used": used,
        "lambda2": lambda2,
        "eta": eta,
        "columns": np.pad(places, (0, padding), constant_values=columns + 1),
        "mean": np.pad(normal.mean * sd, [(0, 0)] * (normal.mean.ndim - 1) + [(0, padding)]),
        "root": root,
    }
    if isinstance(fit.noise, InverseGamma):
        table["noise"] = fit.noise
    if isinstance(fit.noise, NormalFactor):
        table["log_noise"] = fit.noise.mean, np.sqrt(fit.noise.variance)
    if fit.own is not None:
        table["own_mean"], table["own_root"] = fit.own
    if (q := fit.correlation) is not None:
        table["rho"] = q.mean, np.sqrt(q.variance)
    if (groups := normal.groups) is not None:
        table["omega2"] = fit.group_variance
        table["group_mean"], table["group_sd"] = groups.mean, groups.precision**-0.5
        table["loading"] = np.pad(groups.loading / sd, ((0, 0), (0, padding)))
    return table
