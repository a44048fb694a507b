"""Which covariates matter for which of several responses."""

from collections.abc import Mapping

import pandas as pd

from curvesift.results.display import html_tables
from curvesift.results.result import Result
from curvesift.results.summaries import accuracy, text

_TITLE = "The probability that each covariate matters for each response"


def inclusion_table(results: Mapping[str, Result]) -> pd.DataFrame:
    """Empty where a covariate was not assessed."""
    columns = {n: text.assessed_table(r)["inclusion_probability"] for n, r in results.items()}
    return pd.concat(columns, axis=1)


def leading_rows(results: Mapping[str, Result]) -> tuple[pd.DataFrame, str]:
    """Of `inclusion_table`, with a sentence on any that were left out or forced in."""
    table = inclusion_table(results)
    shown = text.most_probable(table.max(axis=1))
    notes = [
        text.others_note(table.max(axis=1), shown),
        text.forced_note(next(iter(results.values()))),
    ]
    return table.loc[shown], " ".join(filter(None, notes))


def as_text(results: Mapping[str, Result]) -> str:
    table, note = leading_rows(results)
    cells = table.to_string(float_format="{:.3f}".format, na_rep="not assessed", index_names=False)
    lines = [f"{_TITLE}:", *text.indented(cells.splitlines()), *text.wrapped([note])]
    for result in results.values():
        lines += ["", text.wrap(text.headline(result)), *text.wrapped(_findings(result))]
    return "\n".join(lines)


def as_html(results: Mapping[str, Result]) -> str:
    table, note = leading_rows(results)
    told = ["; ".join([text.headline(r), *_findings(r)]) for r in results.values()]
    return html_tables(f"Fits of {', '.join(results)}", [(_TITLE, table)], [note, *told])


def _findings(result: Result) -> list[str]:
    scores = [accuracy.verdict(result), accuracy.flexible_gain(result)] if result.validation else []
    return [*text.place_lines(result), *filter(None, scores)]
