"""A fit as one self-contained HTML page."""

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
from curvesift.design.source import Source
from curvesift.results.checks.evidence import NOT_MEASURED, TOO_FEW
from curvesift.results.classes import leading_view
from curvesift.results.locating.findings import Finding, findings_of, remarks_on
from curvesift.results.pictures import classes, locations, plots
from curvesift.results.pictures.further import further_panels
from curvesift.results.result import Fitted, Result
from curvesift.results.summaries import accuracy, bands, overview, text
from curvesift.results.summaries.further import further_lines
from curvesift.results.summaries.places import stretch
from curvesift.results.summaries.sentences import sentence

_PROB = 0.95
# Beyond these the page is too long to read, and slow to draw.
_MOST_EFFECTS = 24
_MOST_CURVES = 8
_LISTED_AT_ONCE = 12
_LISTED_SUBSETS = 5
# So many stretches leave room for the rest of the answer on a phone's first screen.
_LEADING_STRETCHES = 3
# With odds better than one to two, "not selected" would be read as more than it says.
_UNDECIDED = 1 / 3
# More dots than these hide each other, and make the page heavy.
_PICTURED_ROWS = 2_000
# Fixed margins, since Matplotlib would draw each picture twice to find its own.
_MARGINS = {"left": 0.19, "right": 0.96, "bottom": 0.17, "top": 0.93}
_MAP_MARGINS = {"left": 0.16, "right": 0.86}


def render(result: Result) -> str:
    table = text.covariate_table(result).reset_index()
    table["assessed"] = table["covariate"].isin(list(result.index))
    ranks = (-table["inclusion_probability"].round(3) - table["assessed"]).argsort(kind="stable")
    rows = table.loc[ranks].to_dict("records")
    listed = max(_LISTED_AT_ONCE, int(table["selected"].sum()))
    findings = findings_of(result, _PROB) if result.can_locate else []
    shown = sorted(plots.worth_showing(result, _MOST_EFFECTS), key=lambda source: source.kind)
    curves = [s for s, _ in plots.by_probability(result) if s.has_points]
    pictured = [source for source in shown if source.has_points] or curves[:1]
    return (
        _pages()
        .get_template("report.html")
        .render(
            answer=_answer(result, findings),
            response=result.roles.response,
            group=result.roles.group,
            has_classes=result.family.values == "classes",
            has_class_axis=result.family.has_class_axis,
            is_by_class=bool(result.family.predictors),
            scale=result.family.scale,
            accuracy=_accuracy(result),
            is_located=result.can_locate,
            findings=findings,
            remarks=remarks_on(result, findings) if findings else [],
            curves=[_curve(result, source, findings) for source in pictured[:_MOST_CURVES]],
            forced=result.always,
            untested=[
                n for n, check in result.checks.items() if check[1] in (TOO_FEW, NOT_MEASURED)
            ],
            rows=rows[:listed],
            other_rows=rows[listed:],
            sampled=bool(table["monte_carlo_error"].any()),
            is_flexible=result.bend is not None,
            subsets=text.subset_table(result, result.subsets[:_LISTED_SUBSETS]).to_dict("records"),
            effects=[_effect(result, source) for source in shown],
            further=[
                (kind, own, _panel(draw))
                for kind, own, draw in further_panels(result, result.index, _PROB)
            ],
            checks=result.checks,
            data=[(source.name, text.curve_facts(result, source)) for source in curves],
            origin=_origin(result),
        )
    )


def render_overview(results: Mapping[str, Result], folders: Mapping[str, str] | None = None) -> str:
    """Of several responses. `folders` names those beside the page that hold their own reports."""
    table, note = overview.leading_rows(results)
    answers = {
        name: _answer(result, findings_of(result, _PROB) if result.can_locate else [])
        for name, result in results.items()
    }
    return (
        _pages()
        .get_template("overview.html")
        .render(
            response=", ".join(results),
            table=table,
            note=note,
            answers=answers,
            links={
                name: f"{quote(folder)}/report.html" for name, folder in (folders or {}).items()
            },
            origin=_origin(next(iter(results.values()))),
        )
    )


@cache
def _pages() -> jinja2.Environment:
    loader = jinja2.PackageLoader("curvesift.results.pictures", "")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def _origin(result: Result) -> dict[str, str]:
    return result.origin | {"Written": f"{date.today()}, by curvesift {__version__}"}


