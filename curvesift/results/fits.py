"""`Fits`, the fits of several responses to the same covariates, and `cs.load`.

`cs.fit` returns a `Fits` when it is given a list of responses. Each response is fitted separately;
this class only lets the user predict, report and save them together. `load` opens a saved `Fit` or
`Fits`.
"""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd
import xarray as xr

from curvesift.errors import CurvesiftWarning, InputError
from curvesift.report import display, overview
from curvesift.results.classes import CLASS
from curvesift.results.distance import COORDINATES
from curvesift.results.fit import Fit, load_fit, result_of, saved_bytes, validate_live
from curvesift.results.result import Result
from curvesift.results.storage import folders
from curvesift.results.storage.workspace import locked_for_reading
from curvesift.results.storage.writing import write_file, write_files

Made = TypeVar("Made")


class Fits(Mapping[str, Fit]):
    """A `Fit` for each response, by its name. `print` shows which covariates matter for which."""

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        self._fits = dict(fits)

    def __getitem__(self, response: str) -> Fit:
        return self._fits[response]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def inclusion(self) -> pd.DataFrame:
        """The probability that each covariate matters, with a column for each response."""
        return pd.concat({n: fit.inclusion for n, fit in self.items()}, axis=1, names=["response"])

    def predict(self, new: xr.Dataset, prob: float = 0.95) -> xr.Dataset:
        """As `Fit.predict`, with the further dimension "response".

        A class that only another response has is NaN.
        """
        each = for_each(self, lambda name: self[name].predict(new, prob))
        if any("response" in predicted.coords for predicted in each.values()):
            raise InputError("The new rows have a label named 'response'. Rename it.")
        joined = xr.concat(
            each.values(),
            pd.Index(list(each), name="response", dtype=object),
            coords=list(COORDINATES),
            compat="override",
            join="outer" if CLASS in next(iter(each.values())).dims else "exact",
            combine_attrs="drop_conflicts",
        )
        return joined.transpose(..., "response")

    def report(self, path: str | os.PathLike[str], *, cross_validate: bool = True) -> None:
        """Write an overview as one HTML page. Each `Fit` has its own, fuller report."""
        from curvesift.report.report import render_overview

        if cross_validate:
            for_each(self, lambda name: validate_live(self[name]))
        write_file(path, render_overview(results_of(self)).encode())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a folder that `cs.load` opens, with a folder and a fit.nc for each response.

        If an earlier `Fits` was saved there, the fit.nc of each response that is no longer among
        these is removed.
        """
        files: dict[Path, Callable[[], bytes]] = {
            Path(path, folder, folders.FIT_FILE): partial(saved_bytes, self[name])
            for name, folder in folders.folders_of(self).items()
        }
        files[Path(path, folders.INDEX_FILE)] = partial(folders.index_of, self)
        find_stale = partial(
            folders.stale_fits, Path(path).expanduser(), [file.expanduser() for file in files]
        )
        write_files(files, find_stale, make_folders=True)

    def __repr__(self) -> str:
        return overview.as_text(results_of(self))

    def __str__(self) -> str:
        return display.printable(repr(self))

    def _repr_html_(self) -> str:
        return overview.as_html(results_of(self))


def load(path: str | os.PathLike[str], *, model: Callable[..., object] | None = None) -> Fit | Fits:
    """Open what `Fit.save`, `Fits.save` or `curvesift fit` wrote.

    Args:
        model: the program that was fitted. A file holds no code, so a fit with a likelihood of its
            own needs it to predict. Any other fit ignores it.
    """
    given = Path(path).expanduser()
    folder = given.parent if given.name == folders.INDEX_FILE else given
    # A single file is replaced in one step, and so needs no lock. A folder's files are not.
    with locked_for_reading(folder) if folder.is_dir() else nullcontext():
        saved = folders.saved_at(given)
        if files := folders.indexed_files(saved):
            return Fits({response: load_fit(file, model) for response, file in files.items()})
        return load_fit(saved, model)


def results_of(fits: Mapping[str, Fit]) -> dict[str, Result]:
    """Returns each response's `Result`, the plain data behind its `Fit`."""
    return {response: result_of(fit) for response, fit in fits.items()}


def for_each(responses: Iterable[str], work: Callable[[str], Made]) -> dict[str, Made]:
    """Do the `work` for each response, and raise each distinct warning once.

    An error, or a warning that only some responses gave, begins with their names.
    """
    names = list(responses)
    if len(names) == 1:
        return {names[0]: work(names[0])}
    made = {}
    warned_for: dict[tuple[str, type[Warning]], list[str]] = {}
    for name in names:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CurvesiftWarning)
            try:
                made[name] = work(name)
            except InputError as error:
                raise type(error)(f"For {name!r}: {error}") from error
        for warning in caught:
            warned_for.setdefault((str(warning.message), warning.category), []).append(name)
    for (message, category), warned in warned_for.items():
        if set(warned) != set(names):
            message = f"For {', '.join(map(repr, dict.fromkeys(warned)))}: {message}"
        warnings.warn(message, category, stacklevel=4)
    return made
