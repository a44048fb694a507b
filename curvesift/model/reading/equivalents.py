"""Recognise a named family in the distribution that a program gives its response.

`cs.Model` uses a `FamilyDistribution`, which names its family. A user's program uses NumPyro's own
distributions, and some of those are equivalent to a named family: `dist.Poisson` is the family
"poisson" if its rate is the exposure times exp(predictor). The engines then treat the program just
as they treat `cs.Model`. A new family needs no entry here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpyro.distributions as dist

from curvesift.model.distributions import FamilyDistribution
from curvesift.model.families import bernoulli, categorical, gaussian, negative_binomial, poisson
from curvesift.model.families._base import Family
from curvesift.terms.layout import Array

_Parameters = Callable[[FamilyDistribution], dict[str, Array]]

# For each of NumPyro's classes: the family, and the parameters that make the two the same.
_EQUIVALENTS: dict[type, tuple[Family, _Parameters]] = {
    dist.Normal: (gaussian.FAMILY, lambda own: {"loc": own.loc, "scale": own.scale}),
    dist.StudentT: (
        gaussian.STUDENT,
        lambda own: {"df": own.family.freedom, "loc": own.loc, "scale": own.scale},
    ),
    dist.BernoulliLogits: (bernoulli.FAMILY, lambda own: {"logits": own.predictor}),
    dist.CategoricalLogits: (
        categorical.FAMILY,
        lambda own: {"logits": own.family.by_class(own.predictor)},
    ),
    dist.Poisson: (poisson.FAMILY, lambda own: {"rate": own.mean}),
    dist.NegativeBinomial2: (
        negative_binomial.FAMILY,
        lambda own: {"concentration": own.sigma**-2, "rate": own.sigma**-2 / own.mean},
    ),
}


def recognise(distribution: dist.Distribution) -> Family | None:
    """Return the family that this class of distribution can stand for, if there is one."""
    if type(distribution) is FamilyDistribution:
        return distribution.family
    if type(distribution) is dist.StudentT:
        return gaussian.Gaussian(freedom=float(np.ravel(distribution.df)[0]))
    return _EQUIVALENTS[type(distribution)][0] if type(distribution) in _EQUIVALENTS else None


def paired_parameters(
    found: dist.Distribution, wanted: FamilyDistribution
) -> list[tuple[Any, Any]] | None:
    """Pair each parameter of `found` with the value at which `found` would equal `wanted`.

    Returns None if no values of its parameters would make the two equal.
    """
    if recognise(found) != wanted.family:
        return None
    if isinstance(found, FamilyDistribution):
        pairs = [(found.predictor, wanted.predictor), (found.sigma, wanted.sigma)]
        pairs += zip(found.rows, wanted.rows, strict=True)
        if any((first is None) != (second is None) for first, second in pairs):
            return None
        return [pair for pair in pairs if pair[0] is not None]
    if wanted.rows.carry is not None:  # None of NumPyro's distributions links the rows in time.
        return None
    parameters = _EQUIVALENTS[type(found)][1](wanted)
    return [(getattr(found, name), value) for name, value in parameters.items()]
