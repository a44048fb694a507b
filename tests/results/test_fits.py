"""Several responses at once."""

import html

import numpy as np
import pytest

import curvesift as cs
from curvesift.results.storage.folders import folders_of
from curvesift.terms import prepare

OTHER = "<b>../water"


@pytest.fixture(scope="module")
def both(data):
    """The second is `y` with a curve added, so either would predict the other."""
    return data.assign({OTHER: (data.y + 3 * data.b.mean("t")).where(data.obs > 2)})


@pytest.fixture(scope="module")
def fits(both):
    with pytest.warns(cs.CurvesiftWarning, match="^For '<b>../water': .*3 rows have no"):
        return cs.fit(both, ["y", OTHER])


def test_each_response_is_fitted_alone(fits, fit, both):
    assert list(fits.inclusion) == ["y", OTHER] and list(fits.inclusion.index) == ["a", "b", "dose"]
    np.testing.assert_array_equal(fits.inclusion["y"], fit.inclusion)
    assert fits[OTHER].selected == ["a", "b", "dose"] and fits[OTHER].metrics["n_obs"] == 57
    predicted = fits.predict(both)
    assert predicted.estimate.dims == predicted.unusual.dims == ("obs", "response")
    np.testing.assert_array_equal(predicted.lower.sel(response="y"), fit.predict(both).lower)


def test_they_are_saved_and_reported_together(fits, both, tmp_path):
    fits.save(tmp_path / "saved")
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]
    again = cs.load(tmp_path / "saved")
    assert str(again) == str(fits) and again.predict(both).equals(fits.predict(both))
    again.report(tmp_path / "overview.html")
    for page in ((tmp_path / "overview.html").read_text("utf-8"), fits._repr_html_()):
        assert OTHER not in page and OTHER in html.unescape(page)
    (tmp_path / "saved" / "fits.json").write_text('{"curvesift_fits": 1, "folders": {"y": "../y"}}')
    with pytest.raises(cs.InputError, match="damaged"):
        cs.load(tmp_path / "saved")


def test_folders_have_names_that_every_system_allows():
    folders = folders_of(["Fat", "fat", "aux", "..", "g/kg: dry ", "fit.nc", "灰分"])
    assert list(folders.values()) == ["Fat", "fat_", "aux_", "__", "g_kg_ dry", "fit_nc", "灰分"]


@pytest.mark.parametrize(
    ("responses", "options", "message"),
    [
        (["y", "dose"], {"always": "dose"}, "'dose' is a response, and is also named in always="),
        (["y", "ash"], {}, "no response named 'ash'"),
        ([], {}, "empty"),
    ],
)
def test_bad_lists_are_refused(data, responses, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.fit(data, responses, **options)


def test_responses_with_the_same_rows_learn_the_covariates_once(data, monkeypatch):
    both, calls = data.assign(z=data.y + 3 * data.b.mean("t")), []
    alone, learn = cs.fit(both, "z", exclude="y"), prepare.learn_sources
    monkeypatch.setattr(prepare, "learn_sources", lambda *given: calls.append(1) or learn(*given))
    second = cs.fit(both, ["y", "z"])["z"]
    assert len(calls) == 1
    np.testing.assert_array_equal(second.predict(both).upper, alone.predict(both).upper)
