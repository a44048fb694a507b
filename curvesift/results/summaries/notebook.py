"""A fit's findings as Jupyter shows them."""

import pandas as pd

from curvesift.results.classes import for_each_class
from curvesift.results.display import html_tables
from curvesift.results.locating.findings import stretches_of
from curvesift.results.result import Result
from curvesift.results.summaries import accuracy, text
from curvesift.results.summaries.bands import regions
from curvesift.results.summaries.places import stretch

# About a screenful.
_SHOWN_COVARIATES = 30
_SHOWN_SUBSETS = 3


def as_html(result: Result) -> str:
    table, title = text.assessed_table(result), "Covariates"
    unused = [
        c for c in ("monte_carlo_error", "interchangeable_with") if not any(table[c].dropna())
    ]
    shown = max(_SHOWN_COVARIATES, int(table["selected"].sum()))
    if len(table) > shown:
        title = f"The {shown} most probable of {len(table):,} covariates"
        table = table.nlargest(shown, "inclusion_probability")
    subsets = text.subset_table(result, result.subsets[:_SHOWN_SUBSETS])
    subsets["covariates"] = [", ".join(names) or "(none)" for names in subsets["covariates"]]
    checks = text.check_table(result)
    said = {f"{check.found} {check.remedy}" for check in checks.itertuples()}
    checks["remedy"] = checks["remedy"].where(~checks["passed"].astype(bool), "")
    tables = [
        (title, table.drop(columns=unused)),
        _places(result),
        ("Most probable subsets", subsets),
        ("Checks", checks),
    ]
    notes = [f"Warning: {warning}" for warning in result.warnings if warning not in said]
    if note := text.forced_note(result):
        notes.insert(0, note)
    if result.validation is not None:
        notes.insert(0, accuracy.verdict(result))
    return html_tables(text.headline(result), tables, notes)


def _places(result: Result) -> tuple[str, pd.DataFrame]:
    if result.can_locate:
        found = stretches_of(result, 0.95)
    else:
        found = for_each_class(regions)(result, 0.95, "pointwise")
    where = [
        stretch(row.start, row.end, result.source(row.covariate).unit) for row in found.itertuples()
    ]
    return text.place_title(result), found.drop(columns=["start", "end"]).assign(where=where)
