"""`cs.fit`: from a Dataset to a Fit."""

import time
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, overload

import numpy as np
import xarray as xr
from tqdm import tqdm

from curvesift.checks import names_of, require_count
from curvesift.data.columns import OBS, check_dataset, one_per_row
from curvesift.data.cutting import Keep
from curvesift.data.replicates import AUTO, merge_samples
from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning, InputError, unknown_name
from curvesift.infer.choosing.chooser import Chooser
from curvesift.infer.engines import Engine, engine_of, infer
from curvesift.infer.gibbs.engine import Gibbs
from curvesift.infer.nuts.engine import NUTS
from curvesift.infer.paper.engine import MeanField
from curvesift.infer.problem import Problem
from curvesift.infer.vem.engine import VEM
from curvesift.model.families._base import too_many_classes
from curvesift.model.reading.tracing import Program
from curvesift.progress import moving
from curvesift.request import Request
from curvesift.results.assemble import assemble
from curvesift.results.checks.odd_rows import weigh_odd_rows
from curvesift.results.fit import Fit, result_of
from curvesift.results.fits import Fits, for_each
from curvesift.results.locating.finder import Finder
from curvesift.results.prediction.folds import PartialFit
from curvesift.results.prediction.refit import Refit
from curvesift.results.result import Live, Result
from curvesift.terms.prepare import Periodic, Preparer, SharedCovariates
from curvesift.terms.sizes import BasisSize
from curvesift.threads import single_threaded_blas
from curvesift.treatment import confounding_warnings, left_out_confounders, predictors_of

# A bar for a shorter wait only flickers.
_SECONDS_BEFORE_PROGRESS = 5
# Leaving out rows moves a probability by far more than this, and a fold draws no bands.
_REFITTING = VEM(tol=0.03, draws=250)
# The options that give a variable a role, which a response cannot also have.
_NAMING_OPTIONS = ["covariates", "always", "treatment", "group", "order", "weights"]
_NAMING_OPTIONS += ["event", "censored", "exposure", "trials"]


