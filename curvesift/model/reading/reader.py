"""Read a NumPyro program as a `Prior`, which is all that VEM and Gibbs know of it.

A *site* is a named random variable of the program, and a *trace* is the record of every site's
distribution and value in one run. The program is run once, and the hyperparameters are taken from
its trace. Its sites must be those of the hierarchy in `model/prior.py`. Any other program is
refused with the name of the site at fault, and can still be fitted by NUTS.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from curvesift.errors import ProgramError
from curvesift.model.distributions import Flat, LightBeta, VagueInverseGamma
from curvesift.model.families import all_families
from curvesift.model.families._base import Family
from curvesift.model.families._programmed import Programmed
from curvesift.model.families.ordinal import GAPS
from curvesift.model.prior import (
    Basis,
    InclusionPrior,
    InverseGamma,
    Prior,
    SlabPrior,
    TermPrior,
)
from curvesift.model.reading.likelihood import HIERARCHY_SITES
from curvesift.model.reading.tracing import (
    Program,
    Trace,
    check_contract,
    core,
    family_of,
    parameter,
    trace_at,
    value_at,
)
from curvesift.terms.design import Design
from curvesift.terms.forms import OWN_INDICATORS, buckets_of
from curvesift.terms.layout import layout_of
from curvesift.terms.shapes import SHAPES

# The sites that `model/prior.py` describes, with the distributions that each may have.
_CONJUGATE_SITES: dict[str, tuple[type, ...]] = {
    "theta": (dist.Beta, LightBeta),  # The chance that a covariate is in.
    "z": (dist.BernoulliProbs, dist.BernoulliLogits),  # Whether it is.
    **{
        f.variance_site: (dist.InverseGamma, VagueInverseGamma)
        for f in all_families()
        if f.variance_site
    },
    "lambda2": (dist.Gamma, dist.Exponential),  # Twice a term's prior precision.
    "slab_rate": (dist.Gamma, dist.Exponential),  # The rate that all terms' λ² share.
    "tau2": (dist.Exponential,),  # One coefficient's prior variance, in a Laplace slab.
    "form": (dist.CategoricalProbs,),  # A term's basis and shape.
    OWN_INDICATORS: (dist.BernoulliProbs,),
    "rho": (dist.Beta, LightBeta),  # The noise's correlation in time.
    "b": (dist.Normal,),
    "intercept": (Flat, dist.ImproperUniform),
    "omega2": (dist.InverseGamma,),  # The variance between groups, over the noise's.
    "group_effect": (dist.Normal,),
    GAPS: (dist.LogNormal,),
}
# A fixed probability of exactly 0 or 1 would make log-odds infinite.
LEAST_PROBABILITY = 1e-15


def refusal(site: str, problem: str) -> ProgramError:
    """Return the error for a site that VEM and Gibbs cannot fit. `problem` ends the sentence."""
    return ProgramError(
        f"VEM and Gibbs cannot fit this program: the site {site!r} {problem}. "
        'Use method="nuts", which runs the program as written.'
    )


def read_program(
    program: Program, design: Design, y: np.ndarray, own: Family | None = None
) -> Prior:
    """Read the hyperparameters, and the linear maps from the site b to the coefficients.

    The likelihood must be a named family's, unless it has been read as the program's `own`.
    This looks at a single point. `verify_reading` shows that it holds everywhere.
    """
    with jax.enable_x64(True):
        trace = trace_at(program, design, y, {"theta": _odd_theta})
        refuse_foreign_sites(trace, own)
        check_contract(trace, design, y)
        family = own or family_of(trace["y"])
        if family is None:
            raise refusal("y", f"has a {type(core(trace['y']['fn'])).__name__} likelihood")
        family = family.for_classes(design.classes)
        _require_sites(trace, design, family)
        fixed_intercept = _fixed_intercept(program, design, y, family, trace)
        return Prior(
            family=family,
            terms=_term_prior(trace, design),
            slab=_slab_prior(trace, design),
            noise=_inverse_gamma(trace.get(family.variance_site or "")),
            groups=_inverse_gamma(trace.get("omega2")),
            correlation=_beta(trace["rho"]) if design.noise.is_serial else None,
            is_weighted=design.noise.is_weighted,
            intercept=fixed_intercept,
            bases=read_bases(program, design, y, trace),
            sizes=design.terms.sizes,
            always=design.always,
            event_dims={n: s["fn"].event_dim for n, s in trace.items() if s["type"] == "sample"},
            gaps=_log_normal(trace[GAPS]) if family.is_ordered and GAPS in trace else None,
        )


def read_bases(
    program: Program, design: Design, y: np.ndarray, trace: Trace
) -> tuple[tuple[Basis, ...], ...]:
    """Return each term's alternatives for the matrix M, where its coefficients are Mb.

    They are the design's own if the program samples a form, or if one run shows that it uses a
    fixed one. Otherwise the program is run with unit vectors for b, and each run gives one column
    of every M.
    """
    terms, layout = design.terms, layout_of(design.terms.sizes)
    if _is_sampled(trace, "form"):
        return design_bases(design, np.asarray(core(trace["form"]["fn"]).probs))
    b = np.random.default_rng(0).normal(size=np.shape(trace["b"]["value"]))
    found = value_at(program, design, y, {"b": b}, "coefficients")
    for form in map(terms.fixed, ("auto", *SHAPES)):
        if np.allclose(found, terms.mapped(b, form), rtol=1e-12, atol=0):
            return design_bases(
                design, np.asarray(form)[:, None] == np.arange(terms.prior.shape[1])
            )
    if b.ndim > 1:
        raise refusal("coefficients", "has several predictors, but is not cs.Model's")
    probes = (layout.place == np.arange(max(terms.sizes))[:, None]).astype(float)
    stacked = np.column_stack(
        [value_at(program, design, y, {"b": b}, "coefficients") for b in probes]
    )
    only = np.zeros(1, dtype=int), np.zeros(1)
    return tuple(
        (Basis(term, int(layout.starts[term]), stacked[None, layout.block(term), :size], *only),)
        for term, size in enumerate(terms.sizes)
    )


def design_bases(design: Design, chances: np.ndarray) -> tuple[tuple[Basis, ...], ...]:
    """Return the design's own forms. `chances` holds their prior probabilities as (term, form)."""
    if chances.shape != design.terms.prior.shape:
        raise refusal("form", "does not have the shape of design.terms.probabilities()")
    bases: list[list[Basis]] = [[] for _ in range(design.terms.count)]
    by_shape = chances.reshape(design.terms.count, -1, len(SHAPES)).astype(float)
    for bucket, maps in zip(buckets_of(design.terms.widths)[0], design.terms.maps, strict=True):
        for term, place, columns, own in zip(*bucket, np.asarray(maps), strict=True):
            if (shapes := np.flatnonzero(by_shape[term, place])).size:
                numbers, log_prior = (
                    place * len(SHAPES) + shapes,
                    np.log(by_shape[term, place, shapes]),
                )
                bases[term].append(
                    Basis(int(term), int(columns[0]), own[shapes], numbers, log_prior)
                )
    return tuple(tuple(sorted(own, key=lambda basis: basis.start)) for own in bases)


