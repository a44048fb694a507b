"""Fit one component: a ridge regression in which a normal prior, a *site*, stands for each term.

A sweep takes each term out in turn, sums exactly over its forms and scales given the others, and
puts it back as the site that has the same posterior mean and degrees of freedom. Then it updates
the indicators and the likelihood. The terms' step matches moments, as expectation propagation
does, so the evidence need not rise from one sweep to the next.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import expit

from curvesift.infer.likelihoods.ascent import ascend
from curvesift.infer.likelihoods.ridge import Parameters, RidgeFit
from curvesift.infer.vem.indicators import FREE, OFF, ON, Indicators, log_sum
from curvesift.infer.vem.joint import NEAR_COPY, Joint, relative_exp, summed_by_rate
from curvesift.infer.vem.regression import Cavity, Ridge
from curvesift.infer.vem.terms import Site, matching_site

# A less probable term has no site, since the others would hardly notice it. All such terms are
# weighed in one batch. Near-copies share this limit, since together they would be noticed.
_LEAST_PROBABILITY = 0.02
# Stands for the log Bayes factor of a term that is new. It is so low that the term is first weighed
# in that batch, and then takes its turn by its odds.
NOT_WEIGHED = -50.0
# Enough to compare designs by. The user's `tol` applies to the design that is chosen.
_USUAL_TOLERANCE = 0.01
# Up to five sweeps are usual. Beyond that, two terms are probably taking turns to explain the same
# thing, so the weights of each one's forms and scales then move only half of the way.
_UNDAMPED_SWEEPS, _DAMPING = 5, 0.5
# Damped sweeps that have not settled by then go round in a cycle. A split usually ends it.
_MOST_SWEEPS = 40
# A component is given up only if so many more sweeps like the last would leave it without weight.
# That is generous: two terms that matter only together gain little at first, and then much.
_HOPED_FOR_SWEEPS = 10
# The sites change again in the next sweep, so more steps for the likelihood would be wasted.
_LIKELIHOOD_STEPS = 8
# One nat of a component's evidence moves a probability by this much at most.
_PROBABILITY_PER_NAT = 0.25
# A start has a term for so many rows at most, or the terms' first variances would drown the data.
_ROWS_PER_STARTING_TERM = 8
# No more terms than this get a site at once. While an effect is missing, every term that is
# correlated with it looks probable, and a sweep's work grows with the cube of the number of sites.
_MOST_NEW_SITES = 40
# Two terms that share all but this much of their variance differ only as rounded copies do.
_LEAST_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class Component:
    """The posterior, given that some terms are held on or off.

    Attributes:
        held: per term, `FREE`, `OFF` or `ON`.
        sites: of the terms that are probable enough to have one.
        log_factors: as (term, rate), the log Bayes factors given the other terms.
        parameters: the likelihood's.
        fit: the ridge regression on the sites at those parameters.
        log_base: the log evidence of that regression, less what each site adds to it.
        change: how far the last step moved a probability, or could have through the evidence.
    """

    joint: Joint
    held: np.ndarray
    sites: Mapping[int, Site]
    log_factors: np.ndarray
    indicators: Indicators
    parameters: Parameters
    fit: RidgeFit
    log_base: float
    change: float = np.inf

    @property
    def log_evidence(self) -> float:
        """That of the ridge regression, with each site's Bayes factor replaced by the true ones."""
        return self.log_base + self.indicators.log_total

    @property
    def probability(self) -> np.ndarray:
        return expit(self.indicators.log_odds)

    @property
    def is_probable(self) -> np.ndarray:
        """Whether each term is more probably on than off."""
        return self.indicators.log_odds > 0

    @property
    def roots(self) -> dict[int, np.ndarray]:
        return {term: site.root for term, site in self.sites.items()}

    def ridge(self) -> Ridge:
        return self.joint.ridge(self.parameters, self.roots)

    @property
    def coefficients(self) -> np.ndarray:
        """The posterior mean, on the design's columns."""
        return self.joint.coefficients(self.roots, self.fit.normal.mean)

    @cached_property
    def moments(self) -> dict[int, np.ndarray]:
        """Of each site, what `Site.moments` would be now."""
        ends = np.cumsum([site.root.shape[1] for site in self.sites.values()], dtype=int)
        return dict(
            zip(self.sites, np.split(self.fit.standard_moments, ends, axis=1), strict=False)
        )

    @cached_property
    def staleness(self) -> dict[int, float]:
        """Of each site, roughly how many nats the evidence is off because the site is out of date.

        A change of its cavity shows in the distance d by which the site's posterior has moved. The
        weights of the forms and scales were at their best, so they lose only about d²/2. But the
        log Bayes factor moves by about d, which counts as far as the term may be off. Last, θ or a
        split may have changed the term's probability without touching its cavity.
        """
        probability, found = self.probability, {}
        for term, site in self.sites.items():
            if site.moments is None:
                found[term] = np.inf
                continue
            d, chance = np.linalg.norm(self.moments[term] - site.moments), probability[term]
            found[term] = d**2 / 2 + d * (1 - chance) + abs(chance - np.sum(site.posterior))
        return found

    def log_factors_of(self, term: int, ridge: Ridge) -> np.ndarray:
        """As (form, scale), given the other terms of `ridge`."""
        cavity = ridge.without(term).cavity(self.joint.layout.block(term))
        return np.concatenate([each.log_factors for each in self.joint.spectra(term, cavity)])

    def form_posteriors(self, terms: Iterable[int]) -> dict[int, np.ndarray]:
        """Of each of these terms, the probability of each (form, scale) given that it is on."""
        ridge, posteriors = cache(self.ridge), {}
        for term in terms:
            known = self.sites[term].log_factors if term in self.sites else None
            logs = self.log_factors_of(term, ridge()) if known is None else known
            posteriors[term] = self.given_on(term, logs)
        return posteriors

    def given_on(self, term: int, log_factors: np.ndarray) -> np.ndarray:
        """Bayes' rule, from a term's log Bayes factors to its posterior over (form, scale)."""
        log_prior = self.indicators.log_prior[term]
        scales = self.joint.scale_given_rate(term) @ np.exp(log_prior - log_prior.max())
        posterior = relative_exp(log_factors + np.log(scales))
        return posterior / posterior.sum()


