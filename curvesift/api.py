"""`cs.fit`: from a Dataset to a Fit."""

import time
import warnings
from collections.abc import Sequence
from contextlib import closing
from contextvars import ContextVar
from typing import Any, overload

import numpy as np
import xarray as xr
from tqdm import tqdm

from curvesift.checks import names_of, require_count
from curvesift.data import limits
from curvesift.data.columns import OBS, check_dataset, one_per_row
from curvesift.data.cutting import Keep, cut_curves
from curvesift.data.landmark import check_landmark
from curvesift.data.outcome import Roles
from curvesift.data.record_ends import refuse_telling_ends
from curvesift.data.replicates import AUTO, Samples, find_samples, merge_samples
from curvesift.data.table import Table, read_table
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.infer.choosing.chooser import Chooser, OpenRoles
from curvesift.infer.engines import Engine, engine_of, infer
from curvesift.infer.gibbs.engine import Gibbs
from curvesift.infer.nuts.engine import NUTS
from curvesift.infer.paper.engine import MeanField
from curvesift.infer.vem.engine import VEM
from curvesift.model.families import NAMES, all_families, family_for, family_named
from curvesift.model.families._base import Family, are_words, too_many_classes
from curvesift.model.program import Model
from curvesift.model.reading.tracing import Program
from curvesift.results.assemble import assemble
from curvesift.results.checks.odd_rows import weigh_odd_rows
from curvesift.results.fit import Fit, result_of
from curvesift.results.fits import Fits, for_each
from curvesift.results.locating.finder import Finder
from curvesift.results.prediction.folds import PartialFit
from curvesift.results.prediction.refit import Refit
from curvesift.terms.prepare import Periodic, Preparer, sharing_covariates
from curvesift.terms.sizes import BasisSize
from curvesift.threads import single_threaded_blas

# A bar for a shorter wait only flickers.
_SECONDS_BEFORE_PROGRESS = 5
# True within a fold or another refit. Nobody reads its checks, so none is worth a further fit.
_IS_REFIT = ContextVar("is_refit", default=False)
# Leaving out rows moves a probability by far more than this, and a fold draws no bands.
_REFITTING = VEM(tol=0.03, draws=250)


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
    exposure: str | None = None,
    group: str | Sequence[str] | None = "auto",
    exclude: str | Sequence[str] | None = None,
    replicates: str | None = "auto",
    order: str | None = "auto",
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
            alone, without the others as covariates, and the result is a `Fits`.
        covariates: the candidates; by default, every variable that has no other role.
        always: covariates that are forced in.
        event: for the family "lognormal", whether each time ended in the event or is censored.
        exposure: for counts, what each is proportional to.
        group: the variable or coordinate whose levels get random intercepts, or a list of crossed
            ones. "auto" takes any label of the rows that the evidence asks for; None takes none.
        exclude: variables that are no candidates.
        replicates: the label of the sample, where each was scanned several times for one response.
            "auto" recognises such rows, and None keeps every row apart.
        order: the time of each row, or "obs" for the order of the rows. The response may then drift
            in time, and a measurement's noise is also correlated from one row to the next. "auto"
            allows drift along any date or time that labels the rows, and None allows none.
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
    started = time.perf_counter()
    engine, program = engine_of(method), Model() if model is None else model
    if not callable(program) or isinstance(program, type):
        raise InputError(
            "model must be an instance such as cs.Model(), or a function of (design, y)."
        )
    require_count("seed", seed, 0)
    data, roles, open_roles = read_roles(data, response, event, exposure, group, order, weights)
    family = response_family(program, data, roles)
    if isinstance(engine, MeanField):  # It has neither batches nor drift.
        open_roles = open_roles._replace(group=False, order=False)
    # The paper's method takes its rows as they come.
    replicates = (
        None if replicates == AUTO and getattr(program, "priors", "") == "paper" else replicates
    )
    check_landmark(landmark, family.role == "event")
    data, uncut = cut_data(data, keep, covariates, always, exclude, periodic, landmark)
    table, samples = read_samples(
        data, roles, family, covariates, always, exclude, replicates, landmark
    )
    if samples is not None:
        table = merge_samples(table, samples, announce=replicates == AUTO)
    needs_rows = not family.is_conjugate or isinstance(engine, NUTS)
    bar = tqdm(
        desc="Fitting",
        unit=" sweeps",
        disable=not progress,
        leave=False,
        delay=_SECONDS_BEFORE_PROGRESS,
    )
    with single_threaded_blas(), bar, closing(Preparer(table, periodic, needs_rows)) as preparer:
        chooser = Chooser(program, preparer, n_basis, scaling, seed, bar.update, open_roles)
        if len(table.classes) > 2 and not chooser.family.has_class_axis:
            raise too_many_classes(response, np.array(table.classes))
        setup, posterior = infer(chooser, engine, seed, progress)
        result, table = assemble(setup, posterior, preparer, open_roles, not _IS_REFIT.get())
    if not result.family.needs_program:
        rows, sampler = (
            preparer.rows_of(setup.problem.prepared),
            # A sampler locates under the nearest named family, which may be far from a program's.
            engine if isinstance(engine, Gibbs | NUTS) and not result.family.has_own_link else None,
        )
        result.find = Finder(setup.problem, rows, frozenset(preparer.periods), sampler, seed)
        options = {
            "model": program,
            "always": always,
            "group": group if open_roles.group or open_roles.crossed else table.roles.group,
            "order": order,
            "n_basis": n_basis,
            "periodic": periodic,
            "scaling": scaling,
        }
        result.refit = Refit(
            table,
            fit_without,
            options | {"method": "vem" if result.family.fits_by_vem else engine},
            result.batch,
        )
        if not _IS_REFIT.get():
            weigh_odd_rows(result, preparer.sample)
    result.reading, result.uncut = str(data.attrs.get("reading", "")), uncut
    if landmark is not None:
        result.settings["landmark"] = float(landmark)
    result.metrics["seconds"] = time.perf_counter() - started
    for message in result.warnings:
        warnings.warn(message, CurvesiftWarning, stacklevel=2)
    return Fit(result, table, setup.problem, posterior)


