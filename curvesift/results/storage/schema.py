"""What a saved fit's description holds.

The keys written here, and by each family's and expansion's `describe`, are the format. A field may
be renamed in the code by changing its side of a pair. A key changes only with a new version and a
migration.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from curvesift.data.directions import Directions
from curvesift.data.oddness import Usual
from curvesift.data.outcome import Roles
from curvesift.data.surfaces import SurfaceAxis, SurfaceGrid
from curvesift.infer.draws import Draws
from curvesift.infer.posterior import Estimate, Posterior
from curvesift.model.families._base import HeldOut
from curvesift.model.families._own import restore_family
from curvesift.results.checks.outcome import Check
from curvesift.results.fitted_design import FittedDesign
from curvesift.results.kept_rows import Bent, Fitted, KeptRows
from curvesift.results.locating.spans import Spans
from curvesift.results.prediction.stand_ins import StandIn
from curvesift.results.result import Cost, Later, Result, Rise, Validation
from curvesift.results.storage.migrations import MIGRATIONS, Description
from curvesift.terms.bases import restore_expansion
from curvesift.terms.gaps import GapModel
from curvesift.terms.row_values import row_sources
from curvesift.terms.source import Source
from curvesift.terms.surface_gaps import SurfaceGaps
from curvesift.terms.term import Term
from curvesift.terms.unknowns import Unknowns
from curvesift.terms.variance import VarianceModel

FORMAT_VERSION = 4
Record = TypeVar("Record")


def _keys(same: str, **attributes: str) -> dict[str, str]:
    """Stored key to attribute: those that are spelt the same, then those that are not."""
    return {key: key for key in same.split()} | attributes


_KEYS: dict[type, dict[str, str]] = {
    Result: _keys("variance_share notes metrics origin"),
    FittedDesign: _keys("always is_flexible weight_unit reading uncut"),
    Posterior: _keys("method inclusion inclusion_error term_probability metrics failures params"),
    KeptRows: _keys("farthest added_variance reconstructed paired"),
    VarianceModel: _keys("levels slope reach power noise weights"),
    StandIn: _keys("term coefficients explained intercept"),
    Later: _keys("not_validated prior_probability if_included ruled_out other_priors"),
    Directions: _keys("centre loadings limit"),
    Cost: _keys("label scores share bands"),
    Check: _keys("passed found remedy was_made warns"),
    Source: _keys("name kind dimension labels user_order unit mean sd measured is_nameless"),
    GapModel: _keys("mean scale knots loadings noise correlation"),
    SurfaceAxis: _keys("dimension grid user_order unit"),
    SurfaceGaps: _keys("mean scale"),
    Roles: _keys("response event exposure group order weights trials censored"),
    Estimate: _keys(
        "coefficients intercept noise_variance group_effect group_variance correlation cutpoints"
    ),
    Usual: _keys("centre reach"),
    Bent: _keys("score columns"),
    Rise: _keys("first last step"),
    Spans: _keys("first last before_gap is_periodic draw start width outline responses"),
    HeldOut: _keys("observed estimate lower upper censored log_density"),
    Validation: _keys("exposure folds notes samples"),
    Fitted: _keys("observed estimate censored"),
}


def _write(record: Any) -> Description:
    keys = next(_KEYS[kind] for kind in type(record).__mro__ if kind in _KEYS)
    return {key: getattr(record, name) for key, name in keys.items()}


def _write_each(records: Mapping[str, Any]) -> Description:
    return {name: _write(record) for name, record in records.items()}


def _read(kind: Callable[..., Record], stored: Mapping[str, Any], **others: Any) -> Record:
    """A key that an earlier version lacks leaves its attribute at the default."""
    keys = _KEYS[kind]  # type: ignore[index]
    return kind(**{name: stored[key] for key, name in keys.items() if key in stored}, **others)


def _read_each(kind: Callable[..., Record], stored: Description) -> dict[str, Record]:
    return {name: _read(kind, each) for name, each in stored.items()}


def _write_source(source: Source, is_modelled: bool) -> Description:
    gaps = source.gap_model() if source.has_points and is_modelled else None
    stored: Description = _write(source) | {"gaps": gaps and _write(gaps)}
    if source.surface:
        stored["axes"] = [_write(axis) for axis in source.surface.user_axes]
        if gaps:
            stored["gaps"]["models"] = [_write(model) for model in gaps.models]
    return stored


def _read_source(stored: Description) -> Source:
    gaps = stored["gaps"]
    if stored["kind"] != "surface":
        return _read(Source, stored, gaps=gaps and _read(GapModel, gaps))
    if gaps:
        gaps = _read(SurfaceGaps, gaps, models=tuple(_read(GapModel, m) for m in gaps["models"]))
    surface = SurfaceGrid.of(*(_read(SurfaceAxis, axis) for axis in stored["axes"]))
    return _read(Source, stored, gaps=gaps, surface=surface)


def _write_design(design: FittedDesign) -> Description:
    def source(source: Source) -> Description:
        return _write_source(source, source.name in design.index)

    def term(term: Term) -> Description:
        expansions = [each.describe() | {"type": each.stored_as} for each in term.expansions]
        names = {"covariate": term.name, "partner": term.partner and term.partner.name}
        return names | {"kind": term.kind, "expansions": expansions}

    unknowns = design.modelled[0].unknowns
    return _write(design) | {
        "unknowns": unknowns and unknowns.describe(),
        "stand_ins": [_write(each) for each in design.stand_ins],
        "variance": design.variance and _write(design.variance),
        "roles": _write(design.roles),
        "classes": design.classes,
        "group_labels": design.group_labels,
        "sources": [source(each) for each in design.sources],
        "row_sources": [source(each) for each in row_sources(design.terms)],
        "terms": [term(each) for each in design.terms],
    }


def _read_design(stored: Description) -> FittedDesign:
    sources = {each["name"]: _read_source(each) for each in stored["sources"]}
    every = sources | {each["name"]: _read(Source, each) for each in stored["row_sources"]}

    def term(stored: Description) -> Term:
        expansions = map(restore_expansion, stored["expansions"])
        partner = every.get(stored.get("partner"))
        return Term(every[stored["covariate"]], stored["kind"], tuple(expansions), partner)

    if described := stored.get("unknowns"):
        modelled = [sources[name] for name in described["scores"]]
        unknowns = Unknowns.restore(modelled, described)
        for source in modelled:
            source.unknowns = unknowns
    return _read(
        FittedDesign,
        stored,
        stand_ins=[_read(StandIn, each) for each in stored.get("stand_ins", ())],
        variance=stored.get("variance") and _read(VarianceModel, stored["variance"]),
        roles=_read(Roles, stored["roles"]),
        classes=tuple(stored["classes"]),
        group_labels=tuple(stored["group_labels"]),
        sources=tuple(sources.values()),
        terms=tuple(map(term, stored["terms"])),
    )


def _write_posterior(posterior: Posterior) -> Description:
    """Every variable of the draws is kept by its name, so a new one needs no change here."""
    group = posterior.draws.posterior
    return _write(posterior) | {
        "subsets": posterior.subsets,
        "estimate": _write(posterior.estimate),
        "draws": {name: variable.data for name, variable in group.variables.items()},
        "draws_attrs": group.attrs,
    }


def _read_posterior(stored: Description) -> Posterior:
    draws = Draws.of(stored["draws"], attrs=stored["draws_attrs"])
    estimate, subsets = _read(Estimate, stored["estimate"]), _subsets(stored["subsets"])
    return _read(Posterior, stored, subsets=subsets, estimate=estimate, draw=lambda: draws)


def _subsets(stored: list[list[Any]]) -> list[tuple[tuple[int, ...], float]]:
    return [(tuple(subset), probability) for subset, probability in stored]


def _write_later(result: Result) -> Description:
    later, validation = result.later, None
    if (own := later.validation) is not None:
        flexible = own.flexible and _write(own.flexible)
        validation = _write(own) | {"rows": _write(own.rows), "flexible": flexible}
    return _write(later) | {
        "spans": _write_each(result.located()) if result.can_locate else None,
        "rises": _write_each(later.rises or {}),
        "validation": validation,
        "directions": _write_each(later.directions or {}),
        "costs": [_write(each) for each in later.costs],
    }


def _read_later(stored: Description) -> Later:
    validation = None
    if own := stored["validation"]:
        flexible = own["flexible"] and _read(HeldOut, own["flexible"])
        validation = _read(Validation, own, rows=_read(HeldOut, own["rows"]), flexible=flexible)
    spans = stored["spans"] and _read_each(Spans, stored["spans"])
    rises = _read_each(Rise, stored["rises"])
    return _read(
        Later,
        stored,
        spans=spans,
        rises=rises,
        validation=validation,
        directions=_read_each(Directions, stored.get("directions", {})),
        costs=[_read(Cost, each) for each in stored.get("costs", ())],
    )


def describe(result: Result) -> Description:
    """Plain values and arrays, from which `restore` rebuilds the result."""
    rows = result.rows
    kept = {"fitted": _write(rows.fitted), "usual": _write_each(rows.usual)}
    return _write(result) | {
        "design": _write_design(result.design),
        "family": result.family.describe(),
        "posterior": _write_posterior(result.posterior),
        "rows": _write(rows) | kept | {"bent": _write_each(rows.bent)},
        "interchangeable": result.interchangeable,
        "checks": _write_each(result.checks),
        "settings": result.settings,
        "later": _write_later(result),
    }


def restore(stored: Description, version: int) -> Result:
    """From a description in the format `version`, which may be an earlier one."""
    for earlier in range(version, FORMAT_VERSION):
        stored = MIGRATIONS[earlier](stored)
    settings, rows = stored["settings"], stored["rows"]
    # JSON has only text for keys.
    settings["place"] = settings["place"] and tuple(settings["place"])
    settings["gcv_by_n_basis"] = {int(k): v for k, v in settings["gcv_by_n_basis"].items()}
    return _read(
        Result,
        stored,
        design=_read_design(stored["design"]),
        family=restore_family(stored["family"]),
        posterior=_read_posterior(stored["posterior"]),
        rows=_read(
            KeptRows,
            rows,
            fitted=_read(Fitted, rows["fitted"]),
            usual=_read_each(Usual, rows["usual"]),
            bent=_read_each(Bent, rows["bent"]),
        ),
        interchangeable=_subsets(stored["interchangeable"]),
        checks=_read_each(Check, stored["checks"]),
        settings=settings,
        later=_read_later(stored["later"]),
    )
