"""Rerun the paper's two analyses of real data: sugar spectra, and the climate of Japan.

The paper is da Cruz, de Souza and Sousa (arXiv:2603.07856). Each of six methods (`methods.py`) is
fitted once to all rows, for its selection, effects and R², and once without each of five folds, for
its prediction error. Every such fit is a `Task`, whose result is a `Record`, a dictionary of arrays
that is kept on disk. `runner.py` runs the tasks, and passes the gathered records to `tables.py` and
`figures.py`. K is the number of basis functions per curve.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from curvesift import datasets
from curvesift.data.columns import OBS
from curvesift.infer.paper.engine import MeanField
from curvesift.model.program import Model
from curvesift.results.fit import Fit
from curvesift.studies import metrics
from curvesift.studies.reproduction import published
from curvesift.studies.reproduction.methods import METHODS, Protocol, fit_method
from curvesift.studies.reproduction.records import Record, Task

N_FOLDS = 5

# The authors' code, rather than their text, gives these values.
_MODEL = Model.paper(noise_prior=(0.1, 0.1))
_ENGINE = MeanField(starts=50, initial_lambda2=100.0, tol=1e-3, max_iter=500)


@dataclass(frozen=True)
class RealStudy:
    """A public data set, how the paper fitted it, and what the paper found."""

    name: str
    load: Callable[[], xr.Dataset]
    response: str
    protocol: Protocol
    published: dict[str, published.Analysis]
    caveat: str

    def tasks(self, data: xr.Dataset) -> list[Task]:
        """For each method, a fit to every row and one without each fold."""
        values = b"".join(array.values.tobytes() for array in data.values())
        settings = f"data {hashlib.sha256(values).hexdigest()}; {self.protocol.describe()}"
        tasks = []
        for method in METHODS:
            work = {None: partial(_fit_every_row, self, data, method)} | {
                fold: partial(_predict_fold, self, data, method, fold) for fold in range(N_FOLDS)
            }
            tasks += [Task(self._task_name(method, k), settings, job) for k, job in work.items()]
        return tasks

    def gather(self, data: xr.Dataset, records: dict[str, Record]) -> dict[str, Record]:
        """Each method's record of the fit to every row, with its out-of-fold errors."""
        folds, gathered = fold_labels(data), {}
        for method in METHODS:
            parts = [records[self._task_name(method, fold)] for fold in range(N_FOLDS)]
            errors = np.zeros(folds.size)
            for fold, part in enumerate(parts):
                errors[folds == fold] = part["errors"]
            gathered[method] = records[self._task_name(method, None)] | {
                "out_of_fold_errors": errors,
                "folds_converged": np.array([part["converged"] for part in parts]),
            }
        return gathered

    def _task_name(self, method: str, fold: int | None) -> str:
        return f"{self.name}-{method}-{'all' if fold is None else f'fold{fold}'}"


REAL_STUDIES = {
    "sugar": RealStudy(
        "sugar",
        datasets.load_sugar,
        "ash",
        Protocol(_MODEL, _ENGINE, published.SUGAR_N_BASIS, (5, 6, 10, 12)),
        published.SUGAR,
        "The subset that the paper's VEM selects depends on its random starts.",
    ),
    "japan": RealStudy(
        "japan",
        datasets.load_japan,
        "annual_precip",
        Protocol(_MODEL, _ENGINE, published.JAPAN_N_BASIS, (6, 8, 10, 12)),
        published.JAPAN,
        "These data have 155 stations. The paper has 83 and does not say which.",
    ),
}


def fold_labels(data: xr.Dataset) -> np.ndarray:
    """The folds that `cs.cross_validate` makes by default."""
    return np.random.default_rng(0).permutation(data.sizes[OBS]) % N_FOLDS


def _fit_every_row(study: RealStudy, data: xr.Dataset, method: str) -> Record:
    """Return a method's selection, R² and effects, the last under keys like "estimate.temp"."""
    fitted = fit_method(method, data, study.response, study.protocol, seed=0)
    y = data[study.response].values
    unexplained = metrics.mean_squared_error(y, fitted.predict(data).estimate) / y.var()
    record = {"selected": np.array(fitted.selected, dtype=str), "converged": fitted.converged}
    record["r2"] = 1 - unexplained
    if isinstance(fitted, Fit):
        record["n_basis"] = max(fitted.settings["n_basis"].values())
        record["adjusted_r2"] = fitted.metrics["adjusted_r2"]
        record |= {f"inclusion.{name}": chance for name, chance in fitted.inclusion.items()}
    else:
        record["n_basis"] = study.protocol.n_basis
        freedom = y.size - study.protocol.n_basis * len(fitted.selected)
        record["adjusted_r2"] = 1 - unexplained * (y.size - 1) / freedom
    for name in map(str, data.drop_vars(study.response)):
        record |= {f"{part}.{name}": x.values for part, x in fitted.coefficient(name).items()}
    return {key: np.asarray(value) for key, value in record.items()}


def _predict_fold(study: RealStudy, data: xr.Dataset, method: str, fold: int) -> Record:
    """Return the errors on one fold. Scaling, K and the penalty are all learnt without it."""
    held = fold_labels(data) == fold
    fitted = fit_method(method, data.isel({OBS: ~held}), study.response, study.protocol, seed=0)
    new = data.isel({OBS: held})
    errors = new[study.response].values - fitted.predict(new).estimate.values
    return {"errors": errors, "converged": np.asarray(fitted.converged)}
