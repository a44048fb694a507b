"""The values of a program's latent sites at which a reading of that program is checked.

VEM and Gibbs work from a `Prior` that was read from one run of the program. `verification.py`
compares the two again at each *point* made here, which gives every latent site a value. The points
reach very small and very large scales, and many patterns of covariates that are in or out.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit

from curvesift.model.families._programmed import Programmed
from curvesift.model.families.ordinal import GAPS
from curvesift.model.prior import Prior
from curvesift.model.reading.likelihood import HIERARCHY_SITES
from curvesift.terms.design import Design
from curvesift.terms.forms import OWN_INDICATORS

Point = dict[str, Any]

# Scales are swept by e to this power each way. A guard further out is checked at the posterior.
_REACH = 12.0
# Random patterns miss a gate among three indicators (7/8)^40 of the time, or once in 200.
_RANDOM_PATTERNS = 40
# A link function is probed this far, where a rate is e²⁵ and a probability 10⁻¹¹.
_LARGEST_PREDICTOR = 25.0
_SCALES = 8


def systematic_points(hierarchy: Prior, design: Design) -> Iterator[Point]:
    """Yield the points. The first three have every covariate in, at middle and extreme scales."""
    rng, count = np.random.default_rng(0), len(design.candidates)
    everything = np.ones(count, dtype=int)
    for level in (0.0, -1.0, 1.0):
        yield _point(rng, hierarchy, design, everything, np.full(_SCALES, level))
    # Any two indices differ in some bit, so these give every pair the patterns 01 and 10.
    bits = (np.arange(count) >> np.arange(count.bit_length())[:, None]) & 1
    random = rng.integers(2, size=(_RANDOM_PATTERNS, count))
    for z in (1 - everything, *bits, *(1 - bits), *random):
        yield _point(rng, hierarchy, design, z, rng.uniform(-1, 1, _SCALES) ** 3)


def _point(
    rng: np.random.Generator,
    hierarchy: Prior,
    design: Design,
    z: np.ndarray,
    levels: np.ndarray,
) -> Point:
    """Make one point for the indicators `z`.

    `levels` has a number from −1 to 1 for each kind of site. It says how far towards either end of
    its range that site lies.
    """
    prior, family = hierarchy.inclusion, hierarchy.family
    noise, local, slab, share, between, effect, shared, serial = _REACH * levels

    def near(level: float, *size: int) -> np.ndarray:
        return np.exp(level + rng.uniform(-1, 1, size))

    unit = design.response_sd if family.is_additive else 1.0
    centre, own = family.is_additive * design.response_mean, {}
    if isinstance(family, Programmed):
        centre, unit = family.start.intercept, family.start.width
        free = family.start.free + np.log(near(noise, family.likelihood.size)) / 2
        own = {
            name: value[0] for name, value in family.likelihood.parameters(free[None])[0].items()
        }
    reach = unit * (
        np.exp(effect / 2) if family.is_additive else _LARGEST_PREDICTOR * expit(effect)
    )
    b = rng.normal(size=(*family.predictors, design.n_columns))
    numbers = [np.concatenate([basis.numbers for basis in own]) for own in hierarchy.bases]
    form = [
        own[int(u * own.size)] for own, u in zip(numbers, rng.random(len(numbers)), strict=True)
    ]
    largest = np.abs(design.matrix @ hierarchy.coefficients(b, form).T).max() or 1.0
    point = {
        "z": np.where(np.minimum(prior.a, prior.b) < 1e-6, prior.a > prior.b, z).astype(int),
        "theta": expit(np.log(near(share, *([] if prior.kind == "shared" else [z.size])))),
        family.variance_site: unit**2 * near(noise),
        "lambda2": near(slab, len(hierarchy.sizes)),
        "slab_rate": near(shared),
        "form": form,
        OWN_INDICATORS: rng.integers(2, size=len(design.terms.further())),
        "rho": expit(np.log(near(serial))),
        "tau2": near(local, design.n_columns),
        "b": b * reach / largest,
        "intercept": centre + rng.uniform(-1, 1, family.predictors) * reach / 5,
        "omega2": near(between),
        "group_effect": rng.uniform(-1, 1, (*family.predictors, design.n_groups)) * reach / 5,
    }
    if hierarchy.gaps:
        point[GAPS] = near(noise / 2, len(design.classes) - 2)
    return only_sites(hierarchy, point) | own


def only_sites(hierarchy: Prior, point: dict[Any, Any]) -> Point:
    """Keep only the values of sites that this program has."""
    names = {"z", *hierarchy.event_dims, *(["lambda2"] * (hierarchy.slab.kind == "estimated"))}
    if isinstance(hierarchy.family, Programmed):
        names &= HIERARCHY_SITES
    return {name: np.asarray(value) for name, value in point.items() if name in names}
