"""A fit as one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from curvesift.design.source import Source
from curvesift.results.pictures import plots
from curvesift.results.result import Result
from curvesift.results.summaries.bands import band_of, stretches
from curvesift.results.summaries.places import stretch
from curvesift.results.summaries.text import covariate_table, headline, subset_table

_PROB = 0.95
_MOST_EFFECTS = 24
_LISTED_AT_ONCE = 12


def render(result: Result) -> str:
    table = covariate_table(result).reset_index()
    ranked = table.loc[(-table["inclusion_probability"].round(3)).argsort(kind="stable")]
    rows = ranked.to_dict("records")
    listed = max(_LISTED_AT_ONCE, int(table["selected"].sum()))
    chances = dict(zip(table["covariate"], table["inclusion_probability"], strict=True))
    source = (
        resources.files("curvesift.results.pictures").joinpath("report.html").read_text("utf-8")
    )
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    return template.render(
        response=result.roles.response,
        headline=headline(result),
        has_classes=result.family.values == "classes",
        scale=result.family.scale,
        selected=[row["covariate"] for row in rows if row["selected"]],
        rows=rows[:listed],
        other_rows=rows[listed:],
        sampled=bool(table["monte_carlo_error"].any()),
        subsets=subset_table(result, result.subsets[:5]).to_dict("records"),
        interchangeable=subset_table(result, result.interchangeable).to_dict("records"),
        effects=[
            _effect(result, source) | {"probability": chances[source.name]}
            for source in sorted(plots.worth_showing(result, _MOST_EFFECTS), key=lambda s: s.kind)
        ],
        fitted=_picture(partial(plots.draw_fitted, result=result)),
        metrics=result.metrics,
        warnings=result.warnings,
    )


def _effect(result: Result, source: Source) -> dict[str, Any]:
    values = band_of(result, source, _PROB, "pointwise")
    effect: dict[str, Any] = {"name": source.name, "kind": source.kind}
    if source.kind == "scalar":
        return effect | {"values": values[:, 0]}
    effect["picture"] = _picture(
        partial(plots.draw_effect, result=result, source=source, prob=_PROB)
    )
    if source.kind == "curve":
        effect["stretches"] = [
            (
                "positive" if sign > 0 else "negative",
                stretch(source.labels[first], source.labels[last], source.unit),
            )
            for first, last, sign in stretches(values)
        ]
    return effect


def _picture(draw: Callable[[Axes], None]) -> str:
    """An SVG as a data address: inside an img element, nothing in it can run."""
    figure, image = Figure(figsize=(4.6, 3.0), layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib need not have.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
