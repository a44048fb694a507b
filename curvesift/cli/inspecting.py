"""What `curvesift inspect` prints: how files were understood, and the command that fits them."""

import shlex
from pathlib import Path
from typing import Any

import click
import xarray as xr

from curvesift.cli.reading import read_to_fit
from curvesift.data.columns import OBS
from curvesift.data.remembered import READING, recall
from curvesift.errors import listing
from curvesift.io import describe
from curvesift.io.advice import advise_aligning, collecting
from curvesift.io.options import KINDS

_MOST_NAMES = 40


def inspect_files(files: tuple[Path, ...], **reading: Any) -> None:
    is_unaligned = reading["align"] == "auto" and not reading["window"]
    with collecting() as advised:
        data = read_to_fit(files, reading)
        if is_unaligned:
            advise_aligning(data)
    click.echo(describe(data))
    kinds = recall(data.attrs.get(READING)).get("types", {})
    click.echo("Kinds, which --types NAME=KIND changes:")
    for kind in KINDS:
        if names := [name for name, own in kinds.items() if own == kind]:
            click.echo(f"  {kind}: {listing(names, _MOST_NAMES)}")
    click.echo(f"To fit:\n  {_fit_command(data, kinds)}")
    for option, value, when in advised:
        if value.isprintable():
            click.echo(f"{when}:\n  {_fit_command(data, kinds, f'--{option}', value)}")


def _fit_command(data: xr.Dataset, kinds: dict[str, str], *flags: str) -> str:
    """Returns the command with these files and flags. It names the response if only one can be."""
    words = shlex.split(click.get_current_context().meta["command"])
    words[words.index("inspect")] = "fit"
    words += flags
    scalars = [str(name) for name in data.data_vars if data.variables[name].dims == (OBS,)]
    numbers = [name for name in scalars if kinds.get(name) == "number"]
    response = numbers[0] if len(numbers) == 1 and numbers[0].isprintable() else "NAME"
    return click.format_filename(shlex.join([*words, "--response", response, "--out", "results"]))
