"""What the commands do."""

import warnings
from pathlib import Path
from typing import Any

import click

import curvesift as cs
from curvesift import families
from curvesift.cli import outputs
from curvesift.cli.messages import for_terminal
from curvesift.cli.reading import as_spelt, read_to_fit, read_to_predict
from curvesift.data.files import describe
from curvesift.errors import CurvesiftWarning
from curvesift.results.fit import Fit, result_of
from curvesift.results.prediction.validating import validate
from curvesift.results.summaries.text import as_text

_NAMES = ("response", "event", "exposure", "group", "order", "weights", "replicates")
_LISTS = ("covariates", "exclude", "always", "periodic")


def fit_files(
    files: tuple[Path, ...], out: Path, family: str, method: str | None, paper: bool, **options: Any
) -> None:
    is_validated = not options.pop("no_cross_validate")
    noise, effects = options.pop("noise"), "flexible" if options.pop("flexible") else "linear"
    if options["replicates"].casefold() == "none":
        options["replicates"] = None
    if paper and (noise == "student" or effects != "linear"):
        raise click.UsageError("--paper has neither --flexible nor Student-t noise. Leave one out.")
    if paper and family != families.DEFAULT:
        raise click.UsageError("--paper fits a Gaussian response only. Leave out one of the two.")
    outputs.check_folder(out, files)
    with warnings.catch_warnings(record=True) as caught:
        data = read_to_fit(files, options)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    click.echo(describe(data) + "\n")
    for key in _NAMES:
        options[key] = options[key] and as_spelt(options[key], data.variables)
    for key in _LISTS:
        options[key] = options[key] and [as_spelt(name, data.variables) for name in options[key]]
    model = cs.Model.paper() if paper else cs.Model(family=family, noise=noise, effects=effects)  # type: ignore[arg-type]
    fit = cs.fit(data, model=model, method=method or ("mean-field" if paper else "vem"), **options)
    # The report must show what was doubtful about the files too.
    doubts = [str(w.message) for w in caught if w.category is CurvesiftWarning] + fit.warnings
    result = result_of(fit)
    result.warnings = [for_terminal(doubt) for doubt in doubts]
    result.checks = {
        name: (passed, for_terminal(found), for_terminal(remedy))
        for name, (passed, found, remedy) in result.checks.items()
    }
    result.origin["Files"] = ", ".join(map(click.format_filename, files))
    if is_validated:
        validate(result, options["seed"])
        result.not_validated = for_terminal(result.not_validated)
    _finish(fit, out)


def predict_files(
    saved: Path, files: tuple[Path, ...], out: Path | None, prob: float, **reading: Any
) -> None:
    saved = saved / "fit.nc" if saved.is_dir() else saved
    if out is not None:
        outputs.refuse_overwriting([out], [saved, *files])
    fit = cs.load(saved)
    data = read_to_predict(result_of(fit), files, **reading)
    click.echo(describe(data), err=True)
    table = outputs.prediction_table(fit.predict(data, prob))
    if out is None:
        # UTF-8 whatever the console's encoding, which may lack the letters of the ids.
        click.echo(outputs.as_csv(table).encode(), nl=False)
    else:
        outputs.write_csv(table, out)
        click.echo(f"Wrote {len(table):,} predictions to {out}")


def demo(out: Path) -> None:
    from curvesift.studies.designs import correlated

    outputs.check_folder(out, ())
    simulation = correlated(n=150)
    truth = " and ".join(simulation.relevant)
    click.echo(f"Simulated data: five correlated curves, of which {truth} drive y.\n")
    fit = cs.fit(simulation.data, "y", progress=False)
    validate(result_of(fit), progress=False)
    _finish(fit, out, {"plot.png": outputs.plot(fit)})


def _finish(fit: Fit, out: Path, given: dict[str, outputs.Content] | None = None) -> None:
    result = result_of(fit)
    # Bytes of a file's name that are not UTF-8 could not be written to the page.
    result.origin["Command"] = click.format_filename(click.get_current_context().meta["command"])
    click.echo(as_text(result, with_warnings=False))
    names = outputs.write_all(fit, out, outputs.optional_tables(fit) | (given or {}))
    click.echo(f"\nWrote {', '.join(names)} in {out}")
