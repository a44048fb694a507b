"""Simulated curves and effects that several benchmarks share."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from curvesift.studies import designs


class Truth(NamedTuple):
    """Curves as (curve, row, point), their effects as (curve, point), the noise's SD, and rows."""

    curves: np.ndarray
    effects: np.ndarray
    noise: float
    rows: int

    def parts(self, curves=None):
        """What each curve adds to each row."""
        curves = self.curves if curves is None else curves
        return np.trapezoid(curves * self.effects[:, None], dx=1 / (curves.shape[2] - 1))

    @property
    def relevant(self):
        return self.effects.any(axis=1)


def correlated(count, seed):
    """The library's design of five smooth curves, which is fitted on 60 rows."""
    simulation = designs.correlated(n=count, seed=seed)
    names = list(simulation.coefficients)
    curves = np.array([simulation.data[name].values for name in names])
    return Truth(curves, np.array(list(simulation.coefficients.values())), 2**0.5, 60)


def random_walks(rng, curves, rows, points=50, correlation=0.5):
    own, common = rng.normal(size=(curves, rows, points)), rng.normal(size=(rows, points))
    return (np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common).cumsum(axis=2)


def rough(count, seed):
    """Eight correlated random walks, fitted on 150 rows. Three add an SD of 1 each."""
    t, effects = np.linspace(0, 1, 50), np.zeros((8, 50))
    effects[:3] = np.sin(np.pi * t), np.cos(2 * np.pi * t), np.exp(-(((t - 0.3) / 0.1) ** 2))
    truth = Truth(random_walks(np.random.default_rng(seed), 8, count), effects, 0.7, 150)
    effects[:3] /= truth.parts()[:3].std(axis=1, keepdims=True)
    return truth


DESIGNS = {"correlated": correlated, "rough": rough}


def drifting(values, rho, axis=0):
    """Independent rows made into a stationary AR(1) of the same variance."""
    values = np.moveaxis(values, axis, 0) * np.sqrt(1 - rho**2)
    values[0] /= np.sqrt(1 - rho**2)
    return np.moveaxis(lfilter([1], [1, -rho], values, axis=0), 0, axis)


def as_dataset(curves, y):
    variables = {f"x{j + 1}": (("obs", "t"), values) for j, values in enumerate(curves)}
    return xr.Dataset(variables | {"y": ("obs", y)}, {"t": np.linspace(0, 1, curves.shape[2])})


def selection(fit, relevant):
    chosen = fit.inclusion.to_numpy() > 0.5
    rates = {"others": chosen[~relevant].mean(), "any": chosen.any()}
    return ({"found": chosen[relevant].mean()} if relevant.any() else {}) | rates


def near_copies(seed):
    """Five curves with a correlation of 0.98 on 60 rows. The response follows the first."""
    rng = np.random.default_rng(seed)
    curves = random_walks(rng, 5, 60, correlation=0.98)
    signal = curves[0] @ np.sin(np.pi * np.linspace(0, 1, 50))
    return as_dataset(curves, signal / signal.std() + 0.7 * rng.normal(size=60))


def fifteen_rows(seed):
    """The first six curves of *rough*, on 15 rows."""
    truth = rough(15, seed)
    noise = truth.noise * np.random.default_rng([seed, 1]).normal(size=15)
    return as_dataset(truth.curves[:6], truth.parts().sum(axis=0) + noise)


def many_weak(seed):
    """Forty independent curves on 200 rows. Fourteen add a quarter of the noise's SD each."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 50)
    curves = random_walks(rng, 40, 200, correlation=0.0)
    parts = curves[:14] @ np.sin(np.pi * t)
    signal = (parts / parts.std(axis=1, keepdims=True)).sum(axis=0)
    return as_dataset(curves, 0.25 * signal + rng.normal(size=200))
