"""A fit's findings as tables and as text."""

import textwrap

import numpy as np
import pandas as pd

from curvesift.design.source import Source
from curvesift.results.locating.location import Location
from curvesift.results.result import Result
from curvesift.results.summaries import accuracy
from curvesift.results.summaries.bands import regions
from curvesift.results.summaries.places import stretch

_WIDTH = 100
# About a screenful.
_PRINTED_COVARIATES = 30
_PRINTED_SUBSETS = 3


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
    if unmeasured:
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
    response = roles.response + (f" = {result.classes[1]}" if result.classes else "")
    left_out = f" ({metrics['n_left_out']:,} without a response left out)" * bool(
        metrics["n_left_out"]
    )
    groups = f" in {len(result.group_labels):,} groups of {roles.group}" * bool(roles.group)
    status = "converged" if result.converged else "NOT converged"
    rows = f"samples ({metrics['n_scans']:,} scans)" if "n_scans" in metrics else "rows"
    kind = result.family.name + ", Student-t noise" * (result.family.freedom is not None)
    if failed := [
        name for name, check in result.checks.items() if not check[0] and name != "convergence"
    ]:
        status += f", but FAILED the check{'s' * (len(failed) > 1)} of {', '.join(failed)}"
    return (
        f"{response} ({kind}) on {metrics['n_obs']:,} {rows}{left_out}{groups}, "
        f"by {result.method}: {status}"
    )


def as_text(result: Result, with_warnings: bool = True) -> str:
    table = assessed_table(result)
    table = table.loc[:, [column != "interchangeable_with" for column in table]]
    if not table["monte_carlo_error"].any():
        table = table.drop(columns="monte_carlo_error")
    lines = [_wrap(headline(result)), ""]
    if result.validation is not None:
        told = accuracy.verdict(result), accuracy.procedure(result), accuracy.flexible_gain(result)
        lines += [*map(_wrap, filter(None, told)), ""]
    if result.can_locate:
        lines += [*map(_wrap, str(Location(result, 0.95)).splitlines()), ""]
    if len(table) > _PRINTED_COVARIATES:
        shown = max(_PRINTED_COVARIATES, int(table["selected"].sum()))
        lines.append(f"The {shown} most probable of {len(table):,} covariates:")
        table = table.nlargest(shown, "inclusion_probability")
    cells = table.reset_index().to_string(
        index=False, float_format="{:.3f}".format, na_rep="not assessed"
    )
    lines += [cells, *textwrap.wrap(forced_note(result), _WIDTH)]
    lines += ["The shares of variance are in-sample.", ""]
    lines.append("Most probable subsets:")
    for names, probability in subset_table(result, result.subsets[:_PRINTED_SUBSETS]).to_numpy():
        lines.append(f"  {probability:.3f}  {', '.join(names) or '(none)'}")
    for names, probability in subset_table(result, result.interchangeable).to_numpy():
        lines.append(f"At least one of {', '.join(names)} is needed ({probability:.3f}).")
    # Bands have no probability for a stretch, so they stand in only where there is nothing better.
    found = (
        pd.DataFrame(columns=["covariate"])
        if result.can_locate
        else regions(result, 0.95, "pointwise")
    )
    if len(found):
        of = " of the average slope" * (result.bend is not None)
        lines.append(f"Where the pointwise 95% band{of} excludes zero:")
    for name, rows in found.groupby("covariate", sort=False):
        unit = result.source(name).unit
        parts = (
            f"{row.effect} at {stretch(row.start, row.end, unit)}" for row in rows.itertuples()
        )
        lines.append(_wrap(f"  {name}: {'; '.join(parts)}"))
    lines.append(accuracy.in_sample(result))
    if with_warnings:
        lines += [_wrap(f"Warning: {warning}") for warning in result.warnings]
    return "\n".join(lines)


def _wrap(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ")