def start(
    joint: Joint,
    sites: Mapping[int, Site] | None = None,
    log_factors: np.ndarray | None = None,
    parameters: Parameters | None = None,
) -> Component:
    """A component in which every term is free. What another fit has not given starts afresh."""
    if sites is None:
        sites = _first_sites(joint, _starting_terms(joint))
    if log_factors is None:
        log_factors = np.full((joint.count, joint.indicators.n_rates), NOT_WEIGHED)
        log_factors[list(sites)] = 0.0
    held = np.full(joint.count, FREE)
    fitted = _fit_likelihood(joint, sites, parameters or joint.likelihood.first_parameters())
    indicators = joint.indicators.combine(log_factors, held)
    return Component(joint, held, sites, log_factors, indicators, *fitted)


def _starting_terms(joint: Joint) -> list[int]:
    """All that need no other term; or, if those are too many, the closest near-copies.

    An effect may lie in the difference of two terms, which neither shows while the other is out.
    """
    terms = np.flatnonzero(joint.indicators.n_parents == 0)
    room = min(joint.prepared.statistics.n_obs // _ROWS_PER_STARTING_TERM, _MOST_NEW_SITES)
    if terms.size <= room:
        return terms.tolist()
    likeness = joint.likeness.max(axis=1)[terms].round(9)  # So that a pair comes or goes as one.
    return terms[likeness > max(np.sort(likeness)[-room - 1], NEAR_COPY)].tolist()


def _first_sites(joint: Joint, terms: list[int]) -> dict[int, Site]:
    """In their first forms, and so wide that the difference of two could have a usual effect."""
    unshared = np.maximum(1 - joint.likeness[terms].max(axis=1), _LEAST_DIFFERENCE)
    pairs = zip(terms, -np.log(unshared), strict=True)
    return {term: Site(joint.root_of_form(term, 0, scale)) for term, scale in pairs}


def settle(q: Component, log_rest: float = -np.inf, tol: float = _USUAL_TOLERANCE) -> Component:
    """Sweep until the probabilities move by under `tol`, allowing for this component's weight.

    `log_rest` is the log evidence of all other components.
    """
    for done in range(_MOST_SWEEPS):
        # A change matters in proportion to the weight that the component may end with. So a light
        # one need not settle as far, and a hopeless one is given up.
        hoped_for = q.log_evidence + _HOPED_FOR_SWEEPS * q.change / _PROBABILITY_PER_NAT
        weight = expit(hoped_for - log_rest)
        if weight * min(q.change, 1) < tol:
            break
        q = sweep(q, tol, _DAMPING * (done >= _UNDAMPED_SWEEPS))
    return q


def sweep(q: Component, tol: float, damping: float) -> Component:
    """Update the terms, then the indicators, then the likelihood."""
    waiting = _waiting_for_a_site(q)
    sites, log_factors = _update_terms(q, waiting[:_MOST_NEW_SITES], tol, damping)
    indicators = q.joint.indicators.combine(log_factors, q.held)
    is_same = list(map(id, sites.values())) == list(map(id, q.sites.values()))
    fitted = _fit_likelihood(q.joint, sites, q.parameters, known=q.fit if is_same else None)
    new = Component(q.joint, q.held, sites, log_factors, indicators, *fitted)
    nats = max([abs(new.log_evidence - q.log_evidence), *new.staleness.values()])
    moved = np.abs(new.probability - q.probability).max()
    q.joint.tick()
    passed_over = new.probability[waiting[_MOST_NEW_SITES:]]
    return replace(new, change=max(moved, nats * _PROBABILITY_PER_NAT, *passed_over))


def _waiting_for_a_site(q: Component) -> list[int]:
    """The terms that are probable enough for a site and have none, the most probable first."""
    needs_a_site = (q.held != OFF) & (q.probability * q.joint.crowd > _LEAST_PROBABILITY)
    waiting = [term for term in np.flatnonzero(needs_a_site).tolist() if term not in q.sites]
    return sorted(waiting, key=lambda term: -q.indicators.log_odds[term])


def _update_terms(
    q: Component, newcomers: list[int], tol: float, damping: float
) -> tuple[dict[int, Site], np.ndarray]:
    """New `sites` and `log_factors`: those with a site and the `newcomers` one at a time, then all
    the others at once.
    """
    joint, sites, log_factors = q.joint, dict(q.sites), q.log_factors.copy()
    stale = [term for term, nats in q.staleness.items() if nats * _PROBABILITY_PER_NAT > tol]
    is_far_out, log_odds = q.held != OFF, q.indicators.log_odds
    is_far_out[[*sites, *newcomers]] = False
    if not (stale or newcomers or is_far_out.any()):
        return sites, log_factors
    # The weakest site goes first and the strongest newcomer, so a stronger term keeps its place.
    # At a start all odds are equal. The effects' sizes then decide, and not the covariates' order.
    stale.sort(key=lambda t: (log_odds[t].round(6), np.sum(q.moments[t][:-1] ** 2)))
    ridge = q.ridge()
    for term in stale + newcomers:
        ridge = ridge.without(term)
        cavity = ridge.cavity(joint.layout.block(term))
        log_factors[term], site = _update_term(q, term, cavity, damping)
        sites.pop(term, None)
        if site is not None:
            sites[term], ridge = site, ridge.plus(term, site.root, cavity)
    if (far_out := np.flatnonzero(is_far_out)).size:
        log_factors[far_out] = joint.log_factors_by_rate(ridge, far_out)
    return sites, log_factors


def _update_term(
    q: Component, term: int, cavity: Cavity, damping: float
) -> tuple[np.ndarray, Site | None]:
    """Its log Bayes factors by rate, and its new site unless it is too improbable for one."""
    bases, spectra = q.joint.forms[term], q.joint.spectra(term, cavity)
    log_factors = np.concatenate([spectrum.log_factors for spectrum in spectra])
    by_rate = summed_by_rate(log_factors, q.joint.scale_given_rate(term))
    probability = expit(log_sum(q.indicators.log_prior[term] + by_rate))
    if probability * q.joint.crowd[term] < _LEAST_PROBABILITY:
        return by_rate, None
    posterior = probability * q.given_on(term, log_factors)
    if damping and term in q.sites:
        posterior += damping * (q.sites[term].posterior - posterior)
    return by_rate, matching_site(bases, spectra, posterior, cavity, q.joint.crowd[term])


def _fit_likelihood(
    joint: Joint,
    sites: Mapping[int, Site],
    parameters: Parameters,
    steps: int = _LIKELIHOOD_STEPS,
    known: RidgeFit | None = None,
) -> tuple[Parameters, RidgeFit, float]:
    """A component's `parameters`, `fit` and `log_base` for these sites.

    `known` is the fit of these same sites at `parameters`, if there is one.
    """
    columns = joint.columns({term: site.root for term, site in sites.items()})
    likelihood = joint.likelihood.on_columns(columns)
    parameters, fit = ascend(likelihood, parameters, steps, known)
    log_evidence = fit.bound + likelihood.bound_gap(fit, parameters)
    return parameters, fit, log_evidence - sum(site.log_bayes_factor for site in sites.values())


def holding(q: Component, on: Sequence[int] = (), off: Sequence[int] = ()) -> Component:
    """The part of a component in which these terms are on, and those off. It has yet to settle."""
    prior, held = q.joint.indicators, q.held.copy()
    # A term brings its parents with it, and takes its children away.
    held[[*on, *prior.parent[np.isin(prior.child, on)]]] = ON
    held[[*off, *prior.child[np.isin(prior.parent, off)]]] = OFF
    sites = {term: site for term, site in q.sites.items() if held[term] != OFF}
    new = replace(q, held=held, sites=sites, indicators=prior.combine(q.log_factors, held))
    if len(sites) == len(q.sites):
        return replace(new, change=max(np.abs(new.probability - q.probability).max(), q.change))
    return _with_sites(new, sites)


def with_idle_copies_back(q: Component) -> Component:
    """Near-copies that are all left out start afresh, since their difference may be of use."""
    joint = q.joint
    is_idle = (q.held == FREE) & ~q.is_probable
    idle = [term for term in _starting_terms(joint) if is_idle[term]]
    copies = [term for term in idle if joint.likeness[term, idle].max() > NEAR_COPY]
    if not copies:
        return q
    sites = {**q.sites, **_first_sites(joint, copies)}
    return _with_sites(q, sites)


def _with_sites(q: Component, sites: Mapping[int, Site]) -> Component:
    """The likelihood's parameters wait for the other terms to adapt."""
    _, fit, log_base = _fit_likelihood(q.joint, sites, q.parameters, steps=0)
    return replace(q, sites=sites, fit=fit, log_base=log_base, change=np.inf)
