"""The report: a fit's findings and pictures, filled into the HTML templates beside this file."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from datetime import date
from functools import cache, partial
from typing import Any
from urllib.parse import quote

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from curvesift import __version__
from curvesift.report import accuracy, classes, locations, measuring, overview, plots, wording
from curvesift.report.description import describe_curve
from curvesift.report.examples import sentence
from curvesift.report.findings import PROB, Findings
from curvesift.report.further import further_panels
from curvesift.results.classes import leading_view
from curvesift.results.kept_rows import Fitted
from curvesift.results.result import Result
from curvesift.results.summaries import bands, contributions
from curvesift.results.summaries.places import stretch
from curvesift.results.summaries.tables import subset_table
from curvesift.terms.source import Source

# Beyond these the page is too long to read, and slow to draw.
_MOST_EFFECTS = 24
_MOST_CURVES = 8
_LISTED_AT_ONCE = 12
_LISTED_SUBSETS = 5
# More dots than these hide each other, and make the page heavy.
_PICTURED_ROWS = 2_000
# Fixed margins, since Matplotlib would draw each picture twice to find its own.
_MARGINS = {"left": 0.19, "right": 0.96, "bottom": 0.17, "top": 0.93}
_MAP_MARGINS = {"left": 0.16, "right": 0.86}


def render(result: Result) -> str:
    findings = Findings(result)
    covariates = findings.covariates
    rows = covariates.assign(assessed=covariates["inclusion_probability"].notna())
    rows = rows.reset_index().to_dict("records")
    listed = max(_LISTED_AT_ONCE, int(covariates["selected"].sum()))
    shown = sorted(plots.worth_showing(result, _MOST_EFFECTS), key=lambda source: source.kind)
    curves = [source for source in map(result.design.source, covariates.index) if source.has_points]
    pictured = [source for source in shown if source.has_points] or curves[:1]
    page = _templates().get_template("report.html")
    return page.render(
        findings=findings,
        response=result.design.roles.response,
        group=result.design.roles.group,
        has_classes=result.family.values == "classes",
        has_class_axis=result.family.has_class_axis,
        is_by_class=bool(result.family.predictors),
        scale=wording.predictor_scale(result.family),
        accuracy=_accuracy_section(result),
        curves=[_curve_card(result, source, findings) for source in pictured[:_MOST_CURVES]],
        cost=_cost_section(result),
        rows=rows[:listed],
        other_rows=rows[listed:],
        sampled=bool(covariates["monte_carlo_error"].any()),
        is_flexible=result.bend is not None,
        subsets=subset_table(result, result.posterior.subsets[:_LISTED_SUBSETS]).to_dict("records"),
        effects=[_effect_card(result, source) for source in shown],
        further=[
            (kind, term, _panel(draw))
            for kind, term, draw in further_panels(result, result.design.index, PROB)
        ],
        data=[(source.name, describe_curve(result, source)) for source in curves],
        origin={"Fitting method": result.posterior.method} | _origin(result),
    )


def render_overview(results: Mapping[str, Result], folders: Mapping[str, str] | None = None) -> str:
    """One page for several responses. With `folders`, it links to each one's own report."""
    table, note = overview.leading_rows(results)
    page = _templates().get_template("overview.html")
    return page.render(
        response=", ".join(results),
        table=table,
        note=note,
        by_response={name: Findings(result) for name, result in results.items()},
        links={name: f"{quote(folder)}/report.html" for name, folder in (folders or {}).items()},
        origin=_origin(next(iter(results.values()))),
    )


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("curvesift.report", "")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def _origin(result: Result) -> dict[str, str]:
    return dict(result.origin) | {"Written": f"{date.today()}, by curvesift {__version__}"}


