"""What `curvesift fit` and `curvesift demo` do, once `commands.py` has parsed their flags.

`fit_files` reads the user's files, turns the flags into arguments of `cs.fit`, fits and
cross-validates. `demo` does the same with simulated data. Both then print the summary, and have
`outputs.py` write the folder of results.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import xarray as xr

import curvesift as cs
from curvesift.cli import outputs
from curvesift.cli.messages import for_terminal
from curvesift.cli.reading import as_spelt, read_to_fit
from curvesift.errors import CurvesiftWarning
from curvesift.io import describe
from curvesift.model import families
from curvesift.report.text import as_text
from curvesift.results.fit import Fit, result_of, with_result
from curvesift.results.fits import Fits, for_each
from curvesift.results.prediction.validating import validate
from curvesift.results.storage.folders import folders_of

# The options that name one column of the data, and those that name several.
_NAMES = (
    "treatment",
    "event",
    "censored",
    "exposure",
    "trials",
    "group",
    "order",
    "weights",
    "replicates",
)
_LISTS = ("covariates", "exclude", "always", "periodic")


def fit_files(
    files: tuple[Path, ...], out: Path, family: str, method: str | None, paper: bool, **options: Any
) -> None:
    is_validated = not options.pop("no_cross_validate")
    noise = options.pop("noise")
    effects = "flexible" if options.pop("flexible") else "linear"
    transform = options.pop("transform")
    for key in ("replicates", "group", "order", "place"):
        options[key] = None if options[key].casefold() == "none" else options[key]
    if paper and (noise == "student" or effects != "linear" or transform in ("log", "sqrt")):
        raise click.UsageError(
            "--paper has neither --flexible nor Student-t noise, nor a transform. Leave one out."
        )
    if paper and family != families.DEFAULT:
        raise click.UsageError("--paper fits a Gaussian response only. Leave out one of the two.")
    out = out.expanduser()
    outputs.check_folder(out, files)
    with warnings.catch_warnings(record=True) as caught:
        data = read_to_fit(files, options)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    click.echo(describe(data) + "\n")
    response = _responses(options.pop("response"), data)
    if isinstance(response, list):
        for name in folders_of(response).values():
            outputs.check_folder(out / name, files)
    if isinstance(options["keep"], dict):
        options["keep"] = {as_spelt(n, data.variables): own for n, own in options["keep"].items()}
    for key in _NAMES:
        options[key] = options[key] and as_spelt(options[key], data.variables)
    if options["place"] not in (None, "auto"):
        options["place"] = [as_spelt(name, data.variables) for name in options["place"].split(",")]
    for key in _LISTS:
        options[key] = options[key] and [as_spelt(name, data.variables) for name in options[key]]
    chosen = {"family": family, "noise": noise, "effects": effects, "transform": transform}
    model = cs.Model.paper() if paper else cs.Model(**chosen)
    options["method"] = method or ("mean-field" if paper else "vem")
    fitted = cs.fit(data, response, model=model, **options)
    fits = fitted if isinstance(fitted, Fits) else {str(response): fitted}
    # The report must show what was doubtful about the files too.
    doubts = [str(w.message) for w in caught if w.category is CurvesiftWarning]
    if is_validated:
        for_each(fits, lambda name: validate(result_of(fits[name]), options["seed"]))
    origin = {"Files": ", ".join(map(click.format_filename, files))}
    fits = {name: _for_the_command(fit, doubts, origin) for name, fit in fits.items()}
    _finish(Fits(fits) if isinstance(fitted, Fits) else fits[str(response)], out)


def _for_the_command(fit: Fit, doubts: Sequence[str], origin: Mapping[str, str]) -> Fit:
    """The fit with further warnings, with where it came from, and with flags in its messages."""
    result = result_of(fit)
    result.later.not_validated = for_terminal(result.later.not_validated)
    if validation := result.later.validation:
        told = list(map(for_terminal, validation.notes))
        result.later.validation = validation._replace(notes=told)
    checks = {
        name: check._replace(found=for_terminal(check.found), remedy=for_terminal(check.remedy))
        for name, check in result.checks.items()
    }
    notes = [for_terminal(note) for note in (*doubts, *result.notes)]
    # Bytes of a file's name that are not UTF-8 could not be written to the page.
    command = click.format_filename(click.get_current_context().meta["command"])
    origin = {**origin, "Command": command}
    return with_result(fit, replace(result, checks=checks, notes=notes, origin=origin))


def _responses(given: str, data: xr.Dataset) -> str | list[str]:
    """Returns the response that --response names, or a list if it names several.

    Commas separate the names, unless they belong to a column's name, as in "Fat, %".
    """
    parts, names = given.split(","), []
    while parts:
        longest_first = (",".join(parts[:count]) for count in range(len(parts), 0, -1))
        name = next((n for n in longest_first if as_spelt(n, data.variables) in data), parts[0])
        parts = parts[name.count(",") + 1 :]
        if name.strip():
            names.append(as_spelt(name, data.variables))
    return names if len(set(names)) > 1 else next(iter(names), given)


def demo(out: Path) -> None:
    from curvesift.studies.designs import correlated

    out = out.expanduser()
    outputs.check_folder(out, ())
    simulation = correlated(n=150)
    truth = " and ".join(simulation.relevant)
    click.echo(f"Simulated data: five correlated curves, of which {truth} drive y.\n")
    fit = cs.fit(simulation.data, "y", progress=False)
    validate(result_of(fit), progress=False)
    _finish(_for_the_command(fit, [], {}), out, {"plot.png": outputs.plot(fit)})


def _finish(fitted: Fit | Fits, out: Path, given: dict[str, bytes] | None = None) -> None:
    """Print the summary and write the results. `given` holds further files, by name."""
    click.echo(
        as_text(result_of(fitted), with_warnings=False) if isinstance(fitted, Fit) else repr(fitted)
    )
    click.echo(f"\nWrote {', '.join(outputs.write_all(fitted, out, given))} in {out}")
