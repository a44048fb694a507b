"""What a saved fit's description holds.

The keys written here, and by each family's and expansion's `describe`, are the format. A field may
be renamed in the code by changing its side of a pair. A key changes only with a new version and a
migration.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from curvesift.data.oddness import Usual
from curvesift.data.outcome import Roles
from curvesift.data.surfaces import SurfaceAxis, SurfaceGrid
from curvesift.infer.posterior import Draws, Estimate
from curvesift.model.families._base import HeldOut
from curvesift.model.families._own import restore_family
from curvesift.results.locating.spans import Spans
from curvesift.results.result import Bent, Fitted, Result, Rise, Validation
from curvesift.results.storage.migrations import MIGRATIONS, Description
from curvesift.results.summaries.examples import rises_of
from curvesift.terms.bases.bend import Bend
from curvesift.terms.bases.corrected import Corrected
from curvesift.terms.bases.linear import Linear
from curvesift.terms.bases.product import Product
from curvesift.terms.bases.rhythm import Rhythm
from curvesift.terms.bases.rows import Batches, Drift, Trend
from curvesift.terms.gaps import GapModel
from curvesift.terms.row_values import row_sources
from curvesift.terms.source import Source
from curvesift.terms.surface_gaps import SurfaceGaps
from curvesift.terms.term import Expansion, Term

FORMAT_VERSION = 3
Record = TypeVar("Record")

_EXPANSIONS: dict[str, type[Expansion]] = {
    kind.stored_as: kind
    for kind in (Linear, Corrected, Bend, Product, Rhythm, Batches, Trend, Drift)
}


def _keys(same: str, **attributes: str) -> dict[str, str]:
    """Stored key to attribute: those that are spelt the same, then those that are not."""
    return {key: key for key in same.split()} | attributes


_KEYS: dict[type, dict[str, str]] = {
    Result: _keys(
        "method inclusion inclusion_error variance_share converged metrics params warnings "
        "always bend farthest_rows added_variance weight_unit not_validated origin reading uncut"
        " term_probability paired_rows"
    ),
    Source: _keys("name kind dimension labels user_order unit mean sd measured is_nameless"),
    GapModel: _keys("mean scale knots loadings noise correlation"),
    SurfaceAxis: _keys("dimension grid user_order unit"),
    SurfaceGaps: _keys("mean scale"),
    Roles: _keys("response event exposure group order weights"),
    Estimate: _keys(
        "coefficients intercept noise_variance group_effect group_variance correlation cutpoints"
    ),
    Draws: _keys("included coefficients intercept sigma group_effect group_sd rho bent cutpoints"),
    Usual: _keys("centre reach"),
    Bent: _keys("score columns"),
    Rise: _keys("first last step"),
    Spans: _keys("first last before_gap is_periodic draw start width outline responses"),
    HeldOut: _keys("observed estimate lower upper censored log_density"),
    Validation: _keys("exposure folds notes samples"),
    Fitted: _keys("observed estimate censored"),
}


def _write(record: Any) -> Description:
    return {key: getattr(record, name) for key, name in _KEYS[type(record)].items()}


def _read(kind: Callable[..., Record], stored: Mapping[str, Any], **others: Any) -> Record:
    """A key that an earlier version lacks leaves its attribute at the default."""
    keys = _KEYS[kind]  # type: ignore[index]
    return kind(**{name: stored[key] for key, name in keys.items() if key in stored}, **others)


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


def describe(result: Result) -> Description:
    result.complete_metrics()

    def source(source: Source) -> Description:
        return _write_source(source, source.name in result.index)

    def term(term: Term) -> Description:
        expansions = [each.describe() | {"type": each.stored_as} for each in term.expansions]
        names = {"covariate": term.name, "partner": term.partner and term.partner.name}
        return names | {"kind": term.kind, "expansions": expansions}

    def validation(own: Validation) -> Description:
        flexible = own.flexible and _write(own.flexible)
        return _write(own) | {"rows": _write(own.rows), "flexible": flexible}

    return _write(result) | {
        "family": result.family.describe(),
        "roles": _write(result.roles),
        "classes": result.classes,
        "group_labels": result.group_labels,
        "settings": result.settings,
        "sources": [source(each) for each in result.sources],
        "row_sources": [source(each) for each in row_sources(result.terms)],
        "terms": [term(each) for each in result.terms],
        "subsets": result.subsets,
        "interchangeable": result.interchangeable,
        "estimate": _write(result.estimate),
        "draws": _write(result.draws),
        "fitted": _write(result.fitted),
        "checks": result.checks,
        "validation": result.validation and validation(result.validation),
        "reconstructed": result.reconstructed,
        "spans": {k: _write(v) for k, v in result.located().items()} if result.can_locate else None,
        "usual": {name: _write(each) for name, each in result.usual.items()},
        "bent_rows": {name: _write(each) for name, each in result.bent_rows.items()},
        "rises": {name: _write(each) for name, each in rises_of(result).items()},
    }


def restore(stored: Description, version: int) -> Result:
    for earlier in range(version, FORMAT_VERSION):
        stored = MIGRATIONS[earlier](stored)
    sources = {each["name"]: _read_source(each) for each in stored["sources"]}
    every = sources | {each["name"]: _read(Source, each) for each in stored["row_sources"]}

    def term(stored: Description) -> Term:
        expansions = (_EXPANSIONS[each["type"]].restore(each) for each in stored["expansions"])
        partner = every.get(stored.get("partner"))
        return Term(every[stored["covariate"]], stored["kind"], tuple(expansions), partner)

    def validation(own: Description) -> Validation:
        flexible = own["flexible"] and _read(HeldOut, own["flexible"])
        return _read(Validation, own, rows=_read(HeldOut, own["rows"]), flexible=flexible)

    settings, draws = stored["settings"], _read(Draws, stored["draws"])
    settings["gcv_by_n_basis"] = {int(k): v for k, v in settings["gcv_by_n_basis"].items()}
    result = _read(
        Result,
        stored,
        family=restore_family(stored["family"]),
        roles=_read(Roles, stored["roles"]),
        classes=tuple(stored["classes"]),
        group_labels=tuple(stored["group_labels"]),
        settings=settings,
        sources=tuple(sources.values()),
        terms=tuple(map(term, stored["terms"])),
        subsets=[(tuple(subset), p) for subset, p in stored["subsets"]],
        interchangeable=[(tuple(subset), p) for subset, p in stored["interchangeable"]],
        estimate=_read(Estimate, stored["estimate"]),
        draw=lambda: draws,
        fitted=_read(Fitted, stored["fitted"]),
        spans=stored["spans"] and {k: _read(Spans, v) for k, v in stored["spans"].items()},
        checks={name: tuple(check) for name, check in stored["checks"].items()},
        usual={name: _read(Usual, each) for name, each in stored["usual"].items()},
        bent_rows={name: _read(Bent, each) for name, each in stored["bent_rows"].items()},
        rises={name: _read(Rise, each) for name, each in stored["rises"].items()},
        validation=stored["validation"] and validation(stored["validation"]),
    )
    result.reconstructed = stored["reconstructed"]
    return result
