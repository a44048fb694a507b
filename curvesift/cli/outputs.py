"""The files that the commands write."""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.table import Table
from curvesift.errors import InputError
from curvesift.families._base import HeldOut
from curvesift.results.fit import Fit, result_of, saved_bytes
from curvesift.results.locating.location import Location
from curvesift.results.storage.writing import write_file, write_files
from curvesift.results.summaries.bands import bands_of, estimate_of, without_gaps
from curvesift.results.summaries.text import assessed_table

Content: TypeAlias = pd.DataFrame | bytes

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_PLOT_MARK = "curvesift demo"
# A table's header and a picture's metadata both come well within this many bytes.
_HEAD_BYTES = 4096


class _Output(NamedTuple):
    """One file of a results folder. Without `make` it is optional, and the caller gives it.

    An optional file that a run does not write is removed, if `mark` near its start shows that an
    earlier run wrote it. A user's own file of that name stays.
    """

    name: str
    make: Callable[[Fit], Content] | None = None
    mark: str = ""

    def is_left_in(self, folder: Path) -> bool:
        if not (folder / self.name).is_file():
            return False
        with (folder / self.name).open("rb") as file:
            return self.mark.encode() in file.read(_HEAD_BYTES)


def _coefficient_table(fit: Fit) -> pd.DataFrame:
    """A row per grid point, scalar or level, with both 95% bands."""
    result, tables = result_of(fit), []
    columns = ["estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper"]
    for source in result.sources:
        values = bands_of(result, source, 0.95)
        values[1:] = without_gaps(source, values[1:])
        table = pd.DataFrame(values.T, columns=columns)
        table["per_point"] = estimate_of(result, source, True) if source.kind == "curve" else np.nan
        places = None if source.kind == "scalar" else pd.Series(source.labels).astype(object)
        table.insert(0, "position", places)
        table.insert(0, "covariate", source.name)
        tables.append(table.iloc[source.user_order])
    return pd.concat(tables)


def optional_tables(fit: Fit) -> dict[str, Content]:
    """Those that this fit has, which must be a live one."""
    result = result_of(fit)
    tables: dict[str, Content] = {}
    if result.validation is not None:
        tables["held_out.csv"] = _held_out_table(result.refit.rows, result.validation.rows)
    if result.can_locate:
        tables["stretches.csv"] = Location(result, 0.95).stretches
    return tables


def _held_out_table(table: Table, held_out: HeldOut) -> pd.DataFrame:
    values = {name: getattr(held_out, name) for name in ("observed", "estimate", "lower", "upper")}
    labels = {name: own for name, own in table.labels.items() if name != "obs"}
    labels = labels or {"row": table.positions + 1}
    if table.roles.group:
        labels.setdefault(table.roles.group, np.array(table.group_labels, object)[table.group])
    if table.roles.event:
        labels[table.roles.event] = (~table.censored).astype(int)
    return pd.DataFrame(
        {name + "_" * (name in values): own for name, own in labels.items()} | values
    )


def _report(fit: Fit) -> bytes:
    from curvesift.results.pictures.report import render

    return render(result_of(fit)).encode()


def plot(fit: Fit) -> bytes:
    from matplotlib.figure import Figure

    from curvesift.results.pictures.plots import draw_overview

    figure, image = Figure(), io.BytesIO()
    draw_overview(figure, result_of(fit), [], 0.95)
    figure.savefig(image, format="png", dpi=110, metadata={"Software": _PLOT_MARK})
    return image.getvalue()


_OUTPUTS = (
    _Output("summary.csv", lambda fit: assessed_table(result_of(fit)).reset_index()),
    _Output("coefficients.csv", _coefficient_table),
    _Output("held_out.csv", mark="observed,estimate"),
    _Output("stretches.csv", mark="covariate,start,end"),
    _Output("fit.nc", saved_bytes),
    _Output("report.html", _report),
    _Output("plot.png", mark=_PLOT_MARK),
)


def check_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Fail before the fit rather than after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write in {folder}. Choose another folder with --out.")
    paths = [folder / output.name for output in _OUTPUTS]
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Move it, or choose another --out.")
    refuse_overwriting(paths, inputs)


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    clashes = {path.resolve() for path in outputs} & {path.resolve() for path in inputs}
    if clashes:
        raise InputError(
            f"{clashes.pop()} is an input and would be overwritten. Choose another --out."
        )


def write_all(fit: Fit, folder: Path, given: Mapping[str, Content] | None = None) -> list[str]:
    """Replace all the results in `folder`, or none. Returns the names of the files.

    `given` holds tables or bytes by their names in `_OUTPUTS`: optional files, or a usual one
    that the caller has made itself.
    """
    given = given or {}
    assert given.keys() <= {output.name for output in _OUTPUTS}

    def content(output: _Output) -> bytes:
        made = output.make(fit) if output.make and output.name not in given else given[output.name]
        return made if isinstance(made, bytes) else _csv_file(made)

    written = [output for output in _OUTPUTS if output.make or output.name in given]
    write_files(
        {folder / output.name: partial(content, output) for output in written},
        [folder / o.name for o in _OUTPUTS if o not in written and o.is_left_in(folder)],
        make_folders=True,
    )
    return [output.name for output in written]


def prediction_table(predicted: xr.Dataset) -> pd.DataFrame:
    """The rows' labels, then the predictions."""
    labels = [name for name in predicted.coords if name not in ("obs", "unusual")]
    table = pd.DataFrame(
        {name: predicted[name].values for name in [*labels, *predicted.data_vars, "unusual"]}
    )
    if not labels:
        table.insert(0, "row", range(1, len(table) + 1))
    return table


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind in "OT"}
    safe = table.assign(**texts).rename(columns=_as_text)
    return safe.to_csv(index=False, lineterminator="\n")


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A bare carriage return would end the row early, and so start a new cell.
    text = value.replace("\r", " ")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _csv_file(table: pd.DataFrame) -> bytes:
    text = as_csv(table)
    # Excel needs the byte-order mark to read anything but ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    write_file(path, _csv_file(table))
