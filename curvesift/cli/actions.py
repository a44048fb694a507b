"""What the commands do."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import xarray as xr

import curvesift as cs
from curvesift.cli import outputs
from curvesift.cli.messages import for_terminal
from curvesift.data.files import describe
from curvesift.errors import CurvesiftWarning
from curvesift.results.fit import Fit, result_of
from curvesift.results.summary import as_text

_READING = ("id", "argument", "scalars", "sheet", "encoding", "decimal", "dayfirst")
_NAMES = ("response", "event", "exposure", "group")
_LISTS = ("covariates", "always", "periodic")


def fit_files(
    files: tuple[Path, ...], out: Path, family: str, method: str | None, paper: bool, **options: Any
) -> None:
    if paper and family != "gaussian":
        raise click.UsageError("--paper fits a Gaussian response only. Leave out one of the two.")
    outputs.check_folder(out, files)
    with warnings.catch_warnings(record=True) as caught:
        data = cs.read(*files, **{key: options.pop(key) for key in _READING})
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    click.echo(describe(data) + "\n")
    for key in _NAMES:
        options[key] = options[key] and _as_spelt(options[key], data.variables)
    for key in _LISTS:
        options[key] = options[key] and [_as_spelt(name, data.variables) for name in options[key]]
    model = cs.Model.paper() if paper else cs.Model(family=family)
    fit = cs.fit(data, model=model, method=method or ("mean-field" if paper else "vem"), **options)
    # The report must show what was doubtful about the files too.
    doubts = [str(w.message) for w in caught if w.category is CurvesiftWarning] + fit.warnings
    result_of(fit).warnings = [for_terminal(doubt) for doubt in doubts]
    _finish(fit, out)


def predict_files(
    saved: Path, files: tuple[Path, ...], out: Path | None, prob: float, **reading: Any
) -> None:
    saved = saved / "fit.nc" if saved.is_dir() else saved
    if out is not None:
        outputs.refuse_overwriting([out], [saved, *files])
    fit, data = cs.load(saved), cs.read(*files, **reading)
    click.echo(describe(data), err=True)
    table = outputs.prediction_table(fit.predict(_with_fitted_names(fit, data), prob))
    if out is None:
        click.echo(outputs.as_csv(table), nl=False)
    else:
        outputs.write_csv(table, out)
        click.echo(f"Wrote {len(table):,} predictions to {out}")


def demo(out: Path) -> None:
    from curvesift.studies.designs import correlated

    outputs.check_folder(out, ())
    simulation = correlated(n=150)
    truth = " and ".join(simulation.relevant)
    click.echo(f"Simulated data: five correlated curves, of which {truth} drive y.\n")
    _finish(cs.fit(simulation.data, "y"), out, with_plot=True)


def _finish(fit: Fit, out: Path, with_plot: bool = False) -> None:
    click.echo(as_text(result_of(fit), with_warnings=False))
    names = outputs.write_all(fit, out, with_plot)
    click.echo(f"\nWrote {', '.join(names)} in {out}")


def _as_spelt(name: str, known: Iterable[Any]) -> str:
    """The one known name that differs from `name` in letter case at most."""
    matches = [str(other) for other in known if str(other).casefold() == name.strip().casefold()]
    return matches[0] if len(matches) == 1 else name


def _with_fitted_names(fit: Fit, data: xr.Dataset) -> xr.Dataset:
    result = result_of(fit)
    wanted = [*result.index, *result.roles.names]
    spelt = {_as_spelt(name, data.variables): name for name in wanted}
    data = data.rename({old: new for old, new in spelt.items() if old != new})
    # Of a few rows the reader cannot tell which text is an id, but the fit knows what it uses.
    texts = [name for name, array in data.data_vars.items() if array.dtype == object]
    return data.set_coords([name for name in texts if name not in wanted])
