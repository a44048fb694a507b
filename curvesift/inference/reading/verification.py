"""Check a reading of a program: its closed-form density against NumPyro's, at random points."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.util import compute_log_probs
from scipy.special import betaln, gammaln, log_ndtr

from curvesift.design.design import Design, included, take_rows
from curvesift.inference.hierarchy import Hierarchy, InverseGamma
from curvesift.inference.reading.reader import refusal
from curvesift.inference.reading.tracing import Program
from curvesift.inference.threads import PROGRAM_LOCK
from curvesift.model import Model

_POINTS = 6
_FEW_ROWS = 8
_FORMS = {
    "theta": "a Beta with constant parameters",
    "z": "Bernoulli(theta), or Bernoulli with constant probabilities",
    "sigma2": "an InverseGamma with constant parameters",
    "lambda2": "a Gamma with constant parameters",
    "tau2": "Exponential(lambda2 / 2), with one lambda2 for each covariate",
    "b": "Normal(0, sqrt(sigma2 * tau2))",
    "intercept": "flat",
    "omega2": "an InverseGamma with constant parameters",
    "group_effect": "Normal(0, sqrt(sigma2 * omega2))",
    "coefficients": "design.switch(z) times a linear map of each covariate's own b",
    "y": "its family's distribution at intercept + design.matrix @ coefficients",
}

# A `Model` is frozen and its form does not depend on sizes, so one check of each serves a process.
_verified: set[tuple[Model, bool, bool]] = set()


def verify_reading(program: Program, hierarchy: Hierarchy, design: Design, y: np.ndarray) -> None:
    """Refuse the program, naming the first site whose density is not the one that was read."""
    few = np.resize(np.arange(len(y)), _FEW_ROWS)
    if type(program) is Model:
        key = (program, design.n_groups > 0, bool(design.candidates))
        if key not in _verified:
            _compare(program, hierarchy, take_rows(design, few), y[few])
            _verified.add(key)
        return
    _compare(program, hierarchy, design, y)
    if len(y) < design.n_obs:
        # The design holds some of the rows only, so nothing may depend on which.
        _compare(program, hierarchy, take_rows(design, few), y[few])


def _compare(program: Program, hierarchy: Hierarchy, design: Design, y: np.ndarray) -> None:
    rng = np.random.default_rng(0)
    points = [_random_point(rng, hierarchy, design, i) for i in range(_POINTS)]

    def evaluate(design: Design, y: jax.Array, point: dict[str, jax.Array]) -> dict[str, jax.Array]:
        log_probs, trace = compute_log_probs(program, (design, y), {}, point)
        return log_probs | {"coefficients": jnp.asarray(trace["coefficients"]["value"])}

    with PROGRAM_LOCK, jax.enable_x64(True):
        compiled = jax.jit(evaluate)
        actual = [jax.device_get(compiled(design, y, point)) for point in points]
    expected = [closed_form(hierarchy, design, y, point) for point in points]
    for site, form in _FORMS.items():
        for found, wanted in zip(actual, expected, strict=True):
            if site in found and not _agree(found[site], wanted.get(site, np.nan)):
                raise refusal(site, f"is not {form}")


def _agree(found: np.ndarray, wanted: Any) -> bool:
    # Loose enough for constants that a program holds in float32.
    return np.allclose(found, wanted, rtol=1e-6, atol=1e-6 * max(1.0, np.abs(wanted).max()))


def _random_point(
    rng: np.random.Generator, hierarchy: Hierarchy, design: Design, index: int
) -> dict[str, Any]:
    """Spread over orders of magnitude, to expose clipping; indicators all on, all off, mixed."""
    prior, count = hierarchy.inclusion, len(design.candidates)
    unit = design.response_sd if hierarchy.family.name == "gaussian" else 1.0
    z = rng.integers(2, size=count) if index > 1 else np.full(count, index)
    b = rng.normal(size=design.n_columns)
    spread = np.std(design.matrix @ hierarchy.coefficients(b)) or 1.0
    point = {
        "z": np.where(np.minimum(prior.a, prior.b) < 1e-6, prior.a > prior.b, z).astype(int),
        "sigma2": unit**2 * rng.lognormal(sigma=1 + index / 2),
        "tau2": rng.lognormal(sigma=1 + index, size=design.n_columns),
        "b": b * unit / spread,
    }
    if prior.kind != "fixed":
        point["theta"] = rng.uniform(0.02, 0.98, size=None if prior.kind == "shared" else count)
    if hierarchy.slab.kind != "fixed":
        point["lambda2"] = rng.lognormal(sigma=1 + index, size=len(design.names))
    if hierarchy.intercept is None:
        centre = design.response_mean if hierarchy.family.name == "gaussian" else 0.0
        point["intercept"] = centre + unit * rng.normal()
    if hierarchy.groups is not None:
        point["omega2"] = rng.lognormal()
        point["group_effect"] = unit * rng.normal(size=design.n_groups)
    if hierarchy.noise is None:
        del point["sigma2"]
    return {name: np.asarray(value) for name, value in point.items()}


def closed_form(
    hierarchy: Hierarchy, design: Design, y: np.ndarray, point: dict[str, Any]
) -> dict[str, Any]:
    """Each site's log density under the hierarchy, and the coefficients."""
    prior, slab, z = hierarchy.inclusion, hierarchy.slab, point["z"]
    theta: Any = point.get("theta", prior.a)
    sigma2 = point.get("sigma2", 1.0)
    lambda2 = point.get("lambda2", slab.value)
    rate = design.per_column(lambda2) / 2
    switch = design.per_column(included(z, design.always))
    coefficients = switch * hierarchy.coefficients(point["b"])
    predictor = point.get("intercept", hierarchy.intercept) + design.matrix @ coefficients
    terms = {
        "z": np.log(np.where(z, theta, 1 - theta)),
        "tau2": np.log(rate) - rate * point["tau2"],
        "b": _log_normal(point["b"], sigma2 * point["tau2"]),
        "intercept": 0.0,
    }
    if prior.kind != "fixed":
        a, b = prior.a[: np.size(theta)], prior.b[: np.size(theta)]
        terms["theta"] = (a - 1) * np.log(theta) + (b - 1) * np.log1p(-theta) - betaln(a, b)
    if slab.kind == "gamma":
        terms["lambda2"] = _log_gamma(lambda2, slab.shape, slab.rate)
    if hierarchy.noise is not None:
        terms["sigma2"] = log_inverse_gamma(sigma2, hierarchy.noise)
    if hierarchy.groups is not None:
        terms["omega2"] = log_inverse_gamma(point["omega2"], hierarchy.groups)
        terms["group_effect"] = _log_normal(point["group_effect"], sigma2 * point["omega2"])
        predictor = predictor + point["group_effect"][design.group]
    terms["y"] = _log_likelihood(hierarchy.family.name, predictor, sigma2, design, y)
    return {name: np.sum(value) for name, value in terms.items()} | {"coefficients": coefficients}


def _log_likelihood(
    family: str, predictor: np.ndarray, sigma2: float, design: Design, y: np.ndarray
) -> np.ndarray:
    if family == "bernoulli":
        return y * predictor - np.logaddexp(0, predictor)
    if family == "poisson":
        log_rate = predictor + np.log(design.exposure)
        return y * log_rate - np.exp(log_rate) - gammaln(y + 1)
    if family == "lognormal":
        residual = np.log(y) - predictor
        density = _log_normal(residual, sigma2) - np.log(y)
        return np.where(design.censored, log_ndtr(-residual / np.sqrt(sigma2)), density)
    return _log_normal(y - predictor, sigma2)


def _log_normal(value: np.ndarray, variance: Any) -> np.ndarray:
    return -(value**2 / variance + np.log(2 * np.pi * variance)) / 2


def _log_gamma(value: Any, shape: Any, rate: Any) -> np.ndarray:
    return shape * np.log(rate * value) - rate * value - np.log(value) - gammaln(shape)


def log_inverse_gamma(value: Any, prior: InverseGamma) -> np.ndarray:
    return _log_gamma(1 / value, *prior) - 2 * np.log(value)
