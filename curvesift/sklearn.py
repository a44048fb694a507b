"""`cs.fit` as scikit-learn estimators, for pipelines, grid searches and cross-validation.

`cs.fit` regresses a response on curves and scalars, and selects among them. It takes an xarray
Dataset, whereas scikit-learn passes a flat table X in which each curve is a run of columns. The
estimators here turn X into a Dataset, add y and any weights and groups to it, and call `cs.fit`.
New rows are read in the same way for prediction. They need the extra `sklearn` to be installed.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from curvesift import api
from curvesift.data.columns import OBS, as_labels
from curvesift.data.frames import as_pandas
from curvesift.data.table import MIN_ROWS
from curvesift.errors import InputError, unknown_name
from curvesift.infer.engines import Engine, engine_of
from curvesift.io.arrays import dataset
from curvesift.io.column_kinds import ColumnKinds, kinds_of, read_as, with_years_as_labels
from curvesift.model.families import family_named
from curvesift.model.families.ordinal import Ordinal
from curvesift.model.program import Model
from curvesift.model.reading.tracing import Program
from curvesift.terms.prepare import Periodic
from curvesift.terms.sizes import BasisSize

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("curvesift.sklearn needs scikit-learn. Install it with pip.") from error

__all__ = ["CurveSiftClassifier", "CurveSiftRegressor"]

_RESPONSE, _WEIGHTS, _GROUPS = "(response)", "(sample_weight)", "(groups)"


class _CurveSift(BaseEstimator):
    """What the regressor and the classifier share.

    Once fitted, `fit_` is curvesift's own `Fit`, `inclusion_` has each covariate's posterior
    probability of being in the model, and `selected_` names the selected covariates.
    """

    _default_model: ClassVar[Model]
    _kinds: ColumnKinds | None
    # Under metadata routing, groups that are meant for a splitter must not need refusing here.
    __metadata_request__fit: ClassVar = {"groups": False}
    __metadata_request__predict: ClassVar = {"groups": False}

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
                ...), and an array is one curve. Columns keep the kinds that they had in `fit`.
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

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """If `deep`, with the settings of the model and the engine, such as `model__slab_scale`."""
        params = super().get_params(deep)
        for owner, settings in self._settings().items() if deep else ():
            params |= {f"{owner}__{name}": value for name, value in _fields(settings).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Models and engines are frozen, so setting `model__slab_scale` replaces `model`."""
        super().set_params(**{key: params.pop(key) for key in list(params) if "__" not in key})
        for owner, settings in self._settings().items():
            keys = [key for key in params if key.startswith(f"{owner}__")]
            current = _fields(settings)
            changes = {key.partition("__")[2]: params.pop(key) for key in keys}
            for name in changes.keys() - current.keys():
                raise unknown_name(name, current, f"parameter of {owner}")
            if any(value is not current[name] for name, value in changes.items()):
                setattr(self, owner, replace(settings, **changes))
        for key in params:
            if key not in self.get_params():
                raise unknown_name(key, self.get_params(), "parameter")
        return super().set_params(**params)

    def _settings(self) -> dict[str, Any]:
        """The dataclasses that `model` and `method` stand for. Only `fit` refuses bad values."""
        found = {"model": self._model}
        with suppress(InputError):
            found["method"] = engine_of(self.method)
        return {k: v for k, v in found.items() if is_dataclass(v) and not isinstance(v, type)}

    @property
    def _model(self) -> Any:
        return self._default_model if self.model is None else self.model

    def _fit(
        self, X: Any, y: np.ndarray, groups: Any, sample_weight: Any = None, model: Any = None
    ) -> Self:
        data = self._dataset(X, reset=True)
        data = _with_rows(data, {_RESPONSE: y, _GROUPS: groups, _WEIGHTS: sample_weight})
        if sample_weight is not None:
            data = _without_weightless(data)
        if data.sizes[OBS] < MIN_ROWS:
            raise InputError(
                f"X has {data.sizes[OBS]} sample(s) to fit, and a fit needs {MIN_ROWS}. Add rows."
            )
        self.fit_ = api.fit(
            data,
            _RESPONSE,
            group="auto" if groups is None else _GROUPS,
            weights=None if sample_weight is None else _WEIGHTS,
            model=self._model if model is None else model,
            method=self.method,
            n_basis=self.n_basis,
            always=self.always,
            periodic=self.periodic,
            seed=self.seed,
            progress=False,
        )
        self.inclusion_, self.selected_ = self.fit_.inclusion, self.fit_.selected
        return self

    def _estimate(self, X: Any, groups: Any) -> np.ndarray:
        """Return the predicted mean, or the classes' probabilities, for each row of X."""
        check_is_fitted(self)
        data = _with_rows(self._dataset(X, reset=False), {_GROUPS: groups})
        return self.fit_.predict(data)["estimate"].to_numpy()

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """Return X as a data frame with the column names seen in `fit`, or x0, x1, ...

        As in scikit-learn, `reset` is true in `fit`, which records the names, and false in
        prediction, which checks them.
        """
        X = as_pandas(X)
        is_frame = isinstance(X, pd.DataFrame)
        was_named = not reset and hasattr(self, "feature_names_in_")
        if is_frame and (was_named or (reset and all(isinstance(name, str) for name in X))):
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = X.reset_index(drop=True)
        else:
            # Only a named column may hold text.
            dtype = None if was_named else "numeric"
            values = validate_data(self, X, reset=reset, dtype=dtype, ensure_all_finite="allow-nan")
            table = pd.DataFrame(values).infer_objects()
        numbered = [f"x{position}" for position in range(table.shape[1])]
        return table.set_axis(list(getattr(self, "feature_names_in_", numbered)), axis=1)

    def _dataset(self, X: Any, reset: bool) -> xr.Dataset:
        """Return X as a Dataset of curves and scalars.

        A data frame given without `curves` has its curves found from its column names. `_kinds`
        remembers how each column was read in `fit`, so that new rows are read alike.
        """
        table = self._table(X, reset)
        is_named = hasattr(self, "feature_names_in_")
        is_wide_file = is_named and self.curves is None
        read = dataset if is_wide_file else self._with_given_curves
        if not reset:
            return read(table) if self._kinds is None else read_as(self._kinds, table)
        data = with_years_as_labels(table, read(table)) if is_named else read(table)
        self._kinds = kinds_of(table, data) if is_wide_file else None
        return data

    def _with_given_curves(self, table: pd.DataFrame) -> xr.Dataset:
        """Return the Dataset whose curves are those in `curves`, or else the whole table as one."""
        curves = {"x": slice(None)} if self.curves is None else self.curves
        columns = {name: _columns_of(table, name, which) for name, which in curves.items()}
        variables = {name: table[labels].to_numpy() for name, labels in columns.items()}
        used = {label for labels in columns.values() for label in labels}
        scalars = {name: table[name] for name in table if name not in used}
        rows = np.arange(len(table))
        return dataset(variables | scalars, grids=self.grids, ids=rows)


