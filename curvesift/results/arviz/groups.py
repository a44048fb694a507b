"""Build ArviZ's groups for a fit: the named Datasets, such as `posterior`, that ArviZ works on.

There are two steps. `recorded` makes what cannot be worked out later: the data, the parameters'
draws and the sampler's statistics. `completed` adds the large parts that follow from those: each
covariate's effect on its grid, `posterior_predictive` and `log_likelihood`. A saved file may leave
the large parts out, since they are added to a loaded fit just as to a new one.

To replicate is to draw new responses for the fitted rows. A site is a named random variable of the
NumPyro program.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from curvesift.data.columns import OBS
from curvesift.data.table import Table
from curvesift.errors import CurvesiftWarning, listing
from curvesift.infer.draws import SAMPLE
from curvesift.results.arviz import training
from curvesift.results.arviz.names import CUT, Names
from curvesift.results.classes import CLASS
from curvesift.results.result import Result
from curvesift.terms.source import Source

# 400 MB of doubles.
MAX_VALUES = 50_000_000
Groups = dict[str, xr.Dataset]
Sites = Mapping[str, np.ndarray]
Replicator = Callable[[], list[np.ndarray]]
"""New responses and log densities of the training rows, as (chain, draw, row)."""

_PER_ROW = ("posterior_predictive", "log_likelihood")
# A file holds draws for so many rows, and for so many points of effects: 32 MB and at most 80 MB
# at 2,000 draws. The points allow for several whole spectra, such as the 7 × 571 of sugar.
_ORDINARY_ROWS = 1_000
_ORDINARY_POINTS = 5_000


def recorded(result: Result, table: Table, max_values: int) -> Groups:
    """Returns the groups of parameters, data and sampler statistics."""
    has_room = sum(np.prod(column.values.shape) for column in table.columns) <= max_values
    if not has_room:
        _warn_left_out(["constant_data"], max_values)
    groups = {"posterior": _parameters(result)}
    groups |= training.data_groups(result, table, with_covariates=has_room)
    stats = result.posterior.draws.sample_stats
    return groups | ({"sample_stats": stats.assign_coords(_draw_coords(result))} if stats else {})


def completed(result: Result, groups: Groups, replicate: Replicator | None, limit: int) -> Groups:
    """Returns `groups` with the effects and the draws for each row added.

    What would hold more than `limit` values is cut or left out, with a warning.
    """
    posterior = _with_all_effects(result, groups["posterior"], limit)
    return _with_rows(result, groups, replicate, limit) | {"posterior": posterior}


def for_file(result: Result, groups: Groups, replicate: Replicator | None) -> Groups:
    """Returns the groups to save. Large parts that `completed` can rebuild are left out."""
    count, rows = math.prod(result.posterior.draws.shape), groups["observed_data"].sizes[OBS]
    if rows <= _ORDINARY_ROWS or not training.can_replicate(result, groups):
        groups = _with_rows(result, groups, replicate, MAX_VALUES)
    limit = min(_ORDINARY_POINTS * count, MAX_VALUES)
    return groups | {"posterior": _with_effects(result, groups["posterior"], limit)}


def prior_groups(prior: Result, groups: Groups, replicate: Replicator, limit: int) -> Groups:
    """Returns the groups `prior` and, if the fit has its counterpart, `prior_predictive`.

    `prior` is the fit's result with draws from the prior, and `groups` are the fit's own.
    """
    made = {"prior": _with_all_effects(prior, _parameters(prior), limit)}
    if _PER_ROW[0] in groups:
        # The densities that come with them, and are not used, overflow at a vague prior's draws.
        with np.errstate(all="ignore"):
            new = training.as_response(prior, replicate()[0])
        made["prior_predictive"] = _per_row(prior, groups, new)
    return made


def per_draw(result: Result, values: Sites) -> xr.Dataset:
    """Returns a group of variables that have one value for each (chain, draw)."""
    return xr.Dataset({name: (SAMPLE, each) for name, each in values.items()}, _draw_coords(result))


def as_tree(result: Result, groups: Groups) -> xr.DataTree:
    attrs: dict[str, Any] = {"inference_library": "curvesift", "method": result.posterior.method}
    # R-hat cannot say so of variational draws, which are independent. NetCDF has no booleans.
    attrs |= {"converged": int(result.posterior.converged)}
    return xr.DataTree.from_dict({k: group.assign_attrs(attrs) for k, group in groups.items()})


def _draw_coords(result: Result) -> dict[str, np.ndarray]:
    return dict(zip(SAMPLE, map(np.arange, result.posterior.draws.shape), strict=True))


def _parameters(result: Result) -> xr.Dataset:
    """Returns the draws of everything but the covariates' effects, as a Dataset."""
    draws, per_covariate = result.posterior.draws, (*SAMPLE, "covariate")
    names = Names(result)
    intercept = result.design.user_intercept(draws.intercept, draws.coefficients)
    variables: dict[str, Any] = {
        "included": (per_covariate, result.design.for_all_sources(draws.included.astype(int))),
        "intercept": _by_class(result, (), intercept),
    }
    coords: dict[str, Any] = {
        "covariate": np.array([source.name for source in result.design.sources])
    }
    if result.family.predictors:
        coords[CLASS] = np.array(result.design.classes)
    if draws.cutpoints is not None:
        variables["cutpoints"] = ((*SAMPLE, CUT), draws.cutpoints)
        coords[CUT] = np.array(result.design.classes[1:])
    if draws.sigma is not None:
        grids = {dimension for own in names.dimensions.values() for dimension in own}
        for name, values in result.family.parameters(draws.sigma).items():
            # The coordinate of a grid called "dispersion" would replace the draws of that name.
            variables[names(name, "parameter") if name in grids else name] = (SAMPLE, values)
    if draws.rho is not None:
        variables["rho"] = (SAMPLE, draws.rho)
    if draws.bent is not None:
        variables["bent"] = (per_covariate, result.design.for_all_sources(draws.bent.astype(int)))
    if draws.group_effect is not None:
        variables["group_effect"] = _by_class(result, ["group"], draws.group_effect)
        variables["group_sd"] = (SAMPLE, draws.group_sd)
        coords["group"] = np.array(result.design.group_labels)
    parameters = xr.Dataset(variables, coords | _draw_coords(result))
    return _with_hyperparameters(_with_own_sites(parameters, draws.own_sites, names), result, names)


