"""What a family owns. The defaults describe a measurement; a family overrides what differs.

Only `distribution` and `recognise` may import NumPyro, so that a saved fit predicts without it.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from curvesift.data.columns import as_numbers
from curvesift.errors import InputError, listing
from curvesift.model.families._words import ScoreWords, amount, fraction, percent, with_interval
from curvesift.terms.layout import Array


class Rows(NamedTuple):
    """What is known of each row besides its covariates and its response.

    In time order, `carry` is the correlation of each row's noise with that of row `previous`.
    `cutpoints` part ordered classes.
    """

    exposure: Array
    censored: Array
    weights: Array = 1.0
    previous: Array = None
    carry: Array = None
    cutpoints: Array = None


class Forecast(NamedTuple):
    """Each new row's predictor as a normal variable, and what is known of the noise.

    `noise_variance` is the mean of the family's variance parameter, and `freedom` the degrees of
    freedom of a chi-squared estimate as uncertain as it is. `further` is the part of `variance`
    that the posterior's draws lack. Several predictors are a last axis of `mean`.
    """

    mean: np.ndarray
    variance: np.ndarray
    noise_variance: Array
    freedom: float
    exposure: np.ndarray
    weights: Array = 1.0
    further: Array = 0.0


class HeldOut(NamedTuple):
    """Rows that the fit had not seen. `log_density` is that of `Family.forecast_log_density`."""

    observed: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    censored: np.ndarray
    log_density: np.ndarray

    @property
    def squared_error(self) -> float:
        return float(np.mean((self.observed - self.estimate) ** 2))

    @property
    def coverage(self) -> float:
        return float(np.mean((self.lower <= self.observed) & (self.observed <= self.upper)))


class Family:
    """One kind of response.

    Attributes:
        scale: in words, what the coefficients change.
        role: the argument of `cs.fit` that only such a response has.
        values: what the response may be: "real", "positive", "counts" or "classes".
        variance_site: the program's site for a variance parameter, whose root is called `sigma`.
        variance_prior: its inverse-gamma prior, where that is not the model's `noise_prior`.
        effect_variance: the unit of the priors on effects, in place of σ² or multiplying it.
        is_additive: whether the response is the predictor plus noise.
        is_conjugate: whether that noise is normal, at least given a weight for each row.
        freedom: the degrees of freedom of Student-t noise.
        scores_densities: whether its scores need `forecast_log_density`.
        score_words: how a report names, writes and explains each of its `scores`.
        has_class_axis: whether it estimates a probability for each class, along a last axis.
        is_ordered: whether those classes are parted by cutpoints.
        is_named: whether it is one of `NAMES`, rather than a likelihood of a user's program.
        needs_program: whether only the user's program can say what a response would be.
        has_own_link: whether only that program knows the scale of the predictor.
        fits_by_vem: whether VEM is known to fit it, and so may stand in for a sampler in refits.
    """

    name: str
    scale = "the response"
    role: str | None = None
    values = "real"
    variance_site: str | None = "sigma2"
    variance_prior: tuple[float, float] | None = None
    effect_variance = 1.0
    is_additive = False
    is_conjugate = False
    freedom: float | None = None
    scores_densities = False
    has_class_axis = False
    is_ordered = False
    is_named = True
    needs_program = False
    has_own_link = False
    fits_by_vem = True
    score_words: ClassVar[dict[str, ScoreWords]] = {
        "rmse": ScoreWords("typical error", amount, "RMSE, in the units of the response."),
        "r2": ScoreWords("R²", fraction, "1 is perfect, and 0 no better than the mean."),
        "coverage": ScoreWords("coverage", percent, "Rows inside their 95% interval."),
    }

    @property
    def scales_priors(self) -> bool:
        """Whether effects are measured against the family's variance parameter."""
        return self.variance_site == "sigma2"

    @property
    def predictors(self) -> tuple[int, ...]:
        """The shape of a row's predictors, and so of the intercept: () if there is just one."""
        return ()

    def for_classes(self, codes: tuple[int, ...]) -> "Family":
        """The family of a design with these `classes`."""
        return self

    def by_class(self, predictor: Array) -> Array:
        """What `distribution` takes: each class's logit along the last axis, if it has its own."""
        return predictor

    def for_one_class(self) -> "Family":
        """Of several predictors: the family that words the effects on one class's logit."""
        raise NotImplementedError

    def log_probabilities(self, predictor: np.ndarray, rows: Rows) -> np.ndarray:
        """Of classes: as (..., row, class)."""
        raise NotImplementedError

    def read(self, values: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        """The response as floats, NaN where missing, and the labels of any classes."""
        if values.dtype.kind in "OSUT":
            _refuse_classes(values, name)
        return as_numbers(values, name, "response"), ()

    def distribution(self, predictor: Array, sigma: Array, rows: Rows) -> Any:
        """The NumPyro distribution of the response, for NumPy or JAX arguments."""
        raise NotImplementedError

    def recognise(self, distribution: Any) -> "Family | None":
        """The family that makes distributions of this class, if it is this one."""
        ones = np.ones(1)
        own = self.distribution(ones, ones, Rows(ones, ones < 0))
        return self if type(distribution) is type(own) else None

    def with_heavy_tails(self) -> "Family":
        raise InputError(
            f"Student-t noise is for a measurement, not for the family {self.name!r}. "
            'Leave noise at "auto".'
        )

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        """That of `distribution`, in NumPy, so that VEM compiles nothing."""
        raise NotImplementedError

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        raise NotImplementedError

    def pull_and_information(
        self, y: np.ndarray, predictor: np.ndarray, sigma: float, rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slope of each row's log density in its predictor, and minus the curvature."""
        step = 1e-3 * sigma
        around = predictor + step * np.array([[-1], [0], [1]])
        low, middle, high = self.log_density(y, around, sigma, rows)
        return (high - low) / (2 * step), np.maximum(2 * middle - low - high, 0) / step**2

    def rough_predictor(self, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """A first guess at each row's predictor."""
        return y

    def inverse_link(self, predictor: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return predictor

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """Estimate, lower and upper as (3, row); `tails` is a column of two probabilities."""
        raise NotImplementedError

    def forecast_log_density(
        self, forecast: Forecast, y: np.ndarray, censored: np.ndarray
    ) -> np.ndarray:
        """For a family that `scores_densities`."""
        raise NotImplementedError

    def scores(self, held_out: HeldOut) -> dict[str, float]:
        """The first is the main one, and is better when lower."""
        error = held_out.squared_error
        r2 = 1 - error / held_out.observed.var()
        return {"rmse": error**0.5, "r2": r2, "coverage": held_out.coverage}

    def guess(self, held_out: HeldOut, exposure: np.ndarray) -> HeldOut:
        """The same rows as predicted without any covariate: the mark for a fit to beat."""
        return held_out._replace(estimate=exposure * held_out.observed.sum() / exposure.sum())

    def verdict(self, held_out: HeldOut, guessed: HeldOut, response: str) -> str:
        """The main scores as a clause that follows "On new samples, "."""
        own, plain = (amount(each.squared_error**0.5) for each in (held_out, guessed))
        return (
            f"the typical error in {response} is {own}, against {plain} by guessing the mean "
            f"(R2 {fraction(self.scores(held_out)['r2'])})"
        )

    def counts(self, held_out: HeldOut, classes: tuple[str, ...]) -> pd.DataFrame | None:
        """For classes: how many rows of each were taken for each."""
        return None

    def change(self, effect: np.ndarray, response: str) -> str:
        """As a clause, what an effect on the predictor does; it is (estimate, lower, upper)."""
        if not self.is_additive:
            response = self.scale
        if effect[0] < 0:
            return f"{response} is lower by {with_interval(-effect[[0, 2, 1]])}"
        return f"{response} is higher by {with_interval(effect)}"

    def latent_variance(self, response_mean: float, noise_variance: float) -> float | None:
        """The noise's variance on the scale of the predictor; None if that is the response's."""
        return None

    def parameters(self, sigma: np.ndarray) -> dict[str, np.ndarray]:
        """Draws of the variance parameter, as users know it."""
        return {"sigma": sigma}

    def misfit(self, y: np.ndarray, fitted: np.ndarray, parameters: float) -> list[tuple[str, str]]:
        """Signs that another family would describe these rows better, each with its remedy."""
        return []

    def without_program(self) -> "Family":
        """For pickling, which a function may not allow."""
        return self

    def describe(self) -> dict[str, Any]:
        """Plain values from which `restore` rebuilds it."""
        return {"name": self.name}

    def restore(self, description: dict[str, Any]) -> "Family":
        return self


def _refuse_classes(values: pd.Series, name: str) -> None:
    labels = values.dropna().unique()
    if len(labels) == 2:
        raise InputError(
            f"The response {name!r} is not numeric: it holds {listing(labels)}. "
            'For two classes, pass model=cs.Model(family="bernoulli").'
        )
    if len(labels) > 2 and are_words(labels):
        raise too_many_classes(name, labels)


def are_words(labels: Any) -> bool:
    return bool(pd.to_numeric(pd.Series(labels), errors="coerce").isna().all())


def too_many_classes(name: str, labels: np.ndarray) -> InputError:
    return InputError(
        f"The response {name!r} has {len(labels)} classes ({listing(labels)}). For more than two, "
        'pass model=cs.Model(family="categorical"), or model=cs.Model(family="ordinal") if they '
        "have an order."
    )


def hermite_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for an expectation over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