def _fields(settings: Any) -> dict[str, Any]:
    return {field.name: getattr(settings, field.name) for field in fields(settings) if field.init}


def _with_rows(data: xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """Add each given array that is not None to the data, matched to the rows by position."""
    arrays = {k: np.asarray(as_pandas(v)) for k, v in given.items() if v is not None}
    for name, values in arrays.items():
        if values.shape != (data.sizes[OBS],):
            argument = "y" if name == _RESPONSE else name.strip("()")
            raise InputError(
                f"X has {data.sizes[OBS]} rows but {argument} has shape {values.shape}. "
                "Give one value per row."
            )
    return data.assign({name: (OBS, values) for name, values in arrays.items()})


def _without_weightless(data: xr.Dataset) -> xr.Dataset:
    """Drop the rows of weight zero, which is what such a weight means in scikit-learn."""
    counts = data[_WEIGHTS].to_numpy() != 0
    if not counts.any():
        raise InputError("Every sample weight is zero. Give some rows a positive one.")
    return data.isel({OBS: counts})


def _columns_of(table: pd.DataFrame, curve: str, which: Any) -> list[str]:
    """Return the names of one curve's columns. `which` is a slice, positions, a mask or names."""
    try:
        if isinstance(which, slice) or np.asarray(which).dtype.kind in "iub":
            return list(table.columns[which if isinstance(which, slice) else np.asarray(which)])
        return list(table[list(which)].columns)
    except (IndexError, KeyError, TypeError) as error:
        raise InputError(
            f"X lacks columns that `curves` gives for {curve!r}. It has {table.shape[1]} columns."
        ) from error


def _ranks(classes: np.ndarray, y: Any) -> np.ndarray:
    """Return each sorted class's rank as an ordinal level. `y` may carry an order in its dtype."""
    kind = y.dtypes.iloc[0] if isinstance(y, pd.DataFrame) else getattr(y, "dtype", None)
    if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
        return kind.categories.get_indexer(classes).argsort().argsort()
    labels = list(as_labels(pd.Series(classes)))
    return pd.Index(Ordinal().in_order(labels, "y")).get_indexer(labels)


class CurveSiftRegressor(RegressorMixin, _CurveSift):
    """`cs.fit` as a regressor."""

    _default_model = Model()
    __metadata_request__fit: ClassVar = {"groups": False, "sample_weight": False}

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`sample_weight` is each row's relative precision, and `groups` get random intercepts."""
        return self._fit(X, column_or_1d(as_pandas(y), warn=True), groups, sample_weight)

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """Rows of `groups` that were fitted get their group's intercept."""
        return self._estimate(X, groups)


class CurveSiftClassifier(ClassifierMixin, _CurveSift):
    """`cs.fit` as a classifier. Its family is "bernoulli", or "categorical" for more than two.

    The family "ordinal" orders the classes as `cs.fit` does: by an ordered Categorical, or by the
    numbers in their labels. `classes_` and the columns of `predict_proba` are sorted all the same,
    as scikit-learn expects. Classes have no noise to weigh, so `fit` has no `sample_weight`. Its
    absence is how scikit-learn tells that an estimator takes none.
    """

    _default_model = Model(family="bernoulli")
    __metadata_request__predict_proba: ClassVar = {"groups": False}

    def fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """`groups` get random intercepts."""
        given = as_pandas(y)
        y = column_or_1d(given, warn=True)
        check_classification_targets(y)
        classes, positions = np.unique(y, return_inverse=True)
        if classes.size < 2:
            raise InputError(f"y has {classes.size} class, and a classifier needs two. Add rows.")
        model = self._model
        family = family_named(getattr(model, "family", self._default_model.family))
        if family.values != "classes":
            raise InputError(
                'A classifier needs model=cs.Model(family="bernoulli"), "categorical" or "ordinal".'
            )
        if classes.size > 2 and isinstance(model, Model) and not family.has_class_axis:
            model = replace(model, family="categorical")
        is_ordinal = isinstance(family, Ordinal) and classes.size > 2
        self._codes = _ranks(classes, given) if is_ordinal else np.arange(classes.size)
        codes = self._codes[positions]
        # A user's own NumPyro model names no family, so more than two integer codes would be read
        # as numbers. It gets labels such as "class 0" instead.
        is_coded = classes.size == 2 or isinstance(model, Model)
        self._fit(
            X, codes if is_coded else np.char.add("class ", codes.astype(str)), groups, model=model
        )
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        chance = self._estimate(X, groups)
        return chance[:, self._codes] if chance.ndim > 1 else np.column_stack([1 - chance, chance])

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        chosen = self.predict_proba(X, groups).argmax(axis=1)
        return self.classes_[chosen]
