"""The steps that bring new rows into the form of the fitted ones, before anything is predicted.

The fitted data may have had codes for missing values, curves named after their files, dates aligned
by day of year, or curves cut to a range. `Recipe.apply` repeats all that on a new Dataset, so that
users need not. Afterwards `terms/source.py` fills any holes and moves each curve onto its fitted
grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from curvesift.data.columns import check_dataset
from curvesift.data.new_rows import axes, cuts, dimensions, levels, names, unfinished
from curvesift.data.new_rows.covariate import FittedCovariate
from curvesift.data.remembered import cuts_in, read_alike, recall, with_cuts


@dataclass(frozen=True)
class Recipe:
    """What a fit knows of how its data were prepared. A saved fit stores all of it.

    Attributes:
        covariates: those that the new rows are to supply, with their fitted names and grids. A
            grid's unit says how it was aligned.
        reading: JSON of the choices with which the fit's data were read, such as the codes for
            missing values.
        uncut: the grid that each curve had before `keep=` or `landmark=` cut it.
    """

    covariates: Sequence[FittedCovariate]
    reading: str = ""
    uncut: Mapping[str, np.ndarray] = field(default_factory=dict)

    def apply(self, data: xr.Dataset, length_quantile: float = 0.5) -> xr.Dataset:
        """Returns `data` with the fit's names, dimensions, alignment and cuts.

        A covariate that is absent stays absent, and no curve is interpolated to the fitted grid.
        A record that is still running is taken to end at `length_quantile` of the fitted lengths.
        """
        data = read_alike(levels.as_fitted_kinds(self.covariates, data), self.reading)
        data = check_dataset(dimensions.with_row_dimension(self.covariates, data))
        data = dimensions.curves_from_lines(self.covariates, data)
        data = names.rename_surfaces(self.covariates, data)

        curves = [covariate for covariate in self.covariates if covariate.kind == "curve"]
        # New curves may come whole, so until they are cut they are compared with the uncut grids.
        expected = cuts.before_cutting(curves, self.uncut, data)
        data = names.rename_curves(expected, data)
        # An angle that was named after its file has only now got the name of its cut.
        data = with_cuts(data, cuts_in(recall(self.reading)))
        for curve in expected:
            data = dimensions.curve_from_single_visits(curve.name, data)
            data = axes.on_fitted_axis(curve, data)
        axes.warn_of_short_rows(expected, data)
        data = unfinished.at_start_of_cycle(expected, self.reading, data, length_quantile)
        return cuts.cut_as_fitted([curve for curve in curves if curve.name in self.uncut], data)
