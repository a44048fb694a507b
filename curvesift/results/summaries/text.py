"""A fit's findings as tables and as text."""

import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from curvesift.data.columns import OBS
from curvesift.design.source import Source
from curvesift.design.transforms import TRANSFORMS
from curvesift.results.classes import views
from curvesift.results.locating.findings import finding_lines, findings_of
from curvesift.results.result import Result
from curvesift.results.summaries import accuracy
from curvesift.results.summaries.bands import regions
from curvesift.results.summaries.further import further_lines
from curvesift.results.summaries.places import runs_of, stretch, surface_place
from curvesift.results.summaries.sentences import sentence

_WIDTH = 100
# With these, the whole of a usual printout fits on a screen.
_PRINTED_COVARIATES = 8
_PRINTED_EFFECTS = 5


def covariate_table(result: Result) -> pd.DataFrame:
    names = [source.name for source in result.sources]
    probability = result.for_all_sources(result.inclusion)
    partners = dict.fromkeys(names, "")
    for members, _ in result.interchangeable:
        for j in members:
            others = (result.modelled[k].name for k in members if k != j)
            partners[result.modelled[j].name] = ", ".join(others)
    table = pd.DataFrame(
        {
            "kind": [source.kind for source in result.sources],
            "inclusion_probability": probability,
            "monte_carlo_error": result.for_all_sources(result.inclusion_error),
            "selected": probability > 0.5,
            "variance_share": result.for_all_sources(result.variance_share),
            "interchangeable_with": list(partners.values()),
        },
        index=pd.Index(names, name="covariate"),
    )
    if result.bend is not None:
        table.insert(2, "bend_probability", result.for_all_sources(result.bend))
        rhythms = {own.term.name: own.probability for own in result.further("rhythm")}
        table.insert(3, "rhythm_probability", [rhythms.get(name, 0.0) for name in names])
    table.attrs = {key: result.metrics[key] for key in ("n_obs", "n_left_out")}
    return table


def forced_note(result: Result) -> str:
    names = ", ".join(result.always)
    return names and f"Forced in, so the probability of 1 is no finding: {names}."


def assessed_table(result: Result) -> pd.DataFrame:
    """`covariate_table`, without figures for the covariates that were constant or empty."""
    table = covariate_table(result)
    table.loc[~table.index.isin(list(result.index)), table.select_dtypes(float).columns] = np.nan
    return table


def curve_facts(result: Result, source: Source) -> str:
    """Its grid, and how much of it was not given."""
    grid, unmeasured = source.labels, int(np.sum(~source.measured))
    facts = [f"{grid.size:,} points, {stretch(grid[0], grid[-1], source.unit)}."]
    if source.surface:
        facts = [f"{grid.size:,} points, {surface_place(source.name, source.surface, 0, -1)}."]
    if (whole := result.uncut.get(source.name)) is not None:
        kept = " and ".join(
            stretch(grid[a], grid[b], source.unit) for a, b in runs_of(source.measured)
        )
        had = stretch(whole[0], whole[-1], source.unit)
        facts = [f"{grid.size - unmeasured:,} points, cut to {kept} from {had}."]
    elif unmeasured:
        facts.append(f"No row was measured at {unmeasured:,} of them; nothing is claimed there.")
    if share := result.reconstructed.get(source.name):
        total = result.metrics["n_obs"] * (grid.size - unmeasured)
        # Of many rows, the share is that of a sample.
        is_exact = abs(share * total - round(share * total)) < 1e-6
        facts.append(
            f"{'' if is_exact else 'About '}{round(share * total):,} of {total:,} values "
            f"({100 * share:.2g}%) were missing, and were reconstructed."
        )
    elif share == 0:
        facts.append("No value was reconstructed.")
    return " ".join(facts)


def check_table(result: Result) -> pd.DataFrame:
    names = pd.Index(list(result.checks), name="assumption")
    return pd.DataFrame(list(result.checks.values()), names, ["passed", "found", "remedy"])


def subset_table(result: Result, subsets: list[tuple[tuple[int, ...], float]]) -> pd.DataFrame:
    rows = [(tuple(result.modelled[j].name for j in subset), p) for subset, p in subsets]
    return pd.DataFrame(rows, columns=["covariates", "probability"])


