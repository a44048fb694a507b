"""Find, once, the change in each covariate by which its effect is illustrated.

Such a change is called a *rise*, and `examples.py` chooses it for one predictor. If each class has
a predictor, a covariate's rise is chosen for the class that it sets apart most.
"""

from curvesift.results.classes import leading_view
from curvesift.results.result import Result, Rise
from curvesift.results.summaries.examples import rises_of, scalar_rise


def rises(result: Result) -> dict[str, Rise]:
    """By how much each scalar and selected curve is raised in its sentence, found only once."""
    if result.later.rises is None:
        selected = [s for s in result.design.modelled if result.probability_of(s.name) > 0.5]
        views = {source.name: leading_view(result, source) for source in selected}
        found = {view: rises_of(view) for view in set(views.values())}
        scalars = {s.name: scalar_rise(s) for s in result.design.modelled if s.kind == "scalar"}
        result.later.rises = scalars | {
            name: found[view][name] for name, view in views.items() if name in found[view]
        }
    return result.later.rises