@overload
def fit(data: xr.Dataset, response: str, **options: Any) -> Fit: ...
@overload
def fit(data: xr.Dataset, response: list[str] | tuple[str, ...], **options: Any) -> Fits: ...
def fit(  # type: ignore[misc]
    data: xr.Dataset,
    response: str | list[str] | tuple[str, ...],
    *,
    covariates: str | Sequence[str] | None = None,
    always: str | Sequence[str] | None = None,
    event: str | None = None,
    censored: str | None = None,
    exposure: str | None = None,
    trials: str | None = None,
    group: str | Sequence[str] | None = "auto",
    exclude: str | Sequence[str] | None = None,
    replicates: str | None = "auto",
    order: str | None = "auto",
    place: str | Sequence[str] | None = "auto",
    treatment: str | None = None,
    weights: str | None = None,
    model: Program | None = None,
    method: str | Engine = "vem",
    n_basis: BasisSize = "auto",
    periodic: Periodic = None,
    scaling: str = "auto",
    seed: int = 0,
    progress: bool = True,
    keep: Keep = None,
    landmark: float | None = None,
) -> Fit | Fits:
    """Find which covariates drive the response, where along each curve, and how surely.

    Args:
        data: a Dataset with a dimension `obs`. A variable on `obs` and one grid is a curve.
        response: the variable to explain. Rows without it are left out. Each of a list is fitted
            alone, without the others as covariates, and the result is a `Fits`. A measurement may
            hold limits such as "<1.5" or ">200", and is then fitted as censored there.
        covariates: the candidates; by default, every variable that has no other role.
        always: covariates that are forced in.
        event: for the family "lognormal", whether each time ended in the event or is censored.
        censored: the opposite of `event`: it is 1, true or yes where the time is censored.
        exposure: for counts, what each is proportional to. It implies the family "poisson".
        trials: for a count of successes, the number of trials. It implies the family "binomial".
        group: the variable or coordinate whose levels get random intercepts, or a list of crossed
            ones. "auto" takes any label of the rows that the evidence asks for; None takes none.
        exclude: variables that are no candidates.
        replicates: the label of the sample, where each was scanned several times for one response.
            "auto" recognises such rows, and None keeps every row apart.
        order: the time of each row, or "obs" for the order of the rows. The response may then drift
            in time or follow the season, and a measurement's noise is also correlated from one row
            to the next. "auto" allows drift and seasons along any date or time of the rows,
            and errors that follow the rows' own order. None allows none of that.
        place: the two coordinates of each row, as in ("lat", "lon"). The response may then vary
            over the map. "auto" recognises a latitude and a longitude by name, and None takes none.
        treatment: a scalar or a factor whose effect is the question. It is forced in, and so is
            whatever clearly predicts it.
        weights: each row's known relative precision: the inverse of its noise variance.
        model: a `Model`, or a NumPyro program of (design, y=None).
        method: "vem", "mean-field", "gibbs", "nuts", or an engine object with its settings.
        n_basis: basis functions per curve: "auto", a number, a list to choose from, or a mapping
            from curves to numbers.
        periodic: curves that get a Fourier basis, or a mapping from them to their periods.
        scaling: divide a curve by its "pointwise" SD or by one SD per "curve", or follow the
            "paper". "auto" is "curve" under a shape prior, and else "paper".
        seed: of draws, chains and random starts. The default method's probabilities use none.
        progress: whether long work shows a progress bar.
        keep: the ranges to cut each named curve to, as in {"nir": [(1100, 1800)]}; or a list of
            ranges for every curve. Predictions cut new curves alike.
        landmark: for survival, a time on the scale of both the response and the curves' grid. The
            fit takes the rows still at risk after it, and their curves up to it, but for those that
            `keep` or `periodic` names. Times, also predicted ones, are then counted from it.
    """
    if isinstance(response, list | tuple):
        return _fit_each(**locals())
    return _fit(Request(**locals()), is_read=True)


def request_of(data: xr.Dataset, response: str, **options: Any) -> Request:
    """With the defaults of `fit` for the options that are not given."""
    return Request(data=data, response=response, **(fit.__kwdefaults__ or {}) | options)


def _fit(request: Request, is_read: bool, shared: SharedCovariates | None = None) -> Fit:
    """`is_read` is false for a fold or another refit, whose checks nobody would read.

    The fits of several responses learn their covariates once, into `shared`.
    """
    started, engine, seed = time.perf_counter(), engine_of(request.method), request.seed
    require_count("seed", seed, 0)
    table, samples, uncut = request.read()
    candidates = [column.name for column in table.columns if column.name not in table.always]
    for name in getattr(request.program, "_named", ()):
        if name not in candidates:
            raise unknown_name(name, candidates, "candidate for inclusion_prior")
    if samples is not None:
        table = merge_samples(table, samples, announce=request.replicates == AUTO)
    adjusted_for = predictors_of(request.treatment, table, fit_again) if request.treatment else []
    table = replace(table, always=table.always | {*adjusted_for})
    open_roles = request.open_roles
    if isinstance(engine, MeanField):  # It has neither batches nor drift.
        open_roles = open_roles._replace(group=False, order=False, place=None)
    needs_rows = not request.family.is_conjugate or isinstance(engine, NUTS)
    # The paper's method fills each curve from its own points alone.
    fills_jointly = getattr(request.program, "priors", "") != "paper"
    bar = tqdm(
        desc="Fitting",
        unit=" sweeps",
        disable=not request.progress,
        leave=False,
        delay=_SECONDS_BEFORE_PROGRESS,
    )
    with moving(bar):
        with (
            single_threaded_blas(),
            closing(
                Preparer(table, request.periodic, needs_rows, shared, fills_jointly)
            ) as preparer,
        ):
            sizes = request.n_basis, request.scaling
            chooser = Chooser(request.program, preparer, *sizes, seed, bar.update, open_roles)
            if len(table.classes) > 2 and not chooser.family.has_class_axis:
                raise too_many_classes(request.response, np.array(table.classes))
            setup, posterior = infer(chooser, engine, seed, request.progress)
            result, table = assemble(setup, posterior, preparer, open_roles, is_read)
        keeps_groups = open_roles.group or open_roles.crossed
        again = request if keeps_groups else replace(request, group=table.roles.group)
        result = replace(result, live=_live(again, result, setup.problem, preparer, table))
        confounders = {}
        if is_read:
            result = weigh_odd_rows(result, preparer.sample)
            if not request.treatment and not isinstance(engine, MeanField):
                confounders = left_out_confounders(result, table, fit_again)
    asked = {
        "treatment": request.treatment,
        "adjusted_for": adjusted_for,
        "left_out_confounders": confounders,
    }
    landmark = {} if request.landmark is None else {"landmark": float(request.landmark)}
    reading = str(request.data.attrs.get("reading", ""))
    result = replace(
        result,
        design=replace(result.design, reading=reading, uncut=uncut),
        settings={**result.settings, **asked, **landmark},
        notes=[*result.notes, *confounding_warnings(confounders)],
        metrics={**result.metrics, "seconds": time.perf_counter() - started},
    )
    for message in result.warnings:
        warnings.warn(message, CurvesiftWarning, stacklevel=3)
    return Fit(result, table)


