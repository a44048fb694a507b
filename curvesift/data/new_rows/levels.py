"""Spell the categories of new rows as the fit did. This is a step of `recipe.py`.

Beside "placebo", the cell "10 mg" is a category. Among new rows that all have it, a reader that
does not know the fit takes it for the number 10, but keeps its spelling.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from curvesift.data.columns import OBS, SPELLINGS, as_labels
from curvesift.data.new_rows.covariate import FittedCovariate


def as_fitted_levels(covariates: Sequence[FittedCovariate], data: xr.Dataset) -> xr.Dataset:
    """Returns the data with numbers turned back into the fitted categories that they were."""
    for factor in [c for c in covariates if c.kind == "factor" and c.name in data.variables]:
        array, known = data.variables[factor.name], set(factor.labels)
        spelt = {k: text for k, text in array.encoding.get(SPELLINGS, {}).items() if text in known}
        if spelt and array.dims == (OBS,):
            labels = [spelt.get(label, label) for label in as_labels(pd.Series(array.values))]
            data = data.assign({factor.name: (OBS, np.array(labels, dtype=object))})
    return data
