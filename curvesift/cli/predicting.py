"""What `curvesift predict` does.

It loads a saved fit, reads the new files in the way that the fitted ones were read, and writes a
table of predictions. If the new rows have the response too, it prints how well they were predicted.
Messages go to standard error, because the table may go to standard output.
"""

import math
import warnings
from pathlib import Path
from typing import Any

import click
import xarray as xr

from curvesift.cli import class_tables, outputs, sheets
from curvesift.cli.reading import as_spelt, read_to_predict
from curvesift.data.columns import OBS
from curvesift.errors import CurvesiftWarning, InputError
from curvesift.io import describe
from curvesift.report.wording import score_words
from curvesift.results.fit import Fit, result_of
from curvesift.results.fits import Fits, for_each, load
from curvesift.results.prediction.predictor import explains_little, says_little
from curvesift.results.result import Result
from curvesift.results.storage import folders
from curvesift.results.storage.streams import is_stream
from curvesift.results.storage.writing import check_writable, write_file
from curvesift.results.summaries.digits import amount

# As calibrators name them. Other scores have their family's words.
_TEST_SET_LABELS = {"rmse": "RMSEP", "bias": "bias", "rpd": "RPD"}
_TEST_SET_MEANINGS = {
    "rmse": "RMSEP is the typical error of a prediction, in the response's units.",
    "rpd": "RPD is the response's standard deviation divided by that error: 1 is no better than "
    "guessing the mean, and higher is better.",
}


def predict_files(
    saved: Path, files: tuple[Path, ...], out: Path | None, prob: float, **reading: Any
) -> None:
    loaded = load(saved)
    saved = folders.saved_at(saved)
    if out is not None:
        out = out.expanduser()
        outputs.refuse_overwriting([out], [saved, *folders.indexed_files(saved).values(), *files])
        as_bytes = sheets.writer_for(out)
        check_writable([out])
    fits = loaded if isinstance(loaded, Fits) else {result_of(loaded).design.roles.response: loaded}
    # The fits of one run share their covariates and the way that those were read.
    data = read_to_predict(result_of(next(iter(fits.values()))), files, **reading)
    # A response may be spelt otherwise in these files, or may have been read as a label.
    spelt = {as_spelt(name, data.variables): name for name in fits if name not in data.variables}
    data = data.rename({old: new for old, new in spelt.items() if old != new})
    data = data.reset_coords([name for name in fits if name in set(data.coords) - set(data.dims)])
    data = data.set_coords(_unused_text(data, [result_of(fit) for fit in fits.values()]))
    click.echo(describe(data), err=True)
    predicted = for_each(fits, lambda name: _predicted(fits[name], data, prob))
    table = class_tables.predictions(predicted, is_prefixed=isinstance(loaded, Fits))
    if out is None:
        # UTF-8 whatever the console's encoding, which may lack the letters of the ids.
        click.echo(sheets.as_csv(table).encode(), nl=False)
    else:
        write_file(out, as_bytes(table))
        click.echo(f"Wrote {len(table):,} predictions to {out}", err=is_stream(out))


def _unused_text(data: xr.Dataset, results: list[Result]) -> list[str]:
    """Returns the text columns that no fit uses. They are kept to label the predictions."""
    used = {
        name for result in results for name in (*result.design.index, *result.design.roles.names)
    }
    unused = {str(name): own for name, own in data.data_vars.items() if name not in used}
    return [name for name, own in unused.items() if own.dims == (OBS,) and own.dtype.kind in "OUT"]


def _predicted(fit: Fit, data: xr.Dataset, prob: float) -> xr.Dataset:
    """Returns the predictions. If the rows have the response, adds it and prints scores."""
    result, predicted = result_of(fit), fit.predict(data, prob)
    if result.landmark is not None:
        click.echo(f"Times are counted from the landmark {result.landmark:g}.", err=True)
    if explains_little(result):
        is_vague = says_little(result, (predicted["upper"] - predicted["lower"]).values, prob)
        if is_vague.any():
            click.echo(
                f"{is_vague.sum():,} of {is_vague.size:,} predictions say little: their intervals "
                f"are about as wide as the spread of {result.design.roles.response!r} itself, "
                "because the fit explains little of it.",
                err=True,
            )
    observed = data.get(result.design.roles.response)
    if observed is None or observed.shape != predicted["unusual"].shape or not observed.count():
        return predicted
    from curvesift.results.prediction.scoring import score

    try:
        scores, count = score(result, data, predicted)
        click.echo(_score_line(result, scores, count, prob), err=True)
        for key in [key for key in _TEST_SET_MEANINGS if not math.isnan(scores.get(key, math.nan))]:
            click.echo(f"  {_TEST_SET_MEANINGS[key]}", err=True)
        if result.design.classes and count < observed.count():
            click.echo("Each sample was classed by the mean of its scans' probabilities.", err=True)
    except InputError as error:  # The predictions stand, whatever is wrong with the response.
        warnings.warn(f"The predictions were not scored. {error}", CurvesiftWarning, stacklevel=1)
    if "observed" in predicted.coords:
        predicted = predicted.rename(observed="observed_")
    if result.landmark is not None and observed.dtype.kind in "iuf":
        observed = (observed - result.landmark).where(observed > result.landmark)
    # The reader marks a cell that is no number as infinite.
    return predicted.assign(observed=(OBS, observed.where(observed != math.inf).values))


def _score_line(result: Result, scores: dict[str, float], count: int, prob: float) -> str:
    """Returns the scores as one line, beginning as in "fat in 40 samples: RMSEP 0.5"."""
    labels, parts = _TEST_SET_LABELS, []
    for key in [key for key in labels if key in scores] + [k for k in scores if k not in labels]:
        label, write = (
            (labels[key], amount) if key in labels else score_words(result.family, key)[:2]
        )
        of = f" of the {100 * prob:g}% intervals" if key == "coverage" else ""
        if not math.isnan(scores[key]):
            parts.append(f"{label} {write(scores[key])}{of}")
    samples = "samples" if count > 1 else "sample"
    return f"{result.design.roles.response} in {count:,} {samples}: {', '.join(parts)}"
