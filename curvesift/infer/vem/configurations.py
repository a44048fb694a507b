"""From the components to *configurations*: the terms that are on, each in one form and scale.

Given a configuration the coefficients are normal, so a few hundred configurations make a mixture
that holds the doubt about subsets, forms and scales. It gives the draws, and it is the guide.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from curvesift.infer import updates
from curvesift.infer.likelihoods.ridge import Parameters, RidgeFit
from curvesift.infer.vem.joint import Joint, laplace_variances
from curvesift.infer.vem.scales import SCALES
from curvesift.infer.vem.splits import Mixture
from curvesift.infer.vem.subsets import even_cases


class Setting(NamedTuple):
    """How a term is on. Its forms are counted through all its bases."""

    term: int
    form: int
    scale: float


@dataclass(frozen=True, eq=False)
class Configuration:
    """`share` is its probability, and `parameters` are the likelihood's in its component."""

    joint: Joint
    settings: tuple[Setting, ...]
    parameters: Parameters
    share: float

    @property
    def terms(self) -> list[int]:
        return [setting.term for setting in self.settings]

    @cached_property
    def form_numbers(self) -> list[int]:
        """The values of the program's site "form". A Laplace slab has only one."""
        hierarchy = self.joint.hierarchy
        numbers = (np.concatenate([b.numbers for b in hierarchy.bases[t]]) for t in self.terms)
        places = (0 if hierarchy.slab.is_laplace else each.form for each in self.settings)
        return [int(own[place]) for own, place in zip(numbers, places, strict=True)]

    @property
    def roots(self) -> dict[int, np.ndarray]:
        return {setting.term: self.joint.root_of_form(*setting) for setting in self.settings}

    def regress(self) -> RidgeFit:
        """On the columns of `roots`, whose coefficients have standard normal priors."""
        columns = self.joint.columns(self.roots)
        return self.joint.likelihood.on_columns(columns).regress(self.parameters, update=False)

    def scales(self) -> "Scales":
        hierarchy, terms = self.joint.hierarchy, np.array(self.terms, dtype=int)
        slab, forms = hierarchy.slab.of(terms), list(map(hierarchy.form, terms, self.form_numbers))
        sizes = np.array([len(form.map) for form in forms], dtype=int)
        lambda2 = self.joint.usual_lambda2[terms] / np.exp([each.scale for each in self.settings])
        tau2, predictors = (2 / lambda2).repeat(sizes), np.prod(hierarchy.family.predictors)
        if slab.is_laplace and terms.size:
            pairs = zip(sizes.tolist(), self.settings, strict=True)
            tau2 *= np.concatenate([laplace_variances(size)[each.form] for size, each in pairs])
            lambda2, bound = updates.laplace_slab_bound(slab, sizes, tau2)
        else:
            bound = updates.normal_slab_bound(slab, predictors * sizes, lambda2)
        # The regression's bound has the term −½ log τ² of each coefficient, and so has the slab's.
        bound += predictors * np.log(tau2).sum() / 2 + sum(form.log_prior for form in forms)
        return Scales(sizes, lambda2, tau2, float(bound))


class Scales(NamedTuple):
    """The variational factors of a configuration's prior variances.

    Attributes:
        sizes, lambda2: per term, its number of coefficients and E[λ²].
        tau2: per coefficient, 1 / E[1/τ²].
        bound: what these factors and the forms' priors add to the regression's ELBO.
    """

    sizes: np.ndarray
    lambda2: np.ndarray
    tau2: np.ndarray
    bound: float


def draw_configurations(
    mixture: Mixture, count: int, rng: np.random.Generator
) -> list[Configuration]:
    """Subsets are laid out evenly, and each term's forms and scales are a stratified sample.

    A rare form can double a band, so chance must not decide how often it is drawn.
    """
    component, is_on = even_cases(mixture, count)
    # By their probability, so that the order in which the covariates were given changes no draw.
    terms = [int(t) for t in np.argsort(-mixture.probability, kind="stable") if is_on[:, t].any()]
    quantiles, configurations = np.zeros(is_on.shape), []
    for term in terms:
        having = np.count_nonzero(is_on[:, term])
        quantiles[is_on[:, term], term] = (rng.permutation(having) + rng.random()) / having
    for place in dict.fromkeys(component.tolist()):
        q, cases = mixture.components[place], np.flatnonzero(component == place)
        settings: dict[int, list[Setting]] = {case: [] for case in cases.tolist()}
        for term, posterior in q.form_posteriors(t for t in terms if is_on[cases, t].any()).items():
            own = cases[is_on[cases, term]]
            picks = posterior.cumsum()[:-1].searchsorted(quantiles[own, term])
            for case, form, scale in zip(own, *np.divmod(picks, SCALES.size), strict=True):
                settings[case].append(Setting(term, int(form), float(SCALES[scale])))
        configurations += [
            Configuration(q.joint, own, q.parameters, repeats / count)
            for own, repeats in Counter(map(tuple, settings.values())).items()
        ]
    return configurations


def discrete_shares(configurations: list[Configuration]) -> np.ndarray:
    """For each, the share of all those with its terms and forms, whatever their scales."""
    keys = [frozenset(zip(c.terms, c.form_numbers, strict=True)) for c in configurations]
    totals = dict.fromkeys(keys, 0.0)
    for key, configuration in zip(keys, configurations, strict=True):
        totals[key] += configuration.share
    return np.array([totals[key] for key in keys])
