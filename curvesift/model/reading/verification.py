"""Check that a program really is what it was read as.

VEM and Gibbs work from a `Prior`, here called the *hierarchy*, which was read from one run of the
program. Here the program is run again at many *points*, each of which gives a value to every latent
site. At each, its distributions must be the ones that the hierarchy implies.

Parameters are compared one by one, since in a summed density a large term hides a small fault.
A floor or a cap shows at one end of a site's range, so each site is swept to both. A gate between
indicators shows in some pattern of them, so every pair meets in all four. Anything narrower
matters only if the posterior lies there, and the last probes are taken from it.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import jax
import numpy as np

from curvesift.errors import ProgramError
from curvesift.model.distributions import FamilyDistribution
from curvesift.model.families._base import Rows
from curvesift.model.families._programmed import Programmed
from curvesift.model.families.ordinal import GAPS, Ordinal
from curvesift.model.prior import Prior
from curvesift.model.reading.equivalents import paired_parameters
from curvesift.model.reading.likelihood import HIERARCHY_SITES, observed_log_density
from curvesift.model.reading.probes import Point, systematic_points
from curvesift.model.reading.reader import (
    LEAST_PROBABILITY,
    read_program,
    refusal,
    refuse_foreign_sites,
)
from curvesift.model.reading.tracing import Program, check_contract, core, trace_at
from curvesift.terms.design import Design, structure_of, take_rows
from curvesift.terms.forms import OWN_INDICATORS
from curvesift.terms.layout import included

# Loose enough for constants that a program holds in float32.
_TOLERANCE = 1e-6
_FEW_ROWS = 8
# NumPyro clips probabilities near this logarithm.
_NEGLIGIBLE = -20.0
_FORMS = {
    "theta": "a Beta with constant parameters",
    "z": "Bernoulli(theta), or Bernoulli with constant probabilities",
    "lambda2": "a Gamma whose parameters are constant, or whose rate is slab_rate",
    "slab_rate": "a Gamma with constant parameters",
    "form": "Categorical with constant probabilities",
    OWN_INDICATORS: "Bernoulli with constant probabilities",
    "rho": "a Beta with constant parameters",
    "tau2": "Exponential(lambda2 / 2), with one lambda2 for each covariate",
    "b": "Normal(0, sqrt(sigma2 * tau2))",
    "intercept": "flat",
    GAPS: "a LogNormal with constant parameters",
    "group_effect": "Normal(0, sqrt(sigma2 * omega2))",
    "coefficients": "design.switch(z) times a linear map of each covariate's own b",
    "y": "its family's distribution at intercept + design.matrix @ coefficients, with any weights",
}


def verify_reading(program: Program, hierarchy: Prior, design: Design, y: np.ndarray) -> None:
    """Refuse the program, naming the first site that is not what was read."""
    passed = _passed(program) if _is_frozen(program) else set()
    if structure_of(design) not in passed:
        compare_at(program, hierarchy, design, y, systematic_points(hierarchy, design))
        passed.add(structure_of(design))
    if len(y) < design.n_obs:
        # The design holds some of the rows only, so nothing may depend on which.
        few = np.resize(np.arange(len(y)), _FEW_ROWS)
        point = next(systematic_points(hierarchy, design))
        compare_at(program, hierarchy, take_rows(design, few), y[few], [point])


def has_named_likelihood(program: Program, design: Design, y: np.ndarray) -> bool:
    """Return whether the likelihood is a named family's, at middle and extreme values."""
    try:
        hierarchy = read_program(program, design, y)
        compare_at(program, hierarchy, design, y, islice(systematic_points(hierarchy, design), 3))
    except ProgramError:
        return False
    return True


def _is_frozen(program: Program) -> bool:
    """Return whether the program cannot change, so that a check of it can be remembered.

    That holds for a frozen dataclass of plain values. A function may close over anything.
    """
    frozen = getattr(getattr(program, "__dataclass_params__", None), "frozen", False)
    plain = str | float | int | tuple | None
    return frozen and all(isinstance(value, plain) for value in vars(program).values())


@lru_cache(maxsize=64)
def _passed(program: Program) -> set[tuple]:
    """Return the structures of the designs on which this program has passed, to be added to."""
    return set()


def compare_at(
    program: Program, hierarchy: Prior, design: Design, y: np.ndarray, points: Iterable[Point]
) -> None:
    """Raise `ProgramError` if the program differs from the hierarchy at any of the points."""
    for point in points:
        with jax.enable_x64(True), np.errstate(all="ignore"):
            trace = trace_at(program, design, y, point)
            refuse_foreign_sites(trace, hierarchy.family)
            check_contract(trace, design, y)
            sampled = {name for name, site in trace.items() if site["type"] == "sample"}
            for name in sampled ^ set(hierarchy.event_dims):
                raise refusal(name, "comes and goes")
            for name, agrees in _agreements(trace, hierarchy, design, point):
                if not agrees:
                    raise refusal(name, f"is not {_form_of(name, hierarchy)}")


def _form_of(name: str, hierarchy: Prior) -> str:
    """Say what the site should have been, for the error's message."""
    if not isinstance(hierarchy.family, Programmed) or name in HIERARCHY_SITES | {"coefficients"}:
        return _FORMS.get(name, "an InverseGamma with constant parameters")
    if name in hierarchy.family.likelihood.shapes:
        return "independent of the rows, and of the sites that make the predictor"
    return "a function of each row's own predictor and response, and of the program's parameters"