def _is_sampled(trace: Trace, name: str) -> bool:
    return trace.get(name, {}).get("type") == "sample"


def is_conjugate_site(site: Mapping[str, Any]) -> bool:
    """Return whether the site has a name and a distribution that the hierarchy allows."""
    return type(core(site["fn"])) in _CONJUGATE_SITES.get(site["name"], ())


def refuse_foreign_sites(trace: Trace, family: Family | None = None) -> None:
    """Refuse any site that the hierarchy does not have, or has with another distribution.

    If the likelihood is the program's own, its parameters may have any names and priors.
    """
    for name, site in trace.items():
        if site["type"] == "param" and name != "lambda2":
            raise refusal(name, "is a param, and only 'lambda2' has a closed-form estimate")
        if site["type"] != "sample":
            continue
        if isinstance(family, Programmed) and name not in HIERARCHY_SITES:
            continue
        if site["scale"] is not None and np.any(site["scale"] != 1):
            raise refusal(name, "has its density scaled")
        if site["fn"].shape() != np.shape(site["value"]) and site["fn"].shape() != ():
            raise refusal(name, f"has a distribution of shape {site['fn'].shape()}")
        if name == "y":
            continue
        if name not in _CONJUGATE_SITES:
            raise refusal(name, "is not part of the conjugate hierarchy")
        if site["is_observed"]:
            raise refusal(name, "is observed")
        found, expected = type(core(site["fn"])), _CONJUGATE_SITES[name]
        if found not in expected:
            raise refusal(name, f"is {found.__name__}, not {expected[0].__name__}")


def _require_sites(trace: Trace, design: Design, family: Family) -> None:
    """Refuse a program that lacks a site which this design needs, or has one of the wrong shape."""
    each = family.predictors
    shapes: dict[str, list[tuple[int, ...]]] = {"b": [(*each, design.n_columns)]}
    if family.is_ordered and len(design.classes) > 2:
        shapes[GAPS] = [(len(design.classes) - 2,)]
    if each and _is_sampled(trace, "tau2"):
        raise refusal("tau2", "is sampled, which it may be for one predictor only")
    if design.noise.is_serial:
        shapes["rho"] = [()]
    if further := design.terms.further():
        shapes[OWN_INDICATORS] = [(len(further),)]
    if family.variance_site:
        shapes[family.variance_site] = [()]
    if design.n_groups:
        shapes |= {"omega2": [()], "group_effect": [(*each, design.n_groups)]}
    optional: dict[str, list[tuple[int, ...]]] = {
        "lambda2": [(design.terms.count,)],
        "intercept": [each],
    }
    if _is_sampled(trace, "tau2") or not _is_sampled(trace, "lambda2"):
        shapes["tau2"] = [(design.n_columns,)]
    else:
        optional |= {"slab_rate": [()], "form": [(design.terms.count,)]}
    if design.candidates:
        optional |= {"theta": [(), (len(design.candidates),)], "z": [(len(design.candidates),)]}
    for name in _CONJUGATE_SITES:
        if isinstance(family, Programmed) and name not in HIERARCHY_SITES:
            continue
        if name not in trace or trace[name]["type"] == "deterministic":
            if name in shapes:
                raise refusal(name, "is missing")
            continue
        allowed = shapes.get(name) or optional.get(name)
        if not allowed:
            raise refusal(name, "has no part in this fit")
        if np.shape(trace[name]["value"]) not in allowed:
            raise refusal(name, f"has shape {np.shape(trace[name]['value'])}, not {allowed[-1]}")


