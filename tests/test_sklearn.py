import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import GRID

from curvesift.sklearn import CurveSiftClassifier, CurveSiftRegressor

CURVES = {"a": slice(0, 21), "b": slice(21, 42)}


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


def test_the_classifier(data, table):
    labels = np.where(data.y > 3, "ill", "well")
    classifier = CurveSiftClassifier(CURVES, n_basis=4)
    assert cross_val_score(classifier, table, labels, cv=3, scoring="roc_auc").mean() > 0.85
    classifier = pickle.loads(pickle.dumps(classifier.fit(table, labels)))
    assert list(classifier.classes_) == ["ill", "well"] and classifier.score(table, labels) > 0.8
    np.testing.assert_allclose(classifier.predict_proba(table).sum(axis=1), 1)
    with pytest.raises(ValueError, match="Only binary"):
        classifier.fit(table, np.arange(60) % 3)
