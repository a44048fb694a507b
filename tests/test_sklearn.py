import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator
from sklearn.utils.validation import has_fit_parameter
from support import GRID

import curvesift as cs
from curvesift.sklearn import CurveSiftClassifier, CurveSiftRegressor

CURVES = {"a": slice(0, 21), "b": slice(21, 42)}
QUICK = {"n_basis": 4, "method": cs.VEM(draws=10)}


@pytest.fixture
def table(data):
    return np.column_stack([data.a, data.b, data.dose])


def test_the_regressor_is_cs_fit(data, fit, table):
    estimator = CurveSiftRegressor(CURVES, grids={"a": GRID, "b": GRID}).fit(table, data.y)
    assert estimator.selected_ == ["a", "x42"]
    np.testing.assert_allclose(estimator.predict(table), fit.predict(data).estimate)
    again = pickle.loads(pickle.dumps(estimator))
    np.testing.assert_array_equal(again.predict(table[:1]), estimator.predict(table[:1]))
    with pytest.raises(NotFittedError):
        clone(estimator).predict(table)
    with pytest.raises(ValueError, match="43 features"):
        estimator.predict(table[:, 1:])


def test_a_data_frame_is_read_like_a_wide_file(data, table):
    names = [f"{name}_{i}" for name in "ab" for i in range(21)]
    frame = pd.DataFrame(table, columns=[*names, "dose"]).assign(site=["x", "y"] * 30)
    frame.iloc[0, 3] = np.nan
    estimator = CurveSiftRegressor().fit(frame, data.y)
    assert sorted(estimator.selected_) == ["a", "dose"]
    np.testing.assert_allclose(estimator.predict(frame[:1]), estimator.predict(frame)[:1])


def test_pipeline_cross_validation_and_grid_search(data, table):
    pipeline = make_pipeline(StandardScaler(), CurveSiftRegressor(CURVES))
    assert cross_val_score(pipeline, table, data.y, cv=3).min() > 0.6
    grid = {"curvesiftregressor__n_basis": [1, 5]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(table, data.y.values)
    assert search.best_params_ == {"curvesiftregressor__n_basis": 5}


@pytest.mark.slow
def test_the_classifier(data, table):
    labels = np.where(data.y > 3, "ill", "well")
    classifier = CurveSiftClassifier(CURVES, n_basis=4)
    assert cross_val_score(classifier, table, labels, cv=3, scoring="roc_auc").mean() > 0.85
    classifier = pickle.loads(pickle.dumps(classifier.fit(table, labels)))
    assert list(classifier.classes_) == ["ill", "well"] and classifier.score(table, labels) > 0.8
    np.testing.assert_allclose(classifier.predict_proba(table).sum(axis=1), 1)
    with pytest.raises(ValueError, match="needs two"):
        classifier.fit(table, np.zeros(60))
    assert not has_fit_parameter(classifier, "sample_weight")


@pytest.mark.parametrize(
    "labelled",
    [
        lambda ranks: pd.Series(pd.Categorical.from_codes(ranks, ["low", "mid", "high"], True)),
        lambda ranks: pd.Categorical.from_codes(2 * ranks, [7, 1, 9, 2, 3], ordered=True),
        lambda ranks: np.array(["grade 8", "grade 9", "grade 10"])[ranks],
        lambda ranks: np.array([-10, -2, 3])[ranks],
    ],
)
def test_ordinal_classes_keep_their_order(data, labelled):
    X, ranks = data.dose.values[:, None], pd.qcut(data.y.values, 3, labels=False)
    plain = CurveSiftClassifier({}, model=cs.Model(family="ordinal"), **QUICK).fit(X, ranks)
    named, labels = clone(plain).fit(X, labelled(ranks)), np.asarray(labelled(np.arange(3)))
    assert list(named.classes_) == sorted(labels)
    np.testing.assert_allclose(named.predict_proba(X), plain.predict_proba(X)[:, labels.argsort()])
    assert list(named.predict(X)) == list(labels[plain.predict(X)])


def test_ordinal_classes_without_an_order_are_refused(table):
    with pytest.raises(cs.InputError, match="do not say their order"):
        CurveSiftClassifier(model=cs.Model(family="ordinal")).fit(table, ["lo", "mid", "hi"] * 20)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CurveSiftRegressor, CurveSiftClassifier])
def test_scikit_learns_own_checks(kind):
    estimator = kind(method=cs.VEM(draws=10), n_basis=10).set_params(model__shape="smooth")
    differs = {"check_sample_weight_equivalence_on_dense_data": "A weight is a precision."}
    check_estimator(estimator, expected_failed_checks=differs, on_skip=None)
    check_dataframe_column_names_consistency(kind.__name__, estimator)


