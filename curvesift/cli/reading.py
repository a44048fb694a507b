"""The flags that say how to read files, and the reading itself."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from curvesift.cli.messages import for_terminal

if TYPE_CHECKING:
    import xarray as xr

    from curvesift.results.result import Result

_FILES = click.Path(path_type=Path)
_READING = (
    "id",
    "argument",
    "scalars",
    "sheet",
    "encoding",
    "decimal",
    "dayfirst",
    "align",
    "missing",
    "window",
    "types",
    "values",
)
_ROW_NAMES = ("group", "replicates", "order")


def _names(_: click.Context, __: click.Parameter, value: str | None) -> list[str] | None:
    return None if value is None else [name.strip() for name in value.split(",") if name.strip()]


def _codes(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str]:
    for value in values:
        # As a list, -99,9 would blank every 9 in the data.
        if found := re.search(r"(?<![\d.])(-?9{2,}),(9|0+)(?![\d.])", value):
            raise click.BadParameter(
                f"write a decimal mark as a point, as in {found[1]}.{found[2]}; or for two codes, "
                "give the flag twice."
            )
    return [code.strip() for value in values for code in value.split(",") if code.strip()]


def _pairs(_: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    """Parse "a=1,b=2". A comma that follows no "=" belongs to a name, as in "Fat, %=number"."""
    pairs: dict[str, str] = {}
    for value in values:
        found = re.findall(r"(.+?)(?<![<>])=([^,=]+)(?:,|$)", value)
        if ",".join(map("=".join, found)) != value.rstrip(","):
            raise click.BadParameter(
                f"write {value!r} as {option.metavar}, with points in numbers."
            )
        pairs |= {name.strip(): meant.strip() for name, meant in found}
    return pairs


def listed(flag: str, text: str) -> Callable:
    return click.option(flag, metavar="A,B", callback=_names, help=text)


def reading_options(command: Callable) -> Callable:
    options = [
        click.argument("files", nargs=-1, required=True, type=_FILES),
        click.option("--id", metavar="A,B", help="The column or columns that name a sample."),
        click.option("--argument", metavar="NAME", help="In a long table, the grid's column."),
        listed("--scalars", "Columns to keep as scalars though they look like labels or curves."),
        click.option("--sheet", metavar="NAME", help="The one sheet to read of a workbook."),
        click.option("--encoding", metavar="NAME", help="Of text files, such as cp1252."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024."),
        click.option(
            "--align",
            type=click.Choice(["auto", "calendar", "start", "day", "year", "cycle"]),
            default="auto",
            help="Compare samples by date, time since their start, time of day or day of year; "
            "or stretch each to 0-100%.",
        ),
        click.option(
            "--missing",
            metavar="A,B",
            multiple=True,
            callback=_codes,
            help="Numbers or words that stand for a missing value, such as -999,n.d.",
        ),
        click.option(
            "--window",
            metavar="60D",
            help="From a long series, give each dated response the days up to it as curves.",
        ),
        click.option(
            "--types",
            metavar="NAME=KIND",
            multiple=True,
            callback=_pairs,
            help="What columns are: number, factor, label, date, clock or angle.",
        ),
        click.option(
            "--values",
            metavar="CODE=VALUE",
            multiple=True,
            callback=_pairs,
            help="Codes that stand for a value, such as T=0 for a trace of rain.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def read_to_fit(files: Sequence[Path], options: dict[str, Any]) -> "xr.Dataset":
    """Takes the reading flags out of `options`, which holds every flag of the command."""
    from curvesift.io.reader import options_of, read_files

    reading = {key: options.pop(key) for key in _READING if key in options}
    labels = tuple(options[key] for key in _ROW_NAMES if isinstance(options.get(key), str))
    response = options.get("response") or ()
    responses = (response, *response.split(",")) if isinstance(response, str) else tuple(response)
    # A faulty cell is left to the fit, which refuses it if and only if it uses the column.
    return _with_flags(read_files(files, options_of(**reading, labels=labels, responses=responses)))


def _with_flags(data: "xr.Dataset") -> "xr.Dataset":
    """The data, with flags in place of Python's arguments in the notes on how it was read."""
    from curvesift.data.notices import NOTES

    data.encoding[NOTES] = list(map(for_terminal, data.encoding[NOTES]))
    return data


def read_to_predict(result: "Result", files: Sequence[Path], **reading: Any) -> "xr.Dataset":
    """The files' variables under the names that the fit knows, and read as its own data were."""
    from curvesift.data.alignment import alignment_of
    from curvesift.data.remembered import cuts_in, read_alike, recall
    from curvesift.io.options import types_of
    from curvesift.io.reader import options_of, read_files

    curves = [source for source in result.design.sources if source.kind == "curve"]
    ways = {alignment_of(curve.unit) for curve in curves} - {None}
    ways |= {"calendar" for curve in curves if curve.labels.dtype.kind == "M"}
    choices = recall(result.design.reading)
    reading["missing"] = [*choices.get("missing", ()), *(reading.get("missing") or ())]
    reading["window"] = reading.get("window") or choices.get("window")
    if reading.get("align", "auto") == "auto" and len(ways) == 1 and not reading["window"]:
        reading["align"] = ways.pop()
    labels = (result.design.roles.group,) if result.design.roles.group else ()
    reading["fitted"] = tuple(curve.name for curve in curves)
    reading["has_surfaces"] = any(source.surface for source in result.design.sources)
    reading["values"] = choices.get("values", {}) | (reading.get("values") or {})
    reading["fitted_types"] = types_of(_fitted_kinds(result, choices.get("types", {})))
    reading["cuts"] = cuts_in(choices)
    reading["grids_of_columns"] = set(choices.get("grids_of_columns", ()))
    data = _with_flags(read_files(files, options_of(**reading, labels=labels)))
    data = read_alike(data, result.design.reading)
    wanted = [*(source.name for source in result.design.sources), *result.design.roles.names]
    spelt = {as_spelt(name, data.variables): name for name in wanted}
    data = data.rename({old: new for old, new in spelt.items() if old != new})
    # Of a few rows the reader cannot tell which text is an id, but the fit knows what it uses.
    texts = [name for name, array in data.data_vars.items() if array.dtype == object]
    return data.set_coords([name for name in texts if name not in wanted])


def _fitted_kinds(result: "Result", recorded: dict[str, str]) -> dict[str, str]:
    """The kind of each column in the fit. One that recorded none still knows its covariates."""
    # Dates are left to the reader, as a label may hold digits here and text there.
    kinds = {name: kind for name, kind in recorded.items() if kind != "date"}
    for source in result.design.sources:
        if kinds.get(source.name) not in ("clock", "angle"):
            kinds[source.name] = "factor" if source.kind == "factor" else "number"
        is_plain = source.kind == "curve" and source.unit in ("", "from start")
        if is_plain and source.labels.dtype.kind in "iuf":
            kinds[source.dimension] = "number"
    return kinds


def as_spelt(name: str, known: Iterable[Any]) -> str:
    """The one known name that differs from `name` in letter case at most."""
    matches = [str(other) for other in known if str(other).casefold() == name.strip().casefold()]
    return matches[0] if len(matches) == 1 else name