def _accuracy_section(result: Result) -> dict[str, Any]:
    """The held-out scores and their picture; without cross-validation, the in-sample picture."""
    if result.later.validation is None:
        return {"scores": [], "picture": _agreement(result, None)}
    rows = result.later.validation.rows
    some = slice(None, None, -(-rows.observed.size // _PICTURED_ROWS))
    if result.family.has_class_axis:  # A confusion matrix counts every sample, and each once.
        rows, some = accuracy.scored_rows(result)[0], slice(None)
    dots = Fitted(rows.observed[some], rows.estimate[some], rows.censored[some])
    return {
        "scores": accuracy.scores(result),
        "counts": accuracy.confusion_table(result),
        "picture": _agreement(result, dots),
    }


def _cost_section(result: Result) -> dict[str, Any] | None:
    """The picture and the table of `Location.cost`, if that has been asked for."""
    if not result.later.costs:
        return None
    rows = []
    for label, scores, share, kept in result.later.costs:
        key = next(iter(scores))
        places: dict[str, list[str]] = {}
        for name, first, last in kept:
            source = result.design.source(name)
            start, end = source.labels[[first, last]]
            places.setdefault(name, []).append(stretch(start, end, source.unit))
        error = wording.score_words(result.family, key)[1](scores[key])
        rows.append((label, f"{share:.1%}", error, places))
    return {"picture": _panel(partial(measuring.draw_cost, result=result)), "rows": rows}


def _running_sums(result: Result, source: Source) -> str | None:
    """The picture of the two fitted rows to which a curve adds most and least, if it has one."""
    is_selected = result.probability_of(source.name) > 0.5 and not result.family.predictors
    if source.examples is None or not (
        is_selected and contributions.adds_up_by_point(result, source)
    ):
        return None
    added = contributions.by_point(result, source, source.column(source.examples))
    totals = added.sum(axis=1)
    by_row = {"Highest": added[totals.argmax()], "Lowest": added[totals.argmin()]}
    return _panel(partial(measuring.draw_running_sums, source=source, by_row=by_row))


def _agreement(result: Result, held_out: Fitted | None) -> str:
    """Predicted against observed, for the `held_out` rows or else for the fitted ones."""
    if result.family.has_class_axis:
        return _class_panel(lambda axes: classes.draw_confusion(axes, result, held_out))
    return _panel(partial(plots.draw_fitted, result=result, held_out=held_out))


def _curve_card(result: Result, source: Source, findings: Findings) -> dict[str, Any]:
    """The picture of a covariate's measured curves, with any stretches marked."""
    if not findings.is_located or source.name not in result.located():
        margins = _MAP_MARGINS if source.surface else {}
        picture = _panel(partial(locations.draw_curves, source=source), **margins)
        return {"name": source.name, "kind": source.kind, "is_located": False, "picture": picture}
    figure = Figure(figsize=(5.2, 3.9))
    figure.subplots_adjust(0.15, 0.13, 0.85, 0.95, wspace=0.06, hspace=0.14)
    if len(result.design.classes) > 2:
        figure.set_layout_engine("constrained")  # For the classes' names.
    locations.draw_location(figure, result, findings.located_effects, source.name)
    return {"name": source.name, "is_located": True, "picture": _data_url(figure)}


def _effect_card(result: Result, source: Source) -> dict[str, Any]:
    """The worked example of a covariate's effect, and the pictures of its slope and its bend."""
    index, shown = result.design.index[source.name], plots.as_pictured(result, source)
    effect = {
        "name": source.name,
        "kind": source.kind,
        "probability": result.posterior.inclusion[index],
        "sentence": sentence(result, source),
        "is_per_point": bands.has_few_points(source),
        "bend": None if result.bend is None or source.kind == "factor" else result.bend[index],
        "picture": None,
        "bend_picture": None,
        "bent_class": None,
        "condition": plots.IF_IN * (shown is not result),
        "sums_picture": _running_sums(result, source),
    }
    drawn: dict[str, Any] = {"result": shown, "source": source, "prob": PROB}
    if result.family.predictors:
        effect["picture"] = _class_panel(
            partial(classes.draw_effect, **drawn), None if source.has_points else result
        )
        drawn["result"] = leading_view(shown, source)
        effect["bent_class"] = drawn["result"].design.classes[1]
    elif source.has_points or source.labels.size > 2:
        margin = {"bottom": 0.4} if source.kind == "factor" else {}  # For the levels' names.
        margin |= _MAP_MARGINS if source.surface else {}
        effect["picture"] = _panel(partial(plots.draw_effect, **drawn), **margin)
    if plots.bend_probability(result, source):
        effect["bend_picture"] = _panel(partial(plots.draw_bend, **drawn))
    return effect


def _panel(draw: Callable[[Axes], None], **margins: float) -> str:
    figure = Figure(figsize=(4.6, 3.0))
    figure.subplots_adjust(**_MARGINS | margins)
    draw(figure.add_subplot())
    return _data_url(figure)


def _class_panel(draw: Callable[[Axes], None], keyed: Result | None = None) -> str:
    """A picture whose margins fit the classes' names, with a key to those of `keyed` if given."""
    figure = Figure(figsize=(4.6, 3.4), layout="constrained")
    draw(figure.add_subplot())
    if keyed is not None:
        classes.draw_key(figure, keyed, loc="outside upper center", ncols=3)
    return _data_url(figure)


def _data_url(figure: Figure) -> str:
    """The figure as an SVG in a data URL: inside an img element, nothing in it can run."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib need not have.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
