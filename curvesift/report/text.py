"""The printout of a fit: its findings as plain text."""

import textwrap
from collections.abc import Iterable

import pandas as pd

from curvesift.report.findings import Findings, by_probability
from curvesift.results.result import Result
from curvesift.results.summaries.tables import assessed_table

_WIDTH = 100
# With no more rows than these, a usual printout fits on a screen.
_PRINTED_COVARIATES = 8


def as_text(result: Result, with_warnings: bool = True) -> str:
    """Return the printout. A heading with nothing under it is left out.

    The command passes `with_warnings=False`, because it has just printed them itself.
    """
    findings = Findings(result)
    sections = {
        "The effect of the treatment": wrapped(findings.treatment),
        "Which covariates matter": _covariate_lines(result, findings),
        findings.place_title: wrapped(findings.place_lines),
        "How large the effects are": wrapped(findings.worked_examples + findings.possible_effects),
        "How well it predicts": wrapped(_accuracy_lines(findings)),
        "What the fit allowed for": wrapped(findings.allowed_for),
        "What to doubt": wrapped(_doubt_lines(findings, with_warnings)),
    }
    parts = ["\n".join([title, *lines]) for title, lines in sections.items() if lines]
    return "\n\n".join([wrap(findings.headline), *parts])


def _covariate_lines(result: Result, findings: Findings) -> list[str]:
    table = assessed_table(result).drop(columns="interchangeable_with")
    if not table["monte_carlo_error"].any():
        table = table.drop(columns="monte_carlo_error")
    if not result.further("rhythm"):
        table = table.drop(columns="rhythm_probability", errors="ignore")
    shown, rest = leading_covariates(table["inclusion_probability"])
    cells = table.loc[shown].reset_index()
    cells = cells.to_string(index=False, float_format="{:.3f}".format, na_rep="not assessed")
    needed = [
        f"At least one of {', '.join(names)} is needed ({probability:.3f})."
        for names, probability in findings.interchangeable
    ]
    notes = [
        rest,
        findings.forced_note,
        *needed,
        *findings.absence(shown),
        *findings.interactions_and_rhythms,
    ]
    return indented(cells.splitlines()) + wrapped(notes)


def _accuracy_lines(findings: Findings) -> list[str]:
    if not findings.is_validated:
        return [findings.in_sample_fit]
    return [findings.error_on_new_samples, findings.validation_procedure, findings.flexible_gain]


def _doubt_lines(findings: Findings, with_warnings: bool) -> list[str]:
    lines = [f"Warning: {warning}" for warning in findings.warnings]
    if lines and not with_warnings:
        lines = [f"Read the warning{'s' * (len(lines) > 1)}, above and in the report."]
    return (
        lines
        + findings.prior_dependence
        + [f"Note: {oddity}" for oddity in findings.harmless_oddities]
    )


def leading_covariates(probabilities: pd.Series) -> tuple[pd.Index, str]:
    """The covariates that get a line each, and a sentence on any others.

    All that are selected get a line, and so do the next few.
    """
    count = max(_PRINTED_COVARIATES, int((probabilities > 0.5).sum()))
    shown = by_probability(probabilities)[:count]
    rest = probabilities.drop(shown).fillna(0)
    return shown, f"And {len(rest):,} more, with at most {rest.max():.3f}." if len(rest) else ""


def indented(lines: Iterable[str]) -> list[str]:
    """Indent the lines, and leave out the empty ones."""
    return [f"  {line}" for line in lines if line]


def wrapped(lines: Iterable[str]) -> list[str]:
    return [wrap(line) for line in indented(lines)]


def wrap(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ")
