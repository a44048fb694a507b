"""A fit as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable
from datetime import date
from functools import cache, partial
from importlib import resources
from typing import Any

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from curvesift import __version__
from curvesift.design.source import Source
from curvesift.results.locating.location import Location
from curvesift.results.pictures import locations, plots
from curvesift.results.result import Fitted, Result
from curvesift.results.summaries import accuracy, bands, text
from curvesift.results.summaries.examples import worked_sentence
from curvesift.results.summaries.places import stretch

_PROB = 0.95
# Beyond these the page is too long to read, and slow to draw.
_MOST_EFFECTS = 24
_MOST_CURVES = 8
_LISTED_AT_ONCE = 12
_LISTED_SUBSETS = 5
# More dots than these hide each other, and make the page heavy.
_PICTURED_ROWS = 2_000
# Fixed margins, since Matplotlib would draw each picture twice to find its own.
_MARGINS = {"left": 0.19, "right": 0.96, "bottom": 0.17, "top": 0.93}


def render(result: Result) -> str:
    table = text.covariate_table(result).reset_index()
    table["assessed"] = table["covariate"].isin(list(result.index))
    ranks = (-table["inclusion_probability"].round(3) - table["assessed"]).argsort(kind="stable")
    rows = table.loc[ranks].to_dict("records")
    listed = max(_LISTED_AT_ONCE, int(table["selected"].sum()))
    location = Location(result, _PROB) if result.can_locate else None
    shown = sorted(plots.worth_showing(result, _MOST_EFFECTS), key=lambda source: source.kind)
    curves = [s for s, _ in plots.by_probability(result) if s.kind == "curve"]
    pictured = [source for source in shown if source.kind == "curve"] or curves[:1]
    repeated = {f"{found} {remedy}".strip() for _, found, remedy in result.checks.values()}
    return _template().render(
        response=result.roles.response,
        group=result.roles.group,
        headline=text.headline(result),
        has_classes=result.family.values == "classes",
        scale=result.family.scale,
        accuracy=_accuracy(result),
        is_located=location is not None,
        stretches=[] if location is None else _stretches(result, location),
        curves=[_curve(result, source, location) for source in pictured[:_MOST_CURVES]],
        selected=[row["covariate"] for row in rows if row["selected"]],
        forced=result.always,
        rows=rows[:listed],
        other_rows=rows[listed:],
        sampled=bool(table["monte_carlo_error"].any()),
        is_flexible=result.bend is not None,
        subsets=text.subset_table(result, result.subsets[:_LISTED_SUBSETS]).to_dict("records"),
        interchangeable=text.subset_table(result, result.interchangeable).to_dict("records"),
        effects=[_effect(result, source, location) for source in shown],
        checks=sorted(result.checks.items(), key=lambda check: check[1][0]),
        failed=[name for name, (passed, _, _) in result.checks.items() if not passed],
        flexible_gain=accuracy.flexible_gain(result),
        warnings=[warning for warning in result.warnings if warning not in repeated],
        data=[(source.name, text.curve_facts(result, source)) for source in curves],
        origin=result.origin | {"Written": f"{date.today()}, by curvesift {__version__}"},
    )


@cache
def _template() -> jinja2.Template:
    page = resources.files("curvesift.results.pictures").joinpath("report.html").read_text("utf-8")
    return jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(page)


def _accuracy(result: Result) -> dict[str, Any]:
    told = {"verdict": accuracy.verdict(result), "in_sample": accuracy.in_sample(result)}
    if result.validation is None:
        return told | {"scores": [], "picture": _panel(partial(plots.draw_fitted, result=result))}
    rows = result.validation.rows
    some = slice(None, None, -(-rows.observed.size // _PICTURED_ROWS))
    dots = Fitted(rows.observed[some], rows.estimate[some], rows.censored[some])
    return told | {
        "procedure": accuracy.procedure(result),
        "scores": accuracy.scores(result),
        "counts": result.family.counts(rows, result.classes),
        "picture": _panel(partial(plots.draw_fitted, result=result, held_out=dots)),
    }


def _stretches(result: Result, location: Location) -> list[dict[Any, Any]]:
    return [
        row | {"place": stretch(row["start"], row["end"], result.source(row["covariate"]).unit)}
        for row in location.stretches.to_dict("records")
    ]


def _curve(result: Result, source: Source, location: Location | None) -> dict[str, Any]:
    if location is None or source.name not in result.located():
        picture = _panel(partial(locations.draw_curves, source=source))
        return {"name": source.name, "is_located": False, "picture": picture}
    figure = Figure(figsize=(5.2, 3.9))
    figure.subplots_adjust(0.15, 0.13, 0.85, 0.95, wspace=0.06, hspace=0.14)
    locations.draw_location(figure, result, location, source.name)
    return {"name": source.name, "is_located": True, "picture": _address(figure)}


def _effect(result: Result, source: Source, location: Location | None) -> dict[str, Any]:
    index = result.index[source.name]
    effect = {
        "name": source.name,
        "kind": source.kind,
        "probability": result.inclusion[index],
        "sentence": worked_sentence(result, source, location and location.stretches),
        "is_per_point": bands.has_few_points(source),
        "bend": None if result.bend is None or source.kind == "factor" else result.bend[index],
        "picture": None,
        "bend_picture": None,
        "regions": [],
    }
    drawn: dict[str, Any] = {"result": result, "source": source, "prob": _PROB}
    if source.kind == "curve" or source.labels.size > 2:
        margin = {"bottom": 0.4} if source.kind == "factor" else {}  # For the levels' names.
        effect["picture"] = _panel(partial(plots.draw_effect, **drawn), **margin)
    if plots.bend_probability(result, source):
        effect["bend_picture"] = _panel(partial(plots.draw_bend, **drawn))
    # Bands have no probability for a stretch, so they stand in only where there is nothing better.
    if source.kind == "curve" and location is None:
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


def _address(figure: Figure) -> str:
    """An SVG as a data address: inside an img element, nothing in it can run."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib need not have.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
