"""The `Fit` that every engine returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.checks import names_of
from curvesift.data.table import Table
from curvesift.errors import InputError
from curvesift.model.families._programmed import Programmed
from curvesift.report import display
from curvesift.report.notebook import as_html
from curvesift.report.text import as_text
from curvesift.results.arviz import groups
from curvesift.results.arviz.record import Record, copy_of_design
from curvesift.results.classes import for_each_class, intercepts
from curvesift.results.distance import fitted_directions
from curvesift.results.locating.location import Location, locate
from curvesift.results.prediction import predictor as prediction
from curvesift.results.result import Live, Result
from curvesift.results.storage import netcdf as storage
from curvesift.results.storage.writing import write_file
from curvesift.results.summaries import absence, bands, contributions, robustness, sentences, tables

# Whatever needs JAX is imported where it is used, so that a saved fit predicts without it.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from curvesift.model.reading.tracing import Program
    from curvesift.terms.design import Design


class Fit:
    """Which covariates matter, where and how surely. `cs.fit` and `cs.load` make one.

    `print(fit)` gives the findings as text.
    """

    def __init__(
        self,
        result: Result,
        table: Table | None = None,
        stored: Callable[[], xr.DataTree] | None = None,
    ) -> None:
        self._record = Record(result, table, stored)

    @property
    def _result(self) -> Result:
        return self._record.result

    @property
    def inclusion(self) -> pd.Series:
        """The probability that each covariate matters."""
        return tables.covariate_table(self._result)["inclusion_probability"]

    @property
    def selected(self) -> list[str]:
        """The covariates with a probability above 0.5."""
        pairs = zip(self._result.design.modelled, self._result.posterior.inclusion, strict=True)
        return [source.name for source, probability in pairs if probability > 0.5]

    def select(self, fdr: float = 0.05) -> list[str]:
        """The most covariates whose expected share of false ones is at most `fdr`.

        Those that were forced in are listed too, but do not count towards that share.
        """
        return robustness.discoveries(self._result, fdr)

    def summary(self) -> pd.DataFrame:
        """One row per covariate; `attrs` counts the rows used and left out.

        `ruled_out` is the 95% upper bound on its share of the variance, if it is in.
        """
        return tables.summary_table(self._result)

    def sensitivity(self) -> pd.DataFrame:
        """Each covariate's probability as `fitted`, and under four other priors.

        Under `narrower` and `wider`, effects are expected to be a third and three times as large.
        Under `sparser` and `denser`, the prior odds of being in are a third and three times as
        high. All five are by VEM, whichever method made the fit.
        """
        return robustness.sensitivity_table(self._result)

    @property
    def subsets(self) -> pd.DataFrame:
        """Subsets of covariates, most probable first."""
        return tables.subset_table(self._result, self._result.posterior.subsets)

    @property
    def interchangeable(self) -> pd.DataFrame:
        """Sets of covariates that stand in for each other, and how surely one of each is needed."""
        return tables.subset_table(self._result, self._result.interchangeable)

    @property
    def interactions(self) -> pd.DataFrame:
        """Pairs that may act together: `first`, `second` and the `probability` that they do.

        Only flexible effects have any. A pair that is not listed has next to no probability.
        """
        found = self._result.further("interaction")
        rows = [(*own.names, own.probability) for own in found]
        table = pd.DataFrame(rows, columns=["first", "second", "probability"])
        return table.astype({"probability": float})

    @property
    def checks(self) -> pd.DataFrame:
        """One row per assumption: whether it `passed`, what was `found`, and the `remedy`."""
        return tables.check_table(self._result)

    @property
    def metrics(self) -> Mapping[str, float]:
        """Figures of the fit and of its engine, such as "adjusted_r2", "gcv" and "elbo"."""
        return MappingProxyType(self._result.all_metrics)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The most probable basis sizes and shape priors, the noise, and what else was taken."""
        return MappingProxyType(self._result.settings)

    @property
    def method(self) -> str:
        return self._result.posterior.method

    @property
    def converged(self) -> bool:
        return self._result.posterior.converged

    @property
    def warnings(self) -> list[str]:
        """Every warning raised while fitting."""
        return self._result.warnings

    @property
    def classes(self) -> tuple[str, ...]:
        """The response's labels. Under "bernoulli", predictions are probabilities of the second."""
        return self._result.design.classes

    @property
    def intercept(self) -> Any:
        """The predictor where curves and scalars are zero and factors at their first level.

        It is a number; but a Series by class under "categorical", and under "ordinal" a Series of
        the log-odds of each class or a higher one.
        """
        return intercepts(self._result)

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Estimates of the program's `numpyro.param` sites: the paper's "lambda2"."""
        return {name: value.copy() for name, value in self._result.posterior.params.items()}

    def coefficient(
        self, name: str, prob: float = 0.95, band: str = "pointwise", *, if_included: bool = False
    ) -> xr.Dataset:
        """`estimate`, `lower` and `upper` of a covariate's effect, in the user's units.

        A "simultaneous" band holds the whole curve with probability `prob`. With flexible effects,
        this is the slope on average over the fitted rows. A curve also has `per_point`, the effect
        of one unit more at that point alone. Where no row was measured there is no band. A
        surface's effect lies on both its axes.
        Under "categorical" it has the dimension "class", each against the average class.

        The effect is averaged with none at all, as far as the covariate may be out. With
        `if_included`, it is instead the effect given that the covariate is in.
        """
        result = self._result
        if if_included:
            result = absence.if_included(result, result.design.source(name))
        return for_each_class(bands.coefficient)(result, name, prob, band)

    def contribution(self, name: str, new: xr.Dataset, prob: float = 0.95) -> xr.Dataset:
        """What a covariate adds to each row's predictor, against the average fitted row.

        It has half of each of its interactions, so `new` must hold those partners too.
        """
        return for_each_class(contributions.contribution)(self._result, name, new, prob)

    def regions(self, prob: float = 0.95, band: str = "pointwise") -> pd.DataFrame:
        """The stretches of each curve where the band excludes zero."""
        return for_each_class(bands.regions)(self._result, prob, band)

    def locate(self, prob: float = 0.95) -> Location:
        """Where along each curve the effect lies: short stretches that hold one with `prob`.

        A fit by a sampler runs that sampler again, on the stretches.
        """
        return locate(self._result, prob)

    def predict(self, new: xr.Dataset, prob: float = 0.95) -> xr.Dataset:
        """`estimate`, `lower` and `upper` along `obs`, lazily if `new` is backed by Dask.

        The estimate is a mean, a probability, an expected count or a median time. The interval is
        for a new response; of a binary one, it is for the probability. The coordinate `distance`
        says how unlike the fitted rows each is. Beyond 1 it is `unusual`, and `unusual_in` names
        the covariate that is farthest out. Under "categorical" and "ordinal" the three have the
        further dimension "class", and are for each class's probability.
        """
        simulate = None
        if (live := self._result.live) is not None:
            from curvesift.results.prediction.program import simulate_new

            simulate = partial(simulate_new, live.problem, self._result.posterior.sites)
        return prediction.predict(self._result, self._predictor, simulate, new, prob)

    def score(self, new: xr.Dataset) -> dict[str, float]:
        """`CrossValidation.metrics` of a test set's rows that have the response.

        A measurement also has "bias", the mean of predicted less observed, and "rpd", the test
        set's SD over "rmse". A bias that the intervals cannot explain raises a warning.
        """
        from curvesift.results.prediction.scoring import score

        return score(self._result, new, self.predict(new))[0]

    @cached_property
    def _predictor(self) -> prediction.Predictor:
        return prediction.Predictor(self._result)

    def plot(
        self,
        covariates: str | Sequence[str] | None = None,
        prob: float = 0.95,
        *,
        row: xr.Dataset | None = None,
    ) -> "Figure":
        """Probabilities, the effects of `covariates` (by default the selected), and the fit.

        With one new `row`, it instead shows how that row's contribution builds up along each curve.
        """
        from curvesift.report.classes import draw_overview
        from curvesift.report.measuring import draw_row
        from curvesift.report.plots import new_figure

        names = names_of("covariates", covariates)
        if row is not None:
            return new_figure(lambda figure: draw_row(figure, self._result, names, row))
        return new_figure(lambda figure: draw_overview(figure, self._result, names, prob))

    def report(self, path: str | os.PathLike[str], *, cross_validate: bool = True) -> None:
        """Write the findings as one self-contained HTML page.

        It gives the error on new samples, and says if other priors would change the selection.
        That takes about seven more fits, unless `cross_validate` is false. The fit keeps both, to
        print and to save; a loaded one cannot find them anew.
        """
        from curvesift.report.report import render

        if cross_validate:
            validate_live(self)
        write_file(path, render(self._result).encode())

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ: a DataTree with ArviZ 1, an InferenceData with ArviZ 0."""
        return self.to_arviz()

    def to_arviz(self, max_values: int = groups.MAX_VALUES, *, prior: bool = False) -> Any:
        """`idata`, with another limit on how many values a group may hold.

        With `prior` it also has the groups `prior`, `prior_predictive` and `log_prior`, for prior
        plots and sensitivity checks. They need the program, which a loaded fit lacks.
        """
        record = self._record
        if prior:
            self._live("program to draw its prior from")
        made = record.with_prior(max_values) if prior else record.whole(max_values)
        return groups.as_arviz(groups.as_tree(self._result, made))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `cs.load` and ArviZ both open."""
        write_file(path, saved_bytes(self))

    @property
    def model(self) -> "Program":
        """The NumPyro program, with its params at their estimates. Call it with (design, y)."""
        return self._live("model").problem.program

    @cached_property
    def guide(self) -> "Program":
        """The fitted variational distribution, as a NumPyro guide of `model`."""
        self._live("guide")
        make_guide = self._result.posterior.make_guide
        if make_guide is None:
            raise InputError(f'A fit by "{self.method}" has no guide. Use "vem" or "mean-field".')
        return make_guide()

    @property
    def design(self) -> "Design":
        """The first argument of `model` and `guide`."""
        return copy_of_design(self._live("design"))

    @property
    def y(self) -> np.ndarray:
        """Their second argument: the response as numbers, on the scale that was fitted."""
        return self._live("y").problem.prepared.y.copy()

    def _live(self, what: str) -> Live:
        if self._result.live is None:
            raise InputError(f"A loaded or unpickled fit keeps no {what}. Fit the data again.")
        return self._result.live

    def __getstate__(self) -> dict[str, Any]:
        _work_out_what_is_kept(self._result)
        return {"_record": self._record.without_program()}

    def __repr__(self) -> str:
        return as_text(self._result)

    def __str__(self) -> str:
        return display.printable(repr(self))

    def _repr_html_(self) -> str:
        return as_html(self._result)


def load_fit(path: str | os.PathLike[str], model: "Program | None" = None) -> Fit:
    result, stored = storage.load(path)
    if model is not None and isinstance(result.family, Programmed):
        from curvesift.model.reading.own_family import with_program

        result = replace(result, family=with_program(result.family, model))
    return Fit(result, stored=stored)


def validate_live(fit: Fit) -> None:
    """For the rest of the package: cross-validate a fit, unless it was loaded without its rows."""
    from curvesift.results.prediction.validating import validate

    if fit._result.live is not None:
        validate(fit._result)


def saved_bytes(fit: Fit) -> bytes:
    """For the rest of the package: the file that `Fit.save` writes."""
    sentences.rises(fit._result)
    _work_out_what_is_kept(fit._result)
    return storage.to_bytes(fit._result, groups.as_tree(fit._result, fit._record.for_file()))


def _work_out_what_is_kept(result: Result) -> None:
    """Find now what a stored fit must answer, but could not find without its program and rows."""
    tables.summary_table(result)
    fitted_directions(result)


def result_of(fit: Fit) -> Result:
    """For the rest of the package: a fit's plain data."""
    return fit._result


def with_result(fit: Fit, result: Result) -> Fit:
    """For the rest of the package: the same fit, with a result that is worded otherwise."""
    return Fit(result, fit._record.table, fit._record.stored)
