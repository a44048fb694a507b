"""scikit-learn estimators. They need the extra `sklearn`."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from curvesift import api
from curvesift.data.arrays import dataset
from curvesift.data.columns import OBS
from curvesift.design.prepare import Periodic
from curvesift.design.sizes import BasisSize
from curvesift.errors import InputError
from curvesift.families import family_named
from curvesift.inference.engines import Engine
from curvesift.inference.reading.tracing import Program
from curvesift.model import Model

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("curvesift.sklearn needs scikit-learn. Install it with pip.") from error

__all__ = ["CurveSiftClassifier", "CurveSiftRegressor"]

_RESPONSE = "(response)"


class _CurveSift(BaseEstimator):
    """Once fitted, `fit_` is the `Fit`; `inclusion_` and `selected_` are taken from it."""

    def __init__(
        self,
        curves: Mapping[str, Any] | None = None,
        *,
        grids: Mapping[str, Any] | None = None,
        model: Program | None = None,
        method: str | Engine = "vem",
        n_basis: BasisSize = "auto",
        always: Sequence[str] | None = None,
        periodic: Periodic = None,
        seed: int = 0,
    ) -> None:
        """X is a table with the curves side by side.

        Args:
            curves: each curve's columns, as a slice, positions or names; other columns are
                scalars. By default a data frame is read like a wide file (`nir_400`, `nir_402`,
                ...), and an array is one curve.
            grids: each curve's grid, where `curves` gives its columns; by default 0, 1, 2, ...
            model, method, n_basis, always, periodic, seed: as in `cs.fit`.
        """
        self.curves = curves
        self.grids = grids
        self.model = model
        self.method = method
        self.n_basis = n_basis
        self.always = always
        self.periodic = periodic
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fit(self, X: Any, y: np.ndarray, default: Model) -> Self:
        data = self._dataset(X, reset=True)
        if len(y) != data.sizes[OBS]:
            raise InputError(
                f"X has {data.sizes[OBS]} rows but y has {len(y)}. Give one y per row."
            )
        self.fit_ = api.fit(
            data.assign({_RESPONSE: (OBS, y)}),
            _RESPONSE,
            model=default if self.model is None else self.model,
            method=self.method,
            n_basis=self.n_basis,
            always=self.always,
            periodic=self.periodic,
            seed=self.seed,
            progress=False,
        )
        self.inclusion_, self.selected_ = self.fit_.inclusion, self.fit_.selected
        return self

    def _estimate(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self.fit_.predict(self._dataset(X, reset=False))["estimate"].to_numpy()

    def _dataset(self, X: Any, reset: bool) -> xr.Dataset:
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            validate_data(self, X, reset=reset, skip_check_array=True)
            table, curves = X.reset_index(drop=True), self.curves
            if curves is None:
                return dataset(table)
        else:
            values = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan")
            table = pd.DataFrame(values).add_prefix("x")
            curves = {"x": slice(None)} if self.curves is None else self.curves
        columns = {name: _columns_of(table, name, which) for name, which in curves.items()}
        variables = {name: table[labels].to_numpy() for name, labels in columns.items()}
        used = {label for labels in columns.values() for label in labels}
        scalars = {name: table[name] for name in table if name not in used}
        rows = np.arange(len(table))
        return dataset(variables | scalars, grids=self.grids, ids=rows)


def _columns_of(table: pd.DataFrame, curve: str, which: Any) -> list[str]:
    try:
        if isinstance(which, slice) or np.asarray(which).dtype.kind in "iub":
            return list(table.columns[which if isinstance(which, slice) else np.asarray(which)])
        return list(table[list(which)].columns)
    except (IndexError, KeyError, TypeError) as error:
        raise InputError(
            f"X lacks columns that `curves` gives for {curve!r}. It has {table.shape[1]} columns."
        ) from error


class CurveSiftRegressor(RegressorMixin, _CurveSift):
    """`cs.fit` as a regressor."""

    def fit(self, X: Any, y: Any) -> Self:
        return self._fit(X, column_or_1d(y, warn=True), Model())

    def predict(self, X: Any) -> np.ndarray:
        return self._estimate(X)


class CurveSiftClassifier(ClassifierMixin, _CurveSift):
    """`cs.fit` with the family "bernoulli", as a classifier of two classes."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        y = column_or_1d(y, warn=True)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if classes.size != 2:
            raise InputError(
                f"Only binary classification is supported, and y has {classes.size} class(es). "
                "Recode it into two."
            )
        default = Model(family="bernoulli")
        if family_named(getattr(self.model, "family", default.family)).values != "classes":
            raise InputError('A classifier needs model=cs.Model(family="bernoulli").')
        self._fit(X, codes, default)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        chance = self._estimate(X)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> np.ndarray:
        chosen = self.predict_proba(X).argmax(axis=1)
        return self.classes_[chosen]
