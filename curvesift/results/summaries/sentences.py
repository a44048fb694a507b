"""The sentence that explains each effect, such as "Where dose is higher by 1, y is lower by 0.4".

The printed summary and the report show one for each selected covariate. Its `Rise` is the change
that it supposes in the covariate: by how much, and for a curve over which points.

`examples.py` words it for one predictor. If each class has a predictor, a covariate's sentence is
about the class that it sets apart most.
"""

from dataclasses import replace

from curvesift.results.classes import leading_view
from curvesift.results.result import Result, Rise
from curvesift.results.summaries.examples import rises_of, worked_sentence
from curvesift.terms.source import Source


def rises(result: Result) -> dict[str, Rise]:
    """Returns each selected covariate's `Rise`. They are found once, and kept in `result`."""
    if result.later.rises is None:
        selected = [s for s in result.design.modelled if result.probability_of(s.name) > 0.5]
        views = {source.name: leading_view(result, source) for source in selected}
        found = {view: rises_of(view) for view in set(views.values())}
        result.later.rises = {
            name: found[view][name] for name, view in views.items() if name in found[view]
        }
    return result.later.rises


def sentence(result: Result, source: Source) -> str:
    """Returns the covariate's sentence, or "" if no one number describes its effect."""
    rise, view = rises(result).get(source.name), leading_view(result, source)
    if result.family.is_ordered:  # The effect is on no one class.
        view = replace(view, design=replace(view.design, classes=()))
    return worked_sentence(view, source, rise)