def _with_hyperparameters(parameters: xr.Dataset, result: Result, names: Names) -> xr.Dataset:
    """Add the draws of θ, the prior inclusion probability, and of each term's prior scale.

    They are renamed if the user has taken their names, as with a grid called "theta".
    """
    draws, design = result.posterior.draws, result.design
    if draws.theta is not None:
        axis = {}
        if draws.theta.ndim > len(SAMPLE):
            candidates = [name for name in design.index if name not in design.always]
            axis = {names("candidate", "prior"): np.array(candidates)}
        parameters[names("theta", "prior")] = ((*SAMPLE, *axis), draws.theta)
        parameters = parameters.assign_coords(axis)
    if draws.term_scale is not None:
        labels = [
            " × ".join(source.name for source in term.sources)
            + ("" if term.kind == "linear" else f" ({term.kind})")
            for term in design.terms
        ]
        axis = {names("term", "prior"): np.array(labels)}
        parameters[names("term_scale", "prior")] = ((*SAMPLE, *axis), draws.term_scale)
        parameters = parameters.assign_coords(axis)
    return parameters


def _by_class(result: Result, axis: Iterable[str], values: np.ndarray) -> tuple:
    """A variable of draws along `axis`, with any predictors turned into a last axis of classes."""
    if not result.family.predictors:
        return (*SAMPLE, *axis), values
    return (*SAMPLE, *axis, CLASS), result.family.by_class(np.moveaxis(values, 2, -1))