def headline(result: Result) -> str:
    metrics, roles = result.metrics, result.roles
    is_binary = result.classes and not result.family.has_class_axis
    response = roles.response + (f" = {result.classes[1]}" if is_binary else "")
    if result.landmark is not None:
        response += f" after the landmark {result.landmark:g}"
    left_out = f" ({metrics['n_left_out']:,} without a response left out)" * bool(
        metrics["n_left_out"]
    )
    groups = f" in {len(result.group_labels):,} groups of {roles.group}" * bool(roles.group)
    groups += f" along {roles.order}" * (roles.order not in (None, OBS))
    status = "converged" if result.converged else "NOT converged"
    rows = f"samples ({metrics['n_scans']:,} scans)" if "n_scans" in metrics else "rows"
    kind = result.family.name + ", Student-t noise" * (result.family.freedom is not None)
    kind += f", {len(result.classes)} classes" * result.family.has_class_axis
    if (transform := result.settings["transform"]) != "none":
        kind += f", fitted as its {TRANSFORMS[transform].words}"
    if failed := [
        name for name, check in result.checks.items() if not check[0] and name != "convergence"
    ]:
        status += f", but FAILED the check{'s' * (len(failed) > 1)} of {', '.join(failed)}"
    return (
        f"{response} ({kind}) on {metrics['n_obs']:,} {rows}{left_out}{groups}, "
        f"by {result.method}: {status}"
    )


def most_probable(probabilities: pd.Series) -> pd.Index:
    """The covariates worth a line each: all that are selected, and the next few."""
    ranked = probabilities.round(3).sort_values(ascending=False, kind="stable")
    return ranked.index[: max(_PRINTED_COVARIATES, int((probabilities > 0.5).sum()))]


def others_note(probabilities: pd.Series, shown: pd.Index) -> str:
    others = probabilities.drop(shown).fillna(0)
    return f"And {len(others):,} more, with at most {others.max():.3f}." if len(others) else ""


def place_lines(result: Result) -> list[str]:
    if result.can_locate:
        return finding_lines(result, findings_of(result, 0.95))
    # Bands have no probability for a stretch, so they stand in only where there is nothing better.
    lines = [
        f"For {label}, {line}"
        for label, view in views(result).items()
        for line in place_lines(view)
    ]
    if result.family.predictors:
        return lines
    for name, rows in regions(result, 0.95, "pointwise").groupby("covariate", sort=False):
        unit = result.source(name).unit
        parts = (f"{r.effect} at {stretch(r.start, r.end, unit)}" for r in rows.itertuples())
        lines.append(f"{name}: {'; '.join(parts)}")
    return lines


def place_title(result: Result) -> str:
    if result.can_locate:
        return "Where: stretches that hold an effect with a probability of 95% or more"
    of = " of the average slope" * (result.bend is not None)
    return f"Where the pointwise 95% band{of} excludes zero"


def size_lines(result: Result) -> list[str]:
    """A worked sentence for the selected covariates that explain most."""
    ranked = np.argsort(-result.variance_share, kind="stable")
    sources = [result.modelled[j] for j in ranked if result.inclusion[j] > 0.5][:_PRINTED_EFFECTS]
    return [told for s in sources if (told := sentence(result, s))]


def as_text(result: Result, with_warnings: bool = True) -> str:
    """In the order of a reader's questions. A heading with nothing under it is left out."""
    told = [accuracy.in_sample(result)]
    if result.validation is not None:
        told = [
            accuracy.verdict(result),
            accuracy.procedure(result),
            accuracy.flexible_gain(result),
        ]
    doubts = [f"Warning: {warning}" for warning in result.warnings]
    if doubts and not with_warnings:
        doubts = [f"Read the warning{'s' * (len(doubts) > 1)}, above and in the report."]
    # A check that passed has a remedy only if it found an odd value that changes nothing.
    doubts += [
        f"Note: {found}" for passed, found, remedy in result.checks.values() if passed and remedy
    ]
    sections = {
        "Which covariates matter": _covariate_lines(result),
        place_title(result): wrapped(place_lines(result)),
        "How large the effects are": wrapped(size_lines(result)),
        "How well it predicts": wrapped(told),
        "What to doubt": wrapped(doubts),
    }
    parts = ["\n".join([title, *lines]) for title, lines in sections.items() if lines]
    return "\n\n".join([wrap(headline(result)), *parts])


def _covariate_lines(result: Result) -> list[str]:
    table = assessed_table(result).drop(columns="interchangeable_with")
    if not table["monte_carlo_error"].any():
        table = table.drop(columns="monte_carlo_error")
    if not result.further("rhythm"):
        table = table.drop(columns="rhythm_probability", errors="ignore")
    shown = most_probable(table["inclusion_probability"])
    cells = table.loc[shown].reset_index()
    cells = cells.to_string(index=False, float_format="{:.3f}".format, na_rep="not assessed")
    notes = [others_note(table["inclusion_probability"], shown), forced_note(result)]
    for names, probability in subset_table(result, result.interchangeable).to_numpy():
        notes.append(f"At least one of {', '.join(names)} is needed ({probability:.3f}).")
    return indented(cells.splitlines()) + wrapped(notes + further_lines(result))


def indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines if line]


def wrapped(lines: Iterable[str]) -> list[str]:
    return [wrap(line) for line in indented(lines)]


def wrap(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ")