def _inclusion_prior(trace: Trace) -> InclusionPrior:
    if "z" not in trace:
        return InclusionPrior(np.zeros(0), np.zeros(0), "fixed")
    if not _is_sampled(trace, "theta"):
        theta = np.clip(parameter(trace["z"], "probs"), LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        return InclusionPrior(theta, 1 - theta, "fixed")
    ones = np.ones(np.shape(trace["z"]["value"]))
    a, b = (parameter(trace["theta"], name) for name in ("concentration1", "concentration0"))
    chances = parameter(trace["z"], "probs")
    is_named = ~np.isclose(chances, trace["theta"]["value"], rtol=1e-12, atol=0)
    named = np.where(is_named, chances, np.nan) if is_named.any() and not a.ndim else None
    return InclusionPrior(a * ones, b * ones, "separate" if a.ndim else "shared", named)


def _odd_theta(site: Mapping[str, Any]) -> np.ndarray | None:
    """A θ that nobody would give as a probability, so that the candidates which have it show."""
    return np.full(site["fn"].shape(), 1 / np.pi) if site["type"] == "sample" else None


def _slab_prior(trace: Trace, design: Design) -> SlabPrior:
    """The slab is Laplace if each coefficient draws a variance "tau2" of its own, else normal."""
    zeros, is_laplace = np.zeros(design.terms.count), _is_sampled(trace, "tau2")
    site, without_prior = trace.get("lambda2", {}), {"shape": zeros, "rate": zeros}
    if site.get("type") == "param":
        value = np.asarray(site["value"], float)
        return SlabPrior(
            **without_prior, value=value, kind="estimated", learning=0.0, is_laplace=True
        )
    if site.get("type") != "sample":
        rates = parameter(trace["tau2"], "rate")[layout_of(design.terms.sizes).starts[:-1]]
        return SlabPrior(
            **without_prior, value=2 * rates, kind="fixed", learning=0.0, is_laplace=True
        )
    (shape, rate), learning = _gamma(site), 0.0
    if not is_laplace and np.ptp(shape) > 0:
        raise refusal("lambda2", "differs in its concentration, which needs a site 'tau2'")
    if _is_sampled(trace, "slab_rate"):
        learning, inverse_scale = map(float, _gamma(trace["slab_rate"]))
        rate = learning / inverse_scale + zeros
    return SlabPrior(shape, rate, shape / rate, "gamma", learning, is_laplace)


def _gamma(site: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the shape and the rate of a Gamma site. An Exponential has the shape 1."""
    rate = parameter(site, "rate") + 0.0
    is_gamma = isinstance(core(site["fn"]), dist.Gamma)
    return (parameter(site, "concentration") if is_gamma else 1) + 0 * rate, rate


def _beta(site: Mapping[str, Any]) -> tuple[float, float]:
    return float(parameter(site, "concentration1")), float(parameter(site, "concentration0"))


def _log_normal(site: Mapping[str, Any]) -> tuple[float, float]:
    return float(parameter(site, "loc")[0]), float(parameter(site, "scale")[0])


def _term_prior(trace: Trace, design: Design) -> TermPrior:
    """The indicators z switch the linear terms, and each further term has a chance of its own."""
    chance, is_linear = np.ones(design.terms.count), design.terms.is_linear
    if _is_sampled(trace, OWN_INDICATORS):
        own = parameter(trace[OWN_INDICATORS], "probs")
        chance[~is_linear] = np.clip(own, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
    candidates = np.flatnonzero(is_linear)[~np.array(design.always)]
    return TermPrior(_inclusion_prior(trace), candidates, chance, design.terms.parents)


def _inverse_gamma(site: Mapping[str, Any] | None) -> InverseGamma | None:
    if site is None or site["type"] != "sample":
        return None
    return InverseGamma(float(parameter(site, "concentration")), float(parameter(site, "rate")))


def _fixed_intercept(
    program: Program, design: Design, y: np.ndarray, family: Family, trace: Trace
) -> float | None:
    """Return the constant that the program uses as its intercept, or None if it samples one."""
    if _is_sampled(trace, "intercept"):
        return None
    if not family.is_conjugate:
        raise refusal("intercept", "is missing, which only a Gaussian program may leave out")
    nothing = {"b": np.zeros(design.n_columns), "group_effect": np.zeros(design.n_groups)}
    return float(parameter(trace_at(program, design, y, nothing)["y"], "loc")[0])
