"""The flags that say how to read files, and the reading itself."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import curvesift as cs

if TYPE_CHECKING:
    import xarray as xr

    from curvesift.results.result import Result

_FILES = click.Path(dir_okay=False, path_type=Path)
_READING = ("id", "argument", "scalars", "sheet", "encoding", "decimal", "dayfirst")


def _names(_: click.Context, __: click.Parameter, value: str | None) -> list[str] | None:
    return None if value is None else [name.strip() for name in value.split(",") if name.strip()]


def listed(flag: str, text: str) -> Callable:
    return click.option(flag, metavar="A,B", callback=_names, help=text)


def reading_options(command: Callable) -> Callable:
    options = [
        click.argument("files", nargs=-1, required=True, type=_FILES),
        click.option("--id", metavar="NAME", help="The column that identifies a sample."),
        click.option("--argument", metavar="NAME", help="In a long table, the grid's column."),
        listed("--scalars", "Columns to keep as scalars though they look like labels or curves."),
        click.option("--sheet", metavar="NAME", help="The one sheet to read of a workbook."),
        click.option("--encoding", metavar="NAME", help="Of text files, such as cp1252."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def read_to_fit(files: Sequence[Path], options: dict[str, Any]) -> "xr.Dataset":
    """Takes the reading flags out of `options`, which holds every flag of the command."""
    return cs.read(*files, **{key: options.pop(key) for key in _READING})


def read_to_predict(result: "Result", files: Sequence[Path], **reading: Any) -> "xr.Dataset":
    """The files' variables under the names that the fit knows."""
    data = cs.read(*files, **reading)
    wanted = [*(source.name for source in result.sources), *result.roles.names]
    spelt = {as_spelt(name, data.variables): name for name in wanted}
    data = data.rename({old: new for old, new in spelt.items() if old != new})
    # Of a few rows the reader cannot tell which text is an id, but the fit knows what it uses.
    texts = [name for name, array in data.data_vars.items() if array.dtype == object]
    return data.set_coords([name for name in texts if name not in wanted])


def as_spelt(name: str, known: Iterable[Any]) -> str:
    """The one known name that differs from `name` in letter case at most."""
    matches = [str(other) for other in known if str(other).casefold() == name.strip().casefold()]
    return matches[0] if len(matches) == 1 else name
