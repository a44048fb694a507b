"""The rises of any fit. Of several classes, each is for the one that is set apart most."""

from curvesift.results.classes import leading_view
from curvesift.results.result import Result, Rise
from curvesift.results.summaries.examples import rises_of


def rises(result: Result) -> dict[str, Rise]:
    """`rises_of`, each for its covariate's leading class."""
    if result.rises is None and result.family.predictors:
        selected = [s for s in result.modelled if result.probability_of(s.name) > 0.5]
        views = {source.name: leading_view(result, source) for source in selected}
        by_class = {view.classes: view for view in views.values()}
        found = {name: rises_of(by_class[view.classes]).get(name) for name, view in views.items()}
        result.rises = {name: rise for name, rise in found.items() if rise}
    return rises_of(result)