def test_weights_and_groups_are_those_of_cs_fit(data, table):
    weights, groups = np.arange(60) % 4, np.repeat(list("pqrstu"), 10)
    data = data.assign(y=data.y + (groups == "p"), w=("obs", weights), g=("obs", groups))
    fit = cs.fit(data.isel(obs=weights > 0), "y", weights="w", group="g", **QUICK)
    estimator = CurveSiftRegressor(CURVES, grids={"a": GRID, "b": GRID}, **QUICK)
    estimator.fit(table, data.y, sample_weight=weights, groups=groups)
    data = data.drop_vars("w")
    np.testing.assert_allclose(estimator.predict(table, groups), fit.predict(data).estimate)
    np.testing.assert_allclose(estimator.predict(table), fit.predict(data.drop_vars("g")).estimate)
    with pytest.raises(cs.InputError, match=r"60 rows but groups has shape \(59,\)"):
        estimator.fit(table, data.y, groups=groups[1:])


@pytest.mark.parametrize("is_requested", [False, True])
def test_routed_groups_reach_the_fit_only_on_request(data, table, is_requested):
    def score(estimator, X, y):
        return hasattr(estimator.fit_.idata.posterior, "group_sd")

    estimator, params = CurveSiftRegressor(CURVES, **QUICK), {"groups": np.arange(60) % 6}
    with sklearn.config_context(enable_metadata_routing=True):
        if is_requested:
            estimator.set_fit_request(groups=True)
        found = cross_val_score(
            estimator, table, data.y.values, cv=GroupKFold(2), scoring=score, params=params
        )
    assert list(found) == [is_requested] * 2


def test_nested_parameters(data, table):
    classifier = CurveSiftClassifier()
    assert classifier.set_params(**classifier.get_params()).model is None
    classifier.set_params(model__slab_scale=2, method__draws=10)
    assert classifier.model == cs.Model(family="bernoulli", slab_scale=2)
    assert clone(classifier).get_params()["method__draws"] == 10
    with pytest.raises(ValueError, match="Did you mean 'slab_scale'"):
        classifier.set_params(model__slab_size=2)
    with pytest.raises(ValueError, match="no parameter named 'model__slab_scale'"):
        classifier.set_params(model=lambda design, y: None, model__slab_scale=2)
    grid = {"curvesiftregressor__model__slab_scale": [1e-6, 1]}
    search = GridSearchCV(make_pipeline(CurveSiftRegressor(CURVES, **QUICK)), grid, cv=2)
    assert search.fit(table, data.y.values).best_estimator_[0].model.slab_scale == 1


def test_any_frame_and_a_frame_or_array_after_the_other(data, table):
    names = [*(f"{name}_{i}" for name in "ab" for i in range(21)), "dose"]
    frame = pl.DataFrame(table, names).with_columns(site=pl.Series(["x", "y"] * 30))
    named = CurveSiftRegressor(**QUICK).fit(frame, pl.Series(data.y.values))
    assert list(named.feature_names_in_) == frame.columns and "a" in named.selected_
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        np.testing.assert_allclose(named.predict(frame.to_numpy()), named.predict(frame.lazy()))
    plain = named.fit(table, data.y)
    with pytest.warns(UserWarning, match="fitted without feature names"):
        np.testing.assert_allclose(plain.predict(frame.drop("site")), plain.predict(table))


@pytest.fixture
def frame(data):
    return pd.DataFrame(data.a.values).add_prefix("a_")


def test_columns_keep_the_kinds_that_they_had_in_fit(data, frame):
    frame = frame.assign(
        grade=["01", "02", "A", "B", "C"] * 12, smokes=["yes", "no", "no", "once"] * 15
    )
    estimator = CurveSiftRegressor(**QUICK).fit(frame, data.y + 3 * (frame.grade == "01").values)
    whole = estimator.predict(frame)
    assert "grade" in estimator.selected_
    for count in (1, 2, 3):
        np.testing.assert_allclose(estimator.predict(frame[:count]), whole[:count])
    missing = estimator.predict(frame.iloc[[0, 0, 1]].assign(grade=["NA", None, "02"]))
    assert missing[0] == pytest.approx(missing[1]) and missing[0] < whole[0] - 1
    with pytest.warns(cs.CurvesiftWarning, match="has not seen '03' in 'grade'"):
        estimator.predict(frame[:1].assign(grade="03"))


@pytest.mark.parametrize(
    ("name", "values"), [("year", 1900 + 2 * np.arange(60)), ("plot", np.arange(60))]
)
def test_a_column_that_counts_the_rows_is_a_label_in_any_order(data, frame, name, values):
    frame.insert(0, name, values)
    y, shuffled = data.y.values + np.arange(60) / 20, np.random.default_rng(0).permutation(60)
    first = CurveSiftRegressor(**QUICK).fit(frame, y)
    second = CurveSiftRegressor(**QUICK).fit(frame.iloc[shuffled], y[shuffled])
    assert list(first.inclusion_.index) == list(second.inclusion_.index) == ["a"]
    # Without a date, only the sorted rows show their trend, and are predicted by a rougher fit.
    tolerance = 1e-6 if name == "year" else 0.01
    np.testing.assert_allclose(first.predict(frame), second.predict(frame), atol=tolerance)
