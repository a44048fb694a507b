"""The folder of results that `curvesift fit` and `curvesift demo` write.

Before the fit, `check_folder` makes sure that the folder can be written and that no input would be
overwritten. After it, `write_all` writes the report, the tables and the saved fit, and removes what
is left of an earlier run. With several responses, each gets a subfolder, and the folder itself gets
an overview.
"""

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
from curvesift.results.fit import Fit, result_of, saved_bytes
from curvesift.results.fits import Fits, results_of
from curvesift.results.storage import folders
from curvesift.results.storage.writing import check_writable, write_files
from curvesift.results.summaries.tables import summary_table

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
    folders.FIT_FILE: folders.FIT_MARK,
    folders.INDEX_FILE: folders.INDEX_MARK,
}


def plot(fit: Fit) -> bytes:
    """Returns the demo's picture of the fit, as the bytes of a PNG file."""
    from matplotlib.figure import Figure

    from curvesift.report.classes import draw_overview

    figure, image = Figure(), io.BytesIO()
    draw_overview(figure, result_of(fit), [], 0.95)
    figure.savefig(image, format="png", dpi=110, metadata={"Software": _PLOT_MARK})
    return image.getvalue()


def _files_of(fit: Fit) -> _Makers:
    """Returns the name of each file of one fit, with a function that makes its content."""
    from curvesift.report.report import render

    result = result_of(fit)
    optional = {
        "equation.csv": class_tables.equation(result),
        "held_out.csv": class_tables.held_out(result),
        "stretches.csv": tables.stretches(result),
    }
    return {
        "report.html": lambda: render(result).encode(),
        "summary.csv": lambda: summary_table(result, is_assessed=True).reset_index(),
        "coefficients.csv": partial(tables.coefficients, result),
        **{name: table.copy for name, table in optional.items() if table is not None},
        folders.FIT_FILE: partial(saved_bytes, fit),
    }


def _overview_files(fits: Fits) -> _Makers:
    """As `_files_of`, for the files that cover all the responses together."""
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
        earlier = _earlier_results({*places, *folders.response_folders(folder)})
        return folders.not_replaced(earlier, files)

    write_files(files, find_stale, make_folders=True)
    return names


def _as_bytes(make: Callable[[], Content]) -> bytes:
    made = make()
    return made if isinstance(made, bytes) else csv_file(made)


def _earlier_results(places: Iterable[Path]) -> list[Path]:
    """Returns the files in these folders that an earlier run wrote."""
    return [
        place / name
        for place in places
        for name, mark in _MARKS.items()
        if folders.has_mark(place / name, mark)
    ]


def check_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Raise if the results could not be written to `folder`, so that no fit is wasted."""
    paths = [folder / name for name in _MARKS]
    refuse_overwriting([*paths, *_earlier_results(folders.response_folders(folder))], inputs)
    check_writable(paths, make_folders=True)


def refuse_overwriting(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Raise if any output is one of the `inputs`, which are files, folders or patterns."""
    existing = [path for path in outputs if path.is_file()]
    if not (existing and inputs):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurvesiftWarning)  # Reading will raise them.
        read = {folders.file_identity(file.path) for file in expand(inputs)}
    for path in existing:
        if folders.file_identity(path) in read:
            raise InputError(f"{path} is an input and would be overwritten. Choose another --out.")