def _answer(result: Result, findings: list[Finding]) -> dict[str, Any]:
    """What the first screen says."""
    selected = [source.name for source, chance in plots.by_probability(result) if chance > 0.5]
    leading = sorted(findings, key=lambda f: -result.variance_share[result.index[f.covariate]])
    repeated = {f"{found} {remedy}".strip() for _, found, remedy in result.checks.values()}
    return {
        "headline": text.headline(result),
        "selected": [name for name in selected if name not in result.always],
        "undecided": [
            (source.name, chance)
            for source, chance in plots.by_probability(result)
            if _UNDECIDED < chance <= 0.5
        ][:_LEADING_STRETCHES],
        "forced": result.always,
        "interchangeable": text.subset_table(result, result.interchangeable).to_dict("records"),
        "findings": leading[:_LEADING_STRETCHES],
        "more_findings": len(leading[_LEADING_STRETCHES:]),
        "further": further_lines(result)[:_LEADING_STRETCHES],
        "sizes": text.size_lines(result)[:1],
        "verdict": accuracy.verdict(result).replace("(R2 ", "(R²\N{NO-BREAK SPACE}"),
        "flexible_gain": accuracy.flexible_gain(result),
        "failed": {name: check for name, check in result.checks.items() if not check[0]},
        "warnings": [warning for warning in result.warnings if warning not in repeated],
    }


def _accuracy(result: Result) -> dict[str, Any]:
    told = {"in_sample": accuracy.in_sample(result)}
    if result.validation is None:
        return told | {"scores": [], "picture": _agreement(result, None)}
    rows = result.validation.rows
    some = slice(None, None, -(-rows.observed.size // _PICTURED_ROWS))
    if result.family.has_class_axis:  # Counted, as the scores count them.
        rows, some = accuracy.scored_rows(result)[0], slice(None)
    dots = Fitted(rows.observed[some], rows.estimate[some], rows.censored[some])
    return told | {
        "procedure": accuracy.procedure(result),
        "scores": accuracy.scores(result),
        "counts": result.family.counts(accuracy.scored_rows(result)[0], result.classes),
        "picture": _agreement(result, dots),
    }


def _agreement(result: Result, held_out: Fitted | None) -> str:
    if result.family.has_class_axis:
        return _fitted_panel(lambda axes: classes.draw_confusion(axes, result, held_out))
    return _panel(partial(plots.draw_fitted, result=result, held_out=held_out))


def _curve(result: Result, source: Source, findings: list[Finding]) -> dict[str, Any]:
    if not result.can_locate or source.name not in result.located():
        margins = _MAP_MARGINS if source.surface else {}
        picture = _panel(partial(locations.draw_curves, source=source), **margins)
        return {"name": source.name, "kind": source.kind, "is_located": False, "picture": picture}
    figure = Figure(figsize=(5.2, 3.9))
    figure.subplots_adjust(0.15, 0.13, 0.85, 0.95, wspace=0.06, hspace=0.14)
    if len(result.classes) > 2:
        figure.set_layout_engine("constrained")  # For the classes' names.
    locations.draw_location(figure, result, findings, source.name)
    return {"name": source.name, "is_located": True, "picture": _address(figure)}


def _effect(result: Result, source: Source) -> dict[str, Any]:
    index = result.index[source.name]
    effect = {
        "name": source.name,
        "kind": source.kind,
        "probability": result.inclusion[index],
        "sentence": sentence(result, source),
        "is_per_point": bands.has_few_points(source),
        "bend": None if result.bend is None or source.kind == "factor" else result.bend[index],
        "picture": None,
        "bend_picture": None,
        "bent_class": None,
        "regions": [],
    }
    drawn: dict[str, Any] = {"result": result, "source": source, "prob": _PROB}
    if result.family.predictors:
        effect["picture"] = _fitted_panel(
            partial(classes.draw_effect, **drawn), None if source.has_points else result
        )
        drawn["result"] = leading_view(result, source)
        effect["bent_class"] = drawn["result"].classes[1]
    elif source.has_points or source.labels.size > 2:
        margin = {"bottom": 0.4} if source.kind == "factor" else {}  # For the levels' names.
        margin |= _MAP_MARGINS if source.surface else {}
        effect["picture"] = _panel(partial(plots.draw_effect, **drawn), **margin)
    if plots.bend_probability(result, source):
        effect["bend_picture"] = _panel(partial(plots.draw_bend, **drawn))
    # Bands have no probability for a stretch, so they stand in only where there is nothing better.
    if source.kind == "curve" and not result.can_locate and not result.family.predictors:
        effect["regions"] = [
            ("positive" if sign > 0 else "negative", stretch(*source.labels[ends], source.unit))  # type: ignore[call-arg]
            for *ends, sign in bands.stretches(bands.band_of(result, source, _PROB, "pointwise"))
        ]
    return effect


def _panel(draw: Callable[[Axes], None], **margins: float) -> str:
    figure = Figure(figsize=(4.6, 3.0))
    figure.subplots_adjust(**_MARGINS | margins)
    draw(figure.add_subplot())
    return _address(figure)


def _fitted_panel(draw: Callable[[Axes], None], keyed: Result | None = None) -> str:
    """With margins that fit the names of classes, and with the key to the colours of `keyed`."""
    figure = Figure(figsize=(4.6, 3.4), layout="constrained")
    draw(figure.add_subplot())
    if keyed is not None:
        classes.draw_key(figure, keyed, loc="outside upper center", ncols=3)
    return _address(figure)


def _address(figure: Figure) -> str:
    """An SVG as a data address: inside an img element, nothing in it can run."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib need not have.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
