"""The `curvesift` command line: its commands `fit`, `predict`, `inspect`, `demo` and `study`.

This file only declares them, and turns errors and warnings into plain messages. The work is done in
`actions.py`, `predicting.py` and the package `studies`, which are imported only when a command
runs, so that `--help` is quick.
"""

import atexit
import gc
import shlex
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

import curvesift as cs
from curvesift.cli.messages import for_terminal
from curvesift.cli.reading import listed, reading_options
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.model import families
from curvesift.results.storage.signals import Stopped, stopping_on_signals

_FILE = click.Path(dir_okay=False, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)


class _Program(click.Group):
    """Turns bad input or a stop into one line on standard error, and warnings into sentences."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Only if the process is the command's own.
        if not args and not kwargs and "xarray" not in sys.modules:
            # Imports make a great many objects, and next to no garbage. Looking for some
            # while they run, and again at exit, would cost as much as a small fit.
            gc.set_threshold(100_000)
            atexit.register(gc.freeze)
        return super().__call__(*args, **kwargs)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["command"] = shlex.join(["curvesift", *args])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("always", CurvesiftWarning)
            warnings.showwarning = _show_warning
            try:
                with stopping_on_signals():
                    return super().invoke(ctx)
            except click.UsageError as error:
                raise _failure(error.format_message(), error.exit_code) from error
            except Stopped as stop:
                # Shells report a process that a signal ended by this code.
                raise _failure(f"Stopped by {stop.signal.name}.", 128 + stop.signal) from None
            except (InputError, OSError) as error:
                _drop_unwritable_output()
                raise _failure(error) from error


def _drop_unwritable_output() -> None:
    """Close standard output if it cannot be written, as when its pipe is closed.

    Python would otherwise try to flush it again at exit, and print a second error.
    """
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()


def _failure(message: object, exit_code: int = 1) -> click.ClickException:
    failure = click.ClickException(for_terminal(message))
    failure.exit_code = exit_code  # type: ignore[misc]
    return failure


def _show_warning(message: object, *_: object, **__: object) -> None:
    click.echo(f"Warning: {for_terminal(message)}", err=True)


def _basis_size(_: click.Context, __: click.Parameter, value: str) -> str | list[int]:
    """Parse --n-basis into "auto" or a list of sizes."""
    try:
        return value if value == "auto" else [int(size) for size in value.split(",")]
    except ValueError:
        raise click.BadParameter("give auto, a number, or numbers such as 5,6,10.") from None


def _ranges(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> object:
    """Parse --keep, such as "nir=1100:1800,2000:", into what `keep=` of `cs.fit` takes.

    A curve's name applies to the ranges after it, until the next name.
    """
    keep: dict[str, list[tuple[object, ...]]] = {}
    for value in values:
        name = ""
        for part in value.split(","):
            named, _sign, ends = part.rpartition("=")
            name = named.strip() or name
            if ends.count(":") != 1:
                raise click.BadParameter(f"{part!r} is no range. Write one as nir=1100:1800.")
            keep.setdefault(name, []).append(tuple(map(_end, ends.split(":"))))
    if "" in keep and len(keep) > 1:
        raise click.BadParameter("name the curve of every range, or of none.")
    return keep.get("", keep or None)


def _end(text: str) -> float | str | None:
    """Parse one end of a range: a number, other text such as a date, or None if it is open."""
    try:
        return float(text)
    except ValueError:
        return text.strip() or None


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(cs.__version__, prog_name="curvesift")
def main() -> None:
    """Find which curves drive a number, where along each curve, and how sure that is."""


@main.command()
@click.option("--response", required=True, metavar="A,B", help="The number or numbers to explain.")
@click.option("--out", required=True, type=_FOLDER, help="The folder to write to.")
@listed("--covariates", "The candidates. By default, every other curve and scalar.")
@listed("--exclude", "Columns or curves that are no candidates.")
@listed("--always", "Covariates to force in.")
@listed("--periodic", "Curves that wrap around, such as those over months.")
@click.option(
    "--keep",
    multiple=True,
    metavar="NAME=A:B,C:D",
    callback=_ranges,
    help="Cut a curve to these ranges, also when predicting. Without a name, every curve.",
)
@click.option(
    "--family",
    type=click.Choice(families.NAMES),
    default=families.DEFAULT,
    help="A measurement (the default); two, several or ordered classes; counts; times; or "
    "successes out of trials.",
)
@click.option("--event", metavar="NAME", help="For survival times: 1 for an event, 0 if censored.")
@click.option("--censored", metavar="NAME", help="The opposite of --event: 1 if censored.")
@click.option(
    "--landmark",
    type=float,
    metavar="TIME",
    help="For survival times: the curves up to this time, of those still at risk. Predicted times "
    "are counted from it.",
)
@click.option("--exposure", metavar="NAME", help="For counts: what they are proportional to.")
@click.option("--trials", metavar="NAME", help="For successes: how many trials each row had.")
@click.option(
    "--group",
    default="auto",
    metavar="NAME",
    help="The column of batches or subjects; auto (the default), or none.",
)
@click.option(
    "--replicates",
    default="auto",
    metavar="NAME",
    help="The column that names the sample of each scan; auto (the default), or none.",
)
@click.option(
    "--order",
    default="auto",
    metavar="NAME",
    help="The column of the rows' time; obs for their order, auto (the default), or none.",
)
@click.option(
    "--place",
    default="auto",
    metavar="LAT,LON",
    help="The two columns of each row's coordinates; auto (the default), or none.",
)
@click.option(
    "--treatment", metavar="NAME", help="The scalar or factor whose effect is the question."
)
@click.option("--weights", metavar="NAME", help="The column of each row's known precision.")
@click.option(
    "--noise",
    type=click.Choice(["auto", "normal", "student"]),
    default="auto",
    help="By default the evidence may choose heavy tails, uneven variances or extra dispersion.",
)
@click.option("--flexible", is_flag=True, help="Allow bends, interactions and rhythms as well.")
@click.option(
    "--transform",
    type=click.Choice(["auto", "none", "log", "sqrt"]),
    default="auto",
    help="The scale to fit a measurement on. By default, chosen only with --flexible.",
)
@click.option(
    "--method",
    type=click.Choice(["vem", "mean-field", "gibbs", "nuts"]),
    help="By default vem; gibbs and nuts are slower checks.",
)
@click.option("--paper", is_flag=True, help="The paper's priors and algorithm, from 50 starts.")
@click.option("--n-basis", default="auto", metavar="K", callback=_basis_size, help="Basis size.")
@click.option("--seed", default=0, type=click.IntRange(0), metavar="N", help="The random seed.")
@click.option("--no-cross-validate", is_flag=True, help="Skip finding the error on new samples.")
@reading_options
def fit(**options: Any) -> None:
    """Select covariates, and write report.html, fit.nc and tables of the results.

    FILES are tables (CSV, Excel, Parquet, MATLAB, netCDF), or folders with a text or JCAMP-DX
    file for each sample. Several are joined by their id.
    """
    from curvesift.cli import actions

    actions.fit_files(**options)


@main.command()
@click.argument("saved", metavar="FIT", type=click.Path(path_type=Path))
@click.option("--out", type=_FILE, help="A .csv or .xlsx file. By default, standard output.")
@click.option("--prob", default=0.95, help="The probability of the intervals.", show_default=True)
@reading_options
def predict(**options: Any) -> None:
    """Predict the rows of FILES from FIT, a fit.nc or a folder that `fit` wrote.

    Rows that have the response are also scored, on standard error.
    """
    from curvesift.cli import predicting

    predicting.predict_files(**options)


@main.command()
@reading_options
def inspect(**options: Any) -> None:
    """Show how FILES are understood, and the command that fits them. Nothing is fitted."""
    from curvesift.cli import inspecting

    inspecting.inspect_files(**options)


@main.command()
@click.option("--out", default="demo", type=_FOLDER, show_default=True, help="Where to write.")
def demo(out: Path) -> None:
    """Fit simulated data, print the summary, and write a plot and a report."""
    from curvesift.cli import actions

    actions.demo(out)


@main.command()
@click.argument("name", type=click.Choice(["1", "2", "3", "sugar", "japan"]))
@click.option(
    "--out",
    default="studies-output",
    type=_FOLDER,
    show_default=True,
    help="Where to write, and to resume from.",
)
@click.option(
    "--data-sets",
    default=100,
    type=click.IntRange(2),
    metavar="N",
    show_default=True,
    help="Per scenario of a simulation study.",
)
@click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Processes. By default, one per core."
)
def study(name: str, out: Path, data_sets: int, jobs: int | None) -> None:
    """Rerun one of the paper's studies, and print its table beside ours."""
    from curvesift.studies.reproduction.runner import run_study

    click.echo(run_study(name, out, data_sets=data_sets, jobs=jobs))
