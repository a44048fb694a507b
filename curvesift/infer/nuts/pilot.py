"""Set NUTS up from a quick variational fit, the pilot.

NUTS (`engine.py`) samples a user's NumPyro *program* in whitened coordinates (`whitening.py`), in
which the posterior of the coefficients is roughly standard normal. That needs a Gaussian
approximation of the likelihood. Here VEM, the default variational method, fits the program or the
nearest model that it can. Its fit `q` supplies

- the *working likelihood*: weighted least squares that approximates the true likelihood;
- starting values for the program's *sites*, or named variables;
- a prior scale λ² that suits each *form* (basis and shape prior) of each *term* (block of
  columns), so that a proposal to change the form can change λ² with it.

`make_target` packs these into a `Target`. They affect how fast NUTS mixes, but not what it samples.
"""

from collections.abc import Callable

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import biject_to, constraints

from curvesift.errors import ProgramError
from curvesift.infer.likelihoods.ridge import membership_of
from curvesift.infer.nuts.whitening import Target
from curvesift.infer.problem import Problem
from curvesift.infer.vem import sweeps
from curvesift.infer.vem.joint import Joint
from curvesift.infer.vem.scales import SCALES
from curvesift.infer.vem.sweeps import Component
from curvesift.model.families._programmed import Programmed
from curvesift.model.families.ordinal import GAPS
from curvesift.model.prior import InverseGamma
from curvesift.model.reading.reader import read_bases
from curvesift.model.reading.tracing import (
    Program,
    Trace,
    core,
    family_of,
    nearest_family,
    trace_at,
    unmasked,
)
from curvesift.terms.forms import OWN_INDICATORS


def _form_scales(q: Component) -> np.ndarray:
    """Return, as (term, form), the most probable log λ² of each form given the other terms."""
    joint = q.joint
    scales = np.zeros(joint.prepared.design.terms.prior.shape)
    for term, posterior in q.form_posteriors(range(joint.count)).items():
        numbers = np.concatenate([basis.numbers for basis in joint.hierarchy.bases[term]])
        scales[term, numbers] = np.log(joint.usual_lambda2[term]) - SCALES[posterior.argmax(axis=1)]
    return scales


def make_target(problem: Problem, program: Program, trace: Trace) -> Target:
    """Run the pilot fit, and return all that NUTS needs.

    `program` is the problem's, with any `numpyro.param` held fixed, and `trace` is one run of it.
    """
    design, family = problem.design, nearest_family(trace["y"])
    q = sweeps.settle(sweeps.start(Joint(problem.priors, problem.prepared)))
    weigh, response, variance = _working_likelihood(q)
    is_scaled = isinstance(q.fit.noise, InverseGamma)
    by_variance = "sigma2" in trace and family_of(trace["y"]) is not None
    # Weights are for a scale of 1, if the program has one.
    has_scale = by_variance or hasattr(unmasked(trace["y"]["fn"]), "scale")
    unit = (variance if has_scale else 1.0) / (variance if is_scaled else 1.0)
    whitened, maps = _whitened_sites(problem, program, trace)
    columns = np.column_stack([design.matrix, np.ones(len(design.matrix))])[:, : len(maps)]
    weighted, weights = unit * weigh(columns), unit * weigh(np.ones((len(columns), 1)))[:, 0]
    start = _start(trace)
    # `own` is the pilot's fit of the likelihood's own parameters, such as a Gamma's shape.
    if (own := q.fit.own) is not None:
        if isinstance(q.joint.hierarchy.family, Programmed):
            start |= q.joint.hierarchy.family.likelihood.by_site(own.mean)
        elif GAPS in start:
            start[GAPS] = own.mean
    elif (site := family.variance_site or "sigma2") in start:
        start[site] = start[site] + np.log(variance)
    if "intercept" in start and "intercept" not in whitened:
        start["intercept"] = start["intercept"] + response @ weights / weights.sum()
    member = membership_of(design.group, design.n_groups)
    return Target(
        design=design,
        y=problem.prepared.y,
        weighted=weighted,
        gram=columns.T @ weighted,
        group_columns=np.zeros((0, len(maps))) if member is None else member @ weighted,
        weights=weights,
        response=response,
        maps=maps,
        scales=_form_scales(q),
        start=start,
        by_variance=by_variance,
        is_fixed=own is not None,
        whitened=whitened,
        program=program,
    )


