"""The fits of several responses side by side, as text and for Jupyter."""

from collections.abc import Mapping

import pandas as pd

from curvesift.report import text
from curvesift.report.display import html_tables
from curvesift.report.findings import Findings
from curvesift.results.result import Result
from curvesift.results.summaries.tables import assessed_table

_TITLE = "The probability that each covariate matters for each response"


def inclusion_table(results: Mapping[str, Result]) -> pd.DataFrame:
    """Return the inclusion probabilities, by covariate (down) and response (across).

    A covariate that was not assessed for a response has NaN there.
    """
    columns = {n: assessed_table(result)["inclusion_probability"] for n, result in results.items()}
    return pd.concat(columns, axis=1)


def leading_rows(results: Mapping[str, Result]) -> tuple[pd.DataFrame, str]:
    """The most probable rows of `inclusion_table`, and a note on the rest and on any forced in."""
    table = inclusion_table(results)
    shown, rest = text.leading_covariates(table.max(axis=1))
    # The same covariates are forced into every fit.
    forced = Findings(next(iter(results.values()))).forced_note
    return table.loc[shown], f"{rest} {forced}".strip()


def as_text(results: Mapping[str, Result]) -> str:
    table, note = leading_rows(results)
    cells = table.to_string(float_format="{:.3f}".format, na_rep="not assessed", index_names=False)
    lines = [f"{_TITLE}:", *text.indented(cells.splitlines()), *text.wrapped([note])]
    for findings in map(Findings, results.values()):
        lines += ["", text.wrap(findings.headline), *text.wrapped(_in_brief(findings))]
    return "\n".join(lines)


def as_html(results: Mapping[str, Result]) -> str:
    table, note = leading_rows(results)
    briefs = ["; ".join([f.headline, *_in_brief(f)]) for f in map(Findings, results.values())]
    return html_tables(f"Fits of {', '.join(results)}", [(_TITLE, table)], [note, *briefs])


def _in_brief(findings: Findings) -> list[str]:
    """Say where one response's effects lie, and how well it is predicted if that is known."""
    error = findings.error_on_new_samples if findings.is_validated else ""
    return list(filter(None, [*findings.place_lines, error, findings.flexible_gain]))
