"""What was fitted, in words: the response, the rows and each curve's grid."""

import numpy as np

from curvesift.data.columns import OBS
from curvesift.results.result import Result
from curvesift.results.summaries.places import runs_of, stretch, surface_place
from curvesift.terms.source import Source
from curvesift.terms.transforms import TRANSFORMS


def describe_response(result: Result) -> str:
    """Return a phrase such as "fat (gaussian, Student-t noise)"."""
    family, response = result.family, result.design.roles.response
    if result.design.classes and not family.has_class_axis:
        response += f" = {result.design.classes[1]}"
    if result.design.roles.trials:
        response += f" out of {result.design.roles.trials}"
    if result.landmark is not None:
        response += f" after the landmark {result.landmark:g}"
    model = [family.name]
    if family.freedom is not None:
        model.append("Student-t noise")
    if family.takes_limits:
        model.append("censored at its limits")
    if family.has_class_axis:
        model.append(f"{len(result.design.classes)} classes")
    if (transform := result.settings["transform"]) != "none":
        model.append(f"fitted as its {TRANSFORMS[transform].words}")
    return f"{response} ({', '.join(model)})"


def describe_rows(result: Result) -> str:
    """Return a phrase such as "80 samples (240 scans) in 4 groups of site"."""
    metrics, roles = result.metrics, result.design.roles
    unit = f"samples ({metrics['n_scans']:,} scans)" if "n_scans" in metrics else "rows"
    parts = [f"{metrics['n_obs']:,} {unit}"]
    if metrics["n_left_out"]:
        parts.append(f"({metrics['n_left_out']:,} without a response left out)")
    if roles.group:
        parts.append(f"in {len(result.design.group_labels):,} groups of {roles.group}")
    if roles.order not in (None, OBS):
        parts.append(f"along {roles.order}")
    return " ".join(parts)


def describe_curve(result: Result, source: Source) -> str:
    """Describe the grid of a curve or a surface, and how much was cut, unmeasured or missing."""
    grid, unmeasured = source.labels, int(np.sum(~source.measured))
    facts = [f"{grid.size:,} points, {stretch(grid[0], grid[-1], source.unit)}."]
    if source.surface:
        facts = [f"{grid.size:,} points, {surface_place(source.name, source.surface, 0, -1)}."]
    if (uncut := result.design.uncut.get(source.name)) is not None:
        kept = " and ".join(
            stretch(grid[a], grid[b], source.unit) for a, b in runs_of(source.measured)
        )
        whole = stretch(uncut[0], uncut[-1], source.unit)
        facts = [
            f"The curve was measured from {whole}. The fit uses only {kept}, which is "
            f"{grid.size - unmeasured:,} of its points."
        ]
    elif unmeasured:
        facts.append(f"No row was measured at {unmeasured:,} of them; nothing is claimed there.")
    if share := result.rows.reconstructed.get(source.name):
        total = result.metrics["n_obs"] * (grid.size - unmeasured)
        # In a large table the share is estimated from some of the rows, and gives no whole count.
        is_exact = abs(share * total - round(share * total)) < 1e-6
        facts.append(
            f"{'' if is_exact else 'About '}{round(share * total):,} of {total:,} values "
            f"({100 * share:.2g}%) were missing, and were reconstructed."
        )
    elif share == 0:
        facts.append("No value was reconstructed.")
    return " ".join(facts)