def _latent(trace: Trace) -> dict[str, dist.Distribution]:
    """Return the prior distribution of each latent site, by name."""
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample"}
    return {name: site["fn"] for name, site in sampled.items() if not site["is_observed"]}


def discrete_sites(trace: Trace) -> list[str]:
    """Name the program's discrete sites that the engine has Metropolis steps for."""
    latent = _latent(trace)
    return [
        n
        for n in ("z", "form", OWN_INDICATORS)
        if n in latent and core(latent[n]).support.is_discrete
    ]


def _start(trace: Trace) -> dict[str, np.ndarray]:
    """Return zeros for each continuous site, on its unconstrained scale. Refuse unknown discrete
    sites.
    """
    start = {}
    for name, distribution in _latent(trace).items():
        if name in discrete_sites(trace):
            continue
        if core(distribution).support.is_discrete:
            raise ProgramError(
                f"NUTS cannot sample the discrete site {name!r}. Only the model's indicators may "
                "be discrete: sum the others out, for instance with a mixture distribution."
            )
        start[name] = np.zeros(biject_to(distribution.support).inverse_shape(distribution.shape()))
    return start


def _whitened_sites(
    problem: Problem, program: Program, trace: Trace
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the names of the sites that can be whitened, and the matrix M in coefficients = Mb.

    Whitening needs a site b whose prior has a scale, and on which the coefficients depend linearly.
    Otherwise no site is named. M is that of each term's first form, and has one more row and column
    if the intercept is whitened too.
    """
    design, y, latent = problem.design, problem.prepared.y, _latent(trace)
    each = trace["y"]["predictors"]

    def has_scale(name: str, size: int) -> bool:
        if name not in latent or latent[name].shape() != (*each, size):
            return False
        return (
            hasattr(core(latent[name]), "scale") and core(latent[name]).support is constraints.real
        )

    if not has_scale("b", design.n_columns):
        return (), np.zeros((0, 0))
    maps, bases = np.eye(design.n_columns + 1), read_bases(program, design, y, trace)
    maps[:-1, :-1] = 0.0
    for first, *_ in bases:
        own = slice(first.start, first.start + first.size)
        maps[own, own] = first.maps[0]
    # Test that the coefficients are Mb. The trace has every b at 0.5, so here each is 0.3.
    moved = {
        name: 0.6 * trace[name]["value"] for name in latent if name not in discrete_sites(trace)
    }
    if "form" in discrete_sites(trace):
        moved["form"] = np.array([first.numbers[0] for first, *_ in bases])
    found = trace_at(program, design, y, moved)["coefficients"]["value"]
    if not np.allclose(found, 0.3 * maps[:-1].sum(axis=1)):
        return (), np.zeros((0, 0))
    names, intercept = ["b"], latent.get("intercept")
    if (
        intercept is not None
        and intercept.shape() == each
        and core(intercept).support is constraints.real
    ):
        names.append("intercept")
    else:
        maps = maps[:-1, :-1]
    if design.n_groups and has_scale("group_effect", design.n_groups):
        names.append("group_effect")
    return tuple(names), maps


def _working_likelihood(
    q: Component,
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, float]:
    """Return the pilot's likelihood as weighted least squares.

    The parts are a function that multiplies a (row, column) matrix by the rows' precision, the
    rows' working response, and the noise variance.
    """
    family, likelihood, noise = q.joint.hierarchy.family, q.joint.likelihood, q.fit.noise
    working = likelihood.working_regression(q.parameters)
    weigh = working.weigh
    if not isinstance(noise, InverseGamma):
        response = likelihood.offset + working.response.T.reshape(*family.predictors, -1)
        return weigh, response, np.exp(noise[0]) if noise else 1.0
    # A Student-t's information is this share of what its mean weight of 1 suggests.
    share = (family.freedom + 1) / (family.freedom + 3) if family.freedom else 1.0
    return lambda columns: share * weigh(columns), q.joint.prepared.y, noise[1] / noise[0]