def _with_own_sites(parameters: xr.Dataset, sites: Sites, names: Names) -> xr.Dataset:
    """Add the draws of the sites that a user's program has beyond curvesift's own.

    A site that only repeats the variable of its name, as a program's `sigma` may, is skipped.
    """
    for site, values in sites.items():
        known = parameters.get(site)
        if known is None or known.shape != values.shape or not np.allclose(known, values):
            name = names(site, "site")
            if name in parameters:
                name += "_"
            axes = (f"{name}_dim_{axis}" for axis in range(values.ndim - 2))
            parameters[name] = ((*SAMPLE, *axes), values)
    return parameters


def _with_all_effects(result: Result, group: xr.Dataset, limit: int) -> xr.Dataset:
    """As `_with_effects`, but warns of any effect for which there is no room."""
    group = _with_effects(result, group, limit)
    if absent := [name for name in Names(result).effects.values() if name not in group]:
        _warn_left_out(absent, limit)
    return group


def _with_effects(result: Result, group: xr.Dataset, limit: int) -> xr.Dataset:
    """Add the draws of as many effects as `limit` values allow, the most probable first."""
    names, chosen = Names(result), []
    for j in np.argsort(-result.design.for_all_sources(result.posterior.inclusion), kind="stable"):
        size = result.design.sources[j].labels.size * result.posterior.draws.intercept.size
        if size <= limit:
            limit -= size
            chosen.append(j)
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    for source in (result.design.sources[j] for j in sorted(chosen)):
        if (name := names.effects[source.name]) not in group:
            axis, effect = names.axis(source), _effect_draws(result, source)
            variables[name] = _by_class(result, axis, effect if axis else effect[..., 0])
            coords |= axis
    return group.assign_coords(coords).assign(variables)


def _effect_draws(result: Result, source: Source) -> np.ndarray:
    """Returns the draws of an effect, with the grid last and in the user's order.

    A readout maps a term's basis coefficients to the grid. Only that small matrix is reordered, so
    that the large result is never copied.
    """
    draws, blocks = result.posterior.draws.coefficients, result.design.blocks[source.name]
    if not blocks:
        return result.design.effect(source, draws)[..., source.user_order]
    own = np.concatenate([draws[..., block] for _, block in blocks], axis=-1)
    readout = np.hstack([term.readout for term, _ in blocks]) * source.measured[:, None]
    return np.tensordot(own, readout[source.user_order], (-1, -1))


def _with_rows(result: Result, groups: Groups, replicate: Replicator | None, limit: int) -> Groups:
    """Add `posterior_predictive` and `log_likelihood`, or warn of why they cannot be made."""
    if _PER_ROW[0] in groups:
        return groups
    if groups["observed_data"].sizes[OBS] * result.posterior.draws.intercept.size > limit:
        _warn_left_out(_PER_ROW, limit)
        return groups
    if replicate is None:
        warnings.warn(
            f"The ArviZ object lacks {listing(_PER_ROW)}: this fit was too large to be saved with "
            "them or with what they are made from. Fit the data again.",
            CurvesiftWarning,
            stacklevel=2,
        )
        return groups
    new, density = replicate()
    pairs = zip(_PER_ROW, (training.as_response(result, new), density), strict=True)
    return groups | {name: _per_row(result, groups, values) for name, values in pairs}


def _per_row(result: Result, groups: Groups, values: np.ndarray) -> xr.Dataset:
    observed = groups["observed_data"]
    [response] = observed.data_vars
    coords = _draw_coords(result) | {OBS: observed[OBS].to_numpy()}
    return xr.Dataset({response: ((*SAMPLE, OBS), values)}, coords)


def _warn_left_out(names: Iterable[str], max_values: int) -> None:
    warnings.warn(
        f"The ArviZ object leaves out {listing(names)}, which would pass {max_values:,} values. "
        "Ask for more with fit.to_arviz(max_values=...).",
        CurvesiftWarning,
        stacklevel=2,
    )


def import_arviz() -> Any:
    """ArviZ takes seconds to import, and 0.x announces 1.0 once a day when it does."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def as_arviz(tree: xr.DataTree) -> Any:
    """The tree itself for ArviZ 1, and an InferenceData for ArviZ 0."""
    arviz = import_arviz()
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
