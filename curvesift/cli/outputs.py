"""The files that the commands write."""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr

from curvesift.errors import InputError
from curvesift.results.fit import Fit, result_of
from curvesift.results.storage.writing import replacing
from curvesift.results.summaries.bands import band_of

_FILES = ("summary.csv", "coefficients.csv", "fit.nc", "report.html")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def check_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Fail before the fit rather than after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write in {folder}. Choose another folder with --out.")
    for name in _FILES:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or choose another --out.")
    refuse_overwriting([folder / name for name in _FILES], inputs)


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    clashes = {path.resolve() for path in outputs} & {path.resolve() for path in inputs}
    if clashes:
        raise InputError(
            f"{clashes.pop()} is an input and would be overwritten. Choose another --out."
        )


def write_all(fit: Fit, folder: Path, with_plot: bool) -> list[str]:
    """Every file is complete before any earlier one is replaced."""
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder, prefix=".curvesift-") as temporary:
        summary, coefficients, saved, report = paths = [Path(temporary, name) for name in _FILES]
        write_csv(fit.summary().reset_index(), summary)
        write_csv(_coefficient_table(fit), coefficients)
        fit.save(saved)
        fit.report(report)
        if with_plot:
            paths.append(Path(temporary, "plot.png"))
            _write_plot(fit, paths[-1])
        for path in paths:
            path.replace(folder / path.name)
    return [path.name for path in paths]


def _write_plot(fit: Fit, path: Path) -> None:
    from matplotlib.figure import Figure

    from curvesift.results.pictures.plots import draw_overview

    figure = Figure()
    draw_overview(figure, result_of(fit), [], 0.95)
    figure.savefig(path, dpi=110)


def _coefficient_table(fit: Fit) -> pd.DataFrame:
    """A row per grid point, scalar or level, with both 95% bands."""
    result, tables = result_of(fit), []
    for source in result.sources:
        pointwise, outer = (band_of(result, source, 0.95, b) for b in ("pointwise", "simultaneous"))
        table = pd.DataFrame(
            [*pointwise, *outer[1:]],
            index=["estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper"],
        ).T
        places = None if source.kind == "scalar" else pd.Series(source.labels).astype(object)
        table.insert(0, "position", places)
        table.insert(0, "covariate", source.name)
        tables.append(table.iloc[source.user_order])
    return pd.concat(tables)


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


def write_csv(table: pd.DataFrame, path: Path) -> None:
    text = as_csv(table)
    with replacing(path) as temporary:
        # Excel needs the byte-order mark to read anything but ASCII.
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
