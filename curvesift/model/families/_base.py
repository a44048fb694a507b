"""The base class of the families. A family says how a response is distributed, given its predictor.

The *predictor* is a row's intercept plus the effects of its covariates. *Sigma* is the square root
of the one variance parameter that a family may have, such as the noise's variance or a dispersion.

A new family sets `name`, `values` and `link`, and writes `log_density` and `sample`. Everything
else is derived from those, and is overridden only where a closed form is better. No family imports
JAX or NumPyro, so that a saved fit predicts without them. `FamilyDistribution`, in
`model/distributions.py`, presents any family to NumPyro.
"""

from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from curvesift.data.columns import as_numbers
from curvesift.data.outcome import refuse_rows
from curvesift.errors import InputError, listing
from curvesift.model.families._links import IDENTITY, UNKNOWN, Link
from curvesift.model.families._scores import SCORES, HeldOut, Kind
from curvesift.terms.layout import Array

# Where a default has no closed form, it simulates this many responses for a row.
_SIMULATED = 4_000


class Rows(NamedTuple):
    """What a density may need to know of the rows, besides their predictors and responses.

    Attributes:
        exposure: the time or the size over which each count was taken, or its number of trials.
        censored: true or 1 where the true response is above the recorded one, as a censored time
            is. It is −1 where a measurement is below the recorded limit.
        weights: the known precision of each measurement.
        previous: for rows in time order, the index of the row before each.
        carry: for rows in time order, the correlation of each row's noise with that row's.
        cutpoints: for ordered classes, the thresholds between them, along the last axis.
    """

    exposure: Array
    censored: Array
    weights: Array = 1.0
    previous: Array = None
    carry: Array = None
    cutpoints: Array = None


class Forecast(NamedTuple):
    """What the posterior says of some new rows: each row's predictor is a normal variable.

    Attributes:
        mean, variance: those of each predictor. Several predictors are a last axis of `mean`.
        noise_variance: the posterior mean of the family's variance parameter, or 0 without one.
        freedom: the degrees of freedom of a chi-squared estimate that is as uncertain as that.
        exposure, weights: as in `Rows`.
        further: the part of `variance` that the posterior's draws do not hold.
    """

    mean: np.ndarray
    variance: np.ndarray
    noise_variance: Array
    freedom: float
    exposure: np.ndarray
    weights: Array = 1.0
    further: Array = 0.0


