"""A likelihood that a user's program defines, presented as a family.

VEM can fit such a likelihood if each row's density depends only on that row's predictor and on a
few parameters of the program's own, such as the shape of a Gamma. `model/reading/own_family.py`
checks that, and builds this family. Its densities and draws come from running the program.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from curvesift.errors import InputError
from curvesift.model.families._base import Family, Forecast, Rows
from curvesift.model.families._links import UNKNOWN
from curvesift.terms.layout import Array

# Rows are simulated so many at a time, so that one compiled function serves any number of them.
_BATCH = 64
_FINGERPRINT_ROWS = 8


class Outline(NamedTuple):
    """What a program may know of a design besides its rows and columns."""

    names: tuple[str, ...]
    always: tuple[bool, ...]
    n_groups: int
    is_weighted: bool
    n_obs: float
    response_mean: float
    response_sd: float
    spread: float


class Start(NamedTuple):
    """The program's best fit without any covariate, from which VEM starts.

    Attributes:
        intercept: the predictor that all rows then share.
        width: roughly the standard error of a predictor that is estimated from one row.
        free, free_sd: the program's own parameters on an unconstrained scale, and their SDs.
    """

    intercept: float
    width: float
    free: np.ndarray
    free_sd: np.ndarray


@dataclass(eq=False)
class Programmed(Family):
    """The family of one program.

    Attributes:
        likelihood: the program's `RowLikelihood`; None in a stored fit until `load` is given it.
        role: "event" if the likelihood allows for censoring.
        draws: of the program's own parameters as (chain, draw, ...), once it has been fitted.
        fingerprint: some responses, and their log densities, by which to know the program again.
    """

    likelihood: Any
    outline: Outline
    start: Start
    values: str = "real"
    role: str | None = None
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    fingerprint: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))
    name = "program"
    link = UNKNOWN
    variance_site = None
    is_named = False

    def without_program(self) -> "Programmed":
        return replace(self, likelihood=None)

    def fitted(self, draws: dict[str, np.ndarray], y: np.ndarray) -> "Programmed":
        """Return the family with the posterior draws of its parameters, and with a fingerprint."""
        family = replace(self, draws=draws)
        some = np.sort(y)[np.linspace(0, y.size - 1, _FINGERPRINT_ROWS).astype(int)]
        return replace(family, fingerprint=np.stack([some, family._densities_of(some)]))

    def has_its_program(self) -> bool:
        """Whether `likelihood` is the one that was fitted."""
        (y, densities), names = self.fingerprint, self.likelihood.shapes.keys()
        return names == self.draws.keys() and np.allclose(
            self._densities_of(y), densities, equal_nan=True
        )

    def _densities_of(self, y: np.ndarray) -> np.ndarray:
        """Return the log densities of `y` at some arbitrary but fixed predictors and rows."""
        steps = np.linspace(-1, 1, y.size)
        rows = Rows(2**steps, np.arange(y.size) % 2 == 1, 2**-steps)
        return self.log_density(y, self.start.intercept + self.start.width * steps, 1.0, rows)

    @property
    def _program(self) -> Any:
        if self.likelihood is None:
            raise InputError(
                "This fit's likelihood is its program's own, and a stored fit holds no program. "
                "Open it with cs.load(path, model=program)."
            )
        return self.likelihood

    @property
    def _flat(self) -> dict[str, np.ndarray]:
        """The draws with their chains joined into one axis."""
        return {name: own.reshape(-1, *own.shape[2:]) for name, own in self.draws.items()}

    def log_density(self, y: Array, predictor: Array, sigma: Array, rows: Rows) -> np.ndarray:
        """A (chain, draw, row) predictor goes with `draws`, and any other with their mean."""
        values, flat = self._flat, predictor.reshape(-1, 1, predictor.shape[-1])
        if predictor.ndim < 3:
            values = {name: own.mean(axis=0, keepdims=True) for name, own in values.items()}
            flat = flat[:, 0]
        return self._program.log_density(values, flat, y, rows).reshape(predictor.shape)

    def score_and_information(
        self, y: np.ndarray, predictor: np.ndarray, sigma: float, rows: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        score, information = super().score_and_information(y, predictor, self.start.width, rows)
        # At a kink or in a convex tail the curvature misleads, so the score's variance is used.
        is_curved = information.min() > 1e-6 * np.mean(score**2)
        return score, information if is_curved else np.full(y.size, np.mean(score**2))

    def sample(
        self, rng: np.random.Generator, predictor: np.ndarray, sigma: Array, rows: Rows
    ) -> np.ndarray:
        flat = predictor.reshape(-1, predictor.shape[-1])
        batches = _batches(flat.shape[1])
        new = [self._simulate(flat, rows, some, int(rng.integers(1, 2**31)))[0] for some in batches]
        return np.hstack(new).reshape(predictor.shape)

    def _simulate(self, predictor: Array, rows: Rows, some: np.ndarray, seed: int = 0) -> Array:
        """For `some` rows, return new responses, their means and their `loc` as (3, draw, row)."""
        padded, count = np.resize(some, _BATCH), predictor.shape[1]
        own = Rows(*(np.broadcast_to(each, count)[padded] for each in rows[:3]))
        return self._program.simulate(self._flat, predictor[:, padded], own, seed)[..., : some.size]

    def _predictors(self, forecast: Forecast, some: np.ndarray) -> np.ndarray:
        """Return (draw, row) predictors: evenly spaced quantiles of the forecast, shuffled."""
        count = max(map(len, self._flat.values()), default=2_000)
        normal = ndtri((np.random.default_rng(0).permutation(count) + 0.5) / count)
        return forecast.mean[some] + np.sqrt(forecast.variance[some]) * normal[:, None]

    def inverse_link(self, predictor: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        # Rows of one exposure differ in nothing but their predictor, so a grid serves for all.
        grid = np.linspace(predictor.min(), predictor.max(), _BATCH)
        at = predictor if np.ptp(exposure) else grid
        certain = Forecast(at, 0 * at, 0.0, np.inf, np.resize(exposure, at.size))
        estimate = self.interval(certain, np.array([[0.025], [0.975]]))[0]
        return estimate if at is predictor else np.interp(predictor, grid, estimate)

    def interval(self, forecast: Forecast, tails: np.ndarray) -> np.ndarray:
        """The estimate is the likelihood's `loc` if it has one, since that may be a quantile.

        Else it is the mean; but of survival times, and where there is no mean, it is the median.
        """
        found, weights = [], np.broadcast_to(forecast.weights, forecast.mean.shape)
        for some in _batches(forecast.mean.size):
            rows = Rows(forecast.exposure[some], False, weights[some])
            new, mean, loc = self._simulate(self._predictors(forecast, some), rows, some - some[0])
            estimate = np.median(new, axis=0)
            for centre in [mean, loc] * (self.role != "event"):
                estimate = np.where(np.isfinite(centre).all(axis=0), centre.mean(axis=0), estimate)
            ends = np.quantile(
                mean if self.values == "classes" else new,
                tails[:, 0],
                axis=0,
                method="inverted_cdf" if self.values == "counts" else "linear",
            )
            found.append(np.vstack([estimate, ends]))
        return np.hstack(found)

    def forecast_log_density(
        self, forecast: Forecast, y: np.ndarray, censored: np.ndarray
    ) -> np.ndarray:
        """As the default, but it also averages over the draws of the program's parameters."""
        found, weights = [], np.broadcast_to(forecast.weights, y.shape)
        for some in _batches(y.size):
            padded = np.resize(some, _BATCH)
            rows = Rows(forecast.exposure[padded], censored[padded], weights[padded])
            predictor = self._predictors(forecast, padded)[:, None]
            densities = self._program.log_density(self._flat, predictor, y[padded], rows)[:, 0]
            found.append(logsumexp(densities, axis=0, b=1 / len(densities))[: some.size])
        return np.concatenate(found) + np.log(y) * ~censored

    def describe(self) -> dict[str, Any]:
        plain = {key: getattr(self, key) for key in ("name", "values", "role", "fingerprint")}
        parts = {"outline": self.outline._asdict(), "start": self.start._asdict()}
        return plain | parts | {"draws": self.draws}

    @classmethod
    def restored(cls, outline: dict[str, Any], start: dict[str, Any], **rest: Any) -> "Programmed":
        outline = outline | {key: tuple(outline[key]) for key in ("names", "always")}
        return cls(None, Outline(**outline), Start(**start), **rest)


def _batches(count: int) -> list[np.ndarray]:
    return np.split(np.arange(count), range(_BATCH, count, _BATCH))