def _agreements(
    trace: Any, hierarchy: Prior, design: Design, point: Point
) -> Iterator[tuple[str, bool]]:
    """Yield the name of each site, and whether it is what the hierarchy implies at this point."""
    layout, family = hierarchy.layout, hierarchy.family
    sigma2, alone = point["sigma2"] if family.scales_priors else 1.0, {}
    if isinstance(family, Programmed):
        own_values = {name: point[name] for name in family.likelihood.shapes}
        alone = family.likelihood.trace(own_values)
        sigma2 = np.ravel(core(alone["b"]["fn"]).scale)[0] ** 2
    for name, parameters in _priors(hierarchy, design, point, sigma2).items():
        if name in hierarchy.event_dims:
            found = core(trace[name]["fn"])
            # An Exponential is a Gamma of concentration 1.
            yield name, all(_agree(getattr(found, k, 1.0), v) for k, v in parameters.items())

    mapped = hierarchy.coefficients(point["b"], point.get("form"))
    own = point.get(OWN_INDICATORS, np.zeros(0))
    on = design.terms.on(included(point["z"], design.always), own)
    coefficients = on[layout.owner] * mapped
    sizes = np.maximum.reduceat(np.abs(mapped), layout.starts[:-1], axis=-1)[..., layout.owner]
    yield "coefficients", _agree(trace["coefficients"]["value"], coefficients, sizes)

    predictor = point.get("intercept", hierarchy.intercept) + design.matrix @ coefficients.T
    if hierarchy.groups is not None:
        predictor = predictor + point["group_effect"].T[design.group]
    rows = Rows(design.exposure, design.censored, design.noise.weights)
    if isinstance(family, Programmed):
        for name, value in own_values.items():
            yield name, _same(*(t[name]["fn"].log_prob(value) for t in (trace, alone)))
        values, y = {name: value[None] for name, value in own_values.items()}, trace["y"]["value"]
        densities = family.likelihood.log_density(values, predictor[None], y, rows)
        yield "y", _same(observed_log_density(trace), densities[0, 0])
        return
    sigma = point.get(family.variance_site or "", 1.0) ** 0.5
    if hierarchy.correlation is not None:
        rows = rows._replace(previous=design.noise.previous, carry=design.noise.carry(point["rho"]))
        sigma = sigma / np.sqrt(1 - point["rho"] ** 2)
    if isinstance(family, Ordinal):
        gaps = point.get(GAPS, np.zeros(0))
        rows = rows._replace(
            cutpoints=family.cutpoints(gaps, design.response_mean, design.response_sd)
        )
    wanted = FamilyDistribution(family, predictor, sigma, rows)
    pairs = paired_parameters(core(trace["y"]["fn"]), wanted)
    yield "y", pairs is not None
    for found, value in pairs or ():
        value = np.asarray(value, dtype=float)
        # A parameter that takes both signs is a sum, whose small values are mostly rounding.
        yield "y", _agree(found, value, np.ptp(value) * (value.min() < 0))


def _priors(
    hierarchy: Prior, design: Design, point: Point, sigma2: float
) -> dict[str, dict[str, Any]]:
    """Return the parameters that each latent site must have at this point."""
    prior, slab, family = hierarchy.inclusion, hierarchy.slab, hierarchy.family
    tau2_rate = np.asarray(point.get("lambda2", slab.value))[hierarchy.layout.owner] / 2
    priors: dict[str, dict[str, Any]] = {
        "theta": {"concentration1": prior.a, "concentration0": prior.b},
        "z": {"probs": prior.given(point.get("theta", prior.a))},
        "lambda2": {"concentration": slab.shape, "rate": point.get("slab_rate", slab.rate)},
        "tau2": {"rate": tau2_rate},
        "b": {"loc": 0.0, "scale": np.sqrt(sigma2 * point.get("tau2", 1 / tau2_rate))},
        "form": {"probs": hierarchy.form_probabilities(design.terms.prior.shape[1])},
        OWN_INDICATORS: {"probs": hierarchy.terms.chance[~design.terms.is_linear]},
    }
    if hierarchy.gaps:
        priors[GAPS] = dict(zip(("loc", "scale"), hierarchy.gaps, strict=True))
    if slab.learning:
        priors["slab_rate"] = {"concentration": slab.learning, "rate": slab.learning / slab.rate[0]}
    if hierarchy.correlation is not None:
        priors["rho"] = dict(
            zip(("concentration1", "concentration0"), hierarchy.correlation, strict=True)
        )
    for name, variance in ((family.variance_site, hierarchy.noise), ("omega2", hierarchy.groups)):
        if name and variance:
            priors[name] = {"concentration": variance.shape, "rate": variance.rate}
    if hierarchy.groups is not None:
        priors["group_effect"] = {"loc": 0.0, "scale": np.sqrt(sigma2 * point["omega2"])}
    return priors


def _agree(found: Any, wanted: Any, size: Any = 0.0) -> bool:
    """Compare within a tolerance that is relative to each value, plus `size` if sums may cancel."""
    gap = np.abs(np.asarray(found, dtype=float) - wanted)
    return bool(np.all(gap <= _TOLERANCE * (np.abs(wanted) + size) + _slack(wanted)))


def _same(found: Any, wanted: Any) -> bool:
    """Compare log densities, ignoring those so low that they are mostly rounding."""
    first, second = (np.fmax(np.asarray(each), _NEGLIGIBLE) for each in (found, wanted))
    return first.shape == second.shape and np.allclose(first, second, 1e-4, 1e-4)


def _slack(wanted: Any) -> Any:
    """Allow for the reader having moved a probability of exactly 0 to `LEAST_PROBABILITY`."""
    return np.where(wanted == LEAST_PROBABILITY, LEAST_PROBABILITY, 0.0)