def _fit_each(data: xr.Dataset, response: Sequence[str], **options: Any) -> Fits:
    names, excluded = names_of("response", response), names_of("exclude", options.pop("exclude"))
    if not names:
        raise InputError("The list of responses is empty. Name at least one.")
    for name in names:  # Before any long fit.
        one_per_row(check_dataset(data), name, "response")
        for role in ("covariates", "always", "event", "exposure", "group", "order", "weights"):
            if name in names_of(role, options[role]):
                raise InputError(
                    f"{name!r} is a response, and is also named in {role}=. Take it out of one."
                )

    def alone(name: str) -> Fit:
        others = [other for other in names if other != name]
        return fit(data, name, exclude=excluded + others, **options)

    with sharing_covariates():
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
    token = _IS_REFIT.set(True)
    try:
        return fit(data, response, progress=False, **options)
    finally:
        _IS_REFIT.reset(token)


def read_roles(
    data: xr.Dataset,
    response: str,
    event: str | None,
    exposure: str | None,
    group: str | Sequence[str] | None,
    order: str | None,
    weights: str | None,
) -> tuple[xr.Dataset, Roles, OpenRoles]:
    """Returns the data, the roles that the user named, and the roles that are left to the fit.

    In the data, any further groups have become coordinates, so that they are not covariates.
    """
    data, groups = check_dataset(data), names_of("group", group)
    is_open = [name == AUTO and AUTO not in data.variables for name in (group, order)]
    first, *crossed = [None] if is_open[0] or not groups else groups
    for name in map(str, crossed):
        levels = one_per_row(data, name, "group").nunique()
        limits.refuse_above(levels, limits.MAX_CATEGORIES, f"levels of {name!r}", "Name it first.")
    roles = Roles(response, event, exposure, first, None if is_open[1] else order, weights)
    return data.set_coords(crossed), roles, OpenRoles(*is_open, list(map(str, crossed)))  # type: ignore[call-arg, arg-type]


def cut_data(
    data: xr.Dataset,
    keep: Keep,
    covariates: str | Sequence[str] | None,
    always: str | Sequence[str] | None,
    exclude: str | Sequence[str] | None,
    periodic: Periodic,
    landmark: float | None,
) -> tuple[xr.Dataset, dict[str, np.ndarray]]:
    """The data as `keep` and `landmark` cut it, and the grid that each cut curve had."""
    offered = map(str, data.data_vars) if covariates is None else names_of("covariates", covariates)
    used = {*offered, *names_of("always", always)} - set(names_of("exclude", exclude))
    return cut_curves(data, keep, used, names_of("periodic", periodic), landmark)


def read_samples(
    data: xr.Dataset,
    roles: Roles,
    family: Family,
    covariates: str | Sequence[str] | None,
    always: str | Sequence[str] | None,
    exclude: str | Sequence[str] | None,
    replicates: str | None,
    landmark: float | None,
) -> tuple[Table, Samples | None]:
    """The rows that have a response, and which of them are scans of one sample."""
    if replicates not in (AUTO, None):
        one_per_row(data, str(replicates), "replicates' label")
        data = data.assign_coords({replicates: data[replicates]})
    table = read_table(data, roles, family.read, covariates, always, exclude, landmark)
    if family.role == "event":
        refuse_telling_ends(table.columns, table.response, table.censored, roles.response, landmark)
    return table, find_samples(table, replicates)


def response_family(program: Program, data: xr.Dataset, roles: Roles) -> Family:
    """How to read the response: as the program's `family` says, or else as the data suggests."""
    declared = getattr(program, "family", None)
    family = family_named(declared) if declared in NAMES else None
    for owner in all_families():
        name = owner.role and getattr(roles, owner.role)
        family = family or (owner if name else None)
        if name and family and family.role != owner.role:
            raise InputError(
                f"The {owner.role} {name!r} belongs to the family {owner.name!r}, but the model's "
                f"is {family.name!r}. Change the family, or leave the {owner.role} out."
            )
    if family is not None:
        return family
    values = one_per_row(data, roles.response, "response")
    labels = values.dropna().unique() if values.dtype.kind in "OSUT" else ()
    if len(labels) > 2 and are_words(labels):
        return next(family for family in all_families() if family.predictors)
    return family_for("classes" if len(labels) == 2 else "real")
