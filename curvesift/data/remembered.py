"""What a fit remembers of how its data were read, so that new rows are read in the same way.

The record holds the reader's choices: the kind of each column, the declared codes, where angles
were cut, how long stretched records were, and what each spectrum measures. It travels as JSON:
first in the Dataset's attribute "reading", and then in the fit and its saved file. The readers call
`remember`, and prediction calls `read_alike`.
"""

import json
from typing import Any

import xarray as xr

from curvesift.data import missing, quantities
from curvesift.data.circles import Cut
from curvesift.data.columns import OBS
from curvesift.data.notices import warn

READING = "reading"


def remember(data: xr.Dataset, **choices: Any) -> xr.Dataset:
    """Returns the Dataset with these choices added to its record. Empty choices are skipped."""
    known = recall(data.attrs.get(READING)) | {key: item for key, item in choices.items() if item}
    return data.assign_attrs({READING: json.dumps(known)}) if known else data


def recall(reading: object) -> dict[str, Any]:
    """Returns the choices that `remember` wrote; none if another program wrote the attribute."""
    try:
        choices = json.loads(str(reading))
    except ValueError:
        return {}
    return choices if isinstance(choices, dict) else {}


def quantities_in(data: xr.Dataset) -> dict[str, str]:
    """Returns, by name, what each curve measures, such as absorbance, where its files said so."""
    attrs = {str(name): data.variables[name].attrs for name in data.data_vars}
    return {k: str(v[quantities.QUANTITY]) for k, v in attrs.items() if quantities.QUANTITY in v}


def in_quantities(data: xr.Dataset, wanted: dict[str, str], source: str) -> xr.Dataset:
    """Make each curve measure the `wanted` quantity. `source` names the data in messages.

    Transmittance is converted to absorbance, and any other difference is refused.
    """
    for name, given in quantities_in(data).items() if wanted else ():
        # A curve that is named after its folder has another name in other data.
        choices = {wanted[name]} if name in wanted else set(wanted.values())
        if given not in choices:
            curve = data[name].transpose(OBS, ..., missing_dims="ignore")
            values = quantities.converted(curve.to_numpy(), given, choices, f"{name!r} in {source}")
            curve = curve.copy(data=values)
            curve.attrs[quantities.QUANTITY] = quantities.ABSORBANCE
            data = data.assign({name: curve})
            warn(f"{name!r} in {source} was converted from {given} to absorbance, like the rest.")
    return data


def cuts_in(choices: dict[str, Any]) -> dict[str, Cut | None]:
    """Returns where each recorded angle or clock time was cut."""
    return {name: cut and Cut(*cut) for name, cut in choices.get("cuts", {}).items()}


def with_cuts(data: xr.Dataset, cuts: dict[str, Cut | None]) -> xr.Dataset:
    """Returns the data with each of these variables moved onto the turn that its cut begins."""
    for name, cut in cuts.items():
        if cut and name in data.data_vars and data.variables[name].dtype.kind in "iuf":
            array = data.variables[name]
            data = data.assign({name: array.copy(data=cut.apply(array.data))})
    return data


def read_alike(data: xr.Dataset, reading: str) -> xr.Dataset:
    """Returns new rows with the recorded codes and cuts applied, and their spectra converted."""
    if not isinstance(data, xr.Dataset):
        return data
    choices, own = recall(reading), cuts_in(recall(data.attrs.get(READING)))
    codes = missing.codes_of(choices.get("missing"))
    data = missing.without_codes(data, missing.with_meanings(codes, choices.get("values")))
    # What was no angle in the fit is put back as it was written.
    undone = {name: cut and cut.undone() for name, cut in own.items()}
    data = with_cuts(data, undone | cuts_in(choices))
    return in_quantities(data, choices.get("quantities", {}), "the new data")