def _live(
    request: Request, result: Result, problem: Problem, preparer: Preparer, table: Table
) -> Live:
    """What the fit needs in order to locate its effects and to fit part of its rows again."""
    family, engine = result.family, engine_of(request.method)
    if family.needs_program:
        return Live(problem)
    # A sampler locates under the nearest named family, which may be far from a program's.
    sampler = engine if isinstance(engine, Gibbs | NUTS) and not family.has_own_link else None
    rows, periodic = preparer.rows_of(problem.prepared), frozenset(preparer.periods)
    same = ("group", "order", "place", "n_basis", "periodic", "scaling")
    options = {name: getattr(request, name) for name in same}
    options |= {"model": request.program, "method": "vem" if family.fits_by_vem else engine}
    options["always"] = [column.name for column in table.columns if column.name in table.always]
    finder = Finder(problem, rows, periodic, sampler, request.seed)
    return Live(
        problem, finder, Refit(table, fit_without, options, result.batch, result.settings["place"])
    )


def _fit_each(data: xr.Dataset, response: Sequence[str], **options: Any) -> Fits:
    names, excluded = names_of("response", response), names_of("exclude", options.pop("exclude"))
    if not names:
        raise InputError("The list of responses is empty. Name at least one.")
    for name in names:  # Before any long fit.
        one_per_row(check_dataset(data), name, "response")
        for role in _NAMING_OPTIONS:
            if name in names_of(role, options[role]):
                raise InputError(
                    f"{name!r} is a response, and is also named in {role}=. Take it out of one."
                )

    def alone(name: str) -> Fit:
        others = [other for other in names if other != name]
        return _fit(request_of(data, name, exclude=excluded + others, **options), True, shared)

    with closing(SharedCovariates()) as shared:
        return Fits(for_each(names, alone))


def fit_without(
    is_left_out: np.ndarray, data: xr.Dataset, response: str, **options: Any
) -> PartialFit:
    """`fit_again` on the rows that are not left out."""
    fitted = fit_again(data.isel({OBS: ~is_left_out}), response, **options)
    return PartialFit(result_of(fitted), fitted.predict, data.isel({OBS: is_left_out}))


def fit_again(data: xr.Dataset, response: str, **options: Any) -> Fit:
    """`fit` for internal use, as in a fold: quicker, and without checks that nobody would read."""
    if options.get("method", "vem") == "vem":
        options["method"] = _REFITTING
    return _fit(request_of(data, response, progress=False, **options), is_read=False)