class Family:
    """One distribution for the response.

    Attributes:
        name: what users pass to `cs.Model(family=...)`.
        values: what the response may be: "real", "positive", "counts" or "classes".
        link: how the predictor relates to the response.
        role: "exposure", "trials" or "event", if the family uses that argument of `cs.fit`.
        variance_site: the name of the program's site for sigma², or None if there is no sigma.
        variance_prior: the shape and rate of its inverse-gamma prior, if not `Model.noise_prior`.
        effect_variance: a factor on the prior variance of all effects.
        is_conjugate: whether the response is the predictor plus noise that is normal, at least
            once each row has been given a weight. The engines then use closed forms.
        wider: the families with more dispersion that the evidence may choose in its place.
        is_log_concave: False if the log density may be convex in the predictor, even without
            Student-t noise. VEM then takes more careful steps.
        takes_limits: whether a response may be a limit, such as "<1.5".
        freedom: the degrees of freedom of Student-t noise, or None.
        has_class_axis: whether predictions hold a probability for each of several classes.
        is_ordered: whether those classes have an order.
        is_named: False for a likelihood that a user's program defines.
        needs_program: whether only running that program can predict a response.
        fits_by_vem: whether VEM can fit it, and so may stand in for a sampler in refits.
    """

    name: str
    values = "real"
    link: Link = IDENTITY
    role: str | None = None
    variance_site: str | None = "sigma2"
    variance_prior: tuple[float, float] | None = None
    effect_variance = 1.0
    is_conjugate = False
    is_log_concave = True
    wider: tuple[str, ...] = ()
    takes_limits = False
    freedom: float | None = None
    has_class_axis = False
    is_ordered = False
    is_named = True
    needs_program = False
    fits_by_vem = True

    # Every family writes these two methods.

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """Return each row's log density. The rows are the last axis, and the arguments broadcast.

        Write it with operators and the functions of `_maths.py`, so that it serves every engine.
        VEM takes it to be concave in the predictor, unless the attributes say otherwise.
        """
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, predictor: Array, sigma: Array, rows: Rows) -> Array:
        """Draw a response for each predictor.

        Under NumPyro the arguments are JAX arrays, and `rng` is a `KeyedGenerator`.
        """
        raise NotImplementedError

    # These follow from the attributes.

    @property
    def kind(self) -> Kind:
        """The kind of response, which decides the scores and the report's wording."""
        if self.has_class_axis:
            return "ordered classes" if self.is_ordered else "classes"
        if self.values == "classes":
            return "two classes"
        if self.values == "positive" and self.role == "event":
            return "time"
        if self.role == "trials":
            return "successes"
        return "count" if self.values == "counts" else "measurement"

    @property
    def is_additive(self) -> bool:
        """Whether the response is the predictor plus noise."""
        return self.link == IDENTITY

    @property
    def has_own_link(self) -> bool:
        """Whether only a user's program knows what scale the predictor is on."""
        return self.link == UNKNOWN

    @property
    def scales_priors(self) -> bool:
        """Whether the prior SD of each effect is a multiple of sigma."""
        return self.variance_site == "sigma2"

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        """Score the predictions. The first score is the main one, and is better when lower."""
        return SCORES[self.kind](held_out)

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        """Check the response. Return it as floats, NaN where missing, and any classes' labels."""
        if values.dtype.kind in "OSUT":
            _refuse_classes(values, name)
        y = as_numbers(values, name, "response")
        if self.values == "positive":
            what = "Times" if self.kind == "time" else "Responses"
            refuse_rows(y <= 0, y, name, f"{what} must be positive.")
        if self.values == "counts":
            wrong = (y < 0) | (np.abs(y - np.round(y)) > 0)
            advice = " Multiply a share by its trials, and round it." * (self.role == "trials")
            refuse_rows(wrong, y, name, f"Counts must be whole numbers and not negative.{advice}")
        return y, ()

    def inverse_link(self, predictor: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Return each row's fitted value on the scale of the response."""
        fitted = self.link.inverse(predictor)
        return exposure * fitted if self.role in ("exposure", "trials") else fitted

    def residuals(
        self, y: np.ndarray, fitted: np.ndarray, sigma: float, censored: np.ndarray
    ) -> np.ndarray:
        """Return the residuals of a measurement, in its own units, for the checks to read."""
        return y - fitted

    def parameters(self, sigma: np.ndarray) -> dict[str, np.ndarray]:
        """Return draws of the variance parameter, under the name by which users know it."""
        if self.variance_site is None or self.scales_priors:
            return {"sigma": sigma}
        return {self.variance_site: sigma**2}

    def describe(self) -> dict[str, Any]:
        """Return what a saved fit keeps of the family: its name, and any dataclass fields."""
        names: list[str] = [field.name for field in fields(self)] if is_dataclass(self) else []
        return {name: getattr(self, name) for name in ["name", *names]}

    def without_program(self) -> "Family":
        """Return the family for a pickled fit, which like a saved one keeps no user's program."""
        return self

    # These follow from `log_density` and `sample`.

    def score_and_information(
        self, y: np.ndarray, predictor: np.ndarray, sigma: float, rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope of each row's log density in its predictor, and minus its curvature."""
        step = 1e-3 * sigma
        around = predictor + step * np.array([[-1], [0], [1]])
        low, middle, high = self.log_density(y, around, sigma, rows)
        return (high - low) / (2 * step), np.maximum(2 * middle - low - high, 0) / step**2

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """Return the estimate and the ends of the prediction interval, as (3, row).

        `tails` is a column of two probabilities, such as 0.025 and 0.975. By default the ends are
        quantiles of simulated responses. Every row takes the same random numbers, so that its
        interval does not depend on which other rows are predicted with it.
        """
        normal = ndtri((np.arange(_SIMULATED) + 0.5) / _SIMULATED)
        method: Any = "inverted_cdf" if self.values == "counts" else "linear"
        known = forecast.noise_variance, forecast.exposure, forecast.weights
        per_row = np.broadcast_arrays(forecast.mean, forecast.variance, *known)
        found = np.empty((3, forecast.mean.size))
        for row, (mean, variance, noise, exposure, weight) in enumerate(zip(*per_row, strict=True)):
            predictor, rng = mean + variance**0.5 * normal, np.random.default_rng(0)
            new = self.sample(rng, predictor, noise**0.5, Rows(exposure, False, weight))
            found[0, row] = self.inverse_link(predictor, exposure).mean()
            found[1:, row] = np.quantile(new, tails[:, 0], method=method)
        return found

    def forecast_log_density(
        self, forecast: Forecast, y: np.ndarray, censored: np.ndarray
    ) -> np.ndarray:
        """Return the predictive log density of each log time, or its log survival if censored.

        Only survival times are scored by this.
        """
        nodes, weights = hermite_rule(40)
        predictor = forecast.mean + np.sqrt(forecast.variance) * nodes[:, None]
        rows = Rows(forecast.exposure, censored, forecast.weights)
        densities = self.log_density(y, predictor, forecast.noise_variance**0.5, rows)
        return logsumexp(densities, axis=0, b=weights[:, None]) + np.log(y) * ~censored

    def latent_variance(self, response_mean: float, noise_variance: float) -> float | None:
        """Return the noise's variance on the predictor's scale, for shares of explained variance.

        It is None if that scale is the response's own. By default it is the reciprocal of the
        Fisher information of a typical row.
        """
        if self.is_additive:
            return None
        sigma, rows = noise_variance**0.5 or 1.0, Rows(1.0, False)
        typical = self.link.first_guess(np.full(_SIMULATED, response_mean), np.ones(1))
        y = self.sample(np.random.default_rng(0), typical, sigma, rows)
        return float(1 / self.score_and_information(y, typical, sigma, rows)[1].mean())

    # Only the families of several classes override the rest.

    @property
    def predictors(self) -> tuple[int, ...]:
        """The shape of one row's predictors, and so of the intercept. It is () if there is one."""
        return ()

    def for_classes(self, codes: tuple[int, ...]) -> "Family":
        """Return the family for a response with these classes, as `Design.classes` lists them."""
        return self

    def by_class(self, predictor: Array) -> Array:
        """Turn several predictors, along the last axis, into a logit for each class."""
        return predictor

    def log_probabilities(self, predictor: Array, rows: Rows) -> Array:
        """Return the log probability of each class, as (..., row, class). By default of two."""
        return np.stack([self.log_density(y, predictor, 1.0, rows) for y in (0.0, 1.0)], axis=-1)


def _refuse_classes(values: pd.Series, name: str) -> None:
    """Advise a family for classes, if a response that should be numbers seems to hold labels."""
    labels = values.dropna().unique()
    if len(labels) == 2:
        raise InputError(
            f"The response {name!r} is not numeric: it holds {listing(labels)}. "
            'For two classes, pass model=cs.Model(family="bernoulli").'
        )
    if len(labels) > 2 and are_words(labels):
        raise too_many_classes(name, labels)


def are_words(labels: Any) -> bool:
    """Return whether none of the labels can be read as a number."""
    return bool(pd.to_numeric(pd.Series(labels), errors="coerce").isna().all())


def too_many_classes(name: str, labels: np.ndarray) -> InputError:
    return InputError(
        f"The response {name!r} has {len(labels)} classes ({listing(labels)}). For more than two, "
        'pass model=cs.Model(family="categorical"), or model=cs.Model(family="ordinal") if they '
        "have an order."
    )


def hermite_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Hermite nodes and weights for an expectation over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
