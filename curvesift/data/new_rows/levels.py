"""Give the columns of new rows the kinds that they had in the fit. This is a step of `recipe.py`.

Beside "placebo", the cell "10 mg" is a category. Among new rows that all have it, a reader that
does not know the fit takes it for the number 10. The opposite can happen too. So the reader keeps
the other reading of each such value, as its `SPELLINGS`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, SPELLINGS, as_labels
from curvesift.data.new_rows.covariate import FittedCovariate


def as_fitted_kinds(covariates: Sequence[FittedCovariate], data: xr.Dataset) -> xr.Dataset:
    """Returns the data with fitted factors as their categories, and fitted scalars as numbers."""
    for fitted in [c for c in covariates if c.name in getattr(data, "variables", ())]:
        array = data.variables[fitted.name]
        spelt, is_text = array.encoding.get(SPELLINGS, {}), array.dtype == object
        if spelt and array.dims == (OBS,) and fitted.kind == ("scalar" if is_text else "factor"):
            labels = [spelt.get(label, label) for label in as_labels(pd.Series(array.values))]
            data = data.assign({fitted.name: (OBS, np.array(labels, dtype=object))})
    return data
