"""The paper's 14 simulation scenarios, and what is measured on each of their data sets.

The paper is da Cruz, de Souza and Sousa (arXiv:2603.07856). A *scenario* is one of its three
simulation studies at one sample size and noise variance. For each simulated data set, `runner.py`
runs a `Task` that calls `measure`. That fits all six methods and returns a `Record`, a dictionary
of arrays, from which `tables.py` and `figures.py` work.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.integrate import trapezoid

from curvesift.infer.paper.engine import MeanField
from curvesift.model.program import Model
from curvesift.studies import designs, metrics
from curvesift.studies.designs import Simulation
from curvesift.studies.reproduction import published
from curvesift.studies.reproduction.methods import METHODS, Protocol, fit_method
from curvesift.studies.reproduction.records import Record, Task

_GENERATORS = {1: designs.study1, 2: designs.study2, 3: designs.study3}
_PUBLISHED = {1: published.STUDY1, 2: published.STUDY2, 3: published.STUDY3}
_N_BASIS = {1: 4, 2: 7, 3: 6}


@dataclass(frozen=True)
class Scenario:
    """One sample size and noise variance of one study."""

    study: int
    n: int
    noise_variance: float

    @property
    def published(self) -> dict[str, published.Figures]:
        return _PUBLISHED[self.study][self.n, self.noise_variance]

    @property
    def protocol(self) -> Protocol:
        """How the paper fitted it: from one start, which has every covariate in and the true σ²."""
        engine = MeanField(
            starts=1,
            initial_lambda2=1.0,
            initial_noise_variance=self.noise_variance,
            tol=0.01,
            max_iter=100,
        )
        size = _N_BASIS[self.study]
        return Protocol(Model.paper(), engine, n_basis=size, sizes=(size,))

    def simulate(self, index: int) -> Simulation:
        """Return data set number `index`, which is the same however many others are drawn."""
        entropy = [self.study, self.n, round(1000 * self.noise_variance), index]
        return _GENERATORS[self.study](self.n, self.noise_variance, np.random.SeedSequence(entropy))

    def task(self, index: int) -> Task:
        return Task(
            f"study{self.study}-n{self.n}-variance{self.noise_variance}-{index:03}",
            f"{self}; data set {index}; {self.protocol.describe()}",
            partial(measure, self, index),
        )


def scenarios_of(study: int) -> list[Scenario]:
    return [Scenario(study, n, noise_variance) for n, noise_variance in _PUBLISHED[study]]


def measure(scenario: Scenario, index: int) -> Record:
    """Fit one data set by every method. Keys are "method.quantity[.covariate]".

    "mse" is the in-sample error on the smoothed curves that were fitted. "raw_mse" applies the
    estimated effects to the unsmoothed curves, and is the one compared with the paper's.
    """
    simulation = scenario.simulate(index)
    data = simulation.data
    record: Record = {}
    assert simulation.raw is not None
    for method in METHODS:
        fitted = fit_method(method, data, "y", scenario.protocol, seed=index)
        measured = {
            "converged": fitted.converged,
            "intercept": fitted.intercept,
            "mse": metrics.mean_squared_error(data.y, fitted.predict(data).estimate),
        }
        effects = {name: fitted.coefficient(name) for name in simulation.coefficients}
        integrated = fitted.intercept + _integrate(simulation.raw, effects)
        measured["raw_mse"] = metrics.mean_squared_error(data.y, integrated)
        for name, effect in effects.items():
            measured[f"selected.{name}"] = name in fitted.selected
            measured |= {f"{part}.{name}": values.values for part, values in effect.items()}
        record |= {f"{method}.{key}": np.asarray(value) for key, value in measured.items()}
    return record


def _integrate(data: xr.Dataset, effects: dict[str, xr.Dataset]) -> np.ndarray:
    """Each row's sum of effects: a scalar times its slope, and a curve's integral with its β(t).

    The integral is by the trapezoidal rule, with nothing smoothed.
    """
    products = (data[name].values * effect.estimate.values for name, effect in effects.items())
    return np.sum([trapezoid(x, data.t.values) if x.ndim == 2 else x for x in products], axis=0)
