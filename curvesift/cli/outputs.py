"""The files of a results folder, and the checks that come before writing any."""

import io
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from curvesift.cli import class_tables, tables
from curvesift.cli.sheets import csv_file
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io.paths import expand
from curvesift.report.overview import inclusion_table
from curvesift.report.text import assessed_table
from curvesift.results.classes import for_each_class
from curvesift.results.fit import Fit, result_of, saved_bytes
from curvesift.results.fits import Fits, results_of
from curvesift.results.storage import folders
from curvesift.results.storage.writing import check_writable, write_files

Content: TypeAlias = pd.DataFrame | bytes
_Makers: TypeAlias = dict[str, Callable[[], Content]]

_PLOT_MARK = "curvesift demo"
# Every file that a results folder may hold. One that a run does not write is removed if this text
# near its start shows that an earlier run wrote it; a user's own file of that name stays.
_MARKS = {
    "report.html": "<title>What predicts",
    "summary.csv": "covariate,",
    "coefficients.csv": "covariate,position,estimate,lower,upper",
    "equation.csv": "covariate,position,weight",
    "held_out.csv": "observed,estimate",
    "stretches.csv": "covariate,start,end",
    "plot.png": _PLOT_MARK,
    folders.FIT_FILE: "HDF",
    folders.INDEX_FILE: folders.INDEX_MARK,
}
# A table's header and a picture's metadata both come well within this many bytes.
_HEAD_BYTES = 4096


def plot(fit: Fit) -> bytes:
    from matplotlib.figure import Figure

    from curvesift.report.classes import draw_overview

    figure, image = Figure(), io.BytesIO()
    draw_overview(figure, result_of(fit), [], 0.95)
    figure.savefig(image, format="png", dpi=110, metadata={"Software": _PLOT_MARK})
    return image.getvalue()


def _files_of(fit: Fit) -> _Makers:
    from curvesift.report.report import render

    result = result_of(fit)
    optional = {
        "equation.csv": class_tables.equation(result),
        "held_out.csv": class_tables.held_out(result),
        "stretches.csv": tables.stretches(result),
    }
    return {
        "report.html": lambda: render(result).encode(),
        "summary.csv": lambda: assessed_table(result).reset_index(),
        "coefficients.csv": partial(for_each_class(tables.coefficients), result),
        **{name: table.copy for name, table in optional.items() if table is not None},
        folders.FIT_FILE: partial(saved_bytes, fit),
    }


def _overview_files(fits: Fits) -> _Makers:
    from curvesift.report.report import render_overview

    results = results_of(fits)
    table = inclusion_table(results).rename(columns={"covariate": "covariate_"})
    return {
        "report.html": lambda: render_overview(results, folders.folders_of(fits)).encode(),
        "summary.csv": table.reset_index,
        folders.INDEX_FILE: partial(folders.index_of, fits),
    }


def write_all(
    fitted: Fit | Fits, folder: Path, given: Mapping[str, bytes] | None = None
) -> list[str]:
    """Replace all the results in `folder`, or none. Returns the names of what is directly in it.

    `given` holds files that the caller has made, by their names in `_MARKS`.
    """
    own = _files_of(fitted) if isinstance(fitted, Fit) else _overview_files(fitted)
    places = {folder: own | {name: partial(bytes, made) for name, made in (given or {}).items()}}
    names = list(places[folder])
    if isinstance(fitted, Fits):
        for response, name in folders.folders_of(fitted).items():
            places[folder / name] = _files_of(fitted[response])
            names.append(name + os.sep)
    files = {
        place / name: partial(_as_bytes, make)
        for place, makers in places.items()
        for name, make in makers.items()
    }
    main = folder / (folders.FIT_FILE if isinstance(fitted, Fit) else folders.INDEX_FILE)
    files[main] = files.pop(main)  # `write_files` takes the last for the main one.

    def find_stale() -> list[Path]:
        # Not by name: a response `Fat` may have taken over the folder `fat`.
        written = {_identity(path) for path in files if path.is_file()}
        earlier = _earlier_results({*places, *_response_folders(folder)})
        return [path for path in earlier if _identity(path) not in written]

    write_files(files, find_stale, make_folders=True)
    return names


def _as_bytes(make: Callable[[], Content]) -> bytes:
    made = make()
    return made if isinstance(made, bytes) else csv_file(made)


def _response_folders(folder: Path) -> list[Path]:
    """Those of the run that wrote `folder` last, if it had several responses."""
    try:
        responses = folders.indexed_files(folder / folders.INDEX_FILE)
    except InputError:
        return []
    return [folder / name for name in folders.folders_of(responses).values()]


def _earlier_results(places: Iterable[Path]) -> list[Path]:
    return [place / name for place in places for name in _MARKS if _is_from_a_run(place / name)]


def _is_from_a_run(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARKS[path.name].encode() in file.read(_HEAD_BYTES)


def check_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Fail before the fit rather than after it."""
    paths = [folder / name for name in _MARKS]
    refuse_overwriting([*paths, *_earlier_results(_response_folders(folder))], inputs)
    check_writable(paths, make_folders=True)


def refuse_overwriting(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """`inputs` are files, folders or patterns, as the reader takes them."""
    existing = [path for path in outputs if path.is_file()]
    if not (existing and inputs):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)  # Reading will raise them.
        read = {_identity(file.path) for file in expand(inputs)}
    for path in existing:
        if _identity(path) in read:
            raise InputError(f"{path} is an input and would be overwritten. Choose another --out.")


def _identity(path: Path) -> object:
    """The same for every name of a file: a link, or another letter case where that is ignored."""
    status = path.stat()
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())
