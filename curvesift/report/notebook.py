"""A fit's findings as the HTML tables that Jupyter shows."""

import pandas as pd

from curvesift.report.display import html_tables
from curvesift.report.findings import Findings
from curvesift.results.result import Result
from curvesift.results.summaries.places import stretch
from curvesift.results.summaries.tables import assessed_table, check_table, subset_table

# About a screenful.
_SHOWN_COVARIATES = 30
_SHOWN_SUBSETS = 3


def as_html(result: Result) -> str:
    findings = Findings(result)
    title, covariates = _covariates(result)
    tables = [
        (title, covariates),
        (findings.place_title, _with_places_in_words(findings.place_table, result)),
        ("Most probable subsets", _subsets(result)),
        ("Checks", _checks(result)),
    ]
    notes = [
        *findings.treatment,
        findings.error_on_new_samples if findings.is_validated else "",
        findings.forced_note,
        *findings.absence(covariates.index),
        *findings.allowed_for,
        *findings.prior_dependence,
        *(f"Warning: {warning}" for warning in findings.other_warnings),
    ]
    return html_tables(findings.headline, tables, filter(None, notes))


def _covariates(result: Result) -> tuple[str, pd.DataFrame]:
    """The table's title, and the table without its empty columns."""
    table, title = assessed_table(result), "Covariates"
    empty = [c for c in ("monte_carlo_error", "interchangeable_with") if not any(table[c].dropna())]
    shown = max(_SHOWN_COVARIATES, int(table["selected"].sum()))
    if len(table) > shown:
        title = f"The {shown} most probable of {len(table):,} covariates"
        table = table.nlargest(shown, "inclusion_probability")
    return title, table.drop(columns=empty)


def _with_places_in_words(places: pd.DataFrame, result: Result) -> pd.DataFrame:
    where = [
        stretch(r.start, r.end, result.design.source(r.covariate).unit) for r in places.itertuples()
    ]
    return places.drop(columns=["start", "end"]).assign(where=where)


def _subsets(result: Result) -> pd.DataFrame:
    table = subset_table(result, result.posterior.subsets[:_SHOWN_SUBSETS])
    return table.assign(covariates=[", ".join(names) or "(none)" for names in table["covariates"]])


def _checks(result: Result) -> pd.DataFrame:
    """Only a check that failed shows its remedy."""
    table = check_table(result)
    return table.assign(remedy=table["remedy"].where(~table["passed"].astype(bool), ""))
