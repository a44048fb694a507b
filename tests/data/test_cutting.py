"""Cutting curves to ranges of their grids with `keep=`."""

import numpy as np
import pandas as pd
import pytest

import curvesift as cs
from curvesift.data.cutting import cut_curves

QUICK = {"n_basis": 4, "progress": False}


def test_a_cut_fit_is_that_of_cut_data_and_cuts_new_rows(data, tmp_path):
    by_hand = data.assign(a=data.a.isel(t=slice(3, 15)).rename(t="own"))
    expected = cs.fit(by_hand, "y", **QUICK).predict(by_hand)
    spoilt = data.copy(deep=True)
    spoilt.a[:, 15:] = np.inf
    # The grid's point is 0.7000000000000001.
    fit = cs.fit(spoilt, "y", keep={"a": [(0.7, 0.15)]}, **QUICK)
    assert [fit.coefficient(name).estimate.size for name in "ab"] == [12, 21]
    fit.save(tmp_path / "fit.nc")
    for new in (spoilt, by_hand, spoilt.chunk(obs=20), spoilt.isel(t=slice(None, None, -1))):
        predicted = cs.load(tmp_path / "fit.nc").predict(new)
        np.testing.assert_allclose(predicted.estimate, expected.estimate, rtol=1e-6)
    held_out = cs.cross_validate(spoilt, "y", folds=2, keep={"a": [(0.15, 0.7)]}, **QUICK)
    assert held_out.score == pytest.approx(cs.cross_validate(by_hand, "y", folds=2, **QUICK).score)


def test_what_lies_between_two_ranges_has_no_say(data):
    fit = cs.fit(data, "y", keep=[(None, 0.3), (0.6, 0.9)], **QUICK)
    between = (data.t > 0.31) & (data.t < 0.59)
    assert list(fit.coefficient("b").lower.isnull()) == list(between[:19])
    new = data.copy(deep=True)
    new.a[:, 6] = np.nan  # It is reconstructed from its neighbours, but not from those cut out.
    spoilt = new.assign(a=new.a.where(~between, 1e6))
    assert fit.predict(spoilt).identical(fit.predict(new))


def test_a_periodic_curve_keeps_its_period(data):
    cut, _ = cut_curves(data, [(0.2, 0.5)], used=["a", "b"], periodic=["a"])
    assert cut.a.shape == (60, 21) and cut.a[0].count() == cut.b[0].size == 7


def test_dates_and_durations(data):
    days = pd.date_range("2024-01-01", periods=21)
    for grid, ends in ((days, ("2024-01-17", None)), (days - days[0], ("16D", 20))):
        assert cut_curves(data.assign_coords(t=grid), [ends], "ab", ())[0].sizes["t"] == 5


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ({"dose": [(0, 1)]}, "no curve to cut named 'dose'"),
        ({"a": [(0, 0.5), (1100, 1800)]}, "'a' runs from 0.0 to 1.0, and has no point from 1100"),
        ({"a": [("noon", 1)]}, "cannot be cut from noon"),
        ({"a": []}, "needs ranges"),
        ("0:1", "needs ranges"),
    ],
)
def test_bad_ranges_are_refused(data, keep, message):
    with pytest.raises(cs.InputError, match=message):
        cs.fit(data, "y", keep=keep)
